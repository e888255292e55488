"""Attack rates in the population's households, with their mix of sizes, adults and children."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.ops import segment_sum

from calib.ages import CLASSES, EVERYONE, AgeBand, overlap
from calib.household_theory.final_size import FinalSizes, Outbreak
from calib.household_theory.frame import HouseholdFrame
from calib.household_theory.one_infector import escape, with_one_more
from calib.household_theory.transmission import Transmission


class _Exposure(NamedTuple):
    """Contacts of one type, in one kind of household, with one class of index case."""

    outbreak: Outbreak
    index_class: int
    contact: int
    target: int
    """The ages asked about that these contacts count towards."""
    pairs: float
    """Of index case and contact, for each household of the population."""


class AttackRates(NamedTuple):
    final: Array
    """[ages of the contacts]"""
    first_generation: Array
    final_by_size: Array
    """[household size], for contacts of all ages."""
    design_effects: Array
    """Of those two measures: the variance of the number infected, over what it would be were contacts independent."""


class TypicalHouseholds:
    def __init__(self, frame: HouseholdFrame, contact_ages: Sequence[AgeBand] = ()) -> None:
        """Results are for contacts of all ages, and then for each of `contact_ages`."""
        self._shape = frame.infectious_shape
        self._weights = frame.weights([*CLASSES, *contact_ages])
        self._targets = 1 + len(contact_ages)
        exposures = _exposures(frame, contact_ages)
        self._index, self._contact, self._target, self._pairs = map(np.array, list(zip(*exposures, strict=True))[1:])
        self._size = np.array([exposure.outbreak.size for exposure in exposures])
        self.sizes = np.unique(self._size)
        self._members = np.array([sum(share * kind[c] for kind, share in frame.composition.items()) for c in (0, 1)])
        outbreaks = {exposure.outbreak: exposure.outbreak.susceptible for exposure in exposures}
        self._final_sizes = FinalSizes(outbreaks, self._shape, community=False)
        terms = []
        for at, (outbreak, _, contact, _, _) in enumerate(exposures):
            outcomes = np.array(list(product(*(range(count + 1) for count in outbreak.susceptible))))
            outcomes = outcomes[outcomes[:, contact] > 0]
            share = outcomes[:, contact] / outbreak.susceptible[contact]
            terms.append(
                (
                    np.full(len(share), at),
                    self._final_sizes.position(outbreak, outcomes),
                    share,
                    outcomes.sum(axis=1) - 1,
                )
            )
        self._term_exposure, self._term_position, self._term_share, self._term_others = map(
            np.concatenate, zip(*terms, strict=True)
        )

    def attack_rates(self, by_band: Transmission, hazard_factor: Array, found_by_symptoms: bool) -> AttackRates:
        """Pooled over all contacts, as a study that recruits index cases at random would find them."""
        by_type = by_band.averaged(self._weights)
        index_symptomatic = by_type.index_symptomatic(found_by_symptoms)
        pairs = self._pairs * by_type.index_rate(found_by_symptoms)[self._index]

        def pooled(risk: Array, weight: Array, group: np.ndarray, groups: int) -> Array:
            return segment_sum(risk * weight, group, groups) / segment_sum(weight, group, groups)

        final, together = self._final_risk(by_type, hazard_factor, index_symptomatic)
        hazard = by_type.pair_hazard(self._size) * hazard_factor
        hazard = hazard * by_type.pair_factors()[self._index, self._contact]
        escapes, both_escape = (
            by_type.over_levels(escape(jnp.outer(each, by_type.levels()), self._shape), index_symptomatic[self._index])
            for each in (hazard, 2 * hazard)
        )
        others = self._size - 2
        # In the first generation, the other contacts are taken to be like this one.
        by_measure = (final, together), (1 - escapes, others * (1 - 2 * escapes + both_escape))
        size_group = np.searchsorted(self.sizes, self._size)
        return AttackRates(
            pooled(final, pairs, self._target, self._targets),
            pooled(1 - escapes, pairs, self._target, self._targets),
            pooled(final, pairs * (self._target == 0), size_group, len(self.sizes)),
            jnp.stack([_design_effect(risk, both, others, pairs * (self._target == 0)) for risk, both in by_measure]),
        )

    def infections_caused(self, by_band: Transmission, hazard_factor: Array, index_symptomatic: Array) -> Array:
        """[class]: housemates infected in the end by a first case, counting those who live alone."""
        final, _ = self._final_risk(by_band.averaged(self._weights), hazard_factor, index_symptomatic)
        return segment_sum(final * self._pairs * (self._target == 0), self._index, 2) / np.maximum(self._members, 1e-12)

    def _final_risk(self, by_type: Transmission, hazard_factor: Array, index_symptomatic: Array) -> tuple[Array, Array]:
        """[exposure]: a contact's risk, and the mean of their being infected times the other contacts who are."""
        outcomes = self._final_sizes(by_type, hazard_factor[None], index_symptomatic, jnp.ones(()))
        terms = outcomes[self._term_position] * self._term_share
        risk, together = (
            segment_sum(each, self._term_exposure, len(self._pairs)) for each in (terms, terms * self._term_others)
        )
        return risk, together


def _design_effect(risk: Array, together: Array, others: np.ndarray, weights: Array) -> Array:
    """One plus a contact's covariance with the others in their household, over their own variance."""
    shares = weights / weights.sum()
    mean = shares @ risk
    return 1 + shares @ (together - others * mean * (2 * risk - mean)) / (mean * (1 - mean) + 1e-12)


def _exposures(frame: HouseholdFrame, contact_ages: Sequence[AgeBand]) -> list[_Exposure]:
    """To follow contacts of given ages, one member of the household is made a type of their own."""
    nobody = (0,) * (2 + len(contact_ages))
    in_class = overlap([EVERYONE, *contact_ages], CLASSES, frame.people)
    share_of_class = in_class[1:] / in_class[0]
    exposures = []
    for (members, share), index, contact in product(frame.composition.items(), (0, 1), (0, 1)):
        others = with_one_more((*members, *nobody[2:]), index, -1)
        if members[index] == 0 or others[contact] == 0:
            continue
        outbreak = Outbreak(others, with_one_more(nobody, index))
        pairs = share * members[index] * others[contact]
        exposures.append(_Exposure(outbreak, index, contact, 0, pairs))
        for at in np.flatnonzero(share_of_class[:, contact]).tolist():
            marked = outbreak._replace(susceptible=with_one_more(with_one_more(others, contact, -1), 2 + at))
            exposures.append(_Exposure(marked, index, 2 + at, 1 + at, pairs * share_of_class[at, contact]))
    return exposures
