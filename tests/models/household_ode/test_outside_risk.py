"""A dated household study's risk from outside is that of the fitted epidemic. The data are synthetic."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import calib
from tests.studies import at_centre, epidemic, joint_of, workflow

START, DAY = workflow("synthetic")["start"], 30


def study(parameters=None, day=DAY, **keys):
    rows = pd.DataFrame({"size": 3, "infected": [1, 2, 3], "households": 10, "date": START + dt.timedelta(day)})
    homes = {"kind": "final_sizes", "design": "index_case", "file": rows, **keys}
    return epidemic(workflow("synthetic")["data"][0], homes, pathogen="covid-19", parameters=parameters or {})


@pytest.mark.parametrize("follow_up_days", [7, 28])
def test_it_is_the_share_of_the_susceptible_whom_the_community_infects(follow_up_days, doubles):
    """With hardly any transmission at home, and all ages alike, those are all the infections."""
    alike = {"beta_h": 1e-6, "incubation_days": 5, "susceptibility_by_age": 1}
    joint = joint_of(study(alike, follow_up_days=follow_up_days))
    derived = at_centre(joint, lambda parameters: joint.twin.derive(parameters.twin))
    before, after = 1 - derived["ever_infected"][[DAY - 5, DAY + follow_up_days], 0]
    assert after < 0.999 * before
    assert np.log(derived["escape_community"]) == pytest.approx(np.log(after / before), rel=0.01)


def test_it_is_fitted_as_before_where_the_dates_lie_outside_the_study(doubles):
    assert "escape_community" not in joint_of(study()).central_parameters().twin
    assert "escape_community" in joint_of(study(day=-40)).central_parameters().twin


def test_asking_for_it_without_dates_is_refused():
    asked = study({"escape_community": "epidemic"})
    asked["data"][1]["file"] = asked["data"][1]["file"].drop(columns="date")
    with pytest.raises(calib.InputError, match="needs index cases and a date for every household"):
        joint_of(asked)
