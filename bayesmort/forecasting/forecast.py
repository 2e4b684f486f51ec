"""Joint draws of future rates, whichever model made them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._checks import positive_number
from bayesmort._random import resolve_seed, stream
from bayesmort.data import grid
from bayesmort.data.causes import ALL_CAUSES
from bayesmort.data.hierarchy import at_level
from bayesmort.data.mortality import MortalityData
from bayesmort.data.preparation import Standard, standard_weights
from bayesmort.data.validation import check_age_limit, labelled, refuse_cells
from bayesmort.errors import DataError
from bayesmort.forecasting import display
from bayesmort.forecasting.base_table import BaseTable
from bayesmort.forecasting.intervals import summarize
from bayesmort.forecasting.long_term_rate import LongTermRate
from bayesmort.forecasting.shocks import ShockOptions, describe_shock, shocked_rates
from bayesmort.lifetables.graduation import forecast_table_rates
from bayesmort.lifetables.life_table import TableOptions, life_expectancy, life_table
from bayesmort.lifetables.open_group import OpenFactor
from bayesmort.lifetables.ungroup import MAX_AGE, Closing, Ungrouping
from bayesmort.lifetables.whole import require_true_end


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Scenarios of mortality. Each draw is one joint path of all years, ages and causes.

    Attributes:
        rates: Central death rates (draw, year, age, cause). A series model gives age-standardised
            rates, with no `age`. Draws that share the coordinate `parameter_set` were simulated
            from the same parameters.
        age_limit: The age at which the last group ends, or None if it is open.
        sex: The population's sex, if known.
        is_mortality: False if a series model was fitted to a plain table; `rates` then holds
            future values of that table, in its units.
        every_cause: Whether the causes cover all deaths, as life tables and reserves need.
        open_factor: A life table's rate in the open group over the one in `rates`. A growing
            group is younger than a life table's, so a fit's is above 1. Fitted rates have one a
            year.
        attrs: Where the scenarios came from: `model`, `population`, `seed`, `version`, any
            `shock` or `long-term rate`, and `explosive_share`, the share of the sampler's draws
            that were explosive.
            A conditional forecast has `given`, and `plausibility`, the share of unconditional paths
            that lie at least as far out.
        history: The data that a fit's forecast continues, for a base table from before it.
        unshocked: The share (year, age) of the mean rate of all causes that is no passing shock,
            in the first years after data that had one.
    """

    rates: xr.DataArray
    _: KW_ONLY
    age_limit: int | None = None
    sex: str | None = None
    is_mortality: bool = True
    attrs: Mapping[str, Any] = field(default_factory=dict)
    every_cause: bool = True
    open_factor: OpenFactor = 1.0
    history: MortalityData | None = None
    unshocked: xr.DataArray | None = None

    @classmethod
    def from_rates(
        cls,
        rates: xr.DataArray,
        *,
        age_limit: int | None = None,
        sex: str | None = None,
        open_factor: float = 1.0,
    ) -> Forecast:
        """Wrap a user's own central death rates (draw, year, age, cause).

        Without `draw` they are one scenario; without `cause`, all causes together. An open group's
        rate is taken to be a life table's, 1/e, unless you give an `open_factor`.
        """
        if isinstance(rates, xr.DataArray):
            rates = rates.drop_vars([name for name in rates.coords if name not in rates.dims])
            for dim, label in (("draw", 0), ("cause", ALL_CAUSES)):
                rates = rates if dim in rates.dims else rates.expand_dims({dim: [label]})
        by_age = "age" in getattr(rates, "dims", ("age",))
        rates = labelled("rate", rates, ("draw", "year", *(["age"] * by_age), "cause"))
        if by_age:
            check_age_limit(rates["age"].to_numpy(), age_limit)
        refuse_cells(
            ~((rates >= 0) & (rates < np.inf)), "a death rate must be finite and not negative."
        )
        factor, attrs = positive_number("open_factor", open_factor), {"model": "user's scenarios"}
        return cls(rates, age_limit=age_limit, sex=sex, attrs=attrs, open_factor=factor)

    @property
    def years(self) -> np.ndarray:
        """The calendar years of the scenarios."""
        return self.rates["year"].to_numpy()

    @property
    def ages(self) -> np.ndarray:
        """The first age of each group. A series forecast has none, and raises an error."""
        if "age" not in self.rates.dims:
            raise DataError(
                "This needs rates by age, and the forecast is from a series model. "
                "Fit an age model, such as LeeCarter."
            )
        return self.rates["age"].to_numpy()

    @property
    def causes(self) -> list[str]:
        """The labels of the causes."""
        return self.rates["cause"].to_numpy().tolist()

    def select(
        self,
        *,
        years: grid.Bounds | None = None,
        ages: grid.Bounds | None = None,
        causes: Iterable[str] | None = None,
    ) -> Forecast:
        """Keep some years, age groups and causes, as `MortalityData.select` does."""
        chosen, limit = grid.chosen_causes(self.causes, causes), self.age_limit
        places: dict[str, Any] = {"year": grid.within("years", self.years, years)}
        places["cause"] = [self.causes.index(cause) for cause in chosen]
        if ages is not None:
            places["age"] = grid.within("ages", self.ages, ages)
            limit = grid.limit_after(self.ages, places["age"], limit)
        kept = replace(self, rates=self.rates.isel(places), age_limit=limit)
        some = len(chosen) < len(self.causes)
        return replace(kept, every_cause=False, unshocked=None) if some else kept

    def regroup(self, *, causes: Mapping[str, Iterable[str]] | int) -> Forecast:
        """Merge causes, by name or to a level of the data's hierarchy, as `MortalityData` does."""
        data = self.history
        if not isinstance(causes, Mapping):
            causes = at_level({} if data is None else data.hierarchy, self.causes, causes)
        groups = grid.cause_groups(self.causes, causes)
        members = [np.isin(self.causes, parts) for parts in groups.values()]
        rates = self.rates.isel(cause=[0] * len(groups)).assign_coords(cause=list(groups))
        if data is not None and {*self.causes} <= {*data.causes}:
            data = data.regroup(causes=groups)
        return replace(
            self, rates=rates.copy(data=self.rates.data @ np.transpose(members)), history=data
        )

    def total(self) -> Forecast:
        """All causes as one."""
        total = self.rates.sum("cause").expand_dims(cause=[ALL_CAUSES], axis=-1)
        return replace(self, rates=total)

    def standardize(self, standard: Standard) -> Forecast:
        """Age-standardised rates, given population sizes by age group or a standard's name."""
        lives = None if self.history is None else self.history.exposure
        weights, share = (
            standard_weights(standard, self.ages, self.age_limit, lives),
            self.unshocked,
        )
        if share is not None:
            deaths = weights * self.rates[:, 0].mean("draw").sum("cause").drop_vars("year")
            share = share.sel(age=self.ages, method="ffill").drop_vars("age")
            share = share.weighted(deaths).mean("age")
        rates = xr.dot(self.rates, weights, dim="age").rename("rate")
        return replace(self, rates=rates, age_limit=None, unshocked=share)

    def without_passing_shocks(self) -> Forecast:
        """The same draws, less the mean of what is left of the data's shocks, such as COVID-19."""
        if self.unshocked is None:
            return self
        share = self.unshocked.reindex(year=self.years, fill_value=1.0)
        share = share.reindex(age=self.ages, method="ffill") if "age" in share.dims else share
        return replace(self, rates=(self.rates * share).rename("rate"), unshocked=None)

    def deaths(self, exposure: xr.DataArray | float, *, seed: int | None = None) -> xr.DataArray:
        """Numbers of deaths, with Poisson noise, in the shape of `rates`.

        Args:
            exposure: Person-years: a number, or a DataArray over the forecast's years, its ages
                or both. Finer ages are added up within the forecast's groups.
        """
        expected = self._expected_deaths(exposure)
        return expected.copy(data=stream(resolve_seed(seed)).poisson(expected.to_numpy()))

    def _expected_deaths(self, exposure: xr.DataArray | float) -> xr.DataArray:
        if not self.is_mortality:
            raise DataError("This forecast is of a plain table, not of death rates.")
        if not isinstance(exposure, xr.DataArray) and np.ndim(exposure) > 0:
            raise DataError("exposure must be a number, or a DataArray labelled by year and age.")
        exposure = xr.DataArray(exposure).reset_coords(drop=True)
        for dim in exposure.dims:
            if dim not in self.rates.dims:
                raise DataError(f"exposure has the dimension {dim!r}, which the forecast lacks.")
            absent = np.setdiff1d(self.rates[dim], exposure[dim])
            if absent.size:
                raise DataError(f"exposure has no {dim} {absent[0]}, which the forecast has.")
        exposure = exposure.sel({dim: self.rates[dim] for dim in exposure.dims if dim != "age"})
        if not ((exposure >= 0) & (exposure < np.inf)).all():
            raise DataError("exposure must be finite and not negative in every cell.")
        if "age" in exposure.dims:
            exposure = self._in_groups(exposure)
        return (self.rates * exposure).rename("deaths")

    def _in_groups(self, exposure: xr.DataArray) -> xr.DataArray:
        ages, end = exposure["age"].to_numpy(), self.age_limit or np.inf
        peopled = (exposure > 0).any([dim for dim in exposure.dims if dim != "age"]).to_numpy()
        for age in ages[peopled & ((ages < self.ages[0]) | (ages >= end))][:1]:
            raise DataError(
                f"exposure has people of age {age}, for whom the forecast has no rate. Select its "
                f"ages: exposure.sel(age=slice({self.ages[0]}, {self.age_limit and end - 1}))."
            )
        groups = self.ages[np.maximum(np.searchsorted(self.ages, ages, side="right") - 1, 0)]
        return exposure.assign_coords(age=groups).groupby("age").sum()

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """A tidy table of each cell's mean, median and central interval (`lower`, `upper`)."""
        return summarize(self.rates, level)

    def ungroup(self, closing: Closing = "kannisto", *, max_age: int = MAX_AGE) -> Forecast:
        """Smooth rates at single ages, which keep each group's rate for each cause.

        For an open group that is a life table's rate: its own times `open_factor`. If a fit has
        several groups above 95, the closing law graduates them.

        Args:
            closing: The law of the oldest ages: "kannisto" (logistic), "gompertz" or "constant".
            max_age: The last age, which is open. Rates that stop below 80 are not extended.
        """
        groups = Ungrouping(self.ages, self.age_limit, closing, max_age)
        if self.every_cause:
            require_true_end(self)
        ages = np.arange(self.ages[0], groups.last_age + 1)
        grouped = forecast_table_rates(self, self.rates, groups).to_numpy()
        values = np.empty((*grouped.shape[:2], ages.size, len(self.causes)))
        for t in range(self.years.size):
            year = np.ascontiguousarray(grouped[:, t].transpose(1, 2, 0))
            values[:, t] = groups.by_cause(year, ages[0], ages[-1]).transpose(2, 0, 1)
        coords = {**self.rates.isel(age=0, drop=True).coords, "age": ages}
        return replace(
            self,
            rates=xr.DataArray(values, coords, self.rates.dims, name="rate"),
            age_limit=None if groups.last_age == max_age else self.age_limit,
            open_factor=1.0,
        )

    def shock(self, factors: Mapping[str, float], **options: Unpack[ShockOptions]) -> Forecast:
        """The same draws with some causes eliminated, reduced or increased.

        Args:
            factors: Cause -> factor: 0 eliminates it, 0.5 halves it, 1.2 raises it by 20%.
                The key "all" stands for every cause that is not named.
            options: `method` ("odds" or "hazard"), `ages`, `start`, `phase_in` and `closing`;
                see `ShockOptions`.
        """
        how: Any = dict(options)
        groups = Ungrouping(self.ages, self.age_limit, how.pop("closing", "kannisto"))
        # Some of the causes do not tell how long the open group's members live.
        groups = groups if self.every_cause else replace(groups, closing="constant")
        rates = shocked_rates(self.rates, factors, groups, self.open_factor, **how)
        shocks = filter(None, [self.attrs.get("shock"), describe_shock(factors, options)])
        return replace(self, rates=rates, attrs={**self.attrs, "shock": "; ".join(shocks)})

    def with_long_term_rate(
        self,
        rate: float,
        *,
        years: int = 20,
        taper: tuple[float, float] | None = (85, 110),
        cause: str | None = None,
    ) -> Forecast:
        """The same draws, with your own long-term improvement in place of the model's.

        The central improvement starts as the model's and turns smoothly into yours. The spread
        about it, the causes' shares and any passing shock stay as they are.

        Args:
            rate: The yearly fall in death rates: 0.015 is an improvement of 1.5% a year.
            years: How long after the data it is reached.
            taper: The ages between which it falls in a line to 0, or None for one rate at all.
            cause: The one cause that the view is of. The others stay, so their sum moves with it.
        """
        view = LongTermRate(rate, years, taper, cause)
        return view.applied(self, view.factors([self]))

    def improvements(self) -> xr.DataArray:
        """1 - q(year) / q(year - 1) of all causes (draw, year, age), from the second year.

        q is 1 - exp(-rate) in the forecast's own age groups. For single ages, `ungroup` first. The
        fading of a passing shock is no improvement, so it is left out.
        """
        if self.years.size < 2 or not self.is_mortality:
            raise DataError("Improvements need a forecast of death rates, of two years or more.")
        total = self.without_passing_shocks().rates.sum("cause")
        q = total.copy(data=-np.expm1(-total.to_numpy()))
        return improvement_of(q)[:, 1:]

    def rebase(self, table: Any, *, year: int, scale: Any = None, **options: Any) -> Forecast:
        """The user's base table, with this forecast's improvements, at single ages.

        Each probability of death is multiplied by the table's over the forecast's mean in `year`.
        All draws share that factor, so all their uncertainty is kept. Causes keep their shares.
        Passing shocks are left out, in `year` and in the result.

        Args:
            table, year, options: As `bayesmort.actuarial.BaseTable` takes them: `age_rating`,
                `multiplier`, `duration`, `column`, `layout`, `experience` and so on.
            scale: A published scale, such as MP-2020, in place of the forecast's improvements. The
                result is one scenario. A table has `age` and `improvement`, and may have `year`.
        """
        return BaseTable(table, year=year, **options)._on(self).applied(self, scale)

    def life_table(
        self,
        *,
        complete: bool = False,
        cohort: int | None = None,
        from_age: int | None = None,
        **options: Unpack[TableOptions],
    ) -> xr.Dataset:
        """The life table of each draw and year, as `bayesmort.life_table` makes it."""
        return life_table(self, complete=complete, cohort=cohort, from_age=from_age, **options)

    def life_expectancy(
        self, age: int = 0, *, cohort: bool = False, **options: Unpack[TableOptions]
    ) -> xr.DataArray:
        """The years of life left at `age` (draw, year); see `bayesmort.life_expectancy`."""
        return life_expectancy(self, age, cohort=cohort, **options)

    def gain_over(
        self, base: Forecast, age: int = 0, *, cohort: bool = False, **options: Unpack[TableOptions]
    ) -> xr.DataArray:
        """The life expectancy (draw, year) that these scenarios add to `base`, draw by draw.

        Use it as `forecast.shock({"cancer": 0}).gain_over(forecast, 65)`. Pairing cancels the
        uncertainty that both share, so the intervals are those of the gain itself.
        """
        paired = all(self.rates[dim].equals(base.rates[dim]) for dim in ("draw", "year"))
        if not paired or any(self.attrs.get(k) != base.attrs.get(k) for k in ("seed", "given")):
            raise DataError(
                "A gain pairs the same draws and years. Compare a shocked forecast with the one "
                "that it was made from. A conditional forecast has draws of its own."
            )
        new, old = (each.life_expectancy(age, cohort=cohort, **options) for each in (self, base))
        return (new - old).rename("gain")

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


def improvement_of(q: xr.DataArray) -> xr.DataArray:
    """1 - q(year) / q(year - 1). It is NaN in the first year, and after a q of zero."""
    return (1 - q / q.where(q > 0).shift(year=1)).rename("improvement")
