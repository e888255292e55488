"""The school's twin, day by day: a chain for each kind of room, coupled through siblings, the common area and the town.

Arrays are by [kind of room] and [stage], where stages come in four blocks: children, educators, and the index case as
either. Everything is weighted by the chance that the run is still going.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.models.network.chain import TINY, Chain, Closing, Day, Rooms, binomial_chances
from calib.models.network.school import homes
from calib.models.network.school.homes import EXPOSED, PRESYMPTOMATIC, STAGES, SYMPTOMATIC
from calib.models.network.school.rules import ADULT, CHILD, Layout, contacts
from calib.models.network.setup import Setup
from calib.models.network.twin import hazard_of
from calib.models.protocol import Values

_BLOCKS = np.array([CHILD, ADULT, CHILD, ADULT])
_STAGE, _CLASS = np.tile(np.arange(STAGES), len(_BLOCKS)), np.repeat(_BLOCKS, STAGES)
_IS_INDEX = np.repeat([0.0, 0.0, 1.0, 1.0], STAGES)
_FIRST = np.eye(len(_STAGE))[::STAGES]
"""[block, stage]: where an infection begins."""
_ALARM = 1.0 * (_STAGE == SYMPTOMATIC)


class _State(NamedTuple):
    rooms: Rooms
    queue: Rooms
    running: Array
    attendees: Array
    """[origin, stage]: the mean numbers infected at school or in the town, and at home, in open rooms or not."""
    others: Array
    """[origin, class, stage]: the same for those with no room."""
    educators_infected: Array
    """[kind]"""
    housemates_infected: Array
    """As a share."""


def room_hazard(at: Setup) -> Array:
    return hazard_of(at["beta_h"] * at["alpha_c"] * contacts(at, "room_contacts"))


class School:
    def __init__(self, at: Setup, layout: Layout, families: homes.Families, first_day: Array | int = 0) -> None:
        """The index case is first infectious on `first_day`, counted from the Monday of a week in which it attends."""
        self._at, self._layout, self._families, self._first_day = at, layout, families, first_day
        # The index case's room, the other rooms of its cohort, and those of each later cohort.
        kinds = [(1, 0), (layout.rooms - 1, 0), *((layout.rooms, cohort) for cohort in range(1, layout.cohorts))]
        self._count, self._cohort = np.array([kind for kind in kinds if kind[0]]).T
        self._by_class = homes.progression(at)
        self._moves = moves = jax.scipy.linalg.block_diag(*self._by_class[_BLOCKS])
        closing = None
        if days := at.count("closure_days"):
            over_closure = jnp.linalg.matrix_power(moves, days)
            closing = Closing(days, lambda active: active @ over_closure, 1 - over_closure.sum(axis=1))
        self._chain = Chain(layout.children, closing, layout.educators)
        self._room = room_hazard(at)[_CLASS] * (_STAGE != EXPOSED)[:, None]
        self._common = hazard_of(-jnp.expm1(-self._room) * at["alpha_o"])
        self._home, self._not_immune = homes.Exposure(at, families), 1 - at["immune_share"]

    def daily(self, days: int) -> Values:
        at = self._at
        daily = jax.lax.scan(self._step, self._start(), jnp.arange(days))[1]
        # A child in its own isolation loses no day to the closure. Later cases begin theirs an incubation late.
        isolating, closure_days = daily.pop("isolating"), at.count("closure_days")
        later = jnp.maximum(1 - daily["closures"].sum() / (isolating.sum() + TINY), 0)
        late = jnp.minimum(later * (at["latent_days"] + at["presymptomatic_days"]), closure_days)
        overlap = jnp.minimum(at.count("isolation_days"), closure_days - late) * 5 / 7 / self._layout.cohorts
        return daily | {"student_days_lost": daily["student_days_lost"] - overlap * isolating}

    def _start(self) -> _State:
        children, immune_share = self._layout.children, self._at["immune_share"]
        immune, is_child = binomial_chances(children, immune_share), children / (children + self._layout.educators)
        as_child = jnp.pad(binomial_chances(children - 1, immune_share), (1, 0))
        by_index = jnp.stack([is_child * as_child, (1 - is_child) * immune])
        active, first = by_index.T @ np.roll(_FIRST[2:], PRESYMPTOMATIC, axis=1), np.eye(len(self._count))[0]
        rooms = Rooms(jnp.outer(1 - first, immune), jnp.outer(first, active.sum(axis=1)), first[:, None, None] * active)
        attendees, others = jnp.outer(np.array([1.0, 0.0]), active.sum(axis=0)), jnp.zeros((2, 2, STAGES))
        queue = self._chain.empty_queue(rooms)
        return _State(rooms, queue, jnp.ones(()), attendees, others, first * (1 - is_child), jnp.zeros(()))

    def _step(self, state: _State, number: Array) -> tuple[_State, Values]:
        at, layout, count, susceptible = self._at, self._layout, self._count, self._chain.susceptible
        rooms, date = state.rooms, number + self._first_day
        weekday = date % 7 < 5
        running, community = state.running + TINY, at["community_incidence"]
        attending = weekday * (date // 7 % layout.cohorts == self._cohort)
        is_open, closed = rooms.idle + rooms.busy, (state.queue.idle + state.queue.busy).sum(axis=0)
        present, pressure = rooms.active.sum(axis=1), jnp.einsum("bks,k->bs", rooms.active, susceptible)
        pupils_in, pupils = is_open @ susceptible, (is_open + closed) @ susceptible
        staff = (self._cohort == 0) * self._not_immune * (layout.educators - state.educators_infected)

        caught = self._at_home(state, number, present)
        within, between = self._between_siblings(caught, present, running)
        # Other rooms are felt through their means, given that the run is still going.
        elsewhere = attending[:, None] * ((count * attending) @ present - present) @ self._common / running
        pair = attending[:, None, None] * (self._room + self._common)
        hazard, outside = pair[..., CHILD] + within, hazard_of(community) + elsewhere[:, CHILD] + between
        stay = self._moves.sum(axis=1)
        today = Day(hazard, outside, jnp.array(_FIRST[[0, 0]]), 1 - stay, self._advance, _ALARM, _ALARM * stay)
        following, queue, (_, inside), closures = self._chain.step(rooms, state.queue, number, today)
        staff_inside = staff * -jnp.expm1(-(present * pair[..., ADULT]).sum(axis=1))
        following, woken = self._with_staff(following, staff_inside, staff * (community + elsewhere[:, ADULT]))

        by_siblings = inside * (pressure * within).sum(axis=1) / ((pressure * hazard).sum(axis=1) + TINY)
        at_home = count @ (by_siblings + between * pupils)
        in_room = jnp.stack([count @ (inside - by_siblings), count @ staff_inside])
        from_afar = count @ (elsewhere * jnp.column_stack([pupils_in, staff * is_open.sum(axis=1)]))
        in_town = community * jnp.stack([count @ pupils, count @ staff * running])
        not_at_home = in_room + from_afar + in_town
        town = community * at["community_outside_factor"] * self._not_immune * self._families.without_room * running
        others = state.others + jnp.stack([town, caught.others])[..., None] * np.eye(STAGES)[EXPOSED]
        others = jnp.einsum("ocs,cst->oct", others, self._by_class)

        woken += (rooms.idle * -jnp.expm1(-outside[:, None] * susceptible)).sum(axis=1)
        ending = self._ending(state, following, woken, state.others[0].sum() + town.sum() - others[0].sum())
        common_share = at["alpha_o"] / (1 + at["alpha_o"])
        elsewhere_susceptible = (count * attending)[1:] @ pupils_in[1:] / running
        record = {
            "infections_community": in_town.sum() + town.sum(),
            "infections_home": at_home + caught.others.sum(),
            "infections_room": in_room.sum() * (1 - common_share),
            "infections_common": in_room.sum() * common_share + from_afar.sum(),
            "R_index": caught.by_index + attending[0] * self._by_index(pressure[0], present[0], elsewhere_susceptible),
            "student_days_lost": weekday * layout.children * count @ closed.sum(axis=1),
            "closures": count @ closures,
            "duration": state.running,
            "attendees_infected": not_at_home.sum() + at_home,
            "isolating": state.attendees.sum(axis=0) @ (_ALARM * (_CLASS == CHILD)),
        }
        idle = following.idle * (1 - ending / (following.idle.sum(axis=1, keepdims=True) + TINY))
        state = _State(
            following._replace(idle=idle),
            queue,
            state.running - ending,
            self._advance(state.attendees + jnp.stack([not_at_home @ _FIRST[:2], at_home * _FIRST[CHILD]])),
            others,
            state.educators_infected + staff_inside,
            state.housemates_infected + caught.others.sum() / (self._families.housemates * running + TINY),
        )
        return state, record

    def _advance(self, active: Array) -> Array:
        return active @ self._moves

    def _at_home(self, state: _State, number: Array, present: Array) -> homes.Caught:
        infectious = (_STAGE != EXPOSED) & ((_STAGE != SYMPTOMATIC) | self._at.on("symptomatic_at_home"))
        attendees = state.attendees * infectious
        if self._at.on("closed_rooms_isolate"):
            attendees *= self._count @ present / (state.attendees.sum(axis=0) + TINY)
        by_block = attendees.reshape(2, len(_BLOCKS), STAGES).sum(axis=-1)
        return self._home.infections(number, by_block, state.others @ infectious[:STAGES], state.housemates_infected)

    def _between_siblings(self, caught: homes.Caught, present: Array, running: Array) -> tuple[Array, Array]:
        """The hazard of infection at home on a pupil: from each stage in its own room, and from anyone else.

        Siblings are in one cohort, and in one room if they are kept together.
        """
        count, layout = self._count, self._layout
        infectious = (_STAGE != EXPOSED) * (_CLASS == CHILD)
        source = count * (present @ infectious + TINY)
        each_seat = caught.siblings / (layout.children * source.sum())
        from_others = caught.pupils / (layout.children * count.sum() * running) * np.ones(len(count))
        if layout.siblings_together:
            return each_seat * infectious, from_others
        other_rooms = (self._cohort[:, None] == self._cohort) @ source - source / count
        return each_seat / layout.rooms * infectious, from_others + each_seat / layout.rooms * other_rooms / running

    def _with_staff(self, rooms: Rooms, inside: Array, outside_chance: Array) -> tuple[Rooms, Array]:
        """Educators catch little and pass on less, so they ride along in their room's chain. Also the rooms woken."""
        woken = rooms.idle * outside_chance[:, None]
        joining = woken + rooms.busy * (outside_chance + inside / (rooms.busy.sum(axis=1) + TINY))[:, None]
        active = rooms.active + joining[..., None] * self._advance(jnp.asarray(_FIRST[ADULT]))
        return Rooms(rooms.idle - woken, rooms.busy + woken, active), woken.sum(axis=1)

    def _ending(self, state: _State, following: Rooms, woken: Array, households_cleared: Array) -> Array:
        """The chance that the last live room or household falls quiet today. Those live number 1 + Poisson."""
        idle, idle_next = state.rooms.idle.sum(axis=1), following.idle.sum(axis=1)
        live = self._count @ (state.running - idle) + state.others[0].sum()
        extra = jnp.maximum(live / (state.running + TINY) - 1, 0)
        quietened = self._count @ (idle_next - idle + woken) + households_cleared
        return jnp.clip(quietened * jnp.exp(-extra) / (1 + extra), 0, idle_next.min())

    def _by_index(self, pressure: Array, present: Array, elsewhere_susceptible: Array) -> Array:
        chance = -jnp.expm1(-self._room - self._common) * _IS_INDEX[:, None]
        colleagues = (self._layout.educators - _CLASS) * self._not_immune
        afar = self._common[:, CHILD] * _IS_INDEX * elsewhere_susceptible
        return pressure @ chance[:, CHILD] + present @ (chance[:, ADULT] * colleagues + afar)
