"""Exact central exposures and deaths, by calendar year and age last birthday."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

DAYS_A_YEAR = 365.25
_YEAR = np.timedelta64(1, "Y")


class Piece(NamedTuple):
    """The part of each life's time that lies in one year and at one age.

    Attributes:
        rows: The lives that have such a part.
    """

    year: int
    rows: np.ndarray
    age: np.ndarray
    years_lived: np.ndarray
    died: np.ndarray


def by_dates(
    birth: np.ndarray, first: np.ndarray, last: np.ndarray, died: np.ndarray
) -> Iterator[Piece]:
    """Each life is exposed from the day `first` to the eve of `last`, on which it `died` or left.

    Someone born on 29 February grows older on 1 March in other years.
    """
    born, months = birth.astype("M8[Y]"), birth.astype("M8[M]")
    for year in np.arange(first.min().astype("M8[Y]"), last.max().astype("M8[Y]") + _YEAR, _YEAR):
        birthday = (year + (months - born)).astype("M8[D]") + (birth - months)
        opens, closes = year.astype("M8[D]"), (year + _YEAR).astype("M8[D]")
        for start, end, older in ((opens, birthday, 0), (birthday, closes, 1)):
            days = (np.minimum(last, end) - np.maximum(first, start)).astype(int).clip(0)
            dead = died & (last >= start) & (last < end)
            rows = np.flatnonzero((days > 0) | dead)
            age = (year - born[rows]).astype(int) - 1 + older
            yield Piece(year.item().year, rows, age, days[rows] / DAYS_A_YEAR, dead[rows])


def by_ages(first: np.ndarray, last: np.ndarray, died: np.ndarray, year: int) -> Iterator[Piece]:
    """The same between exact ages, all of it put in one `year`."""
    for passed in range(int((np.floor(last) - np.floor(first)).max()) + 1):
        age = np.floor(first) + passed
        rows = np.flatnonzero(age <= last)
        start, end = np.maximum(first, age)[rows], np.minimum(last, age + 1)[rows]
        dead = (died & (np.floor(last) == age))[rows]
        yield Piece(year, rows, age[rows].astype(int), end - start, dead)


def counted(
    pieces: Iterator[Piece], labels: pd.DataFrame, amounts: np.ndarray | None
) -> pd.DataFrame:
    """The sums by year, age and each life's `labels`, as `Exposed.table` has them."""
    kinds = labels.groupby(list(labels), observed=True, sort=False).ngroup().to_numpy()
    sums = []
    for year, rows, age, lived, died in pieces:
        own = {"deaths": died.astype(int), "exposure": lived}
        if amounts is not None:
            each = amounts[rows]
            own |= {"deaths_amount": each * died, "exposure_amount": each * lived}
            own["exposure_squares"] = each**2 * lived
        cells = pd.DataFrame(own).groupby([kinds[rows], age]).sum().rename_axis(["kind", "age"])
        sums.append(cells.reset_index().assign(year=year))
    table = pd.concat(sums).join(labels.drop_duplicates(ignore_index=True), on="kind")
    keys = ["year", "sex", "age", *labels.columns.drop("sex")]
    table = table.drop(columns="kind").groupby(keys, observed=True, as_index=False).sum()
    return table[(table["exposure"] > 0) | (table["deaths"] > 0)].reset_index(drop=True)
