import numpy as np
import pandas as pd
import pytest

import calib
from benchmarks.interval_coverage import LIMITS, Weighting, coverage
from calib.analyses.checks.twin_accuracy import twin_warnings
from calib.observations.line_lists import LineListStream
from calib.runtime import float64
from tests.studies import joint_of, row, workflow


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    own = {"name": "=pairs <b>", "like": "wave2-clusters", "parameters": {"cluster_size": 2}}
    study = workflow("clusters") | {"scenarios": [{"name": "wave2-clusters"}, {"name": "wave2-households"}, own]}
    return calib.run(study, tmp_path_factory.mktemp("results") / "clusters", progress=False)


def test_the_truth_is_recovered_from_outbreaks_seen_only_if_they_spread(fitted):
    assert fitted.converged
    assert row(fitted, "transmission")["lower"] < 0.03 < row(fitted, "transmission")["upper"]
    assert not fitted.check["model_misses_data"]
    assert not fitted.check["twin_departs"]
    assert fitted._run["twin_warnings"] == []


def test_weighting_the_prior_gives_the_interval_of_nuts(fitted):
    joint = joint_of(fitted.folder / "study.toml")
    with float64():
        found, _ = Weighting(joint, 14).intervals({key: stream.observed for key, stream in joint.streams.items()})
    np.testing.assert_allclose(found["transmission"], np.quantile(fitted.posterior["transmission"], LIMITS), rtol=0.02)


def test_a_fit_warns_where_the_twin_is_poor(fitted):
    """The twin's timing is rough, which shows when a run is cut short."""
    poor = {"parameters": {"days": 4}}
    (warning,) = twin_warnings(joint_of(workflow("clusters") | poor), fitted)
    assert "for the infections" in warning


def test_the_studys_scenarios_are_stored_and_shown(fitted):
    stored = pd.read_csv(fitted.folder / "scenarios.csv")
    assert list(stored) == ["scenario", *fitted.summary.columns[:9]]
    assert "'=pairs <b>" in set(stored["scenario"])
    pd.testing.assert_frame_equal(calib.open_result(fitted.folder).scenarios, fitted.scenarios, check_dtype=False)
    page = (fitted.folder / "report.html").read_text(encoding="utf-8")
    assert "=pairs &lt;b&gt;" in page
    assert "=pairs <b>" not in page
    with pytest.raises(calib.InputError, match="--overwrite"):
        calib.scenarios(fitted.folder)


def test_expected_outcomes_follow_the_posterior_and_single_runs_add_chance(fitted):
    table = fitted.scenarios[fitted.scenarios["quantity"] == "infections"].set_index(["scenario", "group"])
    expected, one_run, exact = (
        table.loc["wave2-clusters", ""],
        table.loc["wave2-clusters", "one run"],
        row(fitted, "infections"),
    )
    limits = ["lower", "median", "upper"]
    np.testing.assert_allclose(expected[limits].astype(float), exact[limits].astype(float), rtol=0.05)
    assert (one_run["lower"], one_run["upper"]) == (1, 8)
    assert table.loc["wave2-households", "difference"]["upper"] < table.loc["=pairs <b>", "difference"]["lower"] < 0
    assert table.loc["wave2-households", "probability best"]["mean"] == 1


def test_scenarios_do_not_depend_on_the_number_of_threads(small_result):
    options = {"model": "clusters", "scenario": "wave2-*s", "draws": 20, "runs": 10, "progress": False}
    one, two = (calib.scenarios(small_result, workers=workers, **options).scenarios for workers in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


@pytest.mark.parametrize("model", ["bubbles", "school", "classroom", "clusters"])
@pytest.mark.long
def test_intervals_cover_the_simulators_truth(model):
    """The small form of benchmarks/interval_coverage.py. At a true 90%, under 13 of 20 has a chance of 0.0004."""
    by_parameter = coverage(model, data_sets=20, points_log2=14).groupby("parameter")
    assert by_parameter["covered"].sum().min() >= 13
    assert by_parameter["width"].mean().max() < 0.5


def test_onsets_are_compared_from_each_groups_own_first():
    line_list = pd.DataFrame({"group": list("aaabbb"), "onset": [3, 9, None, 9, 10, None]})
    peak, length = LineListStream("", None, "", line_list).detail_statistics(
        [[np.array([0, 1, 1.0]), np.array([0, 0, 0, 2.0])]]
    )
    assert peak.values.tolist() == [0.75, 0.5]
    assert length.values.tolist() == [3.5, 0.5]


@pytest.mark.long
def test_a_fit_of_bubbles_to_cases_finds_their_r_and_its_folder_holds_its_households(tmp_path):
    """With a generation time of one exact length, R is the growth over that time."""
    count = np.random.default_rng(0).poisson(5000 * np.exp(-0.04 * np.arange(30)))
    cases = pd.DataFrame({"date": pd.date_range("2020-05-01", periods=30), "count": count})
    data = {"kind": "cases", "file": cases, "people": 10**7, "ascertainment": 0.5, "weekday_spread": 0}
    homes = pd.DataFrame({"age_0_19": [0, 2], "age_20": [1, 2], "probability": [0.6, 0.4]})
    parameters = {"households": homes, "generation_days": 5, "generation_sd_days": 0.01, "exclude_elderly": False}
    study = {"format": 1, "model": "bubbles", "data": [data], "parameters": parameters}
    calib.fit(study, tmp_path, progress=False)
    result = calib.check(tmp_path, draws=20, progress=False)
    assert row(result, "R")["median"] == pytest.approx(np.exp(-0.04 * 5), abs=0.005)
    assert not result.check["twin_departs"]
    assert result._inputs.tables["households"]["0-19"].tolist() == [0, 2]
