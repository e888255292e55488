"""The generation time, and the latent and infectious periods that make it up. Any two settle the third."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.errors import problem
from calib.models.protocol import Values
from calib.study.parameters import Settings
from calib.study.pathogen_facts import share_before_transmission
from calib.study.priors import quantile

GENERATION, LATENT, INFECTIOUS = DURATIONS = "generation_days", "latent_days", "infectious_days"
_DERIVED = "derived"
_TAIL = 0.001
_MOST_OF_GENERATION, _LEAST_OF_GENERATION = 0.8, 0.01


def settle_durations(settings: Settings, stated: Mapping[str, Any]) -> Settings:
    """With just one of the three "derived". What the study has `stated` goes before what its pathogen says."""
    given = [name for name in DURATIONS if name in stated and not settings.word(name)]
    if len(given) == len(DURATIONS):
        cause = f"{GENERATION} follows from {LATENT} and {INFECTIOUS}, and all three are given"
        raise problem(settings.where, cause, f'Remove {LATENT}, or write "{_DERIVED}" for it.')
    if LATENT in given:
        settings = settings.changed(**{INFECTIOUS if GENERATION in given else GENERATION: _DERIVED})
    elif GENERATION in given:
        infectious = {} if INFECTIOUS in stated else {INFECTIOUS: _infectious_days_for(settings)}
        settings = settings.changed(**{LATENT: _DERIVED}, **infectious)
    derived = [name for name in DURATIONS if settings.word(name)]
    if len(derived) != 1:
        cause = f"just two of {', '.join(DURATIONS)} must have a value, and {len(DURATIONS) - len(derived)} have"
        raise problem(settings.where, cause, f"Give {GENERATION} and {INFECTIOUS}, here or in the pathogen's file.")
    if not shortest(settings, derived[0], _TAIL) > 0:
        (other,) = {LATENT, INFECTIOUS} - set(derived)
        cause = f"{GENERATION} can be too short for {other}, which would leave no time for {derived[0]}"
        raise problem(settings.where, cause, f"Remove or shorten {other}, or give narrower priors.")
    return settings


def _infectious_days_for(settings: Settings) -> float:
    """In proportion to the study's generation time, whose shape is then the pathogen's.

    It stays one number where that has a prior. Household data see only β^H × infectious_days, so doubt here would
    only rescale β^H, and make it another number than in a fit of households alone.
    """
    usual = Settings({name: settings.known[name] for name in DURATIONS}, {}, settings.where)
    share, infectious = _share(settings), quantile(usual[INFECTIOUS], 0.5)
    if usual.word(GENERATION) and usual.word(LATENT):
        scaled = infectious
    else:
        own = usual.word(GENERATION) and quantile(usual[LATENT], 0.5) + share * infectious
        scaled = infectious * quantile(settings[GENERATION], 0.5) / float(own or quantile(usual[GENERATION], 0.5))
    return float(f"{min(scaled, _MOST_OF_GENERATION * quantile(settings[GENERATION], _TAIL) / share):.4g}")


def _share(settings: Settings) -> float:
    return share_before_transmission(settings.number("infectious_stages"))


def shortest(settings: Settings, name: str, probability: float) -> float:
    """A low quantile of the latent or infectious period, or a bound on it where that is derived."""
    if not settings.word(name) or name == GENERATION:
        return np.inf if settings.word(name) else quantile(settings[name], probability)
    generation, share = quantile(settings[GENERATION], probability), _share(settings)
    if name == LATENT:
        return generation - share * quantile(settings[INFECTIOUS], 1 - probability)
    return (generation - quantile(settings[LATENT], 1 - probability)) / share


def derived_duration(settings: Settings, drawn: Values) -> Values:
    """The latent or the infectious period, if either is derived. The generation time is then read off the table."""
    if settings.word(GENERATION):
        return {}
    generation, share = drawn[GENERATION], _share(settings)
    if settings.word(LATENT):
        name, days = LATENT, generation - share * drawn[INFECTIOUS]
    else:
        name, days = INFECTIOUS, (generation - drawn[LATENT]) / share
    least = _LEAST_OF_GENERATION * generation  # only the far tail of a prior reaches it
    return {name: jnp.maximum(days, least) if isinstance(days, Array) else np.array(max(days, least))}  # type: ignore[dict-item]
