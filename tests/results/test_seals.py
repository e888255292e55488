"""A result is whole and of one fit, or every verb says that it is not."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import calib

STORED = Path(__file__).with_name("stored")
VERBS = (
    calib.open_result,
    calib.report,
    calib.check,
    calib.forecast,
    calib.scenarios,
    lambda one: calib.compare([one, one]),
)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return calib.save(calib.open_result(STORED / "household_ode"), tmp_path_factory.mktemp("whole") / "out").folder


@pytest.fixture
def folder(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "out")


def edit(file, old, new):
    text = file.read_text(encoding="utf-8")
    assert old in text
    file.write_text(text.replace(old, new, 1), encoding="utf-8")


def test_any_file_that_is_cut_short_or_lost_is_named_by_every_verb(folder):
    for file in (each for each in sorted(folder.rglob("*.*")) if each.name != "report.html"):
        content = file.read_bytes()
        file.write_bytes(content[: content.rindex(b"\n", 0, len(content) // 2) + 1])
        for verb in VERBS:
            with pytest.raises(calib.InputError, match=file.name):
                verb(folder)
        if file.suffix != ".json" or file.stem == "run":
            file.unlink()
            with pytest.raises(calib.InputError, match=f"{file.name}: it is missing"):
                calib.open_result(folder)
        file.write_bytes(content)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("run.json", '"converged": true', '"converged": false'),
        ("inputs/cases.csv", "1\n", "2\n"),
        ("study.toml", "ramp_days = ", "ramp_days = 1"),
    ],
)
def test_an_edit_is_noticed(folder, name, old, new):
    edit(folder / name, old, new)
    with pytest.raises(calib.InputError, match=f"{Path(name).name}: .*changed"):
        calib.report(folder)


def test_what_the_posterior_does_not_rest_on_may_change(folder):
    edit(folder / "study.toml", 'title = "', '# Mine\ntitle = "My ')
    (folder / "summary.csv").write_bytes((folder / "summary.csv").read_bytes().replace(b"\n", b"\r\n"))
    assert calib.open_result(folder).converged


def test_two_fits_are_never_mixed(folder, tmp_path):
    first = calib.open_result(folder)
    shutil.copytree(folder, tmp_path / "first")
    calib.save(replace(first, _run=first._run | {"seed": 5}, check=None, _forecast_record=None), folder, overwrite=True)
    assert not [*folder.glob("check.*"), *folder.glob("forecast.*")]
    with pytest.raises(calib.InputError, match="now holds another fit"):
        calib.report(first)
    for name in ("check.json", "check.nc"):
        shutil.copy(tmp_path / "first" / name, folder)
    with pytest.raises(calib.InputError, match=r"of another fit.*delete check\.json"):
        calib.open_result(folder)
    (folder / "check.json").unlink()
    assert calib.open_result(folder).check is None


def test_a_damaged_result_can_be_replaced_whole(folder, small_result):
    (folder / "run.json").write_text("{")
    calib.save(small_result, folder, overwrite=True)
    assert {path.name for path in (folder / "inputs").iterdir()} == {"households.csv"}


@pytest.mark.parametrize("name", ["summary.csv", "inputs/cases.csv"])
def test_a_result_with_no_seal_must_agree_with_itself(tmp_path, name):
    folder = shutil.copytree(STORED / "household_ode", tmp_path / "out")
    assert "seal" not in json.loads((folder / "run.json").read_bytes())
    (folder / name).write_text("".join((folder / name).read_text().splitlines(keepends=True)[:-3]))
    with pytest.raises(calib.InputError, match=Path(name).name):
        calib.open_result(folder)
