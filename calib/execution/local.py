"""Work on this machine's cores. loky starts the processes, since it needs no guard in the user's script."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import loky

from calib.errors import WorkStoppedError
from calib.execution.executor import Executor, Item, Job, Outcome, forget, perform, perform_packed
from calib.version import __version__

# Each process has one core. Handing small operations between threads would cost more than it saves.
_ONE_THREAD = dict.fromkeys(("NPROC", "PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_DIED = "a worker process died, perhaps for want of memory. Fewer --workers need less."


class LocalExecutor(Executor):
    def __init__(self, workers: int | None) -> None:
        self.workers = workers or loky.cpu_count()
        self._threads = ThreadPoolExecutor(self.workers)
        self._processes: Any = None
        self._prepared_here: set[str] = set()

    def start_processes(self, most: int | None = None) -> None:
        if self._processes is None and self.workers > 1:
            # loky would take a compiled model for a memory leak, and restart the worker that holds it.
            environment = _ONE_THREAD | {"JAX_CPU_ENABLE_ASYNC_DISPATCH": "0", "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
            with _interrupts_held():
                self._processes = loky.ProcessPoolExecutor(
                    min(self.workers, most or self.workers),
                    initializer=_become_worker,
                    initargs=(os.getpid(),),
                    env=environment,
                )
                self._processes.submit(int)

    def submit(self, job: Job[Item, Outcome], item: Item) -> Future[Outcome]:
        if job.in_threads or self.workers == 1:
            self._prepared_here.add(job.name)
            return self._threads.submit(perform, job.name, job.prepare, item)
        self.start_processes()
        try:
            return self._processes.submit(perform_packed, job.name, __version__, job.packed, item)
        except BrokenExecutor:
            raise WorkStoppedError(_DIED) from None

    def _outcome(self, future: Future[Outcome]) -> Outcome:
        try:
            return future.result()
        except BrokenExecutor:
            raise WorkStoppedError(_DIED) from None

    def close(self, abandon: bool) -> None:
        self._threads.shutdown(wait=not abandon, cancel_futures=True)
        if self._processes is not None:
            self._processes.shutdown(kill_workers=True)
            self._processes = None  # which frees their semaphores, however this process ends
        forget(self._prepared_here)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Processes that start now never see Ctrl-C, which would have each print a traceback. This one sees it after."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _become_worker(parent: int) -> None:
    def follow_parent() -> None:
        """One that is killed cannot tell its workers to stop."""
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=follow_parent, daemon=True).start()
    import calib.runtime  # noqa: F401 (JAX takes seconds to import, and the parent is still tracing)
