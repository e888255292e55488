"""Numbers and dates as the pages write them."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd


class Estimate(NamedTuple):
    median: str
    interval: str
    """Empty for a fixed value."""
    truth: str = ""

    def __str__(self) -> str:
        return f"{self.median} ({self.interval or 'fixed'})"


def day(date: object) -> str:
    moment = pd.Timestamp(date)
    return f"{moment.day} {moment:%B %Y}"


def estimate(
    median: float, lower: float, upper: float, *, percent: bool = False, truth: float | None = None
) -> Estimate:
    """With as many decimals as the interval's width deserves."""
    scale, unit = (100, "%") if percent else (1, "")
    width = scale * (upper - lower)
    fixed = not width > 1e-9 * abs(scale * median)
    spare = width < 1 and abs(scale * median) >= 0.2
    decimals = 0 if fixed or not math.isfinite(width) else int(np.clip(1 - math.floor(math.log10(width)) - spare, 0, 6))
    decimals = max(decimals, 0 if percent and median >= 0.1 else 1 if percent else 2 if abs(median) < 10 else 0)

    def write(value: float) -> str:
        return (f"{scale * value:.3g}" if fixed else f"{scale * value:,.{decimals}f}").replace("-", "−") + unit

    return Estimate(
        write(median), "" if fixed else f"{write(lower)} to {write(upper)}", "" if truth is None else write(truth)
    )


def probability(chance: float) -> str:
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def with_error(mean: float, error: float, *, percent: bool = False) -> Estimate | None:
    """To the error's first two digits. None for a mean that no run had."""
    if not math.isfinite(mean):
        return None
    scale, unit = (100, "%") if percent else (1, "")
    if not error > 1e-9 * abs(mean):
        return Estimate(f"{scale * mean:,.0f}{unit}" if abs(scale * mean) >= 1000 else f"{scale * mean:.4g}{unit}", " ")
    decimals = int(np.clip(1 - math.floor(math.log10(scale * error)), 0, 6))
    return Estimate(f"{scale * mean:,.{decimals}f}{unit}".replace("-", "−"), f"± {scale * error:,.{decimals}f}")
