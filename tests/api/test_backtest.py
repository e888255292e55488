import json

import numpy as np
import pandas as pd
import pytest

import calib
from calib.api import backtest, pipeline
from calib.observations.reading import load_study
from tests.browser import faults_in_browser
from tests.studies import ROOT, epidemic, longini

CUT = "2021-04-19"
CASES = pd.read_csv(ROOT / "data" / "synthetic" / "cases.csv")
LOCKDOWN = {"name": "lockdown", "reached": "2021-03-22", "ramp_days": 7}


def cases(rows=CASES, **keys):
    return {"kind": "cases", "name": "Cases", "file": rows, **keys}


def homes(name, dates=None, **keys):
    rows = pd.DataFrame({"size": [3, 4], "infected": [1, 2]} | ({"date": dates} if dates else {}))
    return {"kind": "final_sizes", "name": name, "file": rows, "design": "index_case", **keys}


def planned(study, date=CUT):
    (only,) = backtest.plan_backtest(load_study(study), date, 14).rounds.values()
    return only


def test_nothing_after_the_cut_reaches_the_fit_or_the_baselines():
    later = CASES["date"] > CUT
    survey = pd.DataFrame({"date": [CUT, "2021-04-20"], "positive": [3, 9], "tested": 50})
    calm = planned(epidemic(cases(), {"kind": "serology", "file": survey[:1]}, homes("Homes", [CUT, "2021-05-01"])))
    stormy = epidemic(
        cases(CASES.assign(count=CASES["count"] + 500 * later)),
        {"kind": "serology", "file": survey},
        homes("Homes", [CUT, "2021-04-20"]),
        homes("Undated"),
        homes("Of a later period", [CUT, CUT], period="Easing"),
        compliance=[LOCKDOWN, {"name": "easing", "reached": "2021-04-23", "ramp_days": 3, "compliance": 0.1}],
        report={"snapshot_date": "2021-05-01"},
    )
    stormy = planned(stormy)
    assert [len(dataset.rows) for dataset in stormy.inputs.datasets] == [(~later).sum(), 1, 1]
    for one, other in zip(calm.inputs.datasets, stormy.inputs.datasets, strict=True):
        pd.testing.assert_frame_equal(one.rows, other.rows)
    assert calm.inputs.study.model_dump(exclude={"data"}) == stormy.inputs.study.model_dump(exclude={"data"})
    np.testing.assert_equal(calm.later.baselines, stormy.later.baselines)
    assert stormy.later.observed.tolist() == (CASES["count"][later][:14] + 500).tolist()
    assert len(stormy.notes) == 3
    for note, name in zip(stormy.notes, ("easing", "Undated", "Of a later period"), strict=True):
        assert name in note


def test_last_days_that_the_study_distrusts_are_dropped_at_the_cut_too():
    assert planned(epidemic(cases(drop_last_days=3))).inputs.datasets[0].rows["date"].max() == pd.Timestamp(
        "2021-04-16"
    )


def test_censored_and_incomplete_counts_are_counted_but_not_scored():
    rows = CASES.assign(count=CASES["count"].astype(str).mask(CASES["date"] == "2021-05-18", "<5"))
    # 99% of this exponential delay is over in 4.6 days, so the file's last five are incomplete.
    later = planned(epidemic(cases(rows, reporting_delay={"mean_days": 1, "sd_days": 1})), "2021-05-17").later
    assert later.tasks["horizon"].tolist() == list(range(2, 10))
    assert later.unscored == 6


@pytest.mark.parametrize(
    ("date", "message"),
    [
        ("19/4/21", "is not a date"),
        ([], "there is none"),
        (f"{CUT},2021-05-31", "2021-05-31: the study runs from"),
        ("2021-02-10", "no counts by then"),
        ("2021-02-25", "3 weeks of counts before it"),
    ],
)
def test_a_bad_date_is_refused_before_any_fit(date, message, tmp_path):
    with pytest.raises(calib.InputError, match=message):
        calib.backtest(epidemic(cases()), tmp_path / "out", date=date)
    assert not (tmp_path / "out").exists()


def test_other_models_and_other_peoples_folders_are_refused(tmp_path):
    with pytest.raises(calib.InputError, match="cannot run on past"):
        calib.backtest(longini(), date=CUT)
    (tmp_path / "scores.csv").write_text("mine")
    for overwrite, message in ((False, "not empty"), (True, "not a backtest's folder")):
        with pytest.raises(calib.InputError, match=message):
            calib.backtest(epidemic(cases()), tmp_path, date=CUT, overwrite=overwrite)
    assert (tmp_path / "scores.csv").read_text() == "mine"


def test_an_interrupted_backtest_resumes_and_scores_a_failed_fit(tmp_path, monkeypatch):
    name = "=<b>Cases</b>"
    # Fixed biology compiles far faster.
    biology = {"beta_h": 0.15, "household_scale": 1.3, "asymptomatic_infectivity": 0.3, "susceptibility_exponent": 0.3}
    sampler = {"chains": 1, "warmup": 0, "draws": 4}
    study = epidemic(cases(name=name), homes("Homes"), parameters=biology, sampler=sampler)

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(backtest, "render_backtest", interrupt)
        with pytest.raises(KeyboardInterrupt):
            calib.backtest(study, tmp_path, date=CUT, days=7, progress=False)
    assert not (tmp_path / "backtest.json").exists()
    with pytest.raises(calib.InputError, match=r"--days \(which was 7\)"):
        calib.backtest(study, tmp_path, date=CUT, days=8, progress=False)
    monkeypatch.setattr(pipeline, "fitted", lambda *_, **__: pytest.fail("it fitted again"))
    scores = calib.backtest(study, tmp_path, date=CUT, days=7, progress=False)

    assert scores["model_id"].value_counts().to_dict() == {"calib": 7, "flat": 7, "trend": 7}
    assert not scores["converged"].any()
    assert not list(tmp_path.rglob("checkpoint.npz"))
    assert json.loads((tmp_path / "backtest.json").read_bytes())["fits"][0]["rows"] == {name: 64}
    rows = pd.read_csv(tmp_path / "forecasts.csv").merge(CASES, left_on="target_date", right_on="date")
    assert set(rows["target"]) == {f"'{name}"}
    error, level = rows["count"] - rows["value"], rows["output_type_id"]
    pinball = np.maximum(level * error, (level - 1) * error).groupby(rows["model_id"]).mean()
    stored = pd.read_csv(tmp_path / "scores.csv").groupby("model_id")["wis"].mean()
    assert stored.to_dict() == pytest.approx((2 * pinball).to_dict())
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert name not in page
    for words in ("retrospective", "1 of 1 fits failed", "Homes is left out"):
        assert words in page
    assert faults_in_browser(tmp_path / "report.html") == []
