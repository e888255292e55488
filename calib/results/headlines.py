"""The results that open a report, which are also the ones that a check vouches for."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from calib.models import is_network
from calib.models.network.definition import definition_of
from calib.results.result import Result
from calib.results.support import last_supported_day


class Headline(NamedTuple):
    quantity: str
    label: str
    percent: bool = False
    group: str = ""
    date: str = ""


class Cell(NamedTuple):
    """A headline in one region, under the labels of summary.csv."""

    quantity: str
    region: str
    group: str
    date: str


_ATTACK_RATE = Headline("sar_final", "Household attack rate", True)
_OF_HOUSEHOLDS = (Headline("beta_h", "Household transmission, βᴴ"), _ATTACK_RATE)
_OF_HOUSEHOLDS_ALONE = (
    Headline("escape_household", "Escape from one housemate", True),
    Headline("escape_community", "Escape from the community", True),
    Headline("child_susceptibility", "Children's susceptibility"),
    Headline("child_infectivity", "Children's infectivity"),
)


def overall_headlines(result: Result) -> list[Headline]:
    """Those that have no region."""
    model = result._inputs.study.model
    if not is_network(model, "report"):
        wanted = [*_OF_HOUSEHOLDS, *_OF_HOUSEHOLDS_ALONE * ("R" not in result.posterior)]
        return [each for each in wanted if (result.summary["quantity"] == each.quantity).any()]
    definition = definition_of(model)
    outcomes = {name: definition.outcomes[name] for name in definition.content["fit"]["answers"]}
    wanted = [
        *(Headline(name, parameter.label or name) for name, parameter in definition.parameters.items()),
        _ATTACK_RATE,
        *(Headline(name, outcome.label, outcome.percent) for name, outcome in outcomes.items()),
    ]
    return [each for each in wanted if each.quantity in result.posterior]


def regional_headlines(result: Result) -> list[Headline]:
    study = result._inputs.study
    if result._draws("R0") is None or not (study.regions and (end := study.end)):
        return []
    dates = sorted({*midpoints(result).values(), last_supported_day(result)})
    return [
        Headline("R0", "R₀"),
        *(Headline("compliance", f"Compliance, {each.name}", True, each.name) for each in study.compliance),
        *(Headline("R", f"R on {date.day} {date:%B %Y}", date=f"{date:%Y-%m-%d}") for date in dates),
        Headline("ever_infected", f"Infected by {end.day} {end:%B %Y}", True, date=str(end)),
    ]


def headlines(result: Result) -> dict[Headline, list[Cell]]:
    regions = result._inputs.study.regions or []
    return {each: [Cell(each.quantity, "", "", "")] for each in overall_headlines(result)} | {
        each: [Cell(each.quantity, region, each.group, each.date) for region in regions]
        for each in regional_headlines(result)
    }


def draws_of(result: Result, cell: Cell) -> np.ndarray:
    """[chain, draw]"""
    draws = result._draws(cell.quantity)
    assert draws is not None, cell
    labels = {"region": cell.region, "period": cell.group, "date": cell.date}
    return draws.sel({dim: label for dim, label in labels.items() if label}).to_numpy()


def midpoints(result: Result) -> dict[str, pd.Timestamp]:
    """The middle day of each compliance period but the last, which the latest R speaks for."""
    study = result._inputs.study
    assert study.start and study.end
    spans = {
        one.name: (max(one.reached, study.start), min(then.ramp_start, study.end))
        for one, then in pairwise(study.compliance)
    }
    return {name: pd.Timestamp(first + (last - first) // 2) for name, (first, last) in spans.items() if first <= last}
