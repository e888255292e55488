"""Where work runs: in this process, in others on this machine, or on a Dask cluster. Results are the same on each."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from calib.errors import problem
from calib.execution.executor import Executor, Job
from calib.progress import Progress

__all__ = ["Executor", "Job", "open_executor", "working"]


def open_executor(
    workers: int | None = None, scheduler: str | None = None, say: Callable[[str], None] = print
) -> Executor:
    """Use it in a `with` statement. `workers` is for this machine: a cluster has those that it was given."""
    if workers is not None and workers < 1:
        raise problem(f"--workers {workers}", "there must be at least one", "Leave it out to use every core.")
    if scheduler is None:
        from calib.execution.local import LocalExecutor

        return LocalExecutor(workers)
    if workers is not None:
        raise problem(
            "--workers", "a cluster has the workers that it was started with", "Leave it out, or --scheduler."
        )
    try:
        from calib.execution.cluster import ClusterExecutor
    except ModuleNotFoundError as error:
        remedy = "Install calib with its cluster extra: pip install '.[cluster]' in the clone."
        raise problem("--scheduler", f"it needs the package {error.name}", remedy) from None
    return ClusterExecutor(scheduler, say)


@contextmanager
def working(workers: int | None, scheduler: str | None, progress: bool) -> Iterator[tuple[Executor, Progress]]:
    display = Progress(progress)
    with open_executor(workers, scheduler, display.say) as executor:
        yield executor, display
