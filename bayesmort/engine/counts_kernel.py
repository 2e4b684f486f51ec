"""The log-likelihood of death counts and its gradient, up to a constant.

Cells are (cause, age, year), flattened, so that the inner loops run along years.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from bayesmort.engine.elementary_kernel import exp, log
from bayesmort.engine.excess_kernel import Fading, add_excess, pull_excess
from bayesmort.engine.integrated import Integrated
from bayesmort.engine.integrated_kernel import Smoother, add_integrated, smoother_of
from bayesmort.fitting.likelihoods import Observations, log_rising_ratio
from bayesmort.inference.kernel import leaf, merged

_POISSON, _NEGATIVE_BINOMIAL, _MULTINOMIAL = range(3)
_FAMILIES = {
    "poisson": _POISSON,
    "negative-binomial": _NEGATIVE_BINOMIAL,
    "multinomial": _MULTINOMIAL,
}
# The series below holds for log φ within this range, which no proper posterior leaves.
_CENTRE, _HALF_WIDTH, _TERMS = 8.5, 16.5, 160
# Stands for the precision of a cell that has none, and so no gradient either.
_TINY = 1e-300


class Counts(NamedTuple):
    """Observations as the kernel takes them.

    Attributes:
        deaths, exposure, noise: (cause, cell).
        series: (cause, 2, term). The gamma functions of the negative binomial, summed over cells,
            depend on φ alone. These are Chebyshev series in log φ for that sum and its slope, so
            a gradient evaluates no gamma function. If the counts are taken as normal, they hold all
            that φ moves.
        smoother: Stands in for the counts, if states are integrated out.
        offsets: (cause, cell), how far those states are from the mean that the smoother gives them.
            Unless this is empty, the counts have their own likelihood all the same.
        pulls: Receives the gradient in `offsets`.
    """

    family: int
    deaths: np.ndarray
    exposure: np.ndarray
    noise: np.ndarray
    series: np.ndarray
    smoother: Smoother
    offsets: np.ndarray
    pulls: np.ndarray


def counts_of(
    observations: Observations, integrated: Integrated | None, *, exact: bool = False
) -> Counts:
    """Lay out `observations` for the kernel. If `exact`, there is room for `offsets`."""
    shape = observations.deaths.shape
    causes = shape[2]
    deaths, exposure, noise = (
        np.array(np.broadcast_to(values, shape).T.reshape(causes, -1), order="C")
        for values in (observations.deaths, observations.exposure, observations.noise)
    )
    series = np.zeros((causes, 2, _TERMS))
    if observations.likelihood == "negative-binomial":
        nodes = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
        sizes = np.exp(_CENTRE + _HALF_WIDTH * nodes)
        if integrated is None or exact:
            each = (1 / (1 / sizes[:, None] + row) for row in noise)
            sums = np.array([x.sum(axis=1) for x in map(log_rising_ratio, deaths, each)])
        else:
            sums = np.transpose([integrated.of_dispersion(np.full(causes, x)) for x in sizes])
        series[:, 0] = fft.dct(sums) / _TERMS
        series[:, 0, 0] /= 2
        series[:, 1, :-1] = chebyshev.chebder(series[:, 0], scl=1 / _HALF_WIDTH, axis=1)
    offsets, pulls = np.zeros((2, causes * exact, deaths.shape[1]))
    family, smoother = _FAMILIES[observations.likelihood], smoother_of(integrated)
    return Counts(family, deaths, exposure, noise, series, smoother, offsets, pulls)


@leaf
def _add_series(log_dispersion: np.ndarray, d_dispersion: np.ndarray, series: np.ndarray) -> float:
    total = 0.0
    for c in range(len(series)):
        x = (log_dispersion[c] - _CENTRE) / _HALF_WIDTH
        if not abs(x) <= 1:
            return -np.inf
        before, polynomial, slope = x, 1.0, 0.0
        for k in range(_TERMS):
            total += series[c, 0, k] * polynomial
            slope += series[c, 1, k] * polynomial
            before, polynomial = polynomial, 2 * x * polynomial - before
        d_dispersion[c] += slope
    return total


@merged
def _add_cells(
    predictor: np.ndarray, log_dispersion: np.ndarray, d_dispersion: np.ndarray, counts: Counts
) -> float:
    """The counts' own log-likelihood, but for `series`. Its gradient overwrites `predictor`."""
    causes, cells = predictor.shape
    total = 0.0
    odds = np.ones(cells if counts.family == _MULTINOMIAL else 0)
    for c in range(causes):
        for i in range(odds.size):
            odds[i] += exp(predictor[c, i])
    for i in range(odds.size):
        total -= counts.exposure[0, i] * log(odds[i])
    for c in range(causes):
        eta, deaths, exposure = predictor[c], counts.deaths[c], counts.exposure[c]
        if counts.family == _MULTINOMIAL:
            for i in range(cells):
                total += deaths[i] * eta[i]
                eta[i] = deaths[i] - exposure[i] * exp(eta[i]) / odds[i]
        elif counts.family == _POISSON:
            for i in range(cells):
                mean = exposure[i] * exp(eta[i])
                total += deaths[i] * eta[i] - mean
                eta[i] = deaths[i] - mean
        else:
            shared, noise, own, slope = np.exp(-log_dispersion[c]), counts.noise[c], 0.0, 0.0
            # In one loop, every logarithm would wait for its exponential.
            for i in range(cells):
                held = min(eta[i], 300.0)
                own += deaths[i] * held
                eta[i] = exposure[i] * exp(held) * (shared + noise[i])
            for i in range(cells):
                ratio, size = eta[i], 1 / (shared + noise[i])
                logarithm, weight = log(1 + ratio), deaths[i] + size
                own -= weight * logarithm
                pull = weight * ratio / (1 + ratio)
                slope += (pull - size * logarithm) * size
                eta[i] = deaths[i] - pull
            total += own
            d_dispersion[c] += slope * shared
    return total


