"""Self-tests of every model, on small designs.

    python -m benchmarks.selftests DESIGN --out DIR [--replicates N] [--simulator] [--workers N]

Only the shape of these tables matters: a self-test replaces their results with synthetic ones.
"""

import argparse
import time
from pathlib import Path

import pandas as pd

from benchmarks.interval_coverage import DESIGNS as NETWORK_DATA
from calib import selftest
from calib.runtime import use_compilation_cache

SYNTHETIC = Path(__file__).resolve().parents[1] / "data" / "synthetic"

FAMILIES = pd.DataFrame(
    {
        "adults": [2, 1, 2, 1, 2, 3, 2],
        "children": [0, 1, 1, 2, 2, 1, 3],
        "households": [50, 20, 40, 15, 45, 10, 20],
        "infected_adults": 1,
        "infected_children": 0,
    }
)
HOUSEHOLDS = {
    "model": "households",
    "data": [
        {"kind": "final_sizes", "name": "Traced", "design": "index_case", "file": FAMILIES},
        {
            "kind": "final_sizes",
            "name": "Cohort",
            "design": "community",
            "file": pd.DataFrame({"size": [2, 3, 4], "infected": 0, "households": [40, 30, 30]}),
        },
    ],
    "parameters": {"size_exponent": "Normal(0.5, 0.5)"},
}
EPIDEMIC = {
    "model": "household_ode",
    "start": "2021-02-01",
    "end": "2021-04-11",
    "population": {"file": str(SYNTHETIC / "population.csv")},
    "contacts": {"file": str(SYNTHETIC / "contacts.csv")},
    "data": [
        {
            "kind": "cases",
            "name": "Cases",
            "file": pd.DataFrame({"date": pd.date_range("2021-02-01", "2021-04-11"), "count": 100}),
            "cumulative": False,
            "ascertainment": "Beta(8, 8)",
            "dispersion": "LogNormal(4, 0.7)",
        },
        {
            "kind": "final_sizes",
            "name": "Household study",
            "file": str(SYNTHETIC / "households.csv"),
            "design": "index_case",
            "index_symptomatic": True,
        },
    ],
    "compliance": [{"name": "lockdown", "reached": "2021-03-08", "ramp_days": 7}],
    "parameters": {
        "beta_h": "LogNormal(-2.3, 0.5)",
        "early_growth_rate": "LogNormal(-1.9, 0.2)",
        "anchor_infected": "LogNormal(-4, 0.5)",
    },
    "sampler": {"chains": 2, "warmup": 150},
}
DESIGNS = {
    "households": (HOUSEHOLDS, 200),
    "household_ode": (EPIDEMIC, 200),
    **{model: ({"model": model, "data": data}, 100) for model, data in NETWORK_DATA.items()},
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("design", choices=DESIGNS)
    parser.add_argument("--out", required=True)
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--simulator", action="store_true")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--overwrite", action="store_true")
    options = vars(parser.parse_args())
    study, replicates = DESIGNS[options.pop("design")]
    use_compilation_cache()
    found = selftest(
        {"format": 1, "synthetic": True, **study}, **options | {"replicates": options["replicates"] or replicates}
    )
    print(found)
    if options["workers"] == 1:
        print(f"Processor time: {time.process_time():.0f} s")
    raise SystemExit(0 if found.passed else 3)
