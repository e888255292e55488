import jax.numpy as jnp
import numpy as np
import pytest

from calib.execution import open_executor
from calib.inference.modes import Search
from calib.inference.rivals import rivals_of
from calib.inference.transition import moving_job

FAR, NEAR = np.array([5.0, 1.0]), np.array([0.5, -1.0])


def found_from_the_far_mode(near_share):
    def potential(x):
        parts = [(1 - near_share, FAR), (near_share, NEAR)]
        return -jnp.logaddexp(*(np.log(share) - (((x - centre) / 0.3) ** 2).sum() / 2 for share, centre in parts))

    prior = np.random.default_rng(0).normal(size=(1000, 2))
    with open_executor(1) as executor:
        search = Search(executor, moving_job(potential, 2))
        return [mode.position for mode in rivals_of(search, search.climb([FAR], np.eye(2)), prior, ())]


@pytest.mark.parametrize(("near_share", "expected"), [(0.8, [NEAR, FAR]), (0.2, [FAR, NEAR]), (1e-4, [FAR])])
def test_a_mode_in_a_priors_tail_leads_to_the_rivals_that_matter_weightiest_first(near_share, expected):
    np.testing.assert_allclose(found_from_the_far_mode(near_share), expected, atol=0.01)
