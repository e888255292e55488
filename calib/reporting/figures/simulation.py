"""The figures that a model's [[figures]] ask for, with scenarios side by side."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from calib.analyses.simulation.network_runs import Comparison, Simulated
from calib.models.network.runs import monte_carlo_error
from calib.reporting.figures import drawing
from calib.reporting.figures.drawing import BLUE, GREY, INK, PALETTE, VERMILION, Key, Plate

MEAN = Key("dot", BLUE, "Mean, with two Monte Carlo errors either side")


def plates(comparison: Comparison) -> Iterator[Plate]:
    for figure in comparison.definition.content["figures"]:
        plate = Plate(figure["title"], figure.get("caption", ""))
        _KINDS[figure["kind"]](plate, comparison, figure)
        if plate.panels:
            yield plate


def _names(comparison: Comparison) -> list[str]:
    return [each.case.scenario.name for each in comparison.scenarios]


def with_errors(axes: Axes, labels: list[str], means: Any, errors: Any) -> None:
    means, margin = np.asarray(means), 2 * np.nan_to_num(errors)
    drawing.row_points(axes, labels, {"lower": means - margin, "median": means, "upper": means + margin})


def _means(plate: Plate, comparison: Comparison, figure: dict[str, Any]) -> None:
    plate.keys, names, scenarios = [MEAN], _names(comparison), comparison.scenarios
    for name in figure["outcomes"]:
        outcome = comparison.definition.outcomes[name]
        with plate.panel(outcome.label, **drawing.row_layout(names)) as axes:
            with_errors(axes, names, [each.mean(name) for each in scenarios], [each.error(name) for each in scenarios])
            if outcome.percent:
                drawing.percent_axis(axes.xaxis)


def ratio(one: Simulated, baseline: Simulated, outcome: str) -> tuple[float, float]:
    """Of the means, and its Monte Carlo error. Runs are paired, since they share a seed."""
    top, bottom = (each.runs.outcomes[outcome].to_numpy(float) for each in (one, baseline))
    if not bottom.mean():
        return math.nan, math.nan
    value = top.mean() / bottom.mean()
    return value, monte_carlo_error(top - value * bottom, one.runs.runs_sharing_a_network) / bottom.mean()


def _ratios(plate: Plate, comparison: Comparison, figure: dict[str, Any]) -> None:
    plate.keys, names, scenarios = [MEAN], _names(comparison), comparison.scenarios
    plate.caption = f"Each mean as a multiple of that in {names[0]}."
    for name in figure["outcomes"] if len(names) > 1 else ():
        with plate.panel(comparison.definition.outcomes[name].label, **drawing.row_layout(names)) as axes:
            with_errors(axes, names, *zip(*(ratio(each, scenarios[0], name) for each in scenarios), strict=True))
            axes.axvline(1, color=GREY, linewidth=1)


def _stack(plate: Plate, comparison: Comparison, figure: dict[str, Any]) -> None:
    names, scenarios = _names(comparison), comparison.scenarios
    plate.caption = "Means over the runs. The black line is two Monte Carlo errors either side of the total."
    whole = figure.get("total", "infections")
    with plate.panel(comparison.definition.outcomes[whole].label, **drawing.row_layout(names)) as axes:
        total = np.zeros(len(names))
        for name, colour in zip(figure["outcomes"], PALETTE, strict=False):
            means = np.array([each.mean(name) for each in scenarios])
            axes.barh(range(len(names)), means, 0.7, total, color=colour)
            plate.add_key(Key("block", colour, comparison.definition.outcomes[name].label))
            total = total + means
        margin = 2 * np.nan_to_num([each.error(whole) for each in scenarios])
        axes.hlines(range(len(names)), total - margin, total + margin, color=INK, linewidth=1.2)
        drawing.row_axis(axes, names)


def _boxes(plate: Plate, comparison: Comparison, figure: dict[str, Any]) -> None:
    names = _names(comparison)
    plate.caption = "Boxes hold the middle half of the runs, and whiskers the middle 95%."
    plate.keys = [Key("line", INK, "Median"), Key("dot", VERMILION, "Mean")]
    for name in figure["outcomes"]:
        with plate.panel(comparison.definition.outcomes[name].label, **drawing.row_layout(names)) as axes:
            for row, each in enumerate(comparison.scenarios):
                low, lower, median, upper, high = each.runs.outcomes[name].quantile([0.025, 0.25, 0.5, 0.75, 0.975])
                axes.hlines(row, low, high, color=BLUE, linewidth=1)
                axes.barh(row, upper - lower, 0.6, lower, color="#bfdcec", edgecolor=BLUE, linewidth=0.8, zorder=2)
                axes.vlines(median, row - 0.3, row + 0.3, color=INK, linewidth=1.4, zorder=3)
                axes.plot(each.mean(name), row, "o", color=VERMILION, markersize=3, zorder=4)
            axes.set_xlim(0, None)
            drawing.row_axis(axes, names)


def _curves(plate: Plate, comparison: Comparison, figure: dict[str, Any]) -> None:
    """A panel for each scenario, all on one scale."""
    plate.caption += f" {'Lines' if figure.get('bars') else 'Bands'} are two Monte Carlo errors either side."
    tables = [each.runs.curves[each.runs.curves["curve"].isin(figure["curves"])] for each in comparison.scenarios]
    tables = [table.assign(margin=(2 * table["sd"] / np.sqrt(table["runs"])).fillna(0)) for table in tables]
    top = max(((table["mean"] + table["margin"]).max() for table in tables if len(table)), default=0)
    last = max((step for table in tables for step in table["step"][table["mean"] > 0.01 * top]), default=math.inf)
    for name, table in zip(_names(comparison), tables, strict=True):
        if table.empty:
            continue
        with plate.panel(name, height=1.9) as axes:
            for (curve, label), colour in zip(figure["curves"].items(), PALETTE, strict=False):
                rows = table[(table["curve"] == curve) & (table["step"] <= last + 1)]
                limits = rows["step"], rows["mean"] - rows["margin"], rows["mean"] + rows["margin"]
                if figure.get("bars"):
                    axes.bar(rows["step"], rows["mean"], 0.7, color=colour)
                    axes.vlines(*limits, color=INK, linewidth=1.2)
                    continue
                axes.fill_between(*limits, color=colour, alpha=0.25, linewidth=0)
                axes.plot(rows["step"], rows["mean"], color=colour, linewidth=1.3)
                plate.add_key(Key("line", colour, label))
            axes.set(xlabel=figure["step"], ylabel=figure["unit"], ylim=(0, 1.05 * top or 1))
            drawing.count_axis(axes.xaxis)
            if figure.get("percent"):
                drawing.percent_axis(axes.yaxis)


_KINDS: dict[str, Callable[[Plate, Comparison, dict[str, Any]], None]] = {
    "means": _means,
    "ratios": _ratios,
    "stack": _stack,
    "boxes": _boxes,
    "curves": _curves,
}


def sensitivity(comparison: Comparison) -> Iterator[Plate]:
    name, outcome = next(iter(comparison.definition.outcomes.items()))
    caption = "One parameter at a time is multiplied by the factor shown. The grey line is the scenario as it stands."
    plate = Plate(f"Sensitivity: {outcome.label}", caption, [MEAN])
    for base in comparison.scenarios:
        varied = [
            each for each in comparison.everything if each.case.varied and each.case.scenario == base.case.scenario
        ]
        if labels := [f"{each.case.varied} × {each.case.factor:.3g}" for each in varied]:
            with plate.panel(base.case.scenario.name, **drawing.row_layout(labels)) as axes:
                with_errors(axes, labels, [each.mean(name) for each in varied], [each.error(name) for each in varied])
                axes.axvline(base.mean(name), color=GREY, linewidth=1)
    if plate.panels:
        yield plate


def personal_risk(comparison: Comparison) -> Iterator[Plate]:
    scenarios = [each for each in comparison.scenarios if each.runs.infection_chance is not None]
    plate = Plate(
        "Each person's chance of infection",
        "From the fifth step on, as the mean over the people of each class. Where a scenario has bubbles, "
        "those in one and those in none are shown apart.",
        [Key("dot", BLUE, "In no bubble"), Key("dot", VERMILION, "In a bubble")],
    )
    means = [
        comparison.people(each).groupby(["in_bubble", "class"], observed=False)["infection_chance"].mean()
        for each in scenarios
    ]
    for each, risk in zip(scenarios, means, strict=True):
        with plate.panel(each.case.scenario.name, height=1.9) as axes:
            for inside, rows in risk.groupby("in_bubble"):
                axes.plot(rows.to_numpy(), "o-", color=VERMILION if inside else BLUE, markersize=3.5, linewidth=1)
            drawing.category_axis(axes, list(risk.index.levels[1]), "Class")
            axes.set_ylim(0, 1.05 * max(mean.max() for mean in means) or 1)
            drawing.percent_axis(axes.yaxis)
    if plate.panels:
        yield plate
