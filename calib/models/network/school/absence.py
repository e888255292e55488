"""The days on which a pupil is due at school."""

from calib.models.network.random_numbers import inner
from calib.models.network.school.enrolment import VACANT, People
from calib.models.network.school.rules import Rules


@inner
def is_school_day(day: int, rules: Rules) -> bool:
    """A term ends, but a single outbreak's school stays open for as long as it lasts."""
    return day % 7 < 5 and (rules.in_session[day] if day < len(rules.in_session) else not len(rules.community_by_day))


@inner
def days_due(pupil: int, first: int, last: int, people: People, rules: Rules) -> int:
    due = 0
    for day in range(max(first, rules.counted_from), last + 1):
        due += is_school_day(day, rules) and day // 7 % len(people.seats) == people.cohort[pupil]
    return due


@inner
def days_on_rota(people: People, rules: Rules) -> int:
    """Over the whole term, since a rota holds whether or not there is an outbreak."""
    total, cohorts = 0, len(people.seats)
    for cohort in range(cohorts if cohorts > 1 else 0):
        pupils = 0
        for room in people.seats[cohort]:
            for person in room:
                pupils += person != VACANT
        for day in range(rules.counted_from, len(rules.in_session)):
            total += pupils * (is_school_day(day, rules) and day // 7 % cohorts != cohort)
    return total
