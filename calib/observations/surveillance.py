"""What counts and serology share: they see infections after a gamma delay from the onset of symptoms."""

import jax.numpy as jnp
from jax import Array

from calib.errors import problem
from calib.models.protocol import Latent, Twin, Values
from calib.models.sampling import draw, plain_if_fixed
from calib.observations.dated import DatedStream
from calib.observations.delays import delay_probabilities
from calib.study.parameters import Parameter, Settings, known_parameters
from calib.study.priors import Prior

_DELAY = ("delay_mean_days", "delay_sd_days")


class SurveillanceStream(DatedStream):
    @property
    def parameters(self) -> dict[str, Parameter]:
        known = known_parameters("observation", self.spec.kind)
        return {name: each for name, each in known.items() if name != "tests_exponent" or "tests" in self.rows}

    def link(self, twin: Twin) -> None:
        super().link(twin)
        self.settings = Settings(self.parameters, self.stated, self.where)
        if "tests" in self.rows:
            self.settings = self.settings.settle_auto(tests_exponent="Beta(2, 2)")
        self.filled |= self.settings.as_written()
        self.dims = dict.fromkeys(_DELAY, ("delayed_series",))
        mean, sd = (self.settings[name] for name in _DELAY)
        if isinstance(mean, Prior) != isinstance(sd, Prior) and 0 in (mean, sd):
            raise problem(self.where, "a fitted delay needs a mean and a spread above 0", "Correct the other one.")

    def sample(self) -> Values:
        return {name: draw(name, self.settings[name]) for name in _DELAY}

    def delay_after(self, own: Values, latent_days: Array) -> Array:
        mean, sd = (plain_if_fixed(own, name, self.settings) for name in _DELAY)
        return delay_probabilities(latent_days, mean, sd, self.timeline)

    def share_due(self, own: Values, latent: Latent) -> Array:
        assert latent.epidemic is not None
        return jnp.cumsum(self.delay_after(own, latent.epidemic.latent_days))
