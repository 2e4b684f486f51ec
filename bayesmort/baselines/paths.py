"""Correlated Gaussian noise, and the paths of a VAR that it drives."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmort.data.series import SeriesData, interpolated


def residual_correlation(residuals: np.ndarray) -> np.ndarray:
    """Correlations of `residuals` (year, series). A missing one counts as 0, to keep them valid."""
    filled = np.nan_to_num(residuals)
    unit = filled / np.maximum(np.linalg.norm(filled, axis=0), np.finfo(float).tiny)
    correlation = unit.T @ unit
    np.fill_diagonal(correlation, 1)
    return correlation


def gaussian(
    covariance: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """Draws (*shape, series), whatever the units of the series and even if they are collinear."""
    scale, correlation = _standardized(covariance)
    variances, axes = np.linalg.eigh(correlation)
    root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
    return rng.standard_normal((*shape, scale.size)) @ root * scale


def recent_values(series: SeriesData, order: int) -> xr.DataArray:
    """The values from the last run of `order` years that is complete, to the end."""
    values = series.ordinary_values()
    known = np.lib.stride_tricks.sliding_window_view(np.isfinite(values), order, axis=0)
    complete = np.flatnonzero(known.all(axis=(1, 2)))
    start = complete[-1] if complete.size else 0
    if not complete.size:
        values[:order] = interpolated(values)[:order]
    coords = {"recent_year": series.years[start:], "cause": series.causes}
    return xr.DataArray(values[start:], coords)


def var_paths(
    recent: np.ndarray,
    matrices: np.ndarray,
    intercepts: np.ndarray,
    covariance: np.ndarray,
    draws: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Continue y_t = intercept_t + Σ A_i y_{t-i} + ε_t beyond the `recent` values (year, series).

    `intercepts` covers the recent years and the future ones. Recent values that are missing are
    simulated too, given those of the same year that are known.
    """
    order, (scale, correlation) = len(matrices), _standardized(covariance)
    paths = gaussian(covariance, (len(intercepts), draws), rng)
    paths[:order] = np.nan_to_num(recent[:order, None])
    for t in range(order, len(paths)):
        paths[t] += intercepts[t] + sum(paths[t - 1 - i] @ a.T for i, a in enumerate(matrices))
        if t < len(recent) and (known := np.isfinite(recent[t])).any():
            gain = np.linalg.pinv(correlation[np.ix_(known, known)]) @ correlation[known]
            paths[t] += (recent[t, known] - paths[t][:, known]) / scale[known] @ gain * scale
            paths[t][:, known] = recent[t, known]
    return paths[len(recent) :].swapaxes(0, 1)


def var_sample(
    series: SeriesData, matrices: np.ndarray, intercepts: np.ndarray, shocks: np.ndarray
) -> SeriesData:
    """`series` as the same VAR would have made them from other `shocks`, with the same gaps."""
    known = series.ordinary_values()
    values = interpolated(known)
    for t in range(len(matrices), len(values)):
        lagged = sum(a @ values[t - 1 - i] for i, a in enumerate(matrices))
        values[t] = intercepts[t] + lagged + shocks[t]
    return replace(series, values=series.values.copy(data=values + 0 * known))


def _standardized(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale = np.where(scale > 0, scale, 1)
    return scale, covariance / np.outer(scale, scale)
