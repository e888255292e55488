"""A pupil or teacher: what they are drawn with, and how infectious they are."""

import math

import numpy as np

from calib.models.network.classroom.rules import Course, Rules
from calib.models.network.random_numbers import NEVER, Key, child, failures, inner, normal, pick, student_t, uniform

AGENT = np.dtype(
    [
        ("key", np.uint64),
        ("role", np.int64),
        ("contacts", np.int64),
        ("susceptibility", np.float64),
        ("transmission", np.float64),
        ("infected_on", np.float64),  # NEVER while susceptible
        ("incubation", np.float64),
        ("clearing", np.float64),
        ("shift", np.float64),
        ("noticed_on", np.int64),
        ("back_on", np.int64),  # after their own quarantine
        ("pcr_on", np.int64),
        ("vaccinated", np.bool_),
        ("symptomatic", np.bool_),
        ("takes_tests", np.bool_),
        ("confirmed", np.bool_),
    ],
    align=True,
)
"""The paper's five states follow from these times."""

(_CONTACTS, _VACCINE, _UPTAKE, _PREVALENT, _AGE, _INCUBATION, _ILLNESS, _SHIFT, _SYMPTOMS, _NOTICE) = range(10)
COMMUNITY_LUCK, RAPID_LUCK, PCR_LUCK = range(10, 13)


@inner
def enter(agent: np.void, key: Key, role: int, day: int, rules: Rules) -> None:
    """The paper's initialisation routine. Someone found infected is anywhere in their infection."""
    agent["key"], agent["role"] = key, role
    take_traits(agent, rules)
    agent["confirmed"] = False
    agent["infected_on"] = agent["noticed_on"] = agent["pcr_on"] = NEVER
    agent["back_on"], agent["clearing"] = -NEVER, 0.0
    if uniform(key, _PREVALENT) < rules.prevalence[role] * agent["susceptibility"]:
        infect(agent, 0.0, rules)
        infect(agent, day - uniform(key, _AGE) * agent["clearing"], rules)
        if agent["noticed_on"] < day:
            agent["back_on"] = agent["noticed_on"] + 1 + rules.quarantine_days


@inner
def take_traits(agent: np.void, rules: Rules) -> None:
    key, role = agent["key"], agent["role"]
    agent["contacts"] = pick(key, _CONTACTS, rules.degree_totals[role])
    agent["vaccinated"] = uniform(key, _VACCINE) < rules.vaccinated[role]
    agent["susceptibility"] = rules.vaccine_susceptibility if agent["vaccinated"] else 1.0
    agent["takes_tests"] = uniform(key, _UPTAKE) < rules.test_uptake


@inner
def infect(agent: np.void, when: float, rules: Rules) -> None:
    key, course, vaccinated = agent["key"], rules.course, agent["vaccinated"]
    agent["infected_on"] = when
    agent["incubation"] = math.exp(course.incubation_mean + course.incubation_sd * normal(key, _INCUBATION))
    agent["clearing"] = agent["incubation"] + math.exp(course.illness_mean + course.illness_sd * normal(key, _ILLNESS))
    agent["shift"] = course.shift_mean + course.shift_scale * student_t(key, _SHIFT, course.shift_freedom)
    symptoms = uniform(key, _SYMPTOMS) < rules.symptomatic[agent["role"]] * (
        rules.vaccine_symptoms if vaccinated else 1
    )
    agent["symptomatic"] = symptoms
    agent["transmission"] = (
        rules.transmission[agent["role"]]
        * (1.0 if symptoms else rules.asymptomatic_factor)
        * (rules.vaccine_transmission if vaccinated else 1.0)
    )
    # The daily update follows the contacts, so even symptoms that are noticed at once have had one day in class.
    noticed = math.floor(when + agent["incubation"]) + 1 + failures(key, _NOTICE, rules.detection)
    agent["noticed_on"] = noticed if symptoms and noticed + 1 - when <= agent["clearing"] else NEVER


@inner
def is_infected(agent: np.void, day: int) -> bool:
    return 0 <= day - agent["infected_on"] <= agent["clearing"]


@inner
def is_unwell(agent: np.void, day: int) -> bool:
    return is_infected(agent, day) and agent["symptomatic"] and day - agent["infected_on"] > agent["incubation"]


@inner
def luck(agent: np.void, purpose: int, day: int) -> float:
    return uniform(child(agent["key"], purpose), day)


@inner
def relative_transmissibility(since_onset: float, incubation: float, course: Course) -> float:
    """Ferretti et al.'s skew-logistic profile, with its peak at 1. Before onset it stretches with the incubation."""
    if since_onset < -incubation:
        return 0.0
    time = since_onset * course.profile_incubation / incubation if since_onset < 0 else since_onset
    log_decay, shape = -(time - course.profile_location) / course.profile_scale, course.profile_shape
    peak = -math.log(shape) - (shape + 1) * math.log1p(1 / shape)
    return math.exp(log_decay - (shape + 1) * math.log1p(math.exp(log_decay)) - peak)
