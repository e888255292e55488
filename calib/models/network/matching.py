"""Matching a twin by date to its simulator, in the study's own school, disease and calendar.

A twin knows one outbreak in a school where there has been no other. How outbreaks overlap, and what its approximations
cost, differ from school to school. So the simulator runs at points spread over the priors, and seven terms, each a
quadratic in the parameters, are fitted to those runs. The study's counts play no part, and the seeds are fixed.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special
from scipy.stats import qmc

from calib.errors import InputError
from calib.models.network.calendar import Calendar
from calib.models.network.emulator import Emulator
from calib.models.network.introductions import LAGS, Response, Timing, behind, daily_infections
from calib.models.network.parts import network_simulator
from calib.models.network.twin import NetworkTwin
from calib.models.protocol import Values
from calib.runtime import compiled, float64, in_threads
from calib.study.parameters import read_defaults

_POINTS, _FEWEST_POINTS = 64, 8
_WIDENING = 1.25
"""Of the priors, since a posterior may lie in a tail."""
_LEAST_INFECTED, _BEYOND_VERIFIED = 0.05, 1.25
_LOG_RISE_SD = 2.0
"""Of a community that is not known, from the first day to the last."""
_DAYS_A_STRETCH = 21
_MISFIT = 0.04
"""What the seven terms cannot reach. Without it, the points with the least chance in them would decide."""
_STEPS, _LONGEST_STEP, _NUDGE = 10, 2.0, 1e-4


class Terms(NamedTuple):
    """The logs of factors on the twin's response."""

    others: Array
    variation: Array
    delay: Array
    introductions: Array
    through_homes: Array
    at_school: Array
    sheltered: Array
    """These two are on the odds."""


_PRIOR_SD = np.array(
    [
        [0.3, 0.1, 0.04],
        [1, 0.4, 0.15],
        [0.3, 0.08, 0.02],
        [0.05, 0.02, 0.005],
        [0.3, 0.1, 0.02],
        [1.5, 0.2, 0.05],
        [1, 0.3, 0.1],
    ]
)
"""[term, degree]: of the coefficients."""


class _Runs(NamedTuple):
    """Each is [point, ...]."""

    position: np.ndarray
    response: Response
    hazard: np.ndarray
    """[point, day], from the community."""
    people: np.ndarray
    simulated: np.ndarray
    """As in `Batch.by_date`."""


def adjusted(response: Response, terms: Terms, people: float) -> Response:
    """Both have `others` as a running total. `people` are those of one run of the simulator."""
    lags, factors = np.arange(LAGS), Terms(*map(jnp.exp, terms))
    others = factors.others * jnp.interp((lags + 0.5) / factors.delay - 0.5, lags, response.others)
    room = 1 - 0.9 * jnp.tanh(others[-1] / (0.9 * people * response.susceptible + 1e-9))
    return response._replace(
        others=others,
        # Poisson's, and more while an outbreak has room to be larger.
        variation=1 / (others[-1] + 1e-9) + 2 * factors.variation * room**2,
        sheltered=1 / (1 + 8 / factors.sheltered),
        introductions=factors.introductions * response.introductions,
        through_homes=None if response.through_homes is None else factors.through_homes * response.through_homes,
        at_school=factors.at_school * response.at_school / (1 + (factors.at_school - 1) * response.at_school),
    )


def matched(response: Emulator, twin: NetworkTwin, calendar: Calendar, timing: Timing) -> Emulator:
    """`response` has `others` as a running total. Build it outside a trace."""
    adjust = partial(adjusted, people=twin.people_in_a_run)
    as_it_is = partial(adjust, terms=Terms(*np.zeros(len(Terms._fields))))
    with float64():
        runs = _simulated(response, as_it_is, twin, calendar) if twin.setup.on("twin_correction") else None
        if runs is None:
            return response.then(lambda values, raw: as_it_is(raw))
        sizes = np.log1p(runs.response.others[:, -1])
        features = partial(_features, usual_size=sizes.mean(), size_spread=sizes.std() + 0.05)

        def course(terms: Array, raw: Response, hazard: Array) -> Array:
            return jnp.stack(daily_infections(adjust(raw, Terms(*terms)).by_day(), hazard, timing, 1.0))

        coefficients = _fitted(runs, features, course, _stretches(calendar))
        return response.then(
            lambda values, raw: adjust(raw, Terms(*(coefficients @ features(response.position(values), raw))))
        )


def _features(position: Array, raw: Response, usual_size: float, size_spread: float) -> Array:
    """1, each coordinate, and their products. They level off beyond the points."""
    size = (jnp.log1p(raw.others[-1]) - usual_size) / size_spread
    linear = 3 * jnp.tanh(jnp.append(position / _WIDENING, size) / 3)
    one, other = np.triu_indices(len(linear))
    return jnp.concatenate([jnp.ones(1), linear, linear[one] * linear[other] - 1.0 * (one == other)])


