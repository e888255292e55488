from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib
from calib.observations.correlation import Correlation
from calib.observations.count_noise import CountNoise
from calib.reporting.sections.discounted import discounted_lines
from tests.studies import epidemic, joint_of, row
from tests.tables.advice import falling, table

OWN = {"dispersion": np.array(30.0), "noise_correlation": np.array(0.6), "noise_memory_days": np.array(7.0)}


def log_prob(counts, least, most, correlation=None, share=0.01):
    noise = CountNoise(np.full(len(counts), 80.0), OWN, np.array(least), np.array(most), correlation, share)
    return np.asarray(jax.jit(noise.log_prob)(np.array(counts)))


def test_a_count_is_negative_binomial_or_log_logistic(doubles):
    sound, fault = stats.nbinom(30, 30 / 110), stats.fisk(1, scale=80)
    least, most = np.array([0, 80, 2000, 0]), np.array([0, 80, 2000, 4])
    exact = 0.99 * (sound.cdf(most) - sound.cdf(least - 1)) + 0.01 * (fault.cdf(most + 1) - fault.cdf(least))
    np.testing.assert_allclose(log_prob((least + most) // 2, least, most), np.log(exact), rtol=1e-7)


def test_an_outlier_does_not_drag_the_next_count_after_it(doubles):
    labels = pd.DataFrame({"region": [""] * 3, "age": ""})
    correlation = Correlation(labels, np.arange(3), np.ones(3, bool), has_outliers=True)
    plain, spoilt = (log_prob(counts, counts, counts, correlation) for counts in ([80, 80, 80], [80, 2000, 80]))
    assert spoilt[2] == pytest.approx(plain[2], abs=1e-3)


def test_format_1_has_none():
    for keys, share in (({}, 0), ({"pathogen": "covid-19"}, 0.001)):
        assert joint_of(epidemic(**keys)).inputs.study.data[0].outlier_share == share


def test_the_counts_that_a_fit_discounts_are_named(small_result):
    joint = joint_of(epidemic({"kind": "cases", "file": table(falling(0, 3))}, pathogen="covid-19", end="2022-01-05"))
    stream, expected = joint.streams["cases"], np.array([falling(0, 3) * [1, 0.05, 1]])
    terms = CountNoise(expected[0], OWN, stream.observed, stream.observed, None, 0.001).log_prob(stream.observed)
    (found,) = stream.discounted(expected, np.asarray(terms)[None])
    (line,) = discounted_lines(replace(small_result, _inputs=joint.inputs, _run={"discounted": [found]}))
    assert f"{stream.observed[1]} on 2022-01-04 ({expected[0, 1]:.0f} expected)" in line


@pytest.mark.long
def test_a_backlog_that_is_kept_hardly_moves_r_and_is_named(tmp_path):
    def fitted(counts, name):
        study = epidemic({"kind": "cases", "file": table(counts), "outliers": "keep"}, pathogen="covid-19")
        study = {key: value for key, value in study.items() if key not in ("start", "end", "compliance")}
        return calib.fit(study | {"initial": {}, "transmission_walk": {}}, tmp_path / name, progress=False)

    counts = falling(11)
    clean, spoilt = fitted(counts, "clean"), fitted(counts.mask(counts.index == "2022-02-25", counts * 15), "spoilt")
    assert abs(row(clean, "R", date="2022-02-27")["median"] - row(spoilt, "R", date="2022-02-27")["median"]) < 0.02
    assert (clean._run["discounted"], [each["date"] for each in spoilt._run["discounted"]]) == ([], ["2022-02-25"])
    assert "on 2022-02-25" in (spoilt.folder / "report.html").read_text(encoding="utf-8")
