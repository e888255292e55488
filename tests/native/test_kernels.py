"""Each Numba kernel and its adjoint, against pure JAX and its automatic derivatives."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from calib.compartments import fast, native, next_generation
from calib.compartments.equations import Behaviour, Biology, Contacts, Dynamics
from calib.inference.density import Density
from calib.observations.convolution import delayed
from calib.runtime import compiled
from tests.studies import epidemic, joint_of

pytestmark = pytest.mark.usefixtures("doubles")


def value_and_derivatives(function, *arguments):
    def both(*arguments):
        value, back = jax.vjp(function, *arguments)
        return value, back(np.random.default_rng(1).normal(size=value.shape))

    return jax.device_get(compiled(both, *arguments)(*arguments))


def assert_same(found, wanted, tolerance=1e-10):
    for one, other in zip(jax.tree.leaves(found), jax.tree.leaves(wanted), strict=True):
        np.testing.assert_allclose(one, other, rtol=0, atol=tolerance * np.abs(other).max())


@pytest.mark.parametrize(("ages", "steps_per_day", "rate"), [(3, 2, 6.0), (16, 1, 3.0)])
def test_the_ode_kernel_equals_the_jax_solver(ages, steps_per_day, rate):
    rng = np.random.default_rng(ages)
    biology = Biology(*rng.uniform(0.2, 1, (3, ages)), *map(np.array, (0.3, 0.9, 0.45)))
    contacts = Contacts(*rate * rng.uniform(0.5, 2, (4, ages, ages)))  # lopsided, so that a wrong transpose shows
    behaviour = Behaviour(*rng.uniform(0.2, 0.9, (5, 60)))
    ever = 1e-5 * rng.random((4, ages))
    initial = next_generation.growing_state(ever, jnp.array(0.1), biology, np.full(ages, 1 / ages))

    def solve(solver, biology, behaviour, initial):
        return solver(Dynamics(biology, contacts, behaviour), initial, steps_per_day)

    arguments = biology, behaviour, initial
    assert "ffi_call" in str(jax.make_jaxpr(partial(solve, native.daily_infections))(*arguments))
    found, wanted = (
        value_and_derivatives(partial(solve, each.daily_infections), *arguments) for each in (native, fast)
    )
    assert wanted[0].sum() > 0.01
    assert_same(found, wanted)


@pytest.mark.parametrize(("times", "lags", "columns"), [(1, 1, ()), (32, 32, (1,)), (33, 5, (2, 3)), (70, 200, ())])
def test_delays_equal_numpys_convolution_with_or_without_the_kernel(times, lags, columns, monkeypatch):
    rng = np.random.default_rng(times)
    by_lag, events = rng.random(lags), rng.random((times, *columns))
    found = value_and_derivatives(delayed, by_lag, events)
    assert_same(found[0], np.apply_along_axis(np.convolve, 0, events, by_lag)[:times])
    monkeypatch.setenv("CALIB_PURE_JAX", "1")
    assert_same(found, value_and_derivatives(delayed, by_lag, events))


def test_the_dominant_modes_derivative_agrees_with_differences_of_an_eigensolver():
    matrix, direction = np.random.default_rng(0).random((2, 6, 6)) ** 4

    def exact(matrix):
        values, vectors = np.linalg.eig(matrix.T)
        vector = vectors[:, values.real.argmax()].real
        return np.append(values.real.max(), vector / vector.sum())

    found = jax.jvp(lambda each: jnp.append(*next_generation.dominant_mode(each)), (matrix,), (direction,))
    wanted = exact(matrix), (exact(matrix + 1e-6 * direction) - exact(matrix - 1e-6 * direction)) / 2e-6
    assert_same(found, wanted, 1e-7)


def test_a_whole_model_is_the_same_in_pure_jax(monkeypatch):
    density = Density(joint_of(epidemic()))
    positions = density.draw_prior(np.random.SeedSequence(0), 20)

    def everywhere():
        function = compiled(jax.value_and_grad(density.potential), positions[0])
        return "ffi" in function.as_text().lower(), [function(position) for position in positions]

    used, found = everywhere()
    monkeypatch.setenv("CALIB_PURE_JAX", "1")
    still_used, wanted = everywhere()
    assert (used, still_used) == (True, False)
    assert_same(found, wanted, 1e-8)
