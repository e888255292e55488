"""SI or SEIR on a run's network. A person is infected once the hazard that they have met passes their own threshold."""

import math
from typing import NamedTuple

import numpy as np

from calib.models.network.clusters.graph import Town, build
from calib.models.network.clusters.rules import CHILD, Layout, Rules
from calib.models.network.households import neighbours
from calib.models.network.random_numbers import NEVER, Key, allocating, below, child, failures, inner, kernel, uniform

_INFECTIONS = ("infections_children", "infections_adults", "infections_grandparents")
OUTCOMES = (*_INFECTIONS, "peak", "duration", "population", "mean_degree")
PEAK, DURATION, POPULATION, MEAN_DEGREE = range(3, 7)
CURVES = ("infections", "infectious", "imported")
_CERTAIN = 100.0
"""A hazard that passes any threshold."""


class _State(NamedTuple):
    resistance: np.ndarray
    """[person]: what is left of their threshold."""
    infectious_from: np.ndarray
    recovered_from: np.ndarray
    exposures: np.ndarray
    """[person, (children, adults)]: infectious neighbours."""
    in_school: np.ndarray
    """[school]: infectious children."""


@kernel
def network(key: Key, run: int, layout: Layout) -> tuple[Town, np.ndarray]:
    return build(child(child(key, run), 0), layout)


@kernel
def simulate(
    key: Key, first: int, count: int, layout: Layout, rules: Rules, curve_days: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """[run, outcome], [run, curve, day], and each run's seed child."""
    outcomes, curves = np.zeros((count, len(OUTCOMES))), np.zeros((count, len(CURVES), curve_days))
    seeds = np.zeros(count, np.int64)
    for at in range(count):
        town, links = network(key, first + at, layout)
        luck, people = child(key, first + at), len(town.home)
        seeds[at] = town.first[below(luck, 1, layout.households)]
        state = _susceptible(child(luck, 2), people)
        first_link, linked = neighbours(people, links)
        _spread(child(luck, 3), seeds[at], town, first_link, linked, layout, rules, state, outcomes[at], curves[at])
        in_school = layout.households * (layout.households / layout.schools - 1) if layout.schools else 0.0
        outcomes[at, POPULATION], outcomes[at, MEAN_DEGREE] = people, (len(links) + in_school) / people
    return outcomes, curves, seeds


@allocating
def _susceptible(key: Key, people: int) -> _State:
    resistance = np.zeros(people)
    for person in range(people):
        resistance[person] = -math.log(uniform(key, person))
    never = np.full(people, NEVER)
    return _State(resistance, never, never.copy(), np.zeros((people, 2), np.int64), np.zeros(2, np.int64))


@inner
def _infect(key: Key, person: int, infectious_from: int, rules: Rules, state: _State) -> None:
    state.infectious_from[person] = infectious_from
    state.recovered_from[person] = infectious_from + 1 + failures(key, 2 * person, rules.recover)


@inner
def _spread(
    key: Key,
    seed: int,
    town: Town,
    first_link: np.ndarray,
    linked: np.ndarray,
    layout: Layout,
    rules: Rules,
    state: _State,
    outcomes: np.ndarray,
    curves: np.ndarray,
) -> None:
    from_child = min(-math.log1p(-rules.from_child), _CERTAIN)
    from_adult = min(-math.log1p(-rules.from_adult), _CERTAIN)
    schools = max(layout.schools, 1)
    is_open = len(rules.community) > 0
    if not is_open:
        _infect(key, seed, 0, rules, state)
        outcomes[CHILD] = curves[0, 0] = 1
    day, infectious, last_change, at_risk = 0, 0, 0, True
    while day < rules.days and (at_risk or day <= last_change):
        for person in range(len(town.home)):
            change = int(state.infectious_from[person] == day) - int(state.recovered_from[person] == day)
            if change != 0:
                infectious += change
                state.in_school[town.home[person] % schools] += change * (town.kind[person] == CHILD)
                for other in linked[first_link[person] : first_link[person + 1]]:
                    state.exposures[other, int(town.kind[person] != CHILD)] += change
            # With no recovery, the last change is becoming infectious.
            ends = state.recovered_from[person] if rules.recover else state.infectious_from[person]
            last_change = max(last_change, ends) if state.infectious_from[person] < NEVER else last_change
        at_risk, outside = is_open, rules.community[day] if is_open else 0.0
        for person in range(len(town.home)):
            if state.infectious_from[person] < NEVER:
                continue
            at_school = layout.schools > 0 and town.kind[person] == CHILD
            children = state.exposures[person, 0] + at_school * state.in_school[town.home[person] % schools]
            hazard = children * from_child + state.exposures[person, 1] * from_adult + outside
            at_risk |= hazard > 0
            state.resistance[person] -= hazard
            if state.resistance[person] < 0:
                latent = 1 + failures(key, 2 * person + 1, rules.leave_exposed) if rules.recover else 0
                _infect(key, person, day + 1 + latent, rules, state)
                outcomes[town.kind[person]] += 1
                outcomes[DURATION] = day + 1
                if day < curves.shape[1]:
                    curves[0, day] += 1
                    curves[2, day] += outside / hazard
        outcomes[PEAK] = max(outcomes[PEAK], infectious)
        if day < curves.shape[1]:
            curves[1, day] = infectious
        day += 1
    if rules.recover:
        outcomes[DURATION] = min(last_change, rules.days)
    for later in range(day, curves.shape[1]):
        curves[1, later] = infectious
