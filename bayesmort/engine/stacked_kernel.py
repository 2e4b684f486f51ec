"""The density of a hierarchy's scales, by one Kalman filter for all its populations together.

The first series is the common term. Each other is a population's gap to it: its sex, country and
own terms, which fade alike. The cost grows with the cube of the populations, so this is for few.

The gradient is de Jong's (1989): a backward pass gives r and N, and the slope of 2 log p in the
covariance of a year's states is rr' - N.
"""

from typing import NamedTuple

import numpy as np

from bayesmort.engine.moves_kernel import STATES, STEP, add_moves, kept
from bayesmort.engine.whitening_kernel import add_multiple, dot
from bayesmort.inference.kernel import inner, leaf, outer

# The states are filled up with zeros to a multiple of this, so that loops over them are vectorised.
_WIDTH = 16


class Stack(NamedTuple):
    """The constants of the filter for all the populations.

    Attributes:
        noise: (component, population, year), a variance. A missing value has a negative one.
        shares: (3 + country, series, series), the multiple of a term's covariance that two series
            have: of the common, sex and own terms, and then of each country's.
        flat: (series,), a variance that adds to the common level's, or to a gap's constant's.
    """

    noise: np.ndarray
    shares: np.ndarray
    flat: np.ndarray
    shocked: np.ndarray


class _Trace(NamedTuple):
    """What the backward pass needs of the forward one.

    Attributes:
        means, moved: (year, state) and (year, state, state), last year's mean, and its covariance
            with this year's states.
        gains, errors, precisions: The filter's, by (year, population). They are 0 for missing data.
    """

    means: np.ndarray
    moved: np.ndarray
    gains: np.ndarray
    errors: np.ndarray
    precisions: np.ndarray


@leaf
def _move(x: np.ndarray, lasting: np.ndarray) -> None:
    """x ← F x, for x (state, column). `lasting` is the diagonal of F."""
    for at in range(0, lasting.size, STATES):
        level, slope, excess, drift = lasting[at], lasting[at + 1], lasting[at + 3], at == 0
        for j in range(x.shape[1]):
            x[at, j] = level * x[at, j] + x[at + 1, j] + drift * x[at + 2, j]
            x[at + 1, j] *= slope
            x[at + 3, j] *= excess
            x[at + 4, j] = 0.0


@leaf
def _move_back(x: np.ndarray, lasting: np.ndarray) -> None:
    """x ← F' x, the transpose of `_move`."""
    for at in range(0, lasting.size, STATES):
        level, slope, excess, drift = lasting[at], lasting[at + 1], lasting[at + 3], at == 0
        for j in range(x.shape[1]):
            x[at + 1, j] = x[at, j] + slope * x[at + 1, j]
            x[at + 2, j] += drift * x[at, j]
            x[at, j] *= level
            x[at + 3, j] *= excess
            x[at + 4, j] = 0.0


@leaf
def _read(population: int) -> tuple[int, ...]:
    """The states whose sum is a population's value."""
    at = STATES * (population + 1)
    return 0, 3, 4, at, at + 2, at + 3, at + 4


@inner
def _forward(
    data: np.ndarray,
    noise: np.ndarray,
    moves: np.ndarray,
    lasting: np.ndarray,
    shocked: np.ndarray,
) -> tuple[float, _Trace]:
    """Twice the log-likelihood of one component, and the trace."""
    (count, years), size = data.shape, moves.shape[1]
    means, moved = np.zeros((years, size)), np.empty((years, size, size))
    gains, errors = np.zeros((years, count, size)), np.zeros((years, count))
    mean, spread, total = np.zeros((size, 1)), np.zeros((size, size)), 0.0
    precisions = np.zeros((years, count))
    for t in range(years):
        _move(spread.T, lasting)
        for i in range(size):
            means[t, i] = mean[i, 0]
            for j in range(size):
                moved[t, i, j] = spread[i, j]
        _move(mean, lasting)
        _move(spread, lasting)
        kind, shock = min(t, 1), shocked[t]
        for i in range(size):
            for j in range(size):
                spread[i, j] += moves[kind, i, j] + shock * moves[2, i, j]
        for p in range(count):
            if noise[p, t] < 0:
                continue
            shared, variance, error = gains[t, p], noise[p, t], data[p, t]
            for i in _read(p):
                for j in range(size):
                    shared[j] += spread[i, j]
            for i in _read(p):
                variance += shared[i]
                error -= mean[i, 0]
            errors[t, p], precisions[t, p] = error, 1 / variance
            total -= np.log(variance) + error**2 / variance
            for i in range(lasting.size):
                gain = shared[i] / variance
                mean[i, 0] += gain * error
                for j in range(size):
                    spread[i, j] -= gain * shared[j]
            for j in range(size):
                shared[j] /= variance
    return total, _Trace(means, moved, gains, errors, precisions)


