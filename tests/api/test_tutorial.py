import re
import shlex
import shutil

import pandas as pd
from typer.testing import CliRunner

from calib.cli import app
from tests.studies import ROOT, inputs_of, workflow


def test_the_tutorial_leads_to_the_study_that_the_demo_fits(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    for file in re.findall(r"data/synthetic/\S+", page):
        shutil.copy(ROOT / file, tmp_path)
    monkeypatch.chdir(tmp_path)
    (excerpt,), (edited,) = (re.findall(f"```{kind}\n(.*?)```", page, re.DOTALL) for kind in ("text", "toml"))
    assert (tmp_path / "daily_report.csv").read_text(encoding="utf-8").startswith(excerpt)
    assert CliRunner().invoke(app, shlex.split(re.search(r"^calib (init .*)", page, re.MULTILINE)[1])).exit_code == 0
    study, demo = tmp_path / "mine" / "study.toml", inputs_of(workflow("synthetic"))
    proposed = inputs_of(study)
    study.write_text(edited, encoding="utf-8")
    for inputs in (proposed, final := inputs_of(study)):
        for ours, theirs in zip(inputs.datasets, demo.datasets, strict=True):
            pd.testing.assert_frame_equal(ours.rows, theirs.rows)
    for key in ("start", "end", "compliance", "parameters"):
        assert getattr(final.study, key) == getattr(demo.study, key)
