"""A table's dates. The order of day and month is never guessed."""

import datetime
import re
from collections.abc import Iterable

import pandas as pd

from bayesmort.readers.tables.labels import text_of
from bayesmort.readers.tables.layout import way_out

_TIME = re.compile(r"[ T]\d\d?:\d\d.*")


class Dates:
    """The dates among some cells, of which those such as 25/03/1950 show the order of all."""

    def __init__(self, cells: Iterable[object], day_first: bool | None = None) -> None:
        texts = pd.Series(sorted({_TIME.sub("", text_of(cell)) for cell in cells}), dtype=object)
        # Without three parts, pandas would make up the day.
        texts = texts[(texts.str.count(r"\d+|[^\W\d]{3,}") >= 3) | texts.str.fullmatch(r"\d{8}")]
        pairs = texts.str.extract(r"^(\d\d?)([-/. ])(\d\d?)\2").dropna()
        first, second = pairs[0].astype(int), pairs[2].astype(int)
        days, months = ((first > 12) | (pairs[1] == ".")).any(), (second > 12).any()
        if day_first is None and days and months:
            raise ValueError(
                "some dates have the day first, and some the month. Write all as 1950-03-25."
            )
        is_open = day_first is None and not (days or months)
        self._ambiguous = set(texts[first.index[(first != second) & is_open]])
        order = bool(days if day_first is None else day_first)
        swapped = texts.index.isin(pairs.index) & order
        self._found = {
            text: date
            for own, rows in ((True, swapped), (False, ~swapped))
            for text, date in zip(
                texts[rows],
                pd.to_datetime(texts[rows], format="mixed", dayfirst=own, errors="coerce"),
                strict=True,
            )
        }
        # pandas would turn round one that is impossible in the order given.
        self._found |= dict.fromkeys(texts[pairs.index[(second if order else first) > 12]])

    def of(self, cell: object, latest: int | None = None) -> datetime.date:
        """The date in a cell. A two-digit year is the last with those digits up to `latest`."""
        if (text := _TIME.sub("", text_of(cell))) in self._ambiguous:
            raise ValueError(
                f"the date {text!r} is ambiguous: no date in the file shows whether the day or the "
                "month comes first. Say which, with day_first (--day-first or --month-first). "
                + way_out("day_first")
            )
        found, whole = self._found.get(text, pd.NaT), re.search(r"\d{4}", text)
        if pd.isna(found) or found.year <= 1800 or not (whole or latest):
            raise ValueError(f"{text[:60]!r} is not a date. Write it as 1950-03-25.")
        year = latest - (latest - found.year) % 100 if latest and not whole else found.year
        return datetime.date(year, found.month, found.day)
