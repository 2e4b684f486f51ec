"""A user's own table of mortality, carried forward by a forecast's improvements."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._checks import one_of, positive_number, whole_number
from bayesmort._random import stream
from bayesmort.data.causes import ALL_CAUSES
from bayesmort.data.exposed import Exposed
from bayesmort.data.mortality import MortalityData
from bayesmort.errors import DataError, DataWarning, SpecificationError
from bayesmort.forecasting.central import Central
from bayesmort.forecasting.experience import AGES, WIDEST, Experience
from bayesmort.lifetables.ungroup import younger_forces
from bayesmort.lifetables.whole import require_true_end

T = TypeVar("T")
#: A closing probability of 1 is taken as this, whose force is finite.
_SUREST = 1 - 1e-12


@dataclass(frozen=True, eq=False)
class BaseTable:
    """One-year probabilities of death in one calendar year.

    Attributes:
        table: A CSV, Excel or XTbML file, a DataFrame, or rates by age. A table has the columns
            `age` and `q`, and may have `sex`, or a column for each sex. For several sexes' files,
            give a list, or a mapping by sex. None is the forecast's own mean in `year`.
        year: That of its rates. It may lie in the forecast, or in the data behind it.
        age_rating: Years to add to each age, so -1 takes everyone as a year younger.
        multiplier: On every probability: 0.95 is 95% of the table.
        ultimate: Whether to take the ultimate rates of a select table for all lives.
        duration: Or else their whole years since selection, at the start of the forecast or at the
            valuation. A policy's own `duration` takes its place.
        age_basis: "last" or "next" if the rate at x is for lives of that age at their last or next
            birthday, and "exact" if at x itself. An XTbML table marked ALB needs none.
        sheet, column, layout: Which of a file's tables to take, and where things are in it.
        experience: The scheme's deaths and exposures: from `read_experience`, as data or as a file
            of counts; or a mapping by sex.
        weighting: "lives" or "amounts". By default it is by amounts, if the records have them.
        level_scale: The standard deviation of the scheme's level over the table's, before its
            experience is seen.
    """

    table: Any
    _: KW_ONLY
    year: int
    age_rating: int = 0
    multiplier: float = 1.0
    ultimate: bool = False
    duration: int | None = None
    sheet: str | None = None
    column: str | None = None
    layout: Any = None
    age_basis: Literal["exact", "last", "next"] | None = None
    experience: Any = None
    weighting: Literal["lives", "amounts"] | None = None
    level_scale: float = 0.2

    def __post_init__(self) -> None:
        whole_number("year", self.year)
        whole_number("age_rating", self.age_rating, -30)
        if self.duration is not None:
            whole_number("duration", self.duration)
            if self.ultimate:
                raise SpecificationError("Give a duration or ultimate=True, not both.")
        one_of("age_basis", self.age_basis, ("exact", "last", "next", None))
        one_of("weighting", self.weighting, ("lives", "amounts", None))
        positive_number("level_scale", self.level_scale)
        if not 0.05 <= positive_number("multiplier", self.multiplier) <= 20:
            raise SpecificationError(f"multiplier is {self.multiplier}. For 95%, write 0.95.")

    @property
    def left(self) -> tuple[str, ...]:
        """The ids of those whom the experience's records show to have left alive."""
        given = (
            self.experience.values() if isinstance(self.experience, Mapping) else [self.experience]
        )
        return tuple(life for own in given if isinstance(own, Exposed) for life in own.left)

    def actual_against_expected(self, forecast: Any, by: str = "age") -> pd.DataFrame:
        """The experience's `actual` and `expected` deaths, and their `ratio`.

        Its `attrs` have the `credibility`; the weighted `level` at the mean `age`; the `slope` of
        its logarithm a decade of age; and a `level_error` and a `slope_error`. `left_out` has any
        years of the pandemic that the forecast's data do not reach.

        Args:
            by: "age", in tens of years; "year"; or the records' "band" or "group".
        """
        if (experience := self._on(forecast).experience) is None:
            raise SpecificationError("Give the scheme's deaths and exposures, as experience.")
        return experience.table(by)

    def _on(self, forecast: Any, closing: Any = "kannisto") -> Rebasing:
        from bayesmort.readers.rate_tables import read_mortality_table
        from bayesmort.readers.tables.layout import layout_of

        if "shock" in forecast.attrs or not forecast.every_cause:
            raise DataError(
                "A base table is of all causes, as they are. Rebase first, then shock or select."
            )
        require_true_end(forecast)
        central = Central.of(forecast, closing)
        trend = central.trend(self.year)
        own = -np.expm1(-np.append(younger_forces(trend[0], central.ages[0]), trend))
        rates = pd.Series(own, name="The forecast's own rates")
        if self.table is not None:
            chosen = {"sheet": self.sheet, "columns": self.column and {"q": self.column}}
            read = partial(
                read_mortality_table,
                ultimate=self.ultimate or self.duration is not None,
                basis=self.age_basis,
                layout=layout_of(None, self.layout, **chosen),
            )
            rates = for_sex(self.table, forecast.sex, read)
        if rates.attrs.get("unread") and not self.ultimate:
            raise DataError(
                f"The select rates of {rates.name} cannot be read, as only XTbML says which age "
                "and duration each is of. Give that file, or say ultimate=True (--ultimate)."
            )
        ages, q = rates.index.to_numpy() - self.age_rating, rates.to_numpy()
        # The closing 1 of a table ends life there, and says nothing of the level beyond.
        end = ages[q >= 1].min(initial=1000)
        known = (ages >= 0) & (ages < min(end, own.size))
        ages, ratios = ages[known], q[known] / np.maximum(own[ages[known]], 1e-300)
        if not (shared := ages >= central.ages[0]).any():
            raise DataError(f"{rates.name} and the forecast have no age in common.")
        if not 1 / WIDEST < (typical := np.median(ratios[shared])) < WIDEST:
            raise DataError(
                f"{rates.name} has about {typical:.3g} times the forecast's rates. Check that it "
                "is a table of yearly probabilities of death, and name any unit in the column's "
                "header."
            )
        factors = self.multiplier * np.interp(AGES, ages, ratios)
        factors[max(end, 0) :] = 1e9
        experience = None
        if self.experience is not None:
            data = for_sex(self.experience, forecast.sex, _read_experience)
            base = rebased_forces(trend, factors[central.ages])
            if isinstance(data, Exposed) and data.table.empty:
                message = f"{data.name} has no {forecast.sex}s, so they take the table as it is."
                warnings.warn(message, DataWarning, stacklevel=3)
            else:
                how = self.year, self.level_scale, self.weighting
                experience = Experience.of(data, central, base, *how)
        select = {} if self.ultimate else rates.attrs.get("select", {})
        by_duration = np.tile(factors, (max(select, default=(-1,))[0] + 2, 1))
        for (duration, age), ratio in select.items():
            by_duration[duration, max(age - self.age_rating, 0)] *= ratio
        sex = rates.attrs.get("sex")
        return Rebasing(self, str(rates.name), sex, by_duration, central, experience)


