"""The rows of a text, Excel or Parquet file, before any is known to be the header."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from bayesmort.errors import DataError
from bayesmort.readers.tables import limits
from bayesmort.readers.tables.files import File, decoded
from bayesmort.readers.tables.layout import Layout

#: A line number, and the cells there. An empty cell is "".
Row = tuple[int, list[Any]]

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")
# The lines that show the delimiter.
_SAMPLE = 100


@dataclass(frozen=True)
class Sheet:
    """The rows of one text file or worksheet that are not empty, and how they were found."""

    name: str
    rows: list[Row]
    layout: Layout
    tab: str | None = None
    ends_mid_line: bool = False
    notes: Sequence[str] = ()


def is_text(file: File) -> bool:
    """Whether it is neither a workbook nor Parquet."""
    return not file.head().startswith((b"PAR1", *_WORKBOOKS))


def sheets_of(file: File, layout: Layout) -> list[Sheet] | pd.DataFrame:
    """The sheets of a file, or the frame in a Parquet file."""
    content = file.content()
    if content.startswith(b"PAR1"):
        return _parquet(content, file.name)
    if content.startswith(_WORKBOOKS):
        return _workbook(content, file.name, layout)
    text, encoding = decoded(content, file.name, layout.encoding)
    sheet = text_sheet(text, file.name, layout)
    if encoding.startswith("utf") or layout.encoding or text.isascii():
        return [sheet]
    note = f"{file.name} was read as Windows-1252. If labels look wrong, name its encoding."
    return [replace(sheet, notes=[note])]


def text_sheet(text: str, name: str, layout: Layout, lines: Sequence[int] = ()) -> Sheet:
    """`lines` are the numbers of the text's lines, if it is only a part of its file."""
    if re.match(r"\s*(<[!?a-zA-Z]|%PDF|[{\[]\s*[{\"])", text):
        raise DataError(
            f"{name} is a web page or document, not a table. If it is a download, sign in "
            "and fetch it again; otherwise save it as CSV, Excel or Parquet."
        )
    text = _INVISIBLE.sub("", text)
    # Excel's own note of the delimiter is no row.
    declared = re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE)
    text = text[declared.end() :] if declared else text
    delimiter = layout.delimiter or (declared[1] if declared else _sniffed(text))
    rows, cells = [], 0
    for line, row in _split(text, delimiter, name):
        rows.append((lines[line - 1] if lines else line, row))
        limits.check_limit(name, cells := cells + len(row), limits.TABLE_CELLS, "or more cells")
    found = replace(layout, delimiter=delimiter)
    return Sheet(name, rows, found, ends_mid_line=not text.endswith(("\n", "\r")))


def _sniffed(text: str) -> str:
    from clevercsv import Sniffer

    if re.match(r"[^\t\n]*,[^\t\n]*\\\w+\t", text):
        return "\t"  # In Eurostat's TSV, the commas pack several keys into the first column.
    sample = re.sub(" +", " ", "\n".join(map(str.strip, text[:50_000].splitlines()[:_SAMPLE])))
    dialect = Sniffer().sniff(sample.replace("\0", ""), delimiters=["\t", ";", "|", ",", " "])
    return (dialect and dialect.delimiter) or ","


def _split(text: str, delimiter: str, name: str) -> Iterator[Row]:
    lines = io.StringIO(text, newline=None)
    source = (" ".join(line.split()) for line in lines) if delimiter == " " else lines
    reader, line = csv.reader(source, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for row in reader:
            # A cell that has swallowed whole rows began with a stray quotation mark.
            if reader.line_num > line + 1 and any(
                x.count(delimiter) > x.count("\n") > 1 for x in row
            ):
                raise csv.Error
            if any(cells := list(map(str.strip, row))):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"{name}, line {line}: a quotation mark is not closed, or the line is too long."
        ) from None


def _parquet(content: bytes, name: str) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(content))
        cells = file.metadata.num_rows * file.metadata.num_columns
        limits.check_limit(name, cells, limits.TABLE_CELLS, "cells")
        return file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"{name} is a damaged Parquet file: {error}") from error


def _workbook(content: bytes, name: str, layout: Layout) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, CellError, SheetVisibleEnum

    def plain(cell: Any) -> Any:
        cell = cell.value if isinstance(cell, CellError) else cell
        return _INVISIBLE.sub("", cell).strip() if isinstance(cell, str) else cell

    sheets = []
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        tabs = [tab.name for tab in book.sheets_metadata if tab.visible == SheetVisibleEnum.Visible]
        for tab in tabs:
            own = book.get_sheet_by_name(tab, load_merged_cells=False)
            cells = (own.total_height + 1) * (own.total_width + 1)
            limits.check_limit(name, cells, limits.TABLE_CELLS, "cells in its used range")
            grid: Any = own.to_python(skip_empty_area=False, preserve_errors=True)
            rows = [(line, [*map(plain, row)]) for line, row in enumerate(grid, 1)]
            filled = [row for row in rows if any(cell != "" for cell in row[1])]
            called = f"{name}, sheet {tab!r}" if len(tabs) > 1 else name
            sheets.append(Sheet(called, filled, replace(layout, delimiter=None), tab))
    except CalamineError as error:
        raise DataError(
            f"{name} cannot be opened as a workbook ({error}). If it has a password, save it "
            "without; if it has a stray cell far out, delete that; if it is an archive, unpack it."
        ) from error
    return sheets
