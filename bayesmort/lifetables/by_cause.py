"""What each cause contributes to a period life table."""

from typing import Any, Unpack

import xarray as xr

from bayesmort._checks import whole_number
from bayesmort.data.causes import ALL_CAUSES
from bayesmort.data.mortality import MortalityData
from bayesmort.errors import DataError
from bayesmort.lifetables.life_table import RADIX, TableOptions, life_table

# Rates that differ by a smaller share than this are taken as equal.
_EQUAL = 1e-7


def decompose(
    source: Any, start: int, end: int, age: int = 0, **options: Unpack[TableOptions]
) -> xr.DataArray:
    """The years (age, cause) that each age and cause added to life expectancy at `age`.

    They add up to its change from the year `start` to `end`. The method is Arriaga's (1984), and an
    age's part is split as the change in its rate is. A change of coding between the two years shows
    as a gain from one cause and a loss from another.

    Args:
        source: Data, or a `Forecast`, for which the result has a `draw`. Either year may then be
            one of the data behind it.
        options: As for `life_table`.
    """
    old, old_shares = _in_year(source, start, age, options)
    new, new_shares = _in_year(source, end, age, options)
    gained = (new["ex"] - old["ex"]) * old["lx"] / RADIX
    by_age, change = gained - gained.shift(age=-1, fill_value=0), new["mx"] - old["mx"]
    # Causes can move against each other where their sum does not move. The limit serves there.
    limit = -old["Lx"] * _left_at_death(old) / RADIX
    effect = (by_age / change.where(abs(change) > _EQUAL * old["mx"])).fillna(limit)
    parts = effect * (new["mx"] * new_shares - old["mx"] * old_shares)
    parts = parts + (by_age - parts.sum("cause", skipna=False)) * old_shares
    return parts.transpose(..., "age", "cause").rename("gain")


def death_probabilities(source: Any, age: int = 0, **options: Unpack[TableOptions]) -> xr.DataArray:
    """The chance (year, cause) that someone of `age` dies of each cause, at that year's rates.

    They add up to 1, or with `until` to the chance of dying before that age. A `Forecast` gives a
    `draw` too. The `options` are those of `life_table`.
    """
    table, shares = _table_and_shares(source, age, options)
    return ((table["dx"] * shares).sum("age", skipna=False) / RADIX).rename("probability")


def years_of_life_lost(
    source: Any, exposure: xr.DataArray | None = None, **options: Unpack[TableOptions]
) -> xr.DataArray:
    """Deaths (year, age, cause) times the years that the year's own life table had left for them.

    Args:
        source: Data, or a `Forecast`, for which the result has a `draw`.
        exposure: A forecast's person-years, by age or by year and age. By default they are the last
            year's of its data, and without data those of the life table's 100,000 lives.
        options: As for `life_table`. With `until`, only the years before that age count.
    """
    table = life_table(source, **options)
    if isinstance(source, MortalityData):
        if exposure is not None:
            raise DataError("Data have their own deaths. Only a forecast takes an exposure.")
        deaths = source.deaths
    elif exposure is None and source.history is None:
        deaths = source.rates * table["Lx"]
    else:
        deaths = source._expected_deaths(_last_exposure(source) if exposure is None else exposure)
    return (deaths * _left_at_death(table)).rename("years_lost")


def _last_exposure(forecast: Any) -> xr.DataArray:
    lives = forecast.history.exposure.dropna("year", how="all")[-1].fillna(0)
    return lives.sel(age=slice(forecast.ages[0], forecast.age_limit and forecast.age_limit - 1))


def _left_at_death(table: xr.Dataset) -> xr.DataArray:
    """Life expectancy at the mean age of each group's deaths."""
    last, ages = table["qx"] == 1, table["age"]
    way = table["ax"] / (ages.shift(age=-1) - ages)
    left = table["ex"] + way * (table["ex"].shift(age=-1) - table["ex"])
    # A table that stops at an age has no next row.
    return left.fillna(table["ex"] - table["ax"].where(~last, 0)).clip(0)


def _table_and_shares(source: Any, age: int, options: Any) -> tuple[xr.Dataset, xr.DataArray]:
    """The life table from `age`, and each cause's share of the deaths in its rows."""
    table = life_table(source, from_age=age, **options)
    rates = source.rates
    total, pooled = rates.sum("cause", skipna=False), rates.sum("age")
    shares = (rates / total.where(total > 0)).fillna(pooled / pooled.sum("cause"))
    return table, shares.reindex(age=table["age"], method="ffill")


def _in_year(source: Any, year: int, age: int, options: Any) -> tuple[xr.Dataset, xr.DataArray]:
    """The life table and the causes' shares in one year of `source`, or of the data behind it."""
    data, years = getattr(source, "history", None), getattr(source, "years", [year])
    if whole_number("year", year) not in years:
        if data is None or year not in data.years:
            first = years[0] if data is None else data.years[0]
            raise DataError(f"There are no rates for {year}: the years are {first}-{years[-1]}.")
        data = data.total() if source.causes == [ALL_CAUSES] else data
        data = data.select(ages=(source.ages[0], source.ages[-1]))
        if ([*data.ages], data.causes) != ([*source.ages], source.causes):
            raise DataError(f"{year} is in the data, whose ages or causes are not this forecast's.")
        source = data
    elif hasattr(source, "history"):
        source = source.select(years=(year, year))
    table, shares = _table_and_shares(source, age, options)
    return table.sel(year=year, drop=True), shares.sel(year=year, drop=True)
