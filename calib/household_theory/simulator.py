"""Outbreaks in given households, person by person. It shares no code with the exact likelihood.

By Sellke's construction, each member has an exponential threshold, and is infected once the hazard that they
have accumulated passes it.
"""

import math

import numpy as np

from calib.household_theory.transmission import Transmission


def simulate_outbreaks(
    transmission: Transmission,
    infectious_shape: float,
    bands: np.ndarray,
    is_index: np.ndarray,
    *,
    found_by_symptoms: bool,
    hazard_factor: float,
    escape_community: float,
    rng: np.random.Generator,
    generations: int | None = None,
) -> np.ndarray:
    """[household, member]: who is infected in the end. `bands` and `is_index` have that shape too."""
    susceptibility, infectivity, symptomatic = (
        np.asarray(by_band)[bands]
        for by_band in (transmission.susceptibility, transmission.infectivity, transmission.symptomatic)
    )
    if transmission.asymptomatic_infectivity is not None or transmission.spells is not None:
        has_symptoms = (rng.random(bands.shape) < symptomatic) | (is_index & found_by_symptoms)
        if (spells := transmission.spells) is not None:
            levels = [rng.choice(spells.days, bands.shape, p=np.asarray(each)) for each in spells[1:]]
        else:
            levels = [np.ones(()), np.asarray(transmission.asymptomatic_infectivity)]
        infectivity = infectivity * np.where(has_symptoms, *levels)
    days = float(transmission.infectious_days) * np.ones(bands.shape)
    if infectious_shape != math.inf:
        days *= rng.gamma(infectious_shape, 1 / infectious_shape, bands.shape)
    size = bands.shape[1]
    dilution = max(size - 1, 1) ** float(transmission.size_exponent)
    given_off = infectivity * days * hazard_factor * float(transmission.beta_h) / dilution
    threshold = rng.standard_exponential(bands.shape) / susceptibility
    affinity = np.ones((1, size, 1))
    if transmission.affinity is not None:
        affinity = np.asarray(transmission.affinity)[bands[:, :, None], bands[:, None, :]]
    infected = is_index
    for _ in range(generations or size):
        met = ((given_off * infected)[..., None] * affinity).sum(axis=1)
        infected = infected | (threshold < met - math.log(escape_community))
    return infected
