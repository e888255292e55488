"""The tables and figure of a network model's scenarios."""

from collections.abc import Iterator

from calib.analyses.formatting import Estimate, probability
from calib.analyses.scenarios.findings import Block
from calib.reporting.figures import drawing
from calib.reporting.figures.drawing import BLUE, GREY, Key, Plate
from calib.reporting.layout import Table
from calib.results.scenario_groups import DIFFERENCE, EXPECTED, ONE_RUN


def overview(block: Block) -> Table:
    return _expected(block, block.ranked)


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
                for name in rivals
            ]
            headings = ["Scenario", "Expected", "Difference", "Probability that it is lowest", "In one run"]
            yield f"{block.definition.outcomes[outcome].label}, against {rivals[0]}", Table(headings, rows)
    if others := [name for name in block.definition.headlines if name not in block.ranked]:
        yield "Other expected outcomes", _expected(block, others)


def plate(block: Block) -> Plate:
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
