"""Shares long computations among threads, with progress and a prompt stop."""

from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from threading import Event
from typing import TypeVar

T = TypeVar("T")
Checkpoint = Callable[[float], None]

_REPORT_EVERY_S = 0.1


def run_jobs(
    jobs: Sequence[Callable[[Checkpoint], T]],
    costs: Sequence[float],
    workers: int,
    progress: Callable[[float], None] | None,
    worker_setup: Callable[[], None] | None,
) -> list[T]:
    """Each job's result, in order. A job often tells its checkpoint what share of it is done.

    `progress` runs in the calling thread. Any exception there, or in a job, ends all the jobs at
    their next checkpoint.
    """
    stopping = Event()
    done = [0.0] * len(jobs)

    def run(index: int) -> T:
        def checkpoint(share: float) -> None:
            if stopping.is_set():
                raise CancelledError
            done[index] = share * costs[index]

        result = jobs[index](checkpoint)
        done[index] = costs[index]
        return result

    pool = ThreadPoolExecutor(workers, initializer=worker_setup)
    try:
        futures = [pool.submit(run, index) for index in range(len(jobs))]
        pending = set(futures)
        while pending:
            finished, pending = wait(pending, _REPORT_EVERY_S, FIRST_EXCEPTION)
            for future in finished:
                future.result()
            if progress:
                progress(sum(done) / sum(costs))
        return [future.result() for future in futures]
    finally:
        stopping.set()
        pool.shutdown(cancel_futures=True)
