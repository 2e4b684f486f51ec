"""Which rows of a sheet are its header, and the one name that they give each column."""

import re
from collections.abc import Sequence
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np

from bayesmort.readers.tables import numerals
from bayesmort.readers.tables.labels import SEXES, key, name_key, parse_age, parsed, text_of
from bayesmort.readers.tables.layout import unclear
from bayesmort.readers.tables.sheets import Row

_YEAR = re.compile(r"(?<![\d.,])(?:\d\d?\.\d\d?\.)?(1[7-9]\d\d|2[01]\d\d)(?![\d.,])")
_DATE = re.compile(r"\d{1,4}[-/. ]+(\d\d?|[^\W\d]{3,})[-/. ]+\d{2,4}\b.{0,16}")
_MOST_ROWS = 4


def filled(cells: list[Any]) -> list[Any]:
    return [cell for cell in cells if cell != ""]


def reach(cells: list[Any]) -> int:
    return max(i for i, cell in enumerate(cells, 1) if cell != "")


def header_rows(
    rows: list[Row], keys: set[str], lines: Sequence[int] | None, name: str
) -> tuple[int, int, int]:
    """The positions of the header's first and last rows, and how many expected names it has.

    Args:
        lines: The numbers of those rows, if a layout gives them.
    """
    if lines is None:
        position, named = _likeliest(rows, keys)
        return *_stacked(rows, position), named
    own = [i for i, (line, _) in enumerate(rows[: lines[-1]]) if lines[0] <= line <= lines[-1]]
    if not own:
        raise unclear(
            f"{name} has nothing on line {lines[0]}, where its header should be.", "header"
        )
    return own[0], own[-1], sum(name_key(cell) in keys for i in own for cell in rows[i][1][:200])


def _likeliest(rows: list[Row], keys: set[str]) -> tuple[int, int]:
    """The row with most expected names, and how many. A run of labels counts as two."""
    top = [cells for _, cells in rows[:100]]
    typical = np.median([reach(cells) for cells in top if len(filled(cells)) > 1] or [1])
    best = (False, 0, False), 0
    for position, cells in enumerate(top):
        # A word that the next row repeats is a label, as `Year` may be in a column of units.
        under = top[position + 1] if position + 1 < len(top) and top[position + 1] != cells else []
        own = (cell for cell, other in zip_longest(cells[:200], under[:200]) if cell != other)
        named = len(
            keys & {name_key(text_of(cell).partition(": ")[0]) for cell in own}
        ) + _runs_by_year(cells)
        named += _runs_by_age(cells) + 2 * _has_each_sex(cells)
        # R leaves out the name of the first column.
        long = reach(cells) >= typical - (typical > 2 and named > 1)
        wide = bool(long and len(filled(cells)) >= typical / 2)
        if (score := (wide and named > 0, named * wide, wide or named > 0)) > best[0]:
            best = score, position
        if wide and position > best[1] and best[0][0] and any(map(numerals.is_number, cells)):
            break
    return best[1], best[0][1]


def _stacked(rows: list[Row], position: int) -> tuple[int, int]:
    """The first and last rows of the header that has the one at `position`."""
    first = last = position
    while (
        last - first < _MOST_ROWS
        and last + 2 < len(rows)
        and _continues(rows[last][1], rows[last + 1][1])
    ):
        last += 1
    margin = min(_indent(cells) for _, cells in rows[first : last + 3])
    while first and last - first < _MOST_ROWS and rows[first - 1][0] == rows[first][0] - 1:
        cells = rows[first - 1][1]
        named_level = name_key(cells[margin:][:1]) in _LEVELS and len(filled(cells)) > 1
        if _indent(cells) <= margin and not named_level:
            break
        first -= 1
    return first, last


