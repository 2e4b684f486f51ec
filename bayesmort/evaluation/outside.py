"""Scores of an outside forecast on what it gives, and of each model on exactly the same."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._checks import one_of
from bayesmort.data.causes import ALL_CAUSES
from bayesmort.data.mortality import MortalityData
from bayesmort.errors import DataError
from bayesmort.forecasting.forecast import Forecast
from bayesmort.lifetables.life_table import life_expectancy
from bayesmort.readers.outside import TARGET, of_population, read_outside

#: What tells one scored target from another.
KEYS = ["outside", "population", "origin", *TARGET]


def asked(
    tables: Mapping[str, Any], populations: Mapping[str, Any], origins: Iterable[int], horizon: int
) -> pd.DataFrame:
    """The rows of each table that a backtest can score, with what was `observed`."""
    found: list[pd.DataFrame] = []
    origins = sorted(origins)
    for name, source in tables.items():
        rows = read_outside(source)
        if "origin" not in rows and len(origins) > 1:
            raise DataError(
                f"The backtest has several origins, so {name} needs a column 'origin': the last "
                "year of data that each forecast knew."
            )
        rows = rows.assign(outside=name, origin=rows.get("origin", origins[0]))
        own = {
            label: of_population(rows, label, data)
            for label, data in populations.items()
            if isinstance(data, MortalityData)
        }
        if pd.Index([place for part in own.values() for place in part.index]).has_duplicates:
            raise DataError(
                f"The rows of {name} could be of several populations. Give it a column "
                f"'population', with the labels {', '.join(map(repr, own))}."
            )
        parts = [
            _observed(part[part["origin"].isin(origins)], populations[k], horizon).assign(
                population=k
            )
            for k, part in own.items()
        ]
        if not any(map(len, parts)):
            raise DataError(
                f"{name} has no forecast that this backtest can score. It needs one of "
                f"{', '.join(map(repr, populations))}, from the origin "
                f"{' or '.join(map(str, origins))}, that ends within {horizon} years and the data."
            )
        found += filter(len, parts)
    return pd.concat(found, ignore_index=True)


def answered(rows: pd.DataFrame, forecast: Forecast, data: MortalityData) -> pd.DataFrame:
    """`rows`, with the forecast's own quantiles as their `value` where it has the ages."""
    values = _Values(forecast, data)
    parts = [
        own.assign(value=np.quantile(values.of(own.iloc[0]), own["level"]))
        for _, own in rows.groupby(["outside", *TARGET], dropna=False)
    ]
    return pd.concat(parts).dropna(subset="value")


def scored(quantiles: pd.DataFrame) -> pd.DataFrame:
    """A row for each model and each target that all have. Rates are scored as their logarithms.

    `score` is the mean over the quantiles of twice the pinball loss. Of a median alone that is the
    absolute error, and of draws it is the CRPS.
    """
    pair = quantiles[["value", "observed"]]
    pair = pair.mask(quantiles["measure"] == "rate", np.log(pair))
    error, level = pair["value"] - pair["observed"], quantiles["level"]
    # Of draws, the interval is the central 90%; otherwise it is the widest that is given.
    groups = quantiles.groupby(["model", *KEYS], dropna=False, sort=False)["level"]
    tail = groups.transform("min").where(groups.transform("size") < 100, 0.05)
    rows = quantiles.assign(
        median=quantiles["value"].where(level == 0.5),
        error=error.where(level == 0.5),
        score=2 * error * ((error > 0) - level),
        interval=1 - 2 * tail,
        above=(error >= 0).where(np.isclose(level, 1 - tail) & (tail < 0.5)).astype(float),
        below=(error <= 0).where(np.isclose(level, tail) & (tail < 0.5)).astype(float),
    )
    columns = ["observed", "median", "error", "score", "interval", "above", "below"]
    table = rows.groupby(["model", *KEYS], dropna=False, sort=False)[columns].mean().reset_index()
    table["covered"] = table.pop("above") * table.pop("below")
    table["interval"] = table["interval"].where(table["covered"].notna())
    answers = table.groupby(KEYS, dropna=False)["model"].transform("size")
    return table[answers == table.groupby("outside")["model"].transform("nunique")]


def _observed(rows: pd.DataFrame, data: MortalityData, horizon: int) -> pd.DataFrame:
    ahead = (rows["last"] - rows["origin"]).between(1, horizon)
    rows = rows[ahead & (rows["first"] >= data.years[0]) & (rows["last"] <= data.years[-1])]
    rates = rows[rows["measure"] == "rate"]
    plain = np.unique(rates["age"][rates["end"].isna()])
    if plain.size > 1 and np.isin(data.ages, range(plain[0], plain[-1] + 1)).sum() > plain.size:
        raise DataError(
            f"The outside rates at ages {plain[0]}, {plain[1]}, ... could be of the data's own age "
            "groups, or of wider ones. Write each group in full, as 65-69 or 85+."
        )
    values, targets = _Values(None, data), rows[TARGET].drop_duplicates()
    observed = [values.of(target)[0] for _, target in targets.iterrows()]
    return rows.merge(targets.assign(observed=np.array(observed, float))).dropna(subset="observed")


class _Values:
    """A target's value in each draw of a forecast, or in the data. NaN if their ages lack it.

    Before a forecast starts it has the data's values.
    """

    def __init__(self, forecast: Forecast | None, data: MortalityData) -> None:
        self._forecast, self._data, self._by_year = forecast, data, cache(self._yearly)

    def of(self, target: pd.Series) -> np.ndarray:
        years = np.arange(target["first"], target["last"] + 1)
        weights = np.where(target["midyear"] & np.isin(years, years[[0, -1]]), 0.5, 1)
        end = None if np.isnan(target["end"]) else target["end"]
        yearly = self._by_year(target["measure"], target["age"], end, target["cause"])
        return yearly[:, years - self._data.years[0]] @ weights / weights.sum()

    def _yearly(self, *target: Any) -> np.ndarray:
        past = self._quantity(self._data, *target)[None]
        if self._forecast is None:
            return past
        ahead = self._quantity(self._forecast, *target)
        past = past[:, : self._forecast.years[0] - self._data.years[0]]
        return np.hstack([past.repeat(len(ahead), axis=0), ahead])

    def _quantity(self, source: Any, measure: str, age: int, end: Any, cause: str) -> np.ndarray:
        data, missing = self._data, np.full(source.rates.shape[:-2], np.nan)
        if age < source.ages[0]:
            return missing
        if measure == "life_expectancy":
            return life_expectancy(source, int(age)).to_numpy()
        edges = [*source.ages, source.age_limit or np.inf]
        known = [*data.ages, data.age_limit or np.inf, np.nan]
        end = end or known[int(np.searchsorted(data.ages, age, "right"))]
        if age not in edges or end not in edges:
            return missing
        one_of("cause of an outside forecast", cause, dict.fromkeys([ALL_CAUSES, *data.causes]))
        # A forecast's groups are pooled by the population that they turned out to have.
        groups = source.ages[np.searchsorted(source.ages, data.ages, "right") - 1]
        lives = data.exposure.assign_coords(age=groups).groupby("age").sum()
        lives = lives.sel(year=source.years, age=slice(age, end - 1))
        rates = source.rates.sum("cause", skipna=False)
        rates = rates if cause == ALL_CAUSES else source.rates.sel(cause=cause)
        deaths: xr.DataArray = (rates * lives).sum("age", skipna=False)
        # No death at all counts as half of one, so that the rate has a logarithm.
        return (deaths.where(deaths != 0, 0.5) / lives.sum("age")).to_numpy()
