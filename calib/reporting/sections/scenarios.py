"""The tables and figure of a network model's scenarios."""

from collections.abc import Iterator

import numpy as np

from calib.analyses.formatting import Estimate, probability
from calib.analyses.scenarios.findings import Block
from calib.reporting.figures import drawing
from calib.reporting.figures.drawing import BLUE, GREY, Key, Plate
from calib.reporting.layout import Table
from calib.results.scenario_groups import DIFFERENCE, EXPECTED, ONE_RUN


def overview(block: Block) -> Table:
    """Rivals are ranked by the last outcome, which is the cost where there is one."""
    labels = (block.definition.outcomes[name].label for name in block.ranked)
    rows: list[list[Estimate | str | None]] = []
    for name in (name for rivals in block.record["rivals"] for name in block.in_order(rivals, block.ranked[-1])):
        rows.append([name])
        for each in block.ranked:
            rows[-1] += [block.estimate(name, each, EXPECTED), probability(block.chance_best(name, each))]
    return Table(["Scenario", *(heading for label in labels for heading in (label, "P(lowest)"))], rows)


def tables(block: Block) -> Iterator[tuple[str, Table]]:
    for outcome in block.ranked:
        for rivals in block.record["rivals"]:
            rows: list[list[Estimate | str | None]] = [
                [
                    name,
                    block.estimate(name, outcome, EXPECTED),
                    "baseline" if name == rivals[0] else block.estimate(name, outcome, DIFFERENCE),
                    probability(block.chance_best(name, outcome)),
                    block.estimate(name, outcome, ONE_RUN),
                ]
                for name in block.in_order(rivals, outcome)
            ]
            headings = ["Scenario", "Expected", "Difference", "Probability that it is lowest", "In one run"]
            yield f"{block.definition.outcomes[outcome].label}, against {rivals[0]}", Table(headings, rows)
    if causes := block.causes_of_absence:
        yield "Days absent, by cause", _expected(block, causes)
    present = block.rows.index.unique("quantity")
    if others := [name for name in block.definition.headlines if name not in block.ranked and name in present]:
        yield "Other expected outcomes", _expected(block, others)


def plates(block: Block) -> Iterator[Plate]:
    if block.causes_of_absence:
        yield _trade_off(block)
    yield _outcomes(block)


def _trade_off(block: Block) -> Plate:
    caption = "Expected outcomes with their 95% intervals, and the causes of absence. Lower and further left is better."
    plate, (harm, cost) = Plate("Infections against days absent", caption), block.ranked
    labels = {name: outcome.label for name, outcome in block.definition.outcomes.items()}
    for rivals in block.record["rivals"]:
        names = block.in_order(rivals, cost)
        numbered = [f"{number}. {name}" for number, name in enumerate(names, 1)]
        x, y = (block.rows.loc[[(name, outcome, EXPECTED) for name in names]] for outcome in (cost, harm))
        with plate.panel(f"{rivals[0]} and its rivals") as axes:
            axes.hlines(y["median"], x["lower"], x["upper"], color=BLUE, linewidth=0.7)
            axes.vlines(x["median"], y["lower"], y["upper"], color=BLUE, linewidth=0.7)
            axes.plot(x["median"], y["median"], "o", color=BLUE, markersize=4)
            for number, point in enumerate(zip(x["median"], y["median"], strict=True), 1):
                axes.annotate(str(number), point, xytext=(4, 4), textcoords="offset points")
            axes.locator_params(axis="x", nbins=4)
            axes.set(xlabel=labels[cost], ylabel=labels[harm], xlim=(0, None), ylim=(0, None))
        with plate.panel("Mean days absent, by cause", **drawing.row_layout(numbered)) as axes:
            left = np.zeros(len(names))
            for cause, colour in zip(block.causes_of_absence, drawing.PALETTE, strict=False):
                days = block.rows.loc[[(name, cause, EXPECTED) for name in names], "mean"].to_numpy()
                axes.barh(range(len(names)), days, left=left, color=colour)
                plate.add_key(Key("block", colour, labels[cause]))
                left = left + days
            drawing.row_axis(axes, numbered)
    return plate


def _outcomes(block: Block) -> Plate:
    keys = [Key("dot", BLUE, "Expected, with its 95% interval"), Key("line", GREY, "95% of single runs")]
    plate = Plate("Outcomes by scenario", "Blue is uncertainty about the parameters alone. Grey adds chance.", keys)
    for outcome in block.ranked:
        names = [name for name in block.record["scenarios"] if (name, outcome, EXPECTED) in block.rows.index]
        if not names:
            continue
        expected, single = (block.rows.loc[[(name, outcome, group) for name in names]] for group in (EXPECTED, ONE_RUN))
        with plate.panel(block.definition.outcomes[outcome].label, **drawing.row_layout(names)) as axes:
            axes.hlines(range(len(names)), single["lower"], single["upper"], color=GREY, linewidth=0.9)
            drawing.row_points(axes, names, expected)
    return plate


def _expected(block: Block, outcomes: list[str]) -> Table:
    return Table(
        ["Scenario", *(block.definition.outcomes[name].label for name in outcomes)],
        [[name, *(block.estimate(name, each, EXPECTED) for each in outcomes)] for name in block.record["scenarios"]],
    )
