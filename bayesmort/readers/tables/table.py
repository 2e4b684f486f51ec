"""A user's table as named columns of cells that know their file and line."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import lru_cache, partial
from pathlib import PurePath
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmort.errors import DataError, unknown_name
from bayesmort.readers.tables import numerals, units
from bayesmort.readers.tables.labels import cause_key, code_of, key, name_key, text_of
from bayesmort.readers.tables.layout import Layout, unclear

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Table:
    """The rows under a header.

    Attributes:
        name: What messages call the table.
        cells: Text, or the numbers and dates of a typed file; "" where empty. The index holds
            line numbers. Methods take a row by its position.
        layout: What was given of it, and what has been found since.
        title, footnotes: The lines above the header and below the data.
        tab: The name of the worksheet, if it is one.
        notes: What was assumed in reading it.
        is_xtbml: Whether it came from XTbML, whose format settles its rates' unit, kind and sign.
    """

    name: str
    cells: pd.DataFrame
    layout: Layout = field(default_factory=Layout)
    title: Sequence[str] = ()
    footnotes: Sequence[str] = ()
    tab: str | None = None
    notes: Sequence[str] = ()
    is_xtbml: bool = False

    @classmethod
    def from_frame(
        cls, frame: pd.DataFrame, name: str = "The table", layout: Layout | None = None
    ) -> Table:
        """The columns and named index levels of a DataFrame. Its rows count from 1."""
        levels = [level for level in frame.index.names if level and level not in frame.columns]
        frame = frame.reset_index(levels) if levels else frame
        if frame.empty:
            raise DataError(f"{name} has no rows.")
        cells = frame.astype(object).where(frame.notna(), "")
        header = [" ".join(map(str, c)) if isinstance(c, tuple) else c for c in frame.columns]
        return cls(
            name,
            framed(cells.to_numpy(), range(1, len(frame) + 1), header),
            replace(layout or Layout(), delimiter=None),
        )

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def columns(self) -> list[str]:
        """The names in the header. A column without one is called `(column 3)`."""
        return list(self.cells.columns)

    @property
    def row_prefix(self) -> str:
        """What comes before a line number in a message."""
        word = "age" if self.is_xtbml else "line" if self.layout.delimiter else "row"
        return f"{self.name}, {word}"

    @property
    def headings(self) -> list[str]:
        """What is said of all the rows: the title, the sheet's name, and columns of one label."""
        first = self.cells.iloc[0]
        labels = [
            f"{name}: {cell}"
            for name, cell in first.items()
            if isinstance(cell, str)
            and cell
            and not numerals.is_number(cell)
            and len(self._distinct(str(name))[1]) == 1
        ]
        return [*self.title, *filter(None, [self.tab]), *labels]

    @property
    def stem(self) -> str:
        """The name of its file, without the folder or the suffix."""
        return PurePath(re.sub(r", (sheet|block) .*", "", self.name)).stem

    def without(self, *columns: str) -> Table:
        """The other columns."""
        return replace(self, cells=self.cells.drop(columns=list(columns)))

    def find(self, *names: str) -> str | None:
        """The column that the layout gives for the first of `names`, or else the one that has any.

        Case, spacing, brackets and a unit do not count.
        """
        if (given := self.layout.columns.get(names[0])) is not None:
            return self.named(given)
        wanted, taken = set(map(key, names)), self.layout.columns.values()
        free = [column for column in self.columns if column not in taken or column in names]
        found = [c for c in free if key(c) in wanted or name_key(c) in wanted]
        found += [c for c in free if c not in found and _without_unit(c) in wanted]
        if len(found) > 1:
            raise unclear(
                f"{self.name}: the columns {found[0]!r} and {found[1]!r} could both be the "
                f"{names[0]}. Rename or delete one.",
                "columns",
            )
        return found[0] if found else None

    def require(self, *names: str) -> str:
        """As `find`, but the column must be there."""
        if (column := self.find(*names)) is None:
            raise unclear(
                f"{self.name} has no column {names[0]!r}. Its columns are: "
                f"{', '.join(self.columns[:30])}.",
                *("columns", "header", "delimiter"),
            )
        return column

    def called(self, name: str) -> str | None:
        """The column of a name that the user gave, if there is one."""
        return name if name in self.columns else replace(self, layout=Layout()).find(name)

    def named(self, name: str) -> str:
        """As `called`, but the column must be there."""
        if (column := self.called(name)) is None:
            raise DataError(f"{self.name}: {unknown_name('column', name, self.columns[:30])}")
        return column

    def laid_out(self, roles: Iterable[Sequence[str]] = ()) -> Table:
        """With the layout's rows and columns, and its labels in place of the file's.

        Args:
            roles: Those whose units in the layout are to join the names of their columns.
        """
        table, layout = self, self.layout
        for choice, keep in ((layout.where, True), (layout.skip, False)):
            for name, wanted in choice.items():
                table = table.where(table._labelled(name, wanted, needed=keep) == keep)
        if not len(table):
            raise unclear(f"No row of {self.name} is left to read.", "where", "skip")
        ignored = [name for name in self.columns for x in layout.ignore if _matches(name, x)]
        cells = table.cells.drop(columns=[*filter(None, map(self.called, layout.ignore)), *ignored])
        for name, others in layout.labels.items():
            known = {cause_key(label): other for label, other in others.items()}
            new = table.parse(self.named(name), lambda x: known.get(cause_key(x), x))  # noqa: B023
            cells = cells.assign(**{self.named(name): np.array(new, dtype=object)})
        table = replace(table, cells=cells.assign(**layout.fixed).astype(object))
        for names in (names for names in roles if names[0] in layout.units):
            old = table.require(*names)
            new_name = f"{units.without_units(old).strip(' ()')} ({layout.units[names[0]]})"
            columns = {**table.layout.columns, names[0]: new_name}
            cells = table.cells.rename(columns={old: new_name})
            table = replace(table, cells=cells, layout=replace(table.layout, columns=columns))
        return table

    def _labelled(self, name: str, wanted: Sequence[str], needed: bool) -> np.ndarray:
        """Which rows have one of some labels. If they are `needed`, each must be there."""
        column = self.named(name)
        labels = np.array(self.parse(column, cause_key), dtype=object)
        present, chosen = set(labels), set()
        for value in wanted:
            chosen |= (own := {label for label in present if _matches(label, value)})
            if needed and not own:
                near = get_close_matches(value, set(self.text(column)), n=25, cutoff=0)
                raise DataError(
                    f"{self.name}: {unknown_name(f'value of {column!r},', value, near)}"
                )
        return np.isin(labels, list(chosen))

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

    def codes(self, name: str) -> np.ndarray:
        """A database's codes, from the column that must have this name."""
        return np.array(self.parse(self.require(name), code_of), dtype=object)

    def parse(self, column: str, parse: Callable[[Any], T]) -> list[T]:
        """A column through `parse`, whose ValueError becomes an error that names the cell."""
        values, faults = self.attempt(column, parse, None)
        for fault in faults[faults != ""][:1]:
            raise unclear(fault, "labels", "skip", "notes_start")
        return values

    def numbers(self, column: str, *, percent: bool = False, missing: bool = True) -> np.ndarray:
        """A column as floats, with NaN for missing values if they are allowed.

        With `percent`, a cell may be written as 2%, which gives 0.02.
        """
        values, faults = self.attempt(column, self.number_parser(column, percent), np.nan)
        for fault in faults[faults != ""][:1]:
            raise DataError(fault)
        numbers = np.array(values, dtype=float)
        if not missing:
            self.refuse(np.isnan(numbers), "the value is missing. Fill it in.", column)
        return numbers

    def any_numbers(self, column: str) -> np.ndarray:
        """A column's values, with NaN for a cell that is no number."""
        return np.array(self.attempt(column, self.number_parser(column), np.nan)[0])

    def fractions(self, column: str, per: float) -> np.ndarray:
        """A full column of parts in `per`. A cell such as 2% is what it says, and (2%) is -2%."""
        units = np.where(["%" in cell for cell in self.text(column)], 1, per)
        signed = self.cells.assign(**{column: self.cells[column].map(numerals.with_sign)})
        return replace(self, cells=signed).numbers(column, percent=True, missing=False) / units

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
        mark = self.layout.decimal or numerals.decimal_mark(cells)
        if mark is None and (open_cases := [c for c in cells if numerals.is_ambiguous(c)]):
            marks = {numerals.decimal_mark(self._distinct(c)[1]) for c in self.columns} - {None}
            # Many cells like 1.234 beside whole numbers, and none like 1.23, suggest thousands.
            dotted = sum("." in cell for cell in open_cases)
            if len(marks) == 1:
                mark = marks.pop()
            elif dotted >= 10 and len(cells) - len(open_cases) >= 5:
                mark = ","
            elif self.layout.delimiter in (",", " ") and not 10 <= dotted < len(cells):
                mark = "."
        return partial(numerals.parse_number, decimal=mark, percent=percent)

    def _distinct(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        try:
            return pd.factorize(self.cells[column].to_numpy())
        except TypeError:
            return pd.factorize(self.cells[column].map(str).to_numpy())


def _matches(label: str, pattern: str) -> bool:
    """Whatever the case and the spacing. In the pattern, * stands for any text."""
    parts = (re.escape(cause_key(part)) for part in pattern.split("*"))
    return re.fullmatch(".*".join(parts), cause_key(label)) is not None


@lru_cache(maxsize=1000)
def _without_unit(name: str) -> str:
    return name_key(units.without_units(name))


def framed(grid: np.ndarray, lines: Iterable[int], header: list[Any]) -> pd.DataFrame:
    """Cells under distinct names. A repeated name gains a bracket, so `find` sees both."""
    names: dict[str, int] = {}
    for i, name in enumerate(map(text_of, header)):
        if name or (grid[:, i] != "").any():
            names[name if name and name not in names else f"{name} (column {i + 1})".strip()] = i
    kept = grid[:, list(names.values())]
    return pd.DataFrame(kept, index=list(lines), columns=list(names), dtype=object)
