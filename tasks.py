"""Set up a private environment in .venv, and run one task in it. It needs only Python 3.11 or later.

python3 tasks.py demo    run the bundled study to a report
python3 tasks.py test    run the tests (further arguments go to pytest)
python3 tasks.py lint    ruff on all code; mypy and the rules for imports on the package
python3 tasks.py lowest  run the tests with the lowest versions that pyproject.toml allows
"""

import hashlib
import itertools
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def run(*command: str | Path) -> None:
    if status := subprocess.run(command, cwd=ROOT, check=False).returncode:
        sys.exit(status)


def python(*arguments: str | Path) -> None:
    run(PYTHON, "-m", *arguments)


def set_up() -> None:
    stamp = ENVIRONMENT / "installed-from"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if stamp.is_file() and stamp.read_text() == wanted:
        return
    print("Installing into .venv. This happens once, and takes a minute or two.", flush=True)
    if subprocess.run([sys.executable, "-m", "venv", ENVIRONMENT], check=False).returncode:
        sys.exit("Python could not make an environment. On Debian or Ubuntu, install python3-venv.")
    python("pip", "install", "--quiet", "--no-compile", "--editable", ".[dev]")
    stamp.write_text(wanted)


def demo(arguments: list[str]) -> None:
    names = itertools.chain(["synthetic"], (f"synthetic-{number}" for number in itertools.count(2)))
    unused = next(name for name in names if not (ROOT / "results" / name).exists())
    python("calib", "run", "workflows/synthetic.toml", "--out", f"results/{unused}", *arguments)


def test(arguments: list[str], interpreter: Path = PYTHON) -> None:
    run(interpreter, "-m", "pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=loadgroup", *arguments)


def lowest(arguments: list[str]) -> None:
    folder = ENVIRONMENT / "lowest"
    python("pip", "install", "--quiet", "uv>=0.8")  # pip cannot resolve downwards
    python("uv", "venv", "--clear", "--python", PYTHON, folder)
    python("uv", "pip", "install", "--python", folder, "--resolution", "lowest-direct", "--editable", ".[dev]")
    test(arguments, folder / PYTHON.relative_to(ENVIRONMENT))


def lint(arguments: list[str]) -> None:
    python("ruff", "check", *arguments)
    python("ruff", "format", "--check")
    python("mypy")
    run(PYTHON.with_name("lint-imports"), "--no-cache")


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036 (this is the one file that an older Python may run)
        sys.exit("calib needs Python 3.11 or later.")
    tasks = {"demo": demo, "test": test, "lint": lint, "lowest": lowest}
    if len(sys.argv) < 2 or sys.argv[1] not in tasks:
        sys.exit(__doc__)
    set_up()
    tasks[sys.argv[1]](sys.argv[2:])
