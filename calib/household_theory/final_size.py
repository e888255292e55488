"""The exact distribution of the final size of a household outbreak, by type of member.

The final size does not depend on the order in which infectors take their turns (Ludwig 1975), so they go one
at a time. The state is who is still susceptible and who has yet to take a turn, and every path through these
states adds a positive term. Ball's triangular equations give the same distribution, but lose all their digits
in large households at small hazards.
"""

import math
from collections.abc import Mapping
from functools import cache
from itertools import product
from operator import add, sub
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.errors import InputError
from calib.household_theory.layers import Edge, LayeredGraph
from calib.household_theory.one_infector import Counts, Step, StepProbabilities, with_one_more
from calib.household_theory.transmission import Transmission

_MOST_EDGES = 3_000_000
_SECONDARY, _INDEX, _COMMUNITY = range(3)


class Outbreak(NamedTuple):
    """How an outbreak begins."""

    susceptible: Counts
    index_cases: Counts
    context: int = 0
    """Which hazard factor applies."""

    @property
    def size(self) -> int:
        return sum(self.susceptible) + sum(self.index_cases)


class FinalSizes:
    """The graph is laid out once. Each call then costs in proportion to its edges."""

    def __init__(self, outbreaks: Mapping[Outbreak, Counts], infectious_shape: float, community: bool) -> None:
        """`outbreaks` gives, for each, the most infections by type whose probability is wanted."""
        layout = _Layout(community)
        ends = [layout.add(outbreak, most) for outbreak, most in outbreaks.items()]
        turns = sorted(layout.turns, key=lambda turn: turn[0] == _COMMUNITY)
        at_home = [turn for turn in turns if turn[0] != _COMMUNITY]
        outside, place = (
            [step for _, step in turns[len(at_home) :]],
            {layout.turns[t]: at for at, t in enumerate(turns)},
        )
        edges = [[(source, target, place[turn], ways) for source, target, turn, ways in each] for each in layout.edges]
        self._graph = LayeredGraph(edges, layout.widths)
        self._ends = np.array([self._graph.place(*end) for each in ends for end in each])
        self._most = dict(outbreaks)
        self._offset = dict(zip(outbreaks, np.cumsum([0, *map(len, ends)]), strict=False))
        self._size, self._context, self._type = np.array(list(layout.infectors)).T
        steps = [step for _, step in at_home]
        self._kind = np.array([2 * self._type[step.infector] + role for role, step in at_home])
        self._steps = StepProbabilities(steps, infectious_shape)
        self._outside = StepProbabilities(outside, math.inf) if outside else None

    def position(self, outbreak: Outbreak, infected: np.ndarray) -> np.ndarray:
        """Where the result holds the outcomes `infected[outcome, type]`, which leave out index cases."""
        shape = [most + 1 for most in self._most[outbreak]]
        return self._offset[outbreak] + np.ravel_multi_index(tuple(infected.T), shape)

    def __call__(
        self, transmission: Transmission, hazard_factors: Array, index_symptomatic: Array, escape_community: Array
    ) -> Array:
        scale = transmission.pair_hazard(self._size) * hazard_factors[self._context]
        pairs = transmission.pair_factors()[self._type]
        by_level = self._steps(jnp.einsum("i,l,it->ilt", scale, transmission.levels(), pairs))
        symptomatic = jnp.stack([transmission.symptomatic, index_symptomatic], axis=1).ravel()
        factors = transmission.over_levels(by_level, symptomatic[self._kind])
        if self._outside:
            hazards = -jnp.log(escape_community) * transmission.susceptibility
            factors = jnp.concatenate([factors, self._outside(hazards[None, None])[:, 0]])
        return self._graph.propagate(jnp.ones(len(self._most)), factors)[self._ends]


class _Layout:
    """Numbers the states and steps of many outbreaks, as one graph with a layer for each turn."""

    def __init__(self, community: bool) -> None:
        self.community = community
        self.widths = [0]
        self.edges: list[list[Edge]] = []
        self.infectors: dict[tuple[int, int, int], int] = {(2, 0, 0): 0}
        self.turns: dict[tuple[int, Step], int] = {}
        """Each is a role and a step."""
        self._edge_count = 0

    def add(self, outbreak: Outbreak, most: Counts) -> list[tuple[int, int]]:
        """The layer and node at which each outcome ends, in row-major order of the numbers infected."""
        nobody = (0,) * len(most)
        fewest = tuple(map(sub, outbreak.susceptible, most))
        self.turns.setdefault((_SECONDARY, Step(0, nobody, nobody)), 0)
        first_turns = [(_COMMUNITY, 0)] * self.community
        first_turns += [(_INDEX, kind) for kind, count in enumerate(outbreak.index_cases) for _ in range(count)]
        states = {(outbreak.susceptible, nobody): self._new_node(0)}
        ends: dict[Counts, tuple[int, int]] = {}
        layer = 0
        while states:
            following: dict[tuple[Counts, Counts], int] = {}
            if layer == len(self.edges):
                self.edges.append([])
            for (susceptible, waiting), node in states.items():
                if layer < len(first_turns):
                    role, kind = first_turns[layer]
                elif waiting == nobody:
                    ends[tuple(map(sub, outbreak.susceptible, susceptible))] = layer, node
                    continue
                else:
                    role, kind = _SECONDARY, next(kind for kind, count in enumerate(waiting) if count)
                    waiting = with_one_more(waiting, kind, -1)
                infector = self.infectors.setdefault((outbreak.size, outbreak.context, kind), len(self.infectors))
                infector *= role != _COMMUNITY
                for infected, spared, ways in self._within_limit(_splits(susceptible, fewest)):
                    state = spared, tuple(map(add, waiting, infected))
                    if state not in following:
                        following[state] = self._new_node(layer + 1)
                    turn = self.turns.setdefault((role, Step(infector, infected, spared)), len(self.turns))
                    self.edges[layer].append((node, following[state], turn, ways))
            states, layer = following, layer + 1
        return [ends[outcome] for outcome in product(*(range(count + 1) for count in most))]

    def _new_node(self, layer: int) -> int:
        if layer == len(self.widths):
            self.widths.append(0)
        self.widths[layer] += 1
        return self.widths[layer] - 1

    def _within_limit(self, splits: list[tuple[Counts, Counts, int]]) -> list[tuple[Counts, Counts, int]]:
        self._edge_count += len(splits)
        if self._edge_count > _MOST_EDGES:
            raise InputError(
                "The household data have too many different ways to unfold for the exact likelihood. Use fewer "
                "`age_groups` under [households], or leave out the largest households."
            )
        return splits


@cache
def _splits(susceptible: Counts, fewest: Counts) -> list[tuple[Counts, Counts, int]]:
    """Each way to divide the susceptibles into infected and spared, with the number of such sets."""
    return [
        (infected, tuple(map(sub, susceptible, infected)), math.prod(map(math.comb, susceptible, infected)))
        for infected in product(*(range(count - floor + 1) for count, floor in zip(susceptible, fewest, strict=True)))
    ]
