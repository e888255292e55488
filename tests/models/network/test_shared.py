import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib
from calib.models.network import random_numbers
from calib.models.network.runs import monte_carlo_error
from tests.browser import faults_in_browser
from tests.networks import setup_of, simulate

NETWORKS = {
    "bubbles": "C2",
    "school": "8-1-alternating-low",
    "classroom": "normal-tests-pcr",
    "clusters": "wave2-clusters-extra",
}


@pytest.mark.parametrize(("model", "scenario"), NETWORKS.items())
def test_a_run_depends_on_its_seed_and_number_alone(model, scenario):
    def run(runs, workers, seed=3):
        return calib.simulate(model, scenario=scenario, runs=runs, seed=seed, workers=workers, progress=False)

    many = run(1100, 1)
    pd.testing.assert_frame_equal(many, run(1100, 3), check_exact=True)
    pd.testing.assert_frame_equal(many[:30], run(30, 2), check_exact=True)
    assert not many[:30].equals(run(30, 2, seed=4))
    assert list(many) == ["run", "scenario", *calib.describe(model)["outcomes"]["name"]]


@pytest.mark.parametrize(
    ("draw", "distribution"),
    [
        (random_numbers.uniform, stats.uniform()),
        (random_numbers.normal, stats.norm()),
        (lambda key, number: random_numbers.student_t(key, number, 3.3454), stats.t(3.3454)),
    ],
)
def test_the_streams_have_their_distributions_along_a_key_and_across_keys(draw, distribution):
    with np.errstate(over="ignore"):
        key = random_numbers.root_key(0)
        draws = np.array([[draw(random_numbers.child(key, run), number) for number in range(60)] for run in range(60)])
    assert stats.kstest(draws.ravel(), distribution.cdf).pvalue > 0.001
    for following, preceding in ((draws[1:], draws[:-1]), (draws[:, 1:], draws[:, :-1])):
        assert stats.spearmanr(following.ravel(), preceding.ravel()).pvalue > 0.001


@pytest.mark.parametrize(
    ("model", "scenario", "parameters", "message"),
    [
        ("school", "15-0-random-high", {}, "educators: 0 is out of range"),
        ("school", None, {"children": 7.5}, "children: 7.5 is not a whole number"),
        ("school", None, {"alpha_c": 20}, "beta_h × alpha_c × room_contacts: it gives a daily chance of 2.69"),
        ("school", None, {"home_contacts": "1, 2"}, "home_contacts: it has 2 numbers"),
        ("school", None, {"beta": 0.1}, "no parameter 'beta'. Did you mean 'beta_h'"),
        ("school", "15-2-randon-high", {}, "Did you mean '15-2-random-high'"),
        ("school", "*-2-random-high", {"children": 9}, "--set children: it would override what differs"),
        ("classroom", None, {"rapid_sensitivity": 58}, "rapid_sensitivity: 58 is out of range"),
        ("classroom", None, {"transmission": float("nan")}, "transmission: nan is out of range"),
        ("clusters", None, {"transmission": 0.9, "child_infectivity": 2}, "transmission × child_infectivity"),
        ("clusters", "wave1-clusters", {"households": 2, "extra_contacts": 2}, "extra_contacts: there may be only 1"),
        ("clusters", "wave2-clusters-extra", {"households": 1e6}, "extra_chance: with 1,000,000 households"),
        ("bubbles", None, {"susceptibility": "1, 2"}, "susceptibility: it has 2 numbers"),
        ("bubbles", None, {"seeds": 1e6}, "seeds: only"),
        ("bubbles", None, {"households": "absent.csv"}, "absent.csv"),
    ],
)
def test_impossible_settings_are_refused_by_name(model, scenario, parameters, message):
    with pytest.raises(calib.InputError, match=message):
        simulate(model, scenario, 1, **parameters)


def test_what_is_set_wins_over_a_preset_and_a_scenario():
    assert setup_of("school", variant="repository")["weekend_home_factor"] == 1.5
    assert setup_of("school", variant="repository", weekend_home_factor=2)["weekend_home_factor"] == 2
    assert setup_of("school", "8-2-random-low")["alpha_c"] == pytest.approx(0.25)
    assert setup_of("school", "8-2-random-low", alpha_c=0.4)["alpha_c"] == 0.4


def test_the_monte_carlo_error_counts_networks_where_runs_share_them():
    rng = np.random.default_rng(0)
    values = np.repeat(rng.normal(size=400), 25) + rng.normal(size=10_000)
    assert monte_carlo_error(values) == pytest.approx(np.sqrt(2 / 10_000), rel=0.1)
    assert monte_carlo_error(values, 25) == pytest.approx(np.sqrt(1.04 / 400), rel=0.1)


def test_the_sensitivity_analysis_changes_one_parameter_at_a_time():
    rows = calib.simulate("school", runs=1500, sensitivity=True, table="summary", progress=False)
    infections = rows[rows["outcome"] == "infections"].set_index(["varied", "factor"])["mean"]
    assert len(infections) == 11
    assert infections["beta_h", 0.5] < infections["alpha_c", 0.5] < infections["", 1] < infections["beta_h", 1.5]
    assert infections["immune_share", 1.5] < infections["immune_share", 0.5]
    assert infections["beta_h", 0.5] == simulate("school", runs=1500, beta_h=0.0545)["infections"].mean()


def test_several_scenarios_give_a_report_beside_the_table(command, tmp_path):
    (tmp_path / "homes.csv").write_text("household,<b>,=high\na,1,0\nb,2,1\nc,0,2\n")
    own = [f"--set={name}=1,1" for name in ("susceptibility", "transmissibility", "fatality")]
    arguments = [
        "--scenario=C1,6",
        "--runs=200",
        f"--set=households={tmp_path / 'homes.csv'}",
        "--set=household_count=500",
    ]
    finished = command("simulate", "bubbles", *arguments, *own, "--table=people", "--out", tmp_path / "runs.csv")
    assert finished.returncode == 0, finished.stderr
    assert set(pd.read_csv(tmp_path / "runs.csv")["class"]) == {"<b>", "'=high"}
    page = (tmp_path / "runs.html").read_text(encoding="utf-8")
    for expected in ("Who is linked to whom", "R by generation", "Monte Carlo error", "synthetic", "&lt;b&gt;"):
        assert expected in page
    assert command("simulate", "bubbles", *arguments, "--out", tmp_path / "runs.csv").returncode == 2
    assert faults_in_browser(tmp_path / "runs.html") == []


@pytest.mark.parametrize("model", ["school", "classroom", "clusters"])
def test_a_report_can_be_drawn_from_a_single_run(model, tmp_path):
    calib.simulate(model, report=tmp_path / "page.html", progress=False)
    assert "Too few runs" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_describe_lists_every_scenario_and_parameter(command):
    text = command("describe", "school").stdout
    assert len(calib.describe("school")["scenarios"]) == 22 + 1
    assert all(expected in text for expected in ("30-1-random-low", "beta_h = 0.109", "variant=repository"))
