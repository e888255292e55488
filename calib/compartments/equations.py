"""The equations of Keeling et al., compartment by compartment.

People are counted as shares of the region's whole population, and the last axis is age.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

FIRST, AFTER_DETECTED, AFTER_UNDETECTED, QUARANTINED = range(4)
"""The four infection classes: F, SD, SU and Q."""


class Biology(NamedTuple):
    susceptibility: Array
    """σ_a"""
    infectivity: Array
    """Of someone with symptoms. It puts β^H on the scale of an average adult."""
    symptomatic: Array
    """d_a"""
    asymptomatic_infectivity: Array
    """τ"""
    stage_rate: Array
    """ε: three stages make up the latent period."""
    recovery_rate: Array
    """γ"""


class Contacts(NamedTuple):
    """[infector's age b, age a]: the paper's β_ba / N_a, before the day's scaling in `Behaviour`."""

    home: Array
    school: Array
    work: Array
    other: Array


class Behaviour(NamedTuple):
    """One value, or one for each day. It is constant within a day."""

    home: Array
    school: Array
    work: Array
    other: Array
    quarantine: Array
    """H"""


class Dynamics(NamedTuple):
    biology: Biology
    contacts: Contacts
    behaviour: Behaviour


class State(NamedTuple):
    susceptible: Array
    exposed: Array
    """[stage, class, age]"""
    detected_first: Array
    detected_after_detected: Array
    detected_after_undetected: Array
    detected_quarantined_first: Array
    detected_quarantined_later: Array
    undetected_first: Array
    undetected_later: Array
    undetected_quarantined: Array
    recovered: Array
    infected: Array
    """[class, age]: a running total of infections, and no compartment."""


def forces_of_infection(state: State, biology: Biology, contacts: Contacts, today: Behaviour) -> Array:
    """[class, age]"""
    tau = biology.asymptomatic_infectivity
    infectivity = biology.infectivity[:, None]
    outside = infectivity * (today.school * contacts.school + today.work * contacts.work + today.other * contacts.other)
    at_home = infectivity * today.home * contacts.home
    at_large = (
        state.detected_first
        + state.detected_after_detected
        + state.detected_after_undetected
        + tau * (state.undetected_first + state.undetected_later)
    )
    pressure = [
        at_large @ outside,
        state.detected_first @ at_home,
        tau * state.undetected_first @ at_home,
        state.detected_quarantined_first @ at_home,
    ]
    return biology.susceptibility[None] * jnp.stack(pressure)


def derivative(state: State, biology: Biology, contacts: Contacts, today: Behaviour) -> State:
    detect, quarantine, gamma = biology.symptomatic, today.quarantine, biology.recovery_rate
    infections = forces_of_infection(state, biology, contacts, today) * state.susceptible[None]
    leaving = biology.stage_rate * state.exposed
    first, after_detected, after_undetected, quarantined = leaving[-1]
    onsets = {
        "detected_first": detect * (1 - quarantine) * first,
        "detected_after_detected": detect * after_detected,
        "detected_after_undetected": detect * (1 - quarantine) * after_undetected,
        "detected_quarantined_first": detect * quarantine * first,
        "detected_quarantined_later": detect * (quarantine * after_undetected + quarantined),
        "undetected_first": (1 - detect) * first,
        "undetected_later": (1 - detect) * (after_detected + after_undetected),
        "undetected_quarantined": (1 - detect) * quarantined,
    }
    return State(
        susceptible=-infections.sum(axis=0),
        exposed=jnp.concatenate([infections[None], leaving[:-1]]) - leaving,
        **{name: onset - gamma * getattr(state, name) for name, onset in onsets.items()},
        recovered=gamma * sum(getattr(state, name) for name in onsets),
        infected=infections,
    )


def prevalence(state: State) -> Array:
    """[symptomatic, asymptomatic or quarantined; age]: who is infectious, as in the paper's Fig. S2."""
    return jnp.stack(
        [
            state.detected_first + state.detected_after_detected + state.detected_after_undetected,
            state.undetected_first + state.undetected_later,
            state.detected_quarantined_first + state.detected_quarantined_later + state.undetected_quarantined,
        ],
        axis=-2,
    )
