"""The school model's settings as plain numbers and arrays, checked together."""

from typing import NamedTuple

import numpy as np

from calib.models.network.setup import Setup
from calib.models.network.term import community_by_day, term_of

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
    """These two are for the worst day."""
    community_by_day: np.ndarray
    """As a share of that. Empty where a run is one outbreak, from an index case to its end."""
    in_session: np.ndarray
    counted_from: int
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


def class_sizes(setup: Setup) -> np.ndarray | None:
    """The pupils in each class of the user's own school, if there is one."""
    has_list = not setup.is_word("class_sizes", "equal")
    if not setup.is_word("roster", "none"):
        if has_list:
            raise setup.refusal("class_sizes", "the roster gives them already", "Keep one of the two.")
        roster = setup.tables["roster"]
        return roster[roster["role"] == "pupil"].groupby("class").size().to_numpy()
    if not has_list:
        return None
    for number, size in enumerate(sizes := setup.numbers("class_sizes"), 1):
        if size < 1 or size % 1:
            cause = f"class {number} has {f'{size:g}' if size else 'no'} pupils"
            raise setup.refusal("class_sizes", cause, "Give a whole number above 0 for each class, or leave it out.")
    return sizes.astype(np.int64)


def with_equal_rooms(setup: Setup) -> Setup:
    """The paper's kind of school in which a pupil has as many classmates and siblings as in the user's own."""
    if (sizes := class_sizes(setup)) is None:
        return setup
    cohorts, typical = setup.count("cohorts"), sizes @ sizes / sizes.sum()
    like = {"children": max(round(typical / cohorts), 1), "rooms": max(round(sizes.sum() / typical), 1)}
    equal = setup.changed(roster="none", class_sizes="equal", allocation="random", **like)
    if setup.is_word("roster", "none"):
        return equal
    roster = setup.tables["roster"]
    pupils, staff = roster[roster["role"] == "pupil"], roster[(roster["role"] == "staff") & (roster["class"] != "")]
    posts = len(staff) + setup.count("educators") * (len(sizes) - staff["class"].nunique())
    at_school, in_class = (
        pupils.groupby(by).transform("size").mean() - 1 for by in ("household", ["household", "class"])
    )
    (kinds, shares), chances = family_kinds(setup), np.linspace(0, 1, 21)
    more = np.outer(chances, kinds[:, CHILD] - 1)
    siblings = (more * (2 + more - chances[:, None])) @ shares / ((1 + more) @ shares)
    return equal.changed(
        educators=max(round(posts / len(sizes)), 1),
        sibling_enrolment=float(np.interp(at_school, siblings, chances)),
        allocation="siblings" if in_class > at_school / 2 and len(sizes) > 1 else "random",
    )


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
        if np.max(chance) > 1 and not setup.is_drawn:
            raise setup.refusal(name, f"it gives a daily chance of {np.max(chance):.3g}", "Keep it at most 1.")
    home, weekend_home, room, common, _ = (np.minimum(chance, 1.0) for chance in chances.values())
    by_day, term = community_by_day(setup), term_of(setup)
    worst = float(by_day.max()) if len(by_day) else setup["community_incidence"]
    return Rules(
        home=home,
        weekend_home=weekend_home,
        room=room,
        common=common,
        community_school=worst,
        community_other=min(worst * setup["community_outside_factor"], 1.0),
        community_by_day=by_day / (worst or 1),
        in_session=term.in_session,
        counted_from=term.counted_from,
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
