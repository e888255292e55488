"""The steps of `fast.py` and their adjoint, for Numba. Each value is a vector over ages.

A name that starts with `d_` is the derivative of the final result with respect to that value.
"""

import math
from collections.abc import Callable
from typing import Any

from calib.native.frames import answered_query, argument, doubles_at, inline, length, result
from calib.native.vectors import at_most, element, rows_at, total, width_of

EARLY, LATE = 0.5 - math.sqrt(3) / 6, 0.5 + math.sqrt(3) / 6
"""The Gauss points, as shares of a step."""

# Rows of the state: the susceptible, three kinds of infectious, and three stages for each class.
_SUSCEPTIBLE, _INFECTIOUS, _EXPOSED, STATE_ROWS = 0, 1, 4, 13
# Rows of the traits.
_SUSCEPTIBILITY, _INFECTIVITY, _IF_DETECTED, _IF_UNDETECTED, _DETECTED, _MEAN_LEVEL = range(6)
# Columns of the day's behaviour. The first four also number the contact matrices.
_HOME, _SCHOOL, _WORK, _OTHER, _QUARANTINE = range(5)
# Rows of the weights: onsets by the two points and the end, and then the stages at the end. Their columns are a
# class's inputs (its three stages, then these three), and last the share that is still infectious.
_TO_EARLY, _TO_LATE, _TO_END, _TO_STAGES = range(4)
_GUESS, _AT_EARLY, _AT_LATE, _STILL, _COLUMNS = 3, 4, 5, 6, 7
_WEIGHTS = 6 * _COLUMNS
# Rows that one step works in: each class's inputs, and at each point the infectious, their contacts and the hazards.
_INPUTS, _POINTS, _POINT_ROWS, _SPARE = 0, 18, 13, 44
_CONTACTS, _HAZARDS = 3, 9
_STEP_ROWS = _SPARE + 4
WORK_ROWS = 2 * _STEP_ROWS + _WEIGHTS


def forward(ages: int) -> Callable[[int], int]:
    """(initial, traits, weights, behaviour, contacts) to (infections, each step's state, working space)."""

    def run(frame: int) -> int:
        if answered_query(frame):
            return 0
        initial, traits = rows_at(argument(frame, 0), ages), rows_at(argument(frame, 1), ages)
        weights, contacts = doubles_at(argument(frame, 2)), rows_at(argument(frame, 4), ages)
        infections, states = rows_at(result(frame, 0), ages), rows_at(result(frame, 1), ages)
        work = rows_at(result(frame, 2), ages)
        for row in range(STATE_ROWS):
            states[row] = initial[row]
        for step in range(length(frame, 3, 0)):
            state, following = states + step * STATE_ROWS, states + (step + 1) * STATE_ROWS
            today = doubles_at(argument(frame, 3) + 40 * step)
            infections[step] = infected = (
                state[_SUSCEPTIBLE] * _infect(state, work, traits, weights, today, contacts)[0]
            )
            following[_SUSCEPTIBLE] = state[_SUSCEPTIBLE] - infected
            _infectious(following + _INFECTIOUS, _TO_END, state, work, traits, weights, today)
            for kind in range(3):
                for stage in range(3):
                    following[_EXPOSED + 3 * kind + stage] = _weigh(weights, _TO_STAGES + stage, work, kind)
        return 0

    return run


def backward(ages: int) -> Callable[[int], int]:
    """(states, traits, weights, behaviour, contacts, the same transposed, d_infections) to the derivatives for the
    initial state, traits, weights and behaviour, and working space."""

    def run(frame: int) -> int:
        if answered_query(frame):
            return 0
        states, traits = rows_at(argument(frame, 0), ages), rows_at(argument(frame, 1), ages)
        weights, contacts = doubles_at(argument(frame, 2)), rows_at(argument(frame, 4), ages)
        transposed, d_infections = rows_at(argument(frame, 5), ages), rows_at(argument(frame, 6), ages)
        d_state, d_traits = rows_at(result(frame, 0), ages), rows_at(result(frame, 1), ages)
        work = rows_at(result(frame, 4), ages)
        d_work, d_weights = work + _STEP_ROWS, work + 2 * _STEP_ROWS
        _clear(d_state, STATE_ROWS)
        _clear(d_traits, 6)
        _clear(d_weights, _WEIGHTS)
        for step in range(length(frame, 3, 0) - 1, -1, -1):
            state = states + step * STATE_ROWS
            today, d_today = doubles_at(argument(frame, 3) + 40 * step), doubles_at(result(frame, 3) + 40 * step)
            shares = _infect(state, work, traits, weights, today, contacts)
            values, derivatives = (state, work, traits, weights, today), (d_state, d_work, d_traits, d_weights, d_today)
            _step_back(values, derivatives, transposed, shares, d_infections[step])
        for place in range(_WEIGHTS):
            doubles_at(result(frame, 2))[place] = total(d_weights[place])
        return 0

    return run


