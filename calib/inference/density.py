"""The joint model as a function of one unconstrained vector."""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import handlers
from numpyro.distributions import ZeroSumNormal
from numpyro.distributions.transforms import biject_to
from numpyro.infer.util import constrain_fn, potential_energy

from calib.errors import problem
from calib.execution.programs import runnable
from calib.inference.funnels import Walk
from calib.models.protocol import Values
from calib.models.walks import IS_NOISE, IS_SPREAD
from calib.observations.joint import Joint, Parameters
from calib.runtime import TRACING
from calib.study.priors import Prior


class Density:
    """Build and call it in float64. Nothing here runs the model operation by operation, which takes minutes."""

    def __init__(self, joint: Joint, tracking: bool = False) -> None:
        """With `tracking`, a walk's coordinates are its departures from the steps that would follow the counts."""
        self.joint = joint
        self._priors: dict[str, Prior] = {}
        self._walk_sites: dict[str, str] = {}
        self._noise_sites: list[str] = []
        with TRACING:
            sites = jax.eval_shape(lambda: self._unconstrained(handlers.seed(joint.sample, 0)))
        self._shapes = {site: value.shape for site, value in sites.items()}
        self._tracked = [site for site in joint.tracking_sites if tracking and site in sites]
        self.names = [site for site, shape in self._shapes.items() for _ in range(math.prod(shape))]
        """The sample site of each coordinate."""
        self.labels = [
            site + (str(list(place)) if place else "")
            for site, shape in self._shapes.items()
            for place in np.ndindex(shape)
        ]
        """With each one's place in its site, which stays the same as a walk grows."""
        self.walks = [self._walk(spread, steps) for spread, steps in self._walk_sites.items()]
        """Those whose spread is fitted."""
        if not self.names:
            raise problem(joint.inputs.origin, "every parameter is fixed", "Give at least one a prior.")

    def _walk(self, spread: str, steps: str) -> Walk:
        low, high = self._priors[spread].in_scipy().support()
        places = np.flatnonzero(np.array(self.names) == steps)
        noise = np.array([self.names.index(site) for site in self._noise_sites], int)
        is_bounded = np.isfinite([self._priors[site].in_scipy().support()[1] for site in self._noise_sites])
        unsheared = self.untracked if steps in self._tracked else None
        return Walk(self.names.index(spread), places, max(low, 0), high, noise, is_bounded, unsheared)

    def untracked(self, positions: np.ndarray) -> np.ndarray:
        """[..., coordinate], as they would be with no `tracking`. Results store these, which depend on no data."""
        if not self._tracked:
            return positions
        flat = positions.reshape(-1, len(self.names))
        return np.array([self._untracking(position) for position in flat]).reshape(positions.shape)

    def tracked(self, positions: np.ndarray) -> np.ndarray:
        """The inverse."""
        return 2 * positions - self.untracked(positions) if self._tracked else positions

    def __getstate__(self) -> dict[str, Any]:
        """A worker that traces the model for itself is sent this, and compiled code cannot go with it."""
        return {name: value for name, value in vars(self).items() if name != "_untracking"}

    @cached_property
    def _untracking(self) -> Callable[[np.ndarray], Array]:
        def untracked(position: Array) -> Array:
            sites = self._sites(position)
            return self._joined(self._split(position) | {site: sites[site] for site in self._tracked})

        return runnable(untracked, np.zeros(len(self.names)))

    @property
    def priors(self) -> dict[str, str]:
        """As a study writes them, by sample site."""
        return {site: str(prior) for site, prior in self._priors.items()}

    def potential(self, position: Array, data: Values | None = None) -> Array:
        """Minus the log posterior, given the study's own data or these."""
        return potential_energy(self.joint.model, (data,), {}, self._sites(position))

    def parameters(self, position: Array) -> Parameters:
        return self._constrained(self._sites(position))

    def _constrained(self, sites: dict[str, Array]) -> Parameters:
        return handlers.substitute(self.joint.sample, constrain_fn(self.joint.sample, (), {}, sites))()

    def draw_prior(self, seed: np.random.SeedSequence, count: int) -> np.ndarray:
        """[draw, coordinate]. The randomness comes from NumPy, since JAX's samplers take seconds to compile."""
        rng = np.random.default_rng(seed)
        noise = {
            site: self._priors[site].in_scipy().rvs((count, *shape), rng)
            if site in self._priors
            else rng.standard_normal((count, *shape))
            for site, shape in self._shapes.items()
        }

        def position(noise: dict[str, Array]) -> Array:
            def value(site: dict[str, Any]) -> Array:
                if site["name"] in self._priors:
                    return noise[site["name"]]
                normal = site["fn"]
                if isinstance(normal, ZeroSumNormal):
                    return biject_to(normal.support)(normal.scale * noise[site["name"]])
                return normal.mean + jnp.sqrt(normal.variance) * noise[site["name"]]

            sites = self._sheared(self._unconstrained(handlers.substitute(self.joint.sample, substitute_fn=value)), 1)
            return self._joined(sites)

        # A draw can land on the very edge of its support, which is infinitely far once unconstrained.
        return np.nan_to_num(np.asarray(runnable(jax.vmap(position), noise)(noise)), posinf=30, neginf=-30)

    def _unconstrained(self, sample: Callable[[], Parameters]) -> dict[str, Array]:
        trace = handlers.trace(sample).get_trace()
        self._priors = {name: site["infer"]["prior"] for name, site in trace.items() if "prior" in site["infer"]}
        self._noise_sites = [name for name, site in trace.items() if site["infer"].get(IS_NOISE)]
        # A walk's steps are drawn straight after its spread.
        self._walk_sites = {name: after for name, after in pairwise(trace) if IS_SPREAD in trace[name]["infer"]}
        return {name: biject_to(site["fn"].support).inv(site["value"]) for name, site in trace.items()}

    def _sites(self, position: Array) -> dict[str, Array]:
        return self._sheared(self._split(position), -1)

    def _split(self, position: Array) -> dict[str, Array]:
        ends = np.cumsum([math.prod(shape) for shape in self._shapes.values()])
        parts = jnp.split(position, ends[:-1])
        return {site: part.reshape(shape) for (site, shape), part in zip(self._shapes.items(), parts, strict=True)}

    def _joined(self, sites: dict[str, Array]) -> Array:
        return jnp.concatenate([sites[site].ravel() for site in self._shapes])

    def _sheared(self, sites: dict[str, Array], direction: int) -> dict[str, Array]:
        """To the coordinates of NUTS, or with -1 back."""

        def onto_ridges(sites: dict[str, Array]) -> dict[str, Array]:
            return self.joint.reparameterised(sites, direction, self._priors, self._constrained)

        def onto_tracks(sites: dict[str, Array]) -> dict[str, Array]:
            steps = self.joint.tracking_steps(self._constrained(sites)) if self._tracked else {}
            return sites | {site: sites[site] - direction * steps[site] for site in self._tracked}

        return onto_ridges(onto_tracks(sites)) if direction > 0 else onto_tracks(onto_ridges(sites))
