from dataclasses import replace

import numpy as np
import pytest

import calib
from calib.analyses.scenarios.contrasts import _chances_of_being_lowest, expected_by_draw, polynomial_in
from calib.analyses.scenarios.run import _by_draw
from calib.analyses.scenarios.transfer import Moment, transferred_draws
from calib.analyses.simulation.network_runs import cases_of
from calib.models.network.definition import definition_of
from calib.models.network.setup import central_setup
from calib.observations.reading import load_study
from tests.networks import setup_of
from tests.studies import row


def test_chance_is_taken_out_of_expected_outcomes():
    rng = np.random.default_rng(0)
    rate = rng.lognormal(0, 0.1, 200)
    runs = rng.exponential(rate[:, None], (200, 50))
    expected = expected_by_draw(runs, polynomial_in({"rate": rate}, 200))
    assert runs.mean(axis=1).std() > 1.5 * rate.std()
    assert expected.std() == pytest.approx(rate.std(), rel=0.2)


def test_an_outcome_that_no_polynomial_follows_keeps_its_shape():
    rng = np.random.default_rng(0)
    rate = rng.lognormal(0, 1, 200)
    takes_off = 1 + 50 / (1 + rate**-8)
    runs = rng.poisson(takes_off[:, None], (200, 100)).astype(float)
    np.testing.assert_allclose(
        expected_by_draw(runs, polynomial_in({"rate": rate}, 200)), takes_off, rtol=0.06, atol=0.6
    )


def test_the_chance_of_being_best_follows_the_posterior_and_a_tie_is_shared():
    rate = np.exp(np.linspace(-0.1, 0.3, 200))
    terms, rising, flat = polynomial_in({"rate": rate}, 200), np.tile(rate[:, None], 2), np.ones((200, 2))
    np.testing.assert_allclose(_chances_of_being_lowest([rising, flat, flat], terms), [0.25, 0.375, 0.375], atol=0.01)


def test_a_scenario_scales_or_replaces_a_fitted_value():
    definition, draws = definition_of("school"), {"alpha_c": np.array([0.3, 0.6]), "beta_h": np.array([0.1, 0.2])}
    scenario = definition.scenario("8-2-random-low")
    scenario = scenario._replace(sets=scenario.sets | {"beta_h": 0.05})
    setups = _by_draw(lambda values: central_setup(definition.settings(scenario, {}, "", values), {}), draws, 2)
    np.testing.assert_allclose([(each["alpha_c"], each["beta_h"]) for each in setups], [(0.1, 0.05), (0.2, 0.05)])


def test_a_transferred_draw_has_the_fits_attack_rate_in_the_other_models_own_terms(small_result):
    """Longini's pair escape is the same in every household, as a link's is in bubbles under density dependence."""
    setup = setup_of("bubbles", dependence="density", child_susceptibility=1)
    draws, notes = transferred_draws(small_result, definition_of("bubbles"), setup, set(), Moment(None, None), 20)
    escape = small_result.posterior["escape_household"].to_numpy().ravel()
    escape = escape[np.linspace(0, len(escape) - 1, 20).round().astype(int)]
    np.testing.assert_allclose(np.exp(-2 * draws["tau_h"]), escape, rtol=1e-6)
    assert "says nothing about epsilon" in notes[1]


def test_the_odes_posterior_answers_for_bubbles(synthetic):
    options = {"model": "bubbles", "scenario": "C1,6", "date": "2021-04-20", "draws": 20, "progress": False}
    table = calib.scenarios(replace(synthetic, folder=None), **options).scenarios.set_index(
        ["scenario", "quantity", "group"]
    )
    assert table.loc["C1", "R", ""]["median"] == pytest.approx(
        row(synthetic, "R", date="2021-04-20")["median"], abs=0.025
    )
    assert table.loc["6", "R", "difference"]["lower"] > 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "households has no scenarios.*--model: bubbles"),
        ({"model": "classroom"}, "has nothing that classroom can take"),
        ({"model": "bubbles", "date": "2020-01-01"}, "no regions or dates"),
        ({"model": "bubles"}, "Did you mean 'bubbles'"),
    ],
)
def test_what_cannot_be_transferred_is_refused(small_result, options, message):
    with pytest.raises(calib.InputError, match=message):
        calib.scenarios(small_result, progress=False, **options)


def test_a_preset_does_not_replace_the_transferred_draws(small_result):
    options = {"model": "bubbles", "scenario": "C1", "draws": 20, "runs": 2, "progress": False}
    table = calib.scenarios(small_result, parameters={"calibration": "sar40"}, **options).scenarios
    (kept,) = table[(table["quantity"] == "sar_first_generation") & (table["group"] == "")]["median"]
    assert kept == pytest.approx(row(small_result, "sar_first_generation")["median"], abs=0.05)


def test_a_study_under_low_transmission_is_not_scaled_twice():
    data = [{"kind": "outbreaks", "file": "unread.csv"}]
    study = {"format": 1, "model": "school", "scenario": "8-2-random-low", "data": data, "parameters": {"alpha_c": 0.2}}
    cases = cases_of(definition_of("school"), ["8-2-random-*"], {}, load_study(study), False)
    assert [case.setup["alpha_c"] for case in cases] == pytest.approx([0.6, 0.2])