def _simulated(
    response: Emulator, as_it_is: Callable[[Response], Response], twin: NetworkTwin, calendar: Calendar
) -> _Runs | None:
    """None if the simulator takes none of the points."""
    plan, days = read_defaults(twin.model)["twin"], len(calendar.dates)
    count = int(np.clip(plan["matched_people"] / twin.people_in_a_run, _FEWEST_POINTS, _POINTS))
    points = qmc.Sobol(2 + len(response.priors), seed=0).random(_POINTS)[:count]
    most = _BEYOND_VERIFIED * plan["verified"]["ever_infected"][1]
    infected = _LEAST_INFECTED * (most / _LEAST_INFECTED) ** points[:, 0]
    rise = _LOG_RISE_SD * special.ndtri(points[:, 1]) * (not calendar.has_series)
    shapes = calendar.series * np.exp(np.outer(rise, np.linspace(0, 1, days)))
    shapes /= shapes.mean(axis=1, keepdims=True)
    values: list[dict[str, Any]] = [
        {name: prior.quantile(share) for (name, prior), share in zip(response.priors.items(), row, strict=True)}
        for row in special.ndtr(np.clip(_WIDENING * special.ndtri(points[:, 2:]), -3, 3))
    ]
    raw = [response.exact(each) for each in values]

    def setting(values: Values, raw: Response, infected: Array) -> tuple[Array, Array]:
        return response.position(values), behind(as_it_is(raw).by_day(), 1.0, infected)[0] / days

    setting_at = compiled(setting, values[0], raw[0], infected[0])
    # Few and large outbreaks have the most chance in them, and so need the most people.
    need = np.sqrt([1 + each.others[-1] for each in raw] / infected)
    repeats = np.maximum(np.round(plan["matched_people"] * need / need.sum() / twin.people_in_a_run), 1).astype(int)
    settings = [jax.device_get(setting_at(*each)) for each in zip(values, raw, infected, strict=True)]

    def run(at: int) -> _Runs | None:
        position, level = settings[at]
        if calendar.has_series and at % 2:  # its own level may infect more, and sooner
            level = max(level, twin.setup[twin.level])
        level = min(level, 0.5 / shapes[at].max())
        setup = twin.setup.at_draw(values[at] | {twin.level: level}).over(calendar.term(shapes[at]))
        try:
            by_date = network_simulator(twin.model, setup, at).run(0, repeats[at]).by_date
        except InputError:  # a prior's tail may reach values that the simulator refuses
            return None
        assert by_date is not None
        return _Runs(position, raw[at], level * shapes[at], repeats[at] * twin.people_in_a_run, by_date.mean(axis=0))

    found = [each for each in in_threads(run, range(count)) if each is not None]
    return jax.tree.map(lambda *each: np.array(each), *found) if found else None


def _stretches(calendar: Calendar) -> np.ndarray:
    """The first days of the stretches whose totals are matched. Each holiday begins and ends one."""
    changes = 1 + np.flatnonzero(np.diff(calendar.in_session))
    return np.union1d(np.arange(0, len(calendar.dates), _DAYS_A_STRETCH), changes)


def _fitted(
    runs: _Runs,
    features: Callable[[Array, Response], Array],
    course: Callable[[Array, Response, Array], Array],
    stretches: np.ndarray,
) -> np.ndarray:
    """[term, feature]: the posterior mode, by scoring on a quasi-likelihood of the totals in each stretch."""
    design = np.asarray(compiled(jax.vmap(features), runs.position, runs.response)(runs.position, runs.response))
    linear, terms = runs.position.shape[1] + 1, np.zeros((len(design), len(Terms._fields)))
    prior_sd = _PRIOR_SD[:, np.repeat([0, 1, 2], [1, linear, design.shape[1] - 1 - linear])]
    courses = compiled(jax.vmap(course), terms, runs.response, runs.hazard)

    def expected(terms: np.ndarray) -> np.ndarray:
        return _totals(np.asarray(courses(terms, runs.response, runs.hazard)), stretches) + 1e-12

    observed, scores = _totals(runs.simulated, stretches), np.zeros(prior_sd.shape)
    # Imported infections come one by one, and the others an outbreak at a time.
    clumps = np.column_stack([1 + 1.5 * runs.response.others[:, -1], np.ones(len(design))]) / runs.people[:, None]
    clumps = np.repeat(clumps, observed.shape[1] // 2, axis=1)
    for _ in range(_STEPS):
        terms = design @ (scores * prior_sd).T
        mean = expected(terms)
        slopes = np.stack([expected(terms + _NUDGE * each) - mean for each in np.eye(terms.shape[1])], -1) / _NUDGE
        weights = 1 / np.sqrt(clumps * (mean + clumps) + (_MISFIT * mean) ** 2)
        system = np.einsum("pb,pbt,pf,tf->pbtf", weights, slopes, design, prior_sd).reshape(mean.size, -1)
        pull = system.T @ (weights * (observed - mean)).ravel() - scores.ravel()
        step = np.linalg.solve(system.T @ system + np.eye(scores.size), pull).reshape(scores.shape)
        scores += step / max(1, np.abs(step).max() / _LONGEST_STEP)
    return scores * prior_sd


def _totals(by_date: np.ndarray, stretches: np.ndarray) -> np.ndarray:
    """[point, those passed on in each stretch and then those imported]"""
    totals = np.add.reduceat(by_date, stretches, axis=-1)
    return np.concatenate([np.maximum(totals[:, 0] - totals[:, 1], 0), totals[:, 1]], axis=1)
