"""The names of causes of death that bayesmort gives by default, and whether some are missing."""

import warnings
from collections.abc import Iterable

import numpy as np
import xarray as xr

from bayesmort.errors import DataWarning

#: The papers' five main causes, and the remainder.
STANDARD_CAUSES = ("infectious", "cancer", "circulatory", "respiratory", "external", "other")

#: The cause that takes whatever the named ones leave.
REMAINDER = "other"

#: The label of the only cause in all-cause data.
ALL_CAUSES = "all"


def seem_whole(deaths: xr.DataArray, exposure: xr.DataArray) -> bool:
    """Whether counts (year, age, cause) can be of all deaths, by their causes' names and rates."""
    causes = set(deaths["cause"].to_numpy().tolist())
    if causes == {ALL_CAUSES} or causes >= set(STANDARD_CAUSES):
        return True
    if causes <= set(STANDARD_CAUSES) - {REMAINDER}:
        return False
    # With only some causes, the old of the last years die at under half of any country's rate.
    ages, counts, people = deaths["age"].to_numpy(), deaths.to_numpy(), exposure.to_numpy()
    first = int(max(ages[ages <= 85], default=ages[0]))
    counts, people = counts[:, ages >= first].sum(axis=2), people[:, ages >= first]
    known = np.isfinite(counts + people)
    known[: max(np.flatnonzero(known.any(axis=1)), default=0)] = False
    floor = 0.015 * np.exp(0.1 * (min(first, 87) - 77))
    return bool(counts[known].sum() >= floor * people[known].sum())


def warn_of_some_causes(causes: Iterable[str], stacklevel: int) -> None:
    """Warn that a result which needs all deaths is made from `causes`, which are not all."""
    names = [cause for cause in causes if cause != ALL_CAUSES]
    warnings.warn(
        f"The input holds only {', '.join(names) or 'some causes'}, so nobody dies of anything "
        "else in these results, and lives are too long. Fit all the causes; a shock gives life "
        "without one. If these are all deaths, say so with data.replace(every_cause=True).",
        DataWarning,
        stacklevel=stacklevel + 1,
    )
