"""Checks of data and fits that need no posterior: residuals, and coding breaks nobody listed."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesmort.data.cohorts import mean_births
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import SeriesData, as_series
from bayesmort.errors import DataError

# Years on each side that give a series its local trend and its local noise.
_TREND_YEARS, _NOISE_YEARS = 6, 12
# Turns a median absolute deviation into a normal standard deviation.
_MAD_TO_SD = 1.4826
# From this age death rates rise about in a line, on a log scale.
_ADULT_AGE = 30
#: The `cohort_signal` from which a cohort term is worth trying. Without cohorts it is near 1.
CLEAR_COHORTS = 2.5


def refuse_young_ages(data: MortalityData, model: str) -> None:
    """For a model whose rates are a line or a parabola in age."""
    if data.ages[0] < _ADULT_AGE:
        raise DataError(
            f"The {model} model is for older ages: it cannot follow death rates below age "
            f"{_ADULT_AGE}, and {data.label} starts at {data.ages[0]}. Select ages from about 50 "
            "(--ages 50-)."
        )


def deviance_residuals(
    deaths: np.ndarray, mean: np.ndarray, dispersion: np.ndarray | None
) -> np.ndarray:
    """Signed roots of each cell's deviance: negative binomial, or Poisson without `dispersion`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = deaths - mean
        if dispersion is not None:
            excess = (deaths + dispersion) * np.log1p(excess / (mean + dispersion))
        deviance = 2 * (special.xlogy(deaths, deaths / mean) - excess)
    return np.sign(deaths - mean) * np.sqrt(np.maximum(deviance, 0))


def cohort_residuals(residuals: xr.DataArray, data: MortalityData) -> xr.DataArray:
    """(cohort, cause): the sum of its `residuals` over the root of their count."""
    births = np.floor(mean_births(data, data.years)).astype(int)
    groups = residuals.groupby(xr.DataArray(births, data.exposure.coords, name="cohort"))
    counts = groups.count()
    return (groups.sum() / np.sqrt(counts.where(counts > 0))).transpose("cohort", "cause")


def cohort_signal(residuals: xr.DataArray, data: MortalityData) -> xr.DataArray:
    """(cause,): how many times larger the residuals are by cohort than by cell."""
    by_cohort = (cohort_residuals(residuals, data) ** 2).mean("cohort")
    return (by_cohort / (residuals**2).mean(("year", "age"))) ** 0.5


def suspected_breaks(data: MortalityData | SeriesData, threshold: float) -> pd.DataFrame:
    """The years in which a series steps and stays; see `BaseFit.suspected_breaks`."""
    series, rows = as_series(data), []
    total = None
    if isinstance(data, MortalityData) and len(data.causes) > 2:
        total = _surprises(np.diff(as_series(data.total()).ordinary_values()[:, 0]))
    for (cause, listed), values in zip(
        series.breaks.items(), series.ordinary_values().T, strict=True
    ):
        changes = np.where(np.isin(series.years[1:], listed), np.nan, np.diff(values))
        surprises = _surprises(changes)
        if total is not None:
            # An epidemic moves the total too, whereas recoding does not.
            surprises -= _median_slope(total, surprises) * np.nan_to_num(total)
        noise = _MAD_TO_SD * _local_median(abs(surprises), _NOISE_YEARS)
        neighbours = np.nan_to_num(np.pad(surprises, 1))
        for t in np.flatnonzero(np.isfinite(surprises[:-1]) & (noise[:-1] > 0)):
            # A spike is undone by the year after it, or undoes the year before.
            before, own, after = neighbours[t : t + 3]
            spans = np.sign(own) * (own + np.array([0, before, after, before + after]))
            if (score := spans.min() / noise[t]) >= threshold:
                rows.append((cause, series.years[t + 1], own, score))
    table = pd.DataFrame(rows, columns=["cause", "year", "step", "score"])
    return table.sort_values("score", ascending=False, ignore_index=True)


def _surprises(changes: np.ndarray) -> np.ndarray:
    return changes - _local_median(changes, _TREND_YEARS)


def _median_slope(x: np.ndarray, y: np.ndarray) -> float:
    """The slope through the origin with the least absolute errors."""
    known = np.isfinite(x * y) & (x != 0)
    if not known.any():
        return 0.0
    return np.quantile(y[known] / x[known], 0.5, weights=abs(x[known]), method="inverted_cdf")


def _local_median(values: np.ndarray, reach: int) -> np.ndarray:
    window = pd.Series(values).rolling(2 * reach + 1, min_periods=3, center=True)
    return window.median().to_numpy()
