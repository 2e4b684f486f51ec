"""Dates as people write them. The order of day and month is never guessed."""

import datetime
import re
from collections.abc import Iterable
from contextlib import suppress

from bayesmort.readers.tables.labels import MONTH_NUMBERS, text_of

_TIME = re.compile(r"[ T]\d\d?:\d\d.*")
_NUMERIC = re.compile(r"(\d\d?)([-/. ])(\d\d?)\2(\d\d|\d{4})")


def day_comes_first(cells: Iterable[object]) -> bool | None:
    """What dates such as 25/03/1950 show of the order, or None if none does."""
    orders = set()
    for cell in cells:
        if isinstance(cell, str) and (found := _NUMERIC.fullmatch(_TIME.sub("", cell.strip()))):
            orders |= {True} if int(found[1]) > 12 or found[2] == "." else set()
            orders |= {False} if int(found[3]) > 12 else set()
    if len(orders) > 1:
        raise ValueError(
            "some dates have the day first, and some the month. Write all as 1950-03-25."
        )
    return orders.pop() if orders else None


def parse_date(cell: object, day_first: bool | None, latest: int = 9999) -> datetime.date:
    """A date. A year of two digits is the last that ends so, up to `latest`."""
    if isinstance(cell, datetime.date):
        return datetime.date(cell.year, cell.month, cell.day)
    text = _TIME.sub("", text_of(cell))
    parts = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.casefold()))
    named = [MONTH_NUMBERS.get(part[:3], 0) for part in parts if not part.isdigit()]
    numbers = [part for part in parts if part.isdigit()]
    if found := re.fullmatch(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)", text):
        year, month, day = filter(None, found.groups())
    elif found := _NUMERIC.fullmatch(text):
        day, _, month, year = found.groups()
        if day_first is None and int(day) != int(month):
            raise ValueError(
                f"the date {text!r} is ambiguous: no date in the file shows whether the day or the "
                "month comes first. Say which, with day_first (--day-first or --month-first)."
            )
        day, month = (day, month) if day_first else (month, day)
    elif len(named) == 1 and len(numbers) == 2:
        (day, year), month = sorted(numbers, key=lambda part: len(part) > 2), str(named[0])
    else:
        year = month = day = "0"
    with suppress(ValueError):
        whole = (
            latest - (latest - int(year)) % 100 if len(year) == 2 and latest < 9999 else int(year)
        )
        if whole > 1800:
            return datetime.date(whole, int(month), int(day))
    raise ValueError(f"{text[:60]!r} is not a date. Write it as 1950-03-25.")
