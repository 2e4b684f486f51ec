"""The years of COVID-19, and a rough look at whether a population had an excess in them."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import SeriesData, as_series, interpolated
from bayesmort.data.years import year_spans
from bayesmort.errors import DataError, DataWarning

#: In the last year of some data a passing shock and a turn look alike, so the calendar must help.
PANDEMIC_YEARS = (2020, 2021, 2022)
# The nearest yearly changes that give a series its trend and its noise.
_NEAR_CHANGES = 20
# The chance that an ordinary year is taken for an excess: in all causes together, and in any one.
_LEVEL, _CAUSE_LEVEL = 0.05, 0.001
_FEWEST_CHANGES = 5
# A year with less than this share of a cause's most deaths comes before that cause began.
_STRAY = 1e-3


def episodes(years: Sequence[int] | np.ndarray) -> list[np.ndarray]:
    """Sorted years, split into runs of consecutive ones."""
    return np.split(np.asarray(years), np.flatnonzero(np.diff(years) > 1) + 1) if len(years) else []


def seen(data: MortalityData | SeriesData, years: Iterable[int]) -> tuple[int, ...]:
    """The `years` that are in the data, and are neither exceptional nor wholly missing."""
    values = data.deaths if isinstance(data, MortalityData) else data.values
    present = data.years[np.isfinite(values.to_numpy()).reshape(data.years.size, -1).any(axis=1)]
    return tuple(sorted({*years} & {*present.tolist()} - {*data.exceptional_years}))


def blanked(data: Any, years: Iterable[int]) -> Any:
    """The data with `years` as exceptional ones too."""
    years = tuple(years)
    return replace(data, exceptional_years=(*data.exceptional_years, *years)) if years else data


def departures(
    data: MortalityData | SeriesData, years: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """How far (year, series) `years` lie from the trend of the ordinary ones, and by chance would.

    The trend runs from the last ordinary year before, at the mean pace of the nearest changes.
    """
    series = as_series(_filled(data) if isinstance(data, MortalityData) else data)
    values, ordinary = series.values.to_numpy(), blanked(series, years).ordinary_values()
    gaps, spreads = np.full((2, len(years), len(series.causes)), np.nan)
    for c, breaks in enumerate(series.breaks.values()):
        changes = np.where(np.isin(series.years[1:], breaks), np.nan, np.diff(ordinary[:, c]))
        known = np.flatnonzero(np.isfinite(ordinary[:, c]))
        steps = np.flatnonzero(np.isfinite(changes))
        for i, t in enumerate(np.searchsorted(series.years, years) if steps.size > 1 else ()):
            anchor = known[known < t][-1] if known[0] < t else known[0]
            near = changes[steps[np.argsort(abs(steps - anchor), kind="stable")[:_NEAR_CHANGES]]]
            gaps[i, c] = values[t, c] - ordinary[anchor, c] - near.mean() * (t - anchor)
            # Part of each change passes, so the spread over some years is read from such spans.
            earlier = ordinary[known[known <= anchor][-_NEAR_CHANGES - 1 :], c]
            lag = abs(t - anchor)
            spans = earlier[lag:] - earlier[:-lag]
            if breaks or spans.size < _FEWEST_CHANGES:
                spans = near * np.sqrt(lag)
            spreads[i, c] = spans.std(ddof=1)
    return gaps, spreads


def _filled(data: MortalityData) -> MortalityData:
    """The data with a missing count at its neighbours' rate, so that it hides no whole year."""
    rates = data.rates.to_numpy().reshape(data.years.size, -1)
    filled = interpolated(np.where(np.isnan(rates).all(axis=0), 0, rates)).reshape(
        data.deaths.shape
    )
    present = data.deaths.notnull().any(("age", "cause"))
    exposure = data.exposure.fillna(0)
    return replace(
        data, deaths=(data.deaths.copy(data=filled) * exposure).where(present), exposure=exposure
    )


def emergent_causes(data: MortalityData | SeriesData, years: Iterable[int]) -> list[str]:
    """The causes whose first deaths are in one of the shock `years`, as those of COVID-19 are."""
    if not isinstance(data, MortalityData):
        return []
    yearly = np.nansum(data.deaths.to_numpy(), axis=1)
    first = data.years[(yearly > _STRAY * yearly.max(axis=0)).argmax(axis=0)]
    late = np.isin(first, seen(data, years)) & (first > data.years[0])
    return [] if late.all() else np.array(data.causes)[late].tolist()


def without_emergent(data: Any, years: Iterable[int]) -> Any:
    """The data less their `emergent_causes`, which no ordinary year misses."""
    if not (late := emergent_causes(data, years)):
        return data
    others = data.select(causes=[c for c in data.causes if c not in late])
    return replace(others, every_cause=data.every_cause)


def pandemic_years(data: MortalityData | SeriesData) -> tuple[int, ...]:
    """The years of 2020-2022 that the data have, if any of them lies clearly above the trend."""
    years = seen(data, PANDEMIC_YEARS)
    if not (years and isinstance(data, MortalityData) and data.deaths.sum()):
        return ()
    if emergent_causes(data, years):
        return years
    causes = np.array(data.causes)[data.deaths.sum(("year", "age")) > 0].tolist()
    tests = {_LEVEL: _filled(data).total(), _CAUSE_LEVEL / len(causes): data.select(causes=causes)}
    for level, part in tests.items():
        gaps, spreads = departures(part, years)
        if (gaps > -special.ndtri(level) * spreads).any():
            return years
    return ()


def years_to_come(last: int) -> tuple[int, ...]:
    """The years of the pandemic that follow the `last` of some data, if that is one of them."""
    return tuple(year for year in PANDEMIC_YEARS if last in PANDEMIC_YEARS and year > last)


def shock_years(data: MortalityData | SeriesData, named: Iterable[int] = ()) -> tuple[int, ...]:
    """The years that a model takes for passing shocks: those `named`, and the pandemic's."""
    return seen(data, (*named, *pandemic_years(data)))


def without_pandemic(data: Any, subject: str) -> Any:
    """The data with the pandemic's years as exceptional, for a `subject` that has no shocks."""
    if not (years := pandemic_years(data)):
        return data
    for cause in emergent_causes(data, years):
        raise DataError(
            f"{subject} cannot follow {cause!r}, which begins with the pandemic. Merge it with "
            "another cause."
        )
    note = (
        f"{subject} leaves out {year_spans(years)}, whose excess deaths it would take for part of "
        "the trend. To fit them all the same, say keep_pandemic=True."
    )
    warnings.warn(note, DataWarning, stacklevel=3)
    return replace(blanked(data, years), notes=(*data.notes, note))


def rough_excess(data: MortalityData, years: Sequence[int]) -> np.ndarray:
    """The deaths in each of `years` beyond the trend of the age-standardised rate of all causes."""
    total = _filled(data).total()
    gaps = departures(total, years)[0][:, 0]
    return -np.expm1(-gaps) * total.deaths.sel(year=list(years)).sum(("age", "cause")).to_numpy()
