"""The log-likelihood of `Integrated` and its gradient, by a smoother whose gains are given.

The states are a level at each knot, the winter, and a slope at each knot. The ages are first summed
to the knots, for all years at once, so that the passes through the years do not depend on them.
"""

from typing import NamedTuple

import numpy as np

from bayesmort.engine.integrated import Integrated
from bayesmort.engine.whitening_kernel import add_multiple, dot
from bayesmort.inference.kernel import leaf, merged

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
        precisions: (year, 3, knot + 1), what a year's cells tell of each level and the winter: with
            itself, with the next level, and with the winter.
        estimate, information: (age, year)
    """

    lower: np.ndarray
    gains: np.ndarray
    share: np.ndarray
    winter: np.ndarray
    lasting: np.ndarray
    kept: np.ndarray
    arriving: np.ndarray
    pin: np.ndarray
    precisions: np.ndarray
    estimate: np.ndarray
    information: np.ndarray


def smoother_of(integrated: Integrated | None) -> Smoother:
    """Lay out `integrated` for the kernel. If it is None, the arrays are empty."""
    if integrated is None:
        rest = (np.zeros((0,) * ndim) for ndim in (1, 2, 2, 2, 2, 3, 4, 3, 3))
        return Smoother(np.zeros(0, np.uint32), np.zeros((0,) * 4, np.float32), *rest)
    found, system = integrated.filter, integrated.filter.system
    knots = system.reading.shape[2] - 1
    basis, slopes = system.reading[0, :, :knots], system.transition[:, knots + 1 :, knots + 1 :]
    lower = (basis > 0).argmax(axis=1)
    own = found.precisions
    bands = np.zeros((*own.shape[:2], 3, knots + 1))
    bands[:, :, 0], bands[:, :, 2, :-1] = own.diagonal(0, 2, 3), own[..., :-1, -1]
    bands[:, :, 1, :-2] = own.diagonal(1, 2, 3)[..., :-1]
    arrays = (
        1 - basis[np.arange(len(basis)), lower],
        system.reading[..., knots],
        system.transition.diagonal(0, 1, 2)[:, :knots],
        slopes.diagonal(0, 1, 2),
        np.pad(slopes.diagonal(-1, 1, 2), ((0, 0), (1, 0))),
        found.pin,
        bands,
        integrated.estimate.mT,
        found.information.mT,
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
def _add_unexplained(
    pulls: np.ndarray, given: np.ndarray, states: np.ndarray, precisions: np.ndarray
) -> None:
    """Add to `pulls` what `states` leave of a year's `given` pulls."""
    own, beside, winter, knots = precisions[0], precisions[1], precisions[2], given.size - 1
    size = states[knots]
    for k in range(knots):
        pulls[k] += given[k] - own[k] * states[k] - beside[k] * states[k + 1] - winter[k] * size
    for k in range(knots):
        pulls[k + 1] -= beside[k] * states[k]
    pulls[knots] += given[knots] - own[knots] * size - dot(winter, states)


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


@merged
def _smooth(sums: np.ndarray, given: Smoother, c: int) -> None:
    """Turn the cells' pulls on the levels and the winter (state, year) into the means of those."""
    (_, years, rows, size), knots = given.gains.shape, given.kept.shape[1]
    seen, kept, arriving, lasting = knots + 1, given.kept[c], given.arriving[c], given.lasting[c]
    state, later, pulls = np.zeros(size), np.zeros(size), np.empty(rows)
    filtered, by_year = np.zeros((years, rows)), np.empty((years, seen))
    for t in range(years):
        below = state[knots] = 0.0
        for k in range(knots):
            slope = state[seen + k]
            state[k] = lasting[k] * state[k] + slope
            state[seen + k], below = kept[k] * slope + arriving[k] * below, slope
        for j in range(seen):
            by_year[t, j] = sums[j, t]
        for j in range(rows):
            pulls[j] = 0.0
        _add_unexplained(pulls, by_year[t], state, given.precisions[c, t])
        _add_rows(state, pulls, given.gains[c, t])
        for j in range(seen):
            filtered[t, j] = state[j]
    for k in range(knots):
        later[k] -= dot(given.pin[c, k], state)
    for t in range(years - 1, -1, -1):
        _add_dots(filtered[t], given.gains[c, t], later)
        _add_unexplained(later, by_year[t], filtered[t], given.precisions[c, t])
        for j in range(seen):
            sums[j, t] = filtered[t, j]
        above = later[knots] = 0.0
        for k in range(knots - 1, -1, -1):
            slope = later[seen + k]
            later[seen + k], above = later[k] + kept[k] * slope + above, arriving[k] * slope
            later[k] *= lasting[k]


@leaf
def _pull(
    predictor: np.ndarray, errors: np.ndarray, sums: np.ndarray, given: Smoother, c: int
) -> None:
    """Fill `errors`, turn `predictor` into them times their precision, and sum that by state."""
    (ages, years), winters = errors.shape, sums[-1]
    for x in range(ages):
        cells, error, k = predictor[x * years : (x + 1) * years], errors[x], given.lower[x]
        estimate, information = given.estimate[c, x], given.information[c, x]
        for t in range(years):
            error[t] = estimate[t] - cells[t]
            cells[t] = information[t] * error[t]
        add_multiple(sums[k], 1 - given.share[x], cells)
        if given.share[x]:
            add_multiple(sums[k + 1], given.share[x], cells)
        add_multiple(winters, given.winter[c, x], cells)


@leaf
def _take_out(pulls: np.ndarray, means: np.ndarray, given: Smoother, c: int) -> None:
    """Take from the cells' `pulls` what the states' `means` (state, year) explain."""
    years, size = means.shape[1], means[-1]
    for x in range(given.lower.size):
        cells, k = pulls[x * years : (x + 1) * years], given.lower[x]
        share, winter, information = given.share[x], given.winter[c, x], given.information[c, x]
        below, above = means[k], means[k + 1]
        for t in range(years):
            read = below[t] + share * (above[t] - below[t]) + winter * size[t]
            cells[t] -= information[t] * read


@merged
def add_integrated(predictor: np.ndarray, given: Smoother, c: int) -> float:
    """The log-likelihood of cause `c`. `predictor` (age · year,) is overwritten by its gradient."""
    (_, ages, years), knots = given.estimate.shape, given.kept.shape[1]
    sums, errors = np.zeros((knots + 1, years)), np.empty((ages, years))
    _pull(predictor, errors, sums, given, c)
    _smooth(sums, given, c)
    _take_out(predictor, sums, given, c)
    return -dot(predictor, errors.ravel()) / 2
