"""Fits by date, against closed forms and the simulators. All the data are synthetic."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calib
from calib.analyses.checks.posterior_predictive import p_value
from calib.analyses.identifiability import blind_spots
from calib.models.network import dated
from calib.models.network.checking import NetworkCheck
from calib.models.network.clusters.twin import ClustersTwin
from calib.models.network.introductions import (
    LAGS,
    Daily,
    Illness,
    Response,
    Timing,
    behind,
    daily_infections,
    reproduction,
)
from calib.models.network.parts import network_simulator, network_twin
from calib.models.network.twin import Luck
from calib.observations.household_simulation import simulate_attack_rates
from calib.runtime import compiled, float64
from tests.networks import setup_of
from tests.studies import joint_of, row

DATES = pd.date_range("2021-09-08", periods=56)
EVERY_DAY = Timing(None, np.eye(LAGS)[5])


def study_of(model, counts=20, **keys):
    cases = {"kind": "cases", "file": pd.DataFrame({"date": DATES, "count": counts}), "people": 20_000}
    rates = {"kind": "attack_rates", "file": pd.DataFrame({"contacts": [400], "infected": 70}), "measure": "final"}
    data = [cases | {"weekday_spread": 0, "ascertainment": 0.8}, rates]
    return {"format": 2, "model": model, "pathogen": "covid-19", "synthetic": True, "data": data} | keys


def response_of(others, **overlap):
    return Response(others * np.eye(LAGS)[5], np.ones(()), np.ones(()), np.ones(()), {}, **overlap)


@given(st.floats(0.01, 20))
def test_a_steady_community_gives_a_level_and_its_r(others):
    with float64():
        daily = daily_infections(response_of(others), np.full(80, 1e-9), EVERY_DAY, 1.0)
        r = reproduction(daily, Illness(1, 5, 5, 2))
    np.testing.assert_allclose(daily.infections[5:], 1e-9 * (1 + others), rtol=1e-4)
    assert r[-1] == pytest.approx(others / (1 + others), rel=1e-3)


@given(st.floats(0, 0.5), st.floats(0.01, 200), st.floats(0.01, 10), st.floats(0, 0.9))
def test_nobody_is_infected_twice(community, others, variation, sheltered):
    with float64():
        response = response_of(others, variation=variation, sheltered=sheltered)
        daily = daily_infections(response, np.full(80, community), EVERY_DAY, 1.0)
    daily = jax.device_get(daily)
    assert np.min(daily.imported) >= 0 and np.all(daily.imported <= daily.infections * (1 + 1e-9))
    assert -np.expm1(-80 * community) - 1e-9 <= np.sum(daily.infections) <= 1 + 1e-9


@pytest.mark.parametrize("hazard", [0.01, 0.2])
def test_outbreaks_overlap_as_they_do_in_closed_groups(hazard, doubles):
    """Four fifths are in groups of six, all of whom any introduction reaches. The rest live alone."""
    response = response_of(0.8 * 5, variation=1e-9, sheltered=0.2)
    infected = daily_infections(response, hazard * np.eye(20)[0], EVERY_DAY, 1.0).infections.sum()
    assert infected == pytest.approx(-0.8 * np.expm1(-6 * hazard) - 0.2 * np.expm1(-hazard), rel=1e-6)
    assert behind(response, 1.0, infected)[0] == pytest.approx(hazard, rel=0.25 if hazard > 0.1 else 0.01)


def test_chance_has_the_mean_and_variance_of_a_compound_poisson(doubles):
    rng, response = np.random.default_rng(0), response_of(4.0, variation=1.5, sheltered=0.3)
    sizes = [rng.gamma(1 / 1.5, 1.5 * 4 / 0.7, count).sum() for count in rng.poisson(0.7 * 60, 20_000)]
    ours = jax.vmap(lambda score: 60 * response.by_chance(60, score).others.sum())(rng.standard_normal(20_000))
    np.testing.assert_allclose([ours.mean(), ours.std()], [np.mean(sizes), np.std(sizes)], rtol=0.03)


def twin_and_simulator(study, people=300_000, **values):
    """[infections and imported, day]"""
    with float64():
        joint = joint_of(study)
        check, at = NetworkCheck(joint.twin, None), jax.device_get(joint.central_parameters().twin)
        at |= {name: np.array(value) for name, value in values.items()}
        daily, prepared = compiled(lambda at: (joint.twin.dated.daily(at), check.prepare(at)), at)(at)
        simulated = check.by_date(jax.device_get(prepared), people, np.random.default_rng(0))
    return np.array(daily), simulated.mean(axis=0)


HALF_TERM = [{"first_date": "2021-10-09", "last_date": "2021-10-17"}]
FIXED = {"school": {"beta_h": 0.1, "isolation_adherence": 0.8}, "classroom": {"detection": 0.6, "test_uptake": 0.8}}


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ("school", {"scenario": "8-1-alternating-high", "school_holidays": HALF_TERM}),
        ("classroom", {"scenario": "normal-bubble", "school_holidays": HALF_TERM}),
        ("clusters", {"scenario": "wave2-clusters", "pathogen": "influenza"}),
    ],
)
def test_a_term_of_the_matched_twin_is_the_simulators(model, keys):
    study = study_of(model, parameters=FIXED.get(model, {}), **keys)
    twin, simulated = twin_and_simulator(study, community_incidence=1e-3, community_growth=0.01)
    thirds = [np.add.reduceat(each[0], [0, 37, 65]) for each in (twin, simulated)]
    np.testing.assert_allclose(*thirds, rtol=0.07)
    assert twin[1].sum() == pytest.approx(simulated[1].sum(), rel=0.04)


def test_matching_mends_a_response_that_is_wrong_unless_it_is_turned_off(monkeypatch):
    def too_high(twin, at, right=ClustersTwin.response):
        return (response := right(twin, at))._replace(others=1.5 * response.others)

    monkeypatch.setattr(ClustersTwin, "response", too_high)
    monkeypatch.setattr("calib.models.network.fitted._EMULATORS", {})
    ratios = {}
    for word in ("yes", "no"):
        study = study_of("clusters", scenario="wave2-clusters", parameters={"twin_correction": word})
        twin, simulated = twin_and_simulator(study, community_incidence=5e-4)
        ratios[word] = twin[0].sum() / simulated[0].sum()
    assert ratios["yes"] == pytest.approx(1, abs=0.04)
    assert ratios["no"] > 1.2


def test_an_unknown_community_cannot_infect_everyone_before_the_start():
    study = study_of("clusters", scenario="wave2-clusters")
    for daily in twin_and_simulator(study, 50_000, community_incidence=0.05, community_growth=-0.05):
        assert 0.25 < daily[0, : -len(DATES)].sum() < 0.45


def test_the_check_of_bubbles_sees_transmission_beyond_the_bubble(doubles):
    """The simulator is given the twin's mean field, so its infections alone would not show a wrong one."""
    joint = joint_of(study_of("bubbles", parameters={"tau_h": 0.3, "bubble_ratio": 1, "non_adherence": 0}))
    check, at = NetworkCheck(joint.twin, None), joint.central_parameters().twin | {"initial_incidence": np.array(5e-4)}
    gap = check.gaps(jax.device_get(compiled(check.prepare, at)(at)), np.random.default_rng(0))["onward_hits"]
    assert gap.twin == pytest.approx(gap.simulator, rel=gap.tolerance)
    assert gap.simulator > 0.1


