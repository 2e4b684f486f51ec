"""The continuous ranked probability score of draws.

It is computed here, and tested against scoringrules, because importing that library compiles its
kernels, which takes seconds in every process.
"""

import numpy as np


def crps(ordered: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """Of draws that are sorted along the last axis."""
    return abs(ordered - outcome[..., None]).mean(axis=-1) - mean_distance(ordered) / 2


def mean_distance(ordered: np.ndarray) -> np.ndarray:
    """E|X - X'| over all pairs of draws, which are sorted along the last axis."""
    count = ordered.shape[-1]
    return 2 * ordered @ (2 * np.arange(count) + 1 - count) / count**2
