"""A walk that is seen through noise, whose steps can be integrated out by hand. The data are synthetic."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from calib.execution import open_executor
from calib.inference.funnels import Walk
from calib.inference.modes import Search
from calib.inference.nuts import Sampling
from calib.inference.start import find_start
from calib.inference.transition import moving_job
from calib.study.schema import Sampler

STEPS, SIZE = 8, 11
WALKS = [Walk(0, np.arange(2, 2 + STEPS), 0.0, np.inf, np.array([1]), np.array([False]))]
# The first steps are seen sharply and the last hardly at all, so no one scaling suits them all.
BLUR = np.geomspace(0.05, 20, STEPS)
SEEN = np.random.default_rng(1).normal(0, np.hypot(0.5, BLUR))


def off_the_ridge(x):
    return (x[..., -1] - 0.5 * x[..., 4] ** 2 - 0.5 * x[..., 4] * x[..., 5]) / 0.05


def potential(x):
    spread, noise, steps = jnp.exp(x[0]), jnp.exp(x[1] / 2), x[2:-1]
    standard = jnp.hstack([x[:2], steps / spread, (SEEN - steps) / (noise * BLUR), off_the_ridge(x)])
    return standard @ standard / 2 + STEPS * jnp.log(spread * noise)


@pytest.fixture(scope="module")
def started():
    with open_executor(1) as executor:
        job, rng = moving_job(potential, SIZE, WALKS), np.random.default_rng(0)
        yield executor, job, find_start(Search(executor, job), rng.normal(size=(60, SIZE)), 4, rng, WALKS)


def finished(sampling, executor, job, moved=lambda: None):
    return sampling.run(sampling.settings.draws, executor, job, lambda _: None, moved, WALKS)


def test_the_spread_and_the_noise_follow_their_exact_marginals(started):
    samples = finished(Sampling.begin(Sampler(), started[2]), *started[:2])
    grid = np.linspace(-6, 6, 601)
    deviations = np.hypot(np.exp(grid)[:, None, None], np.exp(grid / 2)[:, None] * BLUR)
    exact = special.softmax(stats.norm.logpdf(SEEN, 0, deviations).sum(axis=2) - np.add.outer(grid**2, grid**2) / 2)
    draws = samples.positions[:, ::4].reshape(-1, SIZE)
    for coordinate in range(2):
        marginal = exact.sum(axis=1 - coordinate)
        levels = np.interp(draws[:, coordinate], grid, np.cumsum(marginal) - marginal / 2)
        assert stats.kstest(levels, "uniform").pvalue > 0.001
    assert stats.kstest(off_the_ridge(draws), "norm").pvalue > 0.001
    with jax.enable_x64(True):
        np.testing.assert_allclose(samples.stats["lp"][0], -jax.jit(jax.vmap(potential))(samples.positions[0]))


def test_the_coordinates_can_be_undone_and_their_jacobian_is_right(started):
    finished(sampling := Sampling.begin(Sampler(draws=4), started[2]), *started[:2])
    (transport,), points = sampling.transports, np.random.default_rng(2).normal(0, 1.5, (20, SIZE))
    assert transport.bends.heights.any()
    assert transport.profiles[0].moves.any()
    assert np.abs(transport.funnels[0].slopes).max() > 0.3
    positions, log_jacobian = transport.positions(points)
    np.testing.assert_allclose(transport.standardised(positions), points, atol=1e-8)
    nudges = 1e-6 * np.eye(SIZE)
    jacobians = np.subtract(*(transport.positions(points[:, None] + way * nudges)[0] for way in (1, -1))) / 2e-6
    whole = log_jacobian + np.linalg.slogdet(transport.basis)[1]
    np.testing.assert_allclose(np.linalg.slogdet(jacobians)[1], whole, atol=1e-5)


def test_sampling_taken_up_before_or_after_learning_coordinates_gives_the_same_draws(started):
    executor, job, start = started
    settings, states = Sampler(warmup=100, draws=8), {}
    sampling = Sampling.begin(settings, start)
    whole = finished(sampling, executor, job, lambda: states.setdefault(sampling.window, sampling.as_arrays()))
    assert not np.array_equal(sampling.transports[0].centre, start.transports[0].centre)
    for state in states.values():
        np.testing.assert_equal(finished(Sampling.from_arrays(settings, state, WALKS), executor, job), whole)


def test_a_warm_start_from_the_wrong_place_still_finds_the_posterior(started):
    executor, job, cold = started
    rng, settings = np.random.default_rng(3), Sampler(draws=400)
    expected = finished(Sampling.begin(settings, cold), executor, job).positions.reshape(-1, SIZE)
    guess = expected + 1.5 * expected.std(axis=0)
    warm = find_start(Search(executor, job), guess, 4, rng, WALKS, guess)
    found = finished(Sampling.begin(settings, warm), executor, job).positions.reshape(-1, SIZE)
    np.testing.assert_allclose((found.mean(axis=0) - expected.mean(axis=0)) / expected.std(axis=0), 0, atol=0.2)
