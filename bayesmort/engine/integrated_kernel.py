"""The log-likelihood of `Integrated` and its gradient, by a smoother whose gains are given.

The states are a level at each knot, the winter, and a slope at each knot.
"""

from typing import NamedTuple

import numpy as np

from bayesmort.engine.integrated import Integrated
from bayesmort.inference.kernel import inner, leaf

# The rows of a gain that are worked on at once, and the numbers that a loop takes in one round.
_ROWS, _WIDTH = 4, 8


class Smoother(NamedTuple):
    """The constants of the smoother. Each array but `lower` and `share` starts with the cause.

    Attributes:
        lower, share: (age,), the knot below each age, and the share of the next.
        winter: (age,)
        lasting: (knot,), the share of a level in next year's.
        kept, arriving: (knot,), the shares of its own slope and of the one below in next year's.
        gains: (year, row, state), `Integrated.gains`, filled up with zeros to whole vectors.
    """

    lower: np.ndarray
    gains: np.ndarray
    share: np.ndarray
    winter: np.ndarray
    lasting: np.ndarray
    kept: np.ndarray
    arriving: np.ndarray
    pin: np.ndarray
    estimate: np.ndarray
    information: np.ndarray


def smoother_of(integrated: Integrated | None) -> Smoother:
    """Lay out `integrated` for the kernel. If it is None, the arrays are empty."""
    if integrated is None:
        rest = (np.zeros((0,) * ndim) for ndim in (1, 2, 2, 2, 2, 3, 3, 3))
        return Smoother(np.zeros(0, np.uint32), np.zeros((0,) * 4, np.float32), *rest)
    found, system = integrated.filter, integrated.filter.system
    knots = system.reading.shape[2] - 1
    basis, slopes = system.reading[0, :, :knots], system.transition[:, knots + 1 :, knots + 1 :]
    lower = (basis > 0).argmax(axis=1)
    arrays = (
        1 - basis[np.arange(len(basis)), lower],
        system.reading[..., knots],
        system.transition.diagonal(0, 1, 2)[:, :knots],
        slopes.diagonal(0, 1, 2),
        np.pad(slopes.diagonal(-1, 1, 2), ((0, 0), (1, 0))),
        found.pin,
        integrated.estimate,
        found.information,
    )
    gains = integrated.gains.mT
    gains = np.pad(
        gains, ((0, 0), (0, 0), (0, -(knots + 1) % _ROWS), (0, -gains.shape[3] % _WIDTH))
    )
    return Smoother(
        lower.astype(np.uint32),
        np.array(gains, np.float32, order="C"),
        *(np.array(x, order="C") for x in arrays),
    )


@leaf
def _pulled(
    cells: np.ndarray, states: np.ndarray, pulls: np.ndarray, given: Smoother, c: int, t: int
) -> None:
    """Add to `pulls` what a year's `cells` leave unexplained by `states`, times its precision."""
    knots, total = given.kept.shape[1], 0.0
    winter, information, size = given.winter[c], given.information[c, t], states[knots]
    if knots == cells.size:  # Each age is a knot, and this loop is vectorised.
        for x in range(knots):
            cells[x] = pull = information[x] * (cells[x] - states[x] - winter[x] * size)
            total += winter[x] * pull
            pulls[x] += pull
    else:
        for x in range(cells.size):
            k, share = given.lower[x], given.share[x]
            read = states[k] + share * (states[k + 1] - states[k]) + winter[x] * size
            cells[x] = pull = information[x] * (cells[x] - read)
            total += winter[x] * pull
            pulls[k] += (1 - share) * pull
            pulls[k + 1] += share * pull
    pulls[knots] += total


@leaf
def _add_rows(target: np.ndarray, multiples: np.ndarray, rows: np.ndarray) -> None:
    """target += multiples @ rows"""
    for j in range(0, len(rows), _ROWS):
        a, b, c, d = multiples[j], multiples[j + 1], multiples[j + 2], multiples[j + 3]
        for i in range(target.size):
            target[i] += (
                a * rows[j, i] + b * rows[j + 1, i] + c * rows[j + 2, i] + d * rows[j + 3, i]
            )


@leaf
def _add_dots(target: np.ndarray, rows: np.ndarray, vector: np.ndarray) -> None:
    """target += rows @ vector"""
    for j in range(0, len(rows), _ROWS):
        a = b = c = d = 0.0
        for i in range(vector.size):
            x = vector[i]
            a, b = a + x * rows[j, i], b + x * rows[j + 1, i]
            c, d = c + x * rows[j + 2, i], d + x * rows[j + 3, i]
        target[j] += a
        target[j + 1] += b
        target[j + 2] += c
        target[j + 3] += d


@inner
def add_integrated(predictor: np.ndarray, given: Smoother, c: int) -> float:
    """The log-likelihood of cause `c`. `predictor` (age · year,) is overwritten by its gradient."""
    (_, years, rows, size), ages, knots = given.gains.shape, given.lower.size, given.kept.shape[1]
    seen, kept, arriving = knots + 1, given.kept[c], given.arriving[c]
    state, later, pulls = np.zeros(size), np.zeros(size), np.empty(rows)
    filtered, errors, cells = np.zeros((years, rows)), np.empty((years, ages)), np.empty(ages)
    for t in range(years):
        below = state[knots] = 0.0
        for k in range(knots):
            slope = state[seen + k]
            state[k] = given.lasting[c, k] * state[k] + slope
            state[seen + k], below = kept[k] * slope + arriving[k] * below, slope
        for x in range(ages):
            cells[x] = errors[t, x] = given.estimate[c, t, x] - predictor[x * years + t]
        for j in range(rows):
            pulls[j] = 0.0
        _pulled(cells, state, pulls, given, c, t)
        _add_rows(state, pulls, given.gains[c, t])
        for j in range(seen):
            filtered[t, j] = state[j]
    for k in range(knots):
        for j in range(knots):
            later[k] -= given.pin[c, k, j] * state[j]
    total = 0.0
    for t in range(years - 1, -1, -1):
        _add_dots(filtered[t], given.gains[c, t], later)
        for x in range(ages):
            cells[x] = errors[t, x]
        _pulled(cells, filtered[t], later, given, c, t)
        for x in range(ages):
            total += cells[x] * errors[t, x]
            predictor[x * years + t] = cells[x]
        above = later[knots] = 0.0
        for k in range(knots - 1, -1, -1):
            slope = later[seen + k]
            later[seen + k], above = later[k] + kept[k] * slope + above, arriving[k] * slope
            later[k] *= given.lasting[c, k]
    return -total / 2
