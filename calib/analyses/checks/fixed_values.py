"""How far the results move with the values that the fit held fixed."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calib.analyses.checks.alternatives import variable_values
from calib.analyses.formatting import Estimate, estimate
from calib.analyses.headlines import Cell, Headline, headlines
from calib.analyses.naming import in_regions, in_words, series, short
from calib.results.result import ALL_ALTERNATIVES, Result
from calib.text import place

NOTABLE_WIDENING = 1.25
"""A result depends on a fixed value if the uncertainty in it stretches the interval this much."""
_DEPENDS = "Depends on"


class Judgement(NamedTuple):
    verdict: str
    reason: str
    leans: bool
    """Whether the result leans on an assumption."""


def varied_parameters(result: Result) -> dict[str, dict[str, Any]]:
    return (result._alternatives_record or {"parameters": {}})["parameters"]


def rows_of(table: pd.DataFrame | None, cell: Cell, parameter: str | None = None) -> pd.DataFrame:
    """Of a parameter: one for each value, and then the pooled one."""
    assert table is not None
    labels = cell._asdict() | ({"parameter": parameter} if parameter else {})
    return table[np.all([table[column] == label for column, label in labels.items()], axis=0)]


def estimate_of(row: pd.Series, headline: Headline) -> Estimate | None:
    if np.isnan(row["median"]):
        return None
    return estimate(row["median"], row["lower"], row["upper"], percent=headline.percent)


def is_sound(parameter: dict[str, Any]) -> bool:
    return all(fit["converged"] for fit in parameter["fits"])


def _widening(result: Result, cell: Cell, name: str) -> float:
    """The span of both intervals over the fit's own, so that a shift counts too."""
    own, pooled = rows_of(result.summary, cell).iloc[0], rows_of(result.alternatives, cell, name).iloc[-1]
    span = max(own["upper"], pooled["upper"]) - min(own["lower"], pooled["lower"])
    return span / max(own["upper"] - own["lower"], 1e-6 * abs(own["median"]), 1e-12)


def _moving(result: Result, cells: list[Cell], name: str) -> list[Cell]:
    return [cell for cell in cells if _widening(result, cell, name) > NOTABLE_WIDENING]


def _name(parameter: dict[str, Any]) -> str:
    return f"“{short(parameter['meaning'])}”"


def _amount(name: str, value: float) -> str:
    return f"{value:.3g}" + " days" * name.endswith("_days")


def judged(result: Result, headline: Headline, cells: list[Cell]) -> Judgement | None:
    if not (parameters := varied_parameters(result)):
        return None
    sound = [name for name, parameter in parameters.items() if is_sound(parameter)]
    failed = [_name(parameters[name]) for name in parameters if name not in sound]
    unknown = f" A refit for {series(failed)} failed, so its effect is not known." if failed else ""
    if not (moving := [name for name in sound if _moving(result, cells, name)]):
        if failed:
            return Judgement("Not known", unknown.strip(), True)
        return Judgement("Little added uncertainty", "Other values leave its interval much the same.", False)
    name, cell = max(((name, cell) for name in moving for cell in cells), key=lambda at: _widening(result, *at[::-1]))
    rows = rows_of(result.alternatives, cell, name)
    first, last = rows.iloc[0], rows.iloc[-2]
    own = estimate_of(rows_of(result.summary, cell).iloc[0], headline)
    pooled = estimate_of(rows_of(result.alternatives, cell, name if failed else ALL_ALTERNATIVES).iloc[-1], headline)
    ends = [estimate_of(row, headline) for row in (first, last)]
    assert own and pooled and ends[0] and ends[1]
    where = f" in {place(cell.region)}, the region most affected," * (len(cells) > 1)
    words = (
        f"As {'that' if len(moving) == 1 else _name(parameters[name])} goes from {first['value']:.3g} to "
        f"{_amount(name, last['value'])}, the estimate{where} goes from {ends[0].median} to {ends[1].median}. "
        f"With this uncertainty, the interval is {pooled.interval}, and not {own.interval or own.median}."
    )
    verdict = f"{_DEPENDS} {series(_name(parameters[name]) for name in moving)}"
    return Judgement(verdict, words + ("" if failed else _side_of_1(result, cells)) + unknown, True)


def _side_of_1(result: Result, cells: list[Cell]) -> str:
    """Whether an epidemic grows or shrinks may be sure even where R is not."""
    if cells[0].quantity != "R":
        return ""
    pooled = [rows_of(result.alternatives, cell, ALL_ALTERNATIVES).iloc[-1] for cell in cells]
    sides = {
        "below": [row["region"] for row in pooled if row["upper"] < 1],
        "above": [row["region"] for row in pooled if row["lower"] > 1],
    }
    everywhere = " in every region" * (len(cells) > 1)
    return "".join(
        f" It stays {side} 1{in_regions(result, regions) or everywhere}." for side, regions in sides.items() if regions
    )


def movements(result: Result) -> Iterator[str]:
    """For the terminal."""
    for headline, cells in headlines(result).items():
        if (found := judged(result, headline, cells)) and found.verdict.startswith(_DEPENDS):
            yield f"- {headline.label}. {found.verdict}. {found.reason}"


def failed_refits(result: Result, only: str | None = None) -> list[str]:
    return [
        f"The refit with {name} = {fit['value']:.4g} failed. {' '.join(fit['problems'])}"
        for name, parameter in varied_parameters(result).items()
        for fit in parameter["fits"]
        if not fit["converged"] and only in (None, name)
    ]


def findings(result: Result) -> Iterator[str]:
    parameters, everything = varied_parameters(result), headlines(result)
    for name, parameter in parameters.items():
        values = series(f"{fit['value']:.3g}" for fit in parameter["fits"] if fit["value"] != parameter["own"])
        own = _amount(name, parameter["own"])
        opening = f"“{parameter['meaning']}” was fixed at {own}, and the fit was repeated at {values}."
        if not is_sound(parameter):
            yield f"{opening} Not all of those fits passed their diagnostics, so its effect is not known."
        elif moved := [in_words(each) for each, cells in everything.items() if _moving(result, cells, name)]:
            yield f"{opening} These depend on it: {series(moved)}."
        else:
            yield f"{opening} That adds little to the uncertainty that the headline results have already."


def untested(result: Result) -> str:
    parameters = varied_parameters(result)
    derived = result._inputs.model.defaults.get("derived", {})
    named = [
        f"“{meaning}”, at {_amount(name, sum(float(part.value) for part in parts))}"
        for name, (meaning, parts) in variable_values(result._inputs)
        if name in derived
        and not {name, *(part.name for part in parts)} & set(parameters)
        and not any(isinstance(part.value, str) for part in parts)
    ]
    among = f" They include {series(named)}." if named else ""
    return (
        f"{'The other fixed' if parameters else 'Fixed'} values were not tested, and every result takes them as "
        f"right.{among} To test one, list it under [alternatives] in the study."
    )
