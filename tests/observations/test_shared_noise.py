import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from calib import InputError
from calib.analyses.selftest.synthetic_data import _in_turn
from tests.studies import at_centre, epidemic, inputs_of, joint_of

pytestmark = pytest.mark.usefixtures("doubles")
AGES = ["0-19", "20-39", "40-59", "60-74", "75+"]
DAYS = 40
MEANS = np.tile([30.0, 200, 120, 60, 10], DAYS)


def stream_of(counts=1, **keys):
    rows = pd.DataFrame({"date": np.repeat(pd.date_range("2021-03-01", periods=DAYS), 5), "age": AGES * DAYS})
    data = {"kind": "cases", "file": rows.assign(count=counts), "cumulative": False, "outlier_share": 0, **keys}
    stream = joint_of(epidemic(data, pathogen="covid-19")).streams["cases"]
    return stream, np.lexsort((stream.labels["age"].map(AGES.index), stream.labels["date"])).argsort()


def values(sharing, correlation=0.0):
    return {"dispersion": 20.0, "noise_sharing": sharing, "noise_correlation": correlation, "noise_memory_days": 7.0}


def test_with_all_noise_shared_bands_tell_no_more_of_the_level_than_their_total():
    counts = np.random.default_rng(0).poisson(MEANS * np.repeat(np.random.default_rng(1).gamma(20, 1 / 20, DAYS), 5))
    stream, rows = stream_of(counts)
    by_day = counts.reshape(DAYS, 5)
    split = stats.multinomial.logpmf(by_day, by_day.sum(axis=1), MEANS[:5] / 420).sum()
    for level in (0.7, 1.2):
        of_total = stats.nbinom.logpmf(by_day.sum(axis=1), 20, 20 / (20 + 420 * level)).sum()
        found = stream.distribution(values(1.0), jnp.array(level * MEANS[rows])).log_prob(stream.observed).sum()
        assert found == pytest.approx(of_total + split, rel=1e-9)
    apart = stream.distribution(values(0.0), jnp.array(MEANS[rows])).log_prob(stream.observed).sum()
    assert apart == pytest.approx(stats.nbinom.logpmf(counts, 20, 20 / (20 + MEANS)).sum(), rel=1e-9)


@pytest.mark.parametrize("in_jax", [False, True])
def test_replicates_keep_their_means_and_share_the_stated_noise(in_jax):
    (stream, rows), own, draws = stream_of(), values(0.6), 1500
    if in_jax:
        counts = jax.jit(
            lambda: stream.distribution(own, jnp.array(MEANS[rows])).sample(jax.random.key(0), (draws // 5,))
        )()
    else:
        each = {name: np.full(draws, value) for name, value in own.items()}
        counts = stream.replicate(each, np.tile(MEANS[rows], (draws, 1)), np.random.default_rng(0))
    ratios = (np.asarray(counts)[:, rows.argsort()] / MEANS).reshape(-1, 5)
    np.testing.assert_allclose(ratios.mean(axis=0), 1, atol=0.012)
    np.testing.assert_allclose(np.cov(ratios.T), 0.03 + np.diag(0.02 + 1 / MEANS[:5]), atol=0.005)


def test_the_likelihood_is_that_of_the_replicates_with_lasting_noise_too():
    """At the truth, the score of a proper likelihood has a mean of 0."""
    (stream, rows), own = stream_of(), values(0.6, 0.5)
    each = {name: np.full(400, value) for name, value in own.items()}
    counts = stream.replicate(each, np.tile(MEANS[rows], (400, 1)), np.random.default_rng(2))
    score = jax.grad(lambda own, counts: stream.distribution(own, jnp.array(MEANS[rows])).log_prob(counts).sum())
    for name, scores in jax.jit(jax.vmap(score, (None, 0)))(own, counts).items():
        assert abs(scores.mean()) < 3.5 * scores.std() / 20, name


def test_only_format_2_shares_noise_by_default_and_only_among_several_counts():
    assert stream_of()[0].filled["noise_sharing"] == "Beta(1, 1)"
    assert "noise_sharing" not in joint_of(epidemic(pathogen="covid-19")).streams["cases"].filled
    by_age = {"kind": "cases", "file": stream_of()[0].rows, "cumulative": False}
    assert joint_of(epidemic(by_age)).streams["cases"].filled["noise_sharing"] == 0


def test_bands_of_one_source_are_the_same_evidence_in_separate_entries_as_in_one():
    rows = stream_of(np.random.default_rng(3).poisson(MEANS))[0].rows
    keys = {"kind": "cases", "file": rows, "cumulative": False, "ascertainment": 0.5, "weekday_spread": 0}
    keys |= values(0.7, 0.4)
    entries = [keys | {"where": {"age": ages}} for ages in (AGES[:2], AGES[2], AGES[3:])]
    plain = {"pathogen": "covid-19", "parameters": {"age_profile_spread": 0}}
    whole, apart = (joint_of(epidemic(*data, **plain)) for data in ([keys], entries))
    assert [each.shares_noise_with for each in apart.inputs.study.data] == [None, "cases", "cases"]
    one, several = (sum(at_centre(each, each.totals).values()) for each in (whole, apart))
    assert several == pytest.approx(one, rel=1e-10)

    own, expected = jax.tree.map(lambda each: each[None], at_centre(apart, lambda at: (at.streams, apart.expect(at))))
    expected = {key: np.full_like(each, 1e4) for key, each in expected.items()}
    _, middle, old = _in_turn(apart, own, expected, np.random.default_rng(0))
    assert np.corrcoef(middle, pd.Series(old).groupby(apart.streams["cases_3"].labels["date"]).sum())[0, 1] > 0.5
    assert [each.shares_noise_with for each in inputs_of(epidemic(*entries)).study.data] == [None] * 3
    with pytest.raises(InputError, match="no earlier series of counts is called 'tests'"):
        inputs_of(epidemic(entries[0], entries[1] | {"shares_noise_with": "tests"}))
