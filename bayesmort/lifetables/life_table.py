"""Life tables and life expectancy, of forecasts and of observed data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Protocol, TypedDict, Unpack

import numpy as np
import xarray as xr

from bayesmort._checks import probability, whole_number
from bayesmort.data.ages import age_widths
from bayesmort.data.mortality import MortalityData
from bayesmort.errors import DataError, SpecificationError
from bayesmort.lifetables.graduation import forecast_table_rates
from bayesmort.lifetables.open_group import observed_rates, open_factor, table_rates
from bayesmort.lifetables.separation import years_lived
from bayesmort.lifetables.ungroup import MAX_AGE, Closing, Ungrouping
from bayesmort.lifetables.whole import require_every_cause, require_true_end

RADIX = 100_000


class Rates(Protocol):
    """A `Forecast` or `MortalityData`: central death rates by year, age and cause."""

    @property
    def rates(self) -> xr.DataArray: ...
    @property
    def ages(self) -> np.ndarray: ...
    @property
    def age_limit(self) -> int | None: ...
    @property
    def sex(self) -> str | None: ...
    @property
    def causes(self) -> list[str]: ...
    @property
    def every_cause(self) -> bool | None: ...


class TableOptions(TypedDict, total=False):
    """The options of every life table.

    Attributes:
        ax: The fraction of each closed group that those who die in it live, such as the 0.5 of
            Alai, Gaille and Sherris. The table is then the textbook's, with the open group's rate
            as it is given. By default the fraction depends on age, sex and the rate.
        until: The age at which to stop. Life expectancies then count only the years before it.
        closing, max_age: How the oldest ages are filled in. See `Forecast.ungroup`.
    """

    ax: float | None
    until: int | None
    closing: Closing
    max_age: int


def life_table(
    source: Rates,
    *,
    complete: bool = False,
    cohort: int | None = None,
    from_age: int | None = None,
    **options: Unpack[TableOptions],
) -> xr.Dataset:
    """The life table of all causes together: `mx, ax, qx, lx, dx, Lx, Tx, ex`.

    A period table is (draw, year, age), without `draw` for observed data. `lx` starts at 100,000
    and `ax` is in years. A missing observed rate leaves the columns that depend on it missing.

    Args:
        complete: Give single ages up to `max_age`, in place of the source's groups.
        cohort: A year of birth. The table (draw, age) then follows that cohort by single ages,
            from its age in the first year.
        from_age: Start the table at this age. In the years before a fit's forecast, a cohort
            meets the observed rates.
        options: See `TableOptions`.
    """
    table = _Table.of(source, **options)
    if cohort is not None:
        born = whole_number("cohort", cohort)
        now = max(int(table.rates["year"][0]) - born, int(table.groups.ages[0]))
        age = now if from_age is None else whole_number("from_age", from_age)
        rates = table.cohorts(max(age, now), born + max(age, now)).isel(year=0, drop=True)
        if age < now:
            table.groups.require(age, now)
            past = _observed(source, born, np.arange(age, now), options)
            rates = rates.reindex(age=np.arange(age, int(rates["age"][-1]) + 1))
            rates.data[..., : past.size] = past
        rates = rates.assign_coords(year=born + rates["age"])
    else:
        first = int(table.groups.ages[0]) if from_age is None else whole_number("age", from_age)
        rates = table.periods(first, complete)
    m = rates.to_numpy()
    a, q, years, e = table.columns(rates)
    alive = RADIX * np.cumprod(np.insert(1 - q[..., :-1], 0, 1, axis=-1), axis=-1)
    columns = {"mx": m, "ax": a, "qx": q, "lx": alive, "dx": alive * q}
    columns |= {"Lx": alive * years, "Tx": alive * e, "ex": e}
    return xr.Dataset({name: (rates.dims, v) for name, v in columns.items()}, rates.coords)


def _observed(source: Any, born: int, ages: np.ndarray, options: TableOptions) -> np.ndarray:
    """The rates that a cohort met at `ages`, in the data behind the forecast `source`."""
    data = getattr(source, "history", None)
    if data is None or not np.isin(born + ages, data.years).all():
        known = "none" if data is None else f"only {data.years[0]}-{data.years[-1]}"
        raise DataError(
            f"Following those born in {born} from age {ages[0]} needs observed rates for "
            f"{born + ages[0]}-{born + ages[-1]}, and there are {known}. Start at a later age."
        )
    table = _Table.of(data, **options)
    single = table._single_ages(table.rates.sel(year=born + ages), ages[0], ages[-1])
    return np.diagonal(single)


def life_expectancy(
    source: Rates,
    age: int = 0,
    *,
    cohort: bool = False,
    **options: Unpack[TableOptions],
) -> xr.DataArray:
    """The years of life left at an exact age (draw, year), without `draw` for observed data.

    An age inside a group is read from the complete table. `bayesmort.summarize` gives intervals.

    Args:
        cohort: Follow those who are `age` in each year through the later years' rates, in place
            of holding that year's rates fixed. Only years with enough later ones are returned.
        options: See `TableOptions`.
    """
    table, age = _Table.of(source, **options), whole_number("age", age)
    if not isinstance(cohort, bool):
        raise SpecificationError(
            f"cohort must be True or False, not {cohort!r}. For one year of birth, use life_table."
        )
    rates = table.cohorts(age) if cohort else table.periods(age, complete=False)
    expectancy = rates.isel(age=0, drop=True).copy(data=table.columns(rates)[-1][..., 0])
    return expectancy.rename("life_expectancy")


@dataclass(frozen=True)
class _Table:
    """All-cause rates (..., year, age), and the rules that turn them into a life table."""

    rates: xr.DataArray
    groups: Ungrouping
    sex: str | None
    ax: float | None
    until: int | None

    @classmethod
    def of(
        cls,
        source: Rates,
        *,
        ax: float | None = None,
        until: int | None = None,
        closing: Closing = "kannisto",
        max_age: int = MAX_AGE,
    ) -> _Table:
        if not hasattr(source, "age_limit"):
            raise DataError(
                f"A life table needs a Forecast or MortalityData, not {type(source).__name__}. "
                "From a fit, use fit.forecast(...) or fit.fitted()."
            )
        groups = Ungrouping(source.ages, source.age_limit, closing, max_age)
        require_every_cause(source)
        require_true_end(source, np.inf if until is None else whole_number("until", until, 1) - 1)
        if isinstance(source, MortalityData):
            rates = observed_rates(source)
            rates = rates if ax is not None else table_rates(rates, open_factor(source), groups)
        else:
            rates = source.rates.sum("cause", skipna=False, keepdims=True)
            rates = rates if ax is not None else forecast_table_rates(source, rates, groups)
            rates = rates.isel(cause=0, drop=True)
        return cls(
            rates,
            groups,
            source.sex,
            None if ax is None else probability("ax", ax),
            until,
        )

    def periods(self, age: int, complete: bool) -> xr.DataArray:
        """The rates from `age` on, in the source's own groups if those will do."""
        last = self._last_age(age)
        ages, limit = self.groups.ages, self.groups.age_limit
        if complete or age not in ages or self.until not in (None, limit, *ages):
            return self._single_ages(self.rates, age, last)
        rates = self.rates.sel(age=slice(age, None if self.until is None else last))
        if self.until is not None or limit is None:
            return rates
        # The closing law supplies the open group that the source lacks.
        closed = replace(self, groups=replace(self.groups, max_age=max(limit, last)))
        oldest = closed._single_ages(self.rates, limit, closed.groups.max_age)
        open_group = oldest.isel(age=[0]).copy(data=1 / self.columns(oldest)[-1][..., :1])
        return xr.concat([rates, open_group], "age", coords="minimal", compat="override")

    def cohorts(self, age: int, year: int | None = None) -> xr.DataArray:
        """The rates that those aged `age` in `year`, or in each year, meet as they grow older."""
        last, years = self._last_age(age), self.rates["year"].to_numpy()
        start = years[0] if year is None else year
        # The open age at the end of a table takes the rate of the year before.
        needed = max(last + (self.until is not None) - age, 1)
        if start + needed - 1 > years[-1]:
            raise DataError(
                f"Following those aged {age} in {start} needs rates up to {start + needed - 1}, "
                f"a horizon of {start + needed - years[0]} years, and these end in {years[-1]}. "
                "Forecast further, or stop at a younger age with `until`."
            )
        first = start - years[0]
        starts = np.arange(first, years.size - needed + 1 if year is None else first + 1)
        lived = [
            self._single_ages(self.rates.isel(year=starts + min(t, needed - 1)), x, x)
            for t, x in enumerate(range(age, last + 1))
        ]
        return xr.concat(
            [each.assign_coords(year=years[starts]) for each in lived],
            "age",
            coords="minimal",
            compat="override",
        )

    def columns(self, rates: xr.DataArray) -> tuple[np.ndarray, ...]:
        """a_x, q_x, the years lived in each group by one who enters it, and e_x."""
        m, ages = rates.to_numpy(), rates["age"].to_numpy()
        is_open = self.until is None
        closed = m[..., : ages.size - is_open]
        widths = age_widths(ages, self.until)[: ages.size - is_open]
        if self.ax is None:
            a = years_lived(closed, ages[: widths.size], widths, self.sex)
        else:
            a = np.broadcast_to(self.ax * widths, closed.shape)
        # Beyond 1/m, more people would die in the group than enter it.
        a = np.minimum(a, 1 / np.maximum(closed, 1e-300))
        years = widths / (1 + (widths - a) * closed)
        q = np.minimum(years * closed, 1)
        if is_open:
            if (m[..., -1] == 0).any():
                raise DataError(
                    f"Nobody dies at ages {ages[-1]} and over, so life has no end. Include "
                    "causes that act at those ages, or stop at an age with `until`."
                )
            a, years = (np.append(each, 1 / m[..., -1:], axis=-1) for each in (a, years))
            q = np.append(q, np.ones_like(m[..., -1:]), axis=-1)
        e = years.copy()
        for x in range(ages.size - 2, -1, -1):
            e[..., x] += (1 - q[..., x]) * e[..., x + 1]
        return a, q, years, e

    def _last_age(self, age: int) -> int:
        if self.until is not None and self.until <= age:
            raise SpecificationError(f"until must be above the age {age}, not {self.until}.")
        if self.until is None and self.groups.last_age < self.groups.max_age:
            raise DataError(
                f"The rates stop at age {self.groups.last_age}, too early for a whole life table. "
                f"Include the older ages, or count the years before an age with "
                f"until={self.groups.age_limit}. If the last group is open, write it as "
                f"{self.groups.ages[-1]}+."
            )
        last = self.groups.max_age if self.until is None else self.until - 1
        self.groups.require(age, last)
        return last

    def _single_ages(self, rates: xr.DataArray, first: int, last: int) -> xr.DataArray:
        by_group = np.ascontiguousarray(rates.to_numpy().reshape(-1, rates.sizes["age"]).T)
        values = self.groups.total(by_group, first, last).T.reshape(*rates.shape[:-1], -1)
        coords = {**rates.isel(age=0, drop=True).coords, "age": np.arange(first, last + 1)}
        return xr.DataArray(values, coords, rates.dims)
