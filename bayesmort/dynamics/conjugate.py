"""Exact draws of what was integrated out: the rank, the coefficients and Σ."""

from typing import NamedTuple

import numpy as np

from bayesmort.dynamics.kernel import conditionals
from bayesmort.dynamics.standardised import Dynamics
from bayesmort.inference.blocks import Values


class Coefficients(NamedTuple):
    """The regression on the standardised scale, for each draw.

    Attributes:
        rank: (draw,)
        matrix: (draw, free terms + relations, series). Relations beyond the rank have zeros.
        covariance: (draw, series, series)
    """

    rank: np.ndarray
    matrix: np.ndarray
    covariance: np.ndarray


class Conditionals(NamedTuple):
    """What each draw of a path implies; see `kernel.conditionals`."""

    gram: np.ndarray
    rank_probability: np.ndarray
    state: np.ndarray


def conditionals_of(dynamics: Dynamics, natural: Values) -> Conditionals:
    """Run the regression for every draw of the natural arrays."""
    names = list(natural)[: list(natural).index("path") + 1]
    parts = [natural[name].reshape(len(natural["path"]), -1) for name in names]
    cuts = np.cumsum([0, *(part.shape[1] for part in parts)])
    flats = np.ascontiguousarray(np.hstack(parts))
    gram, probability, state = conditionals(flats, cuts, dynamics.regression)
    size = dynamics.regression.prior.size
    return Conditionals(gram.reshape(-1, size, size), probability, state)


def draw_posterior(
    dynamics: Dynamics, given: Conditionals, rng: np.random.Generator
) -> Coefficients:
    """One draw from each conditional posterior."""
    degrees = dynamics.regression.degrees + dynamics.years.size - 1
    return _draw(dynamics, given.gram, given.rank_probability, degrees, rng)


def draw_prior(dynamics: Dynamics, count: int, rng: np.random.Generator) -> Coefficients:
    """`count` draws from the prior."""
    gram = np.tile(np.diag(dynamics.regression.prior), (count, 1, 1))
    probability = np.tile(dynamics.rank_prior, (count, 1))
    return _draw(dynamics, gram, probability, dynamics.regression.degrees, rng)


def _draw(
    dynamics: Dynamics,
    gram: np.ndarray,
    probability: np.ndarray,
    degrees: float,
    rng: np.random.Generator,
) -> Coefficients:
    count, n, free = len(gram), len(dynamics.labels), dynamics.free_terms
    cumulative = probability.cumsum(axis=1)
    ranks = (cumulative < rng.random((count, 1)) * cumulative[:, -1:]).sum(axis=1)
    # Bartlett's factor of a standard Wishart matrix.
    bartlett = np.tril(rng.standard_normal((count, n, n)), -1)
    bartlett[:, range(n), range(n)] = np.sqrt(rng.chisquare(degrees - np.arange(n), (count, n)))
    noise = rng.standard_normal((count, free + dynamics.max_rank, n))
    matrix, covariance = np.zeros_like(noise), np.empty((count, n, n))
    for rank in np.unique(ranks):
        chosen, k = ranks == rank, free + rank
        order = np.r_[:free, free + n : k + n, free : free + n]
        factor = np.linalg.cholesky(gram[chosen][:, order[:, None], order])
        root = np.linalg.solve(bartlett[chosen], factor[:, k:, k:].mT)
        covariance[chosen] = root.mT @ root
        centred = factor[:, k:, :k].mT + noise[chosen, :k] @ root
        matrix[chosen, :k] = np.linalg.solve(factor[:, :k, :k].mT, centred)
    return Coefficients(ranks, matrix, covariance)
