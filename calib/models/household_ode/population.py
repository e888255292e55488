"""A synthetic population in real households, for the simulator."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from calib.ages import CLASSES, AgeBand, overlap
from calib.household_theory.composition import Composition


class Population(NamedTuple):
    """People are numbered household by household."""

    band: np.ndarray
    household_start: np.ndarray
    """[person]: the number of the first of their household."""
    household_size: np.ndarray
    by_band: np.ndarray
    """People in order of band."""
    band_start: np.ndarray
    """[band + 1]: where each band begins in `by_band`."""


def build_population(
    size: int,
    people: np.ndarray,
    bands: tuple[AgeBand, ...],
    composition: Composition,
    home_mixing: np.ndarray,
    rng: np.random.Generator,
) -> Population:
    """About `size` people with the ages of `people[year]`.

    The composition gives each household its numbers of children and adults. The home matrix gives the ages
    of the others from that of its first adult, scaled so that all ages come out in the right proportions.
    """
    child_ages, adult_ages = overlap(CLASSES, bands, people)
    kinds = np.array(list(composition))
    shares = _tilted(kinds, np.array(list(composition.values())), people[: CLASSES[0].high].sum() / people.sum())
    children, adults = kinds[rng.choice(len(kinds), round(size / (shares @ kinds.sum(axis=1))), p=shares)].T
    affinity = home_mixing + 1e-6 * home_mixing.max()
    is_parent = np.stack([affinity @ adult_ages, affinity @ child_ages])
    head = _draw_bands((children > 0).astype(int), is_parent, adult_ages, rng)

    sizes = children + adults
    household = np.repeat(np.arange(len(sizes)), sizes)
    start = (np.cumsum(sizes) - sizes)[household]
    place = np.arange(len(household)) - start
    band = head[household]
    is_child = place >= adults[household]
    for members, ages in ((is_child, child_ages), (~is_child & (place > 0), adult_ages)):
        band[members] = _draw_bands(band[members], affinity, ages, rng)
    band_start = np.concatenate([[0], np.cumsum(np.bincount(band, minlength=len(bands)))])
    by_band = np.argsort(band, kind="stable").astype(np.int32)
    return Population(
        band.astype(np.int8), start.astype(np.int32), sizes[household].astype(np.int8), by_band, band_start
    )


def _tilted(kinds: np.ndarray, shares: np.ndarray, child_share: float) -> np.ndarray:
    """The nearest composition that has the region's share of children."""

    def tilt(strength: float) -> np.ndarray:
        weights = shares * np.exp(strength * kinds[:, 0])
        return weights / weights.sum()

    def miss(strength: float) -> float:
        children, adults = tilt(strength) @ kinds
        return (children / (children + adults) - child_share) ** 2

    return tilt(optimize.minimize_scalar(miss, bounds=(-5, 5), method="bounded").x)


def _draw_bands(given: np.ndarray, affinity: np.ndarray, ages: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A band for each row number in `given`, following `affinity[row, band]` but with the overall shares `ages`."""
    rows = np.bincount(given, minlength=len(affinity)) / max(len(given), 1)
    chances = affinity * ages
    for _ in range(200):  # iterative proportional fitting
        chances = chances / chances.sum(axis=1, keepdims=True)
        chances = chances * (ages + 1e-300) / (rows @ chances + 1e-300)
    drawn = np.zeros(len(given), int)
    for row in np.flatnonzero(rows):
        drawn[given == row] = rng.choice(len(ages), np.sum(given == row), p=chances[row] / chances[row].sum())
    return drawn
