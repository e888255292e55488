"""R, the share infected and the household attack rate, against the truth of a synthetic epidemic from Covasim.

    python -m benchmarks.independent DATA/independent [FOLDER ...] [--no-dates]

`benchmarks/covasim_epidemic.py` writes more such folders. The study is told the biology, the ascertainment (as a prior)
and the two dates on which behaviour changed. It has cases and a household study, and no serology.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import pandas as pd

import calib

TRUTH = {
    "generation_days": 7.6,
    "incubation_days": 5.6,
    "symptomatic_share": 0.68,
    "ever_infected": 0.39,
    "sar_final": 0.292,
}
"""Of a folder with no truth.json, which is DATA/independent."""
DAYS_SCORED = slice(20, 138)


def truth_of(folder: Path) -> dict[str, float]:
    return json.loads(file.read_text()) if (file := folder / "truth.json").exists() else TRUTH


def study_of(folder: Path, dates: bool = True, walk: str = "transmission_walk") -> dict[str, Any]:
    biology = {name: truth_of(folder)[name] for name in ("generation_days", "incubation_days", "symptomatic_share")}
    cases = {"kind": "cases", "first_date": "2021-01-15", "delay_mean_days": 4, "delay_sd_days": 3}
    members = {"kind": "household_members", "design": "index_case", "index_symptomatic": True}
    periods = [{"name": "lockdown", "reached": "2021-02-15"}, {"name": "release", "reached": "2021-04-06"}]
    return {
        "format": 2,
        "title": "An epidemic from Covasim",
        "model": "household_ode",
        "pathogen": "covid-19",
        "synthetic": True,
        "start": "2021-01-01",
        "population": {"file": folder / "population.csv"},
        "contacts": {"file": folder / "contacts.csv"},
        "households": {"composition": {"file": folder / "composition.csv"}},
        "data": [
            cases | {"file": folder / "cases.csv", "ascertainment": "Beta(40, 60)"},
            members | {"file": folder / "households.csv"},
        ],
        "compliance": periods if dates else [],
        walk: {},
        "parameters": biology | {"asymptomatic_infectivity": 1} | ({"quarantine_uptake": 0} if dates else {}),
    }


def scores(result: calib.Result, folder: Path) -> dict[str, Any]:
    summary, truth = result.summary.set_index("quantity"), truth_of(folder)
    true_r = pd.read_csv(folder / "truth_daily.csv", index_col="date")["R"].iloc[DAYS_SCORED]
    fitted = summary.loc["R"].set_index("date").loc[true_r.index]
    # The truth is a week's infections over their pressure, so it has Poisson noise that no expected R follows.
    weekly = pd.read_csv(folder / "truth_daily.csv", index_col="date")["infections"].rolling(7, center=True).sum()
    chance, gap = 1.96 * true_r / weekly[true_r.index] ** 0.5, true_r - fitted["median"]
    reach = (fitted["upper"] - fitted["median"]).where(gap > 0, fitted["median"] - fitted["lower"])
    return {
        "converged": result.converged,
        "seconds": result._run["seconds"]["fit"],
        "error in R": (fitted["median"] - true_r).abs().mean(),
        "covered": true_r.between(fitted["lower"], fitted["upper"]).mean(),
        "with chance": (gap**2 <= reach**2 + chance**2).mean(),
        "width": (fitted["upper"] - fitted["lower"]).mean(),
        "infected": summary.loc["ever_infected", "median"].iloc[-1],
        "true": truth["ever_infected"],
        "attack rate": summary.loc["sar_final", "median"],
        "true rate": truth["sar_final"],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--no-dates", action="store_true", help="leave out the compliance periods")
    parser.add_argument("--walk", default="transmission_walk", choices=["transmission_walk", "compliance_walk"])
    parser.add_argument("--out", type=Path, help="keep each result in a folder here")
    options = parser.parse_args()
    for each in options.folders:
        study, out = study_of(each, not options.no_dates, options.walk), options.out and options.out / each.name
        found = scores(calib.fit(study, out, overwrite=True, progress=False), each)
        print(pd.DataFrame([found], [each.name]).round(3).to_string(), flush=True)
