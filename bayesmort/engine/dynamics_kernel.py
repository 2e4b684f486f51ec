"""The collapsed density of a path, as `dynamics.regression` defines it, and its gradient.

Arrays here are (variable, year), so that the inner loops run along years.
"""

from typing import NamedTuple

import numpy as np

from bayesmort.engine.excess_kernel import Fading, add_excess, pull_excess
from bayesmort.engine.whitening_kernel import (
    Expansion,
    add_multiple,
    contract,
    dot,
    expand,
    inverse_factor,
)
from bayesmort.inference.kernel import inner, merged, outer
from bayesmort.inference.trajectory_kernel import Motion, end_step, start_step

#: The path's position in the list of natural arrays, after those of `Dynamics.natural`.
PATH = 7


class Regression(NamedTuple):
    """Constants of the standardised regression.

    Attributes:
        scale: (series,) divides the path; `anchor` times its first row is subtracted before.
        drift: (series,) is subtracted from the changes before they are filtered.
        lag_centre: (series,) is subtracted from lagged changes, and stands in before the data.
        terms: (term, change), the unrestricted deterministic terms.
        level_map, level_offset: X = level_map @ lagged levels + level_offset.
        pull_map: `Dynamics.pull_map`, or an array without rows if it is zero.
        prior: The diagonal that the prior adds to G, in the order Z, U, F.
        degrees: ν of the inverse-Wishart prior.
        rank_weight: Each rank's log prior probability and normalising constant.
    """

    scale: np.ndarray
    anchor: float
    drift: np.ndarray
    lags: int
    lag_centre: np.ndarray
    terms: np.ndarray
    level_map: np.ndarray
    level_offset: np.ndarray
    pull_map: np.ndarray
    prior: np.ndarray
    degrees: float
    rank_weight: np.ndarray


