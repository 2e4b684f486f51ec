"""How much of the machine may be used."""

import gc
import os
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")

#: For a process of our own, before it loads NumPy. Otherwise OpenBLAS's idle threads spin for a
#: tenth of a second after each product, on the cores that chains and workers need.
RESTING_BLAS = {"OPENBLAS_THREAD_TIMEOUT": os.environ.get("OPENBLAS_THREAD_TIMEOUT", "20")}
_POLL_SECONDS = 0.1
_this_thread = threading.local()


def side_by_side(
    jobs: Sequence[Callable[[], T]],
    cores: int | None = None,
    tick: Callable[[int], None] = lambda done: None,
) -> list[T]:
    """The results of `jobs`, which run in threads. Meanwhile `tick` is told how many are done.

    An error or an interrupt ends those that are still running, at their next `stop_if_asked`.
    """
    stop = threading.Event()

    def run(job: Callable[[], T]) -> T:
        _this_thread.stop = stop
        stop_if_asked()
        return job()

    pool = ThreadPoolExecutor(cores or available_cores())
    # Threads that each change the thread limit or the warning filters could leave them changed.
    with one_thread(), warnings.catch_warnings(), pool:
        try:
            runs = [pool.submit(run, job) for job in jobs]
            while True:
                done, running = wait(runs, _POLL_SECONDS, FIRST_EXCEPTION)
                results = [own.result() for own in runs if own in done]
                tick(len(done))
                if not running:
                    return results
                stop_if_asked()
        finally:
            stop.set()


def stop_if_asked() -> None:
    """Raise `CancelledError` if this job's `side_by_side` has ended. Long jobs call it often."""
    if hasattr(_this_thread, "stop") and _this_thread.stop.is_set():
        raise CancelledError


def one_thread() -> Any:
    """A context with one BLAS thread. On small matrices more only fight, and alter rounding."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> Any:
    """The thread pools of the libraries loaded so far, after loading SciPy's own BLAS."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def collect_seldom() -> None:
    """Collect garbage less often than Python's default. Call it only in a process of our own."""
    gc.set_threshold(100_000)


def available_cores() -> int:
    """The number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
