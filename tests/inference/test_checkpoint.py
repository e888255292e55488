import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calib
from calib.execution.programs import runnable
from calib.inference import checkpoint as checkpoint_module
from calib.inference.checkpoint import Checkpoint, identity_of
from calib.inference.density import Density
from calib.inference.warm_start import GROUP
from tests.inference.walk_study import STUDY
from tests.studies import inputs_of, joint_of, longini, row

STORED = Path(__file__).parent / "checkpoint_format_1.npz"
"""Of `calib fit longini_koopman`, in the warm-up. Every later release must take it up."""


@pytest.fixture
def unfinished(tmp_path):
    shutil.copy(STORED, tmp_path / "checkpoint.npz")
    return tmp_path


def rewrite(folder, header=None, **changes):
    arrays = dict(np.load(folder / "checkpoint.npz", allow_pickle=False))
    text = json.dumps(json.loads(arrays["header"].tobytes()) | (header or {}))
    np.savez(folder / "checkpoint.npz", **arrays | changes | {"header": np.frombuffer(text.encode(), np.uint8)})


def test_a_stored_checkpoint_is_taken_up(unfinished, capsys):
    result = calib.fit("longini_koopman", unfinished)  # which has since moved to format 2
    assert "Resuming from a checkpoint" in capsys.readouterr().err
    assert row(result, "escape_household")["median"] == pytest.approx(0.834, abs=0.02)


def test_the_draws_of_a_stored_checkpoint_with_a_walk_are_kept(tmp_path, doubles):
    shutil.copy(stored := STORED.with_stem("checkpoint_format_1_walk"), tmp_path / "checkpoint.npz")
    data = calib.fit(STUDY, tmp_path, progress=False).inference_data
    positions, stats = data[GROUP]["position"].to_numpy(), data["sample_stats"]
    potential = runnable(Density(joint_of(STUDY)).potential, positions[0, 0])
    with np.load(stored) as arrays:
        for chain in range(2):
            energies = arrays[f"{chain}.record.energy"]
            assert 0 < len(energies) < positions.shape[1]
            np.testing.assert_array_equal(stats["energy"][chain, : len(energies)], energies)
            np.testing.assert_allclose(stats["lp"][chain], [-potential(each) for each in positions[chain]])


def other_data():
    study = longini()
    study["data"][0]["file"] = pd.read_csv(study["data"][0]["file"]).replace({29: 30})
    return study


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        (longini(), {"seed": 5}, r"sampler.seed \(which was 0\)"),
        (longini(), {"draws": 50}, "sampler.draws"),
        (longini() | {"parameters": longini()["parameters"] | {"beta_h": "Gamma(2, 9)"}}, {}, "parameters.beta_h"),
        (other_data(), {}, "the file for "),
    ],
)
def test_changed_data_or_settings_are_refused_and_nothing_is_lost(unfinished, study, options, message):
    with pytest.raises(calib.InputError, match=f"{message}.*--overwrite"):
        calib.fit(study, unfinished, **options)
    assert (unfinished / "checkpoint.npz").read_bytes() == STORED.read_bytes()
    assert not Checkpoint(unfinished, identity_of(inputs_of(study)) | options, overwrite=True).arrays


def test_a_changed_model_is_refused(unfinished):
    rewrite(unfinished, **{"0.point.potential": np.array(1.0)})
    with pytest.raises(calib.InputError, match="the model or its defaults have changed"):
        calib.fit(longini(), unfinished, progress=False)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda folder: rewrite(folder, {"format": 3}), "Upgrade calib"),
        (lambda folder: rewrite(folder, scale=np.array([{}])), "damaged"),  # a pickle, which is never loaded
        (lambda folder: (folder / "checkpoint.npz").write_bytes(STORED.read_bytes()[:900]), "damaged"),
        (lambda folder: (folder / "checkpoint.npz").write_bytes(b""), "damaged"),
    ],
)
def test_a_newer_or_damaged_checkpoint_is_refused(unfinished, spoil, message):
    spoil(unfinished)
    with pytest.raises(calib.InputError, match=message):
        calib.fit(longini(), unfinished)


def test_a_failed_write_leaves_the_last_checkpoint(unfinished, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(checkpoint_module.os, "fsync", full_disk)
    with pytest.raises(calib.WorkStoppedError, match="No space"):
        Checkpoint(unfinished, identity_of(inputs_of(longini()))).write("sampling", {"new": np.ones(3)})
    assert [path.read_bytes() for path in unfinished.iterdir()] == [STORED.read_bytes()]