@inline
def _infect(state: Any, work: Any, traits: Any, weights: Any, today: Any, contacts: Any) -> tuple[Any, Any, Any]:
    """Fills `work`. Gives the share of the susceptible who are infected, and the shares left at the two points."""
    susceptible = state[_SUSCEPTIBLE]
    for kind in range(3):
        for stage in range(3):
            work[_INPUTS + 6 * kind + stage] = state[_EXPOSED + 3 * kind + stage]
    for moment in range(2):
        point = work + (_POINTS + moment * _POINT_ROWS)
        _infectious(point, moment, state, work, traits, weights, today)
        _hazards(point, work + _SPARE, traits, today, contacts)
        if moment == _TO_EARLY:
            left = susceptible / (1 + EARLY * _all_hazards(point))
            for kind in range(3):
                work[_INPUTS + 6 * kind + _GUESS] = point[_HAZARDS + kind] * left
    early, late = work + _POINTS, work + (_POINTS + _POINT_ROWS)
    at_early, at_late = _all_hazards(early), _all_hazards(late)
    left_early = 1 / (1 + _expm1(0.25 * at_early + (EARLY - 0.25) * at_late))
    left_late = 1 / (1 + _expm1((LATE - 0.25) * at_early + 0.25 * at_late))
    for kind in range(3):
        work[_INPUTS + 6 * kind + _AT_EARLY] = early[_HAZARDS + kind] * (susceptible * left_early)
        work[_INPUTS + 6 * kind + _AT_LATE] = late[_HAZARDS + kind] * (susceptible * left_late)
    odds = _expm1(0.5 * (at_early + at_late))
    return odds / (1 + odds), left_early, left_late


@inline
def _step_back(values: Any, derivatives: Any, transposed: Any, shares: Any, d_infected: Any) -> None:
    """`d_state` comes for the step's end, and leaves for its start."""
    state, work, _, weights, _ = values
    d_state, d_work, _, d_weights, d_today = derivatives
    susceptible, (infected, left_early, left_late) = state[_SUSCEPTIBLE], shares
    early, late = work + _POINTS, work + (_POINTS + _POINT_ROWS)
    d_point = d_work + _POINTS
    _clear(d_work + _INPUTS, 18)
    for setting in range(5):
        d_today[setting] = 0.0
    for kind in range(3):
        for stage in range(3):
            _weigh_back(
                weights, d_weights, _TO_STAGES + stage, work, d_work, kind, d_state[_EXPOSED + 3 * kind + stage]
            )
        d_point[kind], d_state[_INFECTIOUS + kind] = d_state[_INFECTIOUS + kind], 0.0
    _infectious_back(d_point, _TO_END, values, derivatives)

    d_infected = d_infected - d_state[_SUSCEPTIBLE]
    d_early, d_late = _through(early, d_work, _AT_EARLY) * left_early, _through(late, d_work, _AT_LATE) * left_late
    d_both = 0.5 * d_infected * (1 - infected)
    d_total = susceptible * (d_both - (EARLY - 0.25) * d_early - 0.25 * d_late)
    d_point[_HAZARDS + 3] = d_total
    for kind in range(3):
        d_point[_HAZARDS + kind] = d_total + d_work[_INPUTS + 6 * kind + _AT_LATE] * (susceptible * left_late)
    for moment in range(1, -1, -1):
        if moment == _TO_EARLY:
            left = 1 / (1 + EARLY * _all_hazards(early))
            d_guess = _through(early, d_work, _GUESS) * left
            d_state[_SUSCEPTIBLE] += d_infected * infected + d_early + d_late + d_guess
            d_total = susceptible * (d_both - 0.25 * d_early - (LATE - 0.25) * d_late - EARLY * d_guess * left)
            d_point[_HAZARDS + 3] = d_total
            for kind in range(3):
                d_inputs = d_work + (_INPUTS + 6 * kind)
                d_point[_HAZARDS + kind] = d_total + susceptible * (
                    d_inputs[_AT_EARLY] * left_early + d_inputs[_GUESS] * left
                )
        _hazards_back(work + (_POINTS + moment * _POINT_ROWS), d_point, values, derivatives, transposed)
        _infectious_back(d_point, moment, values, derivatives)
    for kind in range(3):
        for stage in range(3):
            d_state[_EXPOSED + 3 * kind + stage] = d_work[_INPUTS + 6 * kind + stage]


