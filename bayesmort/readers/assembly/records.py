"""What every reader is asked for, and the long rows that it hands back."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.breaks import IcdChanges
from bayesmort.data.causes import ALL_CAUSES
from bayesmort.data.grid import Bounds
from bayesmort.errors import DataError, unknown_name
from bayesmort.readers.tables.columns import Kind
from bayesmort.readers.tables.layout import Layout
from bayesmort.readers.tables.table import Table

#: The sex of rows whose file does not say.
UNSTATED = ""


@dataclass(frozen=True)
class Request:
    """The checked arguments of `read`, and the record of what was assumed in serving them."""

    country: str | None
    sex: str | None
    years: Bounds | None
    ages: Bounds | None
    causes: Sequence[str] | None
    every_cause: bool | None
    icd_changes: IcdChanges | None
    exceptional_years: Sequence[int]
    #: `incomplete_years` and `exposure_steps`, as the data take them.
    faults: Mapping[str, Any]
    age_groups: Sequence[int] | None
    groups: Mapping[str, Sequence[str]]
    absent: str | None
    unknown_ages: str
    #: What the user said of the layout of the files at hand.
    layout: Layout
    suppressed: str
    #: Each note, and whether it is grave enough for a warning.
    notes: dict[str, bool] = field(default_factory=dict)

    def note(self, text: str) -> None:
        """Record an assumption."""
        self.notes.setdefault(text, False)

    def warn(self, text: str) -> None:
        """Record an assumption that the user must not overlook."""
        self.notes[text] = True


@dataclass(frozen=True, eq=False)
class Counts:
    """Deaths or exposures, one value a row.

    Attributes:
        rows: sex, year, age and end (as in `AgeGroup`), cause and value; source and line, which
            say where the row is; and fault, the error to raise if the row is used, or "". They
            may have `rate`, for a value that is one.
        format: What `bayesmort check` calls the kind of file.
        population: The country, if the file says.
        published: Whether this is a database's own layout. Its causes are then already grouped,
            and a year that it lacks is not the user's mistake.
        codings: The classification of each year, if the file says.
        unused: Columns that were not read and may tell rows apart, with their values.
        every_cause: Whether the deaths are of all causes, if more than their labels shows it.
        stock: Whether the rows are populations on 1 January, and not exposures.
        initial: Whether they are initial exposures, which count those who die for the whole year.
    """

    kind: Kind
    rows: pd.DataFrame
    format: str
    files: Sequence[str]
    population: str | None = None
    published: bool = True
    codings: Mapping[int, str] = field(default_factory=dict)
    unused: Mapping[str, Sequence[str]] = field(default_factory=dict)
    every_cause: bool | None = None
    stock: bool = False
    initial: bool = False

    @property
    def name(self) -> str:
        """What messages call the files."""
        return listed(self.files, 3)


def long_rows(table: Table, column: str, **labels: Any) -> pd.DataFrame:
    """The values in one column of a table, with `labels` that are constants or one a row."""
    values, faults = table.attempt(column, table.number_parser(column), np.nan)
    place = {"source": table.row_prefix, "line": table.cells.index.to_numpy()}
    return pd.DataFrame({"cause": ALL_CAUSES, **labels, "value": values, **place, "fault": faults})


def place(row: pd.Series) -> str:
    """Such as `deaths.csv, line 214`."""
    return f"{row['source']} {row['line']}"


def refuse_faults(rows: pd.DataFrame, kind: Kind) -> None:
    """Raise the first error among rows that are about to be used."""
    for fault in rows["fault"][rows["fault"] != ""].head(1):
        raise DataError(fault)
    for _, row in rows[rows["value"] < 0].head(1).iterrows():
        raise DataError(
            f"{place(row)}: {kind} is {row['value']:g}, and cannot be negative. Correct it, or "
            "leave it empty if it is missing."
        )


def refuse_duplicates(rows: pd.DataFrame, keys: Sequence[str], advice: str = "Delete one.") -> None:
    """Refuse two rows that have the same `keys`."""
    repeated = rows[rows.duplicated(list(keys), keep=False)]
    if len(repeated):
        cell = repeated.groupby(list(keys), sort=False, dropna=False).ngroup()
        first, second = (row for _, row in repeated[cell == 0].head(2).iterrows())
        shown = [k for k in ("year", "sex", "age", "cause") if k in keys]
        label = ", ".join(f"{k} {first[k]}" for k in shown if first[k] not in ("", ALL_CAUSES, -1))
        other = place(first)
        if first["source"] == second["source"]:
            other = other.rpartition(", ")[2]
        raise DataError(f"{place(second)}: duplicate of {other} ({label}). {advice}")


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for an unknown name, which lists only the nearest if there are many."""
    names = list(known)
    if len(names) <= 25:
        return unknown_name(kind, name, names)
    nearest = get_close_matches(str(name), names, n=5, cutoff=0)
    return unknown_name(kind, name, [*nearest, f"and {len(names) - len(nearest):,} more"])


def listed(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
