"""Who lives with whom, and each risk class's susceptibility, transmissibility and fatality."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calib.ages import EVERYONE, AgeBand, bands_from, overlap, spread_over_years
from calib.errors import listing
from calib.household_theory.composition import read_composition
from calib.models.network.households import drawn_households
from calib.models.network.random_numbers import Key
from calib.models.network.setup import Setup
from calib.tables.model_inputs import HOUSEHOLD_ID, WEIGHT, age_classes

DECADES = bands_from(range(0, 81, 10))
AGE_GROUPS = bands_from((0, 20, 60))
"""Those of the parameters for children and older people."""
_DEFAULT_HOUSEHOLDS = 10_000


@dataclass(frozen=True)
class Population:
    members: np.ndarray
    """[household, class]"""
    labels: list[str]
    names: np.ndarray | None = None
    """[household], if the user's file gave them."""

    @property
    def bands(self) -> list[AgeBand] | None:
        return age_classes(self.labels)

    def younger_than(self, setup: Setup, name: str) -> np.ndarray:
        """[household]: the members under the age that this parameter gives."""
        age, bands = setup[name], self.bands
        if bands is None or any(band.low < age < band.high for band in bands):
            cause = f"the households' classes ({listing(self.labels, 12)}) do not say who is under {age:g}"
            raise setup.refusal(name, cause, "Give age bands that meet there, or a scenario that needs no ages.")
        return self.members @ np.array([band.high <= age for band in bands])

    def spread_over(self, groups: tuple[AgeBand, ...]) -> np.ndarray:
        """[class, group]"""
        assert self.bands is not None
        return overlap(self.bands, groups, spread_over_years([EVERYONE], [1.0]))


def population_of(setup: Setup, key: Key) -> Population:
    table = setup.tables.get("households")
    stated = not setup.is_word("household_count", "auto")
    count = setup.count("household_count") if stated else _DEFAULT_HOUSEHOLDS
    if table is None or is_composition(table):
        return _with_synthetic_ages(setup, table, count, key)
    labels = [label for label in table if label not in (HOUSEHOLD_ID, WEIGHT)]
    members = table[labels].to_numpy(np.int64)
    if WEIGHT in table or stated:
        weights = table[WEIGHT].to_numpy(float) if WEIGHT in table else np.ones(len(table))
        return Population(drawn_households(key, members, weights, count), labels)
    return Population(members, labels, table[HOUSEHOLD_ID].to_numpy() if HOUSEHOLD_ID in table else None)


def is_composition(table: pd.DataFrame) -> bool:
    return set(table) == {"adults", "children", WEIGHT}


def _with_synthetic_ages(setup: Setup, table: pd.DataFrame | None, count: int, key: Key) -> Population:
    """Each child's decade is drawn alone. The first two adults share one, and any more take that of grown children."""
    composition = read_composition(table)
    kinds = np.array(list(composition))
    children, adults = drawn_households(key, kinds, np.array(list(composition.values())), count).T
    rng = np.random.default_rng(key)
    members = np.zeros((count, len(DECADES)), np.int64)
    members[:, 0] = rng.binomial(children, setup["young_child_share"])
    members[:, 1] = children - members[:, 0]
    members[:, 2] = np.maximum(adults - 2, 0)
    for name, chosen in (
        ("parent_ages", (children > 0) | (adults > 2)),
        ("lone_adult_ages", (children == 0) & (adults == 1)),
        ("couple_ages", (children == 0) & (adults == 2)),
    ):
        if len(shares := setup.shares(name)) != len(DECADES) - 2:
            raise setup.refusal(name, f"it has {len(shares)} numbers", "Give 7: for 20-29, 30-39, ... and 80+.")
        decade = 2 + rng.choice(len(shares), chosen.sum(), p=shares)
        members[np.flatnonzero(chosen), decade] += np.minimum(adults[chosen], 2)
    return Population(members, [band.label for band in DECADES])


def trait_weights(setup: Setup, population: Population, trait: str) -> tuple[np.ndarray, np.ndarray]:
    """A trait is `fixed + weights @ (children's, older people's)`, by class. The twin can fit the last two."""
    if not setup.is_word(trait, "by_age"):
        return _listed(setup, population, trait), np.zeros((len(population.labels), 2))
    shares = _by_age(setup, population, trait, AGE_GROUPS)
    return shares[:, 1], shares[:, [0, 2]]


def trait_of(setup: Setup, population: Population, trait: str) -> np.ndarray:
    """[class]"""
    fixed, weights = trait_weights(setup, population, trait)
    return fixed + weights @ np.array([setup[f"child_{trait}"], setup[f"older_{trait}"]])


def fatality_of(setup: Setup, population: Population) -> np.ndarray:
    if not setup.is_word("fatality", "by_age"):
        return _listed(setup, population, "fatality")
    if len(by_decade := setup.numbers("fatality_by_decade")) != len(DECADES):
        raise setup.refusal("fatality_by_decade", f"it has {len(by_decade)} numbers", "Give 9: for 0-9, ... and 80+.")
    return _by_age(setup, population, "fatality", DECADES) @ by_decade


def _by_age(setup: Setup, population: Population, name: str, groups: tuple[AgeBand, ...]) -> np.ndarray:
    if population.bands is None:
        cause = f"the households' classes ({listing(population.labels, 12)}) are not ages"
        raise setup.refusal(name, cause, f"Give one number for each class, as in {name}=0.5,1.")
    return population.spread_over(groups)


def _listed(setup: Setup, population: Population, name: str) -> np.ndarray:
    values = setup.numbers(name)
    if len(values) != len(population.labels):
        remedy = f"Give one for each of: {listing(population.labels, 20)}."
        raise setup.refusal(name, f"it has {len(values)} numbers", remedy)
    return values
