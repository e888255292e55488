"""The households of the school's twin, and the course of one infection."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import stats

from calib.household_theory.transmission import Transmission, spells_of
from calib.models.network.introductions import LAGS
from calib.models.network.school.rules import CHILD, Layout, contacts, educator_kinds, family_kinds
from calib.models.network.setup import Setup
from calib.models.network.twin import broadcasting, hazard_of

EXPOSED, PRESYMPTOMATIC, SYMPTOMATIC, ASYMPTOMATIC, BACK, STAGES = range(6)
"""SYMPTOMATIC is the one day before isolation. BACK is any illness that outlasts it, taken to follow at once."""


def _reporting(at: Setup) -> Array:
    return jnp.array([at["symptomatic_children"], at["symptomatic_adults"]]) * at["isolation_adherence"]


def _outlasts_isolation(at: Setup) -> Array:
    return (1 - 1 / at["symptomatic_days"]) ** (at.count("isolation_days") + 1)


def progression(at: Setup) -> Array:
    """[class, stage today, stage tomorrow]."""
    exposed, early, late = (1 / at[f"{stage}_days"] for stage in ("latent", "presymptomatic", "asymptomatic"))
    return jnp.array(
        [
            [
                [1 - exposed, exposed, 0, 0, 0],
                [0, 1 - early, early * shown, early * (1 - shown), 0],
                [0, 0, 0, 0, _outlasts_isolation(at)],
                [0, 0, 0, 1 - late, 0],
                [0, 0, 0, 0, 1 - 1 / at["symptomatic_days"]],
            ]
            for shown in _reporting(at)
        ]
    )


def _daily_chances(at: Setup) -> Array:
    """[weekday or weekend, infector, recipient]"""
    home = at["beta_h"] * contacts(at, "home_contacts")
    return jnp.stack([home, home * at["weekend_home_factor"]])


def _mean_hazard(at: Setup) -> Array:
    return jnp.tensordot(np.array([5, 2]) / 7, hazard_of(_daily_chances(at)), 1)


@broadcasting
def _pair_risk(at: Setup, hazard: Array) -> Array:
    """[infector, recipient], over a whole infection with no closure."""
    miss = jnp.exp(-hazard)
    early, late = (miss / (at[name] - (at[name] - 1) * miss) for name in ("presymptomatic_days", "asymptomatic_days"))
    shown = _reporting(at)[:, None]
    return 1 - early * (shown * (miss if at.on("symptomatic_at_home") else 1) + (1 - shown) * late)


def between_children(at: Setup, room_hazard: Array) -> Array:
    """[at home, in a room]"""
    return hazard_of(jnp.stack([_pair_risk(at, each)[CHILD, CHILD] for each in (_mean_hazard(at), room_hazard)]))


def attack_rate_eq4(at: Setup) -> Array:
    members, shares = family_kinds(at)
    size = members.sum(axis=1)
    pairs = np.einsum("k,kj,kji->ji", shares / (size * (size - 1)), members, members[:, None] - np.eye(2))
    return (pairs * _pair_risk(at, hazard_of(_daily_chances(at)[0]))).sum()


def transmission(at: Setup, usual: Setup) -> Transmission:
    """A household that no closure disturbs, as in the paper's Eq. 4. `usual` sets how many days are allowed for."""
    stages = ("presymptomatic_days", "symptomatic_days", "asymptomatic_days")
    more = np.arange(int(20 * max(usual[name] for name in stages)))
    early, back, late = (jnp.pad((1 - 1 / at[name] + 1e-12) ** more / at[name], (1, 0)) for name in stages)
    back = _outlasts_isolation(at) * back + (1 - _outlasts_isolation(at)) * np.eye(len(back))[0]
    ill = jnp.pad(back, (1, 0))[:-1] if at.on("symptomatic_at_home") else np.eye(len(back))[0]
    days = np.arange(len(early))
    then = jnp.pad(early, (len(early), 0))[len(early) + days[:, None] - days[None]]
    spells = spells_of(then @ ill, then @ late, coarse=at.on("by_date"))
    return Transmission.by_pair(_mean_hazard(at), _reporting(at), spells)


@broadcasting
def brought_home(at: Setup, families: "Families", attendees: np.ndarray) -> Array:
    """An attendee's hazard through housemates whom the community infects, relative to its own from the community."""
    risk, not_immune = _pair_risk(at, _mean_hazard(at)), 1 - at["immune_share"]
    housemates = families.housemates_of()[0][:2, 1:]
    direct = (housemates * risk.T).sum(axis=1)
    by_another = jnp.maximum(housemates.sum(axis=1) - 1, 0) * not_immune * risk.mean() * (1 - risk.mean())
    return at["community_outside_factor"] * not_immune * attendees @ (direct * (1 + by_another)) / attendees.sum()


def generation_time(at: Setup) -> tuple[Array, Array]:
    """Its mean and standard deviation, for a child whose contacts stay as they are until it isolates."""
    moves, infectious = progression(at)[CHILD], np.arange(STAGES) != EXPOSED
    by_lag = jax.lax.scan(
        lambda stages, _: (stages @ moves, stages @ (infectious * (np.arange(STAGES) != BACK))),
        jnp.eye(STAGES)[EXPOSED],
        length=LAGS,
    )[1]
    mean, square = np.arange(LAGS) ** np.array([[1], [2]]) @ by_lag / by_lag.sum()
    return mean, jnp.sqrt(square - mean**2 + 1e-9)


