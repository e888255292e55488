"""One school's people: families drawn until the rooms are full, and the educators' own households."""

from typing import NamedTuple

import numpy as np

from calib.models.network.households import draw_households, lay_out
from calib.models.network.random_numbers import Key, allocating, child, shuffle, uniform
from calib.models.network.school.rules import CHILD, Layout

NO_ROOM, EVERY_WEEK, VACANT = -1, -1, -1


class People(NamedTuple):
    first: np.ndarray
    """[household + 1]"""
    home: np.ndarray
    kind: np.ndarray
    room: np.ndarray
    cohort: np.ndarray
    seats: np.ndarray
    """[cohort, room, seat]: the children. Where rooms differ in size, their last seats and posts may be vacant."""
    posts: np.ndarray
    """[room, post]: the educators."""
    substitutes: np.ndarray


@allocating
def enrol(key: Key, layout: Layout) -> People:
    places, post_count = layout.rooms * layout.children, layout.rooms * layout.educators
    drawn = draw_households(child(key, 0), layout.families, layout.family_totals, places * layout.cohorts)
    enrolled, first_family = _fill_places(child(key, 1), drawn, places, layout)
    staff_homes = draw_households(
        child(key, 2), layout.educator_homes, layout.educator_totals, post_count * layout.households_per_post
    )
    first, home, kind = lay_out(np.concatenate((staff_homes, drawn[: first_family[-1]])))
    # The first adult of each comes after its children.
    staff = first[: len(staff_homes)] + staff_homes[:, CHILD]
    posts = staff[:post_count].copy().reshape(layout.rooms, layout.educators)
    seats = np.empty((layout.cohorts, layout.rooms, layout.children), np.int64)
    room, cohort = np.full(len(home), NO_ROOM), np.full(len(home), EVERY_WEEK)
    for week in range(layout.cohorts):
        low, high = first_family[week], first_family[week + 1]
        eldest = first[len(staff_homes) + low : len(staff_homes) + high]
        if layout.siblings_together:
            _seat_together(eldest, enrolled[low:high], seats[week])
        else:
            _seat_at_random(child(key, 3 + week), eldest, enrolled[low:high], seats[week])
        for number in range(layout.rooms):
            for person in seats[week, number]:
                room[person], cohort[person] = number, week
    for number in range(layout.rooms):
        for person in posts[number]:
            room[person] = number
    return People(first, home, kind, room, cohort, seats, posts, staff[post_count:])


@allocating
def _fill_places(key: Key, families: np.ndarray, places: int, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """How many children each family enrols, and the family with which each cohort begins."""
    enrolled, first_family = np.zeros(len(families), np.int64), np.zeros(layout.cohorts + 1, np.int64)
    family = 0
    for week in range(layout.cohorts):
        left = places
        while left:
            wanted = 1
            for sibling in range(1, families[family, CHILD]):
                wanted += uniform(child(key, family), sibling) < layout.sibling_enrolment
            enrolled[family] = min(wanted, left)
            left -= enrolled[family]
            family += 1
        first_family[week + 1] = family
    return enrolled, first_family


@allocating
def _seat_at_random(key: Key, eldest: np.ndarray, enrolled: np.ndarray, seats: np.ndarray) -> None:
    in_a_row, seat = seats.reshape(-1), 0
    for family in range(len(eldest)):
        for sibling in range(enrolled[family]):
            in_a_row[seat] = eldest[family] + sibling
            seat += 1
    shuffle(key, in_a_row)


@allocating
def _seat_together(eldest: np.ndarray, enrolled: np.ndarray, seats: np.ndarray) -> None:
    """Largest groups first, each into the first room with space. A group that fits nowhere is split."""
    rooms, size = seats.shape
    taken = np.zeros(rooms, np.int64)
    for group in range(enrolled.max(), 0, -1):
        fits, unfilled = 0, 0
        for family in range(len(eldest)):
            if enrolled[family] != group:
                continue
            while fits < rooms and taken[fits] + group > size:
                fits += 1
            for sibling in range(group):
                while taken[unfilled] == size:
                    unfilled += 1
                room = fits if fits < rooms else unfilled
                seats[room, taken[room]] = eldest[family] + sibling
                taken[room] += 1
