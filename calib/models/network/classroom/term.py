"""One term in one classroom, in the steps of the paper's appendix."""

from typing import NamedTuple

import numpy as np

from calib.models.network.classroom import agents
from calib.models.network.classroom.agents import AGENT, enter, infect, is_infected, is_unwell, luck
from calib.models.network.classroom.rules import PUPIL, TEACHER, Rules
from calib.models.network.random_numbers import NEVER, Key, below, child, inner, kernel, uniform

OUTCOMES = (
    "infections_community",
    "infections_classroom",
    "days_absent",
    "tests",
    "pcr_tests",
    "false_positives",
    "bubble_quarantines",
    "temporary_teachers",
    "R_index",
    "days_absent_illness",
    "days_absent_isolation",
    "days_absent_closure",
)
COMMUNITY, CLASSROOM, DAYS_ABSENT, TESTS, PCR_TESTS, FALSE_POSITIVES, BUBBLES, TEMPORARY, R_INDEX = range(9)
ILLNESS, ISOLATION, CLOSURE = range(9, 12)
CURVES = ("infections", "infected", "absent", "onsets", "imported")
NEW, INFECTED, ABSENT, ONSETS, IMPORTED = range(5)
_INDEX = 0


class _Room(NamedTuple):
    people: np.ndarray
    """The pupils, the teacher, and the place of a temporary teacher."""
    reopens_on: np.ndarray
    """[1]"""
    covering: np.ndarray
    """[1]: whether there is a temporary teacher."""
    stubs: np.ndarray
    risk: np.ndarray
    """[person]: today's chance of transmission in a contact."""
    outcomes: np.ndarray
    curves: np.ndarray


@kernel
def terms(key: Key, first: int, count: int, earlier: Rules, rules: Rules) -> tuple[np.ndarray, np.ndarray]:
    """[run, outcome] and [run, curve, day]. The `earlier` rules hold until the first day that is counted."""
    size, days = rules.pupils + 2, len(rules.incidence)
    outcomes, curves = np.zeros((count, len(OUTCOMES))), np.zeros((count, len(CURVES), days))
    people, stubs, risk = np.zeros(size, AGENT), np.zeros(size * size, np.int64), np.zeros(size)
    for at in range(count):
        room = _Room(people, np.zeros(1, np.int64), np.zeros(1, np.int64), stubs, risk, outcomes[at], curves[at])
        _term(child(key, first + at), earlier, rules, room)
    return outcomes, curves


@inner
def _term(key: Key, rules: Rules, counted: Rules, room: _Room) -> None:
    teacher = rules.pupils
    for at in range(teacher + 1):
        enter(room.people[at], child(child(key, 0), at), TEACHER if at == teacher else PUPIL, 0, rules)
    if rules.index_case:
        room.people[_INDEX]["back_on"] = -NEVER
        infect(room.people[_INDEX], 0.0, rules)
        room.curves[NEW, 0] = 1
    for day in range(len(rules.incidence)):
        if day == rules.counted_from:
            rules = counted
            _begin_counting(day, rules, room)
        _community(day, rules, room)
        if rules.test_days[day % 7] and rules.in_session[day]:
            _rapid_tests(day, rules, room)
        if rules.pcr:
            _pcr_tests(day, rules, room)
        _cover_for_teacher(child(key, 1), day, rules, room)
        if day % 7 < 5 and rules.in_session[day] and day >= room.reopens_on[0]:
            _contacts(child(child(key, 2), day), day, rules, room)
        _end_of_day(day, rules, room)


@inner
def _begin_counting(day: int, rules: Rules, room: _Room) -> None:
    for outcome in range(len(OUTCOMES)):
        room.outcomes[outcome] = 0
    room.reopens_on[0] = min(room.reopens_on[0], day + rules.quarantine_days * rules.bubble_quarantine)
    for at in range(_headcount(room)):
        agents.take_traits(room.people[at], rules)


@inner
def _headcount(room: _Room) -> int:
    return len(room.people) - 1 + room.covering[0]


@inner
def _quarantined(agent: np.void, day: int, room: _Room) -> bool:
    return day < max(agent["back_on"], room.reopens_on[0])


@inner
def _quarantine_bubble(first_day: int, rules: Rules, room: _Room) -> None:
    if rules.bubble_quarantine and first_day >= room.reopens_on[0] and rules.quarantine_days:
        room.reopens_on[0] = first_day + rules.quarantine_days
        room.outcomes[BUBBLES] += 1


@inner
def _cover_for_teacher(key: Key, day: int, rules: Rules, room: _Room) -> None:
    """A temporary teacher who is quarantined is replaced at once. On a test day, a new one is tested on arrival."""
    temporary = room.people[-1]
    if day >= room.people[-2]["back_on"] or day < room.reopens_on[0]:
        room.covering[0] = 0
        return
    for attempt in range(20):
        if room.covering[0] and day >= temporary["back_on"]:
            return
        enter(temporary, child(child(key, int(room.outcomes[TEMPORARY])), attempt), TEACHER, day, rules)
        room.covering[0] = 1
        if rules.test_days[day % 7]:
            _tests_positive(temporary, day, rules, room)
        room.outcomes[TEMPORARY] += day >= temporary["back_on"]


