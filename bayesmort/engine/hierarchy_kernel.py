"""The density of a hierarchy's scales, country by country, with every path integrated out.

A block is two series: the two shared terms, or a country's sexes. With u the shared paths, Z a
block's loadings on them, P its precision and y its data,

    Λ = Σ Z'PZ,   û = Λ⁻¹ Σ Z'Py,   -2 log p = Σ (log |P⁻¹| + r'Pr) + log |Λ|,   r = y - Zû

The first block is the prior of u. So the cost is in line with the number of countries. The slope of
-2 log p in a block's covariance is P - P (rr' + ZΛ⁻¹Z') P.
"""

from typing import NamedTuple

import numpy as np

from bayesmort.engine.kalman_kernel import filtered, precision_sums, solved
from bayesmort.engine.moves_kernel import STATES, STEP, add_moves, kept, stationary
from bayesmort.engine.whitening_kernel import add_multiple, dot, inverse_factor
from bayesmort.inference.kernel import inner, leaf, merged, outer


class Blocks(NamedTuple):
    """The populations' estimates, arranged in blocks of two series.

    Attributes:
        data, noise: (component, block, 2, year). A missing value has a negative noise variance.
        loadings: (block, 2, 2)
        flat: (block, 2), a variance that adds to that of a constant.
        start: The variance of the common level in the first year.
    """

    data: np.ndarray
    noise: np.ndarray
    loadings: np.ndarray
    flat: np.ndarray
    shocked: np.ndarray
    start: float


@leaf
def _by_lag(logs: np.ndarray, term: int, out: np.ndarray) -> None:
    """Fill `out` (2, lag) with the autocovariances that a unit slope and a unit step give.

    For the common term, they are those of its yearly changes.
    """
    level, slope, _ = kept(logs, term)
    first, second, both = stationary(level, slope) if term else (1.0, 1.0, 0.0)
    for lag in range(out.shape[1]):
        out[0, lag], out[1, lag] = first, second
        first, second = (level * first + both, level * second) if term else (slope * first, 0.0)
        both *= slope


@inner
def _excess(logs: np.ndarray, shocked: np.ndarray) -> np.ndarray:
    """The covariance (year, year) that shocks of unit variance give."""
    matrix, lasting, variance = np.zeros((shocked.size, shocked.size)), kept(logs, 0)[2], 0.0
    for t in range(shocked.size):
        left = variance = lasting**2 * variance + shocked[t]
        for s in range(t, shocked.size if variance else 0):
            matrix[t, s] = matrix[s, t] = left
            left *= lasting
    return matrix


@inner
def _systems(
    logs: np.ndarray, sizes: np.ndarray, variances: np.ndarray, blocks: Blocks
) -> tuple[np.ndarray, np.ndarray]:
    """Each block's shapes, and what the first year, a later one and a shock add to its states."""
    shapes, moves = np.zeros((sizes.size, 2, 4)), np.zeros((3, sizes.size, 10, 10))
    moves[0, 0, 0, 0] = blocks.start
    for b in range(sizes.size):
        for i in range(2):
            shape, term = shapes[b, i], 3 if b else i
            shape[0], shape[1], shape[2] = kept(logs, term)
            shape[3] = term == 0
            moves[0, b, STATES * i + 2, STATES * i + 2] = blocks.flat[b, i]
            add_moves(moves[:, b, STATES * i :, STATES * i :], logs, term, variances[term], 1.0)
            for j in range(2):
                add_moves(moves[:, b, STATES * i :, STATES * j :], logs, 2, variances[2], sizes[b])
    return shapes, moves


class _Given(NamedTuple):
    """One component's filter and shared paths. `root` is the inverse of Λ's Cholesky factor."""

    shapes: np.ndarray
    gains: np.ndarray
    sums: np.ndarray
    dots: np.ndarray
    root: np.ndarray
    shared: np.ndarray
    log_determinant: float


