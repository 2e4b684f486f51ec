"""A user's table as named columns of cells that know their file and line."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmort._checks import one_of
from bayesmort._files import PathLike
from bayesmort.data.readers import numerals
from bayesmort.data.readers.files import File, files_in
from bayesmort.data.readers.labels import key, name_key, text_of
from bayesmort.data.readers.sheets import Row, Sheet, sheets_of
from bayesmort.errors import DataError, unknown_name

T = TypeVar("T")

_NOTE = re.compile(r"(sources?|notes?|footnotes?|copyright)\b|[*†‡©#¹²³]|[(\[]?\w[)\]] ", re.I)


@dataclass(frozen=True, eq=False)
class Table:
    """The rows under a header.

    Attributes:
        name: What messages call the table.
        cells: Text, or the numbers and dates of a typed file; "" where empty. The index holds
            line numbers. Methods take a row by its position.
        title, footnotes: The lines above the header and below the data.
        tab: The name of the worksheet, if it is one.
        notes: What was assumed in reading it.
    """

    name: str
    cells: pd.DataFrame
    title: Sequence[str] = ()
    footnotes: Sequence[str] = ()
    tab: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    notes: Sequence[str] = ()

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, name: str = "The table") -> Table:
        """The columns and named index levels of a DataFrame. Its rows count from 1."""
        if not isinstance(frame, pd.DataFrame):
            raise DataError(f"Expected a pandas DataFrame, not {type(frame).__name__}.")
        levels = [level for level in frame.index.names if level and level not in frame.columns]
        frame = frame.reset_index(levels) if levels else frame
        if frame.empty:
            raise DataError(f"{name} has no rows.")
        cells = frame.astype(object).where(frame.notna(), "")
        header = [" ".join(map(str, c)) if isinstance(c, tuple) else c for c in frame.columns]
        return cls(name, _framed(cells.to_numpy(), range(1, len(frame) + 1), header))

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def columns(self) -> list[str]:
        """The names in the header. A column without one is called `(column 3)`."""
        return list(self.cells.columns)

    @property
    def row_prefix(self) -> str:
        """What comes before a line number in a message."""
        return f"{self.name}, {'line' if self.delimiter else 'row'}"

    def find(self, *names: str) -> str | None:
        """The column that has one of these names, whatever its case, spacing and brackets."""
        wanted = set(map(key, names))
        found = [c for c in self.columns if key(c) in wanted or name_key(c) in wanted]
        if len(found) > 1:
            raise DataError(
                f"{self.name}: the columns {found[0]!r} and {found[1]!r} could both be the "
                f"{names[0]}. Rename or delete one."
            )
        return found[0] if found else None

    def require(self, *names: str) -> str:
        """As `find`, but the column must be there."""
        if (column := self.find(*names)) is None:
            raise DataError(
                f"{self.name} has no column {names[0]!r}. Its columns are: "
                f"{', '.join(self.columns[:30])}."
            )
        return column

    def where(self, keep: ArrayLike) -> Table:
        """The rows at which `keep` is true."""
        return replace(self, cells=self.cells[np.asarray(keep, dtype=bool)])

    def place(self, row: int, column: str | None = None) -> str:
        """Such as `deaths.csv, line 214, column 'age'`."""
        place = f"{self.row_prefix} {self.cells.index[row]}"
        return place if column is None else f"{place}, column {column!r}"

    def refuse(self, bad: np.ndarray, problem: str, column: str | None = None) -> None:
        """Raise an error that names the first row at which `bad` is true."""
        if np.any(bad):
            raise DataError(f"{self.place(int(np.argmax(bad)), column)}: {problem}")

    def text(self, column: str) -> np.ndarray:
        """A column as strings."""
        return np.array(self.parse(column, text_of), dtype=object)

    def parse(self, column: str, parse: Callable[[Any], T]) -> list[T]:
        """A column through `parse`, whose ValueError becomes an error that names the cell."""
        values, faults = self.attempt(column, parse, None)
        _raise_first(faults)
        return values

    def numbers(self, column: str, *, percent: bool = False, missing: bool = True) -> np.ndarray:
        """A column as floats, with NaN for missing values if they are allowed.

        With `percent`, a cell may be written as 2%, which gives 0.02.
        """
        values, faults = self.attempt(column, self.number_parser(column, percent), np.nan)
        _raise_first(faults)
        numbers = np.array(values, dtype=float)
        if not missing:
            self.refuse(np.isnan(numbers), "the value is missing. Fill it in.", column)
        return numbers

    def attempt(
        self, column: str, parse: Callable[[Any], Any], default: Any
    ) -> tuple[list[Any], np.ndarray]:
        """The parsed cells, with `default` for a bad one, and each row's error message or ""."""
        codes, distinct = self._distinct(column)
        values, problems = [], {}
        for code, cell in enumerate(distinct):
            try:
                values.append(parse(cell))
            except ValueError as error:
                values.append(default)
                problems[code] = error
        faults = np.full(len(self), "", dtype=object)
        for row in np.flatnonzero(np.isin(codes, list(problems))):
            faults[row] = f"{self.place(int(row), column)}: {problems[codes[row]]}"
        return [values[code] for code in codes.tolist()], faults

    def number_parser(self, column: str, percent: bool = False) -> Callable[[Any], float]:
        """A parser with the decimal mark that the column, or else the rest of the table, proves."""
        cells = self._distinct(column)[1]
        mark = self.decimal or numerals.decimal_mark(cells)
        if mark is None and (open_cases := [c for c in cells if numerals.is_ambiguous(c)]):
            marks = {numerals.decimal_mark(self._distinct(c)[1]) for c in self.columns} - {None}
            # Many cells like 1.234 beside whole numbers, and none like 1.23, suggest thousands.
            dotted = sum("." in cell for cell in open_cases)
            if len(marks) == 1:
                mark = marks.pop()
            elif self.delimiter in (",", " ") and not 10 <= dotted < len(cells):
                mark = "."
        return partial(numerals.parse_number, decimal=mark, percent=percent)

    def _distinct(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        try:
            return pd.factorize(self.cells[column].to_numpy())
        except TypeError:
            return pd.factorize(self.cells[column].map(str).to_numpy())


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
) -> list[Table]:
    """Every table in a file. Sheets without an expected column are left out if others have one."""
    one_of("decimal mark", decimal, (".", ",", None))
    keys = set(map(key, expected))
    sheets = sheets_of(file, keys, encoding)
    if isinstance(sheets, pd.DataFrame):
        return [replace(Table.from_frame(sheets, file.name), decimal=decimal)]
    if sheet is not None and (tabs := [each.tab for each in sheets if each.tab]):
        sheets = [each for each in sheets if key(each.tab) == key(sheet)]
        if not sheets:
            raise DataError(f"{file.name}: {unknown_name('sheet', sheet, tabs)}")
    headed = [(each, *_find_header(each.rows, keys)) for each in sheets if each.rows]
    if not headed:
        raise DataError(f"{file.name} is empty.")
    headed = [found for found in headed if found[2]] or headed
    return [table_under(each, header, decimal) for each, header, _ in headed]


