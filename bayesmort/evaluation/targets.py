"""What is scored: a forecast's draws and the held-out values, on one scale."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import SeriesData, log_standardized
from bayesmort.data.thin_ages import merged_to
from bayesmort.errors import DataError
from bayesmort.forecasting.forecast import Forecast

#: Explosive paths are capped at this rate, above which their deaths could not be drawn.
MAX_RATE = 1e6


@dataclass(frozen=True)
class Target:
    """Arrays (year, [age], cause) over the held-out years. NaN marks a missing cell.

    Attributes:
        origin: The year before the forecast's first.
        observed, predicted, no_change: Rates, or a table's values: the outcome, the forecast's
            median, and the last value known at the origin.
        outcome: `observed` on the scale of the probabilistic scores.
        draws: The forecast of `outcome`, with a leading dimension `draw`.
    """

    origin: int
    observed: xr.DataArray
    predicted: xr.DataArray
    no_change: xr.DataArray
    outcome: xr.DataArray
    draws: xr.DataArray


def align(
    forecast: Forecast, data: MortalityData | SeriesData
) -> tuple[Forecast, MortalityData | SeriesData]:
    """The forecast in the years that the data hold, and the data in its ages and causes."""
    if forecast.is_mortality != isinstance(data, MortalityData):
        kinds = ("a plain table", "death rates")
        raise DataError(
            f"The forecast is of {kinds[forecast.is_mortality]}, so it cannot be scored against "
            f"{kinds[not forecast.is_mortality]}. Give the data that the model was fitted to."
        )
    first, last = int(forecast.years[0]), int(forecast.years[-1])
    if not data.years[0] <= first <= data.years[-1]:
        raise DataError(
            f"The forecast starts in {first}, and the data cover {data.years[0]}-{data.years[-1]}. "
            "Fit to the earlier years, with data.select(years=(None, origin)), and score against "
            "all the data."
        )
    data = data.select(years=(None, last), causes=forecast.causes)
    if isinstance(data, MortalityData) and "age" in forecast.rates.dims:
        ages = forecast.ages
        data = in_groups_of(forecast, data)
        if not np.array_equal(data.ages, ages) or data.age_limit != forecast.age_limit:
            raise DataError(
                "The forecast and the data have different age groups. Regroup the data to the "
                f"forecast's, which start at {ages.tolist()}."
            )
    return forecast.select(years=(None, int(data.years[-1]))), data


def in_groups_of(forecast: Forecast, data: MortalityData) -> MortalityData:
    """The data at the forecast's ages, merged where its model had to merge them."""
    ages, limit = forecast.ages, forecast.age_limit
    data = data.select(ages=(int(ages[0]), limit and limit - 1))
    return merged_to(data, ages) if np.isin(ages, data.ages).all() else data


def target(
    forecast: Forecast, data: MortalityData | SeriesData, *, standardize: bool, seed: int
) -> Target:
    """Put a forecast and data that `align` returned on the scale that they are scored on."""
    origin, years = int(forecast.years[0]) - 1, forecast.years
    rates = forecast.rates.reset_coords(drop=True)
    if isinstance(data, SeriesData):
        history, outcome, draws = data.values, data.values, rates
    else:
        exposure = data.exposure.where(data.exposure > 0)
        by_age = "age" in rates.dims
        if by_age:
            capped = replace(forecast, rates=rates.clip(max=MAX_RATE))
            deaths = capped.deaths(exposure.fillna(0), seed=seed)
        if by_age and not standardize:
            history = data.rates
            outcome, draws = (xr.ufuncs.log((n + 0.5) / exposure) for n in (data.deaths, deaths))
        else:
            weights = _origin_population(data, origin)
            history, draws = data.standardize(weights), rates
            if by_age:
                draws = xr.dot(deaths, (weights / exposure).fillna(0), dim="age")
                rates = xr.dot(rates, weights, dim="age")
            outcome, draws = (log_standardized(values, data) for values in (history, draws))
    observed = history.sel(year=years)
    return Target(
        origin,
        observed,
        rates.median("draw").transpose(*observed.dims),
        observed.copy(data=np.broadcast_to(_last_known(history, origin), observed.shape)),
        outcome.sel(year=years).transpose(*observed.dims),
        draws.transpose("draw", *observed.dims),
    )


def _origin_population(data: MortalityData, origin: int) -> xr.DataArray:
    if origin not in data.years:
        raise DataError(
            f"Age-standardised rates use the population of {origin}, the year before the "
            f"forecast, and the data start in {data.years[0]}. Score against all the data."
        )
    return data.select(years=(None, origin)).standard_population()


def _last_known(history: xr.DataArray, origin: int) -> np.ndarray:
    last = np.full(history.shape[1:], np.nan)
    for values in history.sel(year=slice(None, origin)).to_numpy():
        last = np.where(np.isfinite(values), values, last)
    return last
