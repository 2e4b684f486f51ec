"""A few yearly series: what the series models and the cointegration tests work on."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import grid
from bayesmort.data.breaks import Breaks, IcdChanges, breaks_by_cause, compact_breaks, year_list
from bayesmort.data.mortality import MortalityData
from bayesmort.data.row_labels import without_row_labels
from bayesmort.data.validation import labelled, refuse_cells
from bayesmort.data.zeros import refuse_false_zeros
from bayesmort.errors import DataError

Table: TypeAlias = pd.DataFrame | pd.Series | xr.DataArray | np.ndarray


@dataclass(frozen=True, eq=False)
class SeriesData:
    """A year-by-series table, modelled as it is.

    Series models accept a plain table too. Wrap one in this class to give it ICD changes or
    exceptional years, which mean what they do in `MortalityData`.

    Attributes:
        values: (year, cause), where `cause` labels the series. NaN is a missing value.
    """

    values: xr.DataArray
    _: KW_ONLY
    icd_changes: IcdChanges = ()
    exceptional_years: Sequence[int] = ()
    name: str | None = None

    def __post_init__(self) -> None:
        values = labelled("value", _as_array(self.values), ("year", "cause"))
        refuse_cells(abs(values) == np.inf, "the value is infinite. Leave a missing value empty.")
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "icd_changes", compact_breaks(self.breaks))
        exceptional = year_list("exceptional_years", self.exceptional_years)
        object.__setattr__(
            self, "exceptional_years", tuple(y for y in exceptional if y in self.years)
        )

    @property
    def years(self) -> np.ndarray:
        """The years, which are consecutive."""
        return grid.labels_of(self.values, "year")

    @property
    def causes(self) -> list[str]:
        """The labels of the series."""
        return grid.labels_of(self.values, "cause").tolist()

    @property
    def breaks(self) -> Breaks:
        """The ICD changes of each series."""
        return breaks_by_cause(self.icd_changes, self.causes, self.years)

    @property
    def label(self) -> str:
        """The table in a few words, for titles."""
        return self.name or "Series"

    def select(
        self, *, years: grid.Bounds | None = None, causes: Iterable[str] | None = None
    ) -> SeriesData:
        """Keep some years and series. Bounds are inclusive and None is no bound."""
        names = grid.chosen_causes(self.causes, causes)
        values = self.values.isel(year=grid.within("years", self.years, years)).sel(cause=names)
        return replace(self, values=values, icd_changes={name: self.breaks[name] for name in names})

    def ordinary_values(self) -> np.ndarray:
        """The values (year, series), with NaN in exceptional years."""
        exceptional = np.isin(self.years, self.exceptional_years)
        return np.where(exceptional[:, None], np.nan, self.values.to_numpy())


def as_data(data: MortalityData | SeriesData | Table) -> MortalityData | SeriesData:
    """What a series model keeps of its input: mortality data as they are, a table wrapped."""
    return data if isinstance(data, MortalityData | SeriesData) else SeriesData(_as_array(data))


def as_series(data: MortalityData | SeriesData | Table) -> SeriesData:
    """The series to model: log age-standardised rates of mortality data, or a table as it is."""
    data = as_data(data)
    if isinstance(data, SeriesData):
        return data
    refuse_false_zeros(data)
    deathless = data.deaths.sum(("year", "age")) == 0
    if deathless.any():
        name = data.causes[int(deathless.argmax("cause"))]  # type: ignore[arg-type]
        raise DataError(f"There are no deaths from {name!r} in any year. Leave that cause out.")
    return SeriesData(
        log_standardized(data.standardize(), data),
        icd_changes=data.icd_changes,
        exceptional_years=data.exceptional_years,
        name=data.label,
    )


def log_standardized(rates: xr.DataArray, data: MortalityData) -> xr.DataArray:
    """The logarithm of standardised rates. A year without any death counts as half a death."""
    rates, half_death = xr.align(rates, 0.5 / data.exposure.sum("age"), join="left")
    return xr.ufuncs.log(rates.where(rates != 0, half_death))


def check_length(years: np.ndarray, needed: int, purpose: str) -> None:
    """Refuse fewer than `needed` years."""
    if years.size < needed:
        raise DataError(
            f"Too few years: {purpose} needs at least {needed}, and the data have {years.size} "
            f"({years[0]}-{years[-1]}). Use more years, or a smaller model."
        )


def check_variation(series: SeriesData) -> None:
    """Refuse series that are empty or constant, or move exactly as a combination of others."""
    values = series.ordinary_values()
    for name, column in zip(series.causes, values.T, strict=True):
        steps = np.diff(column)
        if np.isfinite(steps).sum() < 3:
            raise DataError(
                f"The series {name!r} has too few values in adjacent years. Leave it out."
            )
        tiny = 1e-10 * np.nanmax(abs(column))
        if np.nanstd(steps) <= tiny:
            shape = "constant" if np.nanstd(column) <= tiny else "a straight line"
            raise DataError(f"The series {name!r} is {shape}, so it has no dynamics. Leave it out.")
    steps = np.diff(values, axis=0)
    steps = steps[np.isfinite(steps).all(axis=1)]
    for last in range(1, min(steps.shape[1], len(steps) - 2)):
        scaled = (steps - steps.mean(axis=0)) / np.maximum(steps.std(axis=0), 1e-300)
        weights = np.linalg.lstsq(scaled[:, :last], scaled[:, last])[0]
        if np.std(scaled[:, last] - scaled[:, :last] @ weights) < 1e-6:
            others = [
                repr(n) for n, w in zip(series.causes, weights, strict=False) if abs(w) > 1e-4
            ]
            raise DataError(
                f"The series {series.causes[last]!r} duplicates {' and '.join(others)}: it adds no "
                "movement of its own. Leave one of them out."
            )


def interpolated(values: np.ndarray) -> np.ndarray:
    """`values` (year, series) with NaN filled along straight lines, and level at the ends."""
    rows = np.arange(len(values))
    known = np.isfinite(values)
    return np.column_stack(
        [
            np.interp(rows, rows[ok], column[ok])
            for column, ok in zip(values.T, known.T, strict=True)
        ]
    )


def _as_array(table: Table) -> xr.DataArray:
    if isinstance(table, xr.DataArray):
        if "year" not in table.dims or table.ndim > 2:
            raise DataError(
                f"A table of series has the dimensions (year, series), not {table.dims}."
            )
        table = table.transpose("year", ...).to_pandas()  # type: ignore[assignment]
    if not isinstance(table, pd.DataFrame | pd.Series | np.ndarray) or table.ndim not in (1, 2):
        raise DataError(
            f"Expected MortalityData or a year-by-series table, not {type(table).__name__}. "
            "Read a file with bayesmort.read first."
        )
    frame = pd.DataFrame(table)
    year_columns = [name for name in frame.columns if str(name).strip().lower() == "year"]
    if year_columns:
        frame = without_row_labels(frame.set_index(year_columns[0]))
    for name, dtype in frame.dtypes.items():
        if not pd.api.types.is_numeric_dtype(dtype):
            raise DataError(f"The series {name!r} holds values that are not numbers.")
    dated = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    coords = {
        "year": np.asarray(frame.index.year if dated else frame.index),
        "cause": [str(name) for name in frame.columns],
    }
    return xr.DataArray(frame.to_numpy(dtype=float, na_value=np.nan), coords, ("year", "cause"))
