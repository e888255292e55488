"""The chance of each household's results, and the density of its onsets, summed over who infected whom.

Without onsets it is exact. models/households.md says what is approximate with them.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.ops import segment_sum

from calib.errors import problem
from calib.household_theory.infection_paths import NOBODY, Cast, Paths, TooManyPathsError, paths_of
from calib.household_theory.infectiousness import StepsAtLevels, levels_of
from calib.household_theory.layers import LayeredGraph
from calib.household_theory.one_infector import Step, StepProbabilities
from calib.household_theory.serial_interval import WEIGHTS, SerialInterval, course_of
from calib.models.protocol import Latent, Values
from calib.observations.household_study import accuracy_of
from calib.observations.members import Hazards, Members

_TINY = 1e-300


class _Household(NamedTuple):
    """Its types are places in the list of all households' types."""

    cast: Cast
    possible: list[int]
    """The types of the cast."""
    escaped: list[int]
    """Those that were surely not infected."""
    first_weights: list[float]


class _Numbering(dict[Any, int]):
    def __missing__(self, key: Any) -> int:
        return self.setdefault(key, len(self))

    def columns(self, count: int) -> np.ndarray:
        return np.array(list(self), int).reshape(-1, count).T


class _Siblings(_Numbering):
    """The cases of one infector: whether that one's onset is unseen, and some number of days for each case."""

    def __init__(self) -> None:
        super().__init__({(False, ()): 0})

    def together(self, each: Callable[[np.ndarray, np.ndarray], Array]) -> Array:
        """The product over the cases, averaged over the part of the serial interval that they share."""
        distinct = _Numbering({(0, 0): 0})
        cases = [(at, distinct[day, unseen]) for at, (unseen, days) in enumerate(self) for day in days]
        siblings, case = np.array(cases, int).reshape(-1, 2).T
        return jnp.exp(segment_sum(jnp.log(each(*distinct.columns(2)))[case], siblings, len(self))) @ WEIGHTS


