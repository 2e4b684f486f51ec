"""Tables of the yearly probability that a healthy life is first diagnosed with an illness."""

import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._checks import one_of, positive_number
from bayesmort._files import PathLike
from bayesmort.errors import DataError, DataWarning
from bayesmort.readers.rate_columns import SEX, stated_sex
from bayesmort.readers.tables import units
from bayesmort.readers.tables.files import files_in
from bayesmort.readers.tables.labels import OLDEST_AGE, key, parse_age, parse_sex, text_of
from bayesmort.readers.tables.layout import LayoutLike, layout_of
from bayesmort.readers.tables.opening import read_table
from bayesmort.readers.tables.table import Table
from bayesmort.readers.tables.xtbml import is_xml, read_xtbml

_AGE = ("age", "ages", "age group", "age band", "attained age")
_RATE = ("rate", "diagnosis", "diagnosis rate", "incidence", "incidence rate", "probability")
_SMOKER = ("smoker", "smoking", "smoking status", "smoker status")
ROLES = (_AGE, _RATE, SEX, _SMOKER)
#: These share an XTbML content type with diagnoses.
_NO_DIAGNOSIS = re.compile(
    r"(?i)hospital|surg|expense|maternity|an\w?esthesia|physician|drug|blood|nursing|radiation|days"
    r"|factors|monthly"
)
_SMOKES = dict.fromkeys(("smoker", "smokers", "s", "sm", "yes", "y", "true", "1"), "smoker")
_SMOKES |= dict.fromkeys(("nonsmoker", "nonsmokers", "ns", "no", "n", "false", "0"), "non-smoker")


