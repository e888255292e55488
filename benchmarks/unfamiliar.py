"""What `calib fit` costs, with its defaults, on studies such as strangers bring.

    python -m benchmarks.unfamiliar --data-dir DATA [STUDY ...]
    python -m benchmarks.unfamiliar --data-dir DATA --against CHECKOUT     format 1, beside another release

A STUDY is one of `unfamiliar_studies`, or a bundled workflow such as format_1/england_2020. The cost is all gradients,
with the search and the warm-up, over the least bulk ESS. Times are of the whole command: cold with empty caches, and
warm with those that other studies have filled. `z` is the root mean square of the gaps between two releases'
medians, in Monte Carlo errors, so it should be about 1.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil

from benchmarks.unfamiliar_studies import SET_ASIDE, studies, write
from calib.results.summary import LABELS

HERE = Path(__file__).resolve().parents[1]
BRIEF = ("--chains", "2", "--draws", "4")


def fit(checkout: Path, study: str, out: Path, cache: Path, *options: str) -> dict[str, Any]:
    caches = {"XDG_CACHE_HOME": str(cache), "NUMBA_CACHE_DIR": str(cache / "numba"), "PYTHONPATH": str(checkout)}
    command = [sys.executable, "-m", "calib", "fit", study, "--out", str(out), "--overwrite", *options]
    began, most = time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(command, cwd=checkout, env=os.environ | caches, stdout=log, stderr=subprocess.STDOUT)
        while process.poll() is None:
            with suppress(psutil.Error):
                most = max(most, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
            time.sleep(0.2)
        if not (out / "run.json").exists():
            log.seek(0)
            raise SystemExit(log.read())
    run = json.loads((out / "run.json").read_text())
    verdict = run["diagnostics"]
    return {
        "converged": verdict["converged"],
        "restarts": run["restarts"],
        "ess": verdict["min_ess_bulk"],
        "cost": run["gradients"] / verdict["min_ess_bulk"],
        "seconds": time.perf_counter() - began,
        "GB": most / 1e9,
    }


def gaps(one: Path, other: Path) -> np.ndarray:
    """Between the medians of two results, in Monte Carlo errors, each taken as a normal's."""
    a, b = (pd.read_csv(each / "summary.csv", dtype=dict.fromkeys(LABELS, str)) for each in (one, other))
    both = a.merge(b, on=LABELS).dropna(subset=["ess_bulk_x", "ess_bulk_y"]).query("upper_x > lower_x")
    error = (both.upper_x - both.lower_x) / 3.92 * np.sqrt(np.pi / 2 * (1 / both.ess_bulk_x + 1 / both.ess_bulk_y))
    return ((both.median_x - both.median_y) / error).to_numpy()


def measured(study: str, folder: Path, shared: Path, options: argparse.Namespace) -> dict[str, Any]:
    given = "--data-dir", str(options.data_dir.resolve()), "--seed", str(options.seed)
    row = fit(HERE, study, folder / "ours", shared / "ours", *given)
    if options.against:
        other = options.against.resolve(), study.removeprefix("format_1/"), folder / "theirs", shared / "theirs"
        row |= {f"their {name}": value for name, value in fit(*other, *given).items()}
        z = gaps(folder / "ours", folder / "theirs")
        row |= {"faster by": row["their seconds"] / row["seconds"], "z": np.sqrt(np.mean(z**2)), "most": abs(z).max()}
    elif not options.warm_only:
        with tempfile.TemporaryDirectory() as empty:
            row["cold"] = fit(HERE, study, folder / "cold", Path(empty), *given)["seconds"]
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*")
    parser.add_argument("--data-dir", type=Path, required=True)
    parser.add_argument("--against", type=Path, help="a checkout whose bundled workflows are in format 1")
    parser.add_argument("--for-tuning", action="store_true", help="leave out the studies that are set aside")
    parser.add_argument("--warm-only", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="keep the studies and results here")
    options = parser.parse_args()
    known, rows = studies(options.data_dir), {}
    with tempfile.TemporaryDirectory() as scratch:
        out = (options.out or Path(scratch)).resolve()
        another = str(write(known["belgium_spring"]() | {"end": "2020-04-30"}, out / "another"))
        for side, checkout in {"ours": HERE, "theirs": options.against}.items():
            if checkout:
                fit(checkout.resolve(), another, out / "another" / side, out / "caches" / side, *BRIEF)
        for name in options.studies or [each for each in known if not (options.for_tuning and each in SET_ASIDE)]:
            study = known[name]() if name in known else None
            if not (options.against and study and study["format"] > 1):
                file = str(write(study, out / name)) if study else name
                rows[name] = measured(file, out / name, out / "caches", options)
                print(name, pd.Series(rows[name]).to_json(double_precision=2), file=sys.stderr, flush=True)
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.round(2).to_string())
    print(table.select_dtypes("number").agg(["median", "max"]).round(2).to_string())
    print(f"{table['converged'].sum()} of {len(table)} converged.")


if __name__ == "__main__":
    main()
