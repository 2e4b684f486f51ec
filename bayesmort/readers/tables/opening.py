"""Finding the table in a file, between its title and its footnotes."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._checks import one_of
from bayesmort._files import PathLike
from bayesmort.errors import DataError, unknown_name
from bayesmort.readers.tables import limits, numerals
from bayesmort.readers.tables.files import File, files_in
from bayesmort.readers.tables.headers import filled, find_header, reach, stacked_header, unpacked
from bayesmort.readers.tables.labels import key, text_of
from bayesmort.readers.tables.sheets import Row, Sheet, sheets_of
from bayesmort.readers.tables.table import Table, framed

_NOTE = re.compile(r"(sources?|notes?|footnotes?|copyright)\b|[*†‡©#¹²³]|[(\[]?\w[)\]] ", re.I)


def read_table(
    source: PathLike | pd.DataFrame,
    expected: Iterable[str] = (),
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Read the one table in a CSV, TSV, Excel or Parquet file, or wrap a DataFrame.

    Args:
        expected: Names that columns may have. They tell the header from the title above it, and
            the table from a workbook's other sheets.
        sheet, encoding, decimal: Needed only where the file leaves them open.
    """
    if isinstance(source, pd.DataFrame):
        return replace(Table.from_frame(source), decimal=decimal)
    files = files_in(source)
    if len(files) > 1:
        raise DataError(f"{source} holds {len(files)} files. Name the one to read.")
    tables = tables_in(files[0], expected, sheet=sheet, encoding=encoding, decimal=decimal)
    if len(tables) > 1:
        raise DataError(
            f"{source} has a table on several sheets: {', '.join(str(t.tab) for t in tables)}. "
            "Choose one, or save it as a file of its own."
        )
    return tables[0]


def tables_in(
    file: File,
    expected: Iterable[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    published: bool = False,
) -> list[Table]:
    """Every table in a file. Sheets without an expected column are left out if others have one.

    Args:
        published: Whether it may be laid out as offices do, with a header of several rows or packed
            keys. A workbook that lacks the `sheet` is then read whole, as it may be another's.
    """
    one_of("decimal mark", decimal, (".", ",", None))
    keys = set(map(key, expected))
    sheets = sheets_of(file, keys, encoding)
    if isinstance(sheets, pd.DataFrame):
        return [replace(Table.from_frame(sheets, file.name), decimal=decimal)]
    if sheet is not None and (tabs := [each.tab for each in sheets if each.tab]):
        chosen = [each for each in sheets if key(each.tab) == key(sheet)]
        if not (chosen or published):
            raise DataError(f"{file.name}: {unknown_name('sheet', sheet, tabs)}")
        sheets = chosen or sheets
    headed = [(each, *find_header(each.rows, keys)) for each in sheets if each.rows]
    if not headed:
        raise DataError(f"{file.name} is empty.")
    headed = [found for found in headed if found[2]] or headed
    if not published:
        return [table_under(each, header, decimal) for each, header, _ in headed]
    tables = []
    for each, position, _ in headed:
        rows = unpacked(each.rows, position)
        first, last, names = stacked_header(rows, position)
        rows = [*rows[:first], (rows[last][0], names), *rows[last + 1 :]]
        tables.append(table_under(replace(each, rows=rows), first, decimal))
    return tables


def table_under(sheet: Sheet, position: int, decimal: str | None) -> Table:
    """The table whose header is the row at `position`."""
    header = sheet.rows[position][1]
    body = [row for row in sheet.rows[position + 1 :] if row[1] != header]
    end = _footer_start(body, header)
    while end and reach(header) > 1 and _is_footnote(body[end - 1][1], len(filled(header))):
        end -= 1
    body, below = body[:end], body[end:]
    if not body:
        raise DataError(f"{sheet.name} has no rows under its header.")
    width = len(header)
    # Short rows are filled up, so a small file can make a large table.
    limits.check_limit(sheet.name, len(body) * width, limits.TABLE_CELLS, "cells")
    for line, cells in body:
        if len(cells) > width and reach(cells) > width:
            raise DataError(
                f"{sheet.name}, line {line}: the row has {reach(cells)} cells but the header "
                f"has {width}. Put quotes round any value that contains {sheet.delimiter!r}."
            )
    short = [line for line, cells in body if len(cells) < width]
    if short and (sheet.delimiter == " " or (sheet.ends_mid_line and short == [sheet.rows[-1][0]])):
        raise DataError(
            f"{sheet.name}, line {short[0]}: the row has fewer cells than the header. If the file "
            "was cut short, download or save it again."
        )
    grid = [cells if len(cells) == width else (cells + [""] * width)[:width] for _, cells in body]
    return Table(
        sheet.name,
        framed(np.array(grid, dtype=object), [line for line, _ in body], header),
        title=_lines(sheet.rows[:position]),
        footnotes=_lines(below),
        tab=sheet.tab,
        delimiter=sheet.delimiter,
        decimal=decimal,
        notes=sheet.notes,
    )


def _is_footnote(cells: list[Any], width: int) -> bool:
    first, *rest = filled(cells)
    if not isinstance(first, str) or numerals.is_number(first):
        return False
    numbers = sum(map(numerals.is_number, rest))
    if _NOTE.match(first) and len(rest) + 1 < width and numbers < 2:
        return True
    return " " in first and len(rest) < width / 2 and not numbers


def _footer_start(body: list[Row], header: list[Any]) -> int:
    """A rule opens a footer, if every row below it is text in the rule's column."""
    width = len(filled(header))
    for i, (_, rule) in enumerate(body):
        if isinstance(first := filled(rule)[0], str) and re.fullmatch("---|_{3,}", first):
            column = rule.index(first)
            if all(_is_prose(cells, column, width) for _, cells in body[i:]):
                return i
    return len(body)


def _is_prose(cells: list[Any], column: int, width: int) -> bool:
    """Whether a row is a line of text that starts in `column`, perhaps split at its commas."""
    first, *rest = filled(cells)
    worded = cells.index(first) == column and not numerals.is_number(first)
    return not rest or (worded and (len(rest) + 1 < width / 2 or not numerals.is_number(rest[-1])))


def _lines(rows: list[Row]) -> list[str]:
    return [" ".join(map(text_of, filled(cells))) for _, cells in rows]