class Families:
    """Mean numbers of housemates."""

    def __init__(self, setup: Setup, layout: Layout) -> None:
        kinds, shares = family_kinds(setup)
        rows = [
            (
                share * stats.binom.pmf(more, children - 1, layout.sibling_enrolment),
                1 + more,
                children - 1 - more,
                adults,
            )
            for (children, adults), share in zip(kinds, shares, strict=True)
            for more in range(children)
        ]
        weight, members = np.array(rows)[:, 0], np.array(rows)[:, 1:]
        staff_kinds, staff_shares = educator_kinds(setup)
        self.kinds = np.vstack([members, np.column_stack([0 * staff_shares, staff_kinds])])
        """[kind, (pupils, other children, adults)]"""
        pupils, posts = layout.rooms * layout.children * layout.cohorts, layout.rooms * layout.educators
        families = pupils * weight / (weight @ members[:, 0])
        self.numbers = np.concatenate([families, posts * layout.households_per_post * staff_shares])
        self.without_room = self.numbers @ self.kinds[:, 1:] - [0, posts]
        self.housemates = families @ members[:, 1:].sum(axis=1) + posts * (staff_shares @ staff_kinds.sum(axis=1) - 1)
        self.of_educators = np.concatenate([0 * families, staff_shares])

    def around(self, weights: np.ndarray, member: int) -> np.ndarray:
        return weights @ (self.kinds - np.eye(3)[member]).clip(0) / max(weights.sum(), 1e-300)

    def housemates_of(self) -> tuple[np.ndarray, np.ndarray]:
        """[pupil, educator, other child, other adult; housemate]: of a household's first case, and of a later one."""
        people = [
            self.numbers * self.kinds[:, 0],
            self.of_educators,
            *(self.numbers * self.kinds[:, at] for at in (1, 2)),
        ]
        size = self.kinds.sum(axis=1)
        first = [self.around(weights, member) for weights, member in zip(people, (0, 2, 1, 2), strict=True)]
        later = []
        for weights, member in zip(people, (0, 2, 1, 2), strict=True):
            # It was infected by a housemate, most often a pupil, who cannot be infected again.
            others = (self.kinds - np.eye(3)[member]).clip(0)
            infectors = np.where(others[:, :1] > 0, np.eye(3)[0], others / np.maximum(size - 1, 1)[:, None])
            exposed = weights * np.where(self.kinds[:, 0] > 0, others[:, 0], 0.1 * (size > 1))
            later.append(exposed @ (others - infectors) / max(exposed.sum(), 1e-300))
        return np.array(first), np.array(later)


class Caught(NamedTuple):
    siblings: Array
    """Exposures of pupils to pupils, which count if they are still susceptible."""
    pupils: Array
    """The same, from those with no room."""
    others: Array
    """[class]: infections of those with no room."""
    by_index: Array


class Exposure:
    """Infections at home, from the mean numbers who are infectious there."""

    def __init__(self, at: Setup, families: Families) -> None:
        self._not_immune = 1 - at["immune_share"]
        self._first, self._later = families.housemates_of()
        recipient = np.array([CHILD, CHILD, 1])
        self._chances = _daily_chances(at)[..., recipient]
        hazard = _mean_hazard(at)
        # A housemate is infected once at most, so a day of exposure is worth less than its chance.
        risk = _pair_risk(at, hazard)
        self._worth = (risk / (hazard + 1e-12) / (_pair_risk(at, 1e-6) / 1e-6))[:, recipient]
        # Later cases find fewer and fewer housemates. This makes their endless chain as large as the real, short one.
        usual, left = risk[CHILD].mean() * self._not_immune, self._later[0].sum()
        second, third = left * usual * (1 - usual), max(left - 1, 0) * usual * (1 - usual) ** 2
        self._later = self._later * (1 - usual) * (1 + third) / (1 + second * (1 + third))

    def infections(self, day: Array, attendees: Array, others: Array, depleted: Array) -> Caught:
        """`attendees[origin, block]` and `others[origin, class]` are infectious. Origin 1 is infection at home."""
        chance = jnp.where(day % 7 < 5, self._chances[0], self._chances[1])
        weekend_days = day // 7 * 2 + jnp.maximum(day % 7 - 5, 0)
        weekday_hazard, weekend_hazard = hazard_of(self._chances)
        so_far = weekday_hazard * (day - weekend_days) + weekend_hazard * weekend_days
        by_index = attendees[0, 2:] @ (self._first[:2] * chance * jnp.exp(-so_far))
        infectors = jnp.concatenate([attendees[:, :2], others], axis=1)
        rates = jnp.stack([self._first, self._later]) * jnp.tile(hazard_of(chance) * self._worth, (2, 1))
        exposures = (infectors[..., None] * rates).sum(axis=0)
        return Caught(
            exposures[0, 0] + by_index[0],
            exposures[1:, 0].sum(),
            (exposures[:, 1:].sum(axis=0) * jnp.exp(-depleted) + by_index[1:]) * self._not_immune,
            by_index.sum() * self._not_immune,
        )