@inline
def _infectious(into: Any, to: int, state: Any, work: Any, traits: Any, weights: Any, today: Any) -> None:
    first, after_undetected = _weigh(weights, to, work, 0), _weigh(weights, to, work, 2)
    still, isolated = weights[to * _COLUMNS + _STILL], today[_QUARANTINE] * traits[_DETECTED]
    later = traits[_MEAN_LEVEL] * (_weigh(weights, to, work, 1) + after_undetected) - isolated * after_undetected
    into[0] = still * state[_INFECTIOUS] + first
    into[1] = still * state[_INFECTIOUS + 1] + isolated * first
    into[2] = still * state[_INFECTIOUS + 2] + later


@inline
def _infectious_back(d_into: Any, to: int, values: Any, derivatives: Any) -> None:
    state, work, traits, weights, today = values
    d_state, d_work, d_traits, d_weights, d_today = derivatives
    first, after_undetected = _weigh(weights, to, work, 0), _weigh(weights, to, work, 2)
    isolated, d_isolated = today[_QUARANTINE] * traits[_DETECTED], d_into[1] * first - d_into[2] * after_undetected
    d_traits[_MEAN_LEVEL] += d_into[2] * (_weigh(weights, to, work, 1) + after_undetected)
    d_traits[_DETECTED] += today[_QUARANTINE] * d_isolated
    d_today[_QUARANTINE] += total(traits[_DETECTED] * d_isolated)
    d_later = traits[_MEAN_LEVEL] * d_into[2]
    d_onsets = d_into[0] + isolated * d_into[1], d_later, d_later - isolated * d_into[2]
    for kind in range(3):
        d_state[_INFECTIOUS + kind] += weights[to * _COLUMNS + _STILL] * d_into[kind]
        d_weights[to * _COLUMNS + _STILL] += state[_INFECTIOUS + kind] * d_into[kind]
        _weigh_back(weights, d_weights, to, work, d_work, kind, d_onsets[kind])


@inline
def _hazards(point: Any, sources: Any, traits: Any, today: Any, contacts: Any) -> None:
    sources[3] = traits[_INFECTIVITY] * point[1]
    sources[1] = traits[_IF_DETECTED] * point[0] - sources[3]
    sources[2] = traits[_IF_UNDETECTED] * point[0]
    sources[0] = sources[1] + sources[2] + traits[_INFECTIVITY] * point[2]
    met = point + _CONTACTS
    for number in range(3):
        met[number] = _product(sources, 0, contacts, _SCHOOL + number)
        met[3 + number] = _product(sources, 1 + number, contacts, _HOME)
        point[_HAZARDS + 1 + number] = today[_HOME] * traits[_SUSCEPTIBILITY] * met[3 + number]
    point[_HAZARDS] = traits[_SUSCEPTIBILITY] * _outside(met, today)


