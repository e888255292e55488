"""One infection in the classroom's twin, by days since it began: its risk to others, and when it is found."""

from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike
from scipy import special, stats

from calib.household_theory.transmission import Transmission, spells_of
from calib.models.network.classroom.rules import Course, Rules, sensitivity_by_day
from calib.models.network.setup import Setup
from calib.models.network.twin import is_fixed_at

AGES = 20
"""Stages of one block: the eve of the infection, its days from 0, and last all the days that remain."""
_LONGEST, _LATEST_ONSET = 60, 24
_QUANTILES, _STEPS = 32, 30
_AGE, _ONSET = np.arange(_LONGEST), np.arange(_LATEST_ONSET)


class _Tables(NamedTuple):
    """[age, whole days of incubation]"""

    infected: np.ndarray
    profile: np.ndarray
    prevalent: np.ndarray
    """Of someone who is found infected on the first day."""
    totals: np.ndarray
    """[quantile] of a case's profile, summed over its days."""


@cache
def _tables(course: Course) -> _Tables:
    """Means over the incubation, the illness and the shift, by a fixed Sobol rule."""
    first, second, third = (stats.qmc.Sobol(3, scramble=False).random_base2(14) + 0.5**15).T
    incubation = np.exp(course.incubation_mean + course.incubation_sd * special.ndtri(first))
    clearing = incubation + np.exp(course.illness_mean + course.illness_sd * special.ndtri(second))
    shift = course.shift_mean + course.shift_scale * stats.t.ppf(third, course.shift_freedom)
    since_onset = _AGE[:, None] - incubation - shift
    time = np.where(since_onset < 0, since_onset * course.profile_incubation / incubation, since_onset)
    density = stats.genlogistic(course.profile_shape, course.profile_location, course.profile_scale).pdf
    peak = density(course.profile_location + course.profile_scale * np.log(course.profile_shape))
    infected = _AGE[:, None] <= clearing
    onset = (np.minimum(incubation, _LATEST_ONSET - 1).astype(int)[:, None] == _ONSET) / len(first)
    profile = infected * (since_onset >= -incubation) * density(time) / peak
    prevalent = np.clip(clearing - _AGE[:, None] + 0.5, 0, np.where(_AGE, 1, 0.5)[:, None]) / clearing
    totals = np.sort(profile.sum(axis=0)).reshape(_QUANTILES, -1).mean(axis=1)
    return _Tables(infected @ onset, profile @ onset, prevalent @ onset, totals)


def generation_time(course: Course) -> tuple[float, float]:
    """Its mean and standard deviation, with no quarantine."""
    by_age = _tables(course).profile.sum(axis=1)
    mean, square = (np.average(_AGE**power, weights=by_age) for power in (1, 2))
    return float(mean), float(np.sqrt(square - mean**2))


def at_home(at: Setup, course: Course) -> Transmission:
    """Housemates meet a case on every day, in quarantine or not, and with no mitigation."""
    totals = _tables(course).totals
    unit, lengths = totals[-1] / _STEPS, np.arange(_STEPS + 2)
    ill, well = (
        jnp.maximum(1 - jnp.abs((totals * factor / unit)[:, None] - lengths[None]), 0).mean(axis=0)
        for factor in (1.0, at["asymptomatic_factor"])
    )
    hazard = unit * at["transmission"] * at["home_contacts"] * jnp.ones((2, 2))
    symptomatic = jnp.array([at["pupil_symptomatic"], at["teacher_symptomatic"]])
    return Transmission.by_pair(hazard, symptomatic, spells_of(ill, well, coarse=at.on("by_date")))


class Stages(NamedTuple):
    """Arrays are [stage], or [weekday, stage]. Stages are blocks of `AGES`, and then the days of waiting for a PCR."""

    shares: Array
    """[block]: of new infections."""
    risk: Array
    """In one contact, allowing for the days spent in quarantine."""
    stay: Array
    to_pcr: Array
    """Only those whom it will confirm. The others come back too soon to matter."""
    alarm: Array
    staying_alarm: Array
    quarantined: Array
    """Days of their own quarantine that begin tomorrow, as a share of a whole one."""
    prevalent: Array
    waiting: int

    def entry(self, age: int) -> Array:
        return jnp.pad(jnp.outer(self.shares, np.eye(AGES)[age + 1]).ravel(), (0, self.waiting))

    def advance(self, active: Array, weekday: Array | None) -> Array:
        """With no weekday, the class is at home and nobody is tested."""
        to_pcr = self.to_pcr[weekday] if self.waiting and weekday is not None else 0.0
        kept = active * (self.stay - to_pcr)
        place = np.arange(len(self.stay))
        ages = place < len(place) - self.waiting
        lingers, last = ages & (place % AGES == AGES - 1), place == len(place) - 1
        following = jnp.roll(kept * ~(lingers | last), 1, axis=-1) + kept * lingers
        if self.waiting:
            following += (active * to_pcr).sum(axis=-1, keepdims=True) * (place == ages.sum())
        return following


