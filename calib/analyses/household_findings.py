"""What onsets and covariates add to a report's answers."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from calib.analyses.formatting import day, estimate
from calib.analyses.headlines import Cell, draws_of, look_up, regional_headlines
from calib.results.result import Result
from calib.text import place

_DISTINCT = 0.05
"""A smaller share of change in an interval's width is no more than the noise of the draws."""


def about_generation_time(result: Result) -> Iterator[str]:
    """For R with the prior alone, each draw's generation time goes to its like in the prior, and R follows."""
    prior = result.inference_data["prior"]
    if "serial_interval_days" not in result.posterior or "generation_days" not in prior:
        return
    days, before = result.posterior["generation_days"].to_numpy().ravel(), prior["generation_days"].to_numpy().ravel()
    if not (reproduction := [each for each in regional_headlines(result) if each.quantity in ("R0", "R")]):
        return
    yield (
        f"With the onsets, the generation time is {look_up(result, 'generation_days')} days, where its prior was "
        f"{_interval(before)}. R rests on it, and counts say little about it."
    )
    shift = np.log(np.quantile(before, (stats.rankdata(days) - 0.5) / len(days)) / days)
    region = (result._inputs.study.regions or [""])[0]
    where = f" in {place(region)}" * (len(result._inputs.study.regions or ()) > 1)
    draws = {each: draws_of(result, Cell(each.quantity, region, "", each.date)).ravel() for each in reproduction}
    # Of the dates, the one with R farthest from 1, where the generation time matters most.
    by_distance = sorted(draws, key=lambda each: (each.quantity != "R0", abs(np.log(np.median(draws[each])))))
    for each in {each.quantity: each for each in by_distance}.values():
        after = draws[each]
        without = after * np.exp(np.polyfit(np.log(days), np.log(after), 1)[0] * shift)
        change = np.ptp(np.quantile(after, [0.025, 0.975])) / np.ptp(np.quantile(without, [0.025, 0.975])) - 1
        width = f"{abs(change):.0%} {'wider' if change > 0 else 'narrower'}" if abs(change) > _DISTINCT else "as wide"
        name = f"R on {day(each.date)}" if each.date else "R₀"
        moved = f"{round(np.median(after) - np.median(without), 2) + 0:+.2f}".replace("-", "−")
        yield (
            f"So {name}{where} is {_interval(after)}, where that prior would give about {_interval(without)}. It moves "
            f"by {moved}, and its interval is {width}."
        )


def _interval(draws: np.ndarray) -> str:
    return str(estimate(*np.quantile(draws, [0.5, 0.025, 0.975])))
