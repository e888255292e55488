"""The one interface for chains, batches of simulations and any other work that comes in independent items."""

import pickle
import threading
import uuid
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent import futures
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any, Generic, Self, TypeVar

import cloudpickle

from calib.errors import WorkStoppedError
from calib.version import __version__

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_MOST_PREPARED = 4
_PREPARED: dict[str, Callable[[Any], Any]] = {}
_PREPARING = threading.Lock()


@dataclass(frozen=True)
class Job(Generic[Item, Outcome]):
    """An item must give the same outcome wherever and however often it is done, and read no file."""

    prepare: Callable[[], Callable[[Item], Outcome]]
    """Called once in each process, for the function that does an item. It must pickle, as a `partial` does."""
    in_threads: bool = False
    """For work that releases the GIL and is slow to prepare, which one machine's threads then prepare only once."""
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    @cached_property
    def packed(self) -> bytes:
        """For workers alone, and never stored. It takes along what the user's script has registered."""
        return cloudpickle.dumps(self.prepare)


class Executor(ABC):
    workers: int

    @abstractmethod
    def submit(self, job: Job[Item, Outcome], item: Item) -> Future[Outcome]: ...

    @abstractmethod
    def close(self, abandon: bool) -> None:
        """With `abandon`, work that is under way is not waited for."""

    def start_processes(self, most: int | None = None) -> None:  # noqa: B027 (only some executors have any to start)
        """A hint that they will be wanted, so that they can load while this one is busy."""

    def finished(self, pending: Collection[Future[Outcome]]) -> list[tuple[Future[Outcome], Outcome]]:
        """Waits for at least one."""
        while not (done := [future for future in pending if future.done()]):
            futures.wait(pending, timeout=1, return_when=futures.FIRST_COMPLETED)
            self._while_waiting()
        return [(future, self._outcome(future)) for future in done]

    def map(
        self, job: Job[Item, Outcome], items: Iterable[Item], advance: Callable[[int], None] = lambda steps: None
    ) -> Iterator[Outcome]:
        """In order. Only a few are done ahead of the caller, so that outcomes do not pile up."""
        waiting, pending = iter(items), deque[Future[Outcome]]()
        while True:
            pending.extend(self.submit(job, item) for item in islice(waiting, max(4 * self.workers - len(pending), 0)))
            if not pending:
                return
            ((_, outcome),) = self.finished([pending.popleft()])
            advance(1)
            yield outcome

    def _outcome(self, future: Future[Outcome]) -> Outcome:
        return future.result()

    def _while_waiting(self) -> None:  # noqa: B027 (a hook)
        pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self.close(abandon=kind is not None)


def perform(name: str, prepare: Callable[[], Callable[[Item], Outcome]], item: Item) -> Outcome:
    with _PREPARING:
        function = _PREPARED[name] = _PREPARED.pop(name) if name in _PREPARED else prepare()
        while len(_PREPARED) > _MOST_PREPARED:
            del _PREPARED[next(iter(_PREPARED))]
    return function(item)


def perform_packed(name: str, version: str, packed: bytes, item: Any) -> Any:
    """On a worker, in a process that is calib's to set up."""
    if version != __version__:
        raise WorkStoppedError(f"a worker has calib {__version__}, and this is {version}. Install the same on both.")

    def prepare() -> Any:
        from calib.runtime import use_compilation_cache

        use_compilation_cache()
        return pickle.loads(packed)()

    return perform(name, prepare, item)


def forget(names: Iterable[str]) -> None:
    for name in names:
        _PREPARED.pop(name, None)
