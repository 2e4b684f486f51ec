"""Gaussian states from standard normals, from the last year backward, and gradients back again."""

import numpy as np

from bayesmort.engine.whitening_kernel import add_multiple, dot
from bayesmort.inference.kernel import outer


@outer
def states_of(normals: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The states (series, year, state) that `normals` of that shape give. The last year is first.

    Args:
        steps: (series, year, state, 2 · state), the weights of a year's normals, and then those of
            the states of the year after it.
    """
    series, years, size = normals.shape
    states, given = np.zeros(normals.shape), np.zeros(2 * size)
    for c in range(series):
        for t in range(years):
            for k in range(size):
                given[k], given[size + k] = normals[c, t, k], states[c, t - 1, k]
            for k in range(size):
                states[c, t, k] = dot(given, steps[c, t, k])
    return states


@outer
def pull_normals(pulls: np.ndarray, steps: np.ndarray) -> None:
    """Turn a gradient in the states into that in their normals."""
    series, years, size = pulls.shape
    for c in range(series):
        given = np.zeros(2 * size)
        for t in range(years - 1, -1, -1):
            add_multiple(pulls[c, t], 1.0, given[size:])
            given[:] = 0.0
            for k in range(size):
                add_multiple(given, pulls[c, t, k], steps[c, t, k])
            for k in range(size):
                pulls[c, t, k] = given[k]
