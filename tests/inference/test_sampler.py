from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest
from arviz_stats.base import array_stats
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

import calib
from calib.errors import InputError
from calib.execution import open_executor
from calib.inference import diagnostics, nuts
from calib.inference.chains import WALL, points_at
from calib.inference.checkpoint import Checkpoint
from calib.inference.density import Density
from calib.inference.diagnostics import convergence, judge
from calib.inference.fitting import fit_joint
from calib.inference.modes import Search
from calib.inference.nuts import Sampling
from calib.inference.start import find_start
from calib.inference.transition import moving_job
from calib.inference.whitening import Draws, stretched, whitening
from calib.progress import Progress
from calib.study.schema import Sampler
from tests.studies import households, joint_of, longini

COVARIANCE = np.array([[1, 9.9, 0], [9.9, 100, 0], [0, 0, 0.01]])
PRECISION = np.linalg.inv(COVARIANCE)


def started(executor, potential, size, spread=1):
    job, rng = moving_job(potential, size), np.random.default_rng(0)
    return job, find_start(Search(executor, job), spread * rng.normal(size=(60, size)), 4, rng)


def sampled(executor, job, start, **settings):
    return finished(Sampling.begin(Sampler(**settings), start), executor, job)


def finished(sampling, executor, job, moved=lambda: None):
    return sampling.run(sampling.settings.draws, executor, job, lambda _: None, moved)


@pytest.fixture(scope="module")
def executor():
    with open_executor(1) as opened:
        yield opened


@pytest.fixture(scope="module")
def gaussian(executor):
    return started(executor, lambda x: jnp.where(x[0] > 50, jnp.nan, x @ PRECISION @ x / 2), 3)


def test_a_step_of_no_length_gives_the_gradient(executor, gaussian):
    (points,) = executor.map(gaussian[0], [partial(points_at, np.array([[1.0] * 3, [99.0] * 3]), None)])
    np.testing.assert_allclose(points.potential, [PRECISION.sum() / 2, WALL])
    np.testing.assert_allclose(points.gradient[0], PRECISION.sum(axis=0))


def test_samples_a_known_gaussian(executor, gaussian):
    whitened = sampled(executor, *gaussian).positions.reshape(-1, 3) @ np.linalg.cholesky(PRECISION)
    np.testing.assert_allclose(np.cov(whitened.T), np.eye(3), atol=0.12)
    np.testing.assert_allclose(whitened.mean(axis=0), 0, atol=0.08)


def test_a_thin_curved_ridge_is_straightened_and_sampled_exactly(executor):
    def residuals(x):
        return x[..., 0], x[..., 1] / 0.5, (x[..., 2] - x[..., 0] ** 2 - x[..., 0] * x[..., 1]) / 0.01

    samples = sampled(executor, *started(executor, lambda x: sum(each**2 for each in residuals(x)) / 2, 3))
    assert samples.stats["n_steps"].mean() < 15  # unstraightened, it takes hundreds
    for standard in residuals(samples.positions[:, ::10]):
        assert stats.kstest(standard.ravel(), "norm").pvalue > 0.001


def test_a_profile_along_a_parameter_that_follows_another_reads_only_its_own_part(executor):
    def potential(x):
        own = (x[1] - x[0]) / 0.3
        return (x[0] ** 2 + own**2 + ((x[2] - 30 * x[0] ** 2) / 0.05) ** 2 + ((x[3] - own**2) / 0.05) ** 2) / 2

    job, start = started(executor, potential, 4)
    points = np.clip(np.random.default_rng(1).normal(size=(200, 4)), -2, 2)
    found = Search(executor, job).evaluate(points, start.transports[0]).potential
    assert np.median(found) < 10  # it is 1.7 for a standard normal, and thousands off the ridge


@pytest.fixture(scope="module")
def two_modes(executor):
    def potential(x):
        parts = [(0.8, -8, 1), (0.2, 8, 0.5)]
        return -jnp.logaddexp(*(np.log(w / sd**2) - ((x - mean) ** 2).sum() / sd**2 / 2 for w, mean, sd in parts))

    job = moving_job(potential, 2)
    prior = np.outer([-9, 9, -11, 11, -7, 7], [1.0, 1.0])
    return job, find_start(Search(executor, job), prior, 4, np.random.default_rng(0))


def test_every_chain_gives_two_far_modes_their_true_shares(executor, two_modes):
    positions = sampled(executor, *two_modes).positions
    np.testing.assert_allclose((positions[..., 0] > 0).mean(axis=1), 0.2, atol=0.04)
    assert positions[positions[..., 0] > 0].std() == pytest.approx(0.5, abs=0.05)


def test_going_on_gives_the_draws_of_a_run_that_was_longer_from_the_start(executor, gaussian):
    job, start = gaussian
    finished(sampling := Sampling.begin(Sampler(draws=20), start), executor, job)
    longer = sampling.run(50, executor, job, lambda _: None, lambda: None)
    np.testing.assert_equal(longer._asdict(), sampled(executor, job, start, draws=50)._asdict())


def test_a_fit_goes_on_until_it_has_enough_effective_draws(monkeypatch):
    monkeypatch.setattr(diagnostics, "LEAST_ESS", 4500)
    result = calib.fit(longini(), progress=False)
    assert result.converged
    assert result.posterior.sizes["draw"] == result._run["draws"] > 1000
    assert calib.fit(longini(), draws=500, progress=False).posterior.sizes["draw"] == 500


