"""The verb that tests the method on a study's own design. Heavy imports wait until it is called."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calib.api import _working
from calib.errors import problem

if TYPE_CHECKING:
    import pandas as pd

REPLICATES = 100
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
    _record: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        from calib.report.selftest_page import selftest_lines

        return "\n".join(selftest_lines(self._record, self.quantities, self.folder))


def selftest(
    study: str | Path | Mapping[str, Any],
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
    from calib.selftesting.running import plan_selftest, run_selftest
    from calib.study.load import load_study

    if not _LEAST_REPLICATES <= replicates <= _MOST_REPLICATES or replicates != int(replicates):
        cause = f"it must be a whole number from {_LEAST_REPLICATES} to {_MOST_REPLICATES:,}"
        raise problem(f"--replicates {replicates}", cause, "Try 100.")
    plan = plan_selftest(load_study(study, data_dir, seed=seed), int(replicates), simulator)
    with _working(workers, scheduler, progress) as working:
        return run_selftest(plan, None if out is None else Path(out), overwrite, *working)
