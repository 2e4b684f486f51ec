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
from bayesmort.readers.rate_columns import AGE, SEX, name_words, own_rates, own_rows, stated_sex
from bayesmort.readers.tables import units
from bayesmort.readers.tables.columns import words
from bayesmort.readers.tables.files import files_in
from bayesmort.readers.tables.labels import parse_age
from bayesmort.readers.tables.layout import Layout, LayoutLike, layout_of, way_out
from bayesmort.readers.tables.opening import read_tables, several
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
_LIVING = {"l", "lx", "ly", "survivors"}
_CENTRAL = re.compile(r"(?i)central (death |mortality )?rate|force of mortality|\bm_?x\b")
#: The names of the columns of each kind of table.
MORTALITY_ROLES = (
    AGE,
    SEX,
    ("q", *_Q, *_M, *_LIVING, "rate", "mortality", "mortality rate", "death rate"),
)
SCALE_ROLES = (AGE, SEX, ("year", "calendar year"), ("improvement", "scale", "rate"))
_SELECT = re.compile(r"(?i)select|dur(ation)?\b|\bult|\[x")
_FALL = r"improve\w*|fall\w*|reduc\w*|decreas\w*|declin\w*"
_RISE = r"deteriorat\w*|worsen\w*|ris(e|ing)|increas\w*"
_SIGN = re.compile(
    rf"(?i)\b((?P<minus>negative|minus)|positive|plus)\b[^.;,]{{0,40}}?\b((?P<fall>{_FALL})|{_RISE})"
    rf"|\b({_FALL})\W+((are|is|as|shown)\W+)+((?P<falls_minus>negative)|positive)"
)


def read_mortality_table(
    source: RateTable,
    sex: str | None,
    ultimate: bool = False,
    basis: AgeBasis | None = None,
    layout: LayoutLike = None,
) -> pd.Series:
    """One-year probabilities of death from each exact age.

    Its `attrs` have the `sex` that is stated, `select`, the ratios of any select rates to these,
    and `unread`, whether it has select rates in a form that is not read.

    Args:
        ultimate: Whether a select table is taken, which has no one rate for an age.
    """
    table, select = _table(source, sex, "mortality", layout_of(source, layout))
    durations = [column for column in table.columns if _SELECT.search(column)]
    if (durations or select) and not ultimate:
        raise DataError(
            f"{table.name} is a select table. For its ultimate rates, say ultimate=True "
            "(--ultimate). For the select ones, give the years since selection: duration= "
            "(--duration), or a column 'duration' of the policies."
        )
    table, column, stated = own_rates(
        table, _ultimate_rank if durations else _mortality_rank, "q", sex
    )
    # An open group's rate, such as its probability of 1, is not that of a year of age.
    is_open = np.isinf([end for _, end in table.parse(table.require(*AGE), parse_age)])
    table = table if is_open.all() else table.where(~is_open)
    survivors = _LIVING.intersection(name_words(table, column))
    if survivors:
        table, rates, widths = _from_survivors(table, column)
    else:
        rates, widths = _fractions(table, column), _widths(table)
        rates = -np.expm1(-rates) if _is_central(table, column) else rates
    table.refuse(
        (rates < 0) | (rates > 1),
        "a probability lies from 0 to 1. If the rates are per 1,000, say so in the column's name. "
        + way_out("units"),
        column,
    )
    abridged = survivors or re.search(r"(?i)abridged", " ".join(table.headings))
    if abridged and (widths > 1).any() and not _is_central(table, column):
        found = _by_single_age(_ages(table), widths, rates).rename(table.name)
    else:
        found = _by_age(table, rates[:, None], [0])[0].rename(table.name)
    older, ratios = _OLDER[basis or _stated_basis(table, column)], _select_ratios(select, found)
    found = _from_exact_ages(found, older)
    found.attrs = {"sex": stated, "select": ratios, "unread": bool(durations)}
    return found


def _ages(table: Table) -> np.ndarray:
    return np.array([first for first, _ in table.parse(table.require(*AGE), parse_age)])


def _widths(table: Table) -> np.ndarray:
    """The years from each row's age to the next; 0 for the last."""
    ages = _ages(table)
    return (
        np.append(np.sort(ages), ages.max())[np.searchsorted(np.sort(ages), ages, "right")] - ages
    )


