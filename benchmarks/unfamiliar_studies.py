"""Studies such as strangers bring, mostly of one series. `benchmarks.unfamiliar` fits them."""

import datetime as dt
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
from scipy import stats

from benchmarks.independent import study_of

Study = dict[str, Any]
SET_ASIDE = ("north_west_deaths", "renewal_two_waves", "georgia_early", "england_cases_midway", "luxembourg_province")
"""The sampler was not tuned on these."""
_DECADES = np.array([12, 13, 13, 14, 12, 13, 12, 7, 4]) / 100
"""Rough shares of a rich country's people. Format 1 cannot scale a country's own."""
_NEW_YEAR = dt.date(2021, 1, 1)


def renewal(seed: int, reproduction: dict[int, float], days: int, seeded: float, people: int) -> pd.DataFrame:
    """Synthetic cases: a third of infections, a week later. R takes each value from its day on, less depletion."""
    rng, infections = np.random.default_rng(seed), np.zeros(days)
    generation, delay = (np.diff(stats.gamma(4, scale=mean / 4).cdf(np.arange(41) + 0.5)) for mean in (6, 8))
    for day in range(days):
        level = reproduction[max(first for first in reproduction if first <= day)]
        pressure = np.convolve(infections, generation)[day - 1] if day else 0
        infections[day] = rng.poisson(seeded * (day < 7) + level * pressure * (1 - infections.sum() / people))
    counts = rng.poisson(np.convolve(infections, [0, *delay])[:days] / 3)
    return pd.DataFrame({"date": pd.date_range(_NEW_YEAR, periods=days), "count": counts})


def _study(kind: str, rows: pd.DataFrame, people: float, country: str, pathogen: str = "", **sections: Any) -> Study:
    """In format 1, unless it names a pathogen."""
    population = pd.DataFrame({"age": 10 * np.arange(len(_DECADES)), "population": (people * _DECADES).round()})
    is_weekly = pd.to_datetime(rows["date"]).diff().min() == pd.Timedelta(days=7)
    return {
        "model": "household_ode",
        **({"format": 2, "pathogen": pathogen} if pathogen else {"format": 1}),
        "population": {"file": population},
        "contacts": {"country": country},
        "data": [{"kind": kind, "file": rows, "period_days": 7 if is_weekly else 1, "cumulative": False}],
        **sections,
    }


def _periods(*dates: str) -> list[dict[str, str]]:
    return [{"name": f"from {date}", "reached": date} for date in dates]


def _between(file: Path, date: str, count: str, first: str, last: str, **where: str) -> pd.DataFrame:
    rows = pd.read_csv(file)
    rows = rows[rows[date].between(first, last) & (rows[list(where)] == pd.Series(where)).all(axis=1)]
    return rows.groupby(date)[count].sum().astype(int).rename_axis("date").rename("count").reset_index()


def studies(data: Path) -> dict[str, Callable[[], Study]]:
    def belgium(people: float, last: str, pathogen: str = "", where: dict | None = None, **sections: Any) -> Study:
        rows = _between(data / "belgium/COVID19BE_HOSP.csv", "DATE", "NEW_IN", "2020-03-15", last, **where or {})
        return _study("admissions", rows, people, "BEL", pathogen, **sections)

    def state(name: str, last: str, pathogen: str = "influenza", **sections: Any) -> Study:
        file = data / "influenza/admissions_2024-04-27.csv"
        rows = _between(file, "date", "value", "2023-10-01", last, location_name=name)
        people = pd.read_csv(data / "influenza/locations.csv", index_col="location_name")["population"][name]
        return _study("admissions", rows, people, "USA", pathogen, **sections or {"transmission_walk": {}})

    def region(name: str, people: float, kind: str, column: str, first: str, last: str, **sections: Any) -> Study:
        rows = _between(data / "england/england_regions_daily.csv", "date", column, first, last, region=name)
        return _study(kind, rows, people, "GBR", **sections)

    def synthetic(seed: int, r: dict[int, float], days: int, seeded: float, people: int, **sections: Any) -> Study:
        rows = renewal(seed, r, days, seeded, people)
        return _study("cases", rows, people, "GBR", synthetic=True, **sections)

    def covasim_in_format_1() -> Study:
        study = study_of(data / "independent", walk="compliance_walk")
        return {name: each for name, each in study.items() if name not in ("pathogen", "parameters")} | {"format": 1}

    def england_cases() -> Study:
        rows = _between(data / "england/england_cases_tests.csv", "date", "count", "2020-09-15", "2020-12-15")
        return _study("cases", rows, 56e6, "GBR", "covid-19", start="2020-09-01", initial={}, transmission_walk={})

    lockdown, walk = {"compliance": _periods("2020-03-18")}, {"transmission_walk": {}}
    autumn = {"start": "2020-09-01", "initial": {}, "compliance": _periods("2020-09-01", "2020-11-05")}
    return {
        "belgium_spring": lambda: belgium(11.5e6, "2020-05-31", **lockdown),
        "renewal_lockdown": lambda: synthetic(
            101, {0: 2.2, 45: 0.75}, 90, 20, 5_000_000, compliance=_periods("2021-02-15")
        ),
        "covasim_compliance": covasim_in_format_1,
        "texas_early": lambda: state("Texas", "2024-01-06", "", compliance=_periods("2023-10-01"), compliance_walk={}),
        "midlands_midway": lambda: region(
            "midlands", 10.8e6, "admissions", "phe_admissions", "2020-09-01", "2020-12-01", **autumn, compliance_walk={}
        ),
        "ohio_season": lambda: state("Ohio", "2024-04-27"),
        "vermont_peak": lambda: state("Vermont", "2024-01-13"),
        "covasim": lambda: study_of(data / "independent"),
        "belgium_two_waves": lambda: belgium(11.5e6, "2020-12-15", "covid-19", **walk),
        "renewal_elimination": lambda: synthetic(102, {0: 2, 35: 0.4}, 110, 1, 200_000, pathogen="covid-19", **walk),
        "north_west_deaths": lambda: region(
            *("north_west", 7.1e6, "deaths", "ons_death_hospital", "2020-03-16", "2020-06-30"),
            compliance=_periods("2020-03-23"),
        ),
        "renewal_two_waves": lambda: synthetic(
            103, {0: 2, 40: 0.8, 85: 1.4}, 140, 10, 2_000_000, compliance=_periods("2021-02-10", "2021-03-27")
        ),
        "luxembourg_province": lambda: belgium(287_000, "2020-06-30", where={"PROVINCE": "Luxembourg"}, **lockdown),
        "georgia_early": lambda: state("Georgia", "2023-12-02"),
        "england_cases_midway": england_cases,
    }


def write(study: Study, folder: Path) -> Path:
    """As a study file, with its tables beside it."""
    folder.mkdir(parents=True, exist_ok=True)

    def stored(name: str, value: Any) -> Any:
        if isinstance(value, pd.DataFrame):
            value.to_csv(folder / f"{name}.csv", index=False)
            return f"{name}.csv"
        if isinstance(value, dict):
            return {key: stored(name if key == "file" else key, each) for key, each in value.items()}
        if isinstance(value, list):
            return [stored(f"{name}_{at}", each) for at, each in enumerate(value)]
        return str(value.resolve()) if isinstance(value, Path) else value

    (file := folder / "study.toml").write_text(tomli_w.dumps(stored("", study)), encoding="utf-8")
    return file
