import numpy as np
import pandas as pd
import pytest

import calib
from calib.inference.warm_start import Earlier
from tests.studies import longini, row


def test_a_walk_keeps_its_old_steps_and_takes_new_ones_from_the_prior():
    earlier = Earlier("old", ["walk[0, 0]", "walk[1, 0]", "gone"], np.array([[1.0, 2.0, 3.0]]))
    labels = ["walk[0, 0]", "walk[0, 1]", "walk[1, 0]", "walk[1, 1]"]
    assert earlier.laid_over(labels, np.full((2, 4), 9.0)).tolist() == [[1, 9, 2, 9]] * 2
    with pytest.raises(calib.InputError, match="old: it has only 1 of this fit's 3 parameters"):
        earlier.laid_over(["gone", "a", "b"], np.zeros((2, 3)))


def test_a_refit_follows_its_own_data_and_not_the_result_it_started_from(small_result, tmp_path):
    study = longini()
    rows = pd.read_csv(study["data"][0]["file"])
    study["data"][0]["file"] = rows.assign(households=[20, 8, 8, 14])
    calib.save(small_result, tmp_path / "old")
    cold, warm = (calib.fit(study, progress=False, warm_start=start) for start in (None, tmp_path / "old"))
    assert warm.converged
    for name in ("escape_household", "escape_community"):
        one, other, old = (row(each, name) for each in (cold, warm, small_result))
        error = float(cold.posterior[name].std()) * np.sqrt(1 / one["ess_bulk"] + 1 / other["ess_bulk"])
        assert abs(one["mean"] - other["mean"]) < 4 * error < abs(one["mean"] - old["mean"]) / 5