def _from_survivors(table: Table, column: str) -> tuple[Table, np.ndarray, np.ndarray]:
    """The rows that have a next one, the share of their lives that it has lost, and `_widths`."""
    living, ages, widths = table.numbers(column, missing=False), _ages(table), _widths(table)
    later = pd.Series(living, ages).groupby(level=0).first()[ages + widths].to_numpy()
    table.refuse(later > living, "the survivors rise with age.", column)
    known = (widths > 0) & (living > 0)
    return table.where(known), 1 - later[known] / living[known], widths[known]


def _by_single_age(ages: np.ndarray, widths: np.ndarray, q: np.ndarray) -> pd.Series:
    """An abridged table's yearly probabilities, which keep the survival through each group."""
    from scipy.interpolate import PchipInterpolator

    closed = np.flatnonzero((widths > 0) & (q < 1))
    closed = closed[np.argsort(ages[closed])]
    edges = np.append(ages[closed[0]], (ages + widths)[closed])
    hazard = PchipInterpolator(edges, np.append(0, -np.log1p(-q[closed]).cumsum()))
    single = np.arange(edges[0], edges[-1] + 1)
    return pd.Series(-np.expm1(-np.diff(hazard(single))), pd.Index(single[:-1], name="age"))


def _select_ratios(select: Table | None, ultimate: pd.Series) -> dict[tuple[int, int], float]:
    """By duration and attained age, the select rate over the ultimate one."""
    if select is None:
        return {}
    durations, rates = select.numbers("duration").astype(int), select.numbers("rate")
    ages = select.numbers("age").astype(int) + durations
    ratios = rates / ultimate.where(ultimate > 0).reindex(ages).to_numpy()
    cells = zip(durations.tolist(), ages.tolist(), ratios.tolist(), strict=True)
    return {(duration, age): ratio for duration, age, ratio in cells if np.isfinite(ratio)}


def read_scale(source: RateTable, sex: str | None) -> pd.DataFrame:
    """Yearly improvements (age, year). A scale by age alone has the one year 0."""
    table, column = _table(source, sex, "scale", layout_of(source))[0], ""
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
    """Probabilities come before rates of no stated kind, then central rates, then survivors."""
    if _Q.intersection(said):
        return 0
    if _M.intersection(said) or said[:2] == ["death", "rate"]:
        return 2
    if _LIVING.intersection(said):
        return 3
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
    """The age basis of an insurer's table that is marked ALB or AXB.

    Elsewhere the words may only label a life table's years of age, or say how the deaths behind a
    table were counted, as they do in the Society of Actuaries' copies of the CMI's tables.
    """
    # Beside qx, which runs from exact age x, such a heading only labels the year of age.
    heading = [table.require(*AGE)] * ("qx" not in name_words(table, column))
    for text in (*heading, column, *table.headings, *table.footnotes, table.stem):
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


def is_table_file(source: Any) -> bool:
    """Whether it is the path of an XML file, as the Society of Actuaries' tables are."""
    return isinstance(source, str | os.PathLike) and is_xml(files_in(source)[0])


def _table(
    source: Any, sex: str | None, content: str, layout: Layout
) -> tuple[Table, Table | None]:
    """The table, and the select part of an XTbML file. Of several, it is the one of `sex`."""
    if isinstance(source, xr.DataArray):
        source = source.to_series()
    if isinstance(source, pd.Series | Mapping):
        source = pd.DataFrame(list(source.items()), columns=["age", "rate"])
    if is_table_file(source):
        table, select, scaled = read_xtbml(files_in(source)[0], layout, content)
        if scaled:
            raise DataError(f"{table.name} declares a scaling factor. Save its rates as CSV.")
        return table, select
    roles = MORTALITY_ROLES if content == "mortality" else SCALE_ROLES
    tables = read_tables(source, roles, layout)
    own = [table for table in tables if len(tables) == 1 or stated_sex(table) == sex]
    own = own or [table for table in tables if stated_sex(table) in (None, "both")]
    if len(own) != 1:
        raise several(source, own or tables)
    return own[0], None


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
