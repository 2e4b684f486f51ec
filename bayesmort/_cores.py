"""How much of the machine may be used."""

import gc
import os
import sys
from functools import cache
from typing import Any

#: For a process of our own, before it loads NumPy. Otherwise OpenBLAS's idle threads spin for a
#: tenth of a second after each product, on the cores that chains and workers need.
RESTING_BLAS = {"OPENBLAS_THREAD_TIMEOUT": os.environ.get("OPENBLAS_THREAD_TIMEOUT", "20")}


def one_thread() -> Any:
    """A context for small matrices, on which BLAS threads only fight, and change the rounding."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> Any:
    """Those of the libraries loaded so far, so SciPy's own BLAS is loaded first."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def collect_seldom() -> None:
    """For a process of our own: by default, Python searches for garbage far too often."""
    gc.set_threshold(100_000)


def available_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
