"""The forces of mortality that lives meet as they grow older, a year of age at a time."""

from __future__ import annotations

import datetime
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise, starmap
from typing import TypedDict

import numpy as np

from bayesmort._checks import whole_number
from bayesmort.errors import DataError, SpecificationError
from bayesmort.forecasting.forecast import Forecast
from bayesmort.lifetables.graduation import forecast_table_rates
from bayesmort.lifetables.ungroup import LATEST_START, MAX_AGE, Closing, Ungrouping, younger_forces
from bayesmort.lifetables.whole import require_every_cause, require_true_end
from bayesmort.readers.tables.dates import Dates

#: The force of a year that nobody survives. Unlike infinity, it can be multiplied by zero.
_CERTAIN_DEATH = 1e9
#: The most years after the start of a forecast at which a valuation may be.
_LATEST = 200
#: Years times draws that are ungrouped at a time, so that they stay in the processor's cache.
_TILE = 8000


class BasisOptions(TypedDict, total=False):
    """The options of every valuation.

    Attributes:
        year: The value is that at the start of this year. By default, the first forecast year.
        date: The valuation date, in place of `year`. It is taken to the nearest start of a month.
        closing: The law of the oldest ages: "kannisto", "gompertz" or "constant".
        max_age: Whoever reaches this age, 120 by default, dies within the year.
    """

    year: int | None
    date: datetime.date | str | None
    closing: Closing
    max_age: int


def valuation_date(date: datetime.date | str) -> datetime.date:
    """A date that the user gave."""
    try:
        return Dates([date]).of(date)
    except ValueError:
        raise SpecificationError(f"Write the date as 2025-03-31, not {date!r}.") from None


def years_before(options: BasisOptions, first_year: int) -> float:
    """How many forecast years pass before the valuation."""
    year, date = options.get("year"), options.get("date")
    when: float = first_year if year is None else whole_number("year", year)
    if date is not None:
        if year is not None:
            raise SpecificationError("Give the valuation's year or its date, not both.")
        date = valuation_date(date)
        when = date.year + (date.month - (date.day <= 15)) / 12
    if not 0 <= when - first_year <= _LATEST:
        raise DataError(
            f"The forecast starts in {first_year}, so it cannot value at {date or year}. Give a "
            f"year from {first_year} to {first_year + _LATEST}, or fit only the years before the "
            "valuation."
        )
    return float(when - first_year)


def require_forecast(forecast: object) -> Forecast:
    """Refuse anything but a forecast of all deaths."""
    if not isinstance(forecast, Forecast):
        raise DataError(
            f"This needs a Forecast, not {type(forecast).__name__}. From a fit, make one with "
            "fit.forecast(horizon); from your own rates, with Forecast.from_rates."
        )
    require_every_cause(forecast)
    return forecast


