"""A real Dask scheduler and two worker processes, on 127.0.0.1."""

import os
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import distributed
import pandas as pd
import pytest
import xarray as xr

import calib
from calib.execution import Job, open_executor
from tests.extensions import FILES, executed
from tests.studies import longini


def local_cluster(workers, **options):
    # Even with no dashboard, a scheduler serves a page of health, by default on port 8787.
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50, **options
    )


@pytest.fixture(scope="module")
def cluster(environment):
    with local_cluster(2, memory_limit=0, env={"XDG_CACHE_HOME": environment["XDG_CACHE_HOME"]}) as started:
        yield started


def test_a_fit_has_the_same_draws_when_a_worker_is_killed_midway(cluster, left_alone, tmp_path):
    options = {"draws": left_alone.posterior.sizes["draw"], "scheduler": cluster.scheduler_address, "progress": False}
    with ThreadPoolExecutor() as pool:
        fitting = pool.submit(calib.fit, "longini_koopman", tmp_path, **options)
        while not (tmp_path / "checkpoint.npz").exists() and not fitting.done():
            time.sleep(0.01)
        time.sleep(0.3)
        os.kill(cluster.workers[0].pid, signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
        assert not (tmp_path / "posterior.nc").exists()
        xr.testing.assert_identical(fitting.result().inference_data, left_alone.inference_data)


def test_checks_and_simulations_are_the_same_on_a_cluster(cluster, left_alone):
    places = {"scheduler": cluster.scheduler_address}, {"workers": 2}
    there, here = (calib.check(left_alone, draws=20, progress=False, **place) for place in places)
    xr.testing.assert_identical(there._simulated, here._simulated)
    there, here = (calib.simulate("clusters", runs=600, progress=False, **place) for place in places)
    pd.testing.assert_frame_equal(there, here)


def test_what_a_script_registers_reaches_the_workers(cluster, registries, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    calib.init("household_ode", ".")
    for script in ("make_samples.py", "seir.py", "wastewater.py"):
        executed(script)
    (tmp_path / "both.toml").write_text(FILES["seir.toml"] + FILES["samples.toml"])
    places = {"scheduler": cluster.scheduler_address}, {"workers": 2}
    there, here = (calib.run("both.toml", progress=False, **place) for place in places)
    xr.testing.assert_identical(there.inference_data, here.inference_data)
    assert there.check["statistics"] == here.check["statistics"]


def test_a_cluster_with_no_workers_is_waited_for_and_a_lost_one_is_named():
    said, empty = [], local_cluster(0)
    with (
        pytest.raises(calib.WorkStoppedError, match="has gone"),
        open_executor(None, empty.scheduler_address, said.append) as executor,
    ):
        threading.Timer(0.5, empty.close).start()
        list(executor.map(Job(dict), [1]))
    assert "no workers" in said[0]


def test_a_wrong_address_is_named_and_leaves_no_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("calib.execution.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        with pytest.raises(calib.WorkStoppedError, match="no Dask scheduler answered"):
            calib.fit(longini(), tmp_path / "out", scheduler=f"tcp://127.0.0.1:{unanswered.getsockname()[1]}")
    with pytest.raises(calib.InputError, match="not a Dask address"):
        calib.fit(longini(), tmp_path / "out", scheduler="pigeon://127.0.0.1:1")
    assert not (tmp_path / "out").exists()
