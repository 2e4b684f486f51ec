"""Actuaries' tables by single age: of mortality, and of its yearly improvement."""

import os
import re
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._files import PathLike
from bayesmort.errors import DataError
from bayesmort.readers.rate_columns import AGE, SEX, name_words, own_rates, own_rows
from bayesmort.readers.tables import units
from bayesmort.readers.tables.columns import words
from bayesmort.readers.tables.files import files_in
from bayesmort.readers.tables.labels import parse_age
from bayesmort.readers.tables.opening import read_table
from bayesmort.readers.tables.table import Table
from bayesmort.readers.tables.xtbml import is_xml, read_xtbml

#: A file, a DataFrame, or the rates themselves by age.
RateTable: TypeAlias = PathLike | pd.DataFrame | pd.Series | xr.DataArray | Mapping[int, float]
AgeBasis: TypeAlias = Literal["exact", "last", "next"]

#: How much older than x are those who start the year to which a table's rate at x belongs.
_OLDER = {"exact": 0.0, "last": 0.5, "next": -0.5}
_BASIS = re.compile(r"(?i)\b(?P<last>last birthday|alb)\b|\b(?P<next>next birthday|axb)\b")
_Q = {"q", "qx", "qy", "probability"}
_M = {"m", "mx", "mu", "force", "central"}
_CENTRAL = re.compile(r"(?i)central (death |mortality )?rate|force of mortality|\bm_?x\b")
_OTHER_NAMES = ("rate", "mortality", "mortality rate", "death rate", "improvement", "scale")
_SELECT = re.compile(r"(?i)select|dur(ation)?\b|\bult|\[x")
_FALL = r"improve\w*|fall\w*|reduc\w*|decreas\w*|declin\w*"
_RISE = r"deteriorat\w*|worsen\w*|ris(e|ing)|increas\w*"
_SIGN = re.compile(
    rf"(?i)\b((?P<minus>negative|minus)|positive|plus)\b[^.;,]{{0,40}}?\b((?P<fall>{_FALL})|{_RISE})"
    rf"|\b({_FALL})\W+((are|is|as|shown)\W+)+((?P<falls_minus>negative)|positive)"
)


def read_mortality_table(
    source: RateTable, sex: str | None, ultimate: bool = False, basis: AgeBasis | None = None
) -> pd.Series:
    """One-year probabilities of death from each exact age. `attrs` has the `sex` that is stated."""
    table = _table(source, "mortality", ultimate)
    select = [column for column in table.columns if _SELECT.search(column)]
    if select and not ultimate:
        raise DataError(
            f"{table.name} is a select table: it has the column {select[0]!r}. Its select rates "
            "cannot be used. For the ultimate ones, say ultimate=True (--ultimate)."
        )
    ranking, wanted = (_ultimate_rank, "ultimate") if select else (_mortality_rank, "q")
    table, column, stated = own_rates(table, ranking, wanted, sex)
    # An open group's rate, such as its probability of 1, is not that of a year of age.
    is_open = np.isinf([end for _, end in table.parse(table.require(*AGE), parse_age)])
    table = table if is_open.all() else table.where(~is_open)
    rates = _fractions(table, column)
    if _is_central(table, column):
        rates = -np.expm1(-rates)
    table.refuse(
        (rates < 0) | (rates > 1),
        "a probability lies from 0 to 1. If the rates are per 1,000, say so in the column's name.",
        column,
    )
    found = _by_age(table, rates[:, None], [0])[0].rename(table.name)
    found = _from_exact_ages(found, _OLDER[basis or _stated_basis(table, column)])
    found.attrs["sex"] = stated
    return found


def read_scale(source: RateTable, sex: str | None) -> pd.DataFrame:
    """Yearly improvements (age, year). A scale by age alone has the one year 0."""
    table, column = _table(source, "scale", ultimate=False), ""
    if years := [name for name in table.columns if re.fullmatch(r"\d{4}\+?", name)]:
        table, stated = own_rows(table, sex)
        rates = np.column_stack([_fractions(table, name) for name in years])
        scale = _by_age(table, rates, [int(name[:4]) for name in years])
    else:
        table, column, stated = own_rates(table, _improvement_rank, "improvement", sex)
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
    if isinstance(source, pd.DataFrame | str | os.PathLike) and not table.is_xtbml:
        scale = scale * _sign_of_a_fall(table, column, scale.to_numpy())
    scale.attrs = {"sex": stated, "name": table.name}
    return scale.sort_index(axis=1)


