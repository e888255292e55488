"""Message passing within each distinct kind of bubble, joined by the mean field.

People of one household and one class are alike, so a node is all of them. Arrays are [kind, node], and for links
[kind, infector, recipient].
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.models.network.bubbles import pairing
from calib.models.network.bubbles.population import Population
from calib.models.network.setup import Setup
from calib.models.network.twin import is_fixed_at

_LOCAL_STEPS = 6
"""By then an outbreak within one bubble is all but over."""
_SMALL = 0.01
"""A number of seeds that depletes nobody."""


class Kinds(NamedTuple):
    number: np.ndarray
    """[kind]"""
    members: np.ndarray
    fatality: np.ndarray
    household_size: np.ndarray
    paired: np.ndarray
    """[kind]"""


def distinct_kinds(population: Population, merging: np.ndarray, fatality: np.ndarray, bubble: np.ndarray) -> Kinds:
    members = np.vstack([population.members @ merging, np.zeros(merging.shape[1])])
    deaths = np.vstack([population.members * fatality @ merging, np.zeros(merging.shape[1])])
    _, shape = np.unique(members[:-1], axis=0, return_inverse=True)
    group = np.unique(np.where(bubble == pairing.ALONE, -1 - np.arange(len(bubble)), bubble), return_inverse=True)[1]
    order = np.lexsort((shape, group))
    first = np.searchsorted(group[order], group[order])
    households = np.full((group.max() + 1, (np.arange(len(order)) - first).max() + 1), -1)
    households[group[order], np.arange(len(order)) - first] = order
    rows, kind, count = np.unique(members[households], axis=0, return_inverse=True, return_counts=True)
    total_deaths = np.zeros(rows.shape)
    np.add.at(total_deaths, kind.ravel(), deaths[households])
    size = np.broadcast_to(rows.sum(axis=2, keepdims=True), rows.shape)
    each_dies, by_node = total_deaths / np.maximum(rows * count[:, None, None], 1), (len(rows), -1)
    paired = (size[..., 0] > 0).sum(axis=1) > 1
    return Kinds(count, rows.reshape(by_node), each_dies.reshape(by_node), size.reshape(by_node), paired)


class Messages:
    def __init__(self, at: Setup, kinds: Kinds, susceptibility: Array, transmissibility: Array) -> None:
        """The traits are by class."""
        self._at, count, joined = at, jnp.asarray(kinds.number, float), kinds.paired
        if joined.any() and not is_fixed_at(at["uptake"], 1):
            # Each planned bubble is there twice: formed, and not.
            kinds = Kinds(*(np.concatenate([each, each[joined]]) for each in kinds))
            count = jnp.concatenate([count * jnp.where(joined, at["uptake"], 1), count[joined] * (1 - at["uptake"])])
            joined = np.pad(joined, (0, joined.sum()))
        members, size = kinds.members, kinds.household_size
        house, of_class = np.divmod(np.arange(members.shape[1]), len(susceptibility))
        susceptibility, transmissibility = susceptibility[of_class], transmissibility[of_class]
        self._at_home = at_home = house[:, None] == house
        self._infectors = (members[:, :, None] - np.eye(len(house))).clip(0)
        self._formed = at_home | joined[:, None, None]
        self.people, self.fatality = count[:, None] * members, kinds.fatality
        self._links = self._infectors * self.people[:, None]

        partners = members.sum(axis=1, keepdims=True) - size
        degree = np.maximum(np.where(at_home, size[:, :, None] - 1, partners[:, :, None]), 1)
        rate = 1 / degree + 1 / degree.swapaxes(1, 2) if at["dependence"] == "frequency" else 2.0
        tau = at["tau_h"] * jnp.where(at_home, 1, at["bubble_ratio"])
        self._kept = -jnp.expm1(-tau * rate * jnp.outer(transmissibility, susceptibility)) * (1 - 1e-12)
        weight = 1 / np.maximum(size, 1) if at["mean_field"] == "household" else np.ones(size.shape)
        self._exposure = susceptibility * weight
        self._infectiousness = transmissibility * self.people * weight / (self.people * weight).sum()
        self._pressure = at["epsilon"] * self._infectiousness
        self._rewired = at["rewired_share"] * ~at_home * (at["rewiring"] != "none")
        local = self._kept * self._formed * (1 - self._rewired)
        self._response = _responses(local, members, min(at.count("generations"), _LOCAL_STEPS))

    def kept_at_home(self) -> Array:
        links = self._links * self._at_home
        return (links * self._kept).sum() / (links.sum() + 1e-100)

    def after_a_hit(self, steps: int) -> tuple[Array, Array]:
        """[generation], if ε is 0: the infections, and the hits that those would bring about were it 1."""
        new = jnp.diff(self.infected(_SMALL, steps), axis=0, prepend=0) / _SMALL
        each = self._infectiousness / (self.people + 1e-100) * (self.people * self._exposure).sum()
        return new.sum(axis=(1, 2)), (new * each).sum(axis=(1, 2))

    def infected(self, seeds: Any, steps: int) -> Array:
        """[step, kind, node]: the numbers infected so far. A hit is an infection from outside the bubble."""
        at, start = self._at, seeds * self._exposure / (self.people * self._exposure).sum()

        def step(state: Any, _: None) -> tuple[Any, Array]:
            healthy, hits, rewired, second = state
            hit = start + self._exposure * (self._pressure * (1 - healthy)).sum()
            if at["rewiring"] != "none":
                two_way = at["rewiring"] == "pairs"
                cavity = healthy[:, :, None] / (rewired.swapaxes(1, 2) if two_way else 1)
                rewired = 1 - self._rewired * self._formed * self._from_afar(cavity, self._formed, two_way)
                hit -= (self._infectors * jnp.log(rewired)).sum(axis=1)
            if not is_fixed_at(at["non_adherence"], 0):
                # A second bubble is taken as links to households like one's first partners, but anywhere.
                second = 1 - self._from_afar(healthy[:, :, None] / second.swapaxes(1, 2), True, True) * ~self._at_home
                hit -= jnp.log1p(at["non_adherence"] * jnp.expm1((self._infectors * jnp.log(second)).sum(axis=1)))
            hits = jnp.concatenate([hit[None], hits[:-1]])
            healthy = jnp.exp(-(hits[..., None] * self._response).sum(axis=(0, 2)))
            return (healthy, hits, rewired, second), healthy

        hits, untouched = jnp.zeros((len(self._response), *start.shape)).at[0].set(start), jnp.ones(self._kept.shape)
        later = jax.lax.scan(step, (jnp.exp(-start), hits, untouched, untouched), length=steps)[1]
        return self.people * (1 - jnp.concatenate([jnp.exp(-start)[None], later]))

    def _from_afar(self, cavity: Array, among: np.ndarray | bool, two_way: bool) -> Any:
        """The chance of infection along a bubble link whose other end is that of any kept link of its sort."""
        links, kept, back = self._links * among * ~self._at_home, self._kept, self._kept.swapaxes(1, 2)
        sorts = (kept * back, kept * (1 - back)) if two_way else (kept,)
        return sum(sort * (sort * links * (1 - cavity)).sum() / ((sort * links).sum() + 1e-100) for sort in sorts)


def _responses(kept: Array, members: np.ndarray, steps: int) -> Array:
    """[step, kind, node that is hit, node]: what hits on a node add, so many steps later, to each person's hazard."""
    same = np.eye(members.shape[1])
    others = (members[:, None] - same).clip(0)
    infectors, from_first = (others[..., None] - same).clip(0), jnp.log1p(-kept)

    def step(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        healthy, messages = state
        # A link's infector, as they would be if its recipient could not infect them.
        cavity = jnp.minimum(healthy[..., None] / messages.swapaxes(-1, -2), 1)
        messages = 1 - kept[:, None] * (1 - cavity)
        healthy = jnp.exp(from_first + (infectors * jnp.log(messages)).sum(axis=-2))
        return (healthy, messages), 1 - healthy

    infected = jax.lax.scan(step, (jnp.ones(kept.shape), jnp.ones(infectors.shape)), length=steps)[1]
    sources = (members[:, :, None] - same).clip(0)
    return jnp.concatenate([jnp.broadcast_to(same, kept.shape)[None], sources * jnp.diff(infected, axis=0, prepend=0)])