def read_diagnosis(
    source: PathLike | pd.DataFrame,
    *,
    sex: str | None = None,
    smoker: bool | None = None,
    per: float | None = None,
    layout: LayoutLike = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.Series:
    """Yearly probabilities of a first diagnosis by single age, from a table or an XTbML file.

    A table has the columns `age` (40, 40-44 or 85+) and `rate`, and may have `sex` and `smoker`.

    Args:
        sex, smoker: Whose rates to read, where the table has several.
        per: The number of lives that a rate is for, such as 1000. By default it is what the
            column's name or the table's title states, and otherwise 1.
        layout: Where things are, as for `bayesmort.read`.
        sheet, encoding, decimal: Needed only where the file leaves them open.
    """
    one_of("sex", sex, ("female", "male", None))
    one_of("smoker", smoker, (True, False, None))
    layout = layout_of(source, layout, sheet=sheet, encoding=encoding, decimal=decimal)
    if not isinstance(source, pd.DataFrame) and is_xml(file := files_in(source)[0]):
        table, select, scaled = read_xtbml(file, layout, "incidence")
        if select:
            note = f"{table.name} is a select table, of which the ultimate rates are used."
            table = replace(table, notes=[note])
        if found := _NO_DIAGNOSIS.search("".join(table.title[:1])):
            raise DataError(
                f"{table.name} is {table.title[0]!r}: by {found[0]!r}, a table of other claims "
                "than first diagnoses. If it is one of diagnoses, save its rates as CSV."
            )
        if scaled and per is None:
            raise DataError(
                f"{table.name} declares a scaling factor. Say how many lives a rate is for, with "
                "per (--per)."
            )
    else:
        table = read_table(source, ROLES, layout)
    age = table.require(*_AGE)
    rate = table.find(*_RATE) or _per_lives(table)
    unit, notes = _unit(table, rate) if per is None else (positive_number("per", per), [])
    rates = table.fractions(rate, unit)
    table.refuse(
        (rates < 0) | (rates > 1),
        "a yearly probability must be from 0 to 1. If the rates are per 1,000 lives, say, "
        "give per=1000 (--per 1000).",
        rate,
    )
    status = None if smoker is None else "smoker" if smoker else "non-smoker"
    _check_title(table, sex, status)
    keep = _chosen(table, SEX, parse_sex, sex) & _chosen(table, _SMOKER, _parse_smoker, status)
    if not keep.any():
        raise DataError(f"{table.name} has no rates for a {sex} {status}.")
    by_age = _by_single_age(table.where(keep), age, rates[keep])
    if status and not table.find(*_SMOKER):
        notes.append(f"{table.name} has no smoker column, so its rates are used as they are.")
    for note in (*table.notes, *notes):
        warnings.warn(note, DataWarning, stacklevel=2)
    by_age.attrs["source"] = Path(table.name).name
    return by_age


def diagnosis_forces(diagnosis: pd.Series | Mapping[int, float], age: int, term: int) -> np.ndarray:
    """The force of diagnosis in each of `term` years from `age`."""
    if not isinstance(diagnosis, pd.Series | Mapping):
        raise DataError(
            "diagnosis must map ages to probabilities. Read a file with read_diagnosis."
        )
    rates = dict(diagnosis.items())
    for x in range(age, age + term):
        if x not in rates:
            raise DataError(
                f"The loan needs diagnosis rates at ages {age} to {age + term - 1}, and there is "
                f"none at {x}. Add it; a rate for several ages is written as 40-44."
            )
        if not isinstance(rates[x], int | float | np.number) or not 0 <= rates[x] < 1:
            raise DataError(f"The diagnosis rate at age {x} is {rates[x]!r}, not a probability.")
    return -np.log1p([-rates[x] for x in range(age, age + term)])


def _per_lives(table: Table) -> str:
    """The column of rates, whose name may end in such words as `per 1,000 lives`."""
    found = [x for x in table.columns if key(re.split(r"(?i)\bper\b", x)[0]) in map(key, _RATE)]
    return found[0] if len(found) == 1 else table.require(*_RATE)


def _check_title(table: Table, sex: str | None, status: str | None) -> None:
    """Refuse a table that has no column for them, and says that it is of other lives."""
    stated = None if table.find(*SEX) else stated_sex(table)
    if sex and stated not in (sex, "both", None):
        raise DataError(f"{table.name} is a table for {stated}s, and the life is {sex}.")
    said = re.findall(r"(?i)\b(non\W?)?smokers?\b", " ".join((*table.headings, table.stem)))
    named = {"non-smoker" if prefix else "smoker" for prefix in said}
    if status and named and status not in named and not table.find(*_SMOKER):
        raise DataError(f"{table.name} is a table for {named.pop()}s, and the life is a {status}.")


def _unit(table: Table, column: str) -> tuple[float, list[str]]:
    """The lives that a rate is for, and a note if only the title says so."""
    for text in (column, *(line for line in table.title if "%" not in line)):
        if unit := units.per_in(text):
            note = (
                f"{table.name} says that its values are per {unit:,.0f}, so they were divided by "
                f"{unit:,.0f} and taken for yearly probabilities. Give per (--per) to confirm or "
                "change that."
            )
            return unit, [note] * (text != column)
    return 1.0, []


def _parse_smoker(cell: Any) -> str:
    if key(text_of(cell)) not in _SMOKES:
        raise ValueError(f"{text_of(cell)[:60]!r} is not a smoking status. Write yes or no.")
    return _SMOKES[key(text_of(cell))]


def _chosen(
    table: Table, names: tuple[str, ...], parse: Callable[[Any], str], wanted: str | None
) -> np.ndarray:
    """The rows of one sex or smoking status."""
    if (column := table.find(*names)) is None:
        return np.ones(len(table), dtype=bool)
    labels = np.array(table.parse(column, parse))
    present = sorted(set(labels.tolist()))
    if wanted is None and len(present) > 1:
        flags = "--sex" if names is SEX else "--smoker or --non-smoker"
        raise DataError(
            f"{table.name} has rates for {' and '.join(present)}. Choose with {names[0]} ({flags})."
        )
    if wanted is None or present == ["both"]:
        return labels == present[0]
    if wanted not in present:
        raise DataError(f"{table.name} has no rates for {wanted}, only {' and '.join(present)}.")
    return labels == wanted


def _by_single_age(table: Table, column: str, rates: np.ndarray) -> pd.Series:
    by_age: dict[int, float] = {}
    for row, (first, end) in enumerate(table.parse(column, parse_age)):
        if first < 0:
            raise DataError(f"{table.place(row, column)}: a rate needs an age. Delete this row.")
        for age in range(first, first + 1 if np.isnan(end) else int(min(end, OLDEST_AGE + 1))):
            if age in by_age:
                raise DataError(f"{table.place(row, column)}: age {age} already has a rate.")
            by_age[age] = rates[row]
    return pd.Series(by_age, name="diagnosis").rename_axis("age").sort_index()