def _mortality_rank(said: list[str]) -> int | None:
    """Probabilities come before rates of no stated kind, and those before central rates."""
    if _Q.intersection(said):
        return 0
    if _M.intersection(said) or said[:2] == ["death", "rate"]:
        return 2
    return 1 if said[:1] in (["rate"], ["mortality"]) else None


def _ultimate_rank(said: list[str]) -> int | None:
    return 0 if {"ultimate", "ult"}.intersection(said) else None


def _improvement_rank(said: list[str]) -> int | None:
    first = said[0] if said else ""
    return (
        0 if first in ("improvement", "improvements") else 1 if first in ("scale", "rate") else None
    )


def _is_central(table: Table, column: str) -> bool:
    """By the column's name, or by the title if that name leaves it open."""
    said = name_words(table, column)
    if _Q.intersection(said) or _M.intersection(said):
        return not _Q.intersection(said)
    if any(_Q.intersection(words(text)) for text in table.headings):
        return False
    in_title = not table.is_xtbml and any(map(_CENTRAL.search, table.headings))
    return in_title or _mortality_rank(said) == 2


def _stated_basis(table: Table, column: str) -> AgeBasis:
    """That of an insurer's table marked ALB or AXB.

    Elsewhere the words may only label a life table's years of age, or say how the deaths behind a
    table were counted, as they do in the Society of Actuaries' copies of the CMI's tables.
    """
    for text in (table.require(*AGE), column, *table.headings, *table.footnotes, table.stem):
        if found := _BASIS.search(text.replace("_", " ")):
            basis: AgeBasis = "last" if found["last"] else "next"
            if table.is_xtbml and re.search(r"\bA[LX]B\b", text):
                return basis
            raise DataError(
                f"{table.name} says {text[:80]!r}. If its rate at x is for lives of exact age x "
                f"{'+' if found['last'] else '-'} 1/2, as in an insurer's table, say "
                f"age_basis={basis!r} (--age-basis {basis}), and it is converted. If it is for the "
                "year from exact age x, as in a life table, say age_basis='exact'."
            )
    return "exact"


def _from_exact_ages(q: pd.Series, older: float) -> pd.Series:
    """Rates of ages x + `older`, moved to x along their log force. A closing 1 stays."""
    living = q[(q > 0) & (q < 1)]
    if not older or living.size < 2:
        return q
    from scipy.interpolate import make_interp_spline

    line = make_interp_spline(living.index + older, np.log(-np.log1p(-living)), k=1)
    return q.mask(q.index.isin(living.index), -np.expm1(-np.exp(line(q.index))))


def _sign_of_a_fall(table: Table, column: str, rates: np.ndarray) -> int:
    """1 or -1, as the table says. One that does not must mostly improve."""
    for text in (column, *table.headings, *table.footnotes):
        if found := _SIGN.search(text):
            if not re.match("(?i)neg|minus|pos|plus", found[0]):
                return -1 if found["falls_minus"] else 1
            return -1 if bool(found["minus"]) == bool(found["fall"]) else 1
    changes = re.search(r"(?i)\bchanges? (in|of) (q|mort|death)", " ".join(table.title))
    if (negative := np.sign(rates).sum() < 0 and rates.mean() < 0) or (
        changes and "improv" not in column.casefold()
    ):
        problem = "is mostly negative, so mortality would rise" if negative else "is of changes"
        raise DataError(
            f"{table.name} {problem}. An improvement of 1.5% is "
            "written 0.015. Say which sign is meant, in a title or in the column's name, as in "
            "'improvement (negative = fall)' or 'improvement (positive = fall)'."
        )
    return 1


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
    return read_table(source, (*AGE, *SEX, *_Q, *_M, *_OTHER_NAMES))


def _fractions(table: Table, column: str) -> np.ndarray:
    around = () if table.is_xtbml else (*table.headings, *table.footnotes)
    said = (
        units.per_in(text)
        for text in (column, *around)
        if text == column or not re.search(r"\d ?%", text)
    )
    return table.fractions(column, next(filter(None, said), 1.0))


def _by_age(table: Table, rates: np.ndarray, columns: list[int]) -> pd.DataFrame:
    column = table.require(*AGE)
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
