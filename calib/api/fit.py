"""`calib fit`: a study's posterior, and its report."""

from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace

from calib.api import pipeline
from calib.execution import Executor, working
from calib.inference.checkpoint import CHECKPOINT_FILE, Checkpoint, identity_of, study_format_in
from calib.observations.reading import load_study, read_inputs
from calib.progress import Progress
from calib.results.destination import check_destination, claimed
from calib.results.result import Result
from calib.study.load import StudySource, in_format_1


def fit(
    study: StudySource,
    out: str | Path | None = None,
    *,
    data_dir: str | Path | None = None,
    seed: int | None = None,
    chains: int | None = None,
    draws: int | None = None,
    warm_start: Result | str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Result:
    """Fit a study, and with `out` write its result folder and report.

    `study` is a study file, or its content as a mapping, in which any `file` may be a DataFrame. Bad input
    raises `InputError`. Failed diagnostics do not raise: look at the result's `converged`. A fit
    into `out` that was interrupted goes on from its checkpoint. `scheduler` is the address of a Dask cluster.
    `warm_start` is an earlier result of the same study, from which the search and the warm-up begin.
    """
    return fit_and(lambda result, *_: result, SimpleNamespace(**locals()))


def fit_and(follow_up: Callable[[Result, Executor, Progress], Result], given: SimpleNamespace) -> Result:
    """`given` has the arguments of `fit`. The checkpoint outlasts the `follow_up`, in case that is interrupted."""
    resumes_format_1 = given.out is not None and not given.overwrite and study_format_in(Path(given.out)) == "1"
    study = in_format_1(given.study) if resumes_format_1 else given.study
    loaded = load_study(study, given.data_dir, seed=given.seed, chains=given.chains, draws=given.draws)
    with claimed(folder := None if given.out is None else Path(given.out)):
        if folder and not (folder / CHECKPOINT_FILE).exists():
            check_destination(folder, given.overwrite)
        inputs = read_inputs(loaded)
        checkpoint = Checkpoint(folder, identity_of(inputs), given.overwrite)
        if folder and checkpoint.stage == "sampling":
            check_destination(folder, given.overwrite)
        with working(given.workers, given.scheduler, given.progress) as (executor, display):
            result = pipeline.fitted(inputs, folder, checkpoint, executor, display, given.warm_start)
            result = follow_up(result, executor, display)
        checkpoint.remove()
    return result