@leaf
def _add_states(cells: np.ndarray, counts: Counts) -> float:
    """Turn the smoother's gradient into η with the states, and give minus its normal likelihood."""
    _, ages, years = counts.smoother.estimate.shape
    total = 0.0
    for c in range(len(cells)):
        for x in range(ages):
            estimate, information = (
                counts.smoother.estimate[c, x],
                counts.smoother.information[c, x],
            )
            for t in range(years):
                i = x * years + t
                error = cells[c, i] / max(information[t], _TINY) - counts.offsets[c, i]
                total += information[t] * error**2 / 2
                counts.pulls[c, i] = -information[t] * error
                cells[c, i] = estimate[t] - error
    return total


@leaf
def _pull_states(cells: np.ndarray, predictor: np.ndarray, counts: Counts) -> None:
    """Turn the counts' gradient into a predictor at which the smoother's is the whole one."""
    _, ages, years = counts.smoother.estimate.shape
    for c in range(len(cells)):
        for x in range(ages):
            information = counts.smoother.information[c, x]
            for t in range(years):
                i = x * years + t
                counts.pulls[c, i] += cells[c, i]
                cells[c, i] = predictor[c, i] - counts.pulls[c, i] / max(information[t], _TINY)


@merged
def add_counts(
    predictor: np.ndarray, log_dispersion: np.ndarray, d_dispersion: np.ndarray, counts: Counts
) -> float:
    """The log-likelihood. `predictor` (cause, cell) is overwritten by its own gradient.

    With `offsets`, it is the smoother's times the ratio of the counts' own likelihood to the normal
    one. The states' mean moves with the predictor, so the ratio's gradient is smoothed in turn.
    """
    total = 0.0
    if counts.family == _NEGATIVE_BINOMIAL:
        total += _add_series(log_dispersion, d_dispersion, counts.series)
    smoothed, exact = len(counts.smoother.estimate), counts.offsets.size > 0
    given = predictor[: len(counts.offsets)].copy()
    # A loop, as each further call of a kernel would be compiled anew.
    for again in range(1 + exact):
        for c in range(smoothed):
            total += (1 - again) * add_integrated(predictor[c], counts.smoother, c)
        if again or (smoothed and not exact):
            break
        if exact:
            total += _add_states(predictor, counts)
        total += _add_cells(predictor, log_dispersion, d_dispersion, counts)
        if exact:
            _pull_states(predictor, given, counts)
    return total


@merged
def add_deaths(
    predictor: np.ndarray,
    flat: np.ndarray,
    gradient: np.ndarray,
    cuts: np.ndarray,
    counts: Counts,
    fading: Fading,
) -> float:
    """The log-likelihood of a structure's `predictor` (cause, age, year) plus the shocks.

    The natural arrays end with those of the shocks, and then the log dispersions.
    """
    shocks, dispersion = cuts[-4], cuts[-2]
    add_excess(predictor, flat[shocks:], fading)
    cells = predictor.reshape(counts.deaths.shape)
    density = add_counts(cells, flat[dispersion:], gradient[dispersion:], counts)
    pull_excess(predictor, flat[shocks:], gradient[shocks:], fading)
    return density
