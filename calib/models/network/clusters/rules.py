"""The cluster model's settings as plain numbers and arrays, checked together."""

from typing import NamedTuple

import numpy as np

from calib.models.network.random_numbers import NEVER
from calib.models.network.setup import Setup
from calib.models.network.term import community_by_day

CHILD, ADULT, GRANDPARENT = range(3)
_MOST_LINKS = 20_000_000
_USUAL_EXTRA_CONTACTS = 20


class Layout(NamedTuple):
    households: int
    kinds: np.ndarray
    """[kind, class]"""
    kind_totals: np.ndarray
    cluster_size: int
    """In households: 1 where there are no clusters."""
    schools: int
    """Groups in which all children are linked: 0 where there is no school."""
    extra_contacts: int
    extra_chance: float


class Rules(NamedTuple):
    from_child: float
    from_adult: float
    leave_exposed: float
    recover: float
    days: int
    community: np.ndarray
    """[day]: its hazard. Empty where a run is one outbreak, from a seed child."""


def household_kinds(setup: Setup) -> tuple[np.ndarray, np.ndarray]:
    """[kind, class] and [kind]: each has one child."""
    shares = setup.shares("adults_at_home")
    grandparents = int(setup["childcare"] == "grandparents")
    return np.array([(1, adults + 1, grandparents) for adults in range(len(shares))]), shares


def extra_contacts(setup: Setup) -> int:
    if setup.is_word("extra_contacts", "auto"):
        return _USUAL_EXTRA_CONTACTS * (setup.on("extra") and setup["wave"] == "wave1")
    return setup.count("extra_contacts")


def layout_of(setup: Setup) -> Layout:
    (kinds, shares), count, childcare = household_kinds(setup), setup.count("households"), setup["childcare"]
    layout = Layout(
        count,
        kinds,
        shares.cumsum(),
        setup.count("cluster_size") if childcare == "clusters" else 1,
        {"full_school": 1, "part_time_school": 2}.get(childcare, 0),
        extra_contacts(setup),
        setup["extra_chance"] * setup.on("extra"),
    )
    adults = count * shares @ kinds[:, 1:].sum(axis=1)
    if (links := layout.extra_chance * (count**2 + adults**2) / 2) > _MOST_LINKS:
        cause = f"with {count:,} households it gives about {links:,.0f} links, and the most is {_MOST_LINKS:,}"
        raise setup.refusal("extra_chance", cause, "Lower it as the population grows, to keep each person's contacts.")
    # Counted for the smallest households, so that the answer does not depend on the draw.
    size = kinds[shares > 0].sum(axis=1).min()
    places = [min(layout.cluster_size, count - first) for first in range(0, min(count, 10_000), layout.cluster_size)]
    linked = count * size * (size - 1) // 2 + sum(each * (each - 1) * (2 * size - 1) // 2 for each in places)
    if layout.schools:
        groups = [len(range(school, count, layout.schools)) for school in range(layout.schools)]
        linked += sum(each * (each - 1) // 2 for each in groups)
    if layout.extra_contacts > (free := count * size * (count * size - 1) // 2 - linked):
        raise setup.refusal("extra_contacts", f"there may be only {free:,} pairs who are not linked", "Give fewer.")
    return layout


def rules_of(setup: Setup) -> Rules:
    from_child = setup["transmission"] * setup["child_infectivity"]
    if from_child > 1:
        cause = f"it gives a daily chance of {from_child:.3g}"
        raise setup.refusal("transmission × child_infectivity", cause, "Keep it at most 1.")
    recovers, community = setup["disease"] == "seir", community_by_day(setup)
    return Rules(
        from_child,
        setup["transmission"],
        1 / setup["latent_days"] if recovers else 0.0,
        1 / setup["infectious_days"] if recovers else 0.0,
        len(community) or (NEVER if setup.is_word("days", "unlimited") else setup.count("days")),
        -np.log1p(-community),
    )