def names_in(rows: list[Row], first: int, last: int) -> list[Any]:
    """One for each column. A cell of an upper row stands over the empty ones after it."""
    if first == last:
        return rows[last][1]
    margin = min(_indent(cells) for _, cells in rows[first : last + 3])
    width = max(len(cells) for _, cells in rows[first : last + 2])
    levels = [
        [*map(text_of, cells), *[""] * (width - len(cells))] for _, cells in rows[first : last + 1]
    ]
    names = [""] * width
    for level in levels[::-1]:
        over, stub = (
            "",
            name_key(level[margin]) in _LEVELS and name_key(names[margin]) in _STUBS - {""},
        )
        for i, cell in enumerate(level):
            over = cell if cell or not names[i] or i == margin else over
            over = "" if i == margin and stub else over
            names[i] = f"{over} {names[i]}".strip() if over != names[i] else over
            over *= i > margin
    return names


def unpacked(rows: list[Row], position: int) -> list[Row]:
    """With packed keys such as `unit,sex,age\\time` split, and R's short header filled."""
    line, header = rows[position]
    body, keys = rows[position + 1 :], str(header[0]).partition("\\")[0].split(",")
    if len(keys) > 1 and "\\" in str(header[0]):
        split = [(n, [*str(cells[0]).split(","), *cells[1:]]) for n, cells in body]
        return [*rows[:position], (line, [*keys, *header[1:]]), *split]
    if (
        body
        and header[0] != ""
        and all(len(x) == len(header) + 1 and x[-1] != "" for _, x in body[:50])
    ):
        return [*rows[:position], (line, ["", *header]), *body]
    return rows


#: What may head a row of a stacked header, in its first column.
_LEVELS = {"sex", "gender", "year", "time", "age", "cause", "measure", "variable"}
_STUBS = {"", "agegroup", "ages", *_LEVELS}


def _indent(cells: list[Any]) -> int:
    return next(i for i, cell in enumerate(cells) if cell != "")


def _runs_by_year(cells: list[Any]) -> int:
    """2 if a row ends in years at even steps, each perhaps repeated, and otherwise 0."""
    found = [_YEAR.findall(text_of(cell)) for cell in filled(cells[:300])]
    years = list(dict.fromkeys(int(each[0]) for each in found if len(each) == 1))
    steps = {later - year for year, later in pairwise(years)}
    even = len(steps) == 1 and abs(steps.pop()) in (1, 5, 10)
    return 2 * bool(even and found[-1] and sum(map(bool, found)) >= len(found) - 3)


def _runs_by_age(cells: list[Any]) -> int:
    """2 if a row is age groups under an empty corner, and otherwise 0."""
    own = filled(cells[:300])
    worded = [cell for cell in own if not numerals.is_number(cell) and _is_age(cell)]
    return 2 * (cells[0] == "" and len(worded) > max(2, len(own) / 2))


def _has_each_sex(cells: list[Any]) -> bool:
    said = set(map(key, cells[:200]))
    return not (said.isdisjoint(SEXES["female"]) or said.isdisjoint(SEXES["male"]))


def _continues(header: list[Any], cells: list[Any]) -> bool:
    """Whether the row under a header is more of it. One of data has a number, date or age."""
    own = filled(cells)
    if _runs_by_year(cells) and not _runs_by_year(header) and name_key(cells[0]) in _STUBS:
        return True
    if any(map(is_figure, own)) or any(map(is_date, own)):
        return False
    if len(own) == 1:
        return name_key(own[0]) in _STUBS
    return cells[_indent(header)] == "" or not any(map(_is_age, own[:3]))


def is_figure(cell: Any) -> bool:
    """Whether a cell is a number, or the mark of a missing one."""
    return numerals.is_number(cell) or numerals.is_missing(cell)


def is_date(cell: Any) -> bool:
    """Whether a cell has the shape of a day's date."""
    return _DATE.fullmatch(text_of(cell)) is not None


def is_label(cell: Any) -> bool:
    """Whether a cell is a number, an age or a sex, which a note is not."""
    return numerals.is_number(cell) or _is_age(cell) or any(key(cell) in x for x in SEXES.values())


def _is_age(cell: Any) -> bool:
    group = parsed(parse_age, cell)
    return group is not None and group.first >= 0
