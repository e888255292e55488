"""Pruning, which keeps the directed links that would transmit, and rewiring."""

import math
from typing import NamedTuple

import numpy as np

from calib.models.network.random_numbers import Key, child, inner, kernel, uniform

_REWIRING_PASSES = 5


class People(NamedTuple):
    first: np.ndarray
    """[household + 1]"""
    susceptibility: np.ndarray
    transmissibility: np.ndarray


@kernel
def prune(
    key: Key, people: People, first_partner: np.ndarray, partners: np.ndarray, tau: float, by_frequency: bool
) -> tuple[np.ndarray, int]:
    """[link, (infector, recipient)] that are kept, and the number that there were.

    Each household's members are linked to those of its `partners`. For links at home, it is its own partner.
    """
    first = people.first
    degree = np.zeros(len(first) - 1, np.int64)
    links = 0
    for home in range(len(degree)):
        for other in partners[first_partner[home] : first_partner[home + 1]]:
            degree[home] += first[other + 1] - first[other] - (other == home)
        links += degree[home] * (first[home + 1] - first[home])
    # Pages that are never written take no memory.
    kept, count = np.empty((links, 2), np.int32), 0
    for home in range(len(degree)):
        for other in partners[first_partner[home] : first_partner[home + 1]]:
            if degree[home]:
                rate = tau * (1 / degree[home] + 1 / degree[other] if by_frequency else 2.0)
                count = _keep_between(key, people, home, other, rate, kept, count)
    return kept[:count], links


@inner
def _keep_between(key: Key, people: People, home: int, other: int, rate: float, kept: np.ndarray, count: int) -> int:
    for infector in range(people.first[home], people.first[home + 1]):
        luck = child(key, infector)
        for person in range(people.first[other], people.first[other + 1]):
            hazard = rate * people.transmissibility[infector] * people.susceptibility[person]
            draw = uniform(luck, person)
            if person != infector and draw < hazard and draw < -math.expm1(-hazard):
                kept[count, 0], kept[count, 1] = infector, person
                count += 1
    return count


def partners_in(bubble: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[link, (household, partner)], in the form that `prune` takes."""
    order = np.flatnonzero(bubble >= 0)
    order = order[np.argsort(bubble[order], kind="stable")]
    _, start, size = np.unique(bubble[order], return_index=True, return_counts=True)
    begins, count = np.zeros(len(bubble), np.int64), np.zeros(len(bubble), np.int64)
    begins[order], count[order] = np.repeat(start, size), np.repeat(size, size)
    home = np.repeat(np.arange(len(bubble)), count)
    partner = order[begins[home] + np.arange(len(home)) - (np.cumsum(count) - count)[home]]
    return np.concatenate([[0], np.cumsum(np.maximum(count - 1, 0))]), partner[partner != home]


def rewire(links: np.ndarray, share: float, keep_two_way: bool, rng: np.random.Generator) -> np.ndarray:
    """Turn a→b and c→d into a→d and c→b, so that everyone keeps their numbers of links in and out."""
    if not keep_two_way:
        return _swap_ends(links, share, False, links[:0], rng)
    two_way = np.isin(_codes(links), _codes(links[:, ::-1]))
    pairs = links[two_way & (links[:, 0] < links[:, 1])]
    pairs = _swap_ends(rng.permuted(pairs, axis=1), share, True, links[~two_way], rng)
    return np.concatenate([pairs, pairs[:, ::-1], _swap_ends(links[~two_way], share, True, pairs, rng)])


def _swap_ends(
    links: np.ndarray, share: float, either_way: bool, others: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Pairs whose people repeat, or whose new links exist, are dealt again."""

    def codes(each: np.ndarray) -> np.ndarray:
        return _codes(np.sort(each, axis=1) if either_way else each)

    links, waiting = links.copy(), np.flatnonzero(rng.random(len(links)) < share)
    for _ in range(_REWIRING_PASSES):
        waiting = rng.permutation(waiting)
        one, two = waiting[: len(waiting) // 2 * 2].reshape(2, -1)
        (a, b), (c, d) = links[one].T, links[two].T
        proposed = np.concatenate([codes(np.column_stack(ends)) for ends in ((a, d), (c, b))])
        _, place, copies = np.unique(
            np.concatenate([proposed, codes(links), codes(others)]), return_inverse=True, return_counts=True
        )
        fresh = (copies[place[: len(proposed)]] == 1).reshape(2, -1).all(axis=0)
        allowed = fresh & (a != c) & (a != d) & (b != c) & (b != d)
        links[one[allowed], 1], links[two[allowed], 1] = d[allowed], b[allowed]
        waiting = np.concatenate([one[~allowed], two[~allowed], waiting[2 * len(one) :]])
        if len(waiting) < 2:
            break
    return links


def _codes(links: np.ndarray) -> np.ndarray:
    return links[:, 0].astype(np.int64) << 32 | links[:, 1]
