"""The state on the first day: after free growth, or in the middle of an epidemic."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.compartments.equations import Behaviour, Biology, Contacts, Dynamics, State
from calib.compartments.next_generation import growing_state, present_growth, settled_growth, steady_state
from calib.errors import problem, suggestion
from calib.models.protocol import HISTORY_DAYS, Values
from calib.models.sampling import draw
from calib.study.parameters import known_parameters
from calib.study.priors import Setting
from calib.study.schema import Initial
from calib.tables.inputs import Inputs
from calib.text import fold

TREND_DAYS = 28
"""In mid-epidemic, incidence follows its initial growth rate back for this long, and is level before."""


class Beginning(NamedTuple):
    state: State
    size: Array
    """[class, age]"""
    by_day: Array
    """[HISTORY_DAYS]: infections before the start are this times `size`."""

    def history(self) -> Array:
        """[day, class, age]"""
        return jnp.tensordot(self.by_day, self.size, 0)


def after_free_growth(unchecked: Array, growth_rate: Array, biology: Biology, population: Array) -> Beginning:
    """The first day of its history holds all earlier infections."""
    # No seed, however large, can infect more people than there are.
    ever_infected = unchecked / (1 + unchecked.sum(axis=0) / population)[None]
    by_day = jnp.diff(jnp.exp(growth_rate * np.arange(1 - HISTORY_DAYS, 1.0)), prepend=0.0)
    return Beginning(growing_state(ever_infected, growth_rate, biology, population), ever_infected, by_day)


def in_mid_epidemic(
    own: Values, free_mode: Array, biology: Biology, contacts: Contacts, today: Behaviour, population: Array
) -> Beginning:
    """Past infections have the ages of free growth, and present ones the ages and classes of today's behaviour."""
    immune = attacked(own["initial_immune"], free_mode.sum(axis=0), population)
    left = population - immune
    if (growth_rate := own.get("initial_growth_rate")) is None:
        growth_rate, mode = present_growth(biology, contacts, today, left)
    else:
        _, mode = settled_growth(growth_rate, biology, contacts, today, left)
    flow = own["initial_incidence"] * mode
    days_infected = 3 / biology.stage_rate + 1 / biology.recovery_rate
    flow = flow / (1 + (2 * days_infected * flow.sum(axis=0) / left) ** 2)[None]  # never more than there are people
    state = steady_state(flow, growth_rate, biology, today.quarantine, immune, population)
    return Beginning(state, flow, jnp.exp(growth_rate * np.maximum(np.arange(-HISTORY_DAYS, 0) + 0.5, -TREND_DAYS)))


def attacked(share: Array, infections: Array, population: Array) -> Array:
    """[age]: who has been infected once `share` have, if hazards are in the ratios of `infections`."""
    relative = infections / population
    hazard = -jnp.log1p(-share)
    for _ in range(5):  # Newton's method, on a concave function and from below
        escaping = population * jnp.exp(-hazard * relative)
        hazard += (share - 1 + escaping.sum()) / (escaping @ relative)
    return -population * jnp.expm1(-hazard * relative)


class Region(NamedTuple):
    """All that is needed to solve one region."""

    dynamics: Dynamics
    beginning: Beginning
    growth_rate: Array
    """Before any distancing."""
    compliance: Array
    """[day]"""
    community_rate: Array
    behaviour_of: Callable[[Array], Behaviour]
    """From compliance by day, with the transmission rates and school holidays in it."""

    @property
    def initial(self) -> State:
        return self.beginning.state


class InitialParameters:
    """Those of [initial]. Each is one setting for all regions, or a table with one for each."""

    def __init__(self, inputs: Inputs, section: Initial) -> None:
        self._regions = regions = inputs.study.regions or []
        self._settings: dict[str, Setting | list[Setting]] = {}
        known = known_parameters("household_ode", "initial")
        defaults = {name: each.default for name, each in known.items() if getattr(section, name) is None}
        self.filled = section.model_copy(update=defaults)
        for name, parameter in known.items():
            given, where = getattr(self.filled, name), f"{inputs.origin}, [initial] {name}"
            by_region = {fold(region): value for region, value in given.items()} if isinstance(given, dict) else None
            for region in regions:
                if by_region is not None and fold(region) not in by_region:
                    raise problem(where, f"it has no value for '{region}'", suggestion(region, given))
            values = [given] if by_region is None else [by_region[fold(region)] for region in regions]
            settings = [each for value in values if not isinstance(each := parameter.read(value, where), str)]
            if not settings:  # it follows from the first day's behaviour
                continue
            if len(settings) < len(values):
                raise problem(where, '"auto" is given for only some regions', "Give it for all, or for none.")
            if name == "immune" and 1 in settings:
                raise problem(where, "if all are immune there is no epidemic", "Give a share under 1.")
            self._settings[f"initial_{name}"] = settings[0] if by_region is None else settings

    def sample(self) -> Values:
        return {
            name: jnp.stack(
                [draw(f"{name} in {region}", each) for region, each in zip(self._regions, own, strict=True)]
            )
            if isinstance(own, list)
            else draw(name, own, len(self._regions))
            for name, own in self._settings.items()
        }
