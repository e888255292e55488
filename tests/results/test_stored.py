import shutil
from pathlib import Path

import pandas as pd
import pytest

import calib
from calib.models import MODELS
from tests.browser import faults_in_browser

STORED = Path(__file__).with_name("stored")
FOLDERS = sorted(path.name for path in STORED.iterdir() if path.is_dir())
GROUPS = {"posterior", "prior", "sample_stats", "observed_data", "posterior_predictive", "log_likelihood"}
OPTIONAL = ("check", "scenarios", "forecast", "alternatives")
FIRST_ANSWER = {
    "bubbles": "0.18 to 0.25",
    "classroom": "0.0396 to 0.0493",
    "clusters": "0.027 to 0.041",
    "household_ode": "0.080 to 0.155",
    "households": "0.02 to 0.17",
    "registered": "2.14 to 2.39",
    "school": "0.085 to 0.122",
}
"""Its interval, as each run printed it."""


@pytest.fixture(scope="module")
def redrawn(tmp_path_factory):
    """A copy, since a report is written into its folder."""
    copy = shutil.copytree(STORED, tmp_path_factory.mktemp("results") / "stored")
    results = {name: calib.open_result(copy / name) for name in FOLDERS}
    return {name: (result, calib.report(result)) for name, result in results.items()}


def test_they_cover_every_model_and_optional_file():
    assert set(MODELS) <= set(FOLDERS)
    assert {path.stem for path in STORED.glob("*/*.json")} >= set(OPTIONAL)


@pytest.mark.parametrize("name", FOLDERS)
def test_an_earlier_result_opens_whole_and_gives_its_report(redrawn, name):
    result, report = redrawn[name]
    assert result.converged
    assert set(result.inference_data.children) >= GROUPS
    for part in ("summary", *OPTIONAL):
        assert (getattr(result, part) is not None) == any((STORED / name).glob(f"{part}.*"))
        if (table := STORED / name / f"{part}.csv").exists():
            numbers = pd.read_csv(table).filter(["mean", "median", "lower", "upper", "value"]).select_dtypes("number")
            assert numbers.size
            pd.testing.assert_frame_equal(getattr(result, part)[numbers.columns], numbers, check_dtype=False)
    page = report.read_text(encoding="utf-8")
    assert FIRST_ANSWER[name] in page
    assert "<h2>Check" in page


def test_their_reports_work_in_a_browser(redrawn):
    """Between them, these have every optional section."""
    assert faults_in_browser(*(redrawn[name][1] for name in ("households", "household_ode", "bubbles"))) == []
