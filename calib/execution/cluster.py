"""Work on a Dask cluster. Everything travels with the job, so workers need no shared disk."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from typing import Any

import distributed
from distributed.comm import CommClosedError

from calib.errors import WorkStoppedError, problem
from calib.execution.executor import Executor, Item, Job, Outcome, perform_packed
from calib.version import __version__

_CONNECT_SECONDS, _CENSUS_SECONDS = 10, 5


class ClusterExecutor(Executor):
    """The scheduler hands a dead worker's items to another."""

    def __init__(self, address: str, say: Callable[[str], None]) -> None:
        self._address, self._say = address, say
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (ValueError, TypeError):
            remedy = "Give the one that the scheduler prints, such as tcp://HOST:8786."
            raise problem(f"--scheduler {address}", "this is not a Dask address", remedy) from None
        except OSError:
            raise WorkStoppedError(
                f"no Dask scheduler answered at {address}. Start it, or check the address."
            ) from None
        self._jobs: dict[str, Any] = {}
        self._counted, self._idle = -float("inf"), False
        self._while_waiting()

    def submit(self, job: Job[Item, Outcome], item: Item) -> Future[Outcome]:
        if self._client.status != "running":
            raise self._lost()
        if job.name not in self._jobs:
            # As a task's result and not as scattered data, which would die with the worker that held it.
            self._jobs[job.name] = self._client.submit(bytes, job.packed, key=f"calib-job-{job.name}")
        sent = self._client.submit(_perform, job.name, self._jobs[job.name], _Opaque(item), __version__, pure=False)
        future = Future[Outcome]()

        def pass_on(sent: Any) -> None:
            try:
                future.set_result(sent.result())
            except BaseException as error:
                future.set_exception(error)

        sent.add_done_callback(pass_on)
        return future

    def _outcome(self, future: Future[Outcome]) -> Outcome:
        try:
            return future.result()
        except distributed.KilledWorker:
            raise WorkStoppedError("one task killed several workers in turn. Give each more memory.") from None
        except ModuleNotFoundError as error:
            raise WorkStoppedError(f"the cluster lacks the package {error.name}. Install it there too.") from None
        except (CancelledError, CommClosedError, distributed.client.ClosedClientError):
            raise self._lost() from None

    def _while_waiting(self) -> None:
        if time.monotonic() - self._counted < _CENSUS_SECONDS:
            return
        try:
            if self._client.status != "running":
                raise OSError
            threads = sum(self._client.nthreads().values())
        except OSError:
            raise self._lost() from None
        if not threads and not self._idle:
            self._say(f"The scheduler at {self._address} has no workers. Waiting for some to join.")
        self.workers, self._idle, self._counted = max(threads, 1), not threads, time.monotonic()

    def _lost(self) -> WorkStoppedError:
        return WorkStoppedError(f"the scheduler at {self._address} has gone. Start it again, or leave out --scheduler.")

    def close(self, abandon: bool) -> None:
        logger = logging.getLogger("distributed")
        level = logger.level
        logger.setLevel(logging.CRITICAL)  # closing on a dead scheduler logs tracebacks
        try:
            self._client.close(timeout=_CONNECT_SECONDS)
        except OSError:
            pass
        finally:
            logger.setLevel(level)


class _Opaque:
    """Dask would take a tuple that starts with a function for a task of its own."""

    def __init__(self, item: Any) -> None:
        self.item = item


def _perform(name: str, packed: bytes, wrapped: _Opaque, version: str) -> Any:
    return perform_packed(name, version, packed, wrapped.item)
