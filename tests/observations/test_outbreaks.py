from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from calib.models.protocol import Latent
from calib.runtime import float64
from tests.studies import inputs_of

SIZES = np.array([3, 12, 90])


def stream_of(least):
    rows = pd.DataFrame({"size": SIZES, "infected": [3, 5, 7]})
    study = {"format": 1, "model": "classroom", "data": [{"kind": "outbreaks", "file": rows, "least_infected": least}]}
    return inputs_of(study).datasets[0].linked_to(SimpleNamespace(group_sizes=SIZES))


STREAMS = {least: stream_of(least) for least in (1, 3)}


def arguments(hazard, share, concentration):
    others = -jnp.expm1(-hazard) * (1 + share * (SIZES - 2))
    groups = {"hazard": jnp.full(3, hazard), "others": others}
    return {"concentration": concentration}, Latent(None, None, None, groups=groups)


@jax.jit
def chances(*values):
    return [stream.expect(*arguments(*values)) for stream in STREAMS.values()]


@given(st.floats(0.01, 5), st.floats(0.001, 0.999), st.floats(0.02, 50))
def test_sizes_have_the_twins_mean_and_chance_of_no_spread_whatever_their_shape(hazard, share, concentration):
    with float64():
        every, seen = map(np.asarray, chances(hazard, share, concentration))
    np.testing.assert_allclose(every[:, 0], np.exp(-hazard), rtol=1e-6)
    np.testing.assert_allclose(every @ np.arange(90), -np.expm1(-hazard) * (1 + share * (SIZES - 2)), rtol=1e-5)
    assert every[0, 3:].max() < 1e-90
    np.testing.assert_allclose(seen[:, 2:], every[:, 2:] / every[:, 2:].sum(axis=1, keepdims=True), atol=1e-12)
    assert not seen[:, :2].any()


def test_at_a_concentration_of_one_the_tail_is_geometric(doubles):
    beyond = np.asarray(chances(1.0, 0.02, 1.0)[0])[2, 1:]
    np.testing.assert_allclose(beyond[:10] / beyond.sum(), stats.geom.pmf(range(1, 11), 1 / (1 + 0.02 * 88)), rtol=1e-6)


def test_the_gradient_passes_through_the_tilt(doubles):
    evaluate = jax.jit(jax.value_and_grad(lambda at: STREAMS[1].log_likelihood(*arguments(*at)).sum()))
    point = np.array([0.7, 0.2, 1.8])
    differences = [(evaluate(point + step)[0] - evaluate(point - step)[0]) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(evaluate(point)[1], differences, rtol=1e-4)


def test_replicates_follow_the_chances(doubles):
    table = np.asarray(chances(0.7, 0.3, 0.5)[1])
    drawn = STREAMS[3].replicate({}, np.tile(table, (4000, 1, 1)), np.random.default_rng(0))
    assert stats.chisquare(np.bincount(drawn[:, 1], minlength=13)[3:], 4000 * table[1, 2:12]).pvalue > 0.001


def test_a_stated_interval_holds_its_share_of_the_likelihood():
    data = {"kind": "reproduction", "lower": 0.7, "upper": 0.9, "level": 0.9}
    stream = inputs_of({"format": 1, "model": "bubbles", "data": [data]}).datasets[0].linked_to(None)
    grid = np.geomspace(0.4, 1.6, 4001)
    density = np.exp(jax.vmap(lambda at: stream.log_likelihood({}, Latent(None, None, None, reproduction=at)))(grid))
    assert density[(grid > 0.7) & (grid < 0.9)].sum() / density.sum() == pytest.approx(0.9, abs=0.002)
