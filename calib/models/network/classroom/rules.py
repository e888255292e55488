"""The classroom model's settings as plain numbers and arrays, checked together."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from calib.models.network.setup import Setup
from calib.models.network.term import incidence_shape, term_of

PUPIL, TEACHER = 0, 1
ROLES = ("pupil", "teacher")
TEST_DAYS = ((), (0,), (0, 3), (0, 2, 4), (0, 1, 3, 4), (0, 1, 2, 3, 4), (0, 1, 2, 3, 4, 6), (0, 1, 2, 3, 4, 5, 6))
"""By the number of tests a week. Monday is 0."""
USUAL_INCIDENCE = 0.0005
_LONGEST_DETECTABLE = 60


class Course(NamedTuple):
    """Of an infection. The first two pairs are of the logarithm."""

    incubation_mean: float
    incubation_sd: float
    illness_mean: float
    illness_sd: float
    shift_mean: float
    shift_scale: float
    shift_freedom: float
    profile_location: float
    profile_scale: float
    profile_shape: float
    profile_incubation: float


class Rules(NamedTuple):
    """Arrays of two are by role."""

    pupils: int
    course: Course
    degree_totals: np.ndarray
    """[role, contacts a day]: the running total of their chances."""
    incidence: np.ndarray
    """[day, role]"""
    in_session: np.ndarray
    counted_from: int
    prevalence: np.ndarray
    transmission: np.ndarray
    asymptomatic_factor: float
    symptomatic: np.ndarray
    detection: float
    vaccinated: np.ndarray
    vaccine_susceptibility: float
    vaccine_transmission: float
    vaccine_symptoms: float
    test_days: np.ndarray
    test_uptake: float
    rapid_sensitivity: np.ndarray
    """[days since infection]"""
    rapid_specificity: float
    pcr: bool
    pcr_delay_days: int
    pcr_sensitivity: float
    pcr_specificity: float
    quarantine_days: int
    bubble_quarantine: bool
    community_risk_in_quarantine: float
    index_case: bool


def by_role(setup: Setup, name: str) -> np.ndarray:
    return np.array([setup[f"{role}_{name}"] for role in ROLES])


def course_of(setup: Setup) -> Course:
    shifted = setup.on("onset_shift")
    return Course(
        incubation_mean=setup["incubation_log_mean"],
        incubation_sd=setup["incubation_log_sd"],
        illness_mean=setup["illness_log_mean"],
        illness_sd=setup["illness_log_sd"],
        shift_mean=setup["onset_shift_mean"] * shifted,
        shift_scale=setup["onset_shift_scale"] * shifted,
        shift_freedom=setup["onset_shift_freedom"],
        **{name: setup[name] for name in Course._fields if name.startswith("profile_")},
    )


def degree_chances(setup: Setup, pupils: int) -> np.ndarray:
    """[role, contacts a day]. Nobody has more than there are other people in the room."""
    chances, table = np.zeros((len(ROLES), pupils + 1)), setup.tables.get("contact_distribution")
    for at, role in enumerate(ROLES):
        kept = 1 - setup[f"{role}_contact_cut"] * (setup["contacts"] == "reduced")
        mean, sd = kept * setup[f"{role}_contacts"], setup[f"{role}_contacts_log_sd"]
        if table is not None and len(rows := table[table["role"] == role]):
            counts, weights = kept * rows["contacts"].to_numpy(), rows["people"].to_numpy()
        elif mean and sd:
            below = stats.lognorm.cdf(np.arange(pupils) + 0.5, sd, scale=mean * math.exp(-(sd**2) / 2))
            counts, weights = np.arange(pupils + 1.0), np.diff(below, prepend=0, append=1)
        else:
            counts, weights = np.array([mean]), np.ones(1)
        # A fraction of a contact is that chance of one more, so that the mean is kept.
        nearness = np.maximum(1 - np.abs(np.minimum(counts, pupils)[:, None] - np.arange(pupils + 1)), 0)
        chances[at] = weights @ nearness / weights.sum()
    return chances


def community_shape(setup: Setup) -> tuple[np.ndarray, float]:
    """[day], with a mean of 1, and the mean that goes with it unless `community_incidence` gives one."""
    shape, mean = incidence_shape(setup)
    return shape, USUAL_INCIDENCE if mean is None else mean


def sensitivity_by_day(setup: Setup) -> np.ndarray:
    """[days since infection]: a factor on `rapid_sensitivity`. The last holds for all later days."""
    if setup.is_word("rapid_sensitivity_by_day", "constant"):
        return np.ones(1)
    if setup.is_word("rapid_sensitivity_by_day", "infectiousness"):
        course, days = course_of(setup), np.arange(_LONGEST_DETECTABLE)
        profile = stats.genlogistic.pdf(
            days - course.profile_incubation, course.profile_shape, course.profile_location, course.profile_scale
        )
        return profile / profile.max()
    return setup.numbers("rapid_sensitivity_by_day")


def mean_days_infected(course: Course) -> float:
    return math.exp(course.incubation_mean + course.incubation_sd**2 / 2) + math.exp(
        course.illness_mean + course.illness_sd**2 / 2
    )


def rules_of(setup: Setup) -> Rules:
    pupils, course, (shape, usual) = setup.count("pupils"), course_of(setup), community_shape(setup)
    level = usual if setup.is_word("community_incidence", "auto") else setup["community_incidence"]
    incidence = np.outer(level * shape, [1, setup["teacher_incidence_factor"]])
    if incidence.max() > 1 and not setup.term:
        cause = f"it gives a daily chance of {incidence.max():.3g}"
        raise setup.refusal("community_incidence × teacher_incidence_factor", cause, "Keep it at most 1.")
    steady = -np.expm1(-incidence[0] * mean_days_infected(course)) * (not setup.term)  # a fit's term has a run-in
    term = term_of(setup)
    stated = [setup[f"{role}_prevalence"] for role in ROLES]
    derived: dict[str, Any] = {
        "course": course,
        "degree_totals": degree_chances(setup, pupils).cumsum(axis=1),
        "incidence": incidence,
        "in_session": term.in_session,
        "counted_from": term.counted_from,
        "rapid_sensitivity": setup["rapid_sensitivity"] * sensitivity_by_day(setup),
        "prevalence": np.array(
            [usual if isinstance(it, str) else it for usual, it in zip(steady, stated, strict=True)]
        ),
        "transmission": setup["transmission"] * by_role(setup, "soft_mitigation"),
        "symptomatic": by_role(setup, "symptomatic"),
        "vaccinated": by_role(setup, "vaccinated"),
        "test_days": np.isin(np.arange(7), TEST_DAYS[setup.count("tests_a_week") * setup.on("rapid_tests")]),
    }
    # The rest are the parameters of the same names.
    read: dict[type, Callable[[str], Any]] = {int: setup.count, bool: setup.on, float: setup.__getitem__}
    plain = {name: read[kind](name) for name, kind in Rules.__annotations__.items() if name not in derived}
    return Rules(**(plain | derived))
