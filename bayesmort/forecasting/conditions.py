"""What a conditional forecast is given: levels of causes, of their total or of life expectancy."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
import xarray as xr

from bayesmort.data.causes import ALL_CAUSES
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import SeriesData
from bayesmort.errors import DataError, SpecificationError, unknown_name
from bayesmort.forecasting.forecast import Forecast
from bayesmort.forecasting.simulation import forecast_labels
from bayesmort.lifetables.whole import require_every_cause, require_true_end

#: Name -> year -> a level, or the lowest and the highest. A name may follow a population's, as in
#: "female:e65", or lie in a mapping under it.
Given: TypeAlias = Mapping[str, Mapping[Any, Any]]

_EXAMPLE = '{"circulatory": {2040: 0.4}}, or a range as in {2040: (0.35, 0.45)}'


class Condition(NamedTuple):
    """One quantity in one year, in the user's units. An exact level has equal bounds."""

    name: str
    year: int
    low: float
    high: float

    def __str__(self) -> str:
        level = f"{self.low:g}" + f" to {self.high:g}" * (self.low < self.high)
        return f"{self.name} at {level} in {self.year}"


def listed_conditions(given: Given) -> list[Condition]:
    """Each level of `given`, once its form has been checked."""
    if not (isinstance(given, Mapping) and given):
        raise SpecificationError(f"given takes levels by year, such as {_EXAMPLE}; not {given!r}.")
    found = []
    for name, levels in given.items():
        if isinstance(levels, Mapping) and levels and all(isinstance(x, str) for x in levels):
            found += [c._replace(name=f"{name}:{c.name}") for c in listed_conditions(levels)]
            continue
        if not (hasattr(levels, "items") and len(levels)):
            raise SpecificationError(f"{name!r} needs levels by year, such as {_EXAMPLE}.")
        for year, level in levels.items():
            bounds: Any = level if isinstance(level, tuple | list) else (level, level)
            numbers = all(isinstance(x, Real) and not isinstance(x, bool) for x in bounds)
            valid = isinstance(year, Integral) and len(bounds) == 2 and numbers
            if not (valid and -math.inf < bounds[0] <= bounds[1] < math.inf):
                raise SpecificationError(
                    f"{name!r} is given {level!r} in {year!r}. Give a year and a level, or the "
                    f"lowest and the highest level, such as {_EXAMPLE}."
                )
            found.append(Condition(str(name), int(year), *map(float, bounds)))
    return found


