"""The ODE's sample statements.

They are in terms of what the data pin down (growth rates, and the level of infection when behaviour changed)
and not raw transmission rates and a seed, which NUTS finds far harder.
"""

import math

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.scipy.special import expit, logit
from numpyro import distributions

from calib.ages import OLDEST
from calib.models.household_ode import distancing
from calib.models.household_ode.initial_state import InitialParameters
from calib.models.households.parameters import settle_community_risk
from calib.models.protocol import Values
from calib.models.sampling import draw, draw_pooled
from calib.study.parameters import Settings, known_parameters
from calib.study.priors import Setting, quantile
from calib.tables.inputs import Inputs

_SHARED = ("latent_days", "asymptomatic_infectivity", "susceptibility_exponent", *distancing.PARAMETERS)
_KNOTS = np.arange(0, 100, 15)
_KNOT_WIDTH_YEARS = 12


def read_settings(inputs: Inputs) -> Settings:
    where = f"{inputs.origin}, [parameters]"
    settings = Settings(known_parameters("household_ode"), inputs.study.parameters, where)
    return settle_community_risk(settings, inputs).settle_auto(
        growth_spread=0.0 if inputs.study.initial else "LogNormal(-2.3, 0.5)",
        timing_offset_days=0.0 if inputs.study.initial else "Normal(0, 2)",
        steps_per_day=_steps_per_day(settings),
        home_matrix="housemates" if settings.word("household_scale") else "raw",
        age_profile_spread=0.7 if any(each.compares_ages for each in inputs.datasets) else 0.0,
    )


def _steps_per_day(settings: Settings) -> int:
    """Enough for the fastest process that the priors make plausible."""
    fastest = max(
        3 / quantile(settings["latent_days"], 0.01),
        1.5 / quantile(settings["infectious_days"], 0.01),
        2 * quantile(settings["early_growth_rate"], 0.99),
    )
    # More than in proportion, since a faster disease also has more generations for error to build up over.
    return min(math.ceil(fastest**1.25), 24)


class OdeParameters:
    def __init__(self, inputs: Inputs, settings: Settings, years_in_band: np.ndarray) -> None:
        """`years_in_band[band, year of age]` is how each band's people are spread."""
        self._settings = settings
        self._regions = len(inputs.study.regions or ())
        self.initial = InitialParameters(inputs, inputs.study.initial) if inputs.study.initial else None
        self._periods: list[tuple[str, Setting | str | None]] = []
        for period in inputs.study.compliance:
            where = f"{inputs.origin}, [[compliance]] '{period.name}'"
            own = None if period.compliance is None else settings.known["compliance"].read(period.compliance, where)
            self._periods.append((period.name, own))
        bumps = np.exp(-0.5 * ((np.arange(OLDEST)[:, None] - _KNOTS) / _KNOT_WIDTH_YEARS) ** 2)
        self._smooth_basis = years_in_band @ (bumps / np.linalg.norm(bumps, axis=1, keepdims=True))

    def sample(self) -> Values:
        settings, regions = self._settings, self._regions
        parameters = {name: draw(name, settings[name]) for name in _SHARED}
        if settings.word("household_scale") is None:
            parameters["household_scale"] = draw("household_scale", settings["household_scale"])
        if spread := settings.number("age_profile_spread"):
            weights = numpyro.sample("age profile", distributions.Normal(0, spread).expand(_KNOTS.shape).to_event(1))
            parameters["age_profile_departure"] = self._smooth_basis @ weights
        parameters["early_growth_rate"], parameters["growth_spread"] = draw_pooled(
            "early_growth_rate", settings["early_growth_rate"], "growth_spread", settings["growth_spread"], regions
        )
        if self.initial:
            parameters |= self.initial.sample()
        else:
            parameters["anchor_infected"] = draw("anchor_infected", settings["anchor_infected"], regions)
        if self._periods:
            parameters["timing_offset_days"] = draw("timing_offset_days", settings["timing_offset_days"], regions)
            parameters["compliance"] = self._compliance()
        return parameters

    def _compliance(self) -> Array:
        """[region, period]. A period with no prior of its own is tied to the one before."""
        levels: list[Array] = []
        for name, own in self._periods:
            assert not isinstance(own, str)
            if own is not None or not levels:
                setting = self._settings["compliance"] if own is None else own
                levels.append(draw(f"compliance in {name}", setting, self._regions))
            else:
                change = draw(f"compliance_change to {name}", self._settings["compliance_change"], self._regions)
                # A period fixed at 0 or 1 has no log odds to move from.
                levels.append(expit(logit(jnp.clip(levels[-1], 1e-2, 1 - 1e-2)) + change))
        return jnp.stack(levels, axis=1)
