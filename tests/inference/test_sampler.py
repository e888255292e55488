from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from calib.errors import InputError
from calib.execution import open_executor
from calib.inference import nuts
from calib.inference.chains import WALL, points_at
from calib.inference.checkpoint import Checkpoint
from calib.inference.density import Density
from calib.inference.diagnostics import convergence, judge
from calib.inference.fitting import fit_joint
from calib.inference.nuts import Sampling
from calib.inference.reparameterisation import refit_scale
from calib.inference.start import find_start
from calib.inference.transition import moving_job
from calib.progress import Progress
from calib.study.schema import Sampler
from tests.studies import households, joint_of, longini

COVARIANCE = np.array([[1, 9.9, 0], [9.9, 100, 0], [0, 0, 0.01]])
PRECISION = np.linalg.inv(COVARIANCE)


def started(executor, potential, size):
    job, rng = moving_job(potential, size), np.random.default_rng(0)
    return job, find_start(executor, job, rng.normal(size=(60, size)), 4, rng)


def sampled(executor, job, start, **settings):
    return Sampling.begin(Sampler(**settings), start).run(executor, job, lambda _: None, lambda: None)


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
    assert not gaussian[1].shear.coefficients.any()
    whitened = sampled(executor, *gaussian).positions.reshape(-1, 3) @ np.linalg.cholesky(PRECISION)
    np.testing.assert_allclose(np.cov(whitened.T), np.eye(3), atol=0.12)
    np.testing.assert_allclose(whitened.mean(axis=0), 0, atol=0.08)


def test_a_thin_curved_ridge_is_straightened_and_sampled_exactly(executor):
    def residuals(x):
        return x[..., 0], x[..., 1] / 0.5, (x[..., 2] - x[..., 0] ** 2 - x[..., 0] * x[..., 1]) / 0.01

    samples = sampled(executor, *started(executor, lambda x: sum(each**2 for each in residuals(x)) / 2, 3))
    assert samples.stats["n_steps"].mean() < 10  # unstraightened, it takes hundreds
    for standard in residuals(samples.positions[:, ::4]):
        assert stats.kstest(standard.ravel(), "norm").pvalue > 0.001


def test_sampling_taken_up_from_any_iteration_gives_the_same_draws(executor, gaussian, monkeypatch):
    job, start = gaussian
    settings, states = Sampler(warmup=12, draws=8), []
    whole = sampled(executor, job, start, warmup=12, draws=8)
    monkeypatch.setattr(nuts, "_SECONDS_IN_A_LEG", 0)
    sampling = Sampling.begin(settings, start)
    sampling.run(executor, job, lambda _: None, lambda: states.append(sampling.as_arrays()))
    monkeypatch.undo()
    assert len(states) >= 20
    for state in [*states, sampling.as_arrays()]:
        again = Sampling.from_arrays(settings, state).run(executor, job, lambda _: None, lambda: None)
        np.testing.assert_equal(again._asdict(), whole._asdict())


def test_whitening_is_found_from_draws_that_have_not_yet_spread():
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3), COVARIANCE / 4, 500)
    scale = refit_scale(np.linalg.cholesky(COVARIANCE) * [0.7, 1, 1.5], draws, draws @ PRECISION)
    np.testing.assert_allclose(scale.T @ PRECISION @ scale, np.eye(3), atol=0.03)


def test_whitening_stretches_to_the_draws_where_gradients_understate_them():
    draws, steep = np.random.default_rng(0).normal(size=(2, 2000, 2))
    scale = refit_scale(np.eye(2), draws, draws + steep * [0, 10])
    np.testing.assert_allclose(scale @ scale.T, np.eye(2), atol=0.1)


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
        fit_joint(joint, executor, Checkpoint(None, {}), Progress(False))


def verdict(draws, divergences=0, **stats_):
    shape = draws.shape[:2]
    stats_ |= {"diverging": np.arange(np.prod(shape)).reshape(shape) < divergences, "n_steps": np.ones(shape)}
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


def test_divergences_shorten_the_step_and_are_still_reported(executor):
    job, start = started(executor, lambda x: jnp.where(x[0] > 1, jnp.nan, x @ x / 2), 1)  # a cliff
    counted = []
    samples = Sampling.begin(Sampler(draws=200, warmup=0), start).run(executor, job, counted.append, lambda: None)
    assert samples.restarts == 2
    assert samples.stats["diverging"].sum() > 10
    assert sum(counted) == samples.stats["diverging"].size == 800
