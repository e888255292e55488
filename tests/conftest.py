import os
import subprocess
import sys
import threading
from types import SimpleNamespace

import jax
import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

import calib
from calib.cli import main, preparing
from calib.models.registry import REGISTERED_MODELS
from calib.observations.reading import REGISTERED_DATA
from calib.runtime import float64, fuse_small_loops, use_compilation_cache
from calib.tables import download
from tests.mock_server import MockServer
from tests.studies import ROOT, SHARED, longini

# The tests are already shared among the cores. Those of several workers ask for them by number.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"
fuse_small_loops()
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
# Hypothesis also tries the constants of whatever modules are loaded, so its examples would depend on the tests before.
providers.is_local_module_file = lambda _: False


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a slow fixture, or the network simulators' compilation, go to one process."""
    for item in items:
        if "synthetic" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("synthetic"))
        elif "left_alone" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("interruptions"))
        elif "reader" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("extending"))
        elif "redrawn" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("stored"))
        elif "network" in item.path.parts[-2]:
            item.add_marker(pytest.mark.xdist_group("network"))


@pytest.fixture
def doubles():
    with float64():
        yield


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("the real data are not in ../shared/data; data/README.md says where to get them")
    return SHARED


@pytest.fixture(scope="session", autouse=True)
def environment(tmp_path_factory):
    """All the processes of one run share a new cache, so that a study which many tests fit is compiled once."""
    own = tmp_path_factory.getbasetemp()
    os.environ["XDG_CACHE_HOME"] = str((own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "cache")
    use_compilation_cache()
    return dict(os.environ)


@pytest.fixture(scope="session")
def command(environment):
    """Runs `calib` as a user would, in a process of its own."""

    def run(*arguments):
        line = [sys.executable, "-m", "calib", *map(str, arguments)]
        return subprocess.run(line, cwd=ROOT, env=environment, capture_output=True, text=True, check=False)

    return run


@pytest.fixture(scope="session")
def synthetic(command, tmp_path_factory):
    """The README's example, fitted and checked."""
    folder = tmp_path_factory.mktemp("results") / "synthetic"
    finished = command("run", "workflows/synthetic.toml", "--out", folder)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return calib.open_result(folder)


@pytest.fixture(scope="session")
def small_result():
    return calib.run(longini(), progress=False)


def pytest_make_parametrize_id(val, argname):
    # Archives hold the time at which they were made, and parallel workers must agree on every test's name.
    return argname if isinstance(val, bytes) else None


@pytest.fixture
def server(monkeypatch, tmp_path):
    """With an empty cache. The pauses between tries are recorded, and not waited for."""
    with MockServer() as mock:
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(
            download, "time", SimpleNamespace(sleep=mock.pauses.append, monotonic=download.time.monotonic)
        )
        threading.Thread(target=mock.serve_forever, args=(0.01,), daemon=True).start()
        yield mock
        mock.closing.set()
        mock.shutdown()


@pytest.fixture
def typed(monkeypatch, capsys, tmp_path):
    """Runs `calib` in this process, which is quicker, and gives its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(preparing, "cache_compilations", lambda: None)  # it would outlast the test
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # typer sets its own

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["calib", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, " ".join("".join(capsys.readouterr()).split())

    return run


@pytest.fixture
def registries(monkeypatch):
    """What a test registers is forgotten after it."""
    for registry in (REGISTERED_MODELS, REGISTERED_DATA):
        monkeypatch.setattr(registry, "_added", {})
