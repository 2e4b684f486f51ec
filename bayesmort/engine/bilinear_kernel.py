"""The posterior density of a model whose predictor is a sum of age patterns times time patterns."""

from typing import NamedTuple

import numpy as np

from bayesmort.engine.counts_kernel import Counts, add_deaths
from bayesmort.engine.dynamics_kernel import PATH, Regression, add_dynamics
from bayesmort.engine.excess_kernel import Fading
from bayesmort.engine.whitening_kernel import Expansion, add_multiple, contract, expand
from bayesmort.inference.kernel import inner, kernel, outer
from bayesmort.inference.trajectory_kernel import Motion, end_step, start_step


class Terms(NamedTuple):
    """Term r adds `coefficient[r, age] · time[r, year]` to the predictor of `cause[r]`.

    The coefficients are the natural arrays from number `first` on. The last `latent` terms add
    the path to their time patterns. The effects (cause, cohort) follow them, if there is
    a `group` and a `share` of it for each single age.

    `threes` (row, 3) lists each cause's terms, which saves passes over the cells. A row is filled
    up with one more than the last term, whose time pattern is zero.
    """

    cause: np.ndarray
    time: np.ndarray
    first: int
    latent: int
    group: np.ndarray
    share: np.ndarray
    threes: np.ndarray


@inner
def _three(terms: Terms, number: int, start: int, ages: int) -> tuple[int, int, int]:
    """Where the coefficients of three terms start. A term that only fills up borrows the last's."""
    own, last = terms.threes[number], terms.cause.size - 1
    return start + own[0] * ages, start + min(own[1], last) * ages, start + min(own[2], last) * ages


@kernel
def add_likelihood(
    flat: np.ndarray,
    gradient: np.ndarray,
    cuts: np.ndarray,
    terms: Terms,
    counts: Counts,
    fading: Fading,
) -> float:
    """The log-likelihood of the natural arrays in `flat`. Its gradient is added to `gradient`."""
    start, n, threes = cuts[terms.first], terms.latent, terms.threes
    rows, years = terms.time.shape
    time = np.zeros((rows + 1, years))
    for r in range(rows):
        add_multiple(time[r], 1.0, terms.time[r])
    ages = counts.deaths.shape[1] // years
    for i in range(n):
        for t in range(years):
            time[rows - n + i, t] += flat[cuts[PATH] + t * n + i]
    predictor = np.zeros((len(counts.deaths), ages, years))
    for r in range(len(threes)):
        c, (first, second, third) = terms.cause[threes[r, 0]], _three(terms, r, start, ages)
        one, two, three = time[threes[r, 0]], time[threes[r, 1]], time[threes[r, 2]]
        for x in range(ages):
            u, v, w, cells = flat[first + x], flat[second + x], flat[third + x], predictor[c, x]
            for t in range(years):
                cells[t] += u * one[t] + v * two[t] + w * three[t]
    singles = terms.group.size
    # Where the youngest age's first year lies among the first cause's cohorts.
    born, cohorts = start + rows * ages + singles - 1, singles + years - 1
    for c in range(len(predictor)):
        for j in range(singles):
            effects = flat[born + c * cohorts - j :][:years]
            add_multiple(predictor[c, terms.group[j]], terms.share[j], effects)
    density = add_deaths(predictor, flat, gradient, cuts, counts, fading)
    for c in range(len(predictor)):
        for j in range(singles):
            slopes = gradient[born + c * cohorts - j :]
            add_multiple(slopes, terms.share[j], predictor[c, terms.group[j]])
    for r in range(len(threes)):
        c, (first, second, third) = terms.cause[threes[r, 0]], _three(terms, r, start, ages)
        one, two, three = time[threes[r, 0]], time[threes[r, 1]], time[threes[r, 2]]
        for x in range(ages):
            u, v, w, cells = 0.0, 0.0, 0.0, predictor[c, x]
            for t in range(years):
                u, v, w = u + cells[t] * one[t], v + cells[t] * two[t], w + cells[t] * three[t]
            gradient[first + x] += u
            gradient[second + x] += v
            gradient[third + x] += w
    for i in range(n):
        r, d_time = rows - n + i, np.zeros(years)
        for x in range(ages):
            coefficient = flat[start + r * ages + x]
            for t in range(years):
                d_time[t] += coefficient * predictor[terms.cause[r], x, t]
        for t in range(years):
            gradient[cuts[PATH] + t * n + i] += d_time[t]
    return density


@outer
def posterior_density(
    motion: Motion,
    expansion: Expansion,
    model: Regression | None,
    terms: Terms,
    counts: Counts,
    fading: Fading,
) -> float:
    """Take the motion's steps under the whole log posterior, and return its last value."""
    density = 0.0
    for _ in range(motion.steps):
        start_step(motion)
        density, flat, gradient = expand(motion.z, expansion)
        if model is not None:
            density += add_dynamics(flat, gradient, expansion.cuts, model)
        density += add_likelihood(flat, gradient, expansion.cuts, terms, counts, fading)
        end_step(motion, contract(flat, gradient, expansion))
    return density
