"""The default risks of each outcome, by age."""

import numpy as np

from calib.ages import OLDEST
from calib.study.parameters import read_defaults


def risk_if_symptomatic(kind: str) -> np.ndarray:
    """[year of age], before the series' own `ascertainment`."""
    severity = read_defaults("observation")["severity"]
    admitted, dies = (np.repeat(severity[row], 5) for row in ("admitted_if_symptomatic", "dies_if_admitted"))
    return {"cases": np.ones(OLDEST), "admissions": admitted, "occupancy": admitted, "deaths": admitted * dies}[kind]
