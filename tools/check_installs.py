"""Install calib outside the checkout as a user would, and take every model from `calib init` to a report.

    python3 tools/check_installs.py python3.11 python3.13

Each interpreter gets a fresh environment, with no extras. calib goes into it from a wheel, and then in its place from a
git URL. Both are of the last commit. Compiled code is kept from one to the other, which their caches allow only
where the source is the same. It exits with 1 if any run fails.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
MODELS = ("households", "household_ode", "bubbles", "school", "classroom", "clusters")
SOURCES = ("wheel", "git")
PACKAGE = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["name"]
INHERITED = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE")}


def call(*line, folder, check=True):
    caches = {"XDG_CACHE_HOME": str(folder.parent / "cache"), "NUMBA_CACHE_DIR": str(folder.parent / "cache" / "numba")}
    finished = subprocess.run(line, cwd=folder, env=INHERITED | caches, capture_output=True, text=True, check=False)
    if check and finished.returncode:
        sys.exit(f"{' '.join(map(str, line))} failed:\n{finished.stdout}{finished.stderr}")
    return finished


def seconds_for_help(command, folder):
    """The median of seven, of which the first compiles the bytecode."""
    times = []
    for _ in range(7):
        began = time.perf_counter()
        call(command, "--help", folder=folder)
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def gives_a_report(command, model, study, options, folder):
    began = time.perf_counter()
    call(command, "init", model, study, folder=folder)
    finished = call(command, "run", study / "study.toml", "--out", study / "out", *options, folder=folder, check=False)
    (study / "output.txt").write_text(finished.stdout + finished.stderr, encoding="utf-8")
    report = study / "out" / "report.html"
    is_whole = report.is_file() and report.read_text(encoding="utf-8").rstrip().endswith("</html>")
    outcome = f"exit {finished.returncode}, {'a' if is_whole else 'NO'} report, {time.perf_counter() - began:.0f} s"
    print(f"  {model}: {outcome}", flush=True)
    if finished.returncode:
        print(finished.stdout + finished.stderr, flush=True)
    return is_whole and not finished.returncode


def check_interpreter(interpreter, folder, arguments):
    call(interpreter, "-m", "venv", folder / "environment", folder=folder)
    programs = folder / "environment" / ("Scripts" if os.name == "nt" else "bin")
    pip, address = (programs / "python", "-m", "pip"), f"git+{ROOT.as_uri()}"
    version = call(programs / "python", "--version", folder=folder).stdout.strip()
    options = ["--quiet", *(["--workers", str(arguments.workers)] if arguments.workers else [])]
    for source in arguments.source or SOURCES:
        wanted = address
        if source == "wheel":
            call(*pip, "wheel", "--no-deps", "--wheel-dir", folder / "dist", address, folder=folder)
            (wanted,) = (folder / "dist").glob("*.whl")
        call(*pip, "uninstall", "--yes", PACKAGE, folder=folder)
        call(*pip, "install", "--no-compile", wanted, folder=folder)
        print(f"{version}, from {source}: --help in {seconds_for_help(programs / 'calib', folder):.2f} s", flush=True)
        for model in arguments.model or MODELS:
            yield gives_a_report(programs / "calib", model, folder / source / model, options, folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("interpreters", nargs="+", metavar="PYTHON")
    parser.add_argument("--model", action="append", choices=MODELS, help="only this one; it can be repeated")
    parser.add_argument("--source", action="append", choices=SOURCES, help="likewise")
    parser.add_argument("--workers", type=int, help="for calib run")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="work in this folder, and leave everything there")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        work = (arguments.keep or Path(scratch)).resolve()
        work.mkdir(parents=True, exist_ok=True)
        passed = []
        for interpreter in arguments.interpreters:
            found = str(Path(interpreter).absolute()) if Path(interpreter).is_file() else interpreter
            passed += check_interpreter(found, Path(tempfile.mkdtemp(prefix="install-", dir=work)), arguments)
    print(f"{sum(passed)} of {len(passed)} runs converged and gave a report.")
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
