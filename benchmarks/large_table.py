"""The time and memory that it takes to read synthetic counts, from a million rows and from a tenth of that.

    python benchmarks/large_table.py [FORM ...]

Each reading has a process of its own, and ends with the checked, tidy table. Memory is that process's peak, and
includes Python and the libraries. It needs Linux or macOS.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calib.ages import bands_from
from calib.observations.reading import load_study, read_inputs

DAYS = 500
AGES = [band.label for band in bands_from(range(0, 100, 5))]
REGIONS = (10, 100)


def as_european(rows: pd.DataFrame, path: Path) -> None:
    rows.to_csv(path, index=False, sep=";", date_format="%d.%m.%Y", encoding="utf-16")


def as_wide(rows: pd.DataFrame, path: Path) -> None:
    rows.pivot(index=["date", "region"], columns="age", values="count").to_csv(path)


FORMS: dict[str, tuple[str, Callable[[pd.DataFrame, Path], Any], dict[str, str]]] = {
    "csv": (".csv", lambda rows, path: rows.to_csv(path, index=False), {}),
    "utf-16": (".csv", as_european, {}),
    "summed": (".csv", lambda rows, path: rows.to_csv(path, index=False), {"sum_over": "age"}),
    "wide": (".csv", as_wide, {}),
    "parquet": (".parquet", lambda rows, path: rows.to_parquet(path, index=False), {}),
    "xlsx": (".xlsx", lambda rows, path: rows.to_excel(path, index=False), {}),
}


def write(form: str, regions: int, folder: Path) -> tuple[dict[str, Any], int]:
    """The study, and the total of its counts. The rows are shuffled."""
    rng = np.random.default_rng(0)
    strata = {"region": [f"Region {at}" for at in range(regions)], "age": AGES}
    rows, people = (
        pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
        for keys in ({"date": pd.date_range("2021-01-01", periods=DAYS)} | strata, strata)
    )
    rows = rows.assign(count=rng.negative_binomial(2, 0.02, len(rows))).sample(frac=1, random_state=rng)
    people["population"] = rng.integers(100_000, 900_000, len(people))
    ending, save, keys = FORMS[form]
    save(rows, folder / f"cases{ending}")
    data = {"kind": "cases", "file": str(folder / f"cases{ending}"), **keys}
    study = {"format": 1, "model": "household_ode", "population": {"file": people}, "data": [data]}
    return study, int(rows["count"].sum())


def read(study: dict[str, Any], total: int) -> tuple[float, float, float]:
    """Seconds by the clock and of processor time, and megabytes."""
    began = time.perf_counter(), time.process_time()
    (dataset,) = read_inputs(load_study(study)).datasets
    seconds = time.perf_counter() - began[0], time.process_time() - began[1]
    assert dataset.rows["count"].sum() == total
    return *seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 976.6)


if __name__ == "__main__":
    print(f"{'form':8} {'counts':>9} {'clock, s':>9} {'processor, s':>13} {'peak, MB':>9}")
    # Files are written in other processes too, since a child's peak memory starts from its parent's.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name in sys.argv[1:] or FORMS:
            for count in REGIONS:
                with tempfile.TemporaryDirectory() as scratch:
                    clock, processor, peak = pool.apply(read, pool.apply(write, (name, count, Path(scratch))))
                print(f"{name:8} {DAYS * len(AGES) * count:9,} {clock:9.1f} {processor:13.1f} {peak:9.0f}", flush=True)
