"""Households drawn from a table of kinds, their members laid out side by side, and links between them."""

import numpy as np

from calib.models.network.random_numbers import Key, allocating, kernel, pick


@allocating
def draw_households(key: Key, members: np.ndarray, cumulative: np.ndarray, count: int) -> np.ndarray:
    """[household, class], from `members[kind, class]` and the running total of each kind's weight."""
    drawn = np.zeros((count, members.shape[1]), np.int64)
    for household in range(count):
        kind = pick(key, household, cumulative)
        for each in range(members.shape[1]):
            drawn[household, each] = members[kind, each]
    return drawn


@allocating
def lay_out(members: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each household begins (and the last one ends), and each person's household and class."""
    people = members.sum()
    first, home, kind = np.zeros(len(members) + 1, np.int64), np.zeros(people, np.int64), np.zeros(people, np.int64)
    person = 0
    for household in range(len(members)):
        for each in range(members.shape[1]):
            for _ in range(members[household, each]):
                home[person], kind[person] = household, each
                person += 1
        first[household + 1] = person
    return first, home, kind


_draw_households, _lay_out = kernel(draw_households), kernel(lay_out)


def drawn_households(key: Key, members: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """`draw_households`, for calling from Python."""
    return _draw_households(key, np.array(members, np.int64, order="C"), weights.cumsum(), count)


def laid_out(members: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`lay_out`, for calling from Python."""
    return _lay_out(np.array(members, np.int64, order="C"))


@kernel
def neighbours(people: int, links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`links[link, (from, to)]` as compressed rows: those from person i lead to `listed[first[i]:first[i + 1]]`."""
    first, listed = np.zeros(people + 2, np.int64), np.zeros(len(links), np.int32)
    for link in range(len(links)):
        first[links[link, 0] + 2] += 1
    for person in range(2, people + 2):
        first[person] += first[person - 1]
    for link in range(len(links)):
        listed[first[links[link, 0] + 1]] = links[link, 1]
        first[links[link, 0] + 1] += 1
    return first[:-1], listed
