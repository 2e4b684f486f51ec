"""A conditional forecast beside the unconditional one, and beside the plain shock of its size."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from bayesmort.actuarial.valuation import Valuation
from bayesmort.data.causes import ALL_CAUSES
from bayesmort.data.mortality import MortalityData
from bayesmort.fitting.given import own_quantity
from bayesmort.forecasting.conditions import Given, listed_conditions
from bayesmort.forecasting.forecast import Forecast
from bayesmort.report.page import Table

DIFFERENCE = (
    "A plain shock scales what it names and leaves all else on its usual path; "
    "a condition is news, so other causes and later years move as they have tended to with it."
)
_BASE, _SHOCK, _GIVEN = "Unconditional", "Plain shock", "Conditional"


@dataclass(frozen=True, eq=False)
class WhatIf:
    """One population's forecasts by name, with the last year that has a condition.

    There is no plain shock without ages, or for a condition on life expectancy alone.
    """

    data: Any
    forecasts: dict[str, Forecast]
    year: int

    @classmethod
    def of(
        cls, fit: Any, given: Given, met: Given | None, horizon: int = 1, **options: Any
    ) -> "WhatIf":
        """`met` is the part of `given` that bears on `fit`. `options` are those of its forecast."""
        conditions = sorted(listed_conditions(given), key=lambda c: c.year)
        data, year = fit.data, conditions[-1].year
        last = {name: c.year for c in conditions if (name := own_quantity(fit, c.name)) and met}
        horizon = max(horizon, year - int(data.years[-1]))
        base, own = (fit.forecast(horizon, given=x, **options) for x in (None, met))
        named = [name for name in last if name in data.causes] or last.keys() & {ALL_CAUSES}
        plain = base
        for name in named if "age" in base.rates.dims else ():
            before, after = (_medians(x, data, last[name])[name] for x in (base, own))
            years = last[name] - int(data.years[-1])
            plain = plain.shock({name: after / before}, method="hazard", phase_in=years)
        shocked = {} if plain is base else {_SHOCK: plain}
        return cls(data, {_BASE: base, **shocked, _GIVEN: own}, year)

    def plausibility(self) -> str:
        """How likely the model found the conditions."""
        if "given" not in (attrs := self.forecasts[_GIVEN].attrs):
            return f"{self.data.label} has no condition, and is forecast as usual."
        return (
            f"{self.data.label}, given {attrs['given']}: {attrs['plausibility']:.1%} of the "
            "model's own paths lie at least as far from its centre."
        )

    def table(self) -> Table:
        """Each cause's median under each forecast."""
        frame = pd.DataFrame(
            {k: _medians(x, self.data, self.year) for k, x in self.forecasts.items()}
        )
        what = "Median"
        if isinstance(self.data, MortalityData):
            frame, what = frame * 1e5, "Median age-standardised deaths per 100,000"
        frame["Conditional, against unconditional"] = frame[_GIVEN] / frame[_BASE] - 1
        caption = f"{what} in {self.year}: {self.data.label}."
        if _SHOCK in frame and self.data.every_cause and self.data.age_limit is None:
            caption += (
                " A shock changes how old the open group is, and so its other rates a little."
            )
        formats = {frame.columns[-1]: "+.1%"}
        return Table(frame.rename_axis("Cause").reset_index(), caption, formats=formats)


def valued(
    cases: Sequence[WhatIf], portfolio: Any, *basis: Any, **options: Any
) -> dict[str, Valuation]:
    """The portfolio under each kind of forecast. The other arguments are those of its `value`."""
    # A population that the conditions do not name has no shock.
    names = max((case.forecasts for case in cases), key=len)
    kinds = {x: [case.forecasts.get(x, case.forecasts[_BASE]) for case in cases] for x in names}
    return {name: portfolio.value(own, *basis, **options) for name, own in kinds.items()}


def _medians(forecast: Forecast, data: Any, year: int) -> pd.Series:
    forecast = forecast.select(years=(year, year))
    if "age" in forecast.rates.dims:
        forecast = forecast.standardize(data.standard_population())
    rates = forecast.rates.isel(year=0, drop=True)
    if forecast.is_mortality and ALL_CAUSES not in forecast.causes:
        rates = xr.concat([rates, forecast.total().rates.isel(year=0, drop=True)], "cause")
    return rates.median("draw").to_series()