def _raise_first(faults: np.ndarray) -> None:
    for fault in faults[faults != ""][:1]:
        raise DataError(fault)


def _filled(cells: list[Any]) -> list[Any]:
    return [cell for cell in cells if cell != ""]


def _reach(cells: list[Any]) -> int:
    return max(i for i, cell in enumerate(cells, 1) if cell != "")


def _find_header(rows: list[Row], keys: set[str]) -> tuple[int, int]:
    """The position of the header, and how many expected names it has."""
    top = [cells for _, cells in rows[:100]]
    typical = np.median([_reach(cells) for cells in top if len(_filled(cells)) > 1] or [1])
    best = (False, 0, False), 0
    for position, cells in enumerate(top):
        named = len(keys.intersection(map(name_key, cells[:200])))
        wide = bool(_reach(cells) >= typical and len(_filled(cells)) >= typical / 2)
        if (wide and named > 0, named, wide) > best[0]:
            best = (wide and named > 0, named, wide), position
        if wide and position > best[1] and best[0][0] and any(map(numerals.is_number, cells)):
            break
    return best[1], best[0][1]


def _is_footnote(cells: list[Any], width: int) -> bool:
    first, *rest = _filled(cells)
    if not isinstance(first, str) or numerals.is_number(first):
        return False
    numbers = sum(map(numerals.is_number, rest))
    if _NOTE.match(first) and len(rest) + 1 < width and numbers < 2:
        return True
    return " " in first and len(rest) < width / 2 and not numbers


def _footer_start(body: list[Row], header: list[Any]) -> int:
    """A rule of dashes opens a footer, if every row below it is text in the rule's column."""
    width = len(_filled(header))
    for i, (_, rule) in enumerate(body):
        if "---" in rule and _filled(rule)[0] == "---":
            column = rule.index("---")
            if all(_is_prose(cells, column, width) for _, cells in body[i:]):
                return i
    return len(body)


def _is_prose(cells: list[Any], column: int, width: int) -> bool:
    """Whether a row is a line of text that starts in `column`, perhaps split at its commas."""
    first, *rest = _filled(cells)
    worded = cells.index(first) == column and not numerals.is_number(first)
    return not rest or (worded and (len(rest) + 1 < width / 2 or not numerals.is_number(rest[-1])))


def table_under(sheet: Sheet, position: int, decimal: str | None) -> Table:
    """The table whose header is the row at `position`."""
    header = sheet.rows[position][1]
    body = [row for row in sheet.rows[position + 1 :] if row[1] != header]
    end = _footer_start(body, header)
    while end and _reach(header) > 1 and _is_footnote(body[end - 1][1], len(_filled(header))):
        end -= 1
    body, below = body[:end], body[end:]
    if not body:
        raise DataError(f"{sheet.name} has no rows under its header.")
    width = len(header)
    for line, cells in body:
        if len(cells) > width and _reach(cells) > width:
            raise DataError(
                f"{sheet.name}, line {line}: the row has {_reach(cells)} cells but the header "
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
        _framed(np.array(grid, dtype=object), [line for line, _ in body], header),
        title=_lines(sheet.rows[:position]),
        footnotes=_lines(below),
        tab=sheet.tab,
        delimiter=sheet.delimiter,
        decimal=decimal,
        notes=sheet.notes,
    )


def _lines(rows: list[Row]) -> list[str]:
    return [" ".join(map(text_of, _filled(cells))) for _, cells in rows]


def _framed(grid: np.ndarray, lines: Iterable[int], header: list[Any]) -> pd.DataFrame:
    """Cells under distinct names. A repeated name gains a bracket, so `find` sees both."""
    names: dict[str, int] = {}
    for i, name in enumerate(map(text_of, header)):
        if name or (grid[:, i] != "").any():
            names[name if name and name not in names else f"{name} (column {i + 1})".strip()] = i
    kept = grid[:, list(names.values())]
    return pd.DataFrame(kept, index=list(lines), columns=list(names), dtype=object)
