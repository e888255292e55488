"""The chance that one infector infects given housemates and spares the rest.

With an infectious period T of mean 1 and hazards h_i, this is E[∏_infected (1 − e^(−h_i T)) ∏_spared e^(−h_i T)].
Expanding the product gives alternating sums that cancel badly, so each form here has only positive terms.
"""

import math
from collections.abc import Sequence
from operator import add
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.household_theory.layers import Edge, LayeredGraph

Counts = tuple[int, ...]
"""People of each type."""
_MOST_STAGES = 8


class Step(NamedTuple):
    infector: int
    """A row of the hazards that `probabilities` is given."""
    infected: Counts
    spared: Counts


def escape(hazard: Array, shape: float) -> Array:
    """E[e^(−hazard T)], for a gamma T of mean 1."""
    return jnp.exp(-hazard if shape == math.inf else -shape * jnp.log1p(hazard / shape))


def with_one_more(counts: Counts, kind: int, change: int = 1) -> Counts:
    return (*counts[:kind], counts[kind] + change, *counts[kind + 1 :])


class StepProbabilities:
    def __init__(self, steps: Sequence[Step], shape: float) -> None:
        self._shape = shape
        self._has_stages = shape in range(1, _MOST_STAGES + 1)
        if self._has_stages:
            steps, self._orders, self._wanted, self._first = _orders_of_infection(steps, int(shape))
        self._infector = np.array([step.infector for step in steps])
        self._infected = np.array([step.infected for step in steps], float)
        self._spared = np.array([step.spared for step in steps], float)

    def __call__(self, hazards: Array) -> Array:
        """[step, level] from `hazards[infector, level, type of housemate]`."""
        hazards = jnp.maximum(hazards, 1e-100)  # 0 × log 0 must stay finite, as when τ is 0
        if self._has_stages:
            return self._in_stages(hazards)
        if self._shape == math.inf:
            return self._at_periods(hazards, np.ones(1))[..., 0]
        return self._gamma(hazards)

    def _total(self, per_person: Array, people: np.ndarray) -> Array:
        return jnp.einsum("slt...,st->sl...", per_person[self._infector], people)

    def _at_periods(self, hazards: Array, periods: np.ndarray) -> Array:
        exposure = hazards[..., None] * periods.reshape(1, 1, 1, -1)
        log_risk = jnp.log(-jnp.expm1(-exposure))
        spared = self._total(hazards, self._spared)[..., None] * periods.reshape(1, 1, -1)
        return jnp.exp(self._total(log_risk, self._infected) - spared)

    def _gamma(self, hazards: Array) -> Array:
        """The trapezoid rule in log T, whose error falls exponentially with the spacing."""
        shape = self._shape
        spacing = 0.75 / math.sqrt(shape + 20)
        lowest = -25 / (shape + 1) - math.log1p(1000 / shape)
        log_periods = np.arange(lowest, math.log1p(70 / shape + 7 / math.sqrt(shape)), spacing)
        periods = np.exp(log_periods)
        weights = spacing * np.exp(shape * (math.log(shape) + log_periods - periods) - math.lgamma(shape))
        # With nobody infected the integrand's left tail is long, but there is a closed form.
        nobody = ~self._infected.any(axis=1, keepdims=True)
        closed_form = escape(self._total(hazards, self._spared), shape)
        return jnp.where(nobody, closed_form, self._at_periods(hazards, periods) @ weights)

    def _in_stages(self, hazards: Array) -> Array:
        """A race between the end of a stage and each infection, summed over the orders in which they can fall."""
        waiting = 1 / (self._shape + self._total(hazards, self._spared))
        wins = (jnp.moveaxis(hazards, 2, 1)[self._infector] * waiting[:, None]).reshape(-1, hazards.shape[1])
        if self._shape == 1:
            return self._orders.propagate(waiting[self._first], wins)[self._wanted]
        ends = self._shape * waiting
        return self._orders.propagate(ends[self._first], jnp.concatenate([wins, ends]))[self._wanted]


def _orders_of_infection(
    wanted: Sequence[Step], stages: int
) -> tuple[list[Step], LayeredGraph, np.ndarray, np.ndarray]:
    """A graph with a node for each step and number of later stages, in layers by those and the number infected.

    A step's probability is the sum, over what happens first, of that chance times the step without it.
    That chance depends only on the race, which is a step with everyone still spared. It gives the races, the graph, the
    place of each step wanted, and the race of each node in which nothing is left to happen but recovery.
    """
    depth = max(sum(step.infected) for step in wanted) + stages - 1
    layers: list[dict[tuple[Step, int], int]] = [{} for _ in range(depth + 1)]
    for step in wanted:
        layer = layers[sum(step.infected) + stages - 1]
        layer.setdefault((step, stages - 1), len(layer))
    types = len(wanted[0].infected)
    edges: list[list[Edge]] = []
    races: dict[Step, int] = {}

    def race(step: Step) -> int:
        return races.setdefault(Step(step.infector, (0,) * types, tuple(map(add, *step[1:]))), len(races))

    for number in range(depth, 0, -1):
        below = layers[number - 1]
        edges.insert(0, [])
        for (step, later), node in layers[number].items():
            running = race(step)
            for kind, count in enumerate(step.infected):
                if count:
                    rest = step._replace(infected=with_one_more(step.infected, kind, -1))
                    edges[0].append((below.setdefault((rest, later), len(below)), node, running * types + kind, count))
            if later:
                edges[0].append((below.setdefault((step, later - 1), len(below)), node, ~running, 1))
    first = np.array([race(step) for step, _ in layers[0]])
    # The ends of stages come after all the infections among the factors.
    edges = [[(a, b, at if at >= 0 else len(races) * types + ~at, ways) for a, b, at, ways in each] for each in edges]
    graph, last = LayeredGraph(edges, [len(layer) for layer in layers]), stages - 1
    places = [graph.place(sum(step.infected) + last, layers[sum(step.infected) + last][step, last]) for step in wanted]
    return list(races), graph, np.array(places), first
