"""The static network of one run. A school links every pair of its children, so it is kept as a group."""

from typing import NamedTuple

import numpy as np

from calib.models.network.clusters.rules import CHILD, Layout
from calib.models.network.households import draw_households, lay_out
from calib.models.network.random_numbers import Key, allocating, below, child, failures, inner

HOUSEHOLD, CLUSTER, EXTRA = range(3)


class Town(NamedTuple):
    first: np.ndarray
    """[household + 1]. Each begins with its child."""
    home: np.ndarray
    kind: np.ndarray


@allocating
def build(key: Key, layout: Layout) -> tuple[Town, np.ndarray]:
    """The people, and [link, (from, to, kind)] with each link in both directions."""
    town = Town(*lay_out(draw_households(child(key, 0), layout.kinds, layout.kind_totals, layout.households)))
    # The first pass only counts.
    links = np.zeros(
        (_link(child(key, 1), layout, town, np.zeros((0, 3), np.int32)) + 2 * layout.extra_contacts, 3), np.int32
    )
    count = _link(child(key, 1), layout, town, links)
    taken, tries, people = {-1}, 0, len(town.home)
    while count < len(links):
        one, other = below(child(key, 2), tries, people), below(child(key, 3), tries, people)
        tries += 1
        if one < other and one * people + other not in taken and not _in_structure(one, other, layout, town):
            taken.add(one * people + other)
            count = _join(one, other, EXTRA, links, count)
    return town, links


@inner
def _in_structure(one: int, other: int, layout: Layout, town: Town) -> bool:
    home, other_home = town.home[one], town.home[other]
    children = (town.kind[one] == CHILD) + (town.kind[other] == CHILD)
    if home == other_home or (children and home // layout.cluster_size == other_home // layout.cluster_size):
        return True
    return children == 2 and layout.schools > 0 and home % layout.schools == other_home % layout.schools


@inner
def _join(one: int, other: int, kind: int, links: np.ndarray, count: int) -> int:
    if len(links):
        links[count, 0], links[count, 1], links[count, 2] = one, other, kind
        links[count + 1, 0], links[count + 1, 1], links[count + 1, 2] = other, one, kind
    return count + 2


@inner
def _link(key: Key, layout: Layout, town: Town, links: np.ndarray) -> int:
    count, people = 0, len(town.home)
    for one in range(people):
        home, luck = town.home[one], child(key, one)
        last_home = min((home // layout.cluster_size + 1) * layout.cluster_size, layout.households)
        for other in range(one + 1, town.first[last_home]):
            if _in_structure(one, other, layout, town):
                count = _join(one, other, HOUSEHOLD if town.home[other] == home else CLUSTER, links, count)
        other = one + 1 + failures(luck, one, layout.extra_chance)
        while other < people:
            if (town.kind[one] == CHILD) == (town.kind[other] == CHILD) and not _in_structure(one, other, layout, town):
                count = _join(one, other, EXTRA, links, count)
            other += 1 + failures(luck, other, layout.extra_chance)
    return count