@dataclass(frozen=True, eq=False)
class Rebasing:
    """A base table, set against one forecast.

    Attributes:
        sex: That which the table states.
        factors: On the forecast's probability of death, at each (duration, age) from 0. The last
            duration has the ultimate rates.
    """

    base: BaseTable
    name: str
    sex: str | None
    factors: np.ndarray
    central: Central
    experience: Experience | None

    def levels(self, count: int, *seed: int) -> np.ndarray:
        """The scheme's force over the table's (age, draw), in each of `count` draws."""
        if self.experience is None:
            return np.ones((AGES.size, count))
        return self.experience.factors(*self.experience.draws(count, stream(*seed)))

    @property
    def mean_level(self) -> np.ndarray:
        """The same (age, 1) at its best estimate."""
        return self.experience.mean_factors() if self.experience else np.ones((AGES.size, 1))

    def applied(self, forecast: Any, scale: Any = None) -> Any:
        """`forecast` at single ages on this table. With a `scale`, its one scenario."""
        attrs = {**forecast.attrs, "base table": f"{self.name} in {self.base.year}"}
        forecast = forecast.without_passing_shocks()
        if scale is not None:
            forecast = replace(forecast, rates=forecast.rates.mean("draw").expand_dims(draw=[0]))
        single = forecast.ungroup(self.central.groups.closing)
        rates, draws = single.rates, single.rates["draw"].to_numpy()
        total = np.maximum(rates.to_numpy().sum(axis=3), 1e-300)
        factors = at_durations(self.factors, self.base.duration, single.years.size)[:, single.ages]
        if scale is None:
            seed = forecast.attrs.get("seed", 0), 4, forecast.sex == "male", int(draws[0])
            levels = self.levels(draws.size, *seed)
            forces = rebased_forces(total, factors)
        else:
            from bayesmort.readers.rate_tables import read_scale

            scale = for_sex(scale, forecast.sex, read_scale)
            attrs = {k: attrs[k] for k in ("population", "base table") if k in attrs}
            attrs["model"] = Path(scale.attrs["name"]).name
            levels = self.mean_level
            left = _left(scale, single.ages, self.base.year, single.years)
            forces = rebased_forces(self.central.trend(self.base.year), factors * left)
        rates.data *= (forces * levels[single.ages].T[:, None] / total)[..., None]
        if self.experience and draws.size > 1:
            middle = int(self.experience.table().attrs["age"])
            rates = rates.assign_coords(level=("draw", levels[middle]))
        return replace(single, rates=rates, attrs=attrs, history=None)


