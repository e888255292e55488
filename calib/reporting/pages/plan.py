"""The page of `calib plan`: one table and one plot."""

import pandas as pd
from matplotlib import ticker

from calib.analyses.formatting import estimate
from calib.analyses.planning import QUANTITIES, SIMULATED_HOUSEHOLDS
from calib.observations.planned_households import Design
from calib.reporting.figures import drawing
from calib.reporting.figures.drawing import BLUE, ORANGE, Key, Plate
from calib.reporting.layout import Table, template
from calib.version import __version__

_ARMS = {False: Key("dash", ORANGE, "Without onsets"), True: Key("line", BLUE, "With onsets")}


def render_plan(design: Design, intervals: pd.DataFrame) -> str:
    return template("plan.html").render(
        design=design,
        intervals=plan_table(intervals),
        plate=_plate(intervals),
        simulated=SIMULATED_HOUSEHOLDS,
        version=__version__,
    )


def _is_share(quantity: str) -> bool:
    return quantity.startswith("effectiveness")


def plan_table(intervals: pd.DataFrame) -> Table:
    rows = []
    for (quantity, onsets), each in intervals.groupby(["quantity", "onsets"], sort=False):
        found = [estimate(*row, percent=_is_share(quantity)) for row in each[["truth", "lower", "upper"]].to_numpy()]
        name = f"{QUANTITIES[quantity]}, {_ARMS[onsets].label.lower()}"
        rows.append([name, found[-1].median, *(one.interval for one in found)])
    return Table(["", "Assumed", *(f"{count:,} households" for count in intervals["households"].unique())], rows)


def _plate(intervals: pd.DataFrame) -> Plate:
    plate = Plate(
        "Width of the 95% interval (synthetic)", "Four times the households about halve it.", [*_ARMS.values()]
    )
    for quantity, rows in intervals.groupby("quantity", sort=False):
        with plate.panel(QUANTITIES[quantity]) as axes:
            for onsets, arm in rows.groupby("onsets"):
                style = "o-" if onsets else "s--"
                axes.plot(arm["households"], arm["width"], style, color=_ARMS[onsets].colour, markersize=4)
            axes.set(xscale="log", xlabel="Households", ylabel="Width", ylim=(0, 1.08 * rows["width"].max()))
            axes.set_xticks(counts := rows["households"].unique(), [f"{count:,}" for count in counts])
            axes.xaxis.set_minor_locator(ticker.NullLocator())
            if _is_share(quantity):
                drawing.percent_axis(axes.yaxis)
    return plate
