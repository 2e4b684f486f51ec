"""From the sampler's coordinates to a model's natural arrays, and gradients back again."""

from typing import NamedTuple

import numpy as np

from bayesmort.inference.kernel import kernel


class Expansion(NamedTuple):
    """The flat vector `offset + S L⁻ᵀ z`: the natural arrays, then the prior's residuals.

    Attributes:
        factor, factor_rows: The rows of L, each ending on the diagonal, and where each starts.
        values, columns, rows: S in compressed sparse rows.
        cuts: Where each natural array starts; the last cut is where the residuals start.
    """

    factor: np.ndarray
    factor_rows: np.ndarray
    offset: np.ndarray
    values: np.ndarray
    columns: np.ndarray
    rows: np.ndarray
    cuts: np.ndarray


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
def expand(z: np.ndarray, expansion: Expansion) -> tuple[float, np.ndarray, np.ndarray]:
    """The log prior, the flat vector, and the log prior's gradient with respect to that vector."""
    factor, factor_rows, offset, values, columns, rows, cuts = expansion
    x = z.copy()
    for i in range(x.size - 1, -1, -1):
        start, diagonal = factor_rows[i], factor_rows[i + 1] - 1
        x[i] /= factor[diagonal]
        add_multiple(x[i - diagonal + start :], -x[i], factor[start:diagonal])
    flat = offset.copy()
    for i in range(flat.size):
        total = 0.0
        for j in range(rows[i], rows[i + 1]):
            total += values[j] * x[columns[j]]
        flat[i] += total
    gradient = np.zeros(flat.size)
    residuals = flat[cuts[-1] :]
    add_multiple(gradient[cuts[-1] :], -1.0, residuals)
    return -0.5 * dot(residuals, residuals), flat, gradient


@kernel
def contract(gradient: np.ndarray, expansion: Expansion) -> np.ndarray:
    """The gradient with respect to z, from that with respect to the flat vector."""
    factor, factor_rows, _, values, columns, rows, _ = expansion
    x = np.zeros(factor_rows.size - 1)
    for i in range(gradient.size):
        for j in range(rows[i], rows[i + 1]):
            x[columns[j]] += values[j] * gradient[i]
    for i in range(x.size):
        start, diagonal = factor_rows[i], factor_rows[i + 1] - 1
        x[i] = (x[i] - dot(factor[start:diagonal], x[i - diagonal + start :])) / factor[diagonal]
    return x
