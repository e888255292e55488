"""What was sampled, on the scale on which each prior is a standard normal.

On that scale a posterior's mean and spread say how far the data moved and narrowed a prior, whatever its family.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import handlers
from numpyro.distributions import ZeroSumNormal
from numpyro.distributions.transforms import biject_to
from numpyro.primitives import Messenger
from scipy import special, stats

from calib.errors import problem
from calib.execution.programs import runnable
from calib.inference import warm_start
from calib.inference.density import Density
from calib.models.protocol import Values
from calib.models.sampling import IS_BY_AGE
from calib.observations.joint import Joint, Parameters
from calib.results.result import Result
from calib.study.priors import Prior

_FARTHEST = 37.0
"""In standard deviations. Beyond it a normal tail underflows."""


class Site(NamedTuple):
    """A sample statement. The arrays have a draw on each row, chain after chain."""

    name: str
    prior: Prior | None
    """None for an effect that is normal round other parameters, such as a region's or a step of a walk."""
    values: np.ndarray
    scores: np.ndarray
    """[draw, element]: independent standard normals under the prior."""
    is_by_age: bool = False

    @property
    def coordinates(self) -> np.ndarray:
        """[draw, element]. An effect stays centred, where the data hold it still while its spread moves."""
        return self.scores if self.prior else self.values.reshape(self.scores.shape)


class _LastSeen(Messenger):
    """Unlike a trace, it lets the model be run more than once."""

    def __init__(self) -> None:
        super().__init__()
        self.sites: dict[str, dict[str, Any]] = {}

    def postprocess_message(self, site: dict[str, Any]) -> None:
        if site["type"] == "sample":
            self.sites[site["name"]] = site


def sites_of(joint: Joint, result: Result) -> list[Site]:
    """Call it in float64."""
    density, stored = Density(joint), result.inference_data.children.get(warm_start.GROUP)
    if stored is None or stored["coordinate"].to_numpy().tolist() != density.labels:
        cause = "its study.toml no longer has the parameters that were fitted"
        raise problem(str(result.folder or "check"), cause, "Restore it, or fit it again.")
    return sites_at(density, stored["position"].to_numpy().reshape(-1, len(density.labels)))


def sites_at(density: Density, positions: np.ndarray) -> list[Site]:
    marks: dict[str, dict[str, Any]] = {}

    def at(position: Array) -> dict[str, tuple[Array, Array]]:
        with (seen := _LastSeen()):
            density.parameters(position)
        marks.update({name: site["infer"] for name, site in seen.sites.items()})
        return {name: _value_and_score(site) for name, site in seen.sites.items()}

    found = jax.device_get(runnable(partial(jax.lax.map, at), positions)(positions))
    sites = []
    for name, marked in marks.items():
        prior, (values, scores) = marked.get("prior"), found[name]
        scores = normal_scores(values, prior) if prior else scores
        sites.append(Site(name, prior, values, scores.reshape(len(positions), -1), IS_BY_AGE in marked))
    return sites


def _value_and_score(site: dict[str, Any]) -> tuple[Array, Array]:
    value, normal = site["value"], site["fn"]
    if "prior" in site["infer"]:
        return value, value  # SciPy has the distribution functions
    if isinstance(normal, ZeroSumNormal):
        free = biject_to(normal.support).inv(value)
        return free, free / normal.scale
    return value, (value - normal.mean) / jnp.sqrt(normal.variance)


def normal_scores(values: np.ndarray, prior: Prior) -> np.ndarray:
    with np.errstate(divide="ignore"):
        below, above = prior.in_scipy().cdf(values), prior.in_scipy().sf(values)
    return np.clip(np.where(below < above, special.ndtri(below), -special.ndtri(above)), -_FARTHEST, _FARTHEST)


def log_likelihood(joint: Joint, result: Result, sites: list[Site]) -> np.ndarray:
    """[draw], of all the data. A result does not keep that of a very large household study."""
    stored = result.inference_data["log_likelihood"].data_vars
    total = np.zeros(len(sites[0].values))
    for terms in stored.values():
        total += terms.to_numpy().sum(axis=2).ravel()
    if missing := [key for key in joint.streams if key not in stored]:

        def of_missing(values: Values) -> Array:
            totals = joint.totals(_replayed(joint, values)[0])
            return jnp.stack([totals[key] for key in missing]).sum()

        total += _at_draws(of_missing, sites, np.arange(len(total)))
    return total


def gradients(joint: Joint, sites: list[Site], draws: np.ndarray) -> np.ndarray:
    """[draw of `draws`, each stream and then the prior, coordinate]: of their log densities."""
    return by_coordinate(_at_draws(partial(jacobian, joint), sites, draws), sites, draws)


def jacobian(joint: Joint, values: Values) -> Values:
    """By site, [each stream and then the effects, ...]: the gradients of their log densities in its values."""

    def parts(values: Values) -> Array:
        parameters, of_effects = _replayed(joint, values)
        return jnp.stack([*joint.totals(parameters).values(), of_effects])

    # One pass back for each part, since the native kernels take no batch.
    totals, backwards = jax.vjp(parts, values)
    return jax.lax.map(backwards, jnp.eye(len(totals)))[0]


def by_coordinate(jacobians: dict[str, np.ndarray], sites: list[Site], draws: np.ndarray) -> np.ndarray:
    """With the stated priors added to the last part."""
    columns = []
    for site in sites:
        gradient, scores = jacobians[site.name].reshape(*jacobians[site.name].shape[:2], -1), site.scores[draws]
        if site.prior:
            density = site.prior.in_scipy().logpdf(site.values[draws]).reshape(scores.shape)
            gradient = gradient * np.exp(stats.norm.logpdf(scores) - density)[:, None]
            gradient[:, -1] -= scores
        columns.append(gradient)
    return np.concatenate(columns, axis=2)


def _at_draws(function: Callable[[Values], Any], sites: list[Site], draws: np.ndarray) -> Any:
    values = {site.name: site.values[draws] for site in sites}
    return jax.device_get(runnable(partial(jax.lax.map, function), values)(values))


def _replayed(joint: Joint, values: Values) -> tuple[Parameters, Array]:
    """With the log density of the effects."""

    def value_of(site: dict[str, Any]) -> Array:
        value = values[site["name"]]
        return value if "prior" in site["infer"] else biject_to(site["fn"].support)(value)

    with (seen := _LastSeen()):
        parameters = handlers.substitute(joint.sample, substitute_fn=value_of)()
    effects = [site for site in seen.sites.values() if "prior" not in site["infer"]]
    return parameters, sum((site["fn"].log_prob(site["value"]).sum() for site in effects), jnp.zeros(()))
