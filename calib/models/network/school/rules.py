"""The school model's settings as plain numbers and arrays, checked together."""

from typing import NamedTuple

import numpy as np

from calib.models.network.setup import Setup

CHILD, ADULT = 0, 1
_MOST_PEOPLE_ENROLLED = 3_000_000


class Layout(NamedTuple):
    """Who there is, and where they belong."""

    rooms: int
    children: int
    educators: int
    cohorts: int
    siblings_together: bool
    sibling_enrolment: float
    households_per_post: int
    families: np.ndarray
    """[kind, class]"""
    family_totals: np.ndarray
    """The running total of their shares."""
    educator_homes: np.ndarray
    educator_totals: np.ndarray


class Rules(NamedTuple):
    """Daily chances. Matrices are [infector, recipient], and arrays are by class."""

    home: np.ndarray
    weekend_home: np.ndarray
    room: np.ndarray
    common: np.ndarray
    community_school: float
    community_other: float
    immune: float
    leave_exposed: float
    leave_presymptomatic: float
    leave_symptomatic: float
    leave_asymptomatic: float
    symptomatic: np.ndarray
    closure_days: int
    isolation_days: int
    closed_rooms_isolate: bool
    symptomatic_at_home: bool


def family_kinds(setup: Setup) -> tuple[np.ndarray, np.ndarray]:
    """[kind, class] and [kind]: the households that have children, and their shares."""
    names = ("one_adult_families", "two_adult_families")
    kinds = [(at + 1, adults) for adults, name in enumerate(names, 1) for at in range(len(setup.numbers(name)))]
    return np.array(kinds), setup.shares(*names)


def educator_kinds(setup: Setup) -> tuple[np.ndarray, np.ndarray]:
    families, shares = family_kinds(setup)
    sizes, childless = setup.shares("adult_households"), setup["childless_educators"]
    kinds = np.vstack([[(0, size + 1) for size in range(len(sizes))], families])
    return kinds, np.concatenate([childless * sizes, (1 - childless) * shares])


def contacts(setup: Setup, name: str) -> np.ndarray:
    values = setup.numbers(name)
    if len(values) != 4:
        remedy = "Give child to child, child to adult, adult to child and adult to adult."
        raise setup.refusal(name, f"it has {len(values)} numbers and needs 4", remedy)
    return values.reshape(2, 2)


def layout_of(setup: Setup) -> Layout:
    rooms, children, educators, cohorts = map(setup.count, ("rooms", "children", "educators", "cohorts"))
    if rooms * (children * cohorts + educators) > _MOST_PEOPLE_ENROLLED:
        cause = f"the school would have over {_MOST_PEOPLE_ENROLLED:,} people"
        raise setup.refusal("rooms, children and cohorts", cause, "Make it smaller.")
    (families, shares), (homes, home_shares) = family_kinds(setup), educator_kinds(setup)
    return Layout(
        rooms,
        children,
        educators,
        cohorts,
        setup["allocation"] == "siblings",
        setup["sibling_enrolment"],
        setup.count("households_per_post"),
        families,
        shares.cumsum(),
        homes,
        home_shares.cumsum(),
    )


def rules_of(setup: Setup) -> Rules:
    home = setup["beta_h"] * contacts(setup, "home_contacts")
    room = setup["beta_h"] * setup["alpha_c"] * contacts(setup, "room_contacts")
    chances = {
        "beta_h × home_contacts": home,
        "beta_h × home_contacts × weekend_home_factor": home * setup["weekend_home_factor"],
        "beta_h × alpha_c × room_contacts": room,
        "beta_h × alpha_c × alpha_o × room_contacts": room * setup["alpha_o"],
        "community_incidence × community_outside_factor": setup["community_incidence"]
        * setup["community_outside_factor"],
    }
    for name, chance in chances.items():
        if np.max(chance) > 1:
            raise setup.refusal(name, f"it gives a daily chance of {np.max(chance):.3g}", "Keep it at most 1.")
    home, weekend_home, room, common, community_other = chances.values()
    return Rules(
        home=home,
        weekend_home=weekend_home,
        room=room,
        common=common,
        community_school=setup["community_incidence"],
        community_other=community_other,
        immune=setup["immune_share"],
        leave_exposed=1 / setup["latent_days"],
        leave_presymptomatic=1 / setup["presymptomatic_days"],
        leave_symptomatic=1 / setup["symptomatic_days"],
        leave_asymptomatic=1 / setup["asymptomatic_days"],
        symptomatic=np.array([setup["symptomatic_children"], setup["symptomatic_adults"]])
        * setup["isolation_adherence"],
        closure_days=setup.count("closure_days"),
        isolation_days=setup.count("isolation_days"),
        closed_rooms_isolate=setup.on("closed_rooms_isolate"),
        symptomatic_at_home=setup.on("symptomatic_at_home"),
    )


def attack_rate_eq4(setup: Setup) -> float:
    """The paper's Eq. 4: the mean, over families, of the share of housemates that a random member infects directly."""
    rules = rules_of(setup)
    miss = 1 - rules.home

    def escapes_stage(leave: float) -> np.ndarray:
        return leave * miss / (1 - (1 - leave) * miss)

    with_symptoms = miss if rules.symptomatic_at_home else 1
    share = rules.symptomatic[:, None]
    later = share * with_symptoms + (1 - share) * escapes_stage(rules.leave_asymptomatic)
    risk = 1 - escapes_stage(rules.leave_presymptomatic) * later
    members, shares = family_kinds(setup)
    size = members.sum(axis=1)
    pairs = members[:, :, None] * (members[:, None, :] - np.eye(2))
    return float(shares @ ((pairs * risk).sum(axis=(1, 2)) / (size * (size - 1))))