def stages_of(at: Setup, rules: Rules, symptomatic: Array) -> Stages:
    """Blocks are those with symptoms and those without, who take the tests; and the same who do not, if any."""
    tables, detection, days = _tables(rules.course), at["detection"], max(rules.quarantine_days, 1)
    late = _AGE[:, None] - _ONSET - 1
    unnoticed = jnp.exp(np.maximum(late, 0) * jnp.log1p(-detection * (1 - 1e-12)))
    tomorrow = np.pad(tables.infected[1:], ((0, 1), (0, 0)))
    noticed = tomorrow * unnoticed * detection * (late >= 0)
    # [symptoms or none, age, onset] from here on.
    there = jnp.stack([unnoticed, jnp.ones_like(unnoticed)])
    testable = np.stack([_AGE[:, None] <= _ONSET, np.ones(late.shape, bool)])
    infected, profile = tables.infected * there, tables.profile * there
    noticed = jnp.stack([noticed, 0 * noticed])
    confirmed = (
        at["pcr_sensitivity"] * _still_infected(tables, rules.pcr_delay_days) if rules.pcr else np.ones(_LONGEST)
    )
    size = _folded(infected.sum(axis=-1)).at[:, 0].set(1) + 1e-100
    stay = size[:, 1:-1] / size[:, :-2]
    into_last = infected[:, AGES - 2].sum(axis=-1, keepdims=True)
    stay = jnp.concatenate([stay, into_last / size[:, -2:-1], 1 - into_last / size[:, -1:]], axis=1)
    bubble = rules.bubble_quarantine and rules.quarantine_days > 0

    def by_weekday(values: Array) -> Array:
        """From [weekday of infection, symptoms, age] to [weekday, symptoms, stage]."""
        today = values[(np.arange(7)[:, None, None] - _AGE) % 7, np.arange(2)[:, None], _AGE]
        return _folded(today) / size

    def next_morning(values: Array) -> Array:
        rates = by_weekday(jnp.pad(values[..., 1:], ((0, 0), (0, 0), (0, 1))))
        return rates.at[..., 0].set(jnp.roll(values[..., 0], -1, axis=0))

    def block(tests: bool) -> tuple[Array, ...]:
        factors = sensitivity_by_day(at)
        sensitivity = at["rapid_sensitivity"] * factors[np.minimum(_AGE, len(factors) - 1)]
        chance = sensitivity * tests * rules.test_days[(np.arange(7)[:, None] + _AGE) % 7]
        waited = _AGE[:, None] - _AGE
        # [age, age at a positive test]: whether they are at home, and whether they go untested.
        away = (waited >= 0) * (waited < rules.quarantine_days) * jnp.where(waited < rules.pcr_delay_days, 1, confirmed)
        positive, present, fresh = jnp.asarray(chance), jnp.ones((7, 1, 1, 1)), jnp.ones((7, 1, 1, 1))
        if tests and not bubble:
            untested = (waited > 0) * (jnp.maximum(away, confirmed) if rules.pcr else away)
            systems = np.eye(_LONGEST) + chance[..., None] * untested
            positive = solve_triangular(systems, positive[..., None], lower=True)[..., 0]
            present = 1 - jnp.einsum("ab,wb,sbm->wsam", away, positive, testable * 1.0)
            fresh = 1 - jnp.einsum("ab,wb,sbm->wsam", away * (1 - (waited + 1) / days), positive, testable * 1.0)
        found = positive[:, None] * (infected * testable).sum(axis=-1)
        length = confirmed + (1 - confirmed) * min(rules.pcr_delay_days / days, 1)
        return (
            by_weekday((profile * present).sum(axis=-1)),
            by_weekday(jnp.broadcast_to(noticed.sum(axis=-1), found.shape)),
            by_weekday((noticed * fresh).sum(axis=-1)),
            next_morning(found * confirmed),
            next_morning(found * length),
        )

    tested = bool(rules.test_days.any())
    uptakes = [at["test_uptake"], 1 - at["test_uptake"]] if tested and not is_fixed_at(at["test_uptake"], 1) else [1.0]
    blocks = [block(tested), block(False)] if len(uptakes) == 2 else [block(tested)]
    risk, notice, extended, found, sent_home = (jnp.concatenate(each, axis=1) for each in zip(*blocks, strict=True))
    risk = risk * jnp.tile(jnp.array([1, at["asymptomatic_factor"]]), len(uptakes))[:, None]
    shares = jnp.outer(jnp.array(uptakes), jnp.array([symptomatic, 1 - symptomatic])).ravel()
    waiting = rules.pcr_delay_days * (bubble and rules.pcr and tested)
    prevalent = jnp.tile(_folded((tables.prevalent * there).sum(axis=-1)[:, 1:]), (len(uptakes), 1))

    def flat(values: Array, while_waiting: ArrayLike = 0.0) -> Array:
        rows = values.reshape(*values.shape[:-2], -1)
        return jnp.concatenate([rows, jnp.broadcast_to(while_waiting, (*rows.shape[:-1], waiting))], axis=-1)

    on_result = 1.0 * (np.arange(waiting) == waiting - 1)
    return Stages(
        shares,
        flat(risk),
        flat(jnp.tile(stay, (len(uptakes), 1)), 1.0 * (np.arange(waiting) < waiting - 1)),
        flat(found),
        flat(notice + found * (not rules.pcr), on_result) * bubble,
        flat(found * (not rules.pcr)) * bubble,
        flat(extended + sent_home),
        flat(prevalent * shares[:, None]),
        waiting,
    )


def _folded(by_age: Array) -> Array:
    """[..., age] as [..., stage], with nothing on the eve."""
    rest = by_age[..., AGES - 2 :].sum(axis=-1, keepdims=True)
    return jnp.concatenate([0 * rest, by_age[..., : AGES - 2], rest], axis=-1)


def _still_infected(tables: _Tables, days: int) -> np.ndarray:
    infected = tables.infected.sum(axis=1)
    return np.pad(infected[days:], (0, days)) / (infected + 1e-300)
