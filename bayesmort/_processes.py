"""Other processes on this machine, which end when this one does."""

import os
import signal
import threading
from contextlib import suppress
from functools import cache
from multiprocessing import Pipe
from typing import Any

from bayesmort._cores import RESTING_BLAS, collect_seldom


@cache
def _lifeline() -> tuple[Any, Any]:
    """A pipe that nothing is sent through. It closes when this process ends, however it does."""
    return Pipe(duplex=False)


def _start_worker(lifeline: Any, in_background: bool) -> None:
    def end_with_caller() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    threading.Thread(target=end_with_caller, daemon=True).start()
    collect_seldom()
    if in_background:
        if hasattr(os, "nice"):
            os.nice(3)  # Much more, and it would starve on a busy machine.
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # The caller ends it.


def process_pool(size: int = 1, *, in_background: bool = False) -> Any:
    """A pool of loky processes. Unlike `multiprocessing`, they do not rerun the caller's script."""
    from loky import ProcessPoolExecutor

    # By default 300 MB of growth counts as a leak, and a worker would restart after a large fit.
    environment = {"LOKY_MAX_MEMORY_LEAK_SIZE": "4e9", **RESTING_BLAS}
    start = _lifeline()[0], in_background
    return ProcessPoolExecutor(size, initializer=_start_worker, initargs=start, env=environment)