class MemberLikelihood:
    def __init__(self, members: Members, chosen: np.ndarray, repeats: np.ndarray, where: str) -> None:
        """Of the `chosen` households, each of which stands for so many `repeats`."""
        self._members, self._shape, self._spec = members, members.infectious_shape, members.spec
        self._types: list[tuple[int, int, int]] = []
        alike = members.rows.drop(columns="index" if members.is_open.all() else [])
        kinds = alike.groupby(list(alike.columns), sort=False, dropna=False).ngroup().to_numpy()
        self._may_escape = (members.result != 1) | (
            (self._spec.specificity != 1) & (members.index != 1) & np.isnan(members.onset)
        )
        households = [self._household(at, number, kinds) for at, number in enumerate(chosen.tolist())]
        self._member, self._count, self._home = np.array(self._types).T
        self._onset, self._households = members.onset[self._member], len(households)
        self._width = max(len(each.possible) for each in households) + 1
        graphs = []
        for number, household in zip(chosen, households, strict=True):
            try:
                graphs.append(paths_of(household.cast))
            except TooManyPathsError:
                name = members.rows["household"][members.starts[number]]
                cause = (
                    f"household {name} has too many different members who may have been infected, for the likelihood"
                )
                remedy = f'Leave it out, with `where_not = {{ household = "{name}" }}`, and say so in your report.'
                raise problem(where, cause, remedy) from None
        self._lay_pairs(households, repeats)
        self._lay_factors(households, graphs)
        self._lay_graph(households, graphs)

    def _household(self, at: int, number: int, kinds: np.ndarray) -> _Household:
        members, spec = self._members, self._spec
        places = np.arange(*members.starts[number : number + 2])
        groups: dict[int, list[int]] = {}
        for place in places[np.argsort(members.onset[places], kind="stable")].tolist():
            # One with an onset is always a type of their own.
            groups.setdefault(kinds[place] if np.isnan(members.onset[place]) else -1 - place, []).append(place)
        possible, escaped = list[int](), list[int]()
        for group in groups.values():
            is_clear = members.result[group[0]] == 0 and spec.sensitivity == 1
            (escaped if is_clear else possible).append(len(self._types))
            self._types.append((group[0], len(group), at))
        who, counts = (np.array([self._types[each][part] for each in possible], int) for part in (0, 1))
        index, has_onset = members.index[who], ~np.isnan(members.onset[who])
        sure = tuple(np.repeat(np.arange(len(who)), counts * (index == 1)).tolist())
        weights = counts * index * (index < 1)
        if members.is_open[places[0]]:
            is_positive = members.result[who] == 1
            is_ill = is_positive & ((members.symptomatic[who] != 0) | (not spec.index_symptomatic))
            weights = counts * (is_ill if is_ill.any() else is_positive).astype(float)
        # A first case with no onset could have had it on any day, and that is summed over.
        weights *= np.where(has_onset | (not has_onset.any()), 1, members.days_at_risk[who])
        first = {(*sure, kind): float(weights[kind]) for kind in np.flatnonzero(weights).tolist()} or {sure: 1.0}
        has_outside_risk = bool(spec.community_risk or (members.has_onsets and spec.design == "index_case"))
        may_escape = tuple((counts * self._may_escape[who]).tolist())
        cast = Cast(tuple(counts.tolist()), may_escape, int(has_onset.sum()), tuple(first), has_outside_risk)
        return _Household(cast, possible, escaped, list(first.values()))

    def _lay_pairs(self, households: list[_Household], repeats: np.ndarray) -> None:
        """Each infector has a row of hazards: to each type of the cast, and in its last place to all who escaped."""
        members, infectors, pairs = self._members, list[int](), []
        for household in households:
            for infector in household.possible:
                row = len(infectors) * self._width
                pairs += [(infector, each, row + at, 1) for at, each in enumerate(household.possible)]
                pairs += [(infector, each, row + self._width - 1, self._count[each]) for each in household.escaped]
                infectors.append(infector)
        self._infectors = np.array(infectors, int)
        self._row = dict(zip(infectors, range(len(infectors)), strict=True))
        self._from, self._to, self._cell, self._lumped = np.array(pairs, int).reshape(-1, 4).T
        source, target = self._member[self._from], self._member[self._to]
        others = (self._count[self._to] - (self._from == self._to)) * (members.index[target] != 1)
        self._exposures = repeats[self._home[self._from]] * self._count[self._from] * others
        self._exposures = self._exposures * (members.result[source] == 1) + 1e-9
        # An infector with no onset is taken to follow the first case.
        is_unseen = np.isnan(members.onset[source])
        left = members.until[target] - np.nan_to_num(members.onset[source])
        is_cut = ~np.isnan(left) & ~(is_unseen & (self._spec.design == "community"))
        cuts = _Numbering({(0, 0): 0})
        keys = zip(is_cut.tolist(), np.nan_to_num(left).tolist(), is_unseen.tolist(), strict=True)
        self._cut = np.array([cuts[days, unseen] + 1 if cut else 0 for cut, days, unseen in keys], int)
        self._cuts = cuts.columns(2) if is_cut.any() else None

    def _lay_factors(self, households: list[_Household], graphs: list[Paths]) -> None:
        steps = _Numbering({Step(0, (0,) * self._width, (0,) * self._width): 0})
        self._seen, self._due, until = _Siblings(), _Siblings(), self._members.until[self._member].tolist()
        turns, outside, onsets = [], [], np.nan_to_num(self._onset).astype(int).tolist()
        days_at_risk = self._members.days_at_risk[self._member].tolist()
        for household, paths in zip(households, graphs, strict=True):
            types, known = household.possible, household.cast.with_onset
            padding = (0,) * (self._width - 1 - len(types))
            infected_end, spared_end = (*padding, 0), (*padding, int(bool(household.escaped)))
            for turn in paths.turns:
                infector, ill = types[turn.infector], [types[at] for at in range(known) if turn.infected[at]]
                step = steps[Step(self._row[infector], turn.infected + infected_end, turn.spared + spared_end)]
                seen, due, constant = 0, 0, 1.0
                if turn.follows == NOBODY:  # they could have fallen ill on any day
                    constant = math.prod(1 / days_at_risk[each] for each in ill)
                else:
                    unseen, start = turn.follows != turn.infector, onsets[types[turn.follows]]
                    seen = self._seen[unseen, tuple(onsets[each] - start for each in ill)]
                    due = self._due[unseen, tuple(until[each] - start for each in ill if not math.isnan(until[each]))]
                turns.append((step, infector + len(self._member) * turn.is_first, seen, due, constant))
            for member, infected, spared, first in paths.outside:
                outside.append((types[member], infected, spared, types[first] if first != NOBODY else NOBODY))
        self._steps = (
            StepsAtLevels(list(steps)) if self._members.has_onsets else StepProbabilities(list(steps), self._shape)
        )
        *places, self._turn_constant = np.reshape(turns, (-1, 5)).T
        self._turn_step, self._turn_role, self._turn_seen, self._turn_due = (each.astype(int) for each in places)
        self._lay_outside(np.array(outside, int).reshape(-1, 4))

    def _lay_outside(self, factors: np.ndarray) -> None:
        exposures = _Numbering()
        self._outside_exposure = np.array([exposures[kind, first] for kind, *_, first in factors.tolist()], int)
        self._outside_infected, self._outside_spared = factors[:, 1], factors[:, 2]
        self._exposed, first = exposures.columns(2)
        member, has_onset = self._member[self._exposed], ~np.isnan(self._onset[self._exposed])
        lag = self._onset[self._exposed] - np.where(first == NOBODY, np.nan, self._onset[first])
        # Risk from outside runs from the first case's onset, on whose own day either could have been the first.
        days = self._members.days_at_risk[member]
        is_tied = self._members.is_open[member] & (lag == 0)
        is_at_risk = ~(lag < 0) & ~(self._onset[self._exposed] >= days)
        self._outside_density = np.where(has_onset, is_at_risk / days / (1 + is_tied), 1)
        self._is_timed, self._coprimary_lag = ~np.isnan(lag), np.nan_to_num(lag)

    def _lay_graph(self, households: list[_Household], graphs: list[Paths]) -> None:
        depth = max(len(paths.widths) for paths in graphs)
        widths, layers = np.zeros(depth, int), [[np.zeros((0, 4), int)] for _ in range(depth - 1)]
        turn, outside, ends, escapes, first = 0, len(self._turn_step), list[tuple[int, int, int]](), [], []
        for number, (household, paths) in enumerate(zip(households, graphs, strict=True)):
            for at, edges in enumerate(paths.edges):
                moved = edges + np.array([widths[at], widths[at + 1], turn, 0])
                moved[edges[:, 2] >= len(paths.turns), 2] += outside - turn - len(paths.turns)
                layers[at].append(moved)
            for layer, node, escaped in paths.ends:
                escapes += [(len(ends), *each) for each in zip(household.possible, escaped, strict=True) if each[1]]
                ends.append((layer, widths[layer] + node, number))
            for kinds, weight in zip(household.cast.first_cases, household.first_weights, strict=True):
                first.append((household.possible[kinds[-1]] if kinds else 0, weight, number))
            widths[: len(paths.widths)] += paths.widths
            turn, outside = turn + len(paths.turns), outside + len(paths.outside)
        self._graph = LayeredGraph([np.concatenate(layer) for layer in layers], widths.tolist())
        self._ends = np.array([self._graph.place(layer, node) for layer, node, _ in ends], int)
        self._end_home = np.array([number for *_, number in ends], int)
        self._escape_end, self._escape_type, self._escape_count = np.array(escapes, int).reshape(-1, 3).T
        kind, self._first_weight, home = np.array(first).T
        self._first_type, self._first_home = kind.astype(int), home.astype(int)
        self._is_clear = np.isin(np.arange(len(self._member)), [kind for each in households for kind in each.escaped])

    def __call__(self, own: Values, latent: Latent) -> Array:
        """[household]: the logarithm."""
        hazards = self._members.hazards(own, latent, self._member, jnp)
        pairs = hazards.infectivity[self._from] * hazards.susceptibility[self._to]
        interval = self._interval(own, latent, pairs)
        log_escape, outside = self._from_outside(own, latent, hazards, interval)
        factors = jnp.concatenate([self._turns(own, latent, hazards, pairs, interval), outside])
        if_infected, if_escaped = self._results(own, hazards)
        first = self._first_cases(hazards, if_infected)
        ends = self._graph.propagate(first, factors)[self._ends]
        if len(self._escape_end):
            odds = (if_escaped - if_infected)[self._escape_type] * self._escape_count
            ends *= jnp.exp(segment_sum(odds, self._escape_end, len(self._ends)))
        by_type = self._count * jnp.where(self._is_clear, if_escaped + log_escape, if_infected)
        paths = segment_sum(ends, self._end_home, self._households)
        return jnp.log(paths + _TINY) + segment_sum(by_type, self._home, self._households)

    def interval(self, own: Values, latent: Latent) -> SerialInterval | None:
        hazards = self._members.hazards(own, latent, self._member, jnp)
        return self._interval(own, latent, hazards.infectivity[self._from] * hazards.susceptibility[self._to])

    def _interval(self, own: Values, latent: Latent, pairs: Array) -> SerialInterval | None:
        """At the hazard of the typical pair in which one infects the other."""
        if not self._members.has_onsets:
            return None
        assert latent.timing is not None
        infections = self._exposures * pairs / (1 + pairs) + _TINY
        course = course_of(latent.timing, latent.households.infectious_days, self._shape, own)
        return SerialInterval(course, infections @ pairs / infections.sum())

    def _step_chances(self, own: Values, hazards: Array) -> Array:
        if isinstance(self._steps, StepsAtLevels):
            return self._steps(hazards, levels_of(own["infectiousness_variation"]))
        return self._steps(hazards)

    def _turns(
        self, own: Values, latent: Latent, hazards: Hazards, pairs: Array, interval: SerialInterval | None
    ) -> Array:
        if interval and self._cuts is not None:
            pairs *= jnp.concatenate([jnp.ones(1), interval.share_of_hazard(*self._cuts)])[self._cut]
        rows = max(len(self._infectors), 1)
        by_cell = segment_sum(pairs * self._lumped, self._cell, rows * self._width).reshape(rows, 1, self._width)
        stated, level = self._members.symptomatic[self._member], latent.households.asymptomatic_infectivity
        if level is None:
            chances = self._step_chances(own, by_cell)[self._turn_step, 0]
        elif not np.isnan(stated[self._infectors]).any():
            by_cell *= jnp.where(stated[self._infectors] == 1, 1, level)[:, None, None]
            chances = self._step_chances(own, by_cell)[self._turn_step, 0]
        else:
            by_level = self._step_chances(own, by_cell * jnp.stack([jnp.ones(()), level])[None, :, None])[
                self._turn_step
            ]
            by_role = hazards.symptomatic, 1.0 if self._spec.index_symptomatic else hazards.symptomatic
            ill = jnp.concatenate([jnp.where(np.isnan(stated), each, np.nan_to_num(stated)) for each in by_role])
            chances = ill[self._turn_role] * (by_level[:, 0] - by_level[:, 1]) + by_level[:, 1]
        if interval is None:
            return chances
        chances *= self._seen.together(interval.density)[self._turn_seen] * self._turn_constant
        return chances if self._cuts is None else chances / self._due.together(interval.share_due)[self._turn_due]

    def _from_outside(
        self, own: Values, latent: Latent, hazards: Hazards, interval: SerialInterval | None
    ) -> tuple[Array, Array]:
        """The logarithm of each type's chance of escape, and the graph's factors."""
        community = coprimary = jnp.zeros(len(self._member))
        if self._spec.community_risk:
            over_follow_up = -jnp.log(latent.escape_community) * self._members.share_of_follow_up[self._member]
            community = over_follow_up * hazards.community
        if "coprimary_risk" in own:
            coprimary = -jnp.log1p(-own["coprimary_risk"] * (1 - 1e-9)) * hazards.susceptibility
        total = community + coprimary + 1e-12
        density = jnp.asarray(self._outside_density)
        if interval:
            density = jnp.where(self._is_timed, interval.density_if_coprimary(self._coprimary_lag), density)
        timed = community[self._exposed] * self._outside_density + coprimary[self._exposed] * density
        log_infected = jnp.log((-jnp.expm1(-total) / total)[self._exposed] * timed + _TINY)
        logs = self._outside_infected * log_infected[self._outside_exposure]
        return -total, jnp.exp(logs - self._outside_spared * total[self._exposed][self._outside_exposure])

    def _results(self, own: Values, hazards: Hazards) -> tuple[Array, Array]:
        """By type, the logarithm of the chance of what was seen of a member, if infected and if not."""
        members, at = self._members, self._member
        result = np.where(members.index[at] == 1, 2, np.nan_to_num(members.result[at], nan=2)).astype(int)
        found, cleared = accuracy_of(self._spec, own)
        if_infected = jnp.log(jnp.stack([1 - found + 1e-30, found, 1.0]))[result]
        if_escaped = jnp.log(jnp.stack([cleared, 1 - cleared + 1e-30, 1.0]))[result]
        is_well = (members.symptomatic[at] == 0) & self._may_escape[at]
        if is_well.any():
            if_infected += is_well * jnp.log1p(-hazards.symptomatic * (1 - 1e-9))
        return if_infected, if_escaped

    def _first_cases(self, hazards: Hazards, if_infected: Array) -> Array:
        """A first case's result is certain, whatever the test."""
        members, kind = self._members, self._first_type
        if "index" not in members.rows:
            return jnp.asarray(self._first_weight)
        weight = self._first_weight * jnp.exp(-if_infected[kind])
        if not members.is_open.any():
            return weight
        candidates = self._count * ~np.isnan(members.result[self._member]) * hazards.first_case
        share = hazards.first_case[kind] / segment_sum(candidates, self._home, self._households)[self._first_home]
        return weight * jnp.where(members.is_open[self._member[kind]], share, 1)
