"""From the sampler's coordinates to a model's natural arrays, and gradients back again."""

from typing import NamedTuple

import numpy as np

from bayesmort.inference.kernel import kernel


class Expansion(NamedTuple):
    """The flat vector `offset + S x`, where x is L⁻ᵀ z, sheared.

    It holds the natural arrays, then the prior's residuals, then the factors of the shear.

    Attributes:
        factor, factor_rows: The rows of L, each ending on the diagonal, and where each starts.
        values, columns, rows: S in compressed sparse rows.
        cuts: Where each natural array starts; the last cut is where the residuals start.
        first_factor: Where the factors start.
        shear: (3, term), a place in x and the places of its two factors in the flat vector.
    """

    factor: np.ndarray
    factor_rows: np.ndarray
    offset: np.ndarray
    values: np.ndarray
    columns: np.ndarray
    rows: np.ndarray
    cuts: np.ndarray
    first_factor: int
    shear: np.ndarray


@kernel
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """The inner product over the length of `left`, without a call to BLAS and its threads."""
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@kernel
def add_multiple(target: np.ndarray, multiple: float, source: np.ndarray) -> None:
    """target += multiple · source, over the length of `source`."""
    for i in range(source.size):
        target[i] += multiple * source[i]


@kernel
def _add_rows(flat: np.ndarray, x: np.ndarray, expansion: Expansion, start: int, end: int) -> None:
    values, columns, rows = expansion.values, expansion.columns, expansion.rows
    for i in range(start, end):
        total = 0.0
        for j in range(rows[i], rows[i + 1]):
            total += values[j] * x[columns[j]]
        flat[i] += total


@kernel
def _add_columns(
    x: np.ndarray, gradient: np.ndarray, expansion: Expansion, start: int, end: int
) -> None:
    values, columns, rows = expansion.values, expansion.columns, expansion.rows
    for i in range(start, end):
        for j in range(rows[i], rows[i + 1]):
            x[columns[j]] += values[j] * gradient[i]


@kernel
def expand(z: np.ndarray, expansion: Expansion) -> tuple[float, np.ndarray, np.ndarray]:
    """The log prior, the flat vector, and the log prior's gradient with respect to that vector."""
    factor, starts, shear = expansion.factor, expansion.factor_rows, expansion.shear
    x = z.copy()
    for i in range(x.size - 1, -1, -1):
        start, diagonal = np.uint64(starts[i]), np.uint64(starts[i + 1] - 1)
        x[i] = value = x[i] / factor[diagonal]
        first = np.uint64(i) - diagonal + start
        for j in range(diagonal - start):
            x[first + j] -= value * factor[start + j]
    flat, first_factor = expansion.offset.copy(), expansion.first_factor
    _add_rows(flat, x, expansion, first_factor, flat.size)
    for j in range(shear.shape[1]):
        x[shear[0, j]] -= flat[shear[1, j]] * flat[shear[2, j]]
    _add_rows(flat, x, expansion, np.int64(0), first_factor)
    gradient, density = np.zeros(flat.size), 0.0
    for i in range(expansion.cuts[-1], first_factor):
        density -= 0.5 * flat[i] * flat[i]
        gradient[i] = -flat[i]
    return density, flat, gradient


@kernel
def contract(flat: np.ndarray, gradient: np.ndarray, expansion: Expansion) -> np.ndarray:
    """The gradient with respect to z, from that with respect to the flat vector."""
    factor, starts, shear = expansion.factor, expansion.factor_rows, expansion.shear
    x, first_factor = np.zeros(starts.size - 1), expansion.first_factor
    _add_columns(x, gradient, expansion, np.int64(0), first_factor)
    for j in range(shear.shape[1]):
        gradient[shear[1, j]] -= x[shear[0, j]] * flat[shear[2, j]]
        gradient[shear[2, j]] -= x[shear[0, j]] * flat[shear[1, j]]
    _add_columns(x, gradient, expansion, first_factor, flat.size)
    for i in range(x.size):
        start, diagonal = np.uint64(starts[i]), np.uint64(starts[i + 1] - 1)
        first, total = np.uint64(i) - diagonal + start, 0.0
        for j in range(diagonal - start):
            total += factor[start + j] * x[first + j]
        x[i] = (x[i] - total) / factor[diagonal]
    return x
