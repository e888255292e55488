"""What the reader says of sound series: the published ones in DATA, and synthetic ones with and without a fault.

python -m benchmarks.false_alarms --data-dir DATA [--seed N]
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calib.errors import InputError
from calib.observations.reading import load_study, read_inputs

SIGNS = {
    "cadence": "cadence seems to change",
    "rolling": "and not as daily counts do",
    "rolling, noted": "rather as a rolling total",
    "masked": "were left unobserved",
    "far": "far from what their neighbours",
    "dip": "If the last days are incomplete",
}
FAULTS: dict[str, Callable[[pd.Series], pd.Series]] = {
    "none": lambda counts: counts,
    "backlog": lambda counts: counts.mask(counts.index == counts.index[-3], counts * 10),
    "weekly totals": lambda counts: pd.concat([counts[:-14], counts.rolling(7).sum()[-8::7]]),
    "rolling totals": lambda counts: counts.rolling(7).sum()[6:],
    "dip": lambda counts: pd.concat([counts[:-3], (counts[-3:] * [0.8, 0.5, 0.25]).round()]),
}


def said_of(rows: pd.DataFrame, **keys: Any) -> list[str]:
    population = {"file": pd.DataFrame({"age": ["0+"], "population": [1e9]})}
    data = {"kind": "cases", "file": rows, **keys}
    study = {"format": 2, "model": "household_ode", "pathogen": "covid-19", "population": population, "data": [data]}
    try:
        return read_inputs(load_study(study)).notices
    except InputError as error:
        return [f"REFUSED: {error}"]


def published(folder: Path) -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    def each(file: str, date: str, place: str | None, *counts: str, **keys: Any) -> Iterator[Any]:
        table = pd.read_csv(folder / file)
        for name, rows in table.groupby(place) if place else [("", table)]:
            for count in (each for each in counts if rows[each].notna().any()):
                yield f"{file} {name} {count}", rows[[date, count]].set_axis(["date", "count"], axis=1), keys

    english = "phe_admissions", "ons_death_hospital", "pillar2_positives_over25"
    yield from each("england/england_regions_daily.csv", "date", "region", *english)
    yield from each(
        "england/england_2021_daily.csv", "date", "region", "phe_admissions", "pillar2_positives_pcr_only_over25"
    )
    yield from each("england/england_cases_tests.csv", "date", None, "count")
    yield from each("belgium/COVID19BE_HOSP.csv", "DATE", "PROVINCE", "NEW_IN")
    yield from each("belgium/COVID19BE_HOSP.csv", "DATE", "PROVINCE", "TOTAL_IN", kind="occupancy")
    yield from each("influenza/admissions_2024-04-27.csv", "date", "location_name", "value", period_days=7)
    yield "independent/cases.csv", pd.read_csv(folder / "independent/cases.csv"), {}
    yield "england/england_cases_by_age.csv", pd.read_csv(folder / "england/england_cases_by_age.csv"), {}
    belgium = pd.read_csv(folder / "belgium/COVID19BE_HOSP.csv")[["DATE", "PROVINCE", "NEW_IN"]]
    yield "belgium, summed", belgium, {"columns": {"count": "NEW_IN"}, "sum_over": "PROVINCE"}
    for name, rows in pd.read_csv(folder / "england/england_regions_admissions_by_age.csv").groupby("region"):
        yield f"england/england_regions_admissions_by_age.csv {name}", rows.drop(columns="region"), {}


def synthetic(rng: np.random.Generator) -> pd.Series:
    """A wandering growth rate, weekday effects, and noise from Poisson to 30% beyond it."""
    days = rng.integers(42, 150)
    course = np.cumsum(rng.normal(0, 0.03) + np.cumsum(rng.normal(0, 0.005, days)))
    weekday = rng.normal(0, rng.choice([0, 0.1, 0.3]), 7)[np.arange(days) % 7]
    mean, k = (
        10 ** rng.uniform(1.3, 3.5) * np.exp(np.minimum(course - course[-7], 4) + weekday),
        10 ** rng.uniform(1, 3),
    )
    return pd.Series(rng.negative_binomial(k, k / (k + mean)), pd.date_range("2021-03-01", periods=days), name="count")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data-dir", type=Path)
    parser.add_argument("--series", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for name, rows, keys in published(options.data_dir) if options.data_dir else ():
        print(name, *said_of(rows, **keys), sep="\n    ")
    rng, found = np.random.default_rng(options.seed), {fault: Counter[str]() for fault in FAULTS}
    for _ in range(options.series):
        counts = synthetic(rng)
        for fault, spoil in FAULTS.items():
            said = " ".join(said_of(spoil(counts).to_frame(), cumulative=False))
            found[fault].update(sign for sign, words in SIGNS.items() if words in said)
    print(f"Of {options.series} synthetic series with each fault, those that drew each sign:")
    print(pd.DataFrame({fault: [signs[each] for each in SIGNS] for fault, signs in found.items()}, list(SIGNS)).T)


if __name__ == "__main__":
    main()
