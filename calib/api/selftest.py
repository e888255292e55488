"""`calib selftest`: whether the method recovers the truth, on a study's own design."""

import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from calib.analyses.selftest.run import plan_selftest, run_selftest
from calib.api.options import REPLICATES
from calib.errors import problem
from calib.execution import working
from calib.inference.checkpoint import identity_of
from calib.observations.reading import load_study
from calib.reporting.pages.selftest import render_selftest, selftest_lines
from calib.results.destination import begin_campaign, claimed
from calib.results.folder import store
from calib.study.load import StudySource

_OURS = ("selftest.json", "quantities.csv", "ranks.csv", "fits.csv", "report.html")
_LEAST_REPLICATES, _MOST_REPLICATES = 10, 10_000


@dataclass(frozen=True, eq=False, repr=False)
class SelfTest:
    """What `selftest` found. Printing it gives the verdict in words."""

    passed: bool
    quantities: pd.DataFrame
    """A row for each quantity: whether its ranks are uniform, its coverage, and how much of it is learnt."""
    ranks: pd.DataFrame
    """A row for each replicate and quantity."""
    fits: pd.DataFrame
    """A row for each replicate, with the reason if it failed."""
    folder: Path | None
    _account: str

    def __repr__(self) -> str:
        return self._account


def selftest(
    study: StudySource,
    out: str | Path | None = None,
    *,
    replicates: int = REPLICATES,
    simulator: bool = False,
    data_dir: str | Path | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> SelfTest:
    """Draw parameters from the priors, simulate the study's data, fit them, and see whether the truth is recovered.

    The data come from the twin, which tests the inference, or with `simulator` from the stochastic model, which tests
    the approximation too. It says nothing of whether the model suits the real data: `check` does that.
    With `out`, it writes its tables and a report there, and goes on from where it was interrupted.
    """

    if not _LEAST_REPLICATES <= replicates <= _MOST_REPLICATES or replicates != int(replicates):
        cause = f"it must be a whole number from {_LEAST_REPLICATES} to {_MOST_REPLICATES:,}"
        raise problem(f"--replicates {replicates}", cause, "Try 100.")
    plan = plan_selftest(load_study(study, data_dir, seed=seed), int(replicates), simulator)
    began, folder = time.perf_counter(), None if out is None else Path(out)
    with working(workers, scheduler, progress) as (executor, display), claimed(folder):
        with display.task("Building the model"):
            density = plan.density()
        options = {"--replicates": str(plan.replicates), "--simulator": str(plan.simulator).lower()}
        checkpoint = begin_campaign(folder, "self-test", _OURS, identity_of(plan.inputs) | options, overwrite)
        record, tables = run_selftest(plan, density, checkpoint, executor, display)
        record["seconds"] = round(time.perf_counter() - began, 2)
        if folder:
            page = render_selftest(density.joint.inputs, record, **tables)
            store(dict(zip(_OURS, (record, *tables.values(), page), strict=True)), folder)
        checkpoint.remove()
    account = "\n".join(selftest_lines(record, tables["quantities"], folder))
    return SelfTest(record["passed"], **tables, folder=folder, _account=account)