@inner
def _backward(
    trace: _Trace,
    lasting: np.ndarray,
    shocked: np.ndarray,
    pulls: np.ndarray,
    in_lasting: np.ndarray,
) -> np.ndarray:
    """The slopes of 2 log p in the moves. It also fills `pulls`, and adds to `in_lasting`."""
    years, count, size = trace.gains.shape
    column, curvature, pulled = np.zeros((size, 1)), np.zeros((size, size)), np.empty(size)
    in_moves, r = np.zeros((3, size, size)), column.ravel()
    for t in range(years - 1, -1, -1):
        for p in range(count - 1, -1, -1):
            gain, precision = trace.gains[t, p], trace.precisions[t, p]
            pulls[p, t] = precision * trace.errors[t, p] - dot(gain, r)
            for j in range(size):
                pulled[j] = 0.0
            for i in range(lasting.size):
                share = gain[i]
                for j in range(size):
                    pulled[j] += share * curvature[i, j]
            half = (dot(gain, pulled) + precision) / 2
            for i in _read(p):
                r[i] += pulls[p, t]
                pulled[i] -= half
            for i in _read(p):
                for j in range(size):
                    curvature[i, j] -= pulled[j]
                for j in range(size):
                    curvature[j, i] -= pulled[j]
        kind, shock = min(t, 1), shocked[t]
        for i in range(lasting.size):
            own, total = r[i], r[i] * trace.means[t, i]
            for j in range(size):
                pulled[j] = slope = own * r[j] - curvature[i, j]
                total += slope * trace.moved[t, i, j]
            in_lasting[i] += 2 * total
            for j in range(size):
                in_moves[kind, i, j] += pulled[j]
            for j in range(size if shock else 0):
                in_moves[2, i, j] += shock * pulled[j]
        _move_back(column, lasting)
        _move_back(curvature, lasting)
        _move_back(curvature.T, lasting)
    return in_moves


@inner
def _lasting(logs: np.ndarray, series: int) -> np.ndarray:
    """The share of each state that is left in it a year later."""
    found = np.zeros(STATES * series)
    for at in range(0, found.size, STATES):
        found[at], found[at + 1], found[at + 3] = kept(logs, min(at, 1))
        found[at + 2] = 1.0
    return found


@inner
def _unit(logs: np.ndarray, first: int, number: int) -> tuple[int, np.ndarray]:
    """The term of `shares[number]`, and its variances, for a component that starts at `first`."""
    term = (0, 1, 3, 2)[min(number, 3)]
    variances, scale = np.empty(STATES), logs[1 + number] * (term == 2)
    for part in range(STATES):
        variances[part] = np.exp(logs[first + STATES * term + part] + scale)
    return term, variances


@inner
def _moves(logs: np.ndarray, first: int, stack: Stack) -> np.ndarray:
    """The covariances (3, state, state) that the first year, a later one and a shock add."""
    size = -(-STATES * stack.flat.size // _WIDTH) * _WIDTH
    moves = np.zeros((3, size, size))
    for p in range(stack.flat.size):
        own = STATES * p + 2 * (p > 0)
        moves[0, own, own] = stack.flat[p]
    for number, shares in enumerate(stack.shares):
        term, variances = _unit(logs, first, number)
        for p, q in np.ndindex(shares.shape):
            if shares[p, q]:
                add_moves(moves[:, STATES * p :, STATES * q :], logs, term, variances, shares[p, q])
    return moves


@inner
def _chained(
    logs: np.ndarray, term: int, variances: np.ndarray, shares: np.ndarray, in_moves: np.ndarray
) -> np.ndarray:
    """The slopes in the three lives and a term's five log variances, from those `in_moves`."""
    summed, found = np.zeros((3, STATES, STATES)), np.zeros(3 + STATES)
    for p, q in np.ndindex(shares.shape):
        if shares[p, q]:
            for kind, i, j in np.ndindex(summed.shape):
                summed[kind, i, j] += shares[p, q] * in_moves[kind, STATES * p + i, STATES * q + j]
    change, moved, part = np.empty_like(summed), logs[:4].copy(), np.zeros(STATES)
    for j in range(found.size):
        change[:] = 0.0
        if j < 3:
            for side in (-STEP, STEP):
                moved[j] = logs[j] + side
                add_moves(change, moved, term, variances, 0.5 / side)
            moved[j] = logs[j]
        else:
            part[j - 3] = variances[j - 3]
            add_moves(change, logs, term, part, 1.0)
            part[j - 3] = 0.0
        found[j] = dot(change.ravel(), summed.ravel())
    return found


@outer
def stacked_density(
    logs: np.ndarray, data: np.ndarray, stack: Stack
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-likelihood, its gradient, and the data multiplied by their precision matrix."""
    total, gradient, pulls = 0.0, np.zeros(logs.size), np.empty(data.shape)
    lasting = _lasting(logs, stack.flat.size)
    in_lasting = np.zeros(lasting.size)
    for k in range(len(data)):
        first = logs.size - 4 * STATES * (len(data) - k)
        moves = _moves(logs, first, stack)
        value, trace = _forward(data[k], stack.noise[k], moves, lasting, stack.shocked)
        in_moves = _backward(trace, lasting, stack.shocked, pulls[k], in_lasting)
        total += value / 2
        for number, shares in enumerate(stack.shares):
            term, variances = _unit(logs, first, number)
            found = _chained(logs, term, variances, shares, in_moves)
            add_multiple(gradient, 0.5, found[:3])
            add_multiple(gradient[first + STATES * term :], 0.5, found[3:])
            if term == 2:
                gradient[1 + number] += found[3:].sum() / 2
    for j in range(4):
        moved = logs[:4].copy()
        for side in (-STEP, STEP):
            moved[j] = logs[j] + side
            gradient[j] += dot(in_lasting, _lasting(moved, stack.flat.size)) / side / 4
    return total, gradient, pulls
