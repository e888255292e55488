"""A household study with onsets or covariates, simulated under its own design."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from calib.household_theory.onset_simulator import simulate_onsets
from calib.household_theory.serial_interval import Course, course_of
from calib.models.protocol import Latent
from calib.observations.household_study import accuracy_of
from calib.observations.members import Members


class Findings(NamedTuple):
    """By member, as a tidy table has them, with NaN for what is not known."""

    result: np.ndarray
    onset: np.ndarray
    symptomatic: np.ndarray
    is_first: np.ndarray
    infections: np.ndarray
    """What `simulate_onsets` gave, which no study sees."""


def simulate_members(members: Members, own: Mapping[str, float], latent: Latent, rng: np.random.Generator) -> Findings:
    """The same households, covariates, follow-up and tests. `latent` has NumPy's arrays."""
    spec, transmission, count = members.spec, latent.households, len(members.result)
    hazards, course = members.hazards(own, latent, slice(None), np), _course(members, own, latent)
    is_first = _first_cases(members, hazards.first_case, rng)
    is_ill = rng.random(count) < hazards.symptomatic
    is_ill |= is_first & bool(spec.index_symptomatic)
    is_stated = (members.index == 1) & ~np.isnan(members.symptomatic)
    is_ill[is_stated] = members.symptomatic[is_stated] == 1
    level = 1.0 if transmission.asymptomatic_infectivity is None else transmission.asymptomatic_infectivity

    outside = np.full(count, np.inf)
    if spec.community_risk:
        daily = -np.log(latent.escape_community) * hazards.community / (spec.follow_up_days + 1)
        outside = rng.standard_exponential(count) / (daily + 1e-300)
        outside[is_first | (outside >= members.days_at_risk)] = np.inf
    is_coprimary = rng.random(count) > (1 - own.get("coprimary_risk", 0.0)) ** hazards.susceptibility
    first_onset = np.where(members.index == 1, np.nan_to_num(members.onset), 0) + rng.random(count)
    infections = simulate_onsets(
        members.starts,
        np.where(is_first, first_onset, np.inf),
        hazards.infectivity * np.where(is_ill, 1, level) / course.infectious,
        hazards.susceptibility,
        outside,
        is_coprimary,
        course,
        rng,
    )
    onset = np.floor(infections[:, 0])
    is_infected = (onset < np.inf) & ~(onset > members.until)
    found, cleared = accuracy_of(spec, own)
    is_positive = is_first | (rng.random(count) < np.where(is_infected, found, 1 - cleared))
    result = np.where(np.isnan(members.result), np.nan, is_positive)
    is_ill &= is_infected
    is_dated = rng.random(count) < _share_dated(members)
    is_dated[members.index == 1] = ~np.isnan(members.onset[members.index == 1])
    onset[~(is_ill & is_dated & (result == 1))] = np.nan
    return Findings(result, onset, np.where(result == 1, is_ill, np.nan), is_first, infections)


def _first_cases(members: Members, rate: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    chances = np.where(members.is_open, rate * ~np.isnan(members.result), members.index * (members.index < 1))
    if not chances.any():
        return members.index == 1
    race = np.divide(rng.standard_exponential(len(chances)), chances, np.full(len(chances), np.inf), where=chances > 0)
    wins = race == np.minimum.reduceat(race, members.starts[:-1])[members.household]
    return (members.index == 1) | (wins & (chances > 0))


def _share_dated(members: Members) -> float:
    """Of the positives who had symptoms, or may have had."""
    is_counted = (members.result == 1) & (members.symptomatic != 0) & (members.index != 1)
    return float(np.mean(~np.isnan(members.onset[is_counted]))) if is_counted.any() else 1.0


def _course(members: Members, own: Mapping[str, float], latent: Latent) -> Course:
    if not members.has_onsets:  # who is infected in the end depends only on how much the infectious period varies
        return Course(1.0, 1.0, 1.0, members.infectious_shape**-0.5, 1.0, 1.0, 0.0)
    assert latent.timing
    return Course(
        *map(float, course_of(latent.timing, latent.households.infectious_days, members.infectious_shape, own))
    )
