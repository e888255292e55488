"""The part of `calib check` that asks where the estimates come from: which priors, and which data."""

from typing import Any, NamedTuple

import numpy as np

from calib.analyses.checks import conflict, prior_sensitivity
from calib.analyses.checks.sites import Site, gradients, log_likelihood
from calib.analyses.comparison.loo import leave_one_out
from calib.analyses.headlines import Cell, draws_of, headlines
from calib.inference.diagnostics import is_constant
from calib.observations.joint import Joint
from calib.results.result import Result
from calib.results.summary import evenly_spaced

Entry = dict[str, Any]

_GRADIENT_DRAWS = 1000
_LEAST_WEIGHT_NAMED = 0.05
_NEARLY = 0.95


class Targets(NamedTuple):
    names: list[Entry]
    draws: np.ndarray
    """[draw, target], standardised."""


def evidence(joint: Joint, result: Result, sites: list[Site]) -> Entry:
    """Entries of check.json. Call it in float64."""
    stated = [site for site in sites if site.prior]
    found = {cell: draws_of(result, cell) for cells in headlines(result).values() for cell in cells}
    varying = {cell: draws for cell, draws in found.items() if not is_constant(draws) and np.isfinite(draws).all()}
    names = [*map(Cell._asdict, varying), *(name for site in stated for name in _elements(joint, site))]
    columns = [*(draws.reshape(-1, 1) for draws in varying.values()), *(site.scores for site in stated)]
    targets = Targets(
        names, prior_sensitivity.standardised(np.hstack(columns or [np.empty((len(sites[0].values), 0))]))
    )

    log_prior = -0.5 * sum((np.square(site.scores).sum(axis=1) for site in stated), np.zeros(len(targets.draws)))
    of_prior, of_data = (
        prior_sensitivity.power_scaling(targets.draws, each)
        for each in (log_prior, log_likelihood(joint, result, sites))
    )
    scaled = [
        name | {"prior": prior, "likelihood": likelihood, "diagnosis": prior_sensitivity.diagnosis(prior, likelihood)}
        for name, prior, likelihood in zip(names, of_prior.tolist(), of_data.tolist(), strict=True)
    ]
    owed = _owed(joint, targets.draws[:, : len(varying)], sites)
    learnt = [entry for site in stated for entry in _learnt(site)]
    return {
        "sensitivity": [one | other for one, other in zip(scaled[: len(varying)], owed, strict=True)],
        "parameters": [one | other for one, other in zip(scaled[len(varying) :], learnt, strict=True)],
        "conflict": _conflict(joint, sites, targets),
        "loo": _leave_one_out(result),
    }


def _named(joint: Joint, site: Site) -> Entry:
    """A site is called "stream: parameter and then which one", of which only the parameter is always there."""
    key, _, rest = site.name.partition(": ")
    stream = joint.streams.get(key) if rest else None
    parameter, _, which = (rest if stream else site.name).partition(" ")
    return {"parameter": parameter, "data": stream.name if stream else "", "which": which}


def _elements(joint: Joint, site: Site) -> list[Entry]:
    regions, size = joint.inputs.study.regions or [], site.scores.shape[1]
    name = _named(joint, site)
    if site.values.ndim > 1 and size == len(regions) and not site.is_by_age:
        return [name | {"region": region} for region in regions]
    return [name | {"region": ""} | ({"which": f"in age group {at + 1}"} if size > 1 else {}) for at in range(size)]


def _learnt(site: Site) -> list[Entry]:
    return [
        {
            "own_prior": prior_sensitivity.power_scaling(
                prior_sensitivity.standardised(scores[:, None]), -0.5 * scores**2
            ).item(),
            "width_kept": float(scores.std()),
            "moved": float(scores.mean()),
            "uninformed": bool(uninformed),
        }
        for scores, uninformed in zip(site.scores.T, prior_sensitivity.is_uninformed(site.scores), strict=True)
    ]


def _owed(joint: Joint, quantities: np.ndarray, sites: list[Site]) -> list[Entry]:
    weights = np.array([prior_sensitivity.prior_weights(quantities, site.scores).sum(axis=1) for site in sites])
    return [
        {
            "prior_weight": float(np.clip(column.sum(), 0, 1)),
            "priors": [
                _named(joint, sites[at]) | {"effect": not sites[at].prior, "weight": float(min(column[at], 1))}
                for at in np.argsort(-column)
                if column[at] >= _LEAST_WEIGHT_NAMED
            ],
        }
        for column in weights.T
    ]


def _conflict(joint: Joint, sites: list[Site], targets: Targets) -> Entry:
    """Keeps each stream's most surprising pull, and all that object."""
    names = [stream.name for stream in joint.streams.values()]
    coordinates = np.hstack([site.coordinates for site in sites])
    draws, needed = len(coordinates), conflict.DRAWS_A_COORDINATE * (coordinates.shape[1] + 1)
    if len(names) < 2 or not targets.names:
        return {"unavailable": "it needs two sets of data", "pulls": []}
    if draws < needed:
        return {"unavailable": f"it needs {needed:,} draws, and the fit has {draws:,}", "pulls": []}
    # These are there to take up what a twin lacks, such as the chance in its outbreaks, so a pull on them is no fault.
    absorbing = joint.inputs.model.defaults["report"].get("not_answers", ())
    tested = [at for at, name in enumerate(targets.names) if name.get("parameter") not in absorbing]
    targets = Targets([targets.names[at] for at in tested], targets.draws[:, tested])
    chosen = evenly_spaced(draws, min(draws, max(_GRADIENT_DRAWS, 2 * needed)))
    found = gradients(joint, sites, chosen)
    if not np.isfinite(found).all():
        return {"unavailable": "the gradients are not finite at every draw", "pulls": []}
    pulls = conflict.pulls(targets.draws, coordinates, found)
    adjusted = np.minimum(pulls.p * len(names) * len(targets.names), 1)
    rivals = np.array([np.argmin(pulls.size * np.sign(own), axis=0) for own in pulls.size])
    strained = conflict.pull_of_priors(targets.draws, np.hstack([site.scores for site in sites])).p
    adjusted = np.where(rivals == len(names), np.maximum(adjusted, strained), adjusted)
    entries = []
    for stream, name in enumerate(names):
        surprise = np.abs(pulls.size[stream] / pulls.spread[stream])
        # Of those that are about as surprising, the one that the report gives first is the most telling.
        for rank, at in enumerate(np.argsort(-np.minimum(surprise, _NEARLY * surprise.max()), kind="stable")):
            if (objects := bool(adjusted[stream, at] < conflict.FALSE_ALARMS)) or rank == 0:
                entries.append(
                    {
                        "data": name,
                        "on": targets.names[at],
                        "pull": float(pulls.size[stream, at]),
                        "by_chance": float(pulls.spread[stream, at]),
                        "p": float(adjusted[stream, at]),
                        "against": [*names, ""][rivals[stream, at]],
                        "objects": objects,
                    }
                )
    return {"unavailable": None, "pulls": entries}


def _leave_one_out(result: Result) -> list[Entry]:
    return [
        {"data": each.name, "unit": each.unit, "unavailable": each.unavailable}
        | (
            {}
            if each.unavailable
            else {
                "observations": len(each.pointwise),
                "elpd": each.elpd,
                "standard_error": each.standard_error,
                "effective_parameters": each.effective_parameters,
                "most_pareto_k": each.most_pareto_k,
                "unreliable": each.unreliable,
            }
        )
        for each in leave_one_out(result).values()
    ]
