"""Densities as the models that nutpie samples. Each has one variable, `point`."""

import ctypes
from collections.abc import Callable
from dataclasses import fields
from types import SimpleNamespace
from typing import Any

import numpy as np
from nutpie.compile_pymc import CompiledPyMCModel
from nutpie.compiled_pyfunc import from_pyfunc

from bayesmort._random import stream
from bayesmort.inference.density_kernel import CompiledDensity

_EXPAND = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_uint64] * 2, *[ctypes.c_void_p] * 3)


def nutpie_model(density: Callable[..., Any], size: int, on_draw: Callable[[], None]) -> Any:
    """A model whose chains start at N(0, I), and call `on_draw` after each draw."""

    def start(key: int) -> np.ndarray:
        return stream(key).standard_normal(size)

    def record(point: np.ndarray) -> dict[str, np.ndarray]:
        on_draw()
        return {"point": point}

    if not isinstance(density, CompiledDensity):
        variable = [np.dtype(float)], [(size,)], ["point"]
        return from_pyfunc(
            size, lambda: density, lambda *_: record, *variable, make_initial_point_fn=start
        )

    @_EXPAND
    def expand(_: int, count: int, point: int, copy: int, data: int) -> int:
        on_draw()
        ctypes.memmove(copy, point, 8 * count)
        return 0

    # nutpie takes C functions only through the class that it makes for PyMC. Its other fields
    # differ between versions, and sampling reads none of them.
    given = {
        "compiled_logp_func": density.callback,
        "compiled_expand_func": SimpleNamespace(address=ctypes.cast(expand, ctypes.c_void_p).value),
        "logp_func": density,
        "expand_func": expand,
        "user_data": density.user_data,
        "initial_point_func": start,
        "n_expanded": size,
        "shape_info": (["point"], [slice(0, size)], [(size,)]),
        "dims": {},
        "_n_dim": size,
        "_shapes": {"point": (size,)},
        "_coords": {},
    }
    return CompiledPyMCModel(**{f.name: given.get(f.name) for f in fields(CompiledPyMCModel)})
