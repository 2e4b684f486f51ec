"""How much of the machine may be used."""

import gc
import os
import sys
from typing import Any


def one_thread() -> Any:
    """A context for small matrices, on which BLAS threads only fight, and change the rounding."""
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, user_api="blas")


def collect_seldom() -> None:
    """For a process of our own: by default, Python searches for garbage far too often."""
    gc.set_threshold(100_000)


def available_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
