"""The papers' preparation of counts: unknown ages, age standardisation, comparability ratios."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.standards import named_sizes
from bayesmort.errors import DataError

Standard: TypeAlias = (
    str | xr.DataArray | pd.Series | Mapping[int, float] | Sequence[float] | np.ndarray
)


def spread_unknown_ages(deaths: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """Add `unknown` (year, cause) to `deaths` (year, age, cause) in proportion to known deaths.

    Where a cause has no death of known age in a year, that year's deaths from all causes set the
    proportions, and failing that the ages share equally. No death is lost.
    """
    known = np.nan_to_num(deaths)
    present = np.isfinite(deaths)
    weights = known
    for fallback in (known.sum(axis=2, keepdims=True) * present, present):
        weights = np.where(weights.sum(axis=1, keepdims=True) > 0, weights, fallback)
    totals = weights.sum(axis=1, keepdims=True)
    shares = weights / np.where(totals > 0, totals, 1)
    return deaths + shares * np.nan_to_num(unknown)[:, None, :]


def standard_weights(
    standard: Standard, ages: np.ndarray, age_limit: int | None, lives: xr.DataArray | None = None
) -> xr.DataArray:
    """A standard population as weights by age group that sum to one.

    A named one's groups are split among finer ones by the last year of `lives` (year, age).
    """
    if isinstance(standard, str):
        last = np.full(ages.size, np.nan) if lives is None else lives.reindex(age=ages).data[-1]
        standard = named_sizes(standard, ages, age_limit, last)
    if isinstance(standard, xr.DataArray):
        if standard.dims != ("age",):
            raise DataError(
                f"A standard population has the one dimension age, not {standard.dims}."
            )
        standard = standard.to_series() if "age" in standard.coords else standard.to_numpy()
    if isinstance(standard, pd.Series | Mapping):
        standard = _in_groups(pd.Series(standard), ages, age_limit)
    sizes = np.asarray(standard, dtype=float)
    if sizes.shape != ages.shape:
        raise DataError(f"The standard population needs {ages.size} age groups, not {sizes.size}.")
    if not (np.isfinite(sizes).all() and (sizes >= 0).all() and sizes.sum() > 0):
        raise DataError("The standard population needs a size, zero or more, at every age.")
    return xr.DataArray(sizes / sizes.sum(), coords={"age": ages}, dims="age", name="weight")


def _in_groups(sizes: pd.Series, ages: np.ndarray, age_limit: int | None) -> np.ndarray:
    """Sizes by first age, added up within the data's groups."""
    for age in ages:
        if age not in sizes.index:
            raise DataError(
                f"The standard population has no group that starts at {age}, as one of the data's "
                f"does. Its groups start at {sizes.index.tolist()}. Regroup the data to match."
            )
    sizes = sizes.sort_index().loc[ages[0] : None if age_limit is None else age_limit - 1]
    return np.add.reduceat(sizes.to_numpy(dtype=float), sizes.index.get_indexer(ages))


def comparability_ratio(
    rates: np.ndarray, exposure: np.ndarray, start: int, change: int, end: int
) -> np.ndarray:
    """The ratio by age across one change (Gaille and Sherris, 2011).

    It is the mean rate of the new classification's first two years over that of the old one's
    last two. `rates` and `exposure` are (year, age); the old classification covers the rows
    `start:change` and the new one `change:end`. A classification of one year gives just that one.
    Where a zero or missing cell leaves an age's ratio undefined, the ratio of all ages together
    stands in, and 1 where that is undefined too.
    """
    before = rates[max(start, change - 2) : change].mean(axis=0)
    after = rates[change : min(end, change + 2)].mean(axis=0)
    known = np.isfinite(before + after + exposure[change])
    old, new = (float(side[known] @ exposure[change, known]) for side in (before, after))
    pooled = new / old if old > 0 and new > 0 else 1.0
    defined = known & (before > 0) & (after > 0)
    return np.where(defined, after / np.where(defined, before, 1), pooled)