def test_the_trend_of_bubbles_is_the_simulators_own_epidemic():
    setup = setup_of("bubbles", epsilon=1.6, initial_incidence=5e-4, household_count=60_000)
    twin, days = network_twin("bubbles", setup.changed(household_count=10_000)), np.arange(-21, 70)
    with float64():
        hits = 5e-4 * np.asarray(compiled(lambda: twin.trend(setup, twin.response(setup), days, 1.0, None))())
    simulated = network_simulator("bubbles", setup, 0).by_date(0, hits * (days < 0), 1.0 * (days >= 0))[1]
    assert simulated[days >= 40].sum() == pytest.approx(hits[days >= 40].sum(), rel=0.25)
    assert hits[-1] > 1.5 * hits[0]


@pytest.mark.parametrize("epsilon", [1.3, 1.7])
def test_chance_in_the_growth_of_bubbles_is_the_simulators(epsilon, doubles):
    setup = setup_of("bubbles", epsilon=epsilon, initial_incidence=5e-4)
    twin, days = network_twin("bubbles", setup), np.arange(-21, 70)

    def trend(score):
        return 5e-4 * twin.trend(setup, twin.response(setup), days, 1.0, Luck(score, twin.people_in_a_run))

    def growth(hits):
        weekly = np.reshape(hits[days >= 0], (10, 7)).sum(axis=1) + 0.5 / twin.people_in_a_run
        return np.polyfit(np.arange(10), np.log(weekly), 1, w=np.sqrt(weekly))[0]  # as counts would weigh it

    low, usual, high = map(np.asarray, map(compiled(trend, np.zeros(())), np.array([-1.0, 0, 1])))
    simulator = network_simulator("bubbles", setup, 0)
    rates = [growth(simulator.by_date(run, usual * (days < 0), 1.0 * (days >= 0))[1]) for run in range(200)]
    assert (growth(high) - growth(low)) / 2 == pytest.approx(np.std(rates), rel=0.3)
    assert growth(usual) == pytest.approx(np.median(rates), abs=np.std(rates) / 2)


