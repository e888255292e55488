import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import calib
from calib.results import folder as folder_module
from calib.results.folder import write_csv
from tests.studies import ROOT, inputs_of, joint_of


def test_a_saved_result_opens_whole(small_result, tmp_path):
    opened = calib.open_result(calib.save(small_result, tmp_path / "out").folder)
    xr.testing.assert_identical(opened.posterior, small_result.posterior)
    pd.testing.assert_frame_equal(opened.summary, small_result.summary, rtol=1e-6, check_dtype=False)
    assert opened.check == small_result.check
    assert opened.inference_data["log_likelihood"]["households"].shape == (4, 1000, 42)


@pytest.mark.parametrize("name", ["synthetic", "england_2020"])
def test_the_folder_alone_gives_the_same_study_and_tables(name, request, tmp_path):
    data_dir = request.getfixturevalue("shared") if name != "synthetic" else None
    inputs = joint_of(ROOT / "workflows" / f"{name}.toml", data_dir).inputs
    folder_module.write_inputs(inputs, tmp_path)
    again = inputs_of(tmp_path / "study.toml")
    assert again.study.parameters == inputs.study.parameters
    for before, after in zip(inputs.datasets, again.datasets, strict=True):
        pd.testing.assert_frame_equal(after.rows, before.rows, check_dtype=False)
        changed = {key for key, value in before.spec if getattr(after.spec, key) != value}
        assert changed <= {*folder_module._SPENT_KEYS, *before.spent_keys}
    for key, table in inputs.tables.items():
        pd.testing.assert_frame_equal(again.tables[key], table, check_dtype=False)


def test_nothing_is_overwritten_unasked_and_the_users_files_stay(small_result, tmp_path):
    calib.save(small_result, tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(calib.InputError, match="--overwrite"):
        calib.save(small_result, tmp_path)
    with pytest.raises(calib.InputError, match="--overwrite"):
        calib.check(tmp_path)
    calib.save(small_result, tmp_path, overwrite=True)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_overwriting_removes_the_old_results_tables_and_no_others(small_result, tmp_path):
    calib.save(small_result, tmp_path)
    (tmp_path / "run.json").write_text(json.dumps(small_result._run | {"datasets": ["households", "deaths"]}))
    for name in ("deaths", "population", "parameter-rooms", "mine"):
        (tmp_path / "inputs" / f"{name}.csv").write_text("old")
    calib.save(small_result, tmp_path, overwrite=True)
    assert {path.name for path in (tmp_path / "inputs").iterdir()} == {"households.csv", "mine.csv"}


def test_overwrite_spares_a_study_that_is_not_a_result(small_result, tmp_path):
    (tmp_path / "study.toml").write_text("mine")
    with pytest.raises(calib.InputError, match="not a result folder"):
        calib.save(small_result, tmp_path, overwrite=True)


def test_a_failed_write_leaves_the_earlier_result(small_result, tmp_path, monkeypatch):
    calib.save(small_result, tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def full_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(folder_module, "write_tree", full_disk)
    with pytest.raises(calib.InputError, match="No space"):
        calib.save(small_result, tmp_path, overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_a_newer_or_damaged_folder_is_refused(small_result, tmp_path):
    first = calib.save(small_result, tmp_path / "newer").folder
    second = shutil.copytree(first, tmp_path / "damaged")
    third = shutil.copytree(first, tmp_path / "newer check")
    (third / "check.json").write_text(json.dumps({"format": 99}))
    (first / "run.json").write_text(json.dumps({"format": 99}))
    (second / "posterior.nc").write_bytes(b"cut short")
    with pytest.raises(calib.InputError, match=r"check\.json: its format is 99"):
        calib.open_result(third)
    for folder, message in ((first, "Upgrade"), (second, "damaged"), (tmp_path, "not a result folder")):
        with pytest.raises(calib.InputError, match=message):
            calib.open_result(folder)


def test_formulas_stay_text_in_exports_and_negative_numbers_stay_numbers(tmp_path):
    write_csv(pd.DataFrame({"region": ["=1+1", "@x", "plain"], "value": [-1.5, 2, np.nan]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "region,value\n'=1+1,-1.5\n'@x,2.0\nplain,\n"
