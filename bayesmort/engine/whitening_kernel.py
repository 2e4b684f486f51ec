"""From the sampler's coordinates to a model's natural arrays, and gradients back again."""

from typing import NamedTuple

import numpy as np

from bayesmort.inference.kernel import inner, kernel, leaf

#: Row by row, a triangular solve would spend its time waiting for each result.
PANEL = 4


class Panels(NamedTuple):
    """Forward substitution in L, four rows at a time: a panel times the elements up to their own.

    Attributes:
        entries, starts: (PANEL, column), and where each panel starts. Reading them takes longer
            than using them, so they are in single precision.
        places: Where each element of z lies in x, whose other elements only carry sums.
    """

    entries: np.ndarray
    starts: np.ndarray
    places: np.ndarray


class Entries(NamedTuple):
    """A sparse matrix. Its rows are so short that a loop over each would mostly start and stop."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Expansion(NamedTuple):
    """The flat vector `offset + S x`, where x is L⁻ᵀ z, sheared.

    It holds the natural arrays, then the prior's residuals, then the factors of the shear.

    Attributes:
        arrays, factors: The rows of S for the arrays and residuals, and those for the factors.
        cuts: Where each natural array starts; the last cut is where the residuals start.
        first_factor: Where the factors start.
        shear: (3, term), a place in x and the places of its two factors in the flat vector.
    """

    panels: Panels
    offset: np.ndarray
    arrays: Entries
    factors: Entries
    cuts: np.ndarray
    first_factor: int
    shear: np.ndarray


@leaf
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """The inner product over the length of `left`, without a call to BLAS and its threads."""
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@leaf
def add_multiple(target: np.ndarray, multiple: float, source: np.ndarray) -> None:
    """target += multiple · source, over the length of `source`."""
    for i in range(source.size):
        target[i] += multiple * source[i]


@inner
def inverse_factor(gram: np.ndarray, skip_from: int, skip_to: int, inverse: np.ndarray) -> None:
    """Fill the zeros of `inverse` with the inverse of the lower Cholesky factor of `gram`.

    Rows from `skip_from` up to `skip_to` are left out. It has NaN if there is no such factor.
    """
    for i in range(len(gram)):
        if skip_from <= i < skip_to:
            continue
        row, pivot = inverse[i], gram[i, i]
        for j in range(i):
            entry = dot(inverse[j, : j + 1], gram[i])
            pivot -= entry * entry
            add_multiple(row, -entry, inverse[j, : j + 1])
        row[i], root = 1.0, np.sqrt(pivot)
        for j in range(i + 1):
            row[j] /= root


@leaf
def _add_product(
    target: np.ndarray, rows: np.ndarray, columns: np.ndarray, values: np.ndarray, x: np.ndarray
) -> None:
    for j in range(values.size):
        target[rows[j]] += values[j] * x[columns[j]]


@kernel
def coloured(z: np.ndarray, factor: Panels) -> np.ndarray:
    """The vector x, which holds L⁻ᵀ z at the factor's `places`."""
    panels, starts, places = factor
    x = np.zeros(PANEL * (starts.size - 1))
    for i in range(places.size):
        x[places[i]] = z[i]
    for p in range(starts.size - 2, -1, -1):
        start, end = starts[p], np.uint64(PANEL * (p + 1))
        width = starts[p + 1] - start
        first, i = end - width, PANEL * p
        a, b, c, d = x[i], x[i + 1], x[i + 2], x[i + 3]
        x[i] = x[i + 1] = x[i + 2] = x[i + 3] = 0.0
        for j in range(width):
            k = start + j
            x[first + j] += (
                a * panels[0, k] + b * panels[1, k] + c * panels[2, k] + d * panels[3, k]
            )
    return x


@kernel
def expand(z: np.ndarray, expansion: Expansion) -> tuple[float, np.ndarray, np.ndarray]:
    """The log prior, the flat vector, and the log prior's gradient with respect to that vector."""
    x, shear = coloured(z, expansion.panels), expansion.shear
    flat, first_factor = expansion.offset.copy(), expansion.first_factor
    arrays, factors = expansion.arrays, expansion.factors
    _add_product(flat, factors.rows, factors.columns, factors.values, x)
    for j in range(shear.shape[1]):
        x[shear[0, j]] -= flat[shear[1, j]] * flat[shear[2, j]]
    _add_product(flat, arrays.rows, arrays.columns, arrays.values, x)
    gradient, residuals = np.zeros(flat.size), flat[expansion.cuts[-1] : first_factor]
    add_multiple(gradient[expansion.cuts[-1] :], -1.0, residuals)
    return -0.5 * dot(residuals, residuals), flat, gradient


@kernel
def contract(flat: np.ndarray, gradient: np.ndarray, expansion: Expansion) -> np.ndarray:
    """The gradient with respect to z, from that with respect to the flat vector."""
    (panels, starts, places), shear = expansion.panels, expansion.shear
    x, arrays, factors = np.zeros(PANEL * (starts.size - 1)), expansion.arrays, expansion.factors
    _add_product(x, arrays.columns, arrays.rows, arrays.values, gradient)
    for j in range(shear.shape[1]):
        gradient[shear[1, j]] -= x[shear[0, j]] * flat[shear[2, j]]
        gradient[shear[2, j]] -= x[shear[0, j]] * flat[shear[1, j]]
    _add_product(x, factors.columns, factors.rows, factors.values, gradient)
    for p in range(starts.size - 1):
        start, end = starts[p], np.uint64(PANEL * (p + 1))
        width = starts[p + 1] - start
        first, a, b, c, d = end - width, 0.0, 0.0, 0.0, 0.0
        for j in range(width):
            value, k = x[first + j], start + j
            a += value * panels[0, k]
            b += value * panels[1, k]
            c += value * panels[2, k]
            d += value * panels[3, k]
        x[PANEL * p], x[PANEL * p + 1], x[PANEL * p + 2], x[PANEL * p + 3] = a, b, c, d
    slopes = np.empty(places.size)
    for i in range(places.size):
        slopes[i] = x[places[i]]
    return slopes
