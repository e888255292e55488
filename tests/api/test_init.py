import tomllib

import pandas as pd
import pytest

import calib
from calib.errors import InputError
from calib.models import MODELS
from tests.studies import inputs_of

NEW = [31, 12, 45, 18, 52, 29, 24, 61, 35, 33]
DAYS = pd.date_range("2021-03-10", periods=len(NEW))
WEEKS = pd.date_range("2021-03-07", periods=len(NEW), freq="7D")
PEOPLE = pd.DataFrame({"Age group": ["0-19", "20+"], "North": [20_000, 70_000], "South": [30_000, 50_000]})
DOWNLOADS = {
    "German, by sex": (
        pd.concat(
            pd.DataFrame({"Meldedatum": DAYS.strftime("%d.%m.%Y"), "Geschlecht": sex, "AnzahlFall": NEW})
            for sex in "MW"
        ),
        ("cases", 2 * sum(NEW)),
    ),
    "running totals": (
        pd.DataFrame({"date": DAYS, "areaName": "North", "cumDeaths": pd.Series(NEW).cumsum()}),
        ("deaths", sum(NEW[1:])),
    ),
    "weekly, beside a rate": (
        pd.DataFrame({"Week ending": WEEKS, "Admission rate": 1.25, "Admissions": NEW}),
        ("admissions", sum(NEW)),
    ),
    "a row for each measure": (
        pd.concat(pd.DataFrame({"Tag": DAYS, "Art": measure, "Wert": NEW}) for measure in ("cases", "tested")),
        ("cases", sum(NEW)),
    ),
    "exponents": (pd.DataFrame({"date": DAYS, "Cases": [f"{n:.1E}" for n in NEW], "Tests": 99}), ("cases", sum(NEW))),
    "several countries, with totals": (
        pd.concat(
            pd.DataFrame({"location": name, "date": DAYS, "total_cases": new.cumsum(), "new_cases": new})
            for name, new in (("France", pd.Series(NEW) + 1), ("Germany", pd.Series(NEW)))
        ),
        ("cases", sum(NEW)),
    ),
    "numbered districts": (
        pd.concat(pd.DataFrame({"IdLandkreis": number, "Datum": DAYS, "Fälle": NEW}) for number in (1001, 1002)),
        ("cases", 2 * sum(NEW)),
    ),
    "wide by age": (pd.DataFrame({"day": DAYS, "n_0_19": NEW, "n_20_plus": 1}), ("cases", sum(NEW) + len(NEW))),
    "beside tests and codes": (
        pd.DataFrame({"date": DAYS, "nuts_code": 91_000, "total_tests": 900, "year": 2021, "detected": NEW}),
        ("cases", sum(NEW)),
    ),
    "tests in rows of their own": (
        pd.concat(
            pd.DataFrame({"date": DAYS, "measure": name, "value": n}) for name, n in (("tests", 900), ("cases", NEW))
        ),
        ("cases", sum(NEW)),
    ),
    "more imported than local": (
        pd.DataFrame({"date": DAYS, "imported_cases": 99, "local_cases": NEW}),
        ("cases", sum(NEW)),
    ),
    "numbered releases": (
        pd.concat(pd.DataFrame({"version": n, "date": DAYS, "cases": pd.Series(NEW) * n // 10}) for n in (8, 10, 9)),
        ("cases", sum(NEW)),
    ),
    "years and weeks": (pd.DataFrame({"Jahr": 2021, "KW": range(10, 20), "Anzahl": NEW}), ("cases", sum(NEW))),
    "a list of cases": (
        pd.DataFrame({"ID": range(sum(NEW)), "reported": DAYS.repeat(NEW), "weight": 70, "died": 0}),
        ("cases", sum(NEW)),
    ),
    "wide by date": (
        pd.DataFrame([["North", *NEW]], columns=["Province", *DAYS.strftime("%m/%d/%Y")]),
        ("cases", sum(NEW)),
    ),
}


@pytest.mark.parametrize("model", MODELS)
def test_each_models_example_stands_alone(model, tmp_path):
    inputs = inputs_of(calib.init(model, tmp_path))
    assert inputs.study.model == model
    assert {file["file"] for file in inputs.files} - {"DataFrame"} == {path.name for path in tmp_path.glob("*.csv")}


@pytest.mark.parametrize("download", DOWNLOADS)
def test_the_proposal_for_a_download_reads_it_rightly(download, tmp_path):
    table, (kind, total) = DOWNLOADS[download]
    table.to_csv(tmp_path / "download.csv", index=False, sep=";")
    study = calib.init("household_ode", tmp_path / "mine", files=tmp_path / "download.csv", country="Germany")
    (dataset,) = inputs_of(study).datasets
    assert (dataset.spec.kind, dataset.rows["count"].sum()) == (kind, total)
    assert tomllib.loads(study.read_text(encoding="utf-8"))["contacts"] == {"country": "DEU"}


def test_a_population_file_takes_the_place_of_the_countrys(tmp_path):
    PEOPLE.to_excel(tmp_path / "people.xlsx", index=False)
    pd.DataFrame({"Date": DAYS, "north": NEW, "south": 1}).to_csv(tmp_path / "cases.csv", index=False)
    files = [tmp_path / "cases.csv", tmp_path / "people.xlsx"]
    inputs = inputs_of(calib.init("household_ode", tmp_path, files=files, country="GBR"))
    assert inputs.datasets[0].rows.groupby("region")["count"].sum().to_dict() == {"North": sum(NEW), "South": len(NEW)}


def test_what_the_proposal_cannot_settle_is_said(typed, tmp_path):
    (tmp_path / "homes.csv").write_text("HH ID,Role,Result\na,index,Positive\na,contact,9\na,contact,Negative\n")
    status, said = typed("init", "households", "mine", "--from", "homes.csv")
    assert status == 0
    assert 'columns = { household = "HH ID", infected = "Result", index = "Role" }' in said
    assert "Still to settle in it: homes.csv, row 3, column 'Result': the code '9' is not understood" in said


def test_two_plausible_columns_are_asked_about_or_marked(tmp_path):
    pd.DataFrame({"date": DAYS, "pcr_cases": NEW, "antigen_cases": 3}).to_csv(file := tmp_path / "t.csv", index=False)
    text = calib.init("household_ode", tmp_path / "a", files=file, country="DEU").read_text(encoding="utf-8")
    assert "# count is 'pcr_cases', by its heading and values: 10 numbers from 12 to 61" in text
    assert "# CHECK: Which column is the count of cases? 'pcr_cases' was taken" in text
    study = calib.init(
        "household_ode", tmp_path / "b", files=file, country="DEU", choose=lambda _, answers: [*answers][1]
    )
    assert inputs_of(study).datasets[0].rows["count"].sum() == 30
    assert "Which column" not in study.read_text(encoding="utf-8")


def test_tests_alone_are_never_proposed_as_cases(tmp_path):
    pd.DataFrame({"date": DAYS, "site_id": 7, "tests": NEW}).to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(InputError, match="look like none"):
        calib.init("household_ode", tmp_path / "mine", files=tmp_path / "t.csv", country="DEU")


def test_the_users_own_files_are_never_replaced(tmp_path):
    calib.init("household_ode", tmp_path)
    with pytest.raises(InputError, match="--overwrite"):
        calib.init("household_ode", tmp_path)
    (tmp_path / "cases.csv").write_text("mine")
    with pytest.raises(InputError, match=r"would replace your own cases.csv"):
        calib.init("household_ode", tmp_path, overwrite=True)
    assert (tmp_path / "cases.csv").read_text() == "mine"


def test_a_table_of_no_known_kind_is_refused_with_its_columns(tmp_path):
    (tmp_path / "t.csv").write_text("colour,price\nred,3\n")
    with pytest.raises(InputError, match=r"\(colour, price\) look like none of this model's data"):
        calib.init("households", tmp_path / "mine", files=tmp_path / "t.csv")
    assert not (tmp_path / "mine").exists()
