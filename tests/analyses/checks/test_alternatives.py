import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import calib
from calib.analyses.checks import refits
from calib.analyses.checks.alternatives import alternatives_of, inputs_at
from calib.analyses.checks.grading import evidence_of
from calib.analyses.checks.pooling import Fits, pooled
from calib.api import pipeline
from calib.observations.joint import Joint
from calib.reporting.pages.terminal import closing_lines
from tests.studies import epidemic, households, joint_of, row

NORMAL = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
ENDS = [0.025, 0.975]


def test_a_list_pools_to_its_mixture():
    means = np.array([-1, 0, 4])
    exact = [optimize.brentq(lambda at, end=end: stats.norm.cdf(at - means).mean() - end, -9, 9) for end in ENDS]
    found = pooled(NORMAL, [Fits([NORMAL + mean for mean in means], None)])
    np.testing.assert_allclose(np.quantile(found, ENDS), exact, atol=0.01)


def test_distributions_pool_to_their_convolution_however_narrow_each_fit():
    scores = [-np.sqrt(3), 0, np.sqrt(3)]
    varied = [Fits([np.exp(0.01 * NORMAL + slope * score) for score in scores], scores) for slope in (0.3, -0.4)]
    found = pooled(np.exp(0.01 * NORMAL), varied)
    np.testing.assert_allclose(np.quantile(found, ENDS), stats.lognorm.ppf(ENDS, 0.5001), rtol=0.01)
    shares = [Fits([np.full(10, value) for value in (0.5, 0.9, 0.99)], scores)]
    assert pooled(np.full(10, 0.9), shares, is_share=True).max() < 1


@pytest.fixture(scope="module")
def city():
    return joint_of(epidemic()).inputs


def planned(inputs, **alternatives):
    return alternatives_of(replace(inputs, study=inputs.study.model_copy(update={"alternatives": alternatives})))


def test_a_generation_time_scales_both_periods_and_the_solvers_step_follows(city):
    (generation,) = planned(city, generation_days=[2.72])
    assert generation.values == (2.72, 5.44)
    faster = Joint(inputs_at(city, generation, 2.72, city.study.sampler)).inputs.study.parameters
    assert (faster["latent_days"], faster["infectious_days"]) == pytest.approx((1.6, 1.12))
    assert faster["steps_per_day"] > city.study.parameters["steps_per_day"]


def test_a_distribution_has_three_points_and_a_series_has_its_own_keys(city):
    latent, delay = planned(city, **{"latent_days": "LogNormal(1.16, 0.15)", "Cases.delay_mean_days": [6]})
    points, _ = np.polynomial.hermite_e.hermegauss(3)
    assert latent.values == pytest.approx(np.exp(1.16 + 0.15 * points), rel=0.005)
    assert latent.values[1] == 3.2, "the fit that there is already serves for the middle"
    assert Joint(inputs_at(city, delay, 6.0, city.study.sampler)).streams["cases"].settings["delay_mean_days"] == 6


@pytest.mark.parametrize(
    ("key", "given", "message"),
    [
        ("generation_time", [4], "Did you mean 'generation_days'"),
        ("delay_mean_days", [4], '"Cases.delay_mean_days"'),
        ("beta_h", [0.1], "has a prior"),
        ("home_matrix", [1], "only a single number"),
        ("latent_days", [3.2], "the study's own value"),
        ("latent_days", [-1], "out of range"),
        ("latent_days", [float("nan")], "out of range"),
        ("generation_days", "Normal(5, 4)", "for latent_days: .* out of range"),
        ("latent_days", "Normel(5, 1)", "not a known distribution"),
        ("latent_days", list(range(1, 20)), "each value costs a fit"),
    ],
)
def test_a_bad_key_is_refused(city, key, given, message):
    with pytest.raises(calib.InputError, match=message):
        planned(city, **{key: given})


def pairs(**alternatives):
    rows = {"size": 2, "infected": [1, 2], "households": [700, 300]}
    flat = {"infectious_period": "fixed", "beta_h": "LogUniform(0.001, 10)"}
    return households("final_sizes", rows, flat) | {"alternatives": alternatives, "sampler": {"draws": 500}}


def test_it_is_refused_before_any_fitting(monkeypatch):
    monkeypatch.setattr(pipeline, "fit_joint", None)
    with pytest.raises(calib.InputError, match="there is no parameter 'generation_days'"):
        calib.run(pairs(generation_days=[4]), progress=False)


@pytest.fixture(scope="module")
def resumed(tmp_path_factory):
    """A run that was stopped in its second refit and then taken up, with the values that were fitted each time."""
    folder, fitted, fit_joint = tmp_path_factory.mktemp("alternatives"), [], refits.fit_joint

    def watched(joint, *rest, **options):
        fitted.append(joint.twin.settings["infectious_days"])
        if fitted == [1.12, 4.48]:
            raise KeyboardInterrupt
        return fit_joint(joint, *rest, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(refits, "fit_joint", watched)
        with pytest.raises(KeyboardInterrupt):
            calib.run(pairs(infectious_days=[1.12, 4.48]), folder, progress=False)
        return calib.run(pairs(infectious_days=[1.12, 4.48]), folder, progress=False), fitted


def test_a_finished_refit_is_not_repeated(resumed):
    result, fitted = resumed
    assert fitted == [1.12, 4.48, 4.48]
    assert not [path for path in result.folder.iterdir() if path.name.startswith((".", "checkpoint"))]
    pd.testing.assert_frame_equal(calib.open_result(result.folder).alternatives, result.alternatives, check_dtype=False)
    with pytest.raises(calib.InputError, match="checked already"):
        calib.check(result.folder, progress=False)


def test_households_show_only_the_product_of_hazard_and_period(resumed):
    result, _ = resumed
    table = result.alternatives.query("quantity == 'beta_h' and parameter == 'infectious_days'")
    fits, together = table.iloc[:3], table.iloc[3]
    np.testing.assert_allclose(fits["median"] * fits["value"], -np.log(0.7), rtol=0.01)
    assert fits["median"].iloc[1] == pytest.approx(row(result, "beta_h")["median"])
    assert together["lower"] < fits["median"].min() < fits["median"].max() < together["upper"]
    leans = {each.label: each.fixed_values.leans for each in evidence_of(result).rows}
    assert (leans["Household transmission, βᴴ"], leans["Household attack rate"]) == (True, False)


def test_a_check_takes_up_a_changed_study_and_marks_refits_that_fail(resumed, tmp_path):
    folder = calib.save(resumed[0], tmp_path).folder
    study = (folder / "study.toml").read_text(encoding="utf-8")
    (folder / "study.toml").write_text(
        study.replace("draws = 500", "draws = 80").replace("1.12,", ""), encoding="utf-8"
    )
    result = calib.check(folder, progress=False)
    _, refit = json.loads((folder / "alternatives.json").read_bytes())["parameters"]["infectious_days"]["fits"]
    assert (refit["converged"], refit["draws"]) == (False, 160), "it was given as long again, and still fell short"
    assert list(result.alternatives.query("quantity == 'beta_h'")["converged"]) == [True, False, False, False]
    assert evidence_of(result).rows[0].fixed_values.verdict == "Not known"
    assert "✗ At 4.48" in (folder / "report.html").read_text(encoding="utf-8")
    assert any(line.startswith("WARNING: The refit with infectious_days = 4.48") for line in closing_lines(result))
