"""Compiled kernels, and the folder in which Numba keeps them between processes.

A kernel takes arrays of any shape, so it is compiled once and serves every data set. Numba misses
edits to a function that a kernel calls from another file, so the folder is named after the source
of every kernel.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, but infinities and NaN keep their meaning: the sampler reads
# them as a step to reject.
_OPTIONS = {"fastmath": {"arcp", "contract", "nsz", "reassoc"}, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile `function` on first use. It runs without the interpreter lock."""
    return _compiled(function)


def outer(function: Function) -> Function:
    """A kernel that no other calls. It compiles faster, as it is not made to be inlined."""
    return _compiled(function, forceinline=False)


def inner(function: Function) -> Function:
    """A kernel that only others call. It compiles faster, as it has no entry from Python."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def merged(function: Function) -> Function:
    """A large kernel with one caller. It is compiled as part of that, and not once more before."""
    return _compiled(function, inline="always")


def leaf(function: Function) -> Function:
    """A small kernel that allocates nothing, and so need count no references.

    That saves a quarter of a gradient's time. Numba does not document the option, and a version
    that lacks it gets an ordinary kernel.
    """
    try:
        attrgetter("core.cpu.CPUTargetOptions._nrt")(numba)
    except AttributeError:
        return _compiled(function)
    return _compiled(function, _nrt=False)


def _compiled(function: Function, **own: Any) -> Function:
    # A call that is not inlined goes to whichever copy of a kernel was loaded first. The copies
    # order their sums differently, so a seed's draws would depend on what the cache held.
    options = {"forceinline": True, **_OPTIONS, **own}
    # Numba reads the setting now, so other packages' kernels stay where they are.
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_folder()
    try:
        return numba.njit(function, nogil=True, cache=bool(_cache_folder()), **options)
    finally:
        numba.config.CACHE_DIR = usual


@cache
def _cache_folder() -> str:
    """The folder under BAYESMORT_CACHE or the user's cache, or "" if it cannot be written."""
    digest = hashlib.sha256(numba.__version__.encode())
    for source in sorted(Path(__file__).parents[1].rglob("*kernel.py")):
        digest.update(source.read_bytes())
    root = os.environ.get("BAYESMORT_CACHE") or user_cache_path("bayesmort")
    folder = Path(root).absolute() / digest.hexdigest()[:16]
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        # Numba would fail for good on a file that a crash cut short. A whole pickle ends in a stop.
        for entry in folder.glob("*/*.nb[ic]"):
            if not entry.read_bytes().endswith(b"."):
                entry.unlink()
    return str(folder) if folder.is_dir() and os.access(folder, os.W_OK) else ""
