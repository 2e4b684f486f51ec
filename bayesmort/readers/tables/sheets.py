"""The rows of a text, Excel or Parquet file, before any is known to be the header."""

import csv
import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from bayesmort.errors import DataError
from bayesmort.readers.tables import limits
from bayesmort.readers.tables.files import File, decode
from bayesmort.readers.tables.labels import name_key

#: A line number, and the cells there. An empty cell is "".
Row = tuple[int, list[Any]]

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ERROR_CELL = re.compile(
    rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]* t="e"[^>]*>'
    rb"(?:<(?:\w+:)?f[^>]*/>|<(?:\w+:)?f[^>]*>[^<]*</(?:\w+:)?f>)?<(?:\w+:)?v>([^<]+)"
)
_USED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d+)["'][^>/]*>""")
_SPACES = " "
_CHUNK = 2**22
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")


@dataclass(frozen=True)
class Sheet:
    """The rows of one text file or worksheet that are not empty."""

    name: str
    rows: list[Row]
    tab: str | None = None
    delimiter: str | None = None
    ends_mid_line: bool = False
    notes: list[str] = field(default_factory=list)


def sheets_of(
    file: File, expected: Collection[str], encoding: str | None
) -> list[Sheet] | pd.DataFrame:
    """The sheets of a file, or the frame in a Parquet file. `expected` are keys of column names."""
    content = file.content()
    if content.startswith(b"PAR1"):
        return _parquet(content, file.name)
    if content.startswith(_WORKBOOKS):
        return _workbook(content, file.name)
    text, notes = decode(content, file.name, encoding)
    if re.match(r"\s*(<[!?a-zA-Z]|%PDF|[{\[]\s*[{\"])", text):
        raise DataError(
            f"{file.name} is a web page or document, not a table. If it is a download, sign in "
            "and fetch it again; otherwise save it as CSV, Excel or Parquet."
        )
    text = _INVISIBLE.sub("", text)
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _delimiter(text[:200_000], expected)
    limits.check_limit(file.name, _cell_count(text, delimiter), limits.TABLE_CELLS, "cells")
    rows = list(split_rows(text, delimiter, file.name))
    return [Sheet(file.name, rows, None, delimiter, not text.endswith(("\n", "\r")), notes)]


def _cell_count(text: str, delimiter: str) -> int:
    """Without splitting the text, whose parts would take many times its memory."""
    if delimiter != _SPACES:
        return text.count(delimiter) + max(text.count("\n"), text.count("\r"))
    count = 0
    for start in range(0, len(text), _CHUNK):
        blank = np.frombuffer(text[start : start + _CHUNK + 1].encode(), np.uint8) <= ord(" ")
        count += int(np.count_nonzero(blank[1:] > blank[:-1]))
    return count


def split_rows(text: str, delimiter: str, name: str | None = None) -> Iterator[Row]:
    """Rows with stripped cells. Given the file's `name`, broken quoting is an error."""
    lines = io.StringIO(text, newline=None)
    if delimiter == _SPACES:
        source: Iterator[str] = (" ".join(line.split()) for line in lines)
    else:
        source = lines
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if name and reader.line_num > line + 1 and _swallows_rows(row, delimiter):
                raise csv.Error
            cells = list(map(str.strip, row))
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        if name:
            raise DataError(
                f"{name}, line {line}: a quotation mark is not closed, or the line is too long."
            ) from None


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    return any(cell.count(delimiter) > cell.count("\n") > 1 for cell in row)


