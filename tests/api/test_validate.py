import numpy as np
import pandas as pd
import pytest

import calib
from calib.analyses.checks.prior_predictive import judge
from calib.errors import InputError
from tests.browser import faults_in_browser
from tests.studies import households, two_regions


def test_the_account_gives_ranges_gaps_strata_totals_and_ages(tmp_path):
    (tmp_path / "cases.csv").write_text(
        "Day;Area;0-39;40+;Remark\n"
        "2021-03-01;North;4;6;\n2021-03-02;North;5;9;late\n2021-03-05;North;7;2;\n2021-03-01;South West;1;3;\n"
    )
    cases = {"kind": "cases", "file": str(tmp_path / "cases.csv"), "columns": {"date": "Day", "region": "Area"}}
    found = calib.validate(two_regions(cases, end="2021-03-05", compliance=[]), tmp_path / "out", progress=False)
    account = " ".join(str(found).split())
    facts = [
        "separated by semicolons",
        "date from 'Day', count, region from 'Area', age; wide over age. Not used: Remark.",
        "Tidy rows: 8, from 2021-03-01 to 2021-03-05.",
        "Counts run from 1 to 9, and total 37. By region: 33 in north, 4 in south_west.",
        "Gaps: 2021-03-03 to 2021-03-04",
        "0-39 in 0-19 (43%), 20-39 (57%)",
        "1,000,000 in north, 500,000 in south_west",
        "of 8 values lie in the prior's 95% interval",
    ]
    assert [fact for fact in facts if fact not in account] == []
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert written == {"cases.csv", "contacts.csv", "population.csv", "validation.html"}
    assert pd.read_csv(tmp_path / "out" / "cases.csv")["count"].tolist() == [4, 5, 7, 6, 9, 2, 1, 3]
    page = (tmp_path / "out" / "validation.html").read_text(encoding="utf-8")
    data, prior = page.split('<section id="data">')[1].split('<section id="prior">')
    assert (data.count("<figure"), prior.count("<figure")) == (3, 1)
    assert faults_in_browser(tmp_path / "out" / "validation.html") == []


def test_a_prior_that_is_far_from_the_data_draws_a_note():
    study = households("attack_rates", {"contacts": [1000], "infected": [900]}, {"beta_h": "Uniform(0.001, 0.002)"})
    found = calib.validate(study, progress=False)
    assert "0 of 1 values lie in the prior's 95% interval. 1 are above it" in found.notices[-1]
    assert str(found).endswith("but read the findings above.")


def test_a_study_that_no_fit_could_start_is_not_called_valid():
    study = households("final_sizes", {"size": [3], "infected": [2]}, {"size_exponent": "Normal(-5000, 1)"})
    with pytest.raises(InputError, match="cannot be computed for final_sizes at any of 200 draws"):
        calib.validate(study, progress=False)


def test_the_check_objects_only_when_most_values_are_outside():
    draws = np.tile(np.arange(200.0)[:, None], 4)
    assert judge("x", np.array([-1, 50, 100, 500]), draws) == (
        "x: 2 of 4 values lie in the prior's 95% interval.",
        False,
    )
    assert judge("x", np.array([-1, 50, 400, 500]), draws)[1]


def test_a_faulty_file_exits_with_2_and_writes_nothing(typed, tmp_path):
    typed("init", "households", ".")
    (table,) = tmp_path.glob("*.csv")
    table.write_text(table.read_text().replace("\n3,1,", "\n3,4,"))
    status, said = typed("validate", "study.toml", "--out", "checked")
    assert status == 2
    assert "'4' is more than the household's size" in said
    assert not (tmp_path / "checked").exists()


def test_the_users_own_table_is_never_replaced_by_its_tidy_one(tmp_path):
    (tmp_path / "attack_rates.csv").write_text("infected,contacts\n2,9\n")
    study = households("attack_rates", str(tmp_path / "attack_rates.csv"))
    with pytest.raises(InputError, match="--overwrite"):
        calib.validate(study, tmp_path, progress=False)
    with pytest.raises(InputError, match=r"its own attack_rates.csv would be replaced"):
        calib.validate(study, tmp_path, overwrite=True, progress=False)


def test_a_wrong_alternative_is_refused_before_any_fit():
    study = households("attack_rates", {"contacts": [100], "infected": [20]}) | {
        "alternatives": {"infectous_days": [2]}
    }
    with pytest.raises(calib.InputError, match="infectious_days"):
        calib.validate(study, progress=False)
