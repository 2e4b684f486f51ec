"""Whole years from months, weeks or quarters."""

import pandas as pd

from bayesmort.data.years import year_spans
from bayesmort.errors import DataError
from bayesmort.readers.assembly.records import Request, refuse_duplicates
from bayesmort.readers.tables.columns import Kind
from bayesmort.readers.tables.labels import PARTS_A_YEAR, UNKNOWN_PART, WHOLE_YEAR

_CELL = ["sex", "year", "age", "end", "cause"]


def by_whole_year(rows: pd.DataFrame, kind: Kind, name: str, request: Request) -> pd.DataFrame:
    """Deaths added over the `part` of each year, or a population's mean. A year must have all."""
    if (rows["part"] == WHOLE_YEAR).all():
        return rows.drop(columns="part")
    rows = rows[rows["part"] != WHOLE_YEAR].reset_index(drop=True)
    dated = rows["part"] != UNKNOWN_PART
    (span, *others) = sorted(set(rows["part"][dated].str[0])) or [""]
    if others or not span or rows["rate"].any():
        raise DataError(
            f"{name} must have counts by one of months, weeks and quarters, or by year."
        )
    refuse_duplicates(rows, [*_CELL, "part"], "Delete one, or keep one kind of row with --where.")
    needed = rows["part"].isin([f"{span}{i + 1}" for i in range(PARTS_A_YEAR[span])])
    # An office fills the months to come with blanks, or with zeros.
    given = rows["value"].where(needed).groupby([rows["year"], rows["part"]]).sum() > 0
    counts = given.groupby("year").sum()
    whole = counts.index[counts == PARTS_A_YEAR[span]]
    if whole.empty:
        raise DataError(f"{name} has only parts of a year. Give every part of some years.")
    if len(whole) < len(counts):
        lacking = year_spans(counts.index.difference(whole))
        request.warn(f"{name} has only part of {lacking}, which was left out.")
    rows = rows.assign(needed=needed, value=rows["value"].where(needed, rows["value"].fillna(0)))
    rows = rows[rows["year"].isin(whole)].sort_values("fault", ascending=False, kind="stable")
    cells = rows.groupby(_CELL, dropna=False)
    sums = cells["value"].transform("sum")
    complete = cells["needed"].transform("sum") == PARTS_A_YEAR[span]
    blank = rows["value"].isna().groupby([rows[k] for k in _CELL], dropna=False).transform("any")
    sums = sums.where((complete | (request.absent == "zero")) & ~blank)
    if kind == "exposure":
        request.note(f"The exposure is the mean of the populations within each year of {name}.")
        sums /= cells["value"].transform("size")
    else:
        request.note(f"The parts of each year of {name} were added up.")
        sums *= _to_52_weeks(rows, request)
    return rows.assign(value=sums).drop_duplicates(_CELL).drop(columns=["part", "needed"])


def _to_52_weeks(rows: pd.DataFrame, request: Request) -> pd.Series:
    """The factor for each row's year. A week 53 of a day or two only ends the calendar year."""
    last = rows["value"].where(rows["part"] == "W53").groupby(rows["year"]).transform("sum")
    long = last > 0.5 / 52 * rows["value"].groupby(rows["year"]).transform("sum")
    if long.any():
        request.note(f"The 53 weeks of {year_spans(rows['year'][long])} were scaled to 52.")
    return 1 - long / 53
