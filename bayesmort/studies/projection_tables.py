"""The study `tables`: q and its improvement by single age and year, for other systems."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._checks import whole_number
from bayesmort._files import PathLike
from bayesmort._random import resolve_seed
from bayesmort._spreadsheet import write_csv, write_workbook
from bayesmort.actuarial.cohorts import require_forecast
from bayesmort.actuarial.sources import rebasing_of
from bayesmort.errors import SpecificationError
from bayesmort.fitting.given import label_of, shared_out
from bayesmort.forecasting.base_table import (
    BaseTable,
    Rebasing,
    at_durations,
    check_sexes,
    rebased_forces,
)
from bayesmort.forecasting.forecast import Forecast, improvement_of
from bayesmort.lifetables.ungroup import Closing
from bayesmort.studies.fits import Fits, check_converged, each_fit, first_year
from bayesmort.studies.outcome import Destination, Outcome

FILES = ("tables.csv", "tables.xlsx")
#: Draws that are ungrouped at a time.
_CHUNK = 250
BEST = "best estimate"
NOTES = (
    "q is the probability of dying within a year of age. Its best estimate is the mean over the "
    "scenarios, and a percentile is taken cell by cell, so a low one is light mortality.",
    "An improvement is 1 - q(year) / q(year - 1) within one table, so that compounding a table's "
    "improvements gives its q back. Between a base table's year and the forecast they are even.",
    "From about age 95, the rates are graduated by the closing law.",
    "What is left of a passing shock, such as COVID-19, is in neither q nor the improvements.",
    "No scenario follows a percentile in every cell, so its table overstates the risk of a sum "
    "over many ages and years. For capital, value the scenarios.",
)


def tables(
    fit: Fits,
    *,
    horizon: int = 60,
    percentiles: Sequence[float] = (0.5, 5, 50, 95, 99.5),
    draws: int = 4000,
    seed: int = 1,
    closing: Closing = "kannisto",
    covariates: Any = None,
    long_term_rate: Any = None,
    base: BaseTable | None = None,
    out: PathLike | Destination | None = None,
) -> Outcome:
    """The best estimate and `percentiles` of q and of its improvement, by single age and year.

    Args:
        covariates: The future values of the fit's covariates, as a table by year.
        long_term_rate: A rate, or the arguments of `Forecast.with_long_term_rate` as a mapping.
        base: Your own table, to which the scenarios give their improvements.
        out: A folder for tables.csv and tables.xlsx, if they are wanted as files.
    """
    if not all(0 < each < 100 for each in percentiles):
        raise SpecificationError(f"--percentiles are such as 5,50,95, not {list(percentiles)}.")
    inputs = (covariates,) if base is None else (covariates, base.table, base.experience)
    output = None if out is None else Destination.of(out, *inputs).claim("tables", FILES)
    fits, seed = each_fit(fit, covariates, long_term_rate), resolve_seed(seed)
    levels = sorted({*percentiles})
    last = first_year(fits) + whole_number("horizon", horizon, 2) - 1
    found = tables_of(fits, base, levels, last_year=last, closing=closing, draws=draws, seed=seed)
    labels = "; ".join(found["population"].unique())
    origin = f"{fits[0].model.name}, {labels}; {draws:,} scenarios, seed {seed}."
    origin += f" The long-term rate is {fits[0]._view}." if fits[0]._view else ""
    summary = f"{origin}\nThe tables have {len(found):,} rows, to {last}."
    if output is not None:
        sheets = {"tables": found, "about": pd.DataFrame({"note": [origin, *NOTES]})}
        with output.staged() as folder:
            write_csv(found, folder / FILES[0], "%.8g")
            write_workbook(sheets, folder / FILES[1])
        summary += f"\n{output}"
    files = output.files if output else ()
    return Outcome(summary, {"tables": found}, files, check_converged(fits))


def tables_of(
    fits: Sequence[Any],
    base: BaseTable | None,
    percentiles: Sequence[float],
    *,
    last_year: int,
    closing: Closing,
    **options: Any,
) -> pd.DataFrame:
    """Each population's `projection_table`. `options` are those of a forecast."""
    tables, conditions = {}, shared_out(options.pop("given", None), fits)
    rebasings = [rebasing_of(fit, base, closing, options["seed"]) for fit in fits] if base else []
    if len({getattr(fit.data, "sex", None) for fit in fits}) > 1:
        check_sexes(rebasings)
    for number, fit in enumerate(fits):
        rebasing, options["given"] = rebasings[number] if base else None, conditions[number]
        horizon = last_year - int(fit.data.years[-1])
        chunks = map(require_forecast, fit.forecast_chunks(horizon, chunk_size=_CHUNK, **options))
        label = label_of(fit)
        label += f" ({number + 1})" * (label in tables)
        tables[label] = projection_table(chunks, percentiles, closing, rebasing)
    return pd.concat(tables, names=["population"]).reset_index(0)


def projection_table(
    chunks: Iterable[Forecast],
    percentiles: Sequence[float],
    closing: Closing,
    rebasing: Rebasing | None,
) -> pd.DataFrame:
    """One row for each `statistic`, `year` and `age`, with its `q` and `improvement`."""
    parts = []
    for chunk in chunks:
        calm = chunk.total().without_passing_shocks()
        single = calm.ungroup(closing) if rebasing is None else rebasing.applied(calm)
        parts.append(-np.expm1(-single.rates[..., 0].to_numpy().astype(np.float32)))
    draws, names = np.concatenate(parts), [BEST, *(f"percentile {x:g}" for x in percentiles)]
    values = np.array([draws.mean(axis=0, dtype=float), *np.percentile(draws, percentiles, axis=0)])
    years = single.years
    if rebasing is not None and (start := rebasing.base.year) < years[0]:
        level = rebasing.mean_level[single.ages, 0]
        factors = at_durations(rebasing.factors, rebasing.base.duration, 1)[0, single.ages]
        forces = rebased_forces(rebasing.central.trend(start), factors)
        base = -np.expm1(-level * forces)
        way = np.arange(years[0] - start)[:, None] / (years[0] - start)
        values = np.hstack([base ** (1 - way) * values[:, :1] ** way, values])
        years = np.arange(start, years[-1] + 1)
    q = xr.DataArray(values, {"statistic": names, "year": years, "age": single.ages})
    table = xr.Dataset({"q": q, "improvement": improvement_of(q)})
    return table.to_dataframe(["statistic", "year", "age"]).reset_index()
