"""What a household study's covariates and onsets show."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib import ticker

from calib.analyses.headlines import EFFECT_LABELS, look_up, select
from calib.reporting.figures import drawing
from calib.reporting.figures.drawing import INK, POINT, Plate
from calib.results.result import Result

_INTERVALS = {
    "generation_days": "Generation time, intrinsic",
    "generation_days_at_home": "Generation time, at home",
    "serial_interval_days": "Serial interval, mean",
    "serial_interval_sd_days": "Serial interval, SD",
}


def forest(result: Result) -> Iterator[Plate]:
    caption = (
        "Ratios of hazards, each adjusted for the others: yes against no, a level against its reference, or for 1 more "
        "of a number. The line at 1 is no effect. Members whose value is missing are a group of their own."
    )
    plate = Plate("Effects of covariates", caption, [POINT])
    for quantity, title in EFFECT_LABELS.items():
        missing = select(result.summary, f"{quantity}_if_missing")
        rows = pd.concat([select(result.summary, quantity), missing.assign(group=missing["group"] + ": missing")])
        if rows.empty:
            continue
        with plate.panel(title, **drawing.row_layout(labels := list(rows["group"]))) as axes:
            axes.axvline(1, color=INK, linewidth=0.8)
            drawing.row_points(axes, labels, rows)
            low, high = min(rows["lower"].min(), 0.8) / 1.1, max(rows["upper"].max(), 1.25) * 1.1
            axes.set(xscale="log", xlim=(low, high), xlabel="Ratio")
            step = max(np.ceil(np.log2(high / low) / 5), 1)
            ticks = [0.5, 0.75, 1, 1.5, 2] if high / low < 4 else 2.0 ** (step * np.arange(-9, 10))
            axes.xaxis.set_major_locator(ticker.FixedLocator(list(ticks)))
            axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.3g}"))
            axes.xaxis.set_minor_locator(ticker.NullLocator())
    if plate.panels:
        yield plate


def intervals(result: Result) -> Iterator[Plate]:
    if not look_up(result, "serial_interval_days"):
        return
    caption = (
        "The intrinsic generation time is what R needs: it is as if a case never ran out of people to infect. At home "
        "they do, so the time between infections there is shorter. The serial interval is that between onsets at home."
    )
    plate, labels = Plate("From one case to the next", caption, [POINT]), list(_INTERVALS.values())
    with plate.panel("Generation time and serial interval", **drawing.row_layout(labels)) as axes:
        drawing.row_points(axes, labels, pd.concat([select(result.summary, name) for name in _INTERVALS]))
        axes.set(xlim=(0, None), xlabel="Days")
    yield plate