@inner
def _community(day: int, rules: Rules, room: _Room) -> None:
    for at in range(_headcount(room)):
        agent = room.people[at]
        chance = rules.incidence[day, agent["role"]] * agent["susceptibility"]
        if _quarantined(agent, day, room):
            chance *= rules.community_risk_in_quarantine
        if agent["infected_on"] == NEVER and luck(agent, agents.COMMUNITY_LUCK, day) < chance:
            infect(agent, float(day), rules)
            room.outcomes[COMMUNITY] += 1
            room.curves[IMPORTED, day] += 1
            room.curves[NEW, day] += 1


@inner
def _tests_positive(agent: np.void, day: int, rules: Rules, room: _Room) -> bool:
    infected = is_infected(agent, day)
    if is_unwell(agent, day) or agent["confirmed"] or not agent["takes_tests"] or _quarantined(agent, day, room):
        return False
    room.outcomes[TESTS] += 1
    chance = 1 - rules.rapid_specificity
    if infected:
        chance = rules.rapid_sensitivity[min(int(day - agent["infected_on"]), len(rules.rapid_sensitivity) - 1)]
    if luck(agent, agents.RAPID_LUCK, day) >= chance:
        return False
    agent["back_on"], agent["pcr_on"] = day + rules.quarantine_days, day + rules.pcr_delay_days
    room.outcomes[FALSE_POSITIVES] += not infected
    return True


@inner
def _rapid_tests(day: int, rules: Rules, room: _Room) -> None:
    positives = 0
    for at in range(_headcount(room)):
        positives += _tests_positive(room.people[at], day, rules, room)
    if positives and not rules.pcr:
        _quarantine_bubble(day, rules, room)


@inner
def _pcr_tests(day: int, rules: Rules, room: _Room) -> None:
    for at in range(_headcount(room)):
        agent = room.people[at]
        if agent["pcr_on"] != day:
            continue
        room.outcomes[PCR_TESTS] += 1
        chance = rules.pcr_sensitivity if is_infected(agent, day) else 1 - rules.pcr_specificity
        if luck(agent, agents.PCR_LUCK, day) < chance:
            agent["confirmed"] = True
            _quarantine_bubble(day, rules, room)
        else:  # they return, unless symptoms keep them at home
            noticed = agent["noticed_on"]
            agent["back_on"] = noticed + 1 + rules.quarantine_days if noticed < day else day


@inner
def _contacts(key: Key, day: int, rules: Rules, room: _Room) -> None:
    """Each contact that a person wants is a stub, and stubs are paired at random.

    Only pairs with an infected end can matter, so those stubs go first, and the rest are never paired.
    """
    people, stubs, risk = room.people, room.stubs, room.risk
    infected_stubs = 0
    for at in range(_headcount(room)):
        agent, risk[at] = people[at], 0.0
        if day >= agent["back_on"] and is_infected(agent, day):
            since_onset = day - agent["infected_on"] - agent["incubation"] - agent["shift"]
            profile = agents.relative_transmissibility(since_onset, agent["incubation"], rules.course)
            risk[at] = agent["transmission"] * profile
            infected_stubs += agent["contacts"] * (risk[at] > 0)
    if not infected_stubs:
        return
    front, end = 0, infected_stubs
    for at in range(_headcount(room)):
        for _ in range(people[at]["contacts"] if day >= people[at]["back_on"] else 0):
            stubs[front if risk[at] else end] = at
            front, end = (front + 1, end) if risk[at] else (front, end + 1)
    front = 0
    # An odd stub out is no one's partner. Standing in for it, this one belongs to nobody.
    stubs[end], end = -1, end + end % 2
    while front < infected_stubs:
        infector, place = stubs[front], front + 1 + below(key, 2 * front, end - front - 1)
        other = stubs[place]
        if place < infected_stubs:
            stubs[place], front = stubs[front + 1], front + 2
            continue
        stubs[place], front, end = stubs[end - 1], front + 1, end - 1
        agent = people[other]
        at_risk = other >= 0 and agent["infected_on"] == NEVER
        if at_risk and uniform(key, 2 * front - 1) < risk[infector] * agent["susceptibility"]:
            infect(agent, float(day), rules)
            room.outcomes[CLASSROOM] += 1
            room.outcomes[R_INDEX] += infector == _INDEX
            room.curves[NEW, day] += 1


@inner
def _end_of_day(day: int, rules: Rules, room: _Room) -> None:
    noticed = False
    for at in range(_headcount(room)):
        agent = room.people[at]
        away = _quarantined(agent, day, room)
        if at < rules.pupils and away:
            room.curves[ABSENT, day] += 1
            if day % 7 < 5 and rules.in_session[day]:
                room.outcomes[DAYS_ABSENT] += 1
                room.outcomes[
                    CLOSURE if day >= agent["back_on"] else ILLNESS if is_unwell(agent, day) else ISOLATION
                ] += 1
        if is_infected(agent, day):
            room.curves[INFECTED, day] += 1
            room.curves[ONSETS, day] += (
                agent["symptomatic"] and 0 < day - agent["infected_on"] - agent["incubation"] <= 1
            )
        if agent["noticed_on"] == day:
            agent["back_on"] = day + 1 + rules.quarantine_days
            noticed |= not away
    if noticed:
        _quarantine_bubble(day + 1, rules, room)