@inner
def _variables(
    flat: np.ndarray, cuts: np.ndarray, model: Regression
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The regression's rows Z, U, F, the whitened levels, the drifts and the filter's shares."""
    n, steps = model.scale.size, model.level_offset.shape[1]
    width, terms = len(model.level_map), len(model.terms)
    first_u = terms + model.lags * n
    rows = np.zeros((model.prior.size, steps))
    levels = model.level_offset.copy()
    drifts, shares = np.empty((n, steps + 1)), np.empty((3, n))
    path, z = flat[cuts[PATH] :], np.empty(steps + 1)
    for j in range(terms):
        add_multiple(rows[j], 1.0, model.terms[j])
    for i in range(n):
        for t in range(steps + 1):
            z[t] = (path[t * n + i] - model.anchor * path[i]) / model.scale[i]
        for j in range(width):
            add_multiple(levels[j], model.level_map[j, i], z[:steps])
        for lag in range(1, model.lags + 1):
            for t in range(lag, steps):
                rows[terms + (lag - 1) * n + i, t] = (
                    z[t + 1 - lag] - z[t - lag] - model.lag_centre[i]
                )
        for j in range(3):
            shares[j, i] = 1 / (1 + np.exp(-flat[cuts[1 + j] + i]))
        passing, persistence = shares[0, i], shares[2, i]
        gain = (1 - passing) * shares[1, i]
        u, drifts[i, 0] = 0.0, flat[cuts[4] + i]
        for t in range(steps):
            u = z[t + 1] - z[t] - model.drift[i] - drifts[i, t] + passing * u
            rows[first_u + i, t] = u
            drifts[i, t + 1] = persistence * drifts[i, t] + gain * u
    strength = np.exp(flat[cuts[6]])
    for r in range(model.rank_weight.size - 1):
        for j in range(width):
            add_multiple(rows[first_u + n + r], strength * flat[r * width + j], levels[j])
    return rows, levels, drifts, shares


@inner
def _gram(
    rows: np.ndarray, log_weight: np.ndarray, prior: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The Gram matrix G, and the rows times their years' weights."""
    weighted, gram = rows.copy(), np.empty((len(rows), len(rows)))
    for t in range(rows.shape[1]):
        weight = np.exp(log_weight[t])
        for i in range(len(rows)):
            weighted[i, t] *= weight
    for i in range(len(rows)):
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = dot(weighted[i], rows[j])
        gram[i, i] += prior[i]
    return gram, weighted


@inner
def _add_squares(slope: np.ndarray, weight: float, rows: np.ndarray, start: int, end: int) -> None:
    """Add to `slope` the weighted outer products of a lower triangle's rows `start` to `end`."""
    for i in range(start, end):
        for j in range(i + 1):
            add_multiple(slope[j], weight * rows[i, j], rows[i, : i + 1])


@inner
def _sum_over_ranks(
    gram: np.ndarray, relations: np.ndarray, d_relations: np.ndarray, model: Regression
) -> tuple[float, np.ndarray]:
    """The log density, and twice its gradient with respect to G.

    The gradient through the adjustments' prior mean is added to `d_relations`.
    """
    n, size, ranks, width = model.scale.size, len(gram), model.rank_weight.size, len(model.pull_map)
    first_f, power = size - ranks + 1, model.level_offset.shape[1] + model.degrees
    first_u, means = first_f - n, np.zeros((ranks, size))
    without_u, with_u = np.zeros((size, size)), np.zeros((ranks if width else 1, size, size))
    inverse_factor(gram, first_u, first_f, without_u)
    for r in range(len(with_u)):
        own = first_f + r - 1
        if r:
            for j in range(width):
                add_multiple(means[r, first_u:], relations[(r - 1) * width + j], model.pull_map[j])
            means[r, own] = np.sqrt(model.prior[own])
            for i in range(first_u, first_f):
                add_multiple(gram[i], means[r, i], means[r])
                gram[own, i] = gram[i, own]
        inverse_factor(gram, own + 1 if width else size, size, with_u[r])
    by_rank, running, top, total = np.zeros(ranks), 0.0, -np.inf, 0.0
    for r in range(ranks):
        if width and r:
            for i in range(first_u, first_f + r - 1):
                running += power * np.log(with_u[r, i, i] / with_u[r - 1, i, i])
        for i in range(first_f + r - 1 if r else 0, first_f + r):
            running += power * np.log(with_u[r if width else 0, i, i])
            if not first_u <= i < first_f:
                running -= (power - n) * np.log(without_u[i, i])
        by_rank[r] = model.rank_weight[r] + running
        top = max(top, by_rank[r])
    for r in range(ranks):
        by_rank[r] = np.exp(by_rank[r] - top)
        total += by_rank[r]
    slope, included = np.zeros((size, size)), 0.0
    for r in range(ranks - 1, -1, -1):
        start, end = first_f + r - 1 if r else 0, first_f + r
        included += by_rank[r] / total
        _add_squares(slope, included * (power - n), without_u, start, end)
        share, factor, start = (by_rank[r] / total, r, 0) if width else (included, 0, start)
        _add_squares(slope, -share * power, with_u[factor], start, end)
        for i in range(n if width and r else 0):
            pull = dot(means[r], slope[first_u + i])
            for j in range(width):
                d_relations[(r - 1) * width + j] += pull * model.pull_map[j, i]
    return top + np.log(total), slope


@merged
def add_dynamics(
    flat: np.ndarray, gradient: np.ndarray, cuts: np.ndarray, model: Regression
) -> float:
    """The log density of the path in `flat`. Its gradient is added to `gradient`."""
    rows, levels, drifts, shares = _variables(flat, cuts, model)
    gram, weighted = _gram(rows, flat[cuts[5] :], model.prior)
    density, slope = _sum_over_ranks(gram, flat, gradient, model)
    n, steps = model.scale.size, rows.shape[1]
    width, terms = len(levels), len(model.terms)
    first_u = terms + model.lags * n

    d_rows, d_weight = np.zeros(rows.shape), gradient[cuts[5] :]
    for i in range(len(rows)):
        for j in range(len(rows)):
            add_multiple(d_rows[i], slope[i, j], weighted[j])
        for t in range(steps):
            d_weight[t] += 0.5 * d_rows[i, t] * rows[i, t]
    for t in range(steps):
        density += 0.5 * n * flat[cuts[5] + t]
        d_weight[t] += 0.5 * n

    d_levels, strength = np.zeros(levels.shape), np.exp(flat[cuts[6]])
    for r in range(model.rank_weight.size - 1):
        d_row = d_rows[first_u + n + r]
        gradient[cuts[6]] += dot(d_row, rows[first_u + n + r])
        for j in range(width):
            gradient[r * width + j] += strength * dot(d_row, levels[j])
            add_multiple(d_levels[j], strength * flat[r * width + j], d_row)

    d_path = gradient[cuts[PATH] :]
    for i in range(n):
        d_z = np.zeros(steps + 1)
        for j in range(width):
            add_multiple(d_z, model.level_map[j, i], d_levels[j])
        passing, gain_share, persistence = shares[0, i], shares[1, i], shares[2, i]
        gain, u = (1 - passing) * gain_share, rows[first_u + i]
        d_u = d_drift = d_passing = d_gain = d_persistence = 0.0
        for t in range(steps - 1, -1, -1):
            d_passing += d_u * u[t]
            d_gain += d_drift * u[t]
            d_persistence += d_drift * drifts[i, t]
            d_u = d_rows[first_u + i, t] + passing * d_u + gain * d_drift
            d_drift = persistence * d_drift - d_u
            d_change = d_u
            for lag in range(1, min(model.lags + 1, steps - t)):
                d_change += d_rows[terms + (lag - 1) * n + i, t + lag]
            d_z[t + 1] += d_change
            d_z[t] -= d_change
        gradient[cuts[1] + i] += (d_passing - d_gain * gain_share) * passing * (1 - passing)
        gradient[cuts[2] + i] += d_gain * gain * (1 - gain_share)
        gradient[cuts[3] + i] += d_persistence * persistence * (1 - persistence)
        gradient[cuts[4] + i] += d_drift
        for t in range(steps + 1):
            d_path[t * n + i] += d_z[t] / model.scale[i]
            d_path[i] -= model.anchor * d_z[t] / model.scale[i]
    return density


@outer
def path_density(motion: Motion, expansion: Expansion, model: Regression, fading: Fading) -> float:
    """Take the motion's steps under the log posterior of an observed path plus its shocks."""
    density = 0.0
    for _ in range(motion.steps):
        start_step(motion)
        density, flat, gradient = expand(motion.z, expansion)
        start, shocks, n = expansion.cuts[PATH], expansion.cuts[PATH + 1], model.scale.size
        cells = np.zeros((n, 1, (shocks - start) // n))
        add_excess(cells, flat[shocks:], fading)
        for i in range(shocks - start):
            flat[start + i] -= cells[i % n, 0, i // n]
        density += add_dynamics(flat, gradient, expansion.cuts, model)
        for i in range(shocks - start):
            cells[i % n, 0, i // n] = -gradient[start + i]
        pull_excess(cells, flat[shocks:], gradient[shocks:], fading)
        end_step(motion, contract(flat, gradient, expansion))
    return density
