"""The sizes of outbreaks in classes or clusters, each from one introduction.

The twin gives the chance that the first case infects nobody, and the mean. Beyond the second case, y out of n has a
chance in proportion to [(y + ½)(n − y + ½)]^(concentration − 1) × e^(tilt × y), with the tilt that gives that mean.
Unlike a beta-binomial, this is an exponential family in y, so a wrong shape does not bias the fitted mean. Outbreaks
too small to be recorded are conditioned away.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.likelihoods.stream import Data, Draws, Stream
from calib.models.protocol import Latent, Values
from calib.models.sampling import draw
from calib.study.parameters import Settings, known_parameters
from calib.study.schema import GroupData
from calib.tables.groups import outbreaks_of
from calib.tables.inputs import Dataset

_EDGE = 1e-6
_TILT_SCALE, _TILT_REACH, _HALVINGS = 0.01, 14.0, 24


class OutbreakStream(Stream):
    def __init__(self, dataset: Dataset, group_sizes: np.ndarray) -> None:
        super().__init__(dataset)
        spec, rows = dataset.spec, outbreaks_of(dataset)
        assert isinstance(spec, GroupData)
        known = known_parameters("observation", "outbreaks")
        self._settings = Settings(known, spec.model_dump(include=set(known), exclude_none=True), dataset.where)
        self.labels, self.observed = rows[["group", "size"]], rows["infected"].to_numpy()
        self.sizes, self.least = rows["size"].to_numpy(), spec.least_infected
        self._distinct, self.size_of_row = np.unique(self.sizes, return_inverse=True)
        self._of_twin = np.searchsorted(group_sizes, self._distinct)
        self.filled = {**self._settings.as_written(), "least_infected": self.least}
        self.dims = {"concentration": ("outbreak_series",)}

    def sample(self) -> Values:
        return {"concentration": draw("concentration", self._settings["concentration"])}

    def expect(self, own: Values, latent: Latent) -> Array:
        """[distinct size, number infected − 1]: its chance."""
        assert latent.groups is not None
        hazard, others = (latent.groups[name][self._of_twin] for name in ("hazard", "others"))
        second, trials = jnp.clip(-jnp.expm1(-hazard), _EDGE, 1 - _EDGE), self._distinct - 2
        share = jnp.clip((others / second - 1) / np.maximum(trials, 1), _EDGE, 1 - _EDGE)
        beyond = _with_mean(share * trials, trials, own["concentration"])
        chances = jnp.column_stack([1 - second, second[:, None] * beyond]) + 1e-100
        chances = chances * (np.arange(1, chances.shape[1] + 1) >= self.least)[None]
        return chances / chances.sum(axis=1, keepdims=True)

    def log_likelihood_of(self, data: Data, own: Values, latent: Latent) -> Array:
        return jnp.log(self.expect(own, latent)[self.size_of_row, data - 1])

    def replicate(self, own: Draws, expected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        luck = rng.random((len(expected), len(self.sizes)))
        below = np.moveaxis(np.nan_to_num(expected).cumsum(axis=2), 2, 0)
        return np.minimum(1 + sum(each[:, self.size_of_row] < luck for each in below), self.sizes)


def _with_mean(mean: Array, trials: np.ndarray, concentration: Array) -> Array:
    """[size, y]"""
    count = np.arange(trials.max() + 1)[None]
    possible, left = count <= trials[:, None], np.maximum(trials[:, None] - count, 0)
    shape = jnp.where(possible, (concentration - 1) * np.log((count + 0.5) * (left + 0.5)), -1e30)

    def tilted(shape: Array, tilt: Array) -> tuple[Array, Array]:
        chances = jax.nn.softmax(shape + tilt[:, None] * count, axis=1)
        return chances, (chances * count).sum(axis=1)

    fixed_shape, fixed_mean = jax.lax.stop_gradient((shape, mean))

    def halve(step: Array, middle: Array) -> Array:
        too_low = tilted(fixed_shape, _TILT_SCALE * jnp.sinh(middle))[1] < fixed_mean
        return middle + jnp.where(too_low, 1, -1) * _TILT_REACH / 2.0 ** (step + 1)

    tilt = _TILT_SCALE * jnp.sinh(jax.lax.fori_loop(0, _HALVINGS, halve, jnp.zeros(len(trials))))
    # One step of Newton's method polishes the root, and carries its gradient.
    chances, reached = tilted(shape, tilt)
    variance = jax.lax.stop_gradient((chances * (count - reached[:, None]) ** 2).sum(axis=1))
    return tilted(shape, tilt + (mean - reached) / (variance + 1e-12))[0]