@pytest.mark.parametrize("posterior", ["gaussian", "two_modes"])
def test_sampling_taken_up_from_any_iteration_gives_the_same_draws(executor, posterior, request, monkeypatch):
    job, start = request.getfixturevalue(posterior)
    settings, states = Sampler(warmup=12, draws=8), []
    whole = sampled(executor, job, start, warmup=12, draws=8)
    monkeypatch.setattr(nuts, "_SECONDS_IN_A_LEG", 0)
    sampling = Sampling.begin(settings, start)
    finished(sampling, executor, job, lambda: states.append(sampling.as_arrays()))
    monkeypatch.undo()
    assert len(states) >= 20
    for state in [*states, sampling.as_arrays()]:
        again = finished(Sampling.from_arrays(settings, state, ()), executor, job)
        np.testing.assert_equal(again._asdict(), whole._asdict())


def test_whitening_is_found_from_draws_that_have_not_yet_spread():
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3), COVARIANCE / 4, 500)
    scale = whitening(Draws(draws, draws @ PRECISION), np.linalg.cholesky(COVARIANCE) * [0.7, 1, 1.5])
    np.testing.assert_allclose(scale.T @ PRECISION @ scale, np.eye(3), atol=0.03)


def test_whitening_stretches_to_the_draws_where_gradients_understate_them():
    positions, steep = np.random.default_rng(0).normal(size=(2, 2000, 3))
    draws = Draws(positions, positions + steep * [0, 0, 10])
    scale = stretched(draws, whitening(draws, np.eye(3)))
    np.testing.assert_allclose(scale @ scale.T, np.eye(3), atol=0.1)


def test_fewer_draws_than_coordinates_stretch_nothing():
    positions = np.random.default_rng(0).normal(size=(6, 20))
    draws = Draws(positions, positions)
    assert np.linalg.cond(stretched(draws, whitening(draws, np.eye(20)))) == pytest.approx(1)


def test_prior_draws_follow_a_hierarchical_prior(doubles):
    rows = {"contacts": 50, "infected": [5, 20], "study": ["a", "b"]}
    density = Density(joint_of(households("attack_rates", rows, {"beta_h": "Gamma(2, 10)"})))
    draws = density.draw_prior(np.random.SeedSequence(0), 3000)
    column = {name: draws[:, density.names.index(name)] for name in density.names}
    assert stats.kstest(np.exp(column["beta_h"]), stats.gamma(2, scale=0.1).cdf).pvalue > 0.001
    assert stats.kstest(column["study_effect"] / np.exp(column["study_spread"]), "norm").pvalue > 0.001


def test_no_starting_point_names_the_data_to_blame(executor):
    joint = joint_of(longini())
    joint.streams["households"].log_likelihood = lambda own, latent: (
        latent.escape_community * jnp.array([0, 0, jnp.nan, 0])
    )
    with pytest.raises(InputError, match="households of 3 with 2 infected"):
        next(fit_joint(joint, executor, Checkpoint(None, {}), Progress(False)))


def verdict(draws, divergences=0, **stats_):
    shape = draws.shape[:2]
    stats_ |= {"diverging": np.arange(np.prod(shape)).reshape(shape) < divergences, "tree_depth": np.ones(shape)}
    return judge(["x"], *convergence(draws), stats_, Sampler(chains=len(draws)))


GOOD = np.random.default_rng(0).normal(size=(4, 1000, 1))


@pytest.mark.parametrize(
    ("draws", "extra", "words"),
    [
        (GOOD + np.arange(4)[:, None, None] * 0.3, {}, "disagree"),
        (GOOD[:, :50], {}, "too few"),
        (GOOD, {"divergences": 5}, "diverged"),
        (GOOD[:1], {}, "one chain"),
        (GOOD * 0, {}, "stuck"),
        (GOOD, {"solver_error": np.full((4, 1000), 0.02)}, "solver"),
    ],
)
def test_each_failure_gets_its_verdict_and_advice(draws, extra, words):
    failed = verdict(draws, **extra)
    assert not failed.converged
    assert words in " ".join(failed.problems)
    assert failed.advice


def test_good_chains_pass():
    assert verdict(GOOD, divergences=4).converged


def test_divergences_are_reported(executor):
    job, start = started(executor, lambda x: jnp.where(x[0] > 1, jnp.nan, x @ x / 2), 1)  # a cliff
    counted = []
    samples = Sampling.begin(Sampler(warmup=0), start).run(200, executor, job, counted.append, lambda: None)
    assert samples.stats["diverging"].sum() > 10
    assert sum(counted) == samples.stats["diverging"].size == 800


def test_a_step_too_long_for_a_narrow_corner_is_split_and_the_draws_stay_exact(executor):
    job, start = started(executor, lambda x: jnp.where(x[0] > 0, x[0] / 0.05, x[0]) ** 2 / 2, 1)
    samples = sampled(executor, job, start, draws=2500, target_accept=0.6)
    assert (samples.stats["n_steps"] >= 2 ** samples.stats["tree_depth"]).mean() > 0.1
    assert (samples.positions > 0).mean() == pytest.approx(0.05 / 1.05, abs=0.015)
    assert stats.kstest(-samples.positions[samples.positions < 0][::10], "halfnorm").pvalue > 0.001


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 4), st.integers(4, 300), st.floats(-0.9, 0.99), st.sampled_from([0, 1, 9]))
def test_r_hat_and_ess_are_arvizs(chains, length, memory, decimals):
    noise = np.random.default_rng(length).normal(0, 3, (20, chains, length))
    cells = signal.lfilter([1], [1, -memory], noise).round(decimals)
    r_hat, ess = convergence(np.moveaxis(cells, 0, 2))
    np.testing.assert_allclose(ess, array_stats.ess(cells, method="bulk"), rtol=1e-8)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(r_hat, array_stats.rhat(cells) if chains > 1 else np.nan, rtol=1e-8)
