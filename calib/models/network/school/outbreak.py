"""One outbreak or one term in one school, day by day. Each day's work is in proportion to those who are infected."""

from typing import NamedTuple

import numpy as np

from calib.models.network.random_numbers import Key, allocating, below, child, failures, inner, kernel, uniform
from calib.models.network.school.absence import days_due, days_on_rota, is_school_day
from calib.models.network.school.enrolment import EVERY_WEEK, NO_ROOM, VACANT, People, enrol
from calib.models.network.school.rules import CHILD, Layout, Rules

SUSCEPTIBLE, EXPOSED, PRESYMPTOMATIC, SYMPTOMATIC, ASYMPTOMATIC, REMOVED = range(6)
OUTCOMES = (
    "infections_community",
    "infections_home",
    "infections_room",
    "infections_common",
    "R_index",
    "first_secondary_day",
    "student_days_lost",
    "closures",
    "duration",
    "attendees_infected",
    "population",
    "days_absent_illness",
    "days_absent_isolation",
    "days_absent_rota",
)
COMMUNITY, HOME, ROOM, COMMON, R_INDEX, FIRST_SECONDARY, DAYS_LOST, CLOSURES, DURATION, ATTENDEES = range(10)
POPULATION, ILLNESS, ISOLATION, ROTA = range(10, 14)
CURVES = ("attendee_infections", "exposed", "presymptomatic", "symptomatic", "asymptomatic", "onsets", "imported")
"""The four stages are at their own numbers."""
NEW_INFECTIONS, ONSETS, IMPORTED = 0, 5, 6
_OUTSIDE, _NOBODY = -1, -2


class _State(NamedTuple):
    stage: np.ndarray
    days_infected: np.ndarray
    from_school: np.ndarray
    """Whether their chain of infection has passed through an attendee."""
    isolating_until: np.ndarray
    """The last day, by person; and for `closed_until`, by room."""
    closed_until: np.ndarray
    on_duty: np.ndarray
    """[room, post]"""
    infected: np.ndarray
    """Those who still are, oldest first. The first `counters[0]` places are in use."""
    counters: np.ndarray
    outcomes: np.ndarray
    index_case: int
    attendees: int


class RunIn(NamedTuple):
    """What holds before the first day that is counted."""

    rules: Rules
    cohort: np.ndarray
    seats: np.ndarray
    """These two are as in `People`. If they are empty, the term's hold."""


_ACTIVE, _NEW_ATTENDEES, _COMMUNITY_GAP, _COMMUNITY_DRAWS, _LAST_CLOSED, _NEW_IMPORTED = range(6)


