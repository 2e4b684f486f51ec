"""Where a chain leaves its points. nutpie's own trace would copy them all at every look."""

from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from bayesmort.inference.density_kernel import ROOM, VECTOR
from bayesmort.inference.kernel import cached

# Places in the memory that nutpie passes to both C functions. The density's part comes first.
_MADE, _CAPACITY, _POINTS = ROOM, ROOM + 1, ROOM + 2


class Record:
    """Room for `capacity` points, which takes memory only as it is filled."""

    def __init__(self, capacity: int, size: int) -> None:
        self.memory = np.empty(_POINTS + capacity * size)
        self.memory[_MADE], self.memory[_CAPACITY] = 0, capacity
        self._rows = self.memory[_POINTS:].reshape(capacity, size)

    @property
    def points(self) -> np.ndarray:
        """(draw, size), so far."""
        return self._rows[: int(self.memory[_MADE])]

    def add(self, point: np.ndarray) -> None:
        """What `recorder` does, from Python."""
        self._rows[len(self.points)] = point
        self.memory[_MADE] += 1


@cache
def recorder() -> CFunc:
    """nutpie's function for a new draw, in C, so that a chain never waits for the interpreter."""

    def record(size: int, count: int, point: Any, dummy: Any, data: Any) -> int:
        head = numba.carray(data, _POINTS, np.float64)
        if head[_MADE] >= head[_CAPACITY]:
            return -1
        start = _POINTS + int(head[_MADE]) * size
        memory = numba.carray(data, start + size, np.float64)
        for i in range(size):
            memory[start + i] = point[i]
        head[_MADE] += 1
        return 0

    signature = (types.int64, types.int64, VECTOR, VECTOR, types.voidptr), types.int64
    compiled = CFunc(record, signature, {}, {"nopython": True})
    cached(compiled, record, f"{__name__}.record").compile()
    return compiled
