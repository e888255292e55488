"""The generation time and the incubation period, for the models that can fit onsets."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from calib.household_theory.serial_interval import Timing
from calib.models.households.durations import GENERATION, INFECTIOUS, LATENT, settle_durations, shortest
from calib.models.protocol import Incubation, Values
from calib.study.parameters import Settings
from calib.study.pathogen_facts import share_before_transmission

TIMING = (GENERATION, LATENT, "incubation_days")
"""Those that may have a prior."""
_SPREAD_OF_LATENT = 0.7


def settle_timing(settings: Settings, stated: Mapping[str, Any]) -> Settings:
    """For onsets alone. The study's own generation time is wanted, so the pathogen's only centres the prior."""
    if not {GENERATION, LATENT} & set(stated):
        usual = Settings(settings.known, {}, settings.where)
        centre = math.log(shortest(settle_durations(usual, {}), LATENT, 0.5))
        stated = {**stated, LATENT: f"LogNormal({centre:.3g}, {_SPREAD_OF_LATENT})"}
    return settle_durations(settings.changed(**stated), stated)


def incubation_of(settings: Settings, parameters: Values) -> Incubation:
    days = parameters.get("incubation_days", parameters[LATENT])
    if settings.word("incubation_variation"):
        return Incubation(days, days / np.sqrt(settings.number("latent_stages")))
    return Incubation(days, days * settings.number("incubation_variation"))


def timing_of(settings: Settings, parameters: Values) -> Timing:
    share = share_before_transmission(settings.number("infectious_stages"))
    generation = parameters[LATENT] + share * parameters[INFECTIOUS]
    return Timing(generation, np.array(settings.number("latent_stages")), *incubation_of(settings, parameters))  # type: ignore[arg-type]
