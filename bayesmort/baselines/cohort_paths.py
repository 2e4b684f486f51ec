"""The cohort effect γ as a time series: an autoregression of its values, or of their changes."""

import numpy as np
from scipy import linalg


def continued(
    estimate: np.ndarray, draws: np.ndarray, count: int, rng: np.random.Generator, *, trends: bool
) -> np.ndarray:
    """`draws` (draw, cohort) of γ, followed by `count` more cohorts.

    It is an ARIMA(1, 1, 0) with drift if it `trends`, and otherwise an AR(2) about its mean
    (Villegas et al., 2018). Yule-Walker estimates are always stationary.
    """
    order, own, series = (1, np.diff(estimate), np.diff(draws)) if trends else (2, estimate, draws)
    own = own - own.mean()
    covariances = np.correlate(own, own, "full")[own.size - 1 :][: order + 1] / own.size
    weights = np.linalg.pinv(linalg.toeplitz(covariances[:-1])) @ covariances[1:]
    scale = np.sqrt(max(covariances[0] - weights @ covariances[1:], 0))
    mean_error = min(scale / (1 - weights.sum()) / np.sqrt(own.size), own.std())
    mean = series.mean(axis=1) + mean_error * rng.standard_normal(len(draws))
    values = list(series[:, -order:].T - mean)
    for noise in scale * rng.standard_normal((count, len(draws))):
        values.append(weights[::-1] @ values[-order:] + noise)
    later = np.transpose(values)[:, order:] + mean[:, None]
    return np.hstack([draws, draws[:, -1:] + later.cumsum(axis=1) if trends else later])
