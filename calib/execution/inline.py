"""Work on the spot, for an item that is itself a whole fit and already has a worker to itself."""

from concurrent.futures import Future

from calib.execution.executor import Executor, Item, Job, Outcome


class InlineExecutor(Executor):
    """It prepares the job for every item, so that must cost nothing."""

    workers = 1

    def submit(self, job: Job[Item, Outcome], item: Item) -> Future[Outcome]:
        future = Future[Outcome]()
        future.set_result(job.prepare()(item))
        return future

    def close(self, abandon: bool) -> None:
        pass
