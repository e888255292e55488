"""Data as arguments: the likelihood is the fit's own, and households are simulated record by record."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from calib.inference.chains import Mover
from calib.inference.replicate_fit import fit_briefly
from calib.inference.transition import moving_program
from calib.study.schema import Sampler
from tests.studies import at_centre, households, joint_of, simulated

MEMBERS = {
    "household": [1, 1, 1, 2, 2, 2, 2],
    "age": [40, 8, 10, 35, 37, 5, 9],
    "index": [1, 0, 0, 0, 0, 1, 0],
    "infected": [1, 1, 0, 0, None, 1, 1],
}


def test_records_have_the_fits_likelihood_and_the_simulators_frequencies(doubles):
    copies = pd.concat(pd.DataFrame(MEMBERS).eval(f"household = household + {2 * copy}") for copy in range(1000))
    fixed = {"beta_h": 0.3, "child_susceptibility": 0.5, "child_infectivity": 2}
    joint = joint_of(households("household_members", copies, fixed, sensitivity=0.8, specificity=0.95))
    other = joint.for_any_data()
    ((key, seen),), (stream,) = joint.streams.items(), other.streams.values()

    def everything(parameters):
        latent = joint.twin.latent(parameters.twin)
        traced = other.log_likelihood(parameters, {key: jnp.asarray(stream.observed)})
        return latent, stream.expect({}, latent), joint.log_likelihood(parameters)[key], traced[key]

    latent, chances, of_fit, of_selftest = at_centre(joint, everything)
    assert of_selftest.sum() == pytest.approx(seen.repeats @ of_fit)
    assert chances.sum() == pytest.approx(2)
    rng = np.random.default_rng(0)
    for counts in (simulated(stream, latent, rng), stream.replicate({}, chances[None], rng)[0]):
        assert stats.chisquare(counts, 1000 * chances, ddof=1).pvalue > 0.01


def test_one_program_fits_any_data_and_owns_up_when_it_cannot(doubles):
    def potential(position, centres):
        return -jax.nn.logsumexp(-0.5 * (position[0] - centres) ** 2)

    mover = Mover(moving_program(potential, 1, [np.zeros(2)]))
    prior = 30 * np.random.default_rng(0).standard_normal((100, 1))

    def fit(*centres, draws=300):
        settings = Sampler(warmup=50, draws=draws)
        return fit_briefly(mover.given([np.array(centres)]), prior, (), settings)

    for centre in (-3.0, 7.0):
        found = fit(centre, centre)
        assert not found.problem
        assert found.effort.min_ess_bulk >= 100
        assert found.positions.mean() == pytest.approx(centre, abs=0.3)
    assert (fit(-12.0, 12.0).positions > 0).mean() == pytest.approx(0.5, abs=0.1)
    short = fit(0.0, 0.0, draws=10)
    assert short.problem in ("the chains disagree", "too few effective draws")
    assert short.positions.shape == (4, 10, 1)
    assert fit(np.nan, np.nan) is None
