"""What the twin of a network model gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.ages import CLASSES, AgeBand
from calib.household_theory.composition import Composition
from calib.household_theory.transmission import Transmission
from calib.models.network.correction import corrected
from calib.models.network.introductions import Illness, Response
from calib.models.network.runs import Batch
from calib.models.network.setup import Setup
from calib.models.protocol import Values


class Luck(NamedTuple):
    score: Array
    """In standard deviations."""
    people: float
    """Those among whom it falls."""


class Course(NamedTuple):
    """For a case series, where `by_date` is no."""

    incidence: Array
    """[HISTORY_DAYS + day]: infections for each person."""
    symptomatic: Array
    incubation_days: Array


class NetworkTwin(ABC):
    """Its shape comes from a `Setup` of plain values. Methods take `at`, the same with some numbers traced.

    The model's toml says which kinds of data it can be fitted to, and so which of these methods it needs.
    """

    model: ClassVar[str]
    bands: ClassVar[tuple[AgeBand, ...]] = CLASSES
    """Those of `transmission`."""
    exact_at_every_size: ClassVar[bool] = False
    """Whether `spread` is cheap enough for each size of group. Otherwise it is interpolated between a few."""
    grows_with_r: ClassVar[bool] = False
    """Whether its course follows from R alone, so that it has `growth` in place of `course`."""
    keeps_school_days: ClassVar[bool] = False
    has_outside: ClassVar[bool] = True
    """False if its community is part of it, so that no infection is imported."""
    level: ClassVar[str] = "community_incidence"
    """The parameter that scales infection from the community."""
    has_households = False
    """Whether it has household outbreaks with a final size, and so a `transmission`."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    def outcomes(self, at: Setup) -> Values:
        """The expected values of some of the simulator's outcomes."""
        return corrected(self.model, "outcomes", at, self.raw_outcomes(at))

    def spread(self, at: Setup, size: int) -> Values:
        """From one case in a closed group, on a twin that was built with the settings of `group`.

        `others` is the mean number infected besides, and `hazard` is minus the log of the chance that there are none.
        """
        return corrected(self.model, "spread", at, self.raw_spread(at, size))

    @abstractmethod
    def raw_outcomes(self, at: Setup) -> Values: ...

    def raw_spread(self, at: Setup, size: int) -> Values:
        raise NotImplementedError

    def group(self, size: int) -> dict[str, Any]:
        """The settings under which a run is one case in a closed group of this many people."""
        raise NotImplementedError

    def infected_in_group(self, batch: Batch, size: int) -> np.ndarray:
        """[run], with the first case, from the simulator under those settings. 0 marks a run of another size."""
        raise NotImplementedError

    def transmission(self, at: Setup) -> Transmission:
        raise NotImplementedError

    def composition(self) -> Composition | None:
        """Its own households, if they are not the general population's."""
        return None

    def between_children(self, at: Setup) -> Array | None:
        """As in `Latent`."""
        return None

    def household_results(self, at: Setup) -> Values:
        return {}

    @abstractmethod
    def response(self, at: Setup) -> Response: ...

    @abstractmethod
    def illness(self, at: Setup) -> Illness: ...

    @property
    @abstractmethod
    def people_in_a_run(self) -> float:
        """Of those whom a series covers."""

    def trend(self, at: Setup, response: Response, days: np.ndarray, error: Array, luck: Luck | None) -> Array | float:
        """A factor on infection from the community, on these days from the start. `error` is the twin's in R."""
        return 1.0

    def over_a_term(self, at: Setup, response: Response) -> Values:
        """The expected values of any outcomes that `trend` rests on, since a run over a `Term` is given the trend."""
        return {}

    @property
    def shown(self) -> Setup:
        """The settings that say whether it is within the range where it was verified."""
        return self.setup

    def course(self, at: Setup, days: int) -> Course:
        raise NotImplementedError

    def growth(self, at: Setup, reproduction: Array, days: int) -> Course:
        raise NotImplementedError

    def simulated_incidence(self, at: Setup, simulate: Callable[[Setup, int], Batch], days: int, people: int) -> Any:
        """Like `course`'s incidence, from as many runs as hold this many people."""
        raise NotImplementedError


def broadcasting(method: Callable[..., Any]) -> Callable[..., Any]:
    """The twins rely on NumPy's broadcasting, whatever the user has told JAX."""

    def call(*arguments: Any) -> Any:
        with jax.numpy_rank_promotion("allow"):
            return method(*arguments)

    return call


def spread_of(none: Array, others: Array) -> Values:
    return {"hazard": -jnp.log(jnp.clip(none, 1e-100, 1)), "others": others}


def hazard_of(chance: Array | float) -> Array:
    """A prior may stray past a chance of 1, where the simulator would refuse."""
    return -jnp.log1p(-jnp.minimum(chance, 1 - 1e-9))


def is_fixed_at(value: Any, number: float) -> bool:
    return not isinstance(value, Array) and value == number
