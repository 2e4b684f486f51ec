"""Exact draws of what was integrated out: the rank, the coefficients and Σ."""

import numpy as np

from bayesmort.dynamics.regression import Coefficients, conjugate_prior, pulled
from bayesmort.dynamics.standardised import Dynamics
from bayesmort.inference.arrays import Values


def draw_ranks(probability: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw one rank for each row of `probability` (draw, rank)."""
    cumulative = probability.cumsum(axis=1)
    return (cumulative < rng.random((len(cumulative), 1)) * cumulative[:, -1:]).sum(axis=1)


def draw_coefficients(
    dynamics: Dynamics,
    values: Values,
    gram: np.ndarray,
    ranks: np.ndarray,
    rng: np.random.Generator,
) -> Coefficients:
    """Draw the coefficients and Σ once for each Gram matrix, given its rank."""
    count, n, free = len(gram), len(dynamics.labels), dynamics.free_terms
    degrees = conjugate_prior(dynamics, values)[1] + dynamics.steps
    # Bartlett's factor of a standard Wishart matrix.
    bartlett = np.tril(rng.standard_normal((count, n, n)), -1)
    bartlett[:, range(n), range(n)] = np.sqrt(rng.chisquare(degrees - np.arange(n), (count, n)))
    noise = rng.standard_normal((count, free + dynamics.max_rank, n))
    matrix, root = np.zeros_like(noise), np.empty((count, n, n))
    for rank in np.unique(ranks):
        chosen, k = ranks == rank, free + rank
        order = np.r_[:free, free + n : k + n, free : free + n]
        own = pulled(dynamics, values, gram, rank)
        factor = np.linalg.cholesky(own[chosen][:, order[:, None], order])
        root[chosen] = np.linalg.solve(bartlett[chosen], factor[:, k:, k:].mT)
        centred = factor[:, k:, :k].mT + noise[chosen, :k] @ root[chosen]
        matrix[chosen, :k] = np.linalg.solve(factor[:, :k, :k].mT, centred)
    return Coefficients(matrix, root)
