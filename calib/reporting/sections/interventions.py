"""The tables and figure of scenarios that change behaviour from a date."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from calib.analyses.formatting import Estimate, probability
from calib.analyses.scenarios.findings import Interventions, scenario_title
from calib.analyses.scenarios.severe_outcomes import SevereOutcomes
from calib.reporting.figures import drawing
from calib.reporting.figures.drawing import BLUE, INK, VERMILION, Key, Plate
from calib.reporting.layout import Table, as_text
from calib.results.scenario_groups import DIFFERENCE, RISE_TO_1

_PLOTTED = (DIFFERENCE, RISE_TO_1)


def tables(found: Interventions) -> Iterator[tuple[str, Table]]:
    for region in found.places:
        yield scenario_title(region), _table(found, region)


def lines(found: Interventions) -> Iterator[str]:
    """Narrow enough for a terminal: all together in full, and each region's medians."""
    for region in found.regions if found.regions[1:] else ():
        headings, rows = _table(found, region)
        medians = [[cell.median if isinstance(cell, Estimate) else cell for cell in row] for row in rows]
        short = [heading.replace("Probability that R is above 1", "P(R > 1)") for heading in headings]
        yield f"{scenario_title(region)} (medians)\n{as_text(Table(short, medians))}\n"  # type: ignore[arg-type]
    headings, rows = _table(found, found.whole)
    yield scenario_title(found.whole)
    for columns in ([0, 1, 2, 3], [0, 4, 5, 6]):
        yield as_text(Table([headings[at] for at in columns], [[row[at] for at in columns] for row in rows])) + "\n"


def plate(found: Interventions) -> Plate:
    plate = Plate(
        "Rise in R, by scenario",
        "As in Fig. S3 of Keeling et al. (2021). A bar that passes the solid line takes R above 1. Where that "
        "line is left of 0, R is above 1 already.",
        [
            Key("block", BLUE, "Mean rise"),
            Key("line", INK, "Its 95% interval"),
            Key("line", VERMILION, "Mean rise that takes R to 1"),
            Key("dash", VERMILION, "Its 95% interval"),
        ],
    )
    shown = {
        region: [pd.DataFrame([found.rows[name, region, "R", group] for name in found.names]) for group in _PLOTTED]
        for region in found.places
    }
    limits = np.array([each[["mean", "lower", "upper"]] for pair in shown.values() for each in pair])
    low, high = min(np.nanmin(limits), 0), max(np.nanmax(limits), 0)
    margin, rows = 0.04 * max(high - low, 0.01), np.arange(len(found.names))
    for region, (rise, needed) in shown.items():
        with plate.panel(scenario_title(region), **drawing.row_layout(found.names)) as axes:
            axes.barh(rows, rise["mean"], height=0.62, color=BLUE, alpha=0.75)
            axes.hlines(rows, rise["lower"], rise["upper"], color=INK, linewidth=1)
            # A piece for each row, since scenarios with other dates have other baselines.
            for column, style in (("mean", "-"), ("lower", (0, (3, 1.75))), ("upper", (0, (3, 1.75)))):
                axes.vlines(needed[column], rows - 0.5, rows + 0.5, color=VERMILION, linestyle=style, linewidth=1.2)
            axes.axvline(0, color=INK, linewidth=0.6)
            axes.set(xlim=(low - margin, high + margin), xlabel="Rise in R")
            drawing.row_axis(axes, found.names)
    return plate


def _table(found: Interventions, region: str) -> Table:
    headings = ["Scenario", "Rise in R", "Rise needed to reach 1", "Probability that R is above 1"]
    rows: list[list[Estimate | str | None]] = [
        [
            name,
            found.r(name, region, DIFFERENCE),
            found.r(name, region, RISE_TO_1),
            probability(found.chance(name, region)),
            *(_people(found.rows[name, region, quantity, DIFFERENCE]) for quantity in SevereOutcomes.QUANTITIES),
        ]
        for name in found.names
    ]
    return Table([*headings, *(f"Extra {quantity}" for quantity in SevereOutcomes.QUANTITIES)], rows)


def _people(row: dict[str, float]) -> Estimate:
    """To three digits, which is more than any projection deserves."""

    def write(value: float) -> str:
        digits = 2 - math.floor(math.log10(max(abs(value), 1)))
        decimals = int(0 < abs(value) < 9.95)
        return f"{round(value, min(digits, decimals)):z,.{decimals}f}".replace("-", "−")

    return Estimate(write(row["median"]), f"{write(row['lower'])} to {write(row['upper'])}")
