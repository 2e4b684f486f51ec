"""Random walks with correlated steps: Δy_t = drift + ε_t."""

import numpy as np
import xarray as xr

from bayesmort.baselines.bootstrap import resampled_rows
from bayesmort.baselines.paths import recent_values, residual_correlation, var_paths, var_sample
from bayesmort.baselines.series_model import SeriesModel
from bayesmort.cointegration.coding import coded_series, ordinary_steps, spliced
from bayesmort.data.series import SeriesData, check_length
from bayesmort.errors import DataError


def estimate_random_walk(series: SeriesData, *, drift: bool = True) -> xr.Dataset:
    """Estimate `drift`, unless it is held at zero, and the `covariance` of the steps.

    A step across a break is left out. One across a gap counts as the sum of several.
    """
    check_length(series.years, 2 + drift, "a random walk")
    changes, spans = ordinary_steps(series)
    freedom = np.isfinite(changes).sum(axis=0) - drift
    if freedom.min() < 1:
        raise DataError(
            f"The series {series.causes[freedom.argmin()]!r} has too few values on any one coding "
            "to show how it varies. Use more years, or leave it out."
        )
    years = np.nansum(spans, axis=0)
    mean = np.nansum(changes, axis=0) / years * drift
    residuals = (changes - mean * spans) / np.sqrt(spans)
    scale = np.sqrt(np.nansum(residuals**2, axis=0) / freedom)
    covariance = residual_correlation(residuals) * np.outer(scale, scale)
    drifts = {"drift": ("cause", mean), "drift_se": ("cause", scale / np.sqrt(years))}
    return xr.Dataset(
        {**(drifts if drift else {}), "covariance": (("cause", "other_cause"), covariance)},
        coords={"other_cause": series.causes, "recent": recent_values(spliced(series), 1)},
    )


class RandomWalk(SeriesModel):
    """A random walk with drift, which is the usual second step of an age model."""

    def _estimate(self, series: SeriesData) -> xr.Dataset:
        return estimate_random_walk(series)

    def _replicate(
        self, series: SeriesData, like: xr.Dataset, rng: np.random.Generator
    ) -> xr.Dataset:
        """The estimates from resampled steps, with a drift if `like` has one."""
        series = coded_series(series, self.icd)
        own = estimate_random_walk(series, drift="drift" in like)
        changes, spans = ordinary_steps(series)
        drift = np.broadcast_to(own.get("drift", 0.0), changes.shape)
        scale = np.sqrt(np.diag(own["covariance"]))
        residuals = (changes - drift * spans) / np.sqrt(spans)
        shocks = resampled_rows(residuals, scale, len(changes), rng)
        sample = var_sample(series, np.eye(scale.size)[None], drift, shocks)
        found = estimate_random_walk(sample, drift="drift" in like)
        return found.assign_coords(recent=own["recent"])

    def _simulate(
        self, estimates: xr.Dataset, horizon: int, draws: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Paths (draw, year, series) of the years after the data, on the latest coding."""
        recent, covariance = estimates["recent"].to_numpy(), estimates["covariance"].to_numpy()
        years, n = recent.shape
        drift = np.broadcast_to(estimates.get("drift", 0.0), (years + horizon, n))
        return var_paths(recent, np.eye(n)[None], drift, covariance, draws, rng)
