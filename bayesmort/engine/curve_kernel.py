"""The posterior density of the Heligman-Pollard model of one cause."""

from typing import NamedTuple

import numpy as np

from bayesmort.engine.coordinates import Pivots
from bayesmort.engine.counts_kernel import Counts, add_deaths
from bayesmort.engine.dynamics_kernel import PATH, Regression, add_dynamics
from bayesmort.engine.elementary_kernel import exp, log
from bayesmort.engine.excess_kernel import Fading
from bayesmort.engine.whitening_kernel import Expansion, contract, expand
from bayesmort.inference.kernel import kernel, outer
from bayesmort.inference.trajectory_kernel import Motion, end_step, start_step

# Keeps a rate that underflows from having no logarithm.
_SMALLEST_RATE = 1e-300


class Curve(NamedTuple):
    """The ages at which the curve is read, and its coordinates.

    Attributes:
        nodes, weights, groups: Each node's age, its weight in its age group, and that group.
        moving: The coordinate that each series of the path adds to.
        floor: The lowest value of the reciprocal of the senescent term.
    """

    nodes: np.ndarray
    weights: np.ndarray
    groups: np.ndarray
    moving: np.ndarray
    pivots: Pivots
    floor: float


@kernel
def log_rates(flat: np.ndarray, cuts: np.ndarray, curve: Curve) -> tuple[np.ndarray, np.ndarray]:
    """Log rates (group, year), and their derivatives (group, coordinate, year).

    The natural array after the path holds the rest of the coordinates (year, 9).
    """
    has_child, has_hump, at_one, pivot, relative, oldest, youngest, width, lowest_e = curve.pivots
    n, floor = curve.moving.size, curve.floor
    years = (cuts[PATH + 1] - cuts[PATH]) // n
    u = np.empty((9, years))
    for t in range(years):
        for i in range(9):
            u[i, t] = flat[cuts[PATH + 1] + 9 * t + i]
        for i in range(n):
            u[curve.moving[i], t] += flat[cuts[PATH] + n * t + i]
    b, c, e = np.empty(years), np.empty(years), np.empty(years)
    log_one, k, d_k = np.empty(years), np.empty(years), np.empty(years)
    log_f, d_f = np.empty(years), np.empty(years)
    for t in range(years):
        place = 1 / (1 + exp(-u[5, t]))
        log_f[t] = log(youngest + width * place)
        d_f[t] = width * place * (1 - place) / (youngest + width * place)
        b[t], c[t], e[t] = exp(u[1, t]), exp(u[2, t]), exp(u[4, t])
        log_one[t] = at_one * log(1 + b[t])
        unit = exp(-u[6, t] - (oldest - pivot) * u[7, t])
        d_k[t] = exp(u[8, t]) * unit if relative else 1.0
        k[t] = d_k[t] - unit if relative else u[8, t]

    rates = np.full((curve.groups[-1] + 1, years), _SMALLEST_RATE)
    slopes = np.zeros((len(rates), 9, years))
    q, d_q, d_rate = np.empty(years), np.empty((9, years)), np.empty(years)
    for j in range(curve.nodes.size):
        x, group, weight = curve.nodes[j], curve.groups[j], curve.weights[j]
        for t in range(years):
            distance = log(x + b[t]) - log_one[t]
            power = exp(min(u[0, t] + c[t] * distance, 50.0))
            q[t] = has_child * exp(-power)
            d_q[0, t] = -power * q[t]
            d_q[2, t] = -power * q[t] * c[t] * distance
        for t in range(years):
            d_q[1, t] = d_q[0, t] * c[t] * b[t] * (1 / (x + b[t]) - at_one / (1 + b[t]))
        present, log_x = has_hump * (x > 0), np.log(max(x, 1e-9))
        for t in range(years):
            distance, narrowness = log_x - log_f[t], lowest_e + e[t]
            hump = present * exp(u[3, t] - narrowness * distance * distance)
            q[t] += hump
            d_q[3, t] = hump
            d_q[4, t] = -hump * e[t] * distance * distance
            d_q[5, t] = 2 * hump * narrowness * distance * d_f[t]
        for t in range(years):
            inverse = exp(-u[6, t] - (x - pivot) * u[7, t])
            senescent = 1 / max(inverse + k[t], floor)
            square = senescent * senescent if inverse + k[t] > floor else 0.0
            q[t] += senescent
            d_q[6, t] = square * (inverse + relative * k[t])
            d_q[7, t] = square * ((x - pivot) * inverse + relative * (oldest - pivot) * k[t])
            d_q[8, t] = -square * d_k[t]
        for t in range(years):
            # q / (1 - q/2), after the cap that takes q to 1 - 1/(4q) above one half.
            low = q[t] <= 0.5
            reciprocal = 1 / (1 - 0.5 * q[t] if low else q[t] + 0.25)
            rates[group, t] += weight * reciprocal * (q[t] if low else 2 * q[t] - 0.5)
            d_rate[t] = weight * reciprocal * reciprocal
        for i in range(9):
            for t in range(years):
                slopes[group, i, t] += d_rate[t] * d_q[i, t]
    for group in range(len(rates)):
        for t in range(years):
            d_rate[t] = 1 / rates[group, t]
            rates[group, t] = log(rates[group, t])
        for i in range(9):
            for t in range(years):
                slopes[group, i, t] *= d_rate[t]
    return rates, slopes


@kernel
def add_likelihood(
    flat: np.ndarray,
    gradient: np.ndarray,
    cuts: np.ndarray,
    curve: Curve,
    counts: Counts,
    fading: Fading,
) -> float:
    """The log-likelihood of the natural arrays in `flat`. Its gradient is added to `gradient`."""
    predictor, slopes = log_rates(flat, cuts, curve)
    groups, years = predictor.shape
    cells, n = predictor.reshape((1, groups, years)), curve.moving.size
    density = add_deaths(cells, flat, gradient, cuts, counts, fading)
    d_u = np.zeros((9, years))
    for group in range(groups):
        for i in range(9):
            for t in range(years):
                d_u[i, t] += predictor[group, t] * slopes[group, i, t]
    for t in range(years):
        for i in range(9):
            gradient[cuts[PATH + 1] + 9 * t + i] += d_u[i, t]
        for i in range(n):
            gradient[cuts[PATH] + n * t + i] += d_u[curve.moving[i], t]
    return density


@outer
def posterior_density(
    motion: Motion,
    expansion: Expansion,
    model: Regression,
    curve: Curve,
    counts: Counts,
    fading: Fading,
) -> float:
    """Take the motion's steps under the whole log posterior, and return its last value."""
    density = 0.0
    for _ in range(motion.steps):
        start_step(motion)
        density, flat, gradient = expand(motion.z, expansion)
        density += add_dynamics(flat, gradient, expansion.cuts, model)
        density += add_likelihood(flat, gradient, expansion.cuts, curve, counts, fading)
        end_step(motion, contract(flat, gradient, expansion))
    return density