@pytest.mark.parametrize(("model", "has_trend"), [("bubbles", False), ("clusters", True)])
def test_only_a_community_outside_the_model_has_a_trend_in_its_walk(model, has_trend, doubles):
    calendar = joint_of(study_of(model)).twin.dated.calendar
    walk = np.random.default_rng(0).normal(0.2, 0.1, calendar.knots.count).cumsum()
    course = np.log(calendar.community({"community_walk": walk}))[calendar.run_in :]
    assert (abs(np.polyfit(np.arange(len(course)), course, 1)[0]) > 1e-9) == has_trend
    assert course.std() > 0.01


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    series = pd.DataFrame({"date": DATES, "incidence": 1e-3})
    study = study_of("clusters", scenario="wave2-clusters", parameters={"community_series": series})
    out = tmp_path_factory.mktemp("results") / "by_date"
    return calib.fit(study, out, chains=2, draws=400, progress=False)


def test_a_level_series_is_fitted_as_level_with_r_by_date(fitted):
    counts = fitted.inference_data["posterior_predictive"]["cases"].mean(("chain", "draw")).to_numpy()
    assert counts[:14].mean() == pytest.approx(20, rel=0.12) == counts[-14:].mean()
    r = fitted.summary[fitted.summary["quantity"] == "R"]
    assert list(pd.to_datetime(r["date"])) == list(DATES)
    assert r["median"].mean() == pytest.approx(1 - row(fitted, "imported_share")["median"], abs=0.04)
    assert any("extra_chance" in line and "prior" in line for line in blind_spots(fitted))


def test_the_folder_reopens_and_its_check_finds_a_twin_that_is_wrong(fitted, monkeypatch):
    opened = calib.open_result(fitted.folder)
    assert not calib.check(opened, draws=20, workers=1, progress=False).check["twin_departs"]
    right = dated.daily_infections
    monkeypatch.setattr(dated, "daily_infections", lambda *given: Daily(*(1.2 * each for each in right(*given))))
    assert calib.check(fitted.folder, draws=20, workers=1, overwrite=True, progress=False).check["twin_departs"]


def test_scenarios_allow_for_what_the_data_did_not_see(fitted):
    table = calib.scenarios(fitted.folder, scenario="wave2-clusters-extra", draws=40, runs=40, progress=False).scenarios
    expected = table[(table["quantity"] == "infections") & (table["group"] == "")].iloc[0]
    assert expected["upper"] > 2 * expected["lower"]


def test_format_1_keeps_the_course_that_it_had():
    study = {key: value for key, value in study_of("bubbles").items() if key != "pathogen"}
    twin = joint_of(study | {"format": 1}).twin
    assert twin.dated is None
    assert set(twin.priors) == {"tau_h", "epsilon", "initial_incidence"}


@pytest.mark.parametrize(
    ("series", "words"),
    [({"day": range(99)}, "column `date`"), ({"date": DATES[:20]}, "longer series"), ({"date": DATES}, "0 throughout")],
)
def test_a_series_of_the_community_must_cover_the_study(series, words):
    with pytest.raises(calib.InputError, match=words):
        joint_of(study_of("clusters", parameters={"community_series": pd.DataFrame(series | {"incidence": 0.0})}))


def test_bubbles_says_that_a_series_of_the_community_is_for_the_other_models():
    with pytest.raises(calib.InputError, match=r"(?s)belongs to school, classroom, clusters.*Leave it out"):
        joint_of(study_of("bubbles", parameters={"community_series": "community.csv"}))


def test_clustered_attack_rates_vary_as_simulated_households_do(doubles):
    joint, rng = joint_of(study_of("clusters", parameters={"transmission": 0.08})), np.random.default_rng(0)
    stream = joint.streams["attack_rates"]
    latent = jax.device_get(compiled(lambda: joint.latent(joint.central_parameters()))())
    simulated = [simulate_attack_rates(stream, stream.frame, latent, (1, 1), rng)[0] for _ in range(200)]
    modelled = stream.distribution({}, compiled(lambda: stream.expect({}, latent))())
    assert np.var(simulated) == pytest.approx(float(modelled.variance[0]), rel=0.3)
    assert modelled.variance[0] > 1.4 * modelled.mean[0] * (1 - modelled.mean[0] / 400)
    assert np.exp(jax.vmap(modelled.log_prob)(np.arange(401.0)[:, None])).sum() == pytest.approx(1)


def test_small_p_values_come_from_few_replicates_and_are_not_too_common():
    rng = np.random.default_rng(0)
    assert p_value(6, rng.standard_normal(200), True) < 0.002
    for draw in (rng.standard_normal, rng.standard_exponential, lambda size: rng.poisson(0.3, size)):
        assert np.mean([p_value(each[0], each[1:], True) < 0.002 for each in draw((3000, 101))]) < 0.005