@dataclass(frozen=True, eq=False)
class CohortRates:
    """Single-age rates (age, year, draw), filled in only where some cohort passes.

    Attributes:
        shares: By cause, its share of the deaths.
    """

    first_age: int
    forces: np.ndarray
    shares: Mapping[str, np.ndarray]

    @classmethod
    def of(
        cls,
        forecast: Forecast,
        spans: Mapping[int, int],
        causes: Collection[str] = (),
        cause_spans: Mapping[int, int] | None = None,
        *,
        younger: bool = False,
        year: int | None = None,
        date: datetime.date | str | None = None,
        closing: Closing = "kannisto",
        max_age: int = MAX_AGE,
    ) -> CohortRates:
        """Ungroup a forecast.

        Args:
            spans: Age at the valuation -> the years for which that cohort is followed.
            causes, cause_spans: Whose shares are needed, and where, if not throughout `spans`.
            younger: Whether the rates may be extended below their first age.
        """
        groups = Ungrouping(forecast.ages, forecast.age_limit, closing, max_age)
        first, last = min(spans), max(age + span - 1 for age, span in spans.items())
        start = max(first, groups.ages[0]) if younger and groups.ages[0] <= LATEST_START else first
        groups.require(start, last := max(last, start))
        require_true_end(forecast, last)
        before, length = (
            years_before({"year": year, "date": date}, forecast.years[0]),
            max(spans.values()),
        )
        skipped, horizon = int(before), math.ceil(before) + length
        if horizon > forecast.years.size:
            age, when = max(spans, key=spans.__getitem__), forecast.years[0] + skipped
            raise DataError(
                f"Following a life aged {age} in {when} for {length} years needs a horizon of "
                f"{horizon} years, and the forecast has {forecast.years.size}. "
                f"Use fit.forecast({horizon})."
            )
        needed = forecast.rates[:, skipped:horizon]
        # Contiguous, so that sums round the same way however the forecast was cut.
        rates = np.ascontiguousarray(forecast_table_rates(forecast, needed, groups))
        if part := before - skipped:
            rates = (1 - part) * rates[:, :-1] + part * rates[:, 1:]
        draws, positions = len(rates), {cause: forecast.causes.index(cause) for cause in causes}
        total = np.ascontiguousarray((rates @ np.ones(rates.shape[-1])).T)
        forces = np.empty((last - first + 1, length, draws))
        cause_spans = (cause_spans or spans) if causes else {}
        cause_years = max(cause_spans.values(), default=0)
        shares = {cause: np.zeros((len(forces), cause_years, draws)) for cause in causes}
        by_cause = np.ascontiguousarray(rates[:, :cause_years].transpose(2, 3, 1, 0))
        for low, high in groups.pieces(start, last):
            ages, named = slice(low - first, high - first + 1), _years_at(cause_spans, low, high)
            passed = _years_at(spans, first if low == start else low, high)
            edges = sorted(
                {
                    *passed[:: max(_TILE // draws, 1)],
                    passed.stop,
                    *([named.start, named.stop] if named else []),
                }
            )
            for years in starmap(slice, pairwise(edges)):
                if years.start in named:
                    split = groups.by_cause(_flat(by_cause, years), low, high, _flat(total, years))
                    split = split.reshape(*split.shape[:2], -1, draws)
                    forces[ages, years] = split.sum(axis=1)
                    deaths = np.maximum(forces[ages, years], 1e-300)
                    for cause, share in shares.items():
                        share[ages, years] = split[:, positions[cause]] / deaths
                else:
                    single = groups.total(_flat(total, years), low, high)
                    forces[ages, years] = single.reshape(len(single), -1, draws)
        below = start - first
        early = slice(_years_at(spans, first, start - 1).stop)
        forces[:below, early] = younger_forces(forces[below, early], below)
        return cls(first, forces, shares)

    def force(self, age: int, span: int) -> np.ndarray:
        """A cohort's forces (year, draw): `span` years, then one that nobody survives."""
        force = self._diagonal(self.forces, age, span)
        force[-1] = _CERTAIN_DEATH
        return force

    def share(self, age: int, span: int, causes: Sequence[str]) -> np.ndarray:
        """The share of those deaths (year, draw) that is due to `causes`; all of them for none."""
        if not causes:
            return np.ones((span + 1, self.forces.shape[-1]))
        return reduce(np.add, (self._diagonal(self.shares[cause], age, span) for cause in causes))

    def _diagonal(self, grid: np.ndarray, age: int, span: int) -> np.ndarray:
        years = np.minimum(np.arange(span + 1), min(span, grid.shape[1]) - 1)
        return grid[age - self.first_age + years, years]


def _years_at(spans: Mapping[int, int], low: int, high: int) -> range:
    """The years in which some cohort is aged from `low` to `high`."""
    passing = [(age, span) for age, span in spans.items() if age <= high and age + span > low]
    start = min((max(low - age, 0) for age, _ in passing), default=0)
    return range(start, max((min(high - age + 1, span) for age, span in passing), default=0))


def _flat(rates: np.ndarray, years: slice) -> np.ndarray:
    """Rates (..., year, draw) as (..., scenario), for some years."""
    return rates[..., years, :].reshape(*rates.shape[:-2], -1)


def prospective_values(
    force: np.ndarray,
    covered: np.ndarray | float,
    on_survival: np.ndarray,
    on_claim: np.ndarray,
    discount: np.ndarray,
) -> np.ndarray:
    """The value (year, draw) of what is still to be paid to a life in force at a year's start.

    Args:
        force, covered: The force of leaving (year, draw), and the share of leavers who claim.
        on_survival, on_claim: What each year pays at its start, and at its end after a claim.
    """
    leaving = -np.expm1(-force)
    claims = leaving * covered * on_claim[:, None]
    values = np.zeros((len(force) + 1, force.shape[1]))
    for t in reversed(range(len(force))):
        later = claims[t] + (1 - leaving[t]) * values[t + 1]
        values[t] = on_survival[t] + discount[t + 1] / discount[t] * later
    return values[:-1]
