"""The command, in processes of its own, while things go wrong."""

import os
import signal
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest
import xarray as xr

import calib
from tests.studies import ROOT, longini

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it sends POSIX signals")


def wait_until(condition, process=None):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline and (process is None or process.poll() is None)
        time.sleep(0.01)


def written(file):
    return file.stat().st_mtime_ns if file.exists() else None


def test_a_fit_survives_every_mishap_in_turn_with_the_same_draws(left_alone, environment, tmp_path, request):
    out, draws = tmp_path / "out", left_alone.posterior.sizes["draw"]
    line = [sys.executable, "-m", "calib", "fit", "longini_koopman", f"--out={out}", f"--draws={draws}", "--workers=2"]
    options = {"cwd": ROOT, "env": environment, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    # A shell's background job ignores SIGINT, and its children would inherit that. A handler is not inherited.
    request.addfinalizer(
        partial(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.default_int_handler))
    )

    def under_way(out=out, **variables):
        before = written(out / "checkpoint.npz")
        process = subprocess.Popen([*line, f"--out={out}"], **options | {"env": environment | variables})
        wait_until(lambda: written(out / "checkpoint.npz") != before, process)
        return process, psutil.Process(process.pid).children()

    def ended(process, status):
        _, said = process.communicate()  # which also waits for the workers, since they hold the pipe
        assert process.returncode == status
        assert "Traceback" not in said
        return said

    # Only a program for XLA has processes of its own.
    process, workers = under_way(tmp_path / "by_xla", CALIB_PURE_JAX="1")
    max(workers, key=lambda worker: worker.memory_info().rss).kill()
    assert "a worker process died" in ended(process, 1)
    process, workers = under_way(tmp_path / "by_xla", CALIB_PURE_JAX="1")
    process.kill()
    ended(process, -signal.SIGKILL)
    assert len(workers) >= 2

    process, _ = under_way()
    process.send_signal(signal.SIGSTOP)
    with pytest.raises(calib.InputError, match="another run is working in it"):
        calib.fit("longini_koopman", out, overwrite=True)
    process.kill()
    ended(process, -signal.SIGKILL)

    process, _ = under_way()
    os.killpg(process.pid, signal.SIGINT)
    said = ended(process, 130)
    assert "same command again to resume" in said and "Warning" not in said

    # A limit on the size of files fails writes as a full disk does, here after the checkpoint and before the result.
    limited = ["sh", "-c", 'ulimit -f 6000; exec "$@"', "sh", *line]
    assert "Free some space" in ended(subprocess.Popen(limited, **options), 2)
    assert [path.name for path in out.iterdir()] == ["checkpoint.npz"]

    assert "Resuming from a checkpoint, with 100%" in ended(subprocess.Popen(line, **options), 0)
    xr.testing.assert_identical(calib.open_result(out).inference_data, left_alone.inference_data)
    assert not [path for path in out.iterdir() if path.name.startswith((".", "checkpoint"))]


def test_a_run_interrupted_after_its_fit_goes_on_with_the_check(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("calib.api.run.check_result", interrupt)
        calib.run(longini(), tmp_path, progress=False)
    before = written(tmp_path / "posterior.nc")
    assert calib.run(longini(), tmp_path, progress=False).check
    assert written(tmp_path / "posterior.nc") == before
    with pytest.raises(calib.InputError, match="--overwrite"):
        calib.run(longini(), tmp_path, progress=False)
