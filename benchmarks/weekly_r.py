"""How well a weekly walk recovers a fall in R, from synthetic cases with weekday effects and an incomplete tail.

    python -m benchmarks.weekly_r [--data-sets 5]

The cases come from a stochastic renewal process, which shares only its generation time and delays with the ODE. The
fit is not told when R fell. Each data set is fitted again with its final counts, which shows how much of the error in
the last days is truncation's. The first is also fitted as if its incomplete days were complete.
"""

import argparse

import numpy as np
import pandas as pd
from scipy import stats

import calib
from calib.bundled import bundled

DATES = pd.date_range("2021-09-01", periods=84)
TRUE_R = np.interp(np.arange(len(DATES)), [33, 45], [1.25, 0.85])
WEEKDAY_EFFECTS = np.array([1.25, 1.15, 1.1, 1.05, 1.0, 0.75, 0.7])
REPORTING_DELAY = {"mean_days": 3.0, "sd_days": 2.0}
_STEPS, _LEAD_IN_DAYS, _TAIL_DAYS = 10, 60, 14
_ASCERTAINMENT, _DISPERSION = 0.3, 100


def _gamma(mean: float, sd: float):
    return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)


def _after_latency(onward) -> np.ndarray:
    """[lag in steps]: a latent period of three stages, and then `onward`."""
    edges = (np.arange(40 * _STEPS) - 0.5) / _STEPS
    return np.convolve(np.diff(_gamma(3.2, 3.2 / 3**0.5).cdf(edges)), np.diff(onward.cdf(edges)))


def synthetic_cases(seed: int, is_final: bool = False) -> pd.DataFrame:
    rng, generation = np.random.default_rng(seed), _after_latency(stats.expon(scale=2.2))[1:]
    reproduction = np.repeat(np.pad(TRUE_R, (_LEAD_IN_DAYS, 0), "edge"), _STEPS)
    infections = np.full(len(generation) + len(reproduction), 5.0)
    for step, now in enumerate(reproduction):
        past = infections[step : step + len(generation)]
        infections[step + len(generation)] = rng.poisson(now * past @ generation[::-1])
    reports = np.convolve(infections, _after_latency(_gamma(4, 3)))[: len(infections)]
    daily = reports[-len(DATES) * _STEPS :].reshape(-1, _STEPS).sum(axis=1)
    mean = _ASCERTAINMENT * daily * WEEKDAY_EFFECTS[DATES.day_of_week]
    final = rng.negative_binomial(_DISPERSION, _DISPERSION / (_DISPERSION + mean))
    # A case at any time of its day is in the file if it arrived before the end of the last day.
    waited = np.arange(len(DATES))[::-1, None] + np.linspace(0.05, 0.95, 10)
    arrived = _gamma(*REPORTING_DELAY.values()).cdf(waited).mean(axis=1)
    return pd.DataFrame({"date": DATES, "count": final if is_final else rng.binomial(final, arrived)})


def study(cases: pd.DataFrame, **keys: object) -> dict:
    city = bundled("data") / "synthetic"
    # The renewal process never runs short of people, so the population must be far larger than its epidemic.
    people = pd.read_csv(city / "population.csv").assign(population=lambda rows: 60 * rows["population"])
    return {
        "format": 1,
        "model": "household_ode",
        "synthetic": True,
        "population": {"file": people},
        "contacts": {"file": str(city / "contacts.csv")},
        "initial": {},
        "compliance_walk": {},
        "data": [{"kind": "cases", "file": cases, "ascertainment": "LogNormal(0, 1)", **keys}],
    }


def scores(result: calib.Result) -> dict[str, float]:
    low, median, high = result.posterior["R"].squeeze("region").quantile([0.05, 0.5, 0.95], ("chain", "draw")).data
    return {
        "converged": result.converged,
        "covered": np.mean((low <= TRUE_R) & (high >= TRUE_R)),
        "width": np.mean(high - low),
        "error_in_tail": np.mean((median - TRUE_R)[-_TAIL_DAYS:]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data-sets", type=int, default=5)
    parser.add_argument("--workers", type=int)
    options, studies = parser.parse_args(), {}
    for seed in range(options.data_sets):
        studies[f"seed {seed}"] = study(synthetic_cases(seed), reporting_delay=REPORTING_DELAY)
        studies[f"seed {seed}, final counts"] = study(synthetic_cases(seed, is_final=True), drop_last_days=0)
    studies["seed 0, taken as complete"] = study(synthetic_cases(0), drop_last_days=0)
    for name, each in studies.items():
        found = scores(calib.fit(each, workers=options.workers, progress=False))
        print(f"{name}: " + ", ".join(f"{key} {value:.3g}" for key, value in found.items()), flush=True)


if __name__ == "__main__":
    main()
