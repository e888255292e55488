import numpy as np
import pandas as pd
import pytest
import xarray as xr

import calib
from calib.analyses.checks.posterior_predictive import _about_twin, _departure
from calib.observations.household_simulation import simulate_attack_rates
from tests.studies import ROOT, at_centre, epidemic, households, joint_of, row


def objections(result):
    return {test["statistic"] for test in result.check["statistics"] if test["objects"]}


def test_passes_on_data_from_the_model(synthetic):
    assert not synthetic.check["model_misses_data"]
    assert not synthetic.check["twin_departs"]
    assert {each["quantity"] for each in synthetic.check["departures"]} >= {
        "early_growth_rate",
        "ever_infected",
        "home_share_total",
    }


def test_objects_to_superspreading_households():
    """In a fifth of households nearly everyone is infected, and in the rest hardly anyone."""
    rng = np.random.default_rng(0)
    size = rng.integers(3, 7, 1500)
    infected = 1 + rng.binomial(size - 1, np.where(rng.random(len(size)) < 0.2, 0.97, 0.08))
    result = calib.run(households("final_sizes", {"size": size, "infected": infected}), progress=False)
    assert result.converged
    assert "households of 3 or more with everyone infected" in objections(result)
    assert result.check["findings"][0].startswith("The model misses the data")
    assert not result.check["twin_departs"]


@pytest.mark.long
def test_objects_to_an_unmodelled_second_wave():
    cases = pd.read_csv(ROOT / "data" / "synthetic" / "cases.csv")
    second_wave = 60 * np.exp(-0.5 * ((np.arange(len(cases)) - 95) / 7) ** 2)
    cases["count"] += np.random.default_rng(0).poisson(second_wave)
    # Correlated noise would take up a wave this small, and widen the intervals for it.
    series = {"kind": "cases", "file": cases, "weekday_spread": 0, "noise_correlation": 0}
    study = epidemic(series, parameters={"beta_h": 0.11})
    result = calib.check(calib.fit(study, chains=2, draws=300, progress=False), draws=20, progress=False)
    assert "runs of misfit" in objections(result)
    assert "times as wide" in result.check["findings"][0]


def test_a_departure_is_told_apart_from_chance_and_from_misfit():
    noise = np.random.default_rng(0).normal(0, 0.02, 200)
    close, far = (_departure("x", "share", "", np.full(200, twin), 1 + noise) for twin in (1.05, 1.2))
    assert (close["objects"], far["objects"]) == (False, True)
    assert _about_twin([far], [close, far], None).startswith("The twin departs from its simulator")


def test_one_seed_gives_one_check_on_any_number_of_threads(small_result):
    one, two = (calib.check(small_result, workers=workers, progress=False) for workers in (1, 2))
    xr.testing.assert_identical(one._simulated, two._simulated)
    assert row(one, "beta_h").equals(row(small_result, "beta_h"))


def test_simulate_is_the_same_on_any_number_of_threads(command, tmp_path):
    options = ("simulate", "household_ode", "--runs", 4, "--seed", 3, "--set", "compliance=0.7")
    for workers in (1, 2):
        assert command(*options, "--workers", workers, "--out", tmp_path / f"{workers}.csv").returncode == 0
    assert (tmp_path / "1.csv").read_text() == (tmp_path / "2.csv").read_text()
    runs = pd.read_csv(tmp_path / "1.csv")
    assert runs["infections"].nunique() == 4
    twin = calib.simulate("household_ode", twin=True, parameters={"compliance": 0.7}, progress=False)
    assert twin["home_share_total"].item() == pytest.approx(runs["home_share_total"].mean(), rel=0.1)


@pytest.mark.parametrize("measure", ["final", "first_generation"])
def test_simulated_attack_rates_have_the_likelihoods_mean(doubles, measure):
    rows = {"age": ["0-19", "20+"], "contacts": 60_000, "infected": 1}
    traits = {"beta_h": 0.2, "child_susceptibility": 0.4, "child_infectivity": 1.5}
    joint = joint_of(households("attack_rates", rows, traits, measure=measure))
    (stream,) = joint.streams.values()
    latent = at_centre(joint, lambda parameters: joint.twin.latent(parameters.twin))
    expected = at_centre(joint, lambda parameters: stream.expect({}, joint.twin.latent(parameters.twin)))
    counts = simulate_attack_rates(stream, stream.frame, latent, (1, 1), np.random.default_rng(0))
    np.testing.assert_allclose(counts / 60_000, expected, atol=0.008)
