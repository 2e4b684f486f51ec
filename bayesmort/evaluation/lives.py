"""Scores of what users buy: period life expectancy, and the annuity that a cohort was paid."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._random import stream
from bayesmort.data.mortality import MortalityData
from bayesmort.evaluation.proper import crps
from bayesmort.evaluation.targets import MAX_RATE
from bayesmort.forecasting.forecast import Forecast
from bayesmort.lifetables.open_group import observed_rates, open_factor
from bayesmort.lifetables.ungroup import Ungrouping

#: The age of the life expectancy, and the annuitant's at the origin, if the data start by then.
EXPECTANCY_AGE, ANNUITY_AGE = 65, 70
INTEREST = 0.02
QUANTITIES = ("life_expectancy", "annuity")
MEASURES = ("crps", "bias", "coverage_90", "above", "below")
COLUMNS = tuple(f"{quantity}_{measure}" for quantity in QUANTITIES for measure in MEASURES)


def life_scores(forecast: Forecast, data: MortalityData, seed: int) -> pd.DataFrame:
    """One row a year of `forecast`. `data` have its ages, and hold every cause.

    An annuity's row is of its payments up to that year. What the ages do not reach is left out.
    """
    groups, first = Ungrouping(data.ages, data.age_limit), int(data.ages[0])
    total = forecast.total()
    rates = observed_rates(data).sel(year=forecast.years)
    rates = rates.where((rates.isel(age=-1) > 0) | (data.age_limit is not None))
    outcome = Forecast(
        rates.expand_dims(draw=[0]).expand_dims(cause=total.causes, axis=-1),
        age_limit=data.age_limit,
        sex=forecast.sex,
        # A user's own rates come with no correction of the open group, so neither do these.
        open_factor=1.0 if np.all(total.open_factor == 1) else open_factor(data),
    )
    counted, table = _with_count_noise(total, data, seed), pd.DataFrame(index=forecast.years)
    table["life_expectancy_error"] = np.nan
    if groups.last_age == groups.max_age:
        errors = total.life_expectancy(first).median("draw") - outcome.life_expectancy(first)[0]
        table["life_expectancy_error"] = errors.to_numpy()
        age = table["life_expectancy_age"] = max(EXPECTANCY_AGE, first)
        draws, actual = (each.life_expectancy(age).to_numpy() for each in (counted, outcome))
        table = table.join(_measures(draws, actual[0], forecast.years, "life_expectancy"))
    age = max(ANNUITY_AGE, first)
    if (term := min(forecast.years.size, groups.last_age - age)) > 0:
        draws, actual = (_annuities(each, age, term) for each in (counted, outcome))
        table = table.join(_measures(draws, actual[0], forecast.years[:term], "annuity"))
    return table


def _with_count_noise(total: Forecast, data: MortalityData, seed: int) -> Forecast:
    """The rates as they would be observed. Nobody dying in an open group tells nothing of it."""
    exposure = data.exposure.sel(year=total.years).fillna(0).to_numpy()[..., None]
    rates = np.minimum(total.rates.to_numpy(), MAX_RATE)
    deaths = stream(seed, 2).poisson(rates * exposure)
    seen = (exposure > 0) & ((deaths > 0) | (data.ages < data.ages[-1])[:, None])
    return replace(
        total, rates=total.rates.copy(data=np.divide(deaths, exposure, rates, where=seen))
    )


def _annuities(forecast: Forecast, age: int, term: int) -> np.ndarray:
    """The value (draw, term) of 1 at the end of each year, for each term up to `term`."""
    table: xr.Dataset = forecast.life_table(cohort=int(forecast.years[0]) - age, until=age + term)
    alive = np.cumprod(1 - table["qx"].to_numpy(), axis=1)
    return np.cumsum(alive / (1 + INTEREST) ** np.arange(1, term + 1), axis=1)


def _measures(
    draws: np.ndarray, outcome: np.ndarray, years: np.ndarray, quantity: str
) -> pd.DataFrame:
    lower, median, upper = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    above, below = outcome > upper, outcome < lower
    columns = (crps(np.sort(draws.T), outcome), median - outcome, ~(above | below), above, below)
    table = pd.DataFrame(dict(zip(MEASURES, columns, strict=True)), years, dtype=float)
    return table[np.isfinite(outcome)].add_prefix(f"{quantity}_")
