"""Finding the tables in a file, between their titles and their notes."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._files import PathLike
from bayesmort.errors import DataError, unknown_name
from bayesmort.readers.tables import limits, numerals
from bayesmort.readers.tables.files import File, files_in, lines_with
from bayesmort.readers.tables.headers import (
    filled,
    header_rows,
    is_date,
    is_figure,
    is_label,
    names_in,
    reach,
    unpacked,
)
from bayesmort.readers.tables.labels import key, name_key, text_of
from bayesmort.readers.tables.layout import Layout, LayoutLike, layout_of, unclear
from bayesmort.readers.tables.sheets import Row, Sheet, is_text, sheets_of, text_sheet
from bayesmort.readers.tables.table import Table, framed

#: The names that the column of each thing may have. The first is that of the thing itself.
Roles = Iterable[Sequence[str]]
_NOTE = re.compile(r"(sources?|notes?|footnotes?|copyright)\b|[*†‡©#¹²³]|[(\[]?\w[)\]] ", re.I)


def read_table(
    source: PathLike | pd.DataFrame, roles: Roles, layout: LayoutLike = None, **keys: Any
) -> Table:
    """The one table in a CSV, TSV, Excel or Parquet file or a DataFrame, as its layout has it.

    Args:
        roles: They tell the header from the title above it, and the table from other sheets.
        keys: Those of a layout, which take the place of its own.
    """
    table, *others = read_tables(source, roles, layout_of(source, layout, **keys))
    if others:
        raise several(source, [table, *others])
    return table


def read_tables(source: PathLike | pd.DataFrame, roles: Roles, layout: Layout) -> list[Table]:
    """Every table in a file or a DataFrame, each as the layout has it."""
    roles = list(roles)
    if isinstance(source, pd.DataFrame):
        return [Table.from_frame(source, layout=layout).laid_out(roles)]
    files = files_in(source)
    if len(files) > 1:
        raise DataError(f"{source} holds {len(files)} files. Name the one to read.")
    tables = tables_in(files[0], {name for names in roles for name in names}, layout)
    tabs = [table.tab for table in tables if table.tab]
    if layout.sheet is not None and tabs and key(layout.sheet) not in map(key, tabs):
        raise DataError(f"{files[0].name}: {unknown_name('sheet', layout.sheet, tabs)}")
    return [table.laid_out(roles) for table in tables]


def several(source: object, tables: Sequence[Table]) -> DataError:
    """The refusal of a file that holds several `tables`, where one is wanted."""
    names = ", ".join(str(table.tab or table.name) for table in tables)
    return unclear(f"{source} has a table on several sheets: {names}. Choose one.", "sheet")


def tables_in(
    file: File, expected: Iterable[str], layout: Layout, wanted: Collection[str] = ()
) -> list[Table]:
    """Every table in a file, with all its rows and columns.

    A workbook that lacks the layout's sheet is read whole, as that may be another file's. Sheets
    without an `expected` column are left out if others have one.

    Args:
        wanted: Labels, such as a country's names, of which each row that is wanted has one. Of a
            large text file only such rows are kept, and by default those of the layout's `where`.
    """
    keys = set(map(key, (*expected, *layout.columns.values(), *layout.headings)))
    wanted = wanted or next((x for x in layout.where.values() if "*" not in "".join(x)), ())
    if wanted and is_text(file) and file.is_large():
        lines = lines_with(file, wanted, layout.encoding)
        sheets: Any = [text_sheet("\n".join([*lines.values(), ""]), file.name, layout, [*lines])]
    elif isinstance(sheets := sheets_of(file, layout), pd.DataFrame):
        return [Table.from_frame(sheets, file.name, layout)]
    sheets = [x for x in sheets if x.tab and key(x.tab) == key(layout.sheet or "")] or sheets
    blocks = [block for sheet in sheets if sheet.rows for block in _blocks(sheet, keys)]
    if not blocks:
        raise DataError(f"{file.name} is empty.")
    headed = [
        (block, *header_rows(block.rows, keys, layout.header, block.name)) for block in blocks
    ]
    headed = [found for found in headed if found[3]] or headed
    return [table_under(block, first, last) for block, first, last, _ in headed]


def _blocks(sheet: Sheet, keys: set[str]) -> Iterator[Sheet]:
    """Tables that stand side by side, each under a title of its own, and begin with one column."""
    last = header_rows(sheet.rows, keys, sheet.layout.header, sheet.name)[1]
    header, titles = sheet.rows[last][1], [cells for _, cells in sheet.rows[:last]]
    starts = [i for i, cell in enumerate(header) if cell == filled(header)[0]]
    titled = any(
        len({*filled([x[i] for i in starts if i < len(x)])}) == len(starts) for x in titles
    )
    stub = header[starts[0]]
    if len(starts) < 2 or name_key(stub) not in keys or is_label(stub) or not titled:
        yield sheet
        return
    for number, (start, end) in enumerate(pairwise([*starts, None]), 1):
        # A line of one cell is a title or a note of them all.
        rows = [(n, filled(x) if len(filled(x)) == 1 else x[start:end]) for n, x in sheet.rows]
        yield replace(
            sheet, name=f"{sheet.name}, block {number}", rows=[x for x in rows if filled(x[1])]
        )


def table_under(sheet: Sheet, first: int, last: int) -> Table:
    """The table whose header is the rows from the position `first` to `last`."""
    rows, layout = unpacked(sheet.rows, last), sheet.layout
    header, repeats = names_in(rows, first, last), [cells for _, cells in rows[first : last + 1]]
    body = [row for row in rows[last + 1 :] if row[1] not in repeats]
    end = _notes_start(body, header, layout.notes_start)
    body, below = body[:end], body[end:]
    if not body:
        raise unclear(f"{sheet.name} has no rows under its header.", "header", "delimiter")
    width = len(header)
    # Short rows are filled up, so a small file can make a large table.
    limits.check_limit(sheet.name, len(body) * width, limits.TABLE_CELLS, "cells")
    for line, cells in body:
        if len(cells) > width and reach(cells) > width:
            raise unclear(
                f"{sheet.name}, line {line}: the row has {reach(cells)} cells but the header "
                f"has {width}. Put quotes round any value that contains {layout.delimiter!r}.",
                *("header", "delimiter", "notes_start"),
            )
    short = [line for line, cells in body if len(cells) < width]
    if short and (layout.delimiter == " " or (sheet.ends_mid_line and short == [rows[-1][0]])):
        raise unclear(
            f"{sheet.name}, line {short[0]}: the row has fewer cells than the header. If the file "
            "was cut short, download or save it again.",
            *("delimiter", "notes_start"),
        )
    grid = [cells if len(cells) == width else (cells + [""] * width)[:width] for _, cells in body]
    return Table(
        sheet.name,
        framed(np.array(grid, dtype=object), [line for line, _ in body], header),
        replace(layout, header=(rows[first][0], rows[last][0])),
        title=_lines(rows[:first]),
        footnotes=_lines(below),
        tab=sheet.tab,
        notes=sheet.notes,
    )


def _notes_start(body: list[Row], header: list[Any], given: str | None) -> int:
    """The position of the first line under the table."""
    width, end = len(filled(header)), len(body)
    for i, (_, cells) in enumerate(body):
        first = cells[0] if cells[0] != "" else filled(cells)[0]
        if given and text_of(first).casefold().startswith(given.casefold()):
            return i
        # A rule opens a footer, if every row below it is text in the rule's column.
        is_rule = isinstance(first, str) and (first == "---" or first.startswith("___"))
        if is_rule and all(_is_prose(x, cells.index(first), width) for _, x in body[i:]):
            end = i
            break
    top = [cells for _, cells in body[: min(end, 200)] if len(filled(cells)) >= width - 1]
    seen = {i: {cells[i] for cells in top if i < len(cells)} for i in range(1, len(header))}
    while end and reach(header) > 1 and _is_note(body[end - 1][1], body[0][1], width, seen):
        end -= 1
    return end


def _is_note(
    cells: list[Any], top: list[Any], width: int, seen: Mapping[int, Collection[Any]]
) -> bool:
    """Whether a line is words, with no figure and none of the labels `seen` in each column.

    A date is a figure only under a date of the `top` row, since notes have their dates too.
    """
    first, *rest = filled(cells)
    dates = sum(is_date(x) and is_date(above) for x, above in zip(cells, top, strict=False))
    numbers = sum(map(is_figure, rest)) + dates
    if len(rest) + 1 >= max(width, 2 + (not numerals.is_number(first))):
        return False
    if isinstance(first, str) and _NOTE.match(first):
        return numbers < 2
    labelled = any(cells[i] in own and cells[i] != "" for i, own in seen.items() if i < len(cells))
    return not (numbers or labelled or all(map(is_label, (first, *rest))))


def _is_prose(cells: list[Any], column: int, width: int) -> bool:
    """Whether a row is a line of text that starts in `column`, perhaps split at its commas."""
    first, *rest = filled(cells)
    worded = cells.index(first) == column and not numerals.is_number(first)
    return not rest or (worded and (len(rest) + 1 < width / 2 or not numerals.is_number(rest[-1])))


def _lines(rows: list[Row]) -> list[str]:
    return [" ".join(map(text_of, filled(cells))) for _, cells in rows]
