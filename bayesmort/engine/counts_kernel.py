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
from bayesmort.inference.kernel import merged

_POISSON, _NEGATIVE_BINOMIAL, _MULTINOMIAL = range(3)
_FAMILIES = {
    "poisson": _POISSON,
    "negative-binomial": _NEGATIVE_BINOMIAL,
    "multinomial": _MULTINOMIAL,
}
# The series below holds for log φ within this range, which no proper posterior leaves.
_CENTRE, _HALF_WIDTH, _TERMS = 8.5, 16.5, 160


class Counts(NamedTuple):
    """Observations as the kernel takes them.

    Attributes:
        deaths, exposure: (cause, cell).
        series: (cause, 2, term). The gamma functions of the negative binomial, summed over cells,
            depend on φ alone. These are Chebyshev series in log φ for that sum and its slope, so
            a gradient evaluates no gamma function. With a smoother they hold all that φ moves.
        smoother: Stands in for the counts, if states are integrated out.
    """

    family: int
    deaths: np.ndarray
    exposure: np.ndarray
    series: np.ndarray
    smoother: Smoother


def counts_of(observations: Observations, integrated: Integrated | None) -> Counts:
    """Lay out `observations` for the kernel."""
    causes = observations.deaths.shape[2]
    deaths, exposure = (
        np.array(values.T.reshape(causes, -1), order="C")
        for values in (observations.deaths, observations.exposure)
    )
    series = np.zeros((causes, 2, _TERMS))
    if observations.likelihood == "negative-binomial":
        nodes = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
        sizes = np.exp(_CENTRE + _HALF_WIDTH * nodes)
        if integrated is None:
            sums = np.array([log_rising_ratio(row, sizes[:, None]).sum(axis=1) for row in deaths])
        else:
            sums = np.transpose([integrated.of_dispersion(np.full(causes, x)) for x in sizes])
        series[:, 0] = fft.dct(sums) / _TERMS
        series[:, 0, 0] /= 2
        series[:, 1, :-1] = chebyshev.chebder(series[:, 0], scl=1 / _HALF_WIDTH, axis=1)
    return Counts(
        _FAMILIES[observations.likelihood], deaths, exposure, series, smoother_of(integrated)
    )


@merged
def add_counts(
    predictor: np.ndarray, log_dispersion: np.ndarray, d_dispersion: np.ndarray, counts: Counts
) -> float:
    """The log-likelihood. `predictor` (cause, cell) is overwritten by its own gradient."""
    causes, cells = predictor.shape
    total = 0.0
    integrated = counts.smoother.lower.size > 0
    odds = np.ones(cells if counts.family == _MULTINOMIAL and not integrated else 0)
    for c in range(causes):
        for i in range(odds.size):
            odds[i] += exp(predictor[c, i])
    for i in range(odds.size):
        total -= counts.exposure[0, i] * log(odds[i])
    for c in range(causes):
        eta, deaths, exposure = predictor[c], counts.deaths[c], counts.exposure[c]
        if counts.family == _NEGATIVE_BINOMIAL:
            x = (log_dispersion[c] - _CENTRE) / _HALF_WIDTH
            if not abs(x) <= 1:
                return -np.inf
            before, polynomial, slope = x, 1.0, 0.0
            for k in range(_TERMS):
                total += counts.series[c, 0, k] * polynomial
                slope += counts.series[c, 1, k] * polynomial
                before, polynomial = polynomial, 2 * x * polynomial - before
            d_dispersion[c] += slope
        if integrated:
            total += add_integrated(eta, counts.smoother, c)
        elif counts.family == _MULTINOMIAL:
            for i in range(cells):
                total += deaths[i] * eta[i]
                eta[i] = deaths[i] - exposure[i] * exp(eta[i]) / odds[i]
        elif counts.family == _POISSON:
            for i in range(cells):
                mean = exposure[i] * exp(eta[i])
                total += deaths[i] * eta[i] - mean
                eta[i] = deaths[i] - mean
        else:
            size, own, slope = np.exp(log_dispersion[c]), 0.0, 0.0
            # In one loop, every logarithm would wait for its exponential.
            for i in range(cells):
                held = min(eta[i], 300.0)
                own += deaths[i] * held
                eta[i] = exposure[i] * exp(held) / size
            for i in range(cells):
                ratio = eta[i]
                logarithm, weight = log(1 + ratio), deaths[i] + size
                own -= weight * logarithm
                pull = weight * ratio / (1 + ratio)
                slope += pull - size * logarithm
                eta[i] = deaths[i] - pull
            total += own
            d_dispersion[c] += slope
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
