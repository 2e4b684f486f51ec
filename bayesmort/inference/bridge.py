"""Densities as the models that nutpie samples. Their one variable is a dummy."""

import importlib
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from bayesmort._random import stream
from bayesmort.inference.density_kernel import ROOM, CompiledDensity
from bayesmort.inference.record_kernel import Record, recorder


class _Deferred(ModuleType):
    """Stands in for a module, which it imports when it is first used from elsewhere."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            return object  # For an annotation, while the module that has it is imported.
        return getattr(importlib.import_module(self.__name__), name)


@cache
def _nutpie() -> Any:
    """nutpie without ArviZ, whose import takes seconds, and which a raw trace does not need."""
    if "arviz" not in sys.modules:
        sys.modules["arviz"] = _Deferred("arviz")
        try:
            with suppress(ImportError, AttributeError, TypeError):
                importlib.import_module("nutpie")
        finally:
            del sys.modules["arviz"]
    return importlib.import_module("nutpie")


def started(density: Callable[..., Any], size: int, record: Record, **options: Any) -> Any:
    """A chain that runs in the background from N(0, I), and adds each draw to `record`."""
    nutpie = _nutpie()
    options |= {"chains": 1, "cores": 1, "progress_bar": False, "return_raw_trace": True}

    def start(key: int) -> np.ndarray:
        return stream(key).standard_normal(size)

    def expand(point: np.ndarray) -> dict[str, np.ndarray]:
        record.add(point)
        return {"dummy": np.zeros(1)}

    if isinstance(density, CompiledDensity):
        # The quick route leans on a class that nutpie does not document, and may change.
        with suppress(AttributeError, TypeError, LookupError):
            return nutpie.sample(_compiled(density, size, start, record), blocking=False, **options)
    variable = [np.dtype(float)], [(1,)], ["dummy"]
    model = nutpie.compiled_pyfunc.from_pyfunc(
        size, lambda: density, lambda *_: expand, *variable, make_initial_point_fn=start
    )
    return nutpie.sample(model, blocking=False, **options)


def _compiled(
    density: CompiledDensity, size: int, start: Callable[[int], np.ndarray], record: Record
) -> Any:
    """A model that needs no interpreter lock, so that chains do not queue for it."""
    record.memory.view(np.uint64)[:ROOM] = density.user_data
    # nutpie takes C functions only through the class that it makes for PyMC. Its other fields
    # differ between versions, and sampling reads none of them.
    given = {
        "compiled_logp_func": density.callback,
        "compiled_expand_func": recorder(),
        "logp_func": density,
        "expand_func": record,
        "user_data": record.memory,
        "initial_point_func": start,
        "n_expanded": 1,
        "shape_info": (["dummy"], [slice(0, 1)], [(1,)]),
        "dims": {},
        "_n_dim": size,
        "_shapes": {"dummy": (1,)},
        "_coords": {},
    }
    kind = _nutpie().compile_pymc.CompiledPyMCModel
    return kind(**{field.name: given.get(field.name) for field in fields(kind)})