@dataclass(frozen=True, eq=False)
class Conditions:
    """Conditions on the paths of the future `years` of `data`, as a simulator makes them.

    A death rate is measured by the logarithm of its age-standardised level over the last observed
    one. Life expectancy and the series of a plain table are measured as they are.
    """

    each: list[Condition]
    data: MortalityData | SeriesData
    years: np.ndarray

    def __post_init__(self) -> None:
        others = [ALL_CAUSES, "e65"] * isinstance(self.data, MortalityData)
        for condition in self.each:
            name, known = condition.name, [*self.data.causes, *others]
            if name not in known and self._age(name) is None:
                raise SpecificationError(unknown_name("quantity", name, known))
            if condition.year not in self.years:
                raise SpecificationError(
                    f"The forecast covers {self.years[0]}-{self.years[-1]}, so it cannot be given "
                    f"{condition}. Change the year, or the horizon."
                )
            if others and condition.low <= 0:
                raise SpecificationError(
                    f"It is impossible to have {condition}: a level is above 0. To eliminate a "
                    "cause, use a shock."
                )

    @cached_property
    def bounds(self) -> np.ndarray:
        """(2, condition): the lowest and the highest measure."""
        bounds = np.transpose([(each.low, each.high) for each in self.each])
        return np.log(bounds, where=self.logged, out=bounds)

    @cached_property
    def rows(self) -> np.ndarray:
        """The positions of the years that have a condition."""
        return np.flatnonzero(np.isin(self.years, [each.year for each in self.each]))

    def measure(self, paths: np.ndarray) -> np.ndarray:
        """(draw, condition), from the `rows` of paths."""
        years = self.years[self.rows]
        series = {name: self._series(name, paths) for name in {each.name for each in self.each}}
        return np.column_stack([series[c.name][:, years.searchsorted(c.year)] for c in self.each])

    def _series(self, name: str, paths: np.ndarray) -> np.ndarray:
        """(draw, year)"""
        data = self.data
        if not isinstance(data, MortalityData):
            return paths[..., data.causes.index(name)]
        if (age := self._age(name)) is not None:
            dims = ("draw", "year", *["age"] * (paths.ndim == 4), "cause")
            coords = {"year": self.years[self.rows], "age": data.ages, "cause": data.causes}
            rates = xr.DataArray(np.exp(paths), {k: coords[k] for k in dims[1:]}, dims)
            require_every_cause(data)
            require_true_end(data)
            labels = self._labels if paths.ndim == 4 else {}
            return Forecast(rates, **labels).life_expectancy(age).to_numpy()
        chosen, last = self._last[name]
        rates = np.exp(paths[..., chosen]).sum(axis=-1)
        return np.log((rates @ self._weights if rates.ndim == 3 else rates) / last)

    def _age(self, name: str) -> int | None:
        """The age in the name of a life expectancy, such as e65, or None for another name."""
        found = name not in self.data.causes and re.fullmatch(r"e(\d{1,3})", name)
        return int(found[1]) if found and isinstance(self.data, MortalityData) else None

    @cached_property
    def logged(self) -> np.ndarray:
        """Whether each condition is measured by a logarithm."""
        rates = isinstance(self.data, MortalityData)
        return np.array([rates and self._age(each.name) is None for each in self.each])

    @cached_property
    def _labels(self) -> dict[str, Any]:
        return forecast_labels(self.data, self.years, True, {})

    @cached_property
    def _weights(self) -> np.ndarray:
        return cast(MortalityData, self.data).standard_population().to_numpy()

    @cached_property
    def _last(self) -> dict[str, tuple[np.ndarray, float]]:
        """By name, the causes that it adds up, and their last observed rate."""
        past, found = cast(MortalityData, self.data).standardize().to_numpy(), {}
        for name in (c.name for c, logged in zip(self.each, self.logged, strict=True) if logged):
            named = np.array(self.data.causes) == name
            chosen = np.flatnonzero(named | (not named.any()))
            seen = (rates := past[:, chosen].sum(axis=1))[np.isfinite(rates)]
            if not seen[-1:].any():
                raise DataError(
                    f"A level of {name!r} is a multiple of its last observed rate, and it has none "
                    "above 0. Merge it with another cause."
                )
            found[name] = chosen, float(seen[-1])
        return found

    def __str__(self) -> str:
        return ", ".join(map(str, self.each))


@dataclass(frozen=True, eq=False)
class OfSeveral:
    """The conditions of several populations, on their paths side by side along the causes.

    Attributes:
        parts: By label, a population's conditions and the place of its causes.
    """

    parts: Mapping[str, tuple[Conditions, slice]]

    @cached_property
    def each(self) -> list[Condition]:
        named = ((label, c) for label, (own, _) in self.parts.items() for c in own.each)
        return [c._replace(name=f"{label}:{c.name}") for label, c in named]

    @cached_property
    def bounds(self) -> np.ndarray:
        return np.hstack([own.bounds for own, _ in self.parts.values()])

    @cached_property
    def rows(self) -> np.ndarray:
        return np.unique(np.concatenate([own.rows for own, _ in self.parts.values()]))

    def measure(self, paths: np.ndarray) -> np.ndarray:
        return np.hstack(
            [
                own.measure(paths[:, self.rows.searchsorted(own.rows)][..., causes])
                for own, causes in self.parts.values()
            ]
        )

    @cached_property
    def logged(self) -> np.ndarray:
        return np.concatenate([own.logged for own, _ in self.parts.values()])

    def __str__(self) -> str:
        return ", ".join(map(str, self.each))
