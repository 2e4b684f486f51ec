"""Checks of data and fits that need no posterior: residuals, by cell and by cohort."""

import numpy as np
import xarray as xr
from scipy import special

from bayesmort.data.cohorts import mean_births
from bayesmort.data.mortality import MortalityData
from bayesmort.errors import DataError

# From this age death rates rise about in a line, on a log scale.
_ADULT_AGE = 30
#: The `cohort_signal` from which a cohort term is worth trying. Without cohorts it is near 1.
CLEAR_COHORTS = 2.5


def refuse_young_ages(data: MortalityData, model: str) -> None:
    """Refuse young ages, for a model whose rates are a line or a parabola in age."""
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
    """The sum of each cohort's `residuals` over the root of their count, as (cohort, cause)."""
    births = np.floor(mean_births(data, data.years)).astype(int)
    groups = residuals.groupby(xr.DataArray(births, data.exposure.coords, name="cohort"))
    counts = groups.count()
    return (groups.sum() / np.sqrt(counts.where(counts > 0))).transpose("cohort", "cause")


def cohort_signal(residuals: xr.DataArray, data: MortalityData) -> xr.DataArray:
    """How many times larger each cause's residuals are by cohort than by cell."""
    by_cohort = (cohort_residuals(residuals, data) ** 2).mean("cohort")
    return (by_cohort / (residuals**2).mean(("year", "age"))) ** 0.5
