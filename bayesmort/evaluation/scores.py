"""Scores of a forecast on held-out years."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._checks import one_of
from bayesmort._random import resolve_seed, stream
from bayesmort.data.mortality import MortalityData
from bayesmort.data.pandemic import PANDEMIC_YEARS, emergent_causes
from bayesmort.data.series import SeriesData, Table, as_data
from bayesmort.errors import DataError
from bayesmort.evaluation import lives
from bayesmort.evaluation.proper import crps
from bayesmort.evaluation.targets import Target, align, in_groups_of, target
from bayesmort.forecasting.forecast import Forecast
from bayesmort.lifetables.whole import is_whole

LEVELS = (50, 90, 95)
#: The level, in percent, of the interval that the interval score judges.
INTERVAL_LEVEL = 90
_MEANS = ("crps", "interval_score", *(f"coverage_{level}" for level in LEVELS))
_LABELS = ("model", "population", "origin", "horizon", "year", "age", "cause")


def score(
    forecast: Forecast,
    data: MortalityData | SeriesData | Table,
    *,
    by: str | Sequence[str] = "horizon",
    standardize: bool = False,
    seed: int | None = 0,
) -> pd.DataFrame:
    """Score a forecast against the years of `data` that it covers.

    Probabilistic scores are of the log age-standardised rate for a series model, of
    log((deaths + 0.5) / exposure) for an age model, whose draws get Poisson noise, and of the
    values themselves for a plain table. Missing cells are skipped.

    Args:
        data: All the data, the fitted years included: the last of those gives the no-change
            forecast and the standard population.
        by: What a row is: any of "horizon", "year", "age" and "cause", or () for a single row.
        standardize: Score an age model on age-standardised rates, as a series model is.
        seed: Of the count noise.

    Returns:
        The columns of `by`; `cells`; `mape` (percent) and `no_change_ratio` of the median rate
        (Gaille and Sherris, 2011); `crps`; `interval_score` of the 90% interval; `coverage_50`,
        `coverage_90` and `coverage_95`. Unless rows are by age or cause there is also
        `energy_score`, of each year's cells jointly. An age model of every cause then has
        `life_expectancy_error`, the mean absolute error in years at the first age, and columns
        that start `life_expectancy_` and `annuity_` and end `crps`, `bias` (the median less the
        outcome), `coverage_90`, `above` and `below` (the shares of outcomes beyond that interval).
        They are of period life expectancy at 65, and of the value at 2% of an annuity-immediate,
        up to that year, to those aged 70 at the origin.
    """
    return evaluate(forecast, data, standardize=standardize, seed=seed).summary(by)


@dataclass(frozen=True)
class Scores:
    """Scores before any averaging.

    Attributes:
        cells: One row a year, age and cause.
        years: One row a year, for the scores that judge all its cells together.
    """

    cells: pd.DataFrame
    years: pd.DataFrame

    @classmethod
    def concat(cls, parts: Iterable[Scores]) -> Scores:
        """The rows of all `parts`."""
        cells, years = zip(*((part.cells, part.years) for part in parts), strict=True)
        return cls(pd.concat(cells, ignore_index=True), pd.concat(years, ignore_index=True))

    def labelled(self, **labels: object) -> Scores:
        """The same rows, with constant columns in front."""
        cells, years = (
            table.assign(**labels)[[*labels, *table.columns]] for table in (self.cells, self.years)
        )
        return Scores(cells, years)

    def keys(self, by: str | Sequence[str]) -> list[str]:
        """`by` as a list of columns that can be grouped by."""
        keys = [by] if isinstance(by, str) else list(dict.fromkeys(by))
        for key in keys:
            one_of("column to group by", key, [name for name in _LABELS if name in self.cells])
        return keys

    def summary(self, by: str | Sequence[str]) -> pd.DataFrame:
        """The table that `score` describes."""
        keys, cells = self.keys(by), self.cells
        error, naive = (cells[name] - cells["observed"] for name in ("predicted", "no_change"))
        terms = cells.assign(
            mape=100 * (error / cells["observed"].where(cells["observed"] != 0)).abs(),
            squared=(error**2).where(naive.notna()),
            naive=naive**2,
        )
        groups = grouped(terms, keys)
        table = groups[["mape", "squared", "naive", *_MEANS]].mean()
        table.insert(0, "cells", groups.size())
        squared, naive = table.pop("squared"), table.pop("naive")
        table.insert(2, "no_change_ratio", np.sqrt(squared / naive.where(naive > 0)))
        if set(keys) <= set(self.years):
            joint = self.years.filter(["energy_score", "life_expectancy_error"]).abs()
            joint = joint.join(self.years.filter(lives.COLUMNS))
            table = table.join(grouped(self.years[keys].join(joint), keys).mean())
        return table.reset_index(drop=not keys)


def grouped(table: pd.DataFrame, keys: Sequence[str]) -> pd.api.typing.DataFrameGroupBy:
    """`table` grouped by `keys` in order of appearance; with no keys, as one group."""
    return table.groupby(list(keys) or np.zeros(len(table), dtype=int), sort=False)


def evaluate(
    forecast: Forecast,
    data: MortalityData | SeriesData | Table,
    *,
    standardize: bool = False,
    seed: int | None = 0,
) -> Scores:
    """Score every held-out cell. The arguments are those of `score`."""
    if not isinstance(forecast, Forecast):
        raise DataError(
            f"Only a Forecast can be scored, not a {type(forecast).__name__}. "
            "Make one with fit.forecast(horizon)."
        )
    seed = resolve_seed(seed)
    whole = as_data(data)
    forecast, data = align(forecast, whole)
    held_out = target(forecast, data, standardize=standardize, seed=seed)
    if not held_out.outcome.notnull().any():
        raise DataError(
            f"Every cell of {forecast.years[0]}-{forecast.years[-1]} is missing, so there is "
            "nothing to score. Choose another origin."
        )
    cells, years = _cell_scores(held_out, seed), _energy_scores(held_out)
    if isinstance(data, MortalityData) and "age" in forecast.rates.dims:
        # A cause that began after the origin is not in the forecast, and shortened lives even so.
        causes = [*forecast.causes, *emergent_causes(whole, PANDEMIC_YEARS)]
        lived = in_groups_of(forecast, cast(MortalityData, whole))
        lived = lived.select(causes=dict.fromkeys(causes))
        if is_whole(forecast) and is_whole(lived):
            years = years.join(lives.life_scores(forecast, lived, seed), on="year")
        else:
            years = years.assign(life_expectancy_error=np.nan)
    for table in (cells, years):
        table.insert(0, "horizon", table["year"] - held_out.origin)
    return Scores(cells, years)


def _cell_scores(held_out: Target, seed: int) -> pd.DataFrame:
    known = held_out.outcome.notnull().to_numpy()
    outcome = held_out.outcome.to_numpy()[known]
    draws = np.sort(np.moveaxis(held_out.draws.to_numpy(), 0, -1)[known])  # (cell, draw)
    points = {name: getattr(held_out, name) for name in ("observed", "predicted", "no_change")}
    table = xr.Dataset(points).to_dataframe(held_out.outcome.dims)[known.ravel()].reset_index()
    table["crps"] = crps(draws, outcome)
    for level in LEVELS:
        alpha = 1 - level / 100
        lower, upper = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=1)
        table[f"coverage_{level}"] = (lower <= outcome) & (outcome <= upper)
        if level == INTERVAL_LEVEL:
            outside = abs(outcome - np.clip(outcome, lower, upper))
            table["interval_score"] = upper - lower + 2 / alpha * outside
    # Counts tie with their draws. Breaking ties at random keeps a calibrated PIT uniform.
    below, ties = (test(draws, outcome[:, None]).sum(axis=1) for test in (np.less, np.equal))
    table["pit"] = (below + stream(seed, 1).random(len(table)) * (ties + 1)) / (draws.shape[1] + 1)
    return table


def _energy_scores(held_out: Target) -> pd.DataFrame:
    """Each draw is paired with one other, so the cost is linear in draws."""
    scores = {}
    draws = held_out.draws.to_numpy()
    for t, outcome in enumerate(held_out.outcome.to_numpy()):
        if (known := np.isfinite(outcome)).any():
            errors = draws[:, t, known] - outcome[known]
            apart = errors - np.roll(errors, len(errors) // 2, axis=0)
            miss, spread = (np.linalg.norm(x, axis=1).mean() for x in (errors, apart))
            scores[held_out.origin + 1 + t] = float(miss - spread / 2)
    return pd.DataFrame({"year": list(scores), "energy_score": list(scores.values())})
