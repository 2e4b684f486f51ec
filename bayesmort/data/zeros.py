"""Counts of zero that cannot be true, and so stand for figures that were not yet known."""

import numpy as np
import pandas as pd

from bayesmort.data.mortality import MortalityData
from bayesmort.data.years import year_spans
from bayesmort.errors import DataError

# Where this many deaths are expected, none has a chance of under one in a million in a year, and of
# under one in a million million in a cell.
_IN_A_YEAR, _IN_A_CELL = 15, 30
# A cause is steady if each of its last years had this many deaths, and over half of the most.
_STEADY_DEATHS, _STEADY_YEARS = 100, 4


def false_zeros(data: MortalityData) -> np.ndarray:
    """The cells (year, age) without a death, in which many must have died."""
    died, lived = data.deaths.to_numpy().sum(axis=2), data.exposure.to_numpy()
    empty = (np.nansum(died, axis=1) == 0)[:, None]
    if not data.every_cause:
        # A single cause may come and go, as an epidemic does.
        return (died == 0) & empty & _lapses(data).any(axis=1, keepdims=True)
    rates = pd.DataFrame(died / np.where(lived > 0, lived, np.nan))[~empty[:, 0]]
    if rates.empty:
        return np.zeros(died.shape, bool)
    usual = rates.rolling(7, center=True, min_periods=1).median()
    expected = np.nan_to_num(lived * usual.reindex(range(len(died)), method="nearest").to_numpy())
    in_year = empty & (expected.sum(axis=1, keepdims=True) > _IN_A_YEAR)
    return (died == 0) & (in_year | (expected > _IN_A_CELL))


def refuse_false_zeros(data: MortalityData) -> None:
    """Refuse those cells, and a year in which one steady cause has no death."""
    zeros = false_zeros(data) & ~np.isin(data.years, data.exceptional_years)[:, None]
    if zeros.any():
        raise DataError(
            f"{data.label} has no deaths in {year_spans(data.years[zeros.any(axis=1)])}, at ages "
            "where the other years have many. Make those counts missing, or leave the years out."
        )
    lapses = _lapses(data)
    for c in np.flatnonzero(lapses.any(axis=0))[:1]:
        raise DataError(
            f"{data.causes[c]!r} has no deaths in {year_spans(data.years[lapses[:, c]])}, after "
            "many in each year before. If they are not yet known, leave those cells empty, or the "
            "years out with --years. If they went to another cause, merge the two with --group, "
            "or list the year in --icd-changes."
        )


def _lapses(data: MortalityData) -> np.ndarray:
    """(year, cause): the runs of years without a death that follow steady ones in one coding."""
    yearly = pd.DataFrame(data.deaths.sum("age", min_count=1).data, data.years, data.causes)
    before = yearly.where(yearly > 0).rolling(_STEADY_YEARS)
    steady = (before.min() >= _STEADY_DEATHS) & (before.min() > before.max() / 2)
    for cause, years in data.breaks.items():
        steady.loc[[year - 1 for year in years], cause] = False
    # Each zero looks back to the last year that had deaths.
    follows = steady.astype(float).where(yearly > 0).ffill() == 1
    lived = data.exposure.sum("age").to_numpy() > 0
    ordinary = lived & ~np.isin(data.years, data.exceptional_years)
    return (follows & (yearly == 0)).to_numpy() & ordinary[:, None]
