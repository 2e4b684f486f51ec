"""Actuaries' tables by single age: of mortality, and of its yearly improvement."""

import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._files import PathLike
from bayesmort.errors import DataError
from bayesmort.readers import units
from bayesmort.readers.columns import sex_in
from bayesmort.readers.files import files_in
from bayesmort.readers.labels import key, name_key, parse_age, parse_sex
from bayesmort.readers.table import Table
from bayesmort.readers.table_file import read_table
from bayesmort.readers.xtbml import is_xml, read_xtbml

#: A file, a DataFrame, or the rates themselves by age.
RateTable: TypeAlias = PathLike | pd.DataFrame | pd.Series | xr.DataArray | Mapping[int, float]

_AGE = ("age", "x", "age x", "attained age", "exact age")
_Q = ("q", "qx", "rate", "mortality", "mortality rate", "probability", "probability of death")
_M = ("m", "mx", "mu", "force", "force of mortality", "central death rate", "death rate")
_IMPROVEMENT = ("improvement", "improvements", "improvement rate", "scale", "rate")
_SEX = ("sex", "gender")
_SELECT = re.compile(r"(?i)select|dur(ation)?\b|\bult|\[x")


def read_mortality_table(source: RateTable, sex: str | None, ultimate: bool = False) -> pd.Series:
    """One-year probabilities of death by age. Its `attrs` say the `sex` that the table states."""
    table = _table(source, "mortality", ultimate)
    select = [column for column in table.columns if _SELECT.search(column)]
    if select and not ultimate:
        raise DataError(
            f"{table.name} is a select table: it has the column {select[0]!r}. Its select rates "
            "cannot be used. For the ultimate ones, say ultimate=True (--ultimate)."
        )
    names = ("ultimate", "ult") if select else (*_Q, *_M)
    table, column, stated = _own_rates(table, names, sex)
    rates = _fractions(table, column)
    if _bare(column) in map(key, _M):
        rates = -np.expm1(-rates)
    table.refuse(
        (rates < 0) | (rates > 1),
        "a probability lies from 0 to 1. If the rates are per 1,000, say so in the column's name.",
        column,
    )
    found = _by_age(table, rates[:, None], [0])[0].rename(table.name)
    found.attrs["sex"] = stated
    return found


def read_scale(source: RateTable, sex: str | None) -> pd.DataFrame:
    """Yearly improvements (age, year). A scale by age alone has the one year 0."""
    table = _table(source, "scale", ultimate=False)
    if years := [column for column in table.columns if re.fullmatch(r"\d{4}\+?", column)]:
        table, stated = _own_rows(table, sex)
        rates = np.column_stack([_fractions(table, column) for column in years])
        scale = _by_age(table, rates, [int(column[:4]) for column in years])
    else:
        table, column, stated = _own_rates(table, _IMPROVEMENT, sex)
        year = table.find("year", "calendar year")
        when = table.numbers(year, missing=False).astype(int) if year else np.zeros(len(table), int)
        rates = _fractions(table, column)[:, None]
        parts = [_by_age(table.where(when == t), rates[when == t], [t]) for t in np.unique(when)]
        scale = pd.concat(parts, axis=1)
    if not (abs(scale) < 0.5).all(axis=None):
        raise DataError(
            f"{table.name}: an improvement is missing, or beyond 50% a year. Write 1.5% as 0.015, "
            "and give every age in every year."
        )
    scale.attrs = {"sex": stated, "name": table.name}
    return scale.sort_index(axis=1)


def _table(source: Any, content: str, ultimate: bool) -> Table:
    if isinstance(source, xr.DataArray):
        source = source.to_series()
    if isinstance(source, pd.Series | Mapping):
        rates = pd.DataFrame(list(source.items()), columns=["age", "rate"])
        return Table.from_frame(rates)
    if not isinstance(source, pd.DataFrame) and is_xml(file := files_in(source)[0]):
        table, scaled = read_xtbml(file, None, content, ultimate)
        if scaled:
            raise DataError(f"{table.name} declares a scaling factor. Save its rates as CSV.")
        return table
    return read_table(source, (*_AGE, *_Q, *_M, *_IMPROVEMENT, *_SEX))


def _bare(column: str) -> str:
    return name_key(re.sub(r"\b((fe)?males?|(wo)?men)\b", "", units.without_multiple(column)))


def _own_rows(table: Table, sex: str | None) -> tuple[Table, str | None]:
    """The rows of `sex`, and the sex that the table says that they are of."""
    if (column := table.find(*_SEX)) is None:
        stated = next(
            filter(None, map(sex_in, (*table.title[:1], table.name.split("/")[-1]))), None
        )
        _check_sex(table, sex, {stated} - {None})
        return table, stated
    sexes = np.array(table.parse(column, parse_sex))
    _check_sex(table, sex, set(sexes.tolist()) - {"both"})
    chosen = sex if sex in sexes else sexes[0]
    return table.where(sexes == chosen), None if chosen == "both" else str(chosen)


def _own_rates(table: Table, names: tuple[str, ...], sex: str | None) -> tuple[Table, str, Any]:
    """The rows and the column of `sex`, and the sex that the table says that they are of."""
    others = [column for column in table.columns if column != table.require(*_AGE)]
    for wanted in (*map(key, names), ""):
        found = [c for c in others if _bare(c) == wanted and (wanted or sex_in(c))]
        if by_sex := {sex_in(column): column for column in found if sex_in(column)}:
            _check_sex(table, sex, set(by_sex))
            own = sex if sex in by_sex else next(iter(by_sex))
            found = [column for column in found if sex_in(column) == own]
        if len(found) > 1:
            raise DataError(f"{table.name}: both {found[0]!r} and {found[1]!r} could be the rates.")
        if found:
            rows, stated = (table, own) if by_sex else _own_rows(table, sex)
            return rows, found[0], stated
    raise DataError(
        f"{table.name} has no column {names[0]!r}. Its columns are: "
        f"{', '.join(table.columns[:30])}."
    )


class OtherSexError(DataError):
    """A table is of the other sex. Among several, another may serve."""


def _check_sex(table: Table, sex: str | None, present: set[Any]) -> None:
    if len(present) > 1 and sex not in present:
        raise DataError(f"{table.name} has rates for each sex, and the forecast is of neither.")
    if present and sex in ("female", "male") and sex not in present:
        raise OtherSexError(f"{table.name} is a table for {present.pop()}s, not {sex}s.")


def _fractions(table: Table, column: str) -> np.ndarray:
    said = (
        units.per_in(text)
        for text in (column, *table.title[: None if table.delimiter != "<" else 0])
        if text == column or not re.search(r"\d ?%", text)
    )
    return table.fractions(column, next(filter(None, said), 1.0))


def _by_age(table: Table, rates: np.ndarray, columns: list[int]) -> pd.DataFrame:
    column = table.require(*_AGE)
    ages, ends = np.array(table.parse(column, parse_age)).T
    # Published scales give their first ages as one row, such as "≤ 20".
    ages = np.where((ages == 0) & np.isfinite(ends) & (np.arange(ages.size) == 0), ends - 1, ages)
    table.refuse((ages < 0) | (np.isfinite(ends) & (ends > ages + 1)), "give single ages.", column)
    table.refuse(pd.Index(ages).duplicated(), "this age already has a rate.", column)
    found = pd.DataFrame(rates, ages.astype(int), columns).sort_index().rename_axis("age")
    if (gaps := np.flatnonzero(np.diff(found.index) > 1)).size:
        raise DataError(
            f"{table.name} has no rate at age {found.index[gaps[0]] + 1}. Give every age."
        )
    return found
