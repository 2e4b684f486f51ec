"""The mode of an age model's posterior and the curvature there, by Fisher scoring.

A Gaussian random walk, with the filter at its prior medians, stands in for the dynamics. Its
covariance is estimated by EM.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from bayesmort.dynamics.options import LOGIT_SCALES
from bayesmort.dynamics.standardised import Dynamics
from bayesmort.engine.blocks import AffineMap, Layout
from bayesmort.engine.whitening import Cholesky, Whitening

_ROUNDS, _STEPS, _HALVINGS = 2, 120, 30
# The steps that one curvature serves for. It costs as much as a hundred gradients.
_REUSED = 4
# Cutting the filter short keeps the Hessian banded.
_FILTER_LAGS = 10
# The gain in log density below which the mode counts as found; it only has to be near.
_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class Surface:
    """A log-likelihood, as a function of the flat natural arrays.

    Attributes:
        score: Gives its value and gradient.
        information: Gives its expected curvature in θ, as a sparse matrix.
    """

    score: Callable[[np.ndarray], tuple[float, np.ndarray]]
    information: Callable[[np.ndarray], sparse.csr_array]


@dataclass(frozen=True, eq=False)
class Walk:
    """The Gaussian random walk that stands in for the dynamics.

    Attributes:
        dynamics: Gives the filter, and the prior that the estimate of `covariance` is shrunk to.
        covariance: The covariance of the yearly innovations.
        correlated: Whether to keep correlations, which join all series in one block of the Hessian.
    """

    dynamics: Dynamics
    covariance: np.ndarray
    correlated: bool


def find_mode(
    layout: Layout, natural: AffineMap, surface: Surface, start: np.ndarray, walk: Walk | None
) -> tuple[Whitening, np.ndarray | None]:
    """The whitening at the mode, and the estimated covariance of the path's innovations."""
    prior = layout.prior_root
    centre = prior @ layout.join({})
    if walk is None:
        return _climb(layout, natural, surface, start, prior, centre), None
    innovations, expected = _innovations(walk.dynamics, natural, start)
    steps, series = natural.positions("path")[1:].shape
    prior_years = walk.dynamics.options.priors["covariance_years"]
    covariance, theta = walk.covariance, start
    for _ in range(_ROUNDS):
        root = sparse.kron(sparse.eye_array(steps), np.linalg.inv(np.linalg.cholesky(covariance)))
        rows = sparse.vstack([prior, root @ innovations], format="csr")
        rows.eliminate_zeros()
        whitening = _climb(
            layout, natural, surface, theta, rows, np.append(centre, root @ expected)
        )
        theta = whitening.mode
        deviations = (innovations @ theta - expected).reshape(steps, series)
        spread = whitening.cholesky.covariance(innovations).reshape(steps, series, steps, series)
        scatter = deviations.T @ deviations + np.einsum("titj->ij", spread)
        scatter += prior_years * np.diag(walk.dynamics.scale**2)
        covariance = scatter / (steps + prior_years) * (walk.correlated or np.eye(series))
    return whitening, covariance


def _innovations(
    dynamics: Dynamics, natural: AffineMap, start: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """The `rows` and `vector` for which the innovations (change · series) are rows @ θ - vector."""
    positions, scale = natural.positions("path"), dynamics.scale
    changes = natural.matrix[positions[1:].ravel()] - natural.matrix[positions[:-1].ravel()]
    weights, decay = _median_filter(dynamics)
    drift = dynamics.drift({}) * scale
    if decay is None:
        drift = (changes @ start).reshape(-1, scale.size).mean(axis=0)
    else:
        initial = natural.matrix[natural.positions("initial_drift")]
        changes = changes - sparse.kron(decay[:, None], sparse.diags_array(scale)) @ initial
    filtered = sparse.csr_array(sparse.kron(weights, sparse.eye_array(scale.size)))
    return sparse.csr_array(filtered @ changes), filtered @ np.tile(drift, len(weights))


def _median_filter(dynamics: Dynamics) -> tuple[np.ndarray, np.ndarray | None]:
    """The filter at its prior medians.

    Returns:
        The matrix (change, change) that takes changes less their drift to innovations; and, if the
        drift moves, what is left of `initial_drift` in each change.
    """
    options, steps = dynamics.options, dynamics.steps
    passing, gain, persistence = (options.priors[k] * (k in options.filters) for k in LOGIT_SCALES)
    decay = persistence ** np.arange(steps)
    average = np.append(1, (1 - passing) * gain * decay[:-1]) - passing * np.eye(1, steps, 1)[0]
    weights = np.linalg.inv(np.tril(linalg.toeplitz(average)))
    return np.triu(np.tril(weights), -_FILTER_LAGS), decay if gain else None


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

    penalty, order, to_graph = rows.T @ rows, layout.order(), layout.to_graph()
    (value, gradient), gain = objective(theta), np.inf
    for number in range(_STEPS):
        if fresh := number % _REUSED == 0 or gain < 2 * _TOLERANCE:
            information = surface.information(natural.offset + natural.matrix @ theta)
            cholesky = Cholesky.of(sparse.csr_array(information + penalty), order)
        step = cholesky.solve(gradient)
        if (gain := step @ gradient) < 2 * _TOLERANCE and fresh:
            break
        step /= max(1, abs(to_graph @ step).max() / 2)
        for _ in range(_HALVINGS):
            new_value, new_gradient = objective(theta + step)
            if new_value > value + 0.1 * step @ gradient:
                break
            step /= 2
        else:
            break
        theta, value, gradient = theta + step, new_value, new_gradient
    return Whitening(theta, cholesky)
