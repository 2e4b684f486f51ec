"""Running work on other local processes or on a Dask cluster. Trials come back as they finish."""

import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager, suppress
from pickle import PicklingError
from typing import Any, TypeAlias, TypeVar

from bayesmort._processes import process_pool
from bayesmort.errors import BayesmortWarning, FitError, SpecificationError
from bayesmort.evaluation.trial import Outcome, Trial, run_trial

T = TypeVar("T")
Finished: TypeAlias = Generator[tuple[Trial, Outcome], None, None]


def on_processes(trials: Sequence[Trial], jobs: int) -> Finished:
    """Run on `jobs` processes, each in a pool of its own, so that a crash costs only one trial."""
    waiting = deque(trials)
    pools = [process_pool() for _ in range(min(jobs, len(trials)))]
    idle = list(range(len(pools)))
    running: dict[Future, tuple[Trial, int]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                trial, slot = waiting.popleft(), idle.pop()
                running[pools[slot].submit(run_trial, trial)] = trial, slot
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                trial, slot = running.pop(future)
                idle.append(slot)
                if (error := future.exception()) is None:
                    yield trial, future.result()
                else:
                    pools[slot].shutdown(kill_workers=True)
                    pools[slot] = process_pool()
                    yield trial, _lost(error)
    finally:
        for slot, pool in enumerate(pools):
            pool.shutdown(kill_workers=slot not in idle)


@contextmanager
def meanwhile(job: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Start `job` in another process, and yield what waits for its result. Leaving ends it.

    It gives way to this process, which has more to do. A job that cannot be sent, or whose process
    is lost, runs here when its result is asked for.
    """
    pool = process_pool(in_background=True)

    def result() -> T:
        with suppress(BrokenExecutor, PicklingError):
            return future.result()
        return job()

    try:
        future = pool.submit(job)
        yield result
    finally:
        pool.shutdown(kill_workers=True)


def with_warnings(job: Callable[..., T], *arguments: Any, **named: Any) -> tuple[T, list[Any]]:
    """The result of `job` and its warnings, which another process could not show."""
    with warnings.catch_warnings(record=True) as caught:
        return job(*arguments, **named), [warning.message for warning in caught]


def on_cluster(trials: Sequence[Trial], scheduler: str) -> Finished:
    """Run on a Dask cluster. Its scheduler gives the trials of a lost worker to the others."""
    if not trials:
        return
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError as error:
        raise SpecificationError(
            "A scheduler needs Dask. Install it with: pip install 'bayesmort[cluster]'."
        ) from error
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SpecificationError(
            f"Cannot reach a Dask scheduler at {scheduler} ({error}). Start one with "
            "`dask scheduler`, or leave the scheduler out to run on this machine."
        ) from error
    with client:
        if not client.nthreads():
            warnings.warn(
                f"The scheduler at {scheduler} has no workers yet, so the fits are waiting. Start "
                f"one with `dask worker {scheduler} --nthreads 1`.",
                BayesmortWarning,
                stacklevel=4,
            )
        running = {client.submit(run_trial, trial, pure=False): trial for trial in trials}
        for future in as_completed(list(running), loop=client.loop):
            trial = running.pop(future)
            try:
                outcome = future.result()
            except KilledWorker as error:
                outcome = _lost(error)
            except Exception as error:
                raise FitError(
                    f"The cluster at {scheduler} could not run a fit ({error!r}). Check that it "
                    "is up and that its workers have this version of bayesmort, then run again."
                ) from error
            future.release()
            yield trial, outcome


def _lost(error: BaseException) -> Outcome:
    return Outcome(
        message=f"The process that ran the fit was lost ({type(error).__name__}). "
        "If it ran out of memory, run fewer fits at a time."
    )
