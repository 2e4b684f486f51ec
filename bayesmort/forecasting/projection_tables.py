"""Tables of q and of its improvement by single age and year, as other systems take them."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.forecasting.base_table import Rebasing, rebased_forces
from bayesmort.forecasting.forecast import Forecast, improvement_of
from bayesmort.lifetables.ungroup import Closing

BEST = "best estimate"
NOTES = (
    "q is the probability of dying within a year of age. Its best estimate is the mean over the "
    "scenarios, and a percentile is taken cell by cell, so a low one is light mortality.",
    "An improvement is 1 - q(year) / q(year - 1) within one table, so that compounding a table's "
    "improvements gives its q back. Between a base table's year and the forecast they are even.",
    "No scenario follows a percentile in every cell, so its table overstates the risk of a sum "
    "over many ages and years. For capital, value the scenarios.",
)


def projection_table(
    chunks: Iterable[Forecast],
    percentiles: Sequence[float],
    closing: Closing,
    rebasing: Rebasing | None,
) -> pd.DataFrame:
    """One row for each `statistic`, `year` and `age`, with its `q` and `improvement`."""
    parts = []
    for chunk in chunks:
        single = (
            chunk.total().ungroup(closing) if rebasing is None else rebasing.applied(chunk.total())
        )
        parts.append(-np.expm1(-single.rates[..., 0].to_numpy().astype(np.float32)))
    draws, names = np.concatenate(parts), [BEST, *(f"percentile {x:g}" for x in percentiles)]
    values = np.array([draws.mean(axis=0, dtype=float), *np.percentile(draws, percentiles, axis=0)])
    years = single.years
    if rebasing is not None and (start := rebasing.base.year) < years[0]:
        level = rebasing.experience.level if rebasing.experience else 1.0
        forces = rebased_forces(rebasing.central.trend(start), rebasing.factors[single.ages])
        base, way = (
            -np.expm1(-level * forces),
            np.arange(years[0] - start)[:, None] / (years[0] - start),
        )
        values = np.hstack([base ** (1 - way) * values[:, :1] ** way, values])
        years = np.arange(start, years[-1] + 1)
    q = xr.DataArray(values, {"statistic": names, "year": years, "age": single.ages})
    table = xr.Dataset({"q": q, "improvement": improvement_of(q)})
    return table.to_dataframe(["statistic", "year", "age"]).reset_index()