@inline
def _hazards_back(point: Any, d_point: Any, values: Any, derivatives: Any, transposed: Any) -> None:
    _, _, traits, _, today = values
    _, d_work, d_traits, _, d_today = derivatives
    met, d_hazards, d_forces, d_sources = point + _CONTACTS, d_point + _HAZARDS, d_work + _SPARE, d_point + _CONTACTS
    for kind in range(4):
        d_forces[kind] = traits[_SUSCEPTIBILITY] * d_hazards[kind]
    at_home = d_hazards[1] * met[3] + d_hazards[2] * met[4] + d_hazards[3] * met[5]
    d_traits[_SUSCEPTIBILITY] += d_hazards[0] * _outside(met, today) + today[_HOME] * at_home
    d_today[_HOME] += total(traits[_SUSCEPTIBILITY] * at_home)
    for number in range(3):
        d_today[_SCHOOL + number] += total(d_forces[0] * met[number])
        d_sources[number] = _product(d_forces, 0, transposed, _SCHOOL + number)
        d_sources[3 + number] = today[_HOME] * _product(d_forces, 1 + number, transposed, _HOME)
    d_at_large = _outside(d_sources, today)
    d_detected, d_undetected = d_sources[3] + d_at_large, d_sources[4] + d_at_large
    d_quarantined = d_sources[5] - d_detected
    d_traits[_INFECTIVITY] += d_quarantined * point[1] + d_at_large * point[2]
    d_traits[_IF_DETECTED] += d_detected * point[0]
    d_traits[_IF_UNDETECTED] += d_undetected * point[0]
    d_point[0] = traits[_IF_DETECTED] * d_detected + traits[_IF_UNDETECTED] * d_undetected
    d_point[1] = traits[_INFECTIVITY] * d_quarantined
    d_point[2] = traits[_INFECTIVITY] * d_at_large


@inline
def _weigh(weights: Any, to: int, work: Any, kind: int) -> Any:
    weighed = weights[to * _COLUMNS] * work[_INPUTS + 6 * kind]
    for place in range(1, _inputs_known(to)):
        weighed += weights[to * _COLUMNS + place] * work[_INPUTS + 6 * kind + place]
    return weighed


@inline
def _weigh_back(weights: Any, d_weights: Any, to: int, work: Any, d_work: Any, kind: int, d_weighed: Any) -> None:
    for place in range(_inputs_known(to)):
        d_work[_INPUTS + 6 * kind + place] += weights[to * _COLUMNS + place] * d_weighed
        d_weights[to * _COLUMNS + place] += work[_INPUTS + 6 * kind + place] * d_weighed


@inline
def _inputs_known(to: int) -> int:
    return 3 + to if to < _TO_END else 6


@inline
def _product(vectors: Any, row: int, matrices: Any, matrix: int) -> Any:
    """`vectors[row] @ matrices[matrix]`, as two sums that need not wait for each other."""
    ages = width_of(vectors)
    rows = matrices + matrix * ages
    even, odd = element(vectors, row, 0) * rows[0], element(vectors, row, 1) * rows[1]
    for pair in range(1, ages // 2):
        even += element(vectors, row, 2 * pair) * rows[2 * pair]
        odd += element(vectors, row, 2 * pair + 1) * rows[2 * pair + 1]
    return even + odd


@inline
def _outside(by_setting: Any, today: Any) -> Any:
    return today[_SCHOOL] * by_setting[0] + today[_WORK] * by_setting[1] + today[_OTHER] * by_setting[2]


@inline
def _all_hazards(point: Any) -> Any:
    return point[_HAZARDS] + point[_HAZARDS + 1] + point[_HAZARDS + 2] + point[_HAZARDS + 3]


@inline
def _through(point: Any, d_work: Any, place: int) -> Any:
    """The derivative for the factor that turned this point's hazards into this input."""
    d_inputs = d_work + (_INPUTS + place)
    return point[_HAZARDS] * d_inputs[0] + point[_HAZARDS + 1] * d_inputs[6] + point[_HAZARDS + 2] * d_inputs[12]


@inline
def _expm1(exponent: Any) -> Any:
    """By scaling and squaring, since the library's takes one number at a time. Exact to 1e-13 up to 3."""
    small = at_most(exponent, 600.0) * (1 / 64)
    series = 1 + small * (1 / 7)
    for order in (1 / 6, 1 / 5, 1 / 4, 1 / 3, 1 / 2):
        series = 1 + small * order * series
    grown = small * series
    for _ in range(6):
        grown = grown * (2 + grown)
    return grown


@inline
def _clear(rows: Any, count: int) -> None:
    for row in range(count):
        rows[row] = 0.0
