"""The mode of an age model's posterior and the curvature there, by Fisher scoring.

A Gaussian random walk stands in for the dynamics, and its covariance is estimated by EM.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesmort.inference.blocks import AffineMap, Layout
from bayesmort.inference.whitening import Cholesky, Whitening

_ROUNDS, _STEPS, _HALVINGS = 3, 60, 30
# The gain in log density below which the mode counts as found; it only has to be near.
_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class Surface:
    """A log-likelihood, as a function of the flat natural arrays.

    Attributes:
        score: Gives its value and gradient.
        information: Gives its expected curvature, as a sparse matrix.
    """

    score: Callable[[np.ndarray], tuple[float, np.ndarray]]
    information: Callable[[np.ndarray], sparse.csr_array]


@dataclass(frozen=True, eq=False)
class Walk:
    """The stand-in for the dynamics.

    Attributes:
        covariance: Of the yearly changes.
        prior_covariance, prior_years: What the estimate of `covariance` is shrunk to, and how hard.
        correlated: Whether to keep correlations, which join all series in one block of the Hessian.
    """

    covariance: np.ndarray
    prior_covariance: np.ndarray
    prior_years: float
    correlated: bool


def find_mode(
    layout: Layout, natural: AffineMap, surface: Surface, start: np.ndarray, walk: Walk | None
) -> tuple[Whitening, np.ndarray | None]:
    """The whitening at the mode, and the estimated covariance of the path's changes."""
    prior = layout.prior_root()
    centre = prior @ layout.join({})
    if walk is None:
        return _climb(layout, natural, surface, start, prior, centre), None
    positions = natural.positions("path")
    changes = natural.matrix[positions[1:].ravel()] - natural.matrix[positions[:-1].ravel()]
    steps, series = len(positions) - 1, positions.shape[1]
    covariance, theta = walk.covariance, start
    for _ in range(_ROUNDS):
        root = sparse.kron(sparse.eye_array(steps), np.linalg.inv(np.linalg.cholesky(covariance)))
        drift = (changes @ theta).reshape(steps, series).mean(axis=0)
        rows = sparse.vstack([prior, root @ changes], format="csr")
        rows.eliminate_zeros()
        targets = np.append(centre, root @ np.tile(drift, steps))
        whitening = _climb(layout, natural, surface, theta, rows, targets)
        theta = whitening.mode
        deviations = (changes @ theta).reshape(steps, series)
        deviations -= deviations.mean(axis=0)
        spread = whitening.cholesky.covariance(changes).reshape(steps, series, steps, series)
        scatter = deviations.T @ deviations + np.einsum("titj->ij", spread)
        scatter += walk.prior_years * walk.prior_covariance
        covariance = scatter / (steps + walk.prior_years) * (walk.correlated or np.eye(series))
    return whitening, covariance


def _climb(
    layout: Layout,
    natural: AffineMap,
    surface: Surface,
    theta: np.ndarray,
    rows: sparse.csr_array,
    targets: np.ndarray,
) -> Whitening:
    """Maximise the log-likelihood less |rows θ - targets|² / 2."""

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = surface.score(natural.offset + natural.matrix @ point)
        residuals = rows @ point - targets
        return value - residuals @ residuals / 2, natural.matrix.T @ gradient - rows.T @ residuals

    penalty, order = rows.T @ rows, layout.order()
    value, gradient = objective(theta)
    for _ in range(_STEPS):
        information = surface.information(natural.offset + natural.matrix @ theta)
        hessian = sparse.csr_array(natural.matrix.T @ information @ natural.matrix + penalty)
        cholesky = Cholesky.of(hessian, order)
        step = cholesky.solve(gradient)
        if step @ gradient < 2 * _TOLERANCE:
            break
        step /= max(1, abs(step).max() / 2)
        for _ in range(_HALVINGS):
            new_value, new_gradient = objective(theta + step)
            if new_value > value + 0.1 * step @ gradient:
                break
            step /= 2
        else:
            break
        theta, value, gradient = theta + step, new_value, new_gradient
    return Whitening(theta, cholesky)
