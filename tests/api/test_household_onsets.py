"""A synthetic household study with onsets and covariates, from its table to its report; and a plan for one."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density

import calib
from benchmarks.chain_binomial import chain_binomial
from calib.analyses import planning
from tests.browser import faults_in_browser
from tests.studies import at_centre, epidemic, joint_of, row

pytestmark = pytest.mark.xdist_group("onsets")
MEMBERS, SERIAL = chain_binomial(250, 100)
MEMBERS["strain"] = np.array(["=A1", "<b>x</b>", None])[MEMBERS["household"] % 3]
ACTING = {"susceptibility": ["vaccinated"], "infectivity": ["vaccinated", "strain"]}
DATA = {"kind": "household_members", "name": "Homes", "file": MEMBERS, "design": "index_case", "covariates": ACTING}
STUDY = {"format": 2, "model": "households", "pathogen": "covid-19", "synthetic": True, "data": [DATA]}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    fit = calib.fit(STUDY, tmp_path_factory.mktemp("onsets"), chains=2, draws=200, progress=False)
    return calib.check(fit.folder, draws=50, progress=False)


def test_the_truth_of_another_process_is_within_the_intervals(result):
    for quantity, group, truth in (
        ("relative_susceptibility", "vaccinated", 0.5),
        ("serial_interval_days", "", SERIAL),
    ):
        found = row(result, quantity, group=group)
        assert found["lower"] < truth < found["upper"] < 2.5 * found["lower"]
    assert (result.posterior["serial_interval_days"] < result.posterior["generation_days"]).all()
    ratio = row(result, "relative_susceptibility", group="vaccinated")
    assert row(result, "vaccine_effectiveness", group="vaccinated, against infection")["lower"] == pytest.approx(
        1 - ratio["upper"]
    )


def test_the_check_has_serial_intervals_and_attack_rates_by_covariate(result):
    tests = {each["statistic"]: each for each in result.check["statistics"]}
    contacts = MEMBERS[~MEMBERS["index"]]
    lags = contacts["onset"] - (contacts["followed_until"] - 28)
    assert tests["mean days from the index case's onset to the others'"]["observed"] == pytest.approx(lags.mean())
    by_vaccine = tests["percentage infected (vaccinated: yes)"]
    assert by_vaccine["observed"] == pytest.approx(100 * contacts["infected"][contacts["vaccinated"]].mean())
    assert by_vaccine["simulator"]["lower"] < by_vaccine["observed"] < by_vaccine["simulator"]["upper"]


def test_the_stored_study_is_the_same_model(result):
    stored, given = (joint_of(study) for study in (result.folder / "study.toml", STUDY))
    pd.testing.assert_frame_equal(stored.streams["homes"].rows, given.streams["homes"].rows)
    assert stored.streams["homes"].spec.follow_up_days == given.streams["homes"].spec.follow_up_days
    assert stored.inputs.study.parameters == given.inputs.study.parameters


def test_the_report_has_a_forest_plot_and_keeps_labels_as_text(result):
    page = (result.folder / "report.html").read_text(encoding="utf-8")
    assert "Effects of covariates" in page and "This is the one that R needs" in page and "<b>x</b>" not in page
    assert not faults_in_browser(result.folder / "report.html")


def test_the_numpyro_model_has_a_factor_for_each_household(doubles):
    model = calib.model(STUDY)
    sites = jax.eval_shape(lambda: handlers.trace(handlers.seed(model, 0)).get_trace()["homes"]["fn"].log_factor)
    assert sites.shape == (250,)
    assert jax.eval_shape(lambda: log_density(handlers.seed(model, 0), (), {}, {})[0]).shape == ()


def test_in_a_joint_study_the_onsets_see_the_odes_generation_time(doubles):
    def total(days):
        study = epidemic(
            pathogen="covid-19", parameters={"generation_days": days, "infectious_days": 2, "escape_community": 0.97}
        )
        joint = joint_of(study | {"data": [study["data"][0], DATA | {"file": MEMBERS[:200]}]})
        return at_centre(
            joint,
            lambda at: (
                joint.streams["homes"]
                .log_likelihood(at.streams["homes"], joint.latent(at)._replace(epidemic=None))
                .sum()
            ),
        )

    assert total(5) > total(11) + 3


def test_other_models_and_the_self_test_say_that_they_cannot_take_onsets():
    with pytest.raises(calib.InputError, match="no use for onsets"):
        joint_of(STUDY | {"model": "bubbles"})
    with pytest.raises(calib.InputError, match="calib plan"):
        calib.selftest(STUDY, progress=False)


def test_a_plan_for_pairs_has_the_width_of_two_binomials(monkeypatch, tmp_path):
    """With no effect on infectivity, the vaccine's is close to the odds ratio between vaccinated and other contacts."""
    monkeypatch.setattr(planning, "SIMULATED_HOUSEHOLDS", 1500)
    plan = calib.plan(
        "influenza", tmp_path, households=[1000, 4000], sizes=[2], beta_h=0.3, against_passing_on=0, progress=False
    )
    widths = plan.set_index(["quantity", "onsets", "households"])
    low, high = 1 - widths.loc["effectiveness_against_infection", False, 1000][["upper", "lower"]].to_numpy(float)
    odds = 0.3 * 1.4 * np.array([1, 0.5]) / (0.67 + 0.33 * 0.57)  # the first case has symptoms, and β^H is for any case
    assert np.log(high / low) == pytest.approx(3.92 * np.sqrt(((1 + odds) ** 2 / odds / 500).sum()), rel=0.15)
    assert widths.loc["beta_h", True, 4000]["width"] < widths.loc["beta_h", False, 1000]["width"]
    assert not faults_in_browser(tmp_path / "plan.html")
    with pytest.raises(calib.InputError, match="exists already"):
        calib.plan("influenza", tmp_path)
