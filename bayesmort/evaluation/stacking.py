"""The mixture of several forecasts that would have had the lowest CRPS."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from bayesmort.evaluation.proper import mean_distance


def crps_matrix(errors: Sequence[np.ndarray]) -> np.ndarray:
    """The matrix Q for which a mixture with weights w has the mean CRPS w'Qw.

    `errors` holds each member's draws less the outcome, as (cell, draw) with equally many draws.
    The CRPS is ∫ (F - 1{x ≥ y})² dx, so Q_ij = (E|X_i - y| + E|X_j - y| - E|X_i - X_j|) / 2.
    """

    def spread(*samples: np.ndarray) -> float:
        return mean_distance(np.sort(np.hstack(samples))).mean()

    misses = np.array([abs(draws).mean() for draws in errors])
    apart = np.diag([spread(draws) for draws in errors])
    for i, j in combinations(range(len(errors)), 2):
        # Half of the pooled draws' pairs are across the two members.
        across = 2 * spread(errors[i], errors[j]) - (apart[i, i] + apart[j, j]) / 2
        apart[i, j] = apart[j, i] = across
    return (misses[:, None] + misses - apart) / 2


def stacking_weights(crps: np.ndarray, prior: np.ndarray, shrinkage: float) -> np.ndarray:
    """The w that minimises w'Qw / p'Qp + shrinkage |w - p|², with Q `crps` and p `prior`."""
    from scipy.optimize import nnls

    # On the simplex the objective is w'Hw, so the weights are a scaled non-negative solution.
    pull = np.eye(prior.size) - prior[:, None]
    hessian = crps / (prior @ crps @ prior) + shrinkage * pull.T @ pull
    values, vectors = np.linalg.eigh(hessian)
    design = np.vstack([(vectors * np.sqrt(np.maximum(values, 0))).T, np.ones(prior.size)])
    weights = nnls(design, np.eye(prior.size + 1)[-1])[0]
    return weights / weights.sum()
