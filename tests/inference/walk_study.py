"""The study of a stored checkpoint, so it must not change. Its counts are synthetic."""

import pandas as pd

ADMISSIONS = [3, 9, 31, 88, 240, 410, 455, 380, 335, 260, 170, 140]
STUDY = {
    "format": 1,
    "model": "household_ode",
    "synthetic": True,
    "population": {"file": pd.DataFrame({"age": range(0, 80, 10), "population": 250_000})},
    "contacts": {"country": "GBR"},
    "data": [
        {
            "kind": "admissions",
            "file": pd.DataFrame({"date": pd.date_range("2021-01-09", periods=12, freq="7D"), "count": ADMISSIONS}),
            "period_days": 7,
            "cumulative": False,
        }
    ],
    "compliance": [{"name": "lockdown", "reached": "2021-02-01"}],
    "compliance_walk": {},
    "sampler": {"chains": 2, "warmup": 60, "draws": 40},
}