def _delimiter(sample: str, expected: Collection[str]) -> str:
    """Of the delimiters that give rows of one width, the one that uncovers most column names."""
    regular, named = {}, {}
    for delimiter in ("\t", ";", "|", ",", _SPACES):
        rows = [cells for _, cells in islice(split_rows(sample, delimiter), 300) if len(cells) > 1]
        widths = Counter(map(len, rows)).most_common(1)
        width, regular[delimiter] = widths[0] if widths else (0, 0)
        full = [cells for cells in rows if len(cells) >= width][:30]
        if delimiter == ",":
            full = [cells for cells in full if len(re.findall(r"[\t;|]", "".join(cells))) < 2]
        named[delimiter] = max(
            (sum(name_key(cell) in expected for cell in cells[:50]) for cells in full), default=0
        )
    spaced = regular.pop(_SPACES)
    best = max(regular.values())
    if re.match(r"[^\t\n]*,[^\t\n]*\\\w+\t", sample):
        return "\t"  # The commas pack several keys into the first column.
    if best < spaced / 2 and named[_SPACES] >= max(named.values()):
        return _SPACES
    # In a tie, the first wins: labels hold commas far more often than the others.
    return max((each for each in regular if regular[each] >= best / 2), key=named.__getitem__)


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


def _workbook(content: bytes, name: str) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        errors = {}
        if content.startswith(b"PK"):
            _check_workbook_size(content, name)
            errors = _error_cells(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        tabs = [tab.name for tab in book.sheets_metadata if tab.visible == SheetVisibleEnum.Visible]
        loaded = {tab: book.get_sheet_by_name(tab, load_merged_cells=False) for tab in tabs}
        grids = {tab: sheet.to_python(skip_empty_area=False) for tab, sheet in loaded.items()}
    except (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError) as error:
        raise DataError(
            f"{name} cannot be opened as a workbook ({error}). If it has a password, save it "
            "without; if it is an archive, unpack it."
        ) from error
    sheets = []
    for tab, grid in grids.items():
        for row, column, text in errors.get(tab, []):
            if row < len(grid) and column < len(grid[row]):
                grid[row][column] = text
        rows = (
            (line, [_INVISIBLE.sub("", c).strip() if isinstance(c, str) else c for c in cells])
            for line, cells in enumerate(grid, 1)
        )
        filled = [row for row in rows if any(cell != "" for cell in row[1])]
        sheets.append(Sheet(f"{name}, sheet {tab!r}" if len(tabs) > 1 else name, filled, tab))
    return sheets


def _column_number(letters: bytes) -> int:
    return sum((code - 64) * 26**i for i, code in enumerate(letters[::-1]))


def _error_cells(content: bytes) -> dict[str, list[tuple[int, int, str]]]:
    """Each sheet's cells such as #DIV/0!, which the workbook reader would give as empty."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
        if not set(parts) <= set(archive.namelist()):
            return {}
        book, links = (ElementTree.fromstring(archive.read(part)) for part in parts)
        paths = {link.get("Id"): link.get("Target", "").removeprefix("/xl/") for link in links}
        errors = {}
        for sheet in book.iterfind(".//{*}sheet"):
            link = next((v for name, v in sheet.items() if name.endswith("}id")), None)
            if (path := f"xl/{paths.get(link)}") in archive.namelist():
                errors[sheet.get("name", "")] = [
                    (int(row) - 1, _column_number(letters) - 1, text.decode(errors="replace"))
                    for letters, row, text in _ERROR_CELL.findall(archive.read(path))
                ]
    return errors


def _check_workbook_size(content: bytes, name: str) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell far out can exhaust the memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        limits.check_limit(name, unpacked, limits.TABLE_BYTES, "bytes unpacked")
        for part in archive.namelist():
            if part.startswith("xl/") and part.endswith((".xml", ".bin")) and "sheets/" in part:
                cells = _extent(archive.read(part))
                limits.check_limit(name, cells, limits.TABLE_CELLS, "cells in its used range")


def _extent(sheet: bytes) -> int:
    """The cells from the first to the farthest that has any content."""
    columns = rows = 0
    for start in range(0, len(sheet), _CHUNK):
        if used := _USED_CELL.findall(sheet, start, start + _CHUNK + 200):
            letters, numbers = map(set, zip(*used, strict=True))
            columns, rows = (
                max(columns, *map(_column_number, letters)),
                max(rows, *map(int, numbers)),
            )
        if columns * rows > limits.TABLE_CELLS:
            break
    return columns * rows
