"""The school's twin. Its rooms are in days.py, and its households in homes.py."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.household_theory.composition import Composition
from calib.household_theory.transmission import Transmission
from calib.models.network.chain import binomial_chances
from calib.models.network.correction import corrected
from calib.models.network.introductions import LAGS, Illness, Response, after
from calib.models.network.runs import Batch
from calib.models.network.school import homes
from calib.models.network.school.days import School, room_hazard
from calib.models.network.school.rules import ADULT, CHILD, family_kinds, layout_of, rules_of, with_equal_rooms
from calib.models.network.setup import Setup
from calib.models.network.twin import Course, NetworkTwin, broadcasting, spread_of
from calib.models.protocol import HISTORY_DAYS, Values

_LARGEST_ROOM = 120
_GROUP_DAYS, _RUN_DAYS = 56, 140
_FIRST_DAYS = np.array([1, 4])
"""Outbreaks that begin on a Tuesday and a Friday average to within 2% of those of all seven days."""


class SchoolTwin(NetworkTwin):
    model = "school"
    has_households = keeps_school_days = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        setup = self._equal = with_equal_rooms(setup)
        self._layout, _ = layout_of(setup), rules_of(setup)
        layout = self._layout
        if layout.children > _LARGEST_ROOM:
            raise setup.refusal("children", f"the twin takes rooms of up to {_LARGEST_ROOM}", "Use the simulator.")
        self._attendees = layout.rooms * np.array([layout.children * layout.cohorts, layout.educators])
        self._families = homes.Families(setup, layout)

    @property
    def shown(self) -> Setup:
        return self._equal

    @property
    def people_in_a_run(self) -> float:
        return float(self._attendees.sum())

    def outcomes(self, at: Setup) -> Values:
        return super().outcomes(self._in_equal_rooms(at))

    def _in_equal_rooms(self, at: Setup) -> Setup:
        return at.changed(**{name: self._equal[name] for name in ("children", "rooms", "allocation")})

    def illness(self, at: Setup) -> Illness:
        people = self._attendees
        symptomatic = people @ jnp.array([at["symptomatic_children"], at["symptomatic_adults"]]) / people.sum()
        return Illness(symptomatic, at["latent_days"] + at["presymptomatic_days"], *homes.generation_time(at))

    @broadcasting
    def response(self, at: Setup) -> Response:
        alone = self._in_equal_rooms(at).changed(community_incidence=0.0)
        first_days = (_FIRST_DAYS + 7 * np.arange(self._layout.cohorts)[:, None]).ravel()
        each = jax.vmap(lambda day: School(alone, self._layout, self._families, day).daily(LAGS))(first_days)
        daily = {name: values.mean(axis=0) for name, values in each.items()}
        raw = _totals(daily)
        totals = corrected(self.model, "outcomes", alone, raw)
        others = daily["attendees_infected"] * jnp.maximum(totals["attendees_infected"] / raw["attendees_infected"], 0)
        latent = jnp.pad((1 - 1 / at["latent_days"] + 1e-12) ** np.arange(LAGS - 1) / at["latent_days"], (1, 0))
        at_school = (raw["infections_room"] + raw["infections_common"] + 1e-9) / (raw["attendees_infected"] - 1 + 1e-9)
        return Response(
            after(others, latent) + 1e-9,
            jnp.ones(()),
            1 - jnp.asarray(at["immune_share"]),
            jnp.minimum(at_school, 1),
            {"R_index": totals["R_index"]},
            homes.brought_home(at, self._families, self._attendees),
        )

    def transmission(self, at: Setup) -> Transmission:
        return homes.transmission(at, self.setup)

    def between_children(self, at: Setup) -> Array:
        return homes.between_children(at, room_hazard(at) * 5 / 7)

    def composition(self) -> Composition:
        kinds, shares = family_kinds(self.setup)
        return {(int(c), int(a)): float(share) for (c, a), share in zip(kinds, shares, strict=True) if share}

    def group(self, size: int) -> dict[str, Any]:
        alone = {"rooms": 1, "cohorts": 1, "community_incidence": 0.0, "sibling_enrolment": 0.0, "days": _GROUP_DAYS}
        paper = {"roster": "none", "class_sizes": "equal", "by_date": "no", "community_series": "constant"}
        educators = min(self._layout.educators, size - 1)
        return {**alone, **paper, "children": size - educators, "educators": educators}

    def raw_spread(self, at: Setup, size: int) -> Values:
        daily = self._daily(at, _GROUP_DAYS)
        return spread_of(self._nobody_in_room(at), daily["attendees_infected"].sum())

    def infected_in_group(self, batch: Batch, size: int) -> np.ndarray:
        return np.minimum(batch.outcomes["attendees_infected"], size)  # substitutes are not of the group

    def course(self, at: Setup, days: int) -> Course:
        incidence, illness = self._daily(at, days)["attendees_infected"] / self._attendees.sum(), self.illness(at)
        return Course(jnp.pad(incidence, (HISTORY_DAYS, 0)), *map(jnp.asarray, illness[:2]))

    def simulated_incidence(self, at: Setup, simulate: Callable[[Setup, int], Batch], days: int, people: int) -> Any:
        in_one = self._attendees.sum()
        curves = simulate(at.changed(days=days), max(round(people / in_one), 1)).curves
        return np.pad(curves["attendee_infections"].mean(axis=0) / in_one, (HISTORY_DAYS, 0))

    def raw_outcomes(self, at: Setup) -> Values:
        totals = _totals(self._daily(at, max(self.setup.count("days"), _RUN_DAYS)))
        return totals | {"attack_rate_eq4": homes.attack_rate_eq4(at)}

    @broadcasting
    def _nobody_in_room(self, at: Setup) -> Array:
        """The index case alone, through its stages. Immunity is drawn once, so it is a mixture over who has none."""
        people, moves = np.array([self._layout.children, self._layout.educators]), homes.progression(at)

        def not_immune(kind: int, index: int) -> Array:
            itself = int(kind == index)
            return jnp.pad(binomial_chances(people[kind] - itself, 1 - at["immune_share"]), (0, itself))

        chances = jnp.stack([jnp.outer(not_immune(CHILD, index), not_immune(ADULT, index)) for index in (CHILD, ADULT)])
        escape = jnp.exp(-room_hazard(at) * (1 + at["alpha_o"]) @ np.indices(people + 1).reshape(2, -1))

        def day(stages: Array, at_school: Array) -> tuple[Array, Array]:
            stages = stages * jnp.where(at_school, escape, 1)[..., None]
            following = stages @ moves
            return following, stages.sum(axis=-1) - following.sum(axis=-1)

        start = chances.reshape(2, -1, 1) * np.eye(homes.STAGES)[homes.PRESYMPTOMATIC]
        left, gone = jax.lax.scan(day, start, jnp.arange(_GROUP_DAYS) % 7 < 5)
        return people / people.sum() @ (gone.sum(axis=(0, 2)) + left.sum(axis=(1, 2)))

    @broadcasting
    def _daily(self, at: Setup, days: int) -> Values:
        return School(at, self._layout, self._families).daily(days)


def _totals(daily: Values) -> Values:
    totals = {name: each.sum() for name, each in daily.items()}
    infections = sum((value for name, value in totals.items() if name.startswith("infections_")), jnp.zeros(()))
    return totals | {"infections": infections, "attendees_infected": 1 + totals["attendees_infected"]}
