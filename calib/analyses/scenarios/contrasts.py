"""Scenarios' outcomes over a posterior, with uncertainty about the parameters kept apart from chance."""

from collections.abc import Iterator, Mapping
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd

from calib.models.network.definition import Definition, Scenario
from calib.results.scenario_groups import BEST, DIFFERENCE, EXPECTED, ONE_RUN, ONE_RUN_DIFFERENCE
from calib.results.summary import LABELS, limits_of

_DRAWS_A_TERM = 12
_WIDE = 0.3
"""A standard deviation of the log over which a quadratic may not follow an outcome."""
_MARGIN = 1.25
"""Chance alone often makes residuals this much larger than their expected size."""
_RESAMPLES = 40


def polynomial_in(draws: Mapping[str, np.ndarray], count: int) -> np.ndarray:
    """[draw, term], in the logs of the parameters, of as high a degree as the draws can bear."""
    logs = [np.log(np.maximum(each, 1e-300)) for each in draws.values()]
    scores = [(each - each.mean()) / each.std() for each in logs if each.std() > 1e-9]
    terms = [np.ones(count)]
    wide = any(each.std() > _WIDE for each in logs)
    for degree in range(1, 3 + wide):
        more = [np.prod(factors, axis=0) for factors in combinations_with_replacement(scores, degree)]
        if degree > 1 and (len(terms) + len(more)) * _DRAWS_A_TERM > count:
            break
        terms += more
    return np.column_stack(terms)


def expected_by_draw(runs: np.ndarray, terms: np.ndarray, resampled: np.ndarray | float = 1.0) -> np.ndarray:
    """[draw], from `runs[draw, run]`.

    A draw's own mean still has chance in it. Regressing on the parameters takes that out (Strong et al. 2014).
    Residuals that are too large for chance are the polynomial's own fault, and that part of them is kept.
    """
    known = np.isfinite(runs)
    weight = np.sqrt(known.sum(axis=1) * resampled)
    means = np.where(known, runs, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    smooth = terms @ np.linalg.lstsq(terms * weight[:, None], means * weight, rcond=None)[0]
    residuals, count = (means - smooth) * (weight > 0), known.sum(axis=1)
    within = (np.where(known, runs - means[:, None], 0) ** 2).sum(axis=1) / np.maximum(count * (count - 1), 1)
    if runs.shape[1] > 1 and residuals.any():
        smooth += residuals * max(1 - _MARGIN * within.sum() / (residuals**2).sum(), 0)
    return np.clip(smooth, runs[known].min(), runs[known].max())


def contrasts(
    definition: Definition, runs: Mapping[str, Mapping[str, np.ndarray]], scenarios: list[Scenario], terms: np.ndarray
) -> pd.DataFrame:
    """The rows of scenarios.csv, from `runs[scenario][outcome][draw, run]`."""
    ranked = [name for key in ("ranked", "also_ranked") for name in definition.content["scenarios"].get(key, ())]
    rows = [
        {"scenario": scenario, **dict.fromkeys(LABELS, ""), "quantity": outcome, "group": group, **figures}
        for rivals in rival_groups(scenarios)
        for outcome in definition.outcomes
        for scenario, group, figures in _of_outcome(
            {name: runs[name][outcome] for name in rivals if np.isfinite(runs[name][outcome]).any()},
            terms,
            outcome in ranked,
        )
    ]
    order = {scenario.name: at for at, scenario in enumerate(scenarios)}
    return pd.DataFrame(sorted(rows, key=lambda row: order[row["scenario"]]))


def rival_groups(scenarios: list[Scenario]) -> list[list[str]]:
    """The first of each is its baseline."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for scenario in scenarios:
        groups.setdefault(scenario.circumstances, []).append(scenario.name)
    return list(groups.values())


def _of_outcome(
    runs: dict[str, np.ndarray], terms: np.ndarray, ranked: bool
) -> Iterator[tuple[str, str, dict[str, Any]]]:
    expected = {name: expected_by_draw(values, terms) for name, values in runs.items()}
    best = _chances_of_being_lowest(list(runs.values()), terms) if ranked and runs else []
    for name, values in runs.items():
        baseline = next(iter(runs))
        yield name, EXPECTED, _figures(expected[name])
        yield name, ONE_RUN, _figures(values)
        yield name, DIFFERENCE, _figures(expected[name] - expected[baseline])
        yield name, ONE_RUN_DIFFERENCE, _figures(values - runs[baseline])
        if ranked:
            yield name, BEST, {"mean": best[list(runs).index(name)]}


def _chances_of_being_lowest(rivals: list[np.ndarray], terms: np.ndarray) -> Any:
    """Over a Bayesian bootstrap of the regression, so that a lead within Monte Carlo error does not look sure."""
    weights = np.random.default_rng(0).standard_exponential((_RESAMPLES, len(terms)))
    expected = np.array([[expected_by_draw(runs, terms, each) for each in weights] for runs in rivals])
    lowest = np.isclose(expected, expected.min(axis=0), rtol=1e-9)
    return (lowest / lowest.sum(axis=0)).mean(axis=(1, 2))


def _figures(values: np.ndarray) -> dict[str, float]:
    known = values[np.isfinite(values)]
    return limits_of(known) if len(known) else {}
