"""Epidemics on a pruned network, generation by generation."""

import math
from typing import NamedTuple

import numpy as np

from calib.models.network.random_numbers import Key, child, inner, kernel, pick, uniform

FIRST_COUNTED_STEP = 5
"""Of deaths, and of each person's infections."""


class Network(NamedTuple):
    first_link: np.ndarray
    recipients: np.ndarray
    exposure: np.ndarray
    """[person]: C w, as a share of its largest value."""
    seed_totals: np.ndarray
    """The running total of `exposure`."""
    pressure: np.ndarray
    """[person]: the mean-field hazard that they put on someone whose `exposure` is 1."""
    fatality: np.ndarray


@kernel
def epidemics(
    key: Key, first: int, count: int, network: Network, seeds: int, steps: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """[run, g]: n_(g+1), the number infected after g steps. Also deaths by run, and times infected by person."""
    people = len(network.exposure)
    cumulative, deaths = np.zeros((count, steps + 1), np.int64), np.zeros(count)
    times, order, infected = np.zeros(people, np.int64), np.zeros(people, np.int64), np.zeros(people, np.bool_)
    for run in range(count):
        luck, newest = child(key, first + run), 0
        total = cumulative[run, 0] = _seed(child(luck, 0), network, seeds, order, infected)
        for step in range(1, steps + 1):
            newest, total = total, _generation(child(luck, step), network, newest, total, order, infected)
            cumulative[run, step] = total
        for place in range(total):
            person = order[place]
            infected[person] = False
            if place >= cumulative[run, min(FIRST_COUNTED_STEP - 1, steps)]:
                times[person] += 1
                deaths[run] += network.fatality[person]
    return cumulative, deaths, times


@inner
def _seed(key: Key, network: Network, seeds: int, order: np.ndarray, infected: np.ndarray) -> int:
    total, tries = 0, 0
    while total < seeds:
        person = pick(key, tries, network.seed_totals)
        tries += 1
        if not infected[person]:
            infected[person], order[total] = True, person
            total += 1
    return total


@inner
def _generation(key: Key, network: Network, newest: int, total: int, order: np.ndarray, infected: np.ndarray) -> int:
    hazard = 0.0
    for infector in order[newest:total]:
        hazard += network.pressure[infector]
        for person in network.recipients[network.first_link[infector] : network.first_link[infector + 1]]:
            if not infected[person]:
                infected[person], order[total] = True, person
                total += 1
    # Hits fall along the line of people as a Poisson process, and each takes with that person's exposure.
    position, draws = 0.0, 0
    while hazard > 0:
        position -= math.log(uniform(key, draws)) / hazard
        if position >= len(infected):
            break
        person = int(position)
        if uniform(key, draws + 1) < network.exposure[person] and not infected[person]:
            infected[person], order[total] = True, person
            total += 1
        draws += 2
    return total
