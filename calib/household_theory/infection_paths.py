"""Every way in which infection could have run through one household, as a layered graph.

As in `final_size`, infectors take turns. Here they go in order of onset, and a turn records whose onset its cases
follow, so that it can carry the density of their onsets too. The first cases have their turns, and then infection from
outside, which mostly comes later than theirs.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from operator import le, sub
from typing import NamedTuple

import numpy as np

from calib.household_theory.one_infector import Counts, with_one_more

NOBODY = -1
_MOST_EDGES = 1_500_000


class TooManyPathsError(Exception):
    pass


class Cast(NamedTuple):
    """The members of a household who may have been infected, by type. Those with an onset come first, in order."""

    members: Counts
    may_escape: Counts
    with_onset: int
    first_cases: tuple[tuple[int, ...], ...]
    """The types of those who were infected first, for each possibility."""
    has_outside_risk: bool


class Turn(NamedTuple):
    infector: int
    is_first: bool
    follows: int
    """The type whose onset is the nearest known one up the chain: the infector's own, if they have one."""
    infected: Counts
    spared: Counts


class Outside(NamedTuple):
    """Of one type."""

    member: int
    infected: int
    spared: int
    first_case: int


class Paths(NamedTuple):
    """Layer 0 has a node for each of the cast's `first_cases`."""

    widths: list[int]
    edges: list[np.ndarray]
    """[edge, (source, target, factor, ways)] for each layer. The factors are the turns, and then those from outside."""
    turns: list[Turn]
    outside: list[Outside]
    ends: list[tuple[int, int, Counts]]
    """A layer, a node, and who escaped."""


class _State(NamedTuple):
    susceptible: Counts
    waiting: tuple[tuple[int, int], ...]
    """Those yet to take a turn: a type, and whose onset it follows."""
    opening: tuple[tuple[bool, int], ...]
    """The turns that come before theirs: whether it is a first case's, and that type or the one exposed outside."""
    first_case: int


@lru_cache(maxsize=512)
def paths_of(cast: Cast) -> Paths:
    states = {_start(cast, first): at for at, first in enumerate(cast.first_cases)}
    factors: dict[Turn | Outside, int] = {}
    widths, layers, ends, count = list[int](), list[list[tuple[int, int, int, int]]](), [], 0
    while states:
        widths.append(len(states))
        following: dict[_State, int] = {}
        layers.append([])
        for state, node in states.items():
            if not (state.waiting or state.opening):
                ends.append((len(widths) - 1, node, state.susceptible))
                continue
            for factor, after, ways in _moves(cast, state):
                if after.waiting or after.opening or all(map(le, after.susceptible, cast.may_escape)):
                    target = following.setdefault(after, len(following))
                    layers[-1].append((node, target, factors.setdefault(factor, len(factors)), ways))
            if count + len(layers[-1]) > _MOST_EDGES:
                raise TooManyPathsError
        states, count = following, count + len(layers[-1])
    turns, outside = ([each for each in factors if isinstance(each, kind)] for kind in (Turn, Outside))
    place = np.argsort([factors[each] for each in (*turns, *outside)])
    edges = [np.array(layer, np.int64).reshape(-1, 4) for layer in layers[:-1]]
    for layer in edges:
        layer[:, 2] = place[layer[:, 2]]
    return Paths(widths, edges, turns, outside, ends)  # type: ignore[arg-type]


def _start(cast: Cast, first: tuple[int, ...]) -> _State:
    susceptible = tuple(members - first.count(kind) for kind, members in enumerate(cast.members))
    exposed = range(len(susceptible) * cast.has_outside_risk)
    opening = (*((True, kind) for kind in first), *((False, kind) for kind in exposed))
    return _State(susceptible, (), opening, first[0] if first else NOBODY)


def _moves(cast: Cast, state: _State) -> Iterator[tuple[Turn | Outside, _State, int]]:
    susceptible, waiting, opening, first_case = state
    is_first, kind = opening[0] if opening else (False, waiting[0][0])
    rest = state._replace(opening=opening[1:], first_case=first_case if opening[1:] else NOBODY)
    if opening and not is_first:
        for number in range(susceptible[kind] + 1):
            infected = with_one_more((0,) * len(susceptible), kind, number)
            factor = Outside(kind, number, susceptible[kind] - number, first_case)
            yield factor, _after(cast, rest, infected, NOBODY), math.comb(susceptible[kind], number)
        return
    if is_first:
        follows = kind if kind < cast.with_onset else NOBODY
    else:
        follows, rest = waiting[0][1], rest._replace(waiting=waiting[1:])
    for infected in product(*(range(count + 1) for count in susceptible)):
        after = _after(cast, rest, infected, follows)
        turn = Turn(
            kind, is_first, follows if any(infected[: cast.with_onset]) else NOBODY, infected, after.susceptible
        )
        yield turn, after, math.prod(map(math.comb, susceptible, infected))


def _after(cast: Cast, state: _State, infected: Counts, follows: int) -> _State:
    spared = tuple(map(sub, state.susceptible, infected))
    new = ((kind, kind if kind < cast.with_onset else follows) for kind, n in enumerate(infected) for _ in range(n))
    waiting = [*state.waiting, *new]
    if not any(spared[: cast.with_onset]):  # no onset is left to explain, so states that differ only in that are one
        waiting = [(kind, NOBODY) for kind, _ in waiting]
    return state._replace(susceptible=spared, waiting=tuple(sorted(waiting)))