@kernel
def simulate(
    key: Key, first: int, count: int, layout: Layout, own: People, rules: Rules, run_in: RunIn, curve_days: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """[run, outcome], [run, curve, day], and [run, rooms closed at once]: the days with so many.

    If `own` has nobody in it, each run draws its school.
    """
    outcomes, curves = np.zeros((count, len(OUTCOMES))), np.zeros((count, len(CURVES), curve_days))
    days_closed = np.zeros((count, min(layout.rooms, 50) + 1))
    for at in range(count):
        run = child(key, first + at)
        if len(own.home):  # substitutes change `room`
            people = People(
                own.first, own.home, own.kind, own.room.copy(), own.cohort, own.seats, own.posts, own.substitutes
            )
        else:
            people = enrol(child(run, 0), layout)
        cohort, seats = (run_in.cohort, run_in.seats) if len(run_in.cohort) else (people.cohort, people.seats)
        earlier = People(
            people.first, people.home, people.kind, people.room, cohort, seats, people.posts, people.substitutes
        )
        state = _begin(child(run, 1), people, run_in.rules, outcomes[at])
        _outbreak(child(run, 2), (earlier, people), (run_in.rules, rules), state, curves[at], days_closed[at])
    return outcomes, curves, days_closed


@inner
def _outbreak(
    key: Key,
    seated: tuple[People, People],
    ruled: tuple[Rules, Rules],
    state: _State,
    curves: np.ndarray,
    days_closed: np.ndarray,
) -> None:
    """Each pair is for the run-in, and then for the days that count."""
    attending, people, rules = seated[0], seated[1], ruled[0]
    course, luck, outside = child(key, 0), child(key, 1), child(key, 2)
    state.counters[_COMMUNITY_GAP] = failures(outside, 0, max(rules.community_school, rules.community_other))
    day, term_days = 0, len(rules.community_by_day)
    while day < term_days if term_days else state.counters[_ACTIVE] or day <= state.counters[_LAST_CLOSED]:
        if day == rules.counted_from:
            if day:
                _begin_counting(outside, day, rules, ruled[1], state)
            attending, rules = people, ruled[1]
        infectors, week = state.counters[_ACTIVE], day // 7 % len(attending.seats)
        _community(outside, day, people, rules, state)
        _homes(luck, day, infectors, people, rules, state)
        if is_school_day(day, rules):
            _rooms(luck, day, week, infectors, attending, rules, state)
            _common_area(luck, day, week, infectors, attending, rules, state)
        _count_closures(day, week, attending, rules, state, days_closed)
        if day < curves.shape[1]:
            _record(people, state, curves[:, day])
        _respond_to_symptoms(day, people, rules, state)
        _advance(course, people, rules, state)
        day += 1
    state.outcomes[DURATION] = day - rules.counted_from
    state.outcomes[ROTA] = days_on_rota(people, rules)


@inner
def _begin_counting(outside: Key, day: int, earlier: Rules, rules: Rules, state: _State) -> None:
    for outcome in (COMMUNITY, HOME, ROOM, COMMON, DAYS_LOST, CLOSURES, ATTENDEES):
        state.outcomes[outcome] = 0
    for room in range(len(state.closed_until)):
        state.closed_until[room] = min(state.closed_until[room], day - 1 + rules.closure_days)
    highest = max(rules.community_school, rules.community_other)
    if highest != max(earlier.community_school, earlier.community_other):
        state.counters[_COMMUNITY_GAP] = failures(child(outside, 0), 0, highest)


@allocating
def _begin(key: Key, people: People, rules: Rules, outcomes: np.ndarray) -> _State:
    size = len(people.home)
    stage, immunity = np.zeros(size, np.int64), child(key, 1)
    for person in range(size):
        stage[person] = REMOVED if uniform(immunity, person) < rules.immune else SUSCEPTIBLE
    infected, index = np.empty(size, np.int64), _NOBODY
    if not len(rules.community_by_day):
        infected[0] = index = _index_case(key, people)
        stage[index] = PRESYMPTOMATIC
    outcomes[FIRST_SECONDARY], outcomes[POPULATION], outcomes[ATTENDEES] = np.nan, size, index != _NOBODY
    days, away, closed = np.zeros(size, np.int64), np.full(size, -1), np.full(len(people.posts), -1)
    counters, attendees = np.array([int(index != _NOBODY), 0, 0, 0, -1, 0]), (people.room != NO_ROOM).sum()
    return _State(
        stage,
        days,
        np.zeros(size, np.bool_),
        away,
        closed,
        people.posts.copy(),
        infected,
        counters,
        outcomes,
        index,
        attendees,
    )


@inner
def _index_case(key: Key, people: People) -> int:
    index, tries = VACANT, 0
    while index == VACANT:
        room = below(key, 3 * tries, len(people.posts))
        seat = below(key, 3 * tries + 2, people.seats.shape[2] + people.posts.shape[1])
        index, tries = _in_seat(people.seats[0, room], people.posts[room], seat), tries + 1
    return index


@inner
def _infect(person: int, infector: int, setting: int, day: int, people: People, state: _State) -> None:
    state.stage[person] = EXPOSED
    state.infected[state.counters[_ACTIVE]] = person
    state.counters[_ACTIVE] += 1
    state.outcomes[setting] += 1
    state.from_school[person] = infector != _OUTSIDE and (
        state.from_school[infector] or people.room[infector] != NO_ROOM
    )
    if people.room[person] != NO_ROOM:
        state.counters[_NEW_ATTENDEES] += 1
        state.counters[_NEW_IMPORTED] += not state.from_school[person]
        state.outcomes[ATTENDEES] += 1
    if infector == state.index_case:
        if not state.outcomes[R_INDEX]:
            state.outcomes[FIRST_SECONDARY] = day
        state.outcomes[R_INDEX] += 1


@inner
def _community(key: Key, day: int, people: People, rules: Rules, state: _State) -> None:
    """It leaps from one success at the higher of the two chances to the next, through people and then days."""
    highest, counters = max(rules.community_school, rules.community_other), state.counters
    while counters[_COMMUNITY_GAP] < len(people.home):
        person = counters[_COMMUNITY_GAP]
        counters[_COMMUNITY_DRAWS] += 2
        chance = rules.community_other if people.room[person] == NO_ROOM else rules.community_school
        chance *= rules.community_by_day[day] if len(rules.community_by_day) else 1.0
        if state.stage[person] == SUSCEPTIBLE and uniform(key, counters[_COMMUNITY_DRAWS] - 1) * highest < chance:
            _infect(person, _OUTSIDE, COMMUNITY, day, people, state)
        counters[_COMMUNITY_GAP] += 1 + failures(key, counters[_COMMUNITY_DRAWS], highest)
    counters[_COMMUNITY_GAP] -= len(people.home)


@inner
def _luck_today(key: Key, infector: int, setting: int, days_infected: int) -> Key:
    return child(child(key, infector), 4 * days_infected + setting)


@inner
def _homes(key: Key, day: int, infectors: int, people: People, rules: Rules, state: _State) -> None:
    chances, stage, kind = rules.home if day % 7 < 5 else rules.weekend_home, state.stage, people.kind
    for infector in state.infected[:infectors]:
        room = people.room[infector]
        if (
            stage[infector] == EXPOSED
            or day <= state.isolating_until[infector]
            or (stage[infector] == SYMPTOMATIC and not rules.symptomatic_at_home)
            or (rules.closed_rooms_isolate and room != NO_ROOM and day <= state.closed_until[room])
        ):
            continue
        luck, home = _luck_today(key, infector, HOME, state.days_infected[infector]), people.home[infector]
        for person in range(people.first[home], people.first[home + 1]):
            if stage[person] == SUSCEPTIBLE and uniform(luck, person) < chances[kind[infector], kind[person]]:
                _infect(person, infector, HOME, day, people, state)


@inner
def _infectious_at_school(person: int, day: int, week: int, people: People, state: _State) -> bool:
    room = people.room[person]
    return (
        room != NO_ROOM
        and state.stage[person] != EXPOSED
        and day > max(state.closed_until[room], state.isolating_until[person])
        and (people.cohort[person] == week or people.cohort[person] == EVERY_WEEK)
    )


@inner
def _in_seat(children: np.ndarray, educators: np.ndarray, seat: int) -> int:
    return children[seat] if seat < len(children) else educators[seat - len(children)]


@inner
def _rooms(key: Key, day: int, week: int, infectors: int, people: People, rules: Rules, state: _State) -> None:
    stage, kind, chances = state.stage, people.kind, rules.room
    for infector in state.infected[:infectors]:
        if _infectious_at_school(infector, day, week, people, state):
            luck, room = _luck_today(key, infector, ROOM, state.days_infected[infector]), people.room[infector]
            for present in (people.seats[week, room], state.on_duty[room]):
                for person in present:
                    if person == VACANT or stage[person] != SUSCEPTIBLE:
                        continue
                    if uniform(luck, person) < chances[kind[infector], kind[person]]:
                        _infect(person, infector, ROOM, day, people, state)


@inner
def _common_area(key: Key, day: int, week: int, infectors: int, people: People, rules: Rules, state: _State) -> None:
    highest = max(rules.common[0, 0], rules.common[0, 1], rules.common[1, 0], rules.common[1, 1])
    room_size = people.seats.shape[2] + people.posts.shape[1]
    for infector in state.infected[:infectors]:
        if not _infectious_at_school(infector, day, week, people, state):
            continue
        luck = _luck_today(key, infector, COMMON, state.days_infected[infector])
        place = failures(luck, 0, highest)
        while place < room_size * len(people.posts):
            room = place // room_size
            person = _in_seat(people.seats[week, room], state.on_duty[room], place % room_size)
            if person != VACANT and state.stage[person] == SUSCEPTIBLE and day > state.closed_until[room]:
                chance = rules.common[people.kind[infector], people.kind[person]]
                if uniform(luck, 2 * place + 1) * highest < chance:
                    _infect(person, infector, COMMON, day, people, state)
            place += 1 + failures(luck, 2 * place + 2, highest)


@inner
def _count_closures(day: int, week: int, people: People, rules: Rules, state: _State, days_closed: np.ndarray) -> None:
    closed = 0
    for room in range(len(people.posts)):
        if day <= state.closed_until[room]:
            closed += 1
            if is_school_day(day, rules):
                for person in people.seats[week, room]:
                    state.outcomes[DAYS_LOST] += person != VACANT and day > state.isolating_until[person]
    days_closed[min(closed, len(days_closed) - 1)] += day >= rules.counted_from


@inner
def _record(people: People, state: _State, today: np.ndarray) -> None:
    today[NEW_INFECTIONS], state.counters[_NEW_ATTENDEES] = state.counters[_NEW_ATTENDEES], 0
    today[IMPORTED], state.counters[_NEW_IMPORTED] = state.counters[_NEW_IMPORTED], 0
    for person in state.infected[: state.counters[_ACTIVE]]:
        if people.room[person] != NO_ROOM:
            today[state.stage[person]] += 1 / state.attendees
            today[ONSETS] += state.stage[person] == SYMPTOMATIC and state.isolating_until[person] < 0


@inner
def _respond_to_symptoms(day: int, people: People, rules: Rules, state: _State) -> None:
    """Isolation, closures, and tomorrow's substitutes."""
    for person in state.infected[: state.counters[_ACTIVE]]:
        if state.stage[person] != SYMPTOMATIC:
            continue
        is_pupil = people.kind[person] == CHILD and people.room[person] != NO_ROOM
        if is_pupil and day <= state.isolating_until[person] and days_due(person, day, day, people, rules):
            state.outcomes[ILLNESS] += 1
            state.outcomes[ISOLATION] -= 1
        if state.isolating_until[person] < 0:
            state.isolating_until[person] = day + rules.isolation_days
            if is_pupil:
                state.outcomes[ISOLATION] += days_due(person, day + 1, day + rules.isolation_days, people, rules)
            room = people.room[person]
            if room != NO_ROOM and rules.closure_days and day > state.closed_until[room]:
                state.closed_until[room] = state.counters[_LAST_CLOSED] = day + rules.closure_days
                state.outcomes[CLOSURES] += 1
    for room in range(len(people.posts)):
        for post in range(people.posts.shape[1] if day >= state.closed_until[room] else 0):
            educator, holder = people.posts[room, post], state.on_duty[room, post]
            if educator == VACANT:
                continue
            back = day >= state.isolating_until[educator]
            if (holder == educator and back) or (
                not back and holder != VACANT and day >= state.isolating_until[holder]
            ):
                continue
            if holder != VACANT and holder != educator:
                people.room[holder] = NO_ROOM
            state.on_duty[room, post] = educator if back else _substitute(room, day, people, state)


@inner
def _substitute(room: int, day: int, people: People, state: _State) -> int:
    for person in people.substitutes:
        if people.room[person] == NO_ROOM and day >= state.isolating_until[person]:
            people.room[person] = room
            return person
    return VACANT


@inner
def _advance(key: Key, people: People, rules: Rules, state: _State) -> None:
    kept = 0
    for person in state.infected[: state.counters[_ACTIVE]]:
        own, stage = child(key, person), state.stage[person]
        state.days_infected[person] += 1
        draw = uniform(own, state.days_infected[person])
        if stage == EXPOSED and draw < rules.leave_exposed:
            stage = PRESYMPTOMATIC
        elif stage == PRESYMPTOMATIC and draw < rules.leave_presymptomatic:
            stage = SYMPTOMATIC if uniform(own, 0) < rules.symptomatic[people.kind[person]] else ASYMPTOMATIC
        elif (stage == SYMPTOMATIC and draw < rules.leave_symptomatic) or (
            stage == ASYMPTOMATIC and draw < rules.leave_asymptomatic
        ):
            stage = REMOVED
        state.stage[person] = stage
        if stage != REMOVED:
            state.infected[kept] = person
            kept += 1
    state.counters[_ACTIVE] = kept
