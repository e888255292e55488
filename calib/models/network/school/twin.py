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
from calib.models.network.runs import Batch
from calib.models.network.school import homes
from calib.models.network.school.days import School, room_hazard
from calib.models.network.school.rules import ADULT, CHILD, family_kinds, layout_of, rules_of
from calib.models.network.setup import Setup
from calib.models.network.twin import Course, NetworkTwin, broadcasting, spread_of
from calib.models.protocol import HISTORY_DAYS, Values

_LARGEST_ROOM = 120
_GROUP_DAYS, _RUN_DAYS = 56, 140


class SchoolTwin(NetworkTwin):
    model = "school"
    has_households = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._layout, _ = layout_of(setup), rules_of(setup)
        layout = self._layout
        if layout.children > _LARGEST_ROOM:
            raise setup.refusal("children", f"the twin takes rooms of up to {_LARGEST_ROOM}", "Use the simulator.")
        self._attendees = layout.rooms * np.array([layout.children * layout.cohorts, layout.educators])
        self._families = homes.Families(setup, layout)

    def transmission(self, at: Setup) -> Transmission:
        return homes.transmission(at, self.setup)

    def composition(self) -> Composition:
        kinds, shares = family_kinds(self.setup)
        return {(int(c), int(a)): float(share) for (c, a), share in zip(kinds, shares, strict=True) if share}

    def group(self, size: int) -> dict[str, Any]:
        alone = {"rooms": 1, "cohorts": 1, "community_incidence": 0.0, "sibling_enrolment": 0.0, "days": _GROUP_DAYS}
        educators = min(self._layout.educators, size - 1)
        return alone | {"children": size - educators, "educators": educators}

    def raw_spread(self, at: Setup, size: int) -> Values:
        daily = self._daily(at, _GROUP_DAYS)
        return spread_of(self._nobody_in_room(at), daily["attendees_infected"].sum())

    def infected_in_group(self, batch: Batch, size: int) -> np.ndarray:
        return np.minimum(batch.outcomes["attendees_infected"], size)  # substitutes are not of the group

    def course(self, at: Setup, days: int) -> Course:
        people = self._attendees
        symptomatic = people @ jnp.array([at["symptomatic_children"], at["symptomatic_adults"]]) / people.sum()
        incubation = at["latent_days"] + at["presymptomatic_days"]
        incidence = self._daily(at, days)["attendees_infected"] / people.sum()
        return Course(jnp.pad(incidence, (HISTORY_DAYS, 0)), symptomatic, incubation)

    def simulated_incidence(self, at: Setup, simulate: Callable[[Setup, int], Batch], days: int, people: int) -> Any:
        in_one = self._attendees.sum()
        curves = simulate(at.changed(days=days), max(round(people / in_one), 1)).curves
        return np.pad(curves["attendee_infections"].mean(axis=0) / in_one, (HISTORY_DAYS, 0))

    def raw_outcomes(self, at: Setup) -> Values:
        totals = {name: each.sum() for name, each in self._daily(at, max(self.setup.count("days"), _RUN_DAYS)).items()}
        return totals | {
            "infections": sum(value for name, value in totals.items() if name.startswith("infections_")),
            "attendees_infected": 1 + totals["attendees_infected"],
            "attack_rate_eq4": homes.attack_rate_eq4(at),
        }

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
