"""A tape gives what XLA gives."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax
from jax.scipy import special

import calib
from calib.execution.programs import runnable, trace
from calib.inference.density import Density
from calib.native import kernel, machine_code
from tests.studies import joint_of

PLACES = np.array([2, 0, 0, -1, 1])
FUNCTIONS = {
    "arithmetic": lambda x: jnp.tanh(x) / (1 + x**2) - jnp.sign(x) * jnp.abs(x) ** 1.5 + jnp.clip(x, -0.3, 0.4),
    "special": lambda x: special.gammaln(jnp.exp(x)) + special.erf(x) + jax.nn.softplus(x) + jax.nn.sigmoid(x),
    "folds": lambda x: x.sum(0)[None] * x.max(1)[:, None] + jnp.cumsum(x[::-1], 1) + special.logsumexp(x),
    "products": lambda x: jnp.einsum("ab,cb,cd->ad", x, x, jnp.sin(x)) + (x.T @ x[:, 0])[None],
    "layout": lambda x: jnp.concatenate([x.T.ravel()[::2], jnp.pad(x, ((1, 0), (2, 3)))[::-1, 1::3].ravel()]),
    "indexing": lambda x: x[PLACES] * x.at[PLACES].add(x[PLACES] ** 2)[0][None] + x.at[1].set(0.0).sum(),
    "out of range": lambda x: x.at[(9 * x[:, 0]).astype(int)].add(1.0) * x[(9 * x[0, 0]).astype(int)][None],
    "windows": lambda x: lax.dynamic_update_slice(
        x, 2 * lax.dynamic_slice(x, (x[0, 0].astype(int), 0), (2, 1)), (1, 0)
    ),
    "scan": lambda x: lax.scan(lambda s, row: ((s[1] * row, s[0] + 1), s[0]), (x[0], x[1]), x, reverse=True)[1],
    "branches": lambda x: lax.map(lambda row: lax.cond(row[0] > 0, jnp.exp, lambda r: r * x.sum(), row), x),
}


@pytest.mark.parametrize("name", FUNCTIONS)
@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.integers(3, 19), st.integers(1, 19))
def test_values_and_gradients(name, rows, columns):
    def both(x):
        return FUNCTIONS[name](x), jax.grad(lambda x: jnp.sin(FUNCTIONS[name](x)).sum())(x)

    inputs = np.random.default_rng(rows).normal(size=(2, rows, columns))
    program, _ = trace(both, inputs[0])
    assert program.is_tape
    with jax.enable_x64(True):
        run, exact = program.load(), jax.jit(both)
        for x in inputs:  # the second finds the memory as the first left it
            for ours, theirs in zip(run(x), exact(x), strict=True):
                np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-9)


def test_loops_of_any_length_and_random_numbers(doubles):
    def walk(seed, limit):
        def step(state):
            key, other = jax.random.split(state[0])
            return key, state[1] + jax.random.normal(other, (3,)), state[2] + 1

        start = jax.random.wrap_key_data(seed, impl="threefry2x32"), jnp.zeros(3), 0
        return lax.while_loop(lambda state: state[1] @ state[1] < limit, step, start)[1:]

    seed = np.array([4_000_000_000, 7], np.uint32)
    program, _ = trace(walk, seed, np.zeros(()))
    assert program.is_tape
    for limit in (0.0, 5.0, 500.0):
        for ours, theirs in zip(program.load()(seed, limit), jax.jit(walk)(seed, limit), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-10)


def test_what_a_tape_cannot_do_goes_to_xla(doubles):
    program, _ = trace(jnp.linalg.det, np.eye(4))
    assert not program.is_tape
    assert program.load()(2 * np.eye(4))[0] == runnable(jnp.linalg.det, np.eye(4))(2 * np.eye(4)) == pytest.approx(16)


def test_a_whole_models_gradient(doubles):
    density = Density(joint_of("synthetic"), tracking=True)
    position = np.median(density.draw_prior(np.random.SeedSequence(0), 50), axis=0)
    program, _ = trace(gradient := jax.value_and_grad(density.potential), position)
    assert program.is_tape
    for ours, theirs in zip(program.load()(position), jax.jit(gradient)(position), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8)


def test_another_week_or_place_compiles_nothing(monkeypatch):
    def fit(weeks, country, people):
        counts = {"date": pd.date_range("2023-10-07", periods=weeks, freq="7D"), "count": 60 + 25 * np.arange(weeks)}
        study = {
            "format": 2,
            "model": "household_ode",
            "pathogen": "influenza",
            "synthetic": True,
            "population": {"country": country, "total": people},
            "contacts": {"country": country},
            "data": [{"kind": "admissions", "file": pd.DataFrame(counts), "period_days": 7, "cumulative": False}],
            "transmission_walk": {},
            "sampler": {"warmup": 4, "draws": 4, "chains": 2},
        }
        calib.fit(study, progress=False)

    def note(event, *_, **__):
        compiled.extend([event] * ("backend_compile" in event))

    fit(8, "USA", 5_000_000)
    compiled, kernels = [], len(kernel.registered())
    monkeypatch.setattr(machine_code, "_kept", lambda *_: pytest.fail("machine code was made"))
    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        fit(9, "BEL", 2_000_000)
        assert not compiled
        jax.jit(lambda x: x + 17)(np.ones(17))
        assert compiled  # so the listener works
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
    assert len(kernel.registered()) == kernels
