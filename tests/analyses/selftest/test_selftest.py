import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from calib import InputError, selftest
from calib.analyses.selftest import verdict
from calib.analyses.selftest.quantities import distinct_tests
from calib.analyses.selftest.replicate import Outcome, Replicate
from calib.cli import app
from calib.inference.replicate_fit import Effort
from calib.observations.final_sizes import RecordStream
from tests.browser import faults_in_browser

pytestmark = pytest.mark.xdist_group("selftest")

REPLICATES = 12
STUDY = """format = 1
title = "<b>Pairs</b>"
model = "households"
sampler = { chains = 2, warmup = 50 }
parameters = { beta_h = "LogNormal(-1.5, 0.7)" }
data = [{ kind = "final_sizes", file = "pairs.csv", design = "index_case" }]
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("selftest")
    (folder / "pairs.csv").write_text("size,infected,households\n2,1,300\n2,2,100\n")
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


@pytest.fixture(scope="module")
def sound(study):
    return selftest(study, study.parent / "sound", replicates=REPLICATES, progress=False)


def test_a_sound_fit_passes_and_its_folder_says_so(sound):
    assert sound.passed
    assert "The self-test passed" in str(sound)
    beta_h = sound.quantities.set_index("quantity").loc["beta_h"]
    assert beta_h["covered_90"] >= 0.7
    assert 0.1 < beta_h["width_ratio"] < 0.3
    record = json.loads((sound.folder / "selftest.json").read_text(encoding="utf-8"))
    # Every result rises or falls with β^H, and the log-likelihood does not.
    assert (record["format"], record["passed"], record["tests"], record["failed_fits"]) == (1, True, 2, 0)
    ranks = pd.read_csv(sound.folder / "ranks.csv")
    assert len(ranks) == REPLICATES * len(sound.quantities)
    assert ranks["truth"].between(ranks["lower_90"], ranks["upper_90"]).equals(ranks["rank"].between(5, 94))
    assert "&lt;b&gt;Pairs" in (sound.folder / "report.html").read_text(encoding="utf-8")
    assert not (sound.folder / "checkpoint.npz").exists()


def test_its_page_works_in_a_browser(sound):
    assert faults_in_browser(sound.folder / "report.html") == []


def test_a_planted_error_in_the_likelihood_exits_with_3(study, tmp_path, monkeypatch):
    right = RecordStream.log_likelihood_of

    def with_a_larger_hazard(self, data, own, latent):
        return right(self, data, own, latent._replace(hazard_factors=1.25 * latent.hazard_factors))

    monkeypatch.setattr(RecordStream, "log_likelihood_of", with_a_larger_hazard)
    monkeypatch.setattr("calib.cli.preparing.cache_compilations", lambda: None)
    finished = CliRunner().invoke(app, ["selftest", str(study), "--replicates", "10", "--out", str(tmp_path)])
    assert finished.exit_code == 3
    assert "beta_h (estimated too low)" in " ".join(finished.stdout.split())
    assert "THE SELF-TEST FAILED" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_it_resumes_with_the_same_result(study, sound, tmp_path, monkeypatch, capsys):
    fit, done = Replicate.__call__, []

    def interrupted(self, worker):
        if len(done) == 8:
            raise KeyboardInterrupt
        done.append(self)
        return fit(self, worker)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Replicate, "__call__", interrupted)
        selftest(study, tmp_path, replicates=REPLICATES, progress=False)
    with pytest.raises(InputError, match=r"--replicates \(which was 12\)"):
        selftest(study, tmp_path, replicates=30, progress=False)
    selftest(study, tmp_path, replicates=REPLICATES)
    assert "with 8 of 12 replicates done" in capsys.readouterr().err
    for name in ("ranks.csv", "fits.csv", "quantities.csv"):
        assert (tmp_path / name).read_bytes() == (sound.folder / name).read_bytes()


def test_it_refuses_what_it_cannot_do_and_keeps_an_earlier_result(study, sound):
    with pytest.raises(InputError, match="--replicates 3"):
        selftest(study, replicates=3)
    with pytest.raises(InputError, match="add --overwrite"):
        selftest(study, sound.folder, progress=False)
    assert (sound.folder / "selftest.json").exists()
    (one_chain := study.with_name("one_chain.toml")).write_text(STUDY.replace("chains = 2", "chains = 1"))
    with pytest.raises(InputError, match="two chains or more"):
        selftest(one_chain)


@pytest.mark.parametrize(("failures", "passed"), [(2, True), (3, False)])
def test_failed_fits_are_counted_and_cover_nothing(failures, passed):
    outcomes = [Outcome("", Effort(100), np.array([[0, rank, -1, 0, 0, 0, 1.0]])) for rank in range(100)]
    outcomes[48 : 48 + failures] = [Outcome("no starting point", Effort(), np.full((1, 7), np.nan))] * failures
    labels, prior = pd.DataFrame({"quantity": ["x"]}), np.linspace(0, 10, 101)[:, None]
    quantities = verdict.quantity_table(labels, verdict.rank_table(labels, outcomes), prior, 1)
    found = verdict.verdict(quantities, verdict.fit_table(outcomes), 1)
    assert (found["passed"], found["ranks_passed"]) == (passed, True)
    assert found["failures"] == {"no starting point": failures}
    assert quantities.loc[0, ["covered_90", "width_ratio"]].tolist() == pytest.approx([0.9 - failures / 100, 2 / 9])


def test_quantities_that_move_together_are_one_test():
    one, other = np.random.default_rng(0).standard_normal((2, 50))
    assert distinct_tests(np.column_stack([one, np.exp(one), -one, one**2, other])) == 3
