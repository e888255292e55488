"""The user's own school, from a roster or a list of class sizes. What they do not say of a household is drawn."""

import numpy as np
import pandas as pd
from scipy import stats

from calib.models.network.households import laid_out
from calib.models.network.school.enrolment import EVERY_WEEK, NO_ROOM, VACANT, People
from calib.models.network.school.rules import ADULT, CHILD, class_sizes, educator_kinds, family_kinds
from calib.models.network.setup import Setup


def own_people(setup: Setup, rng: np.random.Generator) -> People | None:
    if (sizes := class_sizes(setup)) is None:
        return None
    listed = _drawn_pupils(setup, sizes, rng) if setup.is_word("roster", "none") else _listed(setup.tables["roster"])
    listed = _with_staff(listed, len(sizes), setup)
    listed = listed.assign(home=pd.factorize(listed["home"])[0]).sort_values(["home", "kind"], ignore_index=True)
    own_home, own_kind, own_room = (listed[name].to_numpy() for name in ("home", "kind", "room"))
    known = np.bincount(2 * own_home + own_kind, minlength=2 * own_home.max() + 2).reshape(-1, 2)
    members = _completed(known, setup, rng)
    first, home, kind = laid_out(members)
    person = (
        first[own_home] + own_kind * members[own_home, CHILD] + listed.groupby(["home", "kind"]).cumcount().to_numpy()
    )
    pupil, cohorts = own_kind == CHILD, setup.count("cohorts")
    week = _weeks(own_home[pupil], own_room[pupil], cohorts)
    room, cohort = np.full(len(home), NO_ROOM), np.full(len(home), EVERY_WEEK)
    room[person], cohort[person[pupil]] = own_room, week
    seats = _seated(person[pupil], week * len(sizes) + own_room[pupil], cohorts * len(sizes))
    posted = ~pupil & (own_room != NO_ROOM)
    posts = _seated(person[posted], own_room[posted], len(sizes))
    return People(
        first, home, kind, room, cohort, seats.reshape(cohorts, len(sizes), -1), posts, person[~pupil & ~posted]
    )


def _listed(roster: pd.DataFrame) -> pd.DataFrame:
    """home, kind, room"""
    room = pd.factorize(roster["class"].replace("", None), sort=True)[0]
    home = roster["household"].to_numpy()
    return pd.DataFrame({"home": home, "kind": np.where(roster["role"] == "pupil", CHILD, ADULT), "room": room})


def _enrolling(setup: Setup, pupils: int) -> np.ndarray:
    """[kind of family]: its share, times the chance that it enrols so many."""
    kinds, shares = family_kinds(setup)
    return shares * stats.binom.pmf(pupils - 1, kinds[:, CHILD] - 1, setup["sibling_enrolment"])


def _drawn_pupils(setup: Setup, sizes: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    kinds, shares = family_kinds(setup)
    children = kinds[rng.choice(len(kinds), sizes.sum(), p=shares), CHILD]
    home = np.repeat(np.arange(sizes.sum()), 1 + rng.binomial(children - 1, setup["sibling_enrolment"]))
    room = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    return pd.DataFrame({"home": home[: len(room)], "kind": CHILD, "room": room})


def _with_staff(listed: pd.DataFrame, rooms: int, setup: Setup) -> pd.DataFrame:
    """For the classes that have none, and as many substitutes as the paper's school has."""
    staffed = listed["room"][(listed["kind"] == ADULT) & (listed["room"] != NO_ROOM)]
    added = np.repeat(np.setdiff1d(np.arange(rooms), staffed), setup.count("educators"))
    spare = (len(staffed) + len(added)) * (setup.count("households_per_post") - 1) - (listed["room"] == NO_ROOM).sum()
    room = np.concatenate([added, np.full(max(spare, 0), NO_ROOM)])
    more = pd.DataFrame(
        {"home": listed["home"].max() + 1 + len(listed) + np.arange(len(room)), "kind": ADULT, "room": room}
    )
    return pd.concat([listed, more], ignore_index=True)


def _completed(known: np.ndarray, setup: Setup, rng: np.random.Generator) -> np.ndarray:
    """[household, class]: each as a family that might enrol so many, or as an educator's home."""
    members = known.copy()
    for pupils in np.unique(known[:, CHILD]):
        kinds, weights = (family_kinds(setup)[0], _enrolling(setup, pupils)) if pupils else educator_kinds(setup)
        if not weights.any():
            kinds, weights = np.array([[pupils, 2]]), np.ones(1)
        rows = known[:, CHILD] == pupils
        members[rows] = np.maximum(known[rows], kinds[rng.choice(len(kinds), rows.sum(), p=weights / weights.sum())])
    return members


def _weeks(home: np.ndarray, room: np.ndarray, cohorts: int) -> np.ndarray:
    """[pupil]: siblings share a week. The largest families go first, each where its classes are emptiest."""
    week, seated = np.zeros(len(home), np.int64), np.zeros((cohorts, room.max() + 1))
    families = np.split(np.arange(len(home)), np.flatnonzero(np.diff(home)) + 1) if cohorts > 1 else []
    for family in sorted(families, key=len, reverse=True):
        week[family] = chosen = seated[:, room[family]].sum(axis=1).argmin()
        np.add.at(seated[chosen], room[family], 1)
    return week


def _seated(person: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
    """[group, seat]"""
    seat = pd.Series(group).groupby(group).cumcount().to_numpy()
    seats = np.full((groups, seat.max() + 1), VACANT)
    seats[group, seat] = person
    return seats
