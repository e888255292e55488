"""docs/extending.md, followed outside the checkout, with calib and the examples both unpacked from wheels."""

import os
import shutil
import subprocess
import sys
import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import calib
from tests.extensions import FILES, executed
from tests.studies import ROOT, row


def installed(project, folder):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(build, cwd=project, capture_output=True, check=True)
    (wheel,) = folder.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(folder)
    return folder


@pytest.fixture(scope="module")
def reader(environment, tmp_path_factory):
    """The reader's folder, after the page's commands."""
    project, folder = tmp_path_factory.mktemp("project"), tmp_path_factory.mktemp("reader")
    for name, text in FILES.items():
        ((project if name in ("seir.py", "wastewater.py", "pyproject.toml") else folder) / name).write_text(text)
    package, examples = (installed(each, tmp_path_factory.mktemp("site")) for each in (ROOT, project))

    def python(*arguments, with_examples=True, status=0):
        path = {"PYTHONPATH": os.pathsep.join(map(str, [package, *[examples] * with_examples]))}
        line = [sys.executable, *arguments]
        done = subprocess.run(line, cwd=folder, env=environment | path, capture_output=True, text=True, check=False)
        assert done.returncode == status, done.stdout + done.stderr
        return " ".join((done.stdout + done.stderr).split())

    def command(line, **options):
        return python("-m", "calib", *line.split(), **options)

    assert python("-c", "import calib; print(calib.__file__)").startswith(str(package))
    command("init household_ode .")
    python("make_samples.py")
    (folder / "both.toml").write_text(FILES["seir.toml"] + FILES["samples.toml"])
    said = command("validate both.toml")
    (folder / "vague.toml").write_text(FILES["seir.toml"] + FILES["samples.toml"] + "noise = 2")
    command("run vague.toml --out vague --workers 2")
    command("run both.toml --out both")
    return SimpleNamespace(folder=folder, command=command, python=python, validated=said)


def test_validate_shows_the_rows_and_the_parameters(reader):
    assert "Sewer" in reader.validated
    assert "copies_per_litre runs from" in reader.validated


def test_the_model_finds_the_citys_r_and_the_samples_their_noise(reader, monkeypatch):
    result, truth = calib.open_result(reader.folder / "both"), pd.read_csv(reader.folder / "truth.csv")
    last = truth[truth["quantity"] == "R"].iloc[-1]
    assert row(result, "R", date=last["date"])["median"] == pytest.approx(last["value"], abs=0.03)
    monkeypatch.chdir(reader.folder)
    made = executed("make_samples.py")
    kept = made["samples"]["date"].isin(pd.read_csv("synthetic_samples.csv")["date"])
    errors = np.log((made["measured"] * made["litres"])[kept] / made["shed"][kept])
    assert row(result, "wastewater_noise")["median"] == pytest.approx(errors.std(), rel=0.15)
    for quantity, value in {"wastewater_copies": 2e10, "wastewater_shedding_days": 7}.items():
        assert row(result, quantity)["lower"] < value < row(result, quantity)["upper"]


def test_the_check_and_the_report_have_the_new_data(reader):
    assert "highest load" in (reader.folder / "both" / "check.json").read_text()
    page = (reader.folder / "both" / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("Sewer", "Fall in transmission", "no simulator has checked"))


def test_a_result_opens_reports_and_compares_without_the_code(reader):
    with_code = reader.command("compare vague both --out with_code")
    assert calib.compare([reader.folder / "vague", reader.folder / "both"]).preferred == "both"
    report, pages = shutil.copytree(reader.folder / "both", reader.folder / "copy") / "report.html", []
    for with_examples in (True, False):
        report.unlink()
        reader.command("report copy", with_examples=with_examples)
        pages.append(report.read_bytes())
    assert pages[0] == pages[1]
    without = reader.command("compare vague both --out without", with_examples=False)
    assert without.replace("without", "with_code") == with_code.replace("without", "with_code")


def test_what_needs_the_code_says_so_and_changes_nothing(reader):
    before = {path: path.read_bytes() for path in (reader.folder / "both").glob("*.*")}
    assert "needs its code" in reader.command("check both --overwrite", with_examples=False, status=2)
    assert "seir" in reader.command("validate seir.toml", with_examples=False, status=2)
    assert before == {path: path.read_bytes() for path in (reader.folder / "both").glob("*.*")}


def test_the_numpyro_example_runs(reader):
    beta_h, attack_rate = map(float, reader.python("stock_numpyro.py").split())
    assert 0 < beta_h < attack_rate < 1
