"""Coding breaks, exceptional years, and the years of faults in the data."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from bayesmort._frozen import FrozenMapping
from bayesmort.data.causes import ALL_CAUSES
from bayesmort.data.grid import as_list
from bayesmort.errors import DataError, unknown_name

#: First years of new classifications: one list, or a list by cause, where "all" means every cause.
IcdChanges = Iterable[int] | Mapping[str, Iterable[int]]
Breaks = Mapping[str, tuple[int, ...]]
#: The size of a fault of the data in each of some years, or None where it is not known.
Sizes = Mapping[int, float | None]


def year_list(name: str, years: Iterable[int] | int) -> tuple[int, ...]:
    """Sorted distinct years from a list, or from a single year."""
    checked: set[int] = set()
    for year in as_list(years):
        if isinstance(year, bool) or not isinstance(year, Real) or not float(year).is_integer():
            raise DataError(f"{name} must be calendar years, such as [1979, 1997], not {year!r}.")
        checked.add(int(float(year)))
    return tuple(sorted(checked))


def sizes_by_year(name: str, given: Any, years: np.ndarray, lowest: float, highest: float) -> Sizes:
    """A size or None by year, from a mapping or a list of years. Only `years` are kept."""
    if not isinstance(given, Mapping):
        given = dict.fromkeys(year_list(name, given))
    found = {}
    for year, size in given.items():
        # The keys of TOML and of JSON are text.
        (year,) = year_list(name, [int(year) if str(year).isdecimal() else year])
        if size is not None and not (isinstance(size, Real) and lowest <= float(size) <= highest):
            raise DataError(
                f"{name} has {size!r} for {year}. It must be from {lowest} to {highest}."
            )
        found[year] = None if size is None else float(size)
    return FrozenMapping({year: found[year] for year in sorted(found) if year in years})


def breaks_by_cause(changes: IcdChanges | None, causes: Sequence[str], years: np.ndarray) -> Breaks:
    """The breaks of every cause. One that has no data on both sides of it is left out."""
    if not isinstance(changes, Mapping):
        changes = {ALL_CAUSES: [] if changes is None else changes}
    for cause in changes:
        if cause != ALL_CAUSES and cause not in causes:
            raise DataError(unknown_name("cause in icd_changes", cause, [*causes, ALL_CAUSES]))
    lists = {cause: year_list("icd_changes", listed) for cause, listed in changes.items()}
    return FrozenMapping(
        {
            cause: tuple(
                year
                for year in sorted({*lists.get(ALL_CAUSES, ()), *lists.get(cause, ())})
                if years[0] < year <= years[-1]
            )
            for cause in causes
        }
    )


def break_years(breaks: Breaks) -> tuple[int, ...]:
    """Every year in which some cause has a break."""
    return tuple(sorted({year for years in breaks.values() for year in years}))


def coding_steps(breaks: Breaks) -> tuple[np.ndarray, np.ndarray]:
    """The position of the cause and the year of every break, for one cause after another."""
    pairs = [(cause, year) for cause, years in enumerate(breaks.values()) for year in years]
    causes, years = np.array(pairs, dtype=int).reshape(-1, 2).T
    return causes, years


def compact_breaks(breaks: Breaks) -> tuple[int, ...] | Breaks:
    """One list of years if all causes share their breaks, and the mapping otherwise."""
    return break_years(breaks) if len(set(breaks.values())) <= 1 else breaks


def classification_index(years: np.ndarray, changes: Sequence[int]) -> np.ndarray:
    """For each year, how many of `changes` have taken effect."""
    return np.searchsorted(np.asarray(changes, dtype=int), years, side="right")
