"""A Kalman filter for blocks of two series, and products with the precision that it factors.

A series has five states: level, slope, constant, excess and noise. Its `shape` holds the shares of
the level, slope and excess that last a year, and 1 if the constant is a drift.
"""

import numpy as np

from bayesmort.engine.moves_kernel import STATES
from bayesmort.inference.kernel import kernel, leaf

# The most columns that are solved at a time, and the number in one of the processor's vectors.
_WIDE, _VECTOR = 32, 4
# The number of a block's states that last, which are all but each series' noise.
_KEPT = 8
# After a year's gains come the first innovation's part in the second, and the precision of each.
_SHARED, _PRECISION = 2 * _KEPT, 2 * _KEPT + 1

#: A series' shape, or a number for each of its states that last.
Four = tuple[float, float, float, float]
Three = tuple[float, float, float]


@leaf
def _four(values: np.ndarray, at: int, apart: int) -> Four:
    """As values, which the compiler can keep in registers."""
    return values[at], values[at + apart], values[at + 2 * apart], values[at + 3 * apart]


@leaf
def _put(values: np.ndarray, at: int, apart: int, new: Four) -> None:
    values[at], values[at + apart], values[at + 2 * apart], values[at + 3 * apart] = new


@leaf
def _plus(x: Four, times: float, y: Four) -> Four:
    return x[0] + times * y[0], x[1] + times * y[1], x[2] + times * y[2], x[3] + times * y[3]


@leaf
def _gains(year: np.ndarray) -> tuple[Four, Four, Four, Four]:
    """The first observation's gains on each series, and then the second's."""
    return _four(year, 0, 1), _four(year, 4, 1), _four(year, 8, 1), _four(year, 12, 1)


@leaf
def _moved(shape: Four, x: Four) -> Four:
    """F x."""
    return shape[0] * x[0] + x[1] + shape[3] * x[2], shape[1] * x[1], x[2], shape[2] * x[3]


@leaf
def _read(shape: Four, x: Four) -> float:
    """H x."""
    return x[0] + (1 - shape[3]) * x[2] + x[3]


@leaf
def _moved_back(shape: Four, x: Four, new: float) -> Four:
    """F'(x + H' new)."""
    level = x[0] + new
    constant = x[2] + (1 - shape[3]) * new + shape[3] * level
    return shape[0] * level, level + shape[1] * x[1], constant, shape[2] * (x[3] + new)


@leaf
def _dot(a: Four, b: Four) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@leaf
def _observe(one: Four, other: Four, p: np.ndarray, errors: Three, gains: np.ndarray) -> float:
    """Update the flat covariance `p` by a year's observations, and give their determinant.

    `errors` are the first one's variance, their covariance, and the second one's variance. One that
    is missing has a negative variance.
    """
    for j in range(_KEPT):
        gains[j] = _read(one, _four(p, j, _KEPT))
        gains[_KEPT + j] = _read(other, _four(p, 4 * _KEPT + j, _KEPT))
    first = _read(one, _four(gains, 0, 1)) + errors[0] if errors[0] >= 0 else 1.0
    both = _read(other, _four(gains, 4, 1)) + errors[1]
    precision = gains[_PRECISION] = (errors[0] >= 0) / first
    shared = gains[_SHARED] = both * precision
    second = _read(other, _four(gains, _KEPT + 4, 1)) + errors[2] - shared * both
    second = second if errors[2] >= 0 else 1.0
    later = gains[_PRECISION + 1] = (errors[2] >= 0) / second
    for j in range(_KEPT):
        gains[_KEPT + j] -= shared * gains[j]
    g, k, h, m = _gains(gains)
    for j in range(_KEPT):
        a, b, at = precision * gains[j], later * gains[_KEPT + j], _KEPT * j
        _put(p, at, 1, _plus(_plus(_four(p, at, 1), -a, g), -b, h))
        _put(p, at + 4, 1, _plus(_plus(_four(p, at + 4, 1), -a, k), -b, m))
        gains[j], gains[_KEPT + j] = a, b
    return first * second


