"""The fits at a study's alternatives, and the table of how its headline results move."""

import hashlib
import json
import time
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calib.analyses.checks.alternatives import Alternative, alternatives_of, inputs_at
from calib.analyses.checks.pooling import Fits, pooled
from calib.analyses.headlines import Cell, draws_of, headlines
from calib.errors import InputError
from calib.execution import Executor
from calib.inference.checkpoint import Checkpoint
from calib.inference.fitting import fit_joint, longest_for
from calib.inference.warm_start import Earlier
from calib.observations.joint import Joint
from calib.progress import Progress
from calib.results.assemble import assemble
from calib.results.destination import REFITS_FOLDER, make_folder
from calib.results.folder import ALTERNATIVES_FORMAT
from calib.results.result import ALL_ALTERNATIVES, Result
from calib.results.summary import LABELS


class Refit(NamedTuple):
    draws: np.ndarray | None
    """[cell, draw], unless the fit could not be made at all."""
    outcome: dict[str, Any]
    """Its verdict, for alternatives.json."""


def are_due(result: Result) -> bool:
    """Also if the study in its folder has since been given other alternatives, or more draws."""
    record = result._alternatives_record or {}
    return bool(result._inputs.study.alternatives) and result.converged and record.get("asked") != _asked(result)


def _asked(result: Result) -> dict[str, Any]:
    return result._inputs.study.model_dump(include={"alternatives", "sampler"})


def with_refits(result: Result, start: Earlier, executor: Executor, progress: Progress) -> Result:
    alternatives = alternatives_of(result._inputs)
    shares = {cell: headline.percent for headline, cells in headlines(result).items() for cell in cells}
    own = Refit(_draws(result, list(shares)), asdict(result._verdict))
    wanted = [(each, value) for each in alternatives for value in each.values if value != each.own]
    refits = {(each.name, each.own): own for each in alternatives}
    for number, (each, value) in enumerate(wanted, 1):
        progress.say(f"Refit {number} of {len(wanted)}, with {each.name} = {value:.4g}")
        refits[each.name, value] = _refit(result, each, value, list(shares), start, executor, progress)
    parameters = {
        each.name: {
            "meaning": each.meaning,
            "own": each.own,
            "distribution": each.distribution and each.distribution.text,
            "fits": [{"value": value} | refits[each.name, value].outcome for value in each.values],
        }
        for each in alternatives
    }
    record = {"format": ALTERNATIVES_FORMAT, "asked": _asked(result), "parameters": parameters}
    table = pd.concat(_tables(alternatives, refits, own, shares), ignore_index=True)
    return replace(result, alternatives=table, _alternatives_record=record)


def _draws(result: Result, cells: list[Cell]) -> np.ndarray:
    return np.array([draws_of(result, cell).ravel() for cell in cells])


def _refit(
    result: Result,
    alternative: Alternative,
    value: float,
    cells: list[Cell],
    start: Earlier,
    executor: Executor,
    progress: Progress,
) -> Refit:
    """A checkpoint holds the sampler's state, and then the few draws that are wanted, until all refits are done."""
    sampler = result._inputs.study.sampler
    settings = repr((alternative.name, value, sampler.model_dump(), cells))
    identity, began = hashlib.sha256(settings.encode() + start.positions.tobytes()).hexdigest(), time.perf_counter()
    folder = result.folder and make_folder(result.folder / REFITS_FOLDER / identity[:16])
    checkpoint = Checkpoint(folder, {"refit": identity}, overwrite=True)
    if checkpoint.stage == "saved":
        progress.say("Resuming: this one had finished.")
        return Refit(checkpoint.arrays["draws"], json.loads(checkpoint.arrays["outcome"].item()))
    try:
        joint = Joint(inputs_at(result._inputs, alternative, value, sampler))
        # Among several refits one is likely to miss by a hair, so even short ones may go on.
        fits = partial(fit_joint, joint, executor, checkpoint, progress, longest=max(longest_for(sampler.draws), 2))
        try:
            refitted = assemble(joint, fits(start), progress)
        except InputError:  # a spread that was 0 may have brought more parameters than the start has
            refitted = assemble(joint, fits(), progress)
    except InputError as error:
        return Refit(None, {"converged": False, "problems": [str(error)], "advice": []})
    seconds, draws = round(time.perf_counter() - began, 2), _draws(refitted, cells)
    outcome = asdict(refitted._verdict) | {"draws": refitted._run["draws"], "seconds": seconds}
    checkpoint.write("saved", {"draws": draws, "outcome": np.array(json.dumps(outcome))})
    return Refit(draws, outcome)


def _tables(
    alternatives: list[Alternative], refits: dict[tuple[str, float], Refit], own: Refit, shares: dict[Cell, bool]
) -> Iterator[pd.DataFrame]:
    def rows(name: str, value: float, draws: np.ndarray | None, converged: bool) -> pd.DataFrame:
        draws = np.full((len(shares), 1), np.nan) if draws is None else draws
        lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=1)
        labels = pd.DataFrame(list(shares)).assign(parameter=name, value=value, age="")[["parameter", "value", *LABELS]]
        return labels.assign(mean=draws.mean(axis=1), median=median, lower=lower, upper=upper, converged=converged)

    def together(name: str, chosen: list[Alternative]) -> pd.DataFrame:
        used = [refits[each.name, value] for each in chosen for value in each.values]
        if any(refit.draws is None for refit in used):
            return rows(name, np.nan, None, False)

        def at_cell(at: int, is_share: bool) -> np.ndarray:
            def of(refit: Refit) -> np.ndarray:
                assert refit.draws is not None
                return refit.draws[at]

            varied = [Fits([of(refits[each.name, value]) for value in each.values], each.scores) for each in chosen]
            return pooled(of(own), varied, is_share)

        draws = np.array([at_cell(at, is_share) for at, is_share in enumerate(shares.values())])
        return rows(name, np.nan, draws, all(refit.outcome["converged"] for refit in used))

    for each in alternatives:
        for value in each.values:
            refit = refits[each.name, value]
            yield rows(each.name, value, refit.draws, refit.outcome["converged"])
        yield together(each.name, [each])
    yield together(ALL_ALTERNATIVES, alternatives)
