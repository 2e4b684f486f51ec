"""A population's central rates at single ages: in its forecast, and in the data before it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort.data.cohorts import middle_ages
from bayesmort.data.mortality import MortalityData
from bayesmort.data.pandemic import PANDEMIC_YEARS, shock_years
from bayesmort.errors import DataError
from bayesmort.lifetables.graduation import forecast_table_rates
from bayesmort.lifetables.open_group import open_factor
from bayesmort.lifetables.ungroup import Closing, Ungrouping, central_rate

# The standard deviations, in years of age and of time, over which past improvement is smoothed.
_OVER_AGES, _OVER_YEARS = 7.0, 3.0


@dataclass(frozen=True, eq=False)
class Central:
    """`rates` are a life table's (group, year, draw), of all causes, and `calm` have no shocks."""

    groups: Ungrouping
    years: np.ndarray
    rates: np.ndarray
    calm: np.ndarray
    history: MortalityData | None

    @classmethod
    def of(cls, forecast: Any, closing: Closing) -> Central:
        groups = Ungrouping(forecast.ages, forecast.age_limit, closing)
        total = forecast.total()
        rates, calm = (
            forecast_table_rates(own, own.rates, groups).data[..., 0].T
            for own in (total, total.without_passing_shocks())
        )
        return cls(groups, forecast.years, rates, calm, forecast.history)

    @property
    def ages(self) -> np.ndarray:
        return np.arange(self.groups.ages[0], self.groups.last_age + 1)

    def trend(self, year: int) -> np.ndarray:
        """The forces of a year, net of any shock and of its own noise if it is in the data."""
        return self._forces(year, smooth=True)

    def actual(self, year: int) -> np.ndarray:
        """The same with the year's own level, which a scheme within the population shared."""
        return self._forces(year, smooth=False)

    def unseen_shocks(self) -> list[int]:
        """The years of the pandemic of which the data behind the forecast say nothing."""
        if self.history is None:
            return []
        known = self.history.years[self.history.deaths.notnull().any(("age", "cause"))]
        return [year for year in PANDEMIC_YEARS if year not in known]

    def _forces(self, year: int, smooth: bool) -> np.ndarray:
        if year in self.years:
            rates = (self.calm if smooth else self.rates)[:, year - self.years[0]].copy()
            forces = self.groups.total(rates, self.ages[0], self.ages[-1])
            return -np.log(np.maximum(np.exp(-forces).mean(axis=1), 1e-300))
        if self.history is None or year not in self.history.years:
            past = "" if self.history is None else f", and its data from {self.history.years[0]}"
            raise DataError(
                f"There are no improvements from {year}: the forecast runs from {self.years[0]} to "
                f"{self.years[-1]}{past}. Give a year among those."
            )
        # Only the ratio to the first forecast year is taken from the data, and that is smooth.
        first = self.trend(int(self.years[0]))
        data = self.history.total()
        data = data.select(ages=(self.ages[0], self.ages[-1]))
        own, groups = (
            grouped(first, self.ages, data),
            Ungrouping(data.ages, data.age_limit, self.groups.closing),
        )
        ratio = _ratio(data, own, year, smooth)
        ends = data.ages[0], min(groups.last_age, self.ages[-1])
        then, now = groups.total(np.column_stack([own * ratio, own]), *ends).T
        return first * np.interp(
            self.ages, np.arange(ends[0], ends[1] + 1), then / np.maximum(now, 1e-300)
        )


def grouped(forces: np.ndarray, ages: np.ndarray, data: MortalityData) -> np.ndarray:
    """A life table's rates in the groups of `data`, from `forces` at single `ages`."""
    ends = [*data.ages[1:], data.age_limit]
    forces, top = np.maximum(forces, 1e-300)[:, None], ages.size - 1
    parts = [
        forces[min(a - ages[0], top) : b and b - ages[0]]
        for a, b in zip(data.ages, ends, strict=True)
    ]
    return np.concatenate([central_rate(x, b is None) for x, b in zip(parts, ends, strict=True)])


def _ratio(data: MortalityData, rates: np.ndarray, year: int, smooth: bool) -> np.ndarray:
    """By group, the data's rates in `year` over `rates`: a local line in time, if `smooth`."""
    deaths, expected = data.deaths.to_numpy()[..., 0], data.exposure.to_numpy() * rates
    expected[:, -1] /= open_factor(data).to_numpy()
    known, ages = np.isfinite(deaths * expected), middle_ages(data)
    near = np.exp(-0.5 * (np.subtract.outer(ages, ages) / _OVER_AGES) ** 2)
    deaths, expected = (np.where(known, x, 0) @ near for x in (deaths, expected))
    logs, time = np.log((deaths + 0.5) / (expected + 0.5)), data.years - year
    incomplete = [year for year, share in data.incomplete_years.items() if share is None]
    seen = known.any(axis=1) & ~np.isin(data.years, incomplete)
    if not smooth and seen[time == 0]:
        return np.exp(logs[time == 0][0])
    seen &= ~np.isin(data.years, [*data.exceptional_years, *shock_years(data, ())])
    distance = abs(time[seen]) - abs(time[seen]).min()
    weights = np.exp(-0.25 * (distance / _OVER_YEARS) ** 2)
    return np.exp(np.polyfit(time[seen], logs[seen], 1, w=weights)[1])