@inner
def _unpacked(logs: np.ndarray, blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
    """Each block's multiple of the country term, and the variances."""
    count = len(blocks.loadings)
    sizes = np.exp(logs[3 : 3 + count])
    sizes[0] = 0.0
    return sizes, np.exp(logs[3 + count :]).reshape(-1, 4, 5)


@merged
def _given(logs: np.ndarray, blocks: Blocks, k: int, country: np.ndarray) -> _Given:
    (sizes, variances), years = _unpacked(logs, blocks), blocks.shocked.size
    shapes, moves = _systems(logs, sizes, variances[k], blocks)
    gains, total = filtered(shapes, moves, blocks.shocked, blocks.noise[k])
    sums, dots = precision_sums(shapes, gains, blocks.loadings, sizes, country)
    pulls = solved(shapes, gains, blocks.data[k].reshape(-1, 2, years, 1))
    precision, pull = np.empty((2 * years, 2 * years)), np.zeros(2 * years)
    for m in range(2):
        for t in range(years):
            for s in range(years):
                precision[m * years + t, s] = sums[2 * m, t, s]
                precision[m * years + t, years + s] = sums[2 * m + 1, t, s]
            for b in range(len(shapes)):
                for i in range(2):
                    pull[m * years + t] += blocks.loadings[b, i, m] * pulls[b, i, t, 0]
    root = np.zeros(precision.shape)
    inverse_factor(precision, 0, 0, root)
    for i in range(2 * years):
        total -= 2 * np.log(root[i, i])
    return _Given(shapes, gains, sums, dots, root, (root @ pull) @ root, total)


@inner
def _columns(
    data: np.ndarray, loadings: np.ndarray, shared: np.ndarray, directions: np.ndarray, count: int
) -> np.ndarray:
    """The columns (block, 2, year, 1 + count): r, then Z times all or a block's `directions`."""
    years = data.shape[2]
    columns = np.empty((len(data), 2, years, 1 + count))
    for b in range(len(data)):
        start = b * count * (directions.shape[1] > count)
        for i in range(2):
            common, sex = loadings[b, i, 0], loadings[b, i, 1]
            for t in range(years):
                columns[b, i, t, 0] = data[b, i, t] - common * shared[t] - sex * shared[years + t]
                row, first, second = (
                    columns[b, i, t, 1:],
                    directions[t, start:],
                    directions[years + t, start:],
                )
                for j in range(count):
                    row[j] = common * first[j] + sex * second[j]
    return columns


@merged
def _slopes(
    given: _Given,
    blocks: Blocks,
    k: int,
    sizes: np.ndarray,
    country: np.ndarray,
    probes: np.ndarray,
) -> None:
    """Turn the dots and the last four sums into the slopes in each term's covariance."""
    years, countries = blocks.shocked.size, sizes.size - 1
    whole = given.root.T.copy()
    for first, end in ((0, 1), (1, sizes.size)):
        probing = first > 0 and probes.size > 0
        count = probes.shape[1] // countries if probing else 2 * years
        data, loadings = blocks.data[k, first:end], blocks.loadings[first:end]
        columns = _columns(
            data, loadings, given.shared, whole @ probes if probing else whole, count
        )
        pulls = solved(given.shapes[first:end], given.gains[first:end], columns)
        # Each of the two series, then their sum, with all the blocks' columns side by side.
        wide = np.empty((3, years, (end - first) * (count + 1)))
        for b in range(end - first):
            size = np.sqrt(sizes[first + b])
            for t in range(years):
                one, other, at = pulls[b, 0, t], pulls[b, 1, t], b * (count + 1)
                for j in range(count + 1):
                    wide[0, t, at + j], wide[1, t, at + j] = one[j], other[j]
                    wide[2, t, at + j] = size * (one[j] + other[j])
        for i in range(2 + first):
            slopes = given.sums[7 - i // 2 if first else 4 + i]
            add_multiple(slopes.ravel(), -1.0, (wide[i] @ wide[i].T).ravel())
        if first:
            pulled = country @ wide[2]
            for b in range(countries):
                at, own = b * (count + 1), 0.0
                for t in range(years):
                    own += dot(wide[2, t, at : at + count + 1], pulled[t, at : at + count + 1])
                given.dots[1 + b] = sizes[1 + b] * given.dots[1 + b] - own


@inner
def _chained(
    logs: np.ndarray,
    term: int,
    slopes: np.ndarray,
    variances: np.ndarray,
    excess: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """The gradient in the three lives, the fading and the term's five variances.

    `excess` is the covariance from unit shocks, and the same after a step in the fading.
    """
    years, found = len(slopes), np.zeros(9)
    shocks = dot(slopes.ravel(), excess[0].ravel())
    found[3] = variances[3] * (dot(slopes.ravel(), excess[1].ravel()) - shocks) / STEP
    found[7] = variances[3] * shocks
    for t in range(years):
        found[6] += variances[2] * slopes[t, t]
    if term == 0:
        # A change adds to every later level.
        for t in range(years - 2, -1, -1):
            add_multiple(slopes[t], 1.0, slopes[t + 1])
        for t in range(years):
            for s in range(years - 2, -1, -1):
                slopes[t, s] += slopes[t, s + 1]
    by_lag, unit, skip = np.zeros(years), np.empty((2, years)), 1 * (term == 0)
    for t in range(skip, years):
        for s in range(skip, years):
            by_lag[abs(t - s)] += slopes[t, s]
    found[8] = variances[4] * by_lag.sum()
    for case in range(7):
        life, side = case // 2, 2 * (case % 2) - 1
        moved = logs[:4].copy()
        moved[life] += side * STEP
        _by_lag(moved, term, unit)
        found[4], found[5] = (
            variances[0] * dot(unit[0], by_lag),
            variances[1] * dot(unit[1], by_lag),
        )
        if life < 3:
            found[life] += side * (found[4] + found[5]) / (2 * STEP)
    return found


@outer
def hierarchy_density(
    logs: np.ndarray, blocks: Blocks, probes: np.ndarray, with_gradient: bool
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-likelihood, its gradient, and the data multiplied by their precision matrix.

    `probes` (2 · year, country · count) are directions that stand for all of Λ⁻¹, or none.
    """
    (sizes, variances), years = _unpacked(logs, blocks), blocks.shocked.size
    total, gradient, pulls = 0.0, np.zeros(logs.size), np.zeros(blocks.data.shape)
    unit, moved = np.empty((2, years)), logs[:4].copy()
    moved[3] += STEP
    excess = _excess(logs, blocks.shocked), _excess(moved, blocks.shocked)
    _by_lag(logs, 2, unit)
    country = np.empty((years, years))
    for k in range(len(variances)):
        slope, step, noise, shock, constant = variances[k, 2]
        for t in range(years):
            for s in range(years):
                own = slope * unit[0, abs(t - s)] + step * unit[1, abs(t - s)] + noise * (t == s)
                country[t, s] = own + shock * excess[0][t, s] + constant
        given = _given(logs, blocks, k, country)
        columns = _columns(blocks.data[k], blocks.loadings, given.shared, given.root, 0)
        pulled = solved(given.shapes, given.gains, columns).ravel()
        add_multiple(pulls[k].ravel(), 1.0, pulled)
        total += given.log_determinant + dot(pulled, columns.ravel())
        if not with_gradient:
            continue
        _slopes(given, blocks, k, sizes, country, probes)
        add_multiple(gradient[4 : 3 + sizes.size], -0.5, given.dots[1:])
        for term in range(4):
            found = _chained(logs, term, given.sums[4 + term], variances[k, term], excess)
            at = 3 + sizes.size + 5 * (4 * k + term)
            add_multiple(gradient[:4], -0.5, found[:4])
            add_multiple(gradient[at : at + 5], -0.5, found[4:])
    return -total / 2, gradient, pulls
