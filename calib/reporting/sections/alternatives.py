"""The tables and figures of the refits at other fixed values."""

from collections.abc import Iterator
from typing import NamedTuple

from calib.analyses.checks.fixed_values import estimate_of, failed_refits, is_sound, rows_of, varied_parameters
from calib.analyses.headlines import headlines
from calib.analyses.naming import short
from calib.reporting.figures import drawing
from calib.reporting.figures.drawing import BLUE, GREY, VERMILION, Key, Plate
from calib.reporting.layout import Table
from calib.results.result import ALL_ALTERNATIVES, Result
from calib.text import place


class Block(NamedTuple):
    title: str
    caption: str
    failures: list[str]
    plate: Plate | None
    table: Table


def blocks(result: Result) -> Iterator[Block]:
    parameters = varied_parameters(result)
    for name, parameter in parameters.items():
        if parameter["distribution"]:
            weights = f"The values stand for {parameter['distribution']}, and the last column averages over that."
        else:
            weights = "The last column gives each value the same weight."
        caption = f"{name} is {parameter['own']:.4g} in the fit. {weights} How well each fits the data has no say."
        failures = failed_refits(result, name)
        headings = [
            f"{'✗ ' * (not fit['converged'])}At {fit['value']:.4g}{', as fitted' * (fit['value'] == parameter['own'])}"
            for fit in parameter["fits"]
        ]
        table = _table(result, name, [*headings, "✗ " * bool(failures) + "With this uncertainty"])
        yield Block(short(parameter["meaning"]), caption, failures, _plate(result, name), table)
    if len(parameters) > 1:
        caption = "Each was varied alone. Their effects are taken to add up, on the log or log-odds scale."
        heading = "✗ " * (not all(map(is_sound, parameters.values()))) + "With all of these uncertainties"
        yield Block("All together", caption, [], None, _table(result, ALL_ALTERNATIVES, [heading]))


def _table(result: Result, name: str, headings: list[str]) -> Table:
    return Table(
        ["Result", *headings],
        [
            [
                headline.label + f", {place(cell.region)}" * (len(cells) > 1),
                *(estimate_of(row, headline) for _, row in rows_of(result.alternatives, cell, name).iterrows()),
            ]
            for headline, cells in headlines(result).items()
            for cell in cells
        ],
    )


def _plate(result: Result, name: str) -> Plate:
    parameter = varied_parameters(result)[name]
    plate = Plate(
        f"Results against {name}",
        "Each dot is a fit." + " Each region has a line." * (len(result._inputs.study.regions or ()) > 1),
        [Key("line", BLUE, "Median"), Key("band", BLUE, "95% interval"), Key("dash", GREY, "The fit's own value")],
    )
    for headline, cells in headlines(result).items():
        with plate.panel(headline.label, height=1.7, bottom_inches=0.3) as axes:
            for cell in cells:
                rows = rows_of(result.alternatives, cell, name).iloc[:-1]
                shade = 0.25 / len(cells) ** 0.7
                axes.fill_between(rows["value"], rows["lower"], rows["upper"], color=BLUE, alpha=shade, linewidth=0)
                axes.plot(rows["value"], rows["median"], ".-", color=BLUE, linewidth=1.2)
                if len(failed := rows[~rows["converged"]]):
                    axes.plot(failed["value"], failed["median"], "x", color=VERMILION)
                    plate.add_key(Key("cross", VERMILION, "Failed its diagnostics"))
            axes.axvline(parameter["own"], color=GREY, linestyle="--", linewidth=1)
            if headline.percent:
                drawing.percent_axis(axes.yaxis)
    return plate
