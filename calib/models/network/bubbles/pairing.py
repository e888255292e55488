"""Which households form bubbles with which."""

from itertools import islice

import numpy as np

from calib.models.network.bubbles.population import Population
from calib.models.network.setup import Setup

ALONE = -1
_POOLS = {
    "none": (),
    "young_children": ("young_children",),
    "children": ("children",),
    "singles": ("singles",),
    "one_adult": ("one_adult",),
    "young_children_and_singles": ("young_children", "singles"),
    "everyone": ("everyone",),
}


def bubbles_of(setup: Setup, population: Population, rng: np.random.Generator, share: float = 1.0) -> np.ndarray:
    """[household]: the number of its bubble, when this share of the eligible households join one."""
    size, count = setup.count("bubble_size"), len(population.members)
    order, free = rng.permutation(count), available(setup, population)
    bubble = np.full(count, ALONE)
    for pool in _POOLS[setup["pairing"]]:
        eligible = _eligible(pool, setup, population) & free
        seekers, wanted = order[eligible[order]], round(share * eligible.sum())
        if pool == "one_adult":
            groups = _with_anyone(seekers, wanted, rng.permutation(np.flatnonzero(free)), size, count)
        else:
            groups = np.full(count, ALONE)
            groups[seekers[:wanted]] = np.arange(wanted) // size
        bubble = np.where(groups == ALONE, bubble, groups + bubble.max() + 1)
        free = free & (bubble == ALONE)
    partnered = np.bincount(bubble + 1)[bubble + 1] > 1
    return np.where(partnered, bubble, ALONE)


def available(setup: Setup, population: Population) -> np.ndarray:
    size = population.members.sum(axis=1)
    return population.younger_than(setup, "elderly_age") == size if setup.on("exclude_elderly") else size > 0


def taken_up(bubble: np.ndarray, uptake: float, rng: np.random.Generator) -> np.ndarray:
    """Each bubble forms with this chance."""
    return np.where((rng.random(len(bubble)) < uptake)[bubble], bubble, ALONE)


def _eligible(pool: str, setup: Setup, population: Population) -> np.ndarray:
    size = population.members.sum(axis=1)
    match pool:
        case "young_children":
            return population.younger_than(setup, "young_child_age") > 0
        case "children":
            return population.younger_than(setup, "adult_age") > 0
        case "one_adult":
            return size - population.younger_than(setup, "adult_age") == 1
        case "singles":
            return size == 1
    return size > 0


def _with_anyone(seekers: np.ndarray, wanted: int, partners: np.ndarray, size: int, count: int) -> np.ndarray:
    """Each seeker who is still alone takes the next partners who are, until `wanted` of the seekers have a bubble."""
    groups, waiting, seeking = [ALONE] * count, iter(partners.tolist()), set(seekers.tolist())
    for number, seeker in enumerate(seekers.tolist()):
        if wanted > 0 and groups[seeker] == ALONE:
            groups[seeker], wanted = number, wanted - 1
            for partner in islice((each for each in waiting if groups[each] == ALONE), size - 1):
                groups[partner], wanted = number, wanted - (partner in seeking)
    return np.array(groups)
