import numpy as np
import pytest

from calib.analyses.selftest.rank_uniformity import DRAWS, band, cumulative, is_covered, rank_among, uniformity


def leaves(ranks, limits):
    counts = cumulative(ranks)
    return bool(((counts < limits[0]) | (counts > limits[1])).any())


@pytest.mark.parametrize(("count", "chance"), [(100, 0.05), (200, 0.01)])
def test_uniform_ranks_leave_the_band_as_often_as_it_says(count, chance):
    limits, trials = band(count, chance), 20_000
    share = np.mean([leaves(each, limits) for each in np.random.default_rng(0).integers(100, size=(trials, count))])
    assert share == pytest.approx(chance, abs=3.5 * np.sqrt(chance / trials))


@pytest.mark.parametrize("rank", [0, 9, 30, 98])
def test_one_ranks_p_value_is_the_share_of_ranks_as_extreme(rank):
    assert uniformity(np.array([rank])) == pytest.approx(2 * min(rank + 1, 100 - rank) / 100)


def test_the_p_value_is_small_just_when_the_plot_leaves_its_band():
    limits, samples = band(40, 0.3), np.random.default_rng(1).integers(100, size=(200, 40))
    outside = [leaves(each, limits) for each in samples]
    assert [uniformity(each) <= 0.3 for each in samples] == outside
    assert 30 < sum(outside) < 90


def test_intervals_hold_their_share_of_the_ranks():
    assert np.flatnonzero(is_covered(np.arange(DRAWS + 1), 90)).tolist() == list(range(5, 95))
    assert np.flatnonzero(is_covered(np.arange(DRAWS + 1), 50)).tolist() == list(range(25, 75))


def test_ties_leave_ranks_uniform():
    rng = np.random.default_rng(2)
    values = rng.integers(3, size=(DRAWS + 1, 500))
    assert uniformity(rank_among(values[1:], values[0], rng)) > 0.01
    assert uniformity((values[1:] < values[:1]).sum(axis=0)) < 1e-6
