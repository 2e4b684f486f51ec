"""Counts that a publisher suppressed for being small. They are censored, and not missing."""

import numpy as np
from scipy import special

#: The largest count that is suppressed.
MOST = 9
_ROUNDS = 40


def imputed(counts: np.ndarray, least: np.ndarray, series: np.ndarray) -> np.ndarray:
    """`counts`, with each NaN replaced by its mean, given that it lies from `least` to `MOST`.

    The counts of one of the `series` are taken as Poisson with one mean, which is found by EM.
    """
    hidden, values = np.isnan(counts), np.arange(MOST + 1)
    counts, sizes = np.where(hidden, least + 0.5, counts), np.bincount(series)
    cases, which = np.unique(2 * series[hidden] + least[hidden], return_inverse=True)
    for _ in range(_ROUNDS):
        means = (np.bincount(series, counts) / sizes)[cases // 2, None]
        logs = special.xlogy(values, means) - special.gammaln(values + 1)
        chances = special.softmax(np.where(values >= cases[:, None] % 2, logs, -np.inf), axis=1)
        counts[hidden] = (chances @ values)[which]
    return counts
