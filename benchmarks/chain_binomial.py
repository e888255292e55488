"""A synthetic household study from a process that is not calib's: a daily chain binomial, with lognormal incubation.

A case's hazard follows a fixed profile over the days since infection or, if `after_onset`, since the day before onset.
Every case is alike, where calib's infectious periods vary.
"""

import numpy as np
import pandas as pd
from scipy import stats

_DAYS = 70


def chain_binomial(
    households: int,
    seed: int,
    *,
    hazard: float = 0.3,
    susceptibility: float = 0.5,
    infectivity: float = 0.7,
    generation: tuple[float, float] = (5.0, 2.0),
    incubation: tuple[float, float] = (5.0, 2.3),
    after_onset: bool = False,
    community: float = 0.001,
    symptomatic: float = 0.75,
    follow_up_days: int = 28,
) -> tuple[pd.DataFrame, float]:
    """The table, and the mean days between the onsets of infector and infected. Periods are a mean and an SD."""
    rng = np.random.default_rng(seed)
    present = np.arange(6) < rng.choice([2, 3, 4, 5, 6], households, p=[0.25, 0.25, 0.3, 0.14, 0.06])[:, None]
    vaccinated, is_ill = rng.random(present.shape) < 0.5, rng.random(present.shape) < symptomatic
    spread = np.sqrt(np.log1p((incubation[1] / incubation[0]) ** 2))
    waits = np.maximum(np.round(rng.lognormal(np.log(incubation[0]) - spread**2 / 2, spread, present.shape)), 1)
    mean, sd = (2.0, 1.5) if after_onset else generation
    profile = np.diff(stats.gamma.cdf(np.arange(_DAYS + 2) - 0.5, (mean / sd) ** 2, scale=sd**2 / mean))
    profile[0] = 0
    infected_on, source = np.full(present.shape, np.inf), np.full(present.shape, -1)
    infected_on[:, 0], is_ill[:, 0] = 0, True
    for day in range(1, _DAYS):
        since = day - infected_on - (waits - 1) * after_onset
        shed = hazard * profile[np.clip(since, 0, _DAYS).astype(int)] * np.where(vaccinated, infectivity, 1)
        sources = np.column_stack([shed, np.full(households, community)]).cumsum(axis=1)
        risk = -np.expm1(-sources[:, -1:] * np.where(vaccinated, susceptibility, 1))
        new = present & np.isinf(infected_on) & (rng.random(present.shape) < risk)
        drawn = ((rng.random(present.shape) * sources[:, -1:])[..., None] > sources[:, None]).sum(axis=2)
        infected_on[new], source[new] = day, drawn[new]
    onset = infected_on + waits
    home, member = np.nonzero((source >= 0) & (source < 6))
    serial = float(np.mean(onset[home, member] - onset[home, source[home, member]]))
    until = np.broadcast_to(onset[:, :1] + follow_up_days, present.shape)
    is_found = onset <= until
    columns = {
        "household": np.indices(present.shape)[0],
        "index": np.indices(present.shape)[1] == 0,
        "infected": is_found,
        "symptomatic": is_found & is_ill,
        "onset": np.where(is_found & is_ill, onset, np.nan),
        "followed_until": until,
        "vaccinated": vaccinated,
    }
    return pd.DataFrame({name: values[present] for name, values in columns.items()}), serial