@kernel
def filtered(
    shapes: np.ndarray, moves: np.ndarray, shocked: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, float]:
    """Each block's gains (block, year, number), and the sum of log determinants.

    Args:
        moves: (3, block, state, state), what the first year adds to the covariance, what each later
            year does, and what a shock year does.
        noise: (block, 2, year), the variance of each observation; negative if there is none.
    """
    gains, total = np.empty((len(shapes), shocked.size, _PRECISION + 2)), 0.0
    p, added = np.empty(_KEPT**2), np.empty((3, _KEPT**2))
    for b in range(len(shapes)):
        one, other, p[:] = _four(shapes[b, 0], 0, 1), _four(shapes[b, 1], 0, 1), 0.0
        for j in range(added.size):  # The moves, without each series' noise.
            case, r, c = j // _KEPT**2, j // _KEPT % _KEPT, j % _KEPT
            added[case, _KEPT * r + c] = moves[case, b, r + r // 4, c + c // 4]
        for t in range(shocked.size):
            for j in range(_KEPT):
                _put(p, j, _KEPT, _moved(one, _four(p, j, _KEPT)))
                _put(p, 4 * _KEPT + j, _KEPT, _moved(other, _four(p, 4 * _KEPT + j, _KEPT)))
            for at in range(0, _KEPT**2, _KEPT):
                _put(p, at, 1, _moved(one, _four(p, at, 1)))
                _put(p, at + 4, 1, _moved(other, _four(p, at + 4, 1)))
            case, first, second = min(t, 1), noise[b, 0, t], noise[b, 1, t]
            for j in range(p.size):
                p[j] += added[case, j] + shocked[t] * added[2, j]
            first += moves[case, b, 4, 4] * (first >= 0)
            second += moves[case, b, STATES + 4, STATES + 4] * (second >= 0)
            both = moves[case, b, 4, STATES + 4]
            total += np.log(_observe(one, other, p, (first, both, second), gains[b, t]))
    return gains, total


@leaf
def _multiply(
    shape: np.ndarray, gains: np.ndarray, work: np.ndarray, x: np.ndarray, width: int
) -> None:
    """Multiply `work` (year, 2 · width) by the precision. x is for the states that last.

    The way forward gives weighted innovations, and the way back is its transpose. Each does a
    column's whole year at once, since storing a state takes longer than updating it.
    """
    one, other = _four(shape[0], 0, 1), _four(shape[1], 0, 1)
    x[:] = 0.0
    for t in range(len(work)):
        y, (g, k, h, m), shared = work[t], _gains(gains[t]), gains[t, _SHARED]
        precisions = gains[t, _PRECISION], gains[t, _PRECISION + 1]
        for j in range(width):
            u, v = _moved(one, _four(x, j, width)), _moved(other, _four(x, 4 * width + j, width))
            first = y[j] - _read(one, u)
            second = y[width + j] - _read(other, v) - shared * first
            y[j], y[width + j] = precisions[0] * first, precisions[1] * second
            _put(x, j, width, _plus(_plus(u, first, g), second, h))
            _put(x, 4 * width + j, width, _plus(_plus(v, first, k), second, m))
    x[:] = 0.0
    for back in range(len(work)):
        # LLVM vectorises no loop within one that it can see go down through memory.
        t = (-1 - back) % len(work)
        y, (g, k, h, m), shared = work[t], _gains(gains[t]), gains[t, _SHARED]
        for j in range(width):
            u, v = _four(x, j, width), _four(x, 4 * width + j, width)
            second = y[width + j] - _dot(h, u) - _dot(m, v)
            first = y[j] - _dot(g, u) - _dot(k, v) - shared * second
            y[j], y[width + j] = first, second
            _put(x, j, width, _moved_back(one, u, first))
            _put(x, 4 * width + j, width, _moved_back(other, v, second))


@kernel
def solved(shapes: np.ndarray, gains: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Each block's precision times its `columns` (block, 2, year, column)."""
    years, count = columns.shape[2:]
    result, width = np.empty_like(columns), min(count + (count > 1) * (-count % _VECTOR), _WIDE)
    work, x = np.empty((years, 2 * width)), np.empty(_KEPT * width)
    for b in range(len(shapes)):
        for first in range(0, count, width):
            used = min(width, count - first)
            work[:] = 0.0
            for t in range(years):
                for i in range(2):
                    given, into = columns[b, i, t, first:], work[t, i * width :]
                    for j in range(used):
                        into[j] = given[j]
            _multiply(shapes[b], gains[b], work, x, width)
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
    years, half, blocks = gains.shape[1], _WIDE // 2, len(shapes)
    sums, dots = np.zeros((8, years, years)), np.zeros(blocks)
    work, x = np.empty((years, 2 * _WIDE)), np.empty(_KEPT * _WIDE)
    plain, sized, part = (
        np.zeros((years, 2 * _WIDE)),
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
                later[j, j] = later[j, _WIDE + half + j] = 1.0
            _multiply(shapes[b], gains[b, first:], later, x, _WIDE)
            size, total, z = sizes[b], 0.0, loadings[b]
            for t in range(first, years):
                y, row, own, weights = work[t], plain[t], sized[t], part[t]
                for j in range(2 * _WIDE):
                    row[j] += y[j]
                for j in range(width):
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