def rebased_forces(forces: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Those whose probabilities of death are `factors` times as high, so improvements are kept."""
    return -np.log1p(-np.minimum(-np.expm1(-forces) * factors, _SUREST))


def at_durations(factors: np.ndarray, first: int | None, years: int) -> np.ndarray:
    """(year, age): the `factors` that lives meet from their `first` duration, or else ultimate."""
    durations = np.arange(years) + (len(factors) if first is None else first)
    return factors[np.minimum(durations, len(factors) - 1)]


def for_sex(given: Any, sex: str | None, read: Callable[[Any, str | None], T]) -> T:
    """Read the one of `given` that is for `sex`. They are one, a list, or a mapping by sex."""
    from bayesmort.readers.rate_columns import OtherSexError

    if isinstance(given, Mapping) and given and set(given) <= {"female", "male"}:
        if sex not in given:
            raise DataError(
                f"The forecast is of {sex or 'no one sex'}, and none is given for that."
            )
        found: Any = read(given[sex], sex)
        getattr(found, "attrs", {})["sex"] = sex
        return found
    if not isinstance(given, Sequence) or isinstance(given, str):
        return read(given, sex)
    usable, reasons = [], []
    for each in given:
        try:
            usable.append(read(each, sex))
        except OtherSexError as error:
            reasons.append(str(error))
    if len(usable) != 1:
        said = " ".join(reasons) or "Several could be meant."
        raise DataError(f"Say which table is for {sex}s, as in male=FILE. {said}")
    return usable[0]


def check_sexes(rebasings: Sequence[Rebasing]) -> None:
    """Where the sexes are valued together: one experience is not of each, though a table may be."""
    if len(rebasings) < 2:
        return
    first = rebasings[0]
    name = first.base.experience
    if first.experience and not first.experience.sex and not isinstance(name, Mapping):
        raise DataError(
            f"{name if isinstance(name, str | Path) else 'The experience'} does not say which sex "
            "its deaths are of, so both would be credited with them all. Give it a sex column, or "
            "a file for each, as in female=FILE and male=FILE."
        )
    if first.base.table is not None and not any(own.sex for own in rebasings):
        message = f"{first.name} names no sex, so women and men both get its rates."
        warnings.warn(message, DataWarning, stacklevel=4)


def _read_experience(source: Any, sex: str | None) -> MortalityData | Exposed:
    """Its `sex` is the one that it states."""
    from bayesmort.readers import read
    from bayesmort.readers.rate_columns import OtherSexError

    if isinstance(data := source, Exposed):
        own = data.table["sex"].isin([sex, ""]) | (sex not in ("female", "male"))
        return replace(data, table=data.table[own])
    if not isinstance(source, MortalityData):
        try:
            data = read(source)
        except DataError:
            data = read(source, sex=sex)  # It holds several, or this gives the error again.
    if sex and data.sex not in (sex, None):
        raise OtherSexError(f"The experience of {data.label} is not that of {sex}s.")
    if data.causes != [ALL_CAUSES] and not data.every_cause:
        raise DataError(
            f"The experience of {data.label} holds only {', '.join(data.causes)}, and a table is "
            "of all causes. Give all its deaths, in one column."
        )
    return data


def _left(scale: pd.DataFrame, ages: np.ndarray, base: int, years: np.ndarray) -> np.ndarray:
    """(year, age): what is left of a rate in the `base` year. A scale holds beyond its edges."""
    every = np.arange(min(base, years[0]), max(base, years[-1]) + 1)
    rates = xr.DataArray(scale, dims=("age", "year")).sel(age=ages, year=every, method="nearest")
    kept = np.cumprod(1 - rates.to_numpy().T, axis=0)
    return kept[years - every[0]] / kept[base - every[0]]
