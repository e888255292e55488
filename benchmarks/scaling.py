"""How the time for a gradient grows with regions and with days.

    python -m benchmarks.scaling

The study is synthetic and shaped like England's: 16 age bands, daily admissions, daily deaths with a fitted delay, and
weekly serology. The counts are placeholders, since the time does not depend on them.
"""

import os
from itertools import product

from benchmarks.gradient import ONE_THREAD, ROUNDS, median_milliseconds
from calib.observations.reading import load_study, read_inputs

SIZES = [(1, 108), (10, 108), (1, 1080), (7, 108), (70, 108), (7, 1080)]
"""Regions and days."""


def study(regions: int, days: int) -> dict:
    import pandas as pd

    names, ages, dates = [f"r{at}" for at in range(regions)], range(0, 80, 5), pd.date_range("2020-02-15", periods=days)

    def table(**columns: object) -> pd.DataFrame:
        return pd.DataFrame(product(*columns.values()), columns=list(columns))

    counts = table(region=names, date=dates).assign(count=lambda rows: 10 + rows.index % 90)
    settings = ["home", "school", "work", "other"]
    return {
        "format": 1,
        "model": "household_ode",
        "synthetic": True,
        "start": dates[0].date(),
        "population": {"file": table(region=names, age=ages, population=[300_000])},
        "contacts": {"file": table(setting=settings, age=ages, contact_age=ages, contacts=[0.2])},
        "compliance": [{"name": "lockdown", "reached": "2020-03-23", "ramp_days": 11}],
        "data": [
            {"kind": "admissions", "file": counts, "cumulative": False},
            {"kind": "deaths", "file": counts, "cumulative": False, "delay_mean_days": "LogNormal(2.9, 0.2)"},
            {"kind": "serology", "file": table(region=names, date=dates[::7], positive=[50], tested=[1000])},
        ],
    }


def main() -> None:
    os.environ |= ONE_THREAD
    import jax
    import numpy as np

    from calib.inference.density import Density
    from calib.observations.joint import Joint
    from calib.runtime import compiled, float64, fuse_small_loops

    fuse_small_loops()
    calls, repeats = {}, 20
    with float64():
        for size in SIZES:
            density = Density(Joint(read_inputs(load_study(study(*size)))))
            positions = density.draw_prior(np.random.SeedSequence(0), repeats)
            # In a loop, as in NUTS, where working memory is allocated once for many gradients.
            gradient = jax.value_and_grad(density.potential)
            calls[size] = compiled(lambda each, gradient=gradient: jax.lax.map(gradient, each), positions), positions
        rounds = [
            {size: median_milliseconds(*call, seconds=0.3) for size, call in calls.items()} for _ in range(ROUNDS)
        ]
    best = {size: min(each[size] for each in rounds) / repeats for size in SIZES}
    for at, (regions, days) in enumerate(SIZES):
        time = best[regions, days]
        print(f"{regions:3} regions, {days:5} days: {time:6.2f} ms, {time / best[SIZES[at - at % 3]]:4.1f} times")


if __name__ == "__main__":
    main()
