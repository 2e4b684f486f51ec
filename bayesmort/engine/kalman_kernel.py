"""A Kalman filter for blocks of two series, and products with the precision that it factors.

A series has five states: level, slope, constant, excess and noise. Its `shape` holds the shares of
the level, slope and excess that last a year, and 1 if the constant is a drift.
"""

import numpy as np

from bayesmort.engine.moves_kernel import STATES
from bayesmort.inference.kernel import kernel, leaf

_BOTH = 2 * STATES
# The columns that are solved at a time. With a constant width, loops over them are vectorised.
WIDE, NARROW = 32, 4


@leaf
def _step(shape: np.ndarray, x: np.ndarray) -> None:
    """x ← F x, for x (state, column)."""
    for i in range(2):
        level, slope, excess, drift = shape[i, 0], shape[i, 1], shape[i, 2], shape[i, 3]
        at = i * STATES
        for j in range(_BOTH):
            x[at, j] = level * x[at, j] + x[at + 1, j] + drift * x[at + 2, j]
            x[at + 1, j] *= slope
            x[at + 3, j] *= excess
            x[at + 4, j] = 0.0


@kernel
def filtered(
    shapes: np.ndarray,
    start: np.ndarray,
    yearly: np.ndarray,
    shocked: np.ndarray,
    noise: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Each block's gains, and the sum of log determinants.

    Args:
        start: (block, state, state), the covariance in the first year.
        yearly: (2, block, state, state), what each later year adds, and what a shock year does.
        noise: (block, 2, year), the variance of each observation; negative if there is none.

    Returns:
        The gains are (block, year, 2, state + 1), with the innovation's precision last.
    """
    gains = np.zeros((len(shapes), shocked.size, 2, _BOTH + 1))
    last, seen, total = start.copy(), np.empty(_BOTH), 0.0
    for b in range(len(shapes)):
        p, shape = last[b], shapes[b]
        for t in range(shocked.size):
            if t:
                _step(shape, p)
                _step(shape, p.T)
            for r in range(_BOTH):
                for c in range(_BOTH):
                    p[r, c] += (t > 0) * yearly[0, b, r, c] + shocked[t] * yearly[1, b, r, c]
            for i in range(2):
                if noise[b, i, t] >= 0:
                    at, stays = i * STATES, 1 - shape[i, 3]
                    for c in range(_BOTH):
                        seen[c] = p[at, c] + stays * p[at + 2, c] + p[at + 3, c] + p[at + 4, c]
                    spread = seen[at] + stays * seen[at + 2] + seen[at + 3] + seen[at + 4]
                    spread += noise[b, i, t]
                    total += np.log(spread)
                    gains[b, t, i, _BOTH] = 1 / spread
                    for r in range(_BOTH):
                        gains[b, t, i, r] = gain = seen[r] / spread
                        for c in range(_BOTH):
                            p[r, c] -= gain * seen[c]
    return gains, total


@leaf
def _ten(g: np.ndarray) -> tuple[float, ...]:
    """The gains as values, which the compiler can keep in registers."""
    return g[0], g[1], g[2], g[3], g[4], g[5], g[6], g[7], g[8], g[9]


@leaf
def _forward(
    shape: np.ndarray, gains: np.ndarray, work: np.ndarray, x: np.ndarray, width: int
) -> None:
    """Turn `work` (year, 2 · width) into weighted innovations. x is for the states."""
    x[:] = 0.0
    for t in range(len(work)):
        y = work[t]
        for i in range(2):
            level, slope, excess, drift = shape[i, 0], shape[i, 1], shape[i, 2], shape[i, 3]
            at = i * STATES * width
            for j in range(width):
                x[at + j] = level * x[at + j] + x[at + width + j] + drift * x[at + 2 * width + j]
                x[at + width + j] *= slope
                x[at + 3 * width + j] *= excess
                x[at + 4 * width + j] = 0.0
        for i in range(2):
            at, stays = i * STATES * width, 1 - shape[i, 3]
            gain, precision = _ten(gains[t, i]), gains[t, i, _BOTH]
            for j in range(width):
                new = y[i * width + j] - x[at + j] - stays * x[at + 2 * width + j]
                new -= x[at + 3 * width + j] + x[at + 4 * width + j]
                y[i * width + j] = precision * new
                for s in range(_BOTH):
                    x[s * width + j] += gain[s] * new


@leaf
def _backward(
    shape: np.ndarray, gains: np.ndarray, work: np.ndarray, x: np.ndarray, width: int
) -> None:
    """The transpose of `_forward`. After both, `work` has been multiplied by the precision."""
    x[:] = 0.0
    for t in range(len(work) - 1, -1, -1):
        y = work[t]
        for back in range(2):
            i = 1 - back
            at, stays, gain = i * STATES * width, 1 - shape[i, 3], _ten(gains[t, i])
            for j in range(width):
                new = y[i * width + j]
                for s in range(_BOTH):
                    new -= gain[s] * x[s * width + j]
                y[i * width + j] = new
            for j in range(width):
                new = y[i * width + j]
                x[at + j] += new
                x[at + 2 * width + j] += stays * new
                x[at + 3 * width + j] += new
                x[at + 4 * width + j] += new
        for i in range(2):
            level, slope, excess, drift = shape[i, 0], shape[i, 1], shape[i, 2], shape[i, 3]
            at = i * STATES * width
            for j in range(width):
                x[at + width + j] = x[at + j] + slope * x[at + width + j]
                x[at + 2 * width + j] += drift * x[at + j]
                x[at + j] *= level
                x[at + 3 * width + j] *= excess
                x[at + 4 * width + j] = 0.0


@kernel
def solved(shapes: np.ndarray, gains: np.ndarray, columns: np.ndarray, width: int) -> np.ndarray:
    """Each block's precision times its `columns` (block, 2, year, column), `width` at a time."""
    years, count = columns.shape[2:]
    result = np.empty_like(columns)
    work, x = np.empty((years, 2 * width)), np.empty(_BOTH * width)
    for b in range(len(shapes)):
        for first in range(0, count, width):
            used = min(width, count - first)
            work[:] = 0.0
            for t in range(years):
                for i in range(2):
                    given, into = columns[b, i, t, first:], work[t, i * width :]
                    for j in range(used):
                        into[j] = given[j]
            _forward(shapes[b], gains[b], work, x, width)
            _backward(shapes[b], gains[b], work, x, width)
            for t in range(years):
                for i in range(2):
                    given, into = work[t, i * width :], result[b, i, t, first:]
                    for j in range(used):
                        into[j] = given[j]
    return result


@kernel
def precision_sums(
    shapes: np.ndarray,
    gains: np.ndarray,
    loadings: np.ndarray,
    sizes: np.ndarray,
    against: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Sums (8, year, year) of the parts of the blocks' precisions P, and a dot product of each.

    The first four are the parts of Σ Z'PZ, for the `loadings` Z (block, 2, 2). Two are the first
    block's diagonal parts. Then come, over the other blocks, all parts times `sizes`, and the
    diagonal ones. The dot products are of all parts with `against` (year, year).
    """
    years, half, blocks = gains.shape[1], WIDE // 2, len(shapes)
    sums, dots = np.zeros((8, years, years)), np.zeros(blocks)
    work, x = np.empty((years, 2 * WIDE)), np.empty(_BOTH * WIDE)
    plain, sized, part = (
        np.zeros((years, 2 * WIDE)),
        np.zeros((years, half)),
        np.zeros((years, half)),
    )
    # Only the lower half is made, some columns at a time. Like loadings are applied once.
    for first in range(0, years, half):
        width, later = min(half, years - first), work[first:]
        sized[:], part[:] = 0.0, 0.0
        for t in range(first, years):
            for j in range(width):
                part[t, j] = against[t, first + j] * (1.0 + (t >= first + half))
        for b in range(blocks):
            later[:] = 0.0
            for j in range(width):
                later[j, j] = later[j, WIDE + half + j] = 1.0
            _forward(shapes[b], gains[b, first:], later, x, WIDE)
            _backward(shapes[b], gains[b, first:], later, x, WIDE)
            size, total, z = sizes[b], 0.0, loadings[b]
            for t in range(first, years):
                y, row, own, weights = work[t], plain[t], sized[t], part[t]
                for j in range(2 * WIDE):
                    row[j] += y[j]
                for j in range(half):
                    whole = y[j] + y[half + j] + y[2 * half + j] + y[3 * half + j]
                    own[j] += size * whole
                    total += weights[j] * whole
            dots[b] += total
            after = loadings[min(b + 1, blocks - 1)]
            alike = z[0, 1] == after[0, 1] and z[1, 0] == after[1, 0] and z[1, 1] == after[1, 1]
            if 0 < b < blocks - 1 and alike:
                continue
            for t in range(first, years):
                for j in range(width):
                    p0, p1 = plain[t, j], plain[t, half + j]
                    p2, p3 = plain[t, 2 * half + j], plain[t, 3 * half + j]
                    for m in range(2):
                        left, right = z[0, m] * p0 + z[1, m] * p2, z[0, m] * p1 + z[1, m] * p3
                        sums[2 * m, t, first + j] += left * z[0, 0] + right * z[1, 0]
                        sums[2 * m + 1, t, first + j] += left * z[0, 1] + right * z[1, 1]
                    sums[7 if b else 4, t, first + j] += p0
                    sums[7 if b else 5, t, first + j] += p3
                    sums[6, t, first + j] = sized[t, j]
            plain[:] = 0.0
    for n in range(8):
        mirror = 3 - n if n in (1, 2) else n
        for t in range(years):
            for s in range(t):
                sums[n, s, t] = sums[mirror, t, s]
    return sums, dots
