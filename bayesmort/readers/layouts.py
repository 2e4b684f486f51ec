"""Users' own tables: long, or wide by cause, sex, age or year."""

import re
from collections import Counter
from collections.abc import Callable
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmort.data.causes import STANDARD_CAUSES
from bayesmort.errors import DataError
from bayesmort.readers import columns, labels, limits, numerals
from bayesmort.readers.countries import choose_country
from bayesmort.readers.records import UNSTATED, Counts, Kind, Request, listed, long_rows
from bayesmort.readers.table import Table


class LayoutError(DataError):
    """A table has no counts by year and age. Among other tables, it may be passed over."""


class _Column(NamedTuple):
    """A column of values, with the labels that its name gives them."""

    name: str
    kind: Kind | None
    labels: dict[str, Any]


def has_mortality_columns(table: Table, request: Request) -> bool:
    """Whether a table that lies among others is worth reading."""
    roles = columns.find_roles(table, request.columns)
    return bool({"age", "year"} & set(roles)) or len(_wide_by(table.columns, _year)) > 2


def read_layout(table: Table, default: Kind, request: Request) -> list[Counts]:
    """The deaths and exposures in a table. Values that nothing names are of the `default` kind."""
    roles = columns.find_roles(table, request.columns)
    layout, values = _value_columns(table, roles, default, request)
    country = None
    if "country" in roles:
        names = table.text(roles["country"])
        table.refuse(names == "", "the country is empty. Fill it in.", roles["country"])
        names = _one_spelling(names)
        wanted = request.country if default == "deaths" or len(set(names)) > 1 else None
        country = choose_country(set(names), wanted, table.name)
        table = table.where(names == country)
    limits.check_limit(table.name, len(table) * len(values), limits.TABLE_CELLS, "values")
    shared = _row_labels(table, roles, values, request)
    context = _context(table)
    unnamed = _row_kinds(table, roles, shared)
    units = [
        text for name in table.columns if columns.is_unit(name) for text in set(table.text(name))
    ]
    anonymous = unnamed is None and any(column.kind is None for column in values)
    _refuse_rates(table, [*sorted(units), *(context[:2] if anonymous else [])])
    named_kinds = {column.kind for column in values}
    hints = context if default == "deaths" else context[:2]
    hinted = next(filter(None, map(columns.kind_in, hints)), default)
    kind_of_rest = "deaths" if "exposure" in named_kinds or layout == "wide by cause" else hinted

    parts = []
    for column in values:
        rows = long_rows(table, column.name, **shared | column.labels)
        rows["kind"] = column.kind or (kind_of_rest if unnamed is None else unnamed)
        if (unit := columns.unit_of(column.name)) != 1:
            request.note(f"The column {column.name!r} was multiplied by {unit:,.0f}.")
            rows["value"] *= unit
        parts.append(rows)
    rows = pd.concat(parts, ignore_index=True)
    used = {*roles.values(), *(column.name for column in values)}
    unused = [column for column in table.columns if column not in used]
    if unused:
        request.note(f"Columns of {table.name} that were not used: {listed(unused)}.")
    kinds: tuple[Kind, Kind] = ("deaths", "exposure")
    return [
        Counts(
            kind,
            own.drop(columns="kind"),
            f"table, {layout}",
            [table.name],
            country,
            False,
            unused=unused,
        )
        for kind in kinds
        if len(own := rows[rows["kind"] == kind])
    ]


def _context(table: Table) -> list[str]:
    """What may say whose figures a table holds, the nearest first."""
    file = re.sub(r", sheet .*", "", table.name)
    return [table.tab or "", " ".join(table.title), PurePath(file).stem]


def _refuse_rates(table: Table, descriptions: list[str]) -> None:
    for text in descriptions:
        if columns.is_rate(text) or columns.unit_of(text) != 1:
            raise DataError(
                f"{table.name} says {text[:80]!r}, so its values may be rates or thousands, not "
                "counts. Give deaths and exposures as counts; if they are, change that text."
            )


def _year(name: str) -> dict[str, Any]:
    return {"year": labels.parse_year(re.sub(r"(?i)^year[ _]?", "", name))}


def _age(name: str) -> dict[str, Any]:
    first, end = labels.parse_age(
        re.sub(r"(?i)^[ade]_?(?=\d)|(?<=\d)[_.](?=\d)", lambda m: "-" * bool(m.start()), name)
    )
    return {"age": first, "end": end}


def _wide_by(names: list[str], parse: Callable[[str], dict[str, Any]]) -> list[_Column]:
    found = []
    for name in names:
        try:
            if not labels.is_total(bare := columns.without_kind(name)):
                found.append(_Column(name, columns.kind_in(name), parse(bare)))
        except ValueError:
            continue
    return found


def _numeric(table: Table, name: str) -> bool:
    """Whether a column holds numbers, even if some are mistyped, or nothing but missing values."""
    cells = [cell for cell in table.cells[name].head(500) if not numerals.is_missing(cell)]
    return 2 * sum(map(numerals.is_number, cells)) >= len(cells)


def _value_columns(
    table: Table, roles: dict[str, str], default: Kind, request: Request
) -> tuple[str, list[_Column]]:
    """The layout and the columns of values. A matrix's first column is added to `roles`."""
    free = [column for column in table.columns if column not in roles.values()]
    kinds: tuple[Kind, Kind] = ("deaths", "exposure")
    named = [_Column(roles[kind], kind, {}) for kind in kinds if kind in roles]
    if "year" not in roles or "age" not in roles:
        return _matrix(table, roles, free, named)
    free = [name for name in free if _numeric(table, name) and not columns.is_bookkeeping(name)]
    by_sex = _wide_by(free, lambda name: {"sex": _sex(name, request)})
    if "sex" not in roles and any(column.labels["sex"] in columns.SEX_ROLES for column in by_sex):
        totals = [n for n in free if labels.is_total(columns.without_kind(n))]
        by_sex += [_Column(name, columns.kind_in(name), {"sex": "both"}) for name in totals]
        if "deaths" not in roles:
            return "wide by sex", named + by_sex
    if "deaths" in roles and "cause" not in roles and len(free) > 1:
        if _is_sum_of(table, roles["deaths"], free):
            del roles["deaths"], named[0]
        elif len(roles["deaths"]) == 1 and "deaths" not in request.columns:
            raise DataError(
                f"{table.name}: the column {roles['deaths']!r} may be all deaths or one cause. "
                "Rename it, or use --column deaths=NAME."
            )
    if "deaths" in roles or (default == "exposure" and named):
        return "long", named
    if "value" in roles:
        return "long", [*named, _Column(roles["value"], None, {})]
    causes = [name for name in free if not labels.is_total(columns.without_kind(name))] or free
    if default == "exposure" and len(causes) == 1:
        return "long", [_Column(causes[0], "exposure", {})]
    if causes and "cause" not in roles:
        for name in causes:
            if columns.kind_in(name) == "exposure" or columns.sex_in(name):
                raise DataError(
                    f"{table.name}: the column {name!r} does not look like a cause of death. Say "
                    "what it holds, as in --column exposure=NAME, or give the table a sex column."
                )
        names = _one_spelling(np.array([columns.without_kind(name) for name in causes]))
        request.note(f"Columns of {table.name} that were read as causes: {listed(causes, 20)}.")
        by_cause = [_Column(c, None, {"cause": n}) for c, n in zip(causes, names, strict=True)]
        return "wide by cause", named + by_cause
    rates = [column for column in table.columns if columns.is_rate(column)]
    if named and not (rates or "cause" in roles):
        return "long", named
    if rates:
        raise LayoutError(
            f"{table.name} has rates ({rates[0]!r}) in place of counts. The models need deaths and "
            "exposures: download those, or multiply the rates by the exposure."
        )
    raise _lacking(table, default)


def _is_sum_of(table: Table, total: str, parts: list[str]) -> bool:
    whole, *rest = (
        np.array(table.attempt(name, table.number_parser(name), np.nan)[0])
        for name in (total, *parts)
    )
    error = abs(whole - sum(rest))
    return bool(np.isfinite(error).any() and not (error > 1e-3 * whole + 0.05).any())


def _matrix(
    table: Table, roles: dict[str, str], free: list[str], named: list[_Column]
) -> tuple[str, list[_Column]]:
    for across, down, parse in (("year", "age", _year), ("age", "year", _age)):
        found = [] if across in roles else _wide_by(free, parse)
        if not found or any(column.kind == "deaths" for column in named):
            continue
        rest = [name for name in free if name not in {column.name for column in found}]
        if down not in roles:
            if table.columns[0] not in rest:
                raise _lacking(table, down)
            roles[down] = rest.pop(0)
        if named:
            raise DataError(
                f"{table.name} has a column for each {across} but one column of exposure. Give an "
                f"exposure for each {across}, in rows labelled exposure or with --exposure."
            )
        for name in rest:
            skipped = labels.is_total(columns.without_kind(name)) or columns.is_bookkeeping(name)
            nameless = name.startswith("(column") and name != table.columns[0]
            if (nameless or not skipped) and _numeric(table, name):
                try:
                    parse(columns.without_kind(name))
                except ValueError as error:
                    raise DataError(f"{table.name}, header: {error}") from None
        return f"wide by {across}", found
    raise _lacking(table, "age" if "year" in roles else "year")


def _lacking(table: Table, role: str) -> DataError:
    return LayoutError(
        f"{table.name} has no {role} column. Its columns are: {listed(table.columns, 12)}. Say "
        f"which it is with --column {role}=NAME."
    )


def _sex(cell: object, request: Request) -> str:
    for sex in columns.SEX_ROLES:
        if labels.key(cell) == labels.key(request.columns.get(sex, sex)):
            return sex
    if labels.key(cell).isdigit():
        raise ValueError(
            "sources number the sexes differently. Write female and male, or say which is which, "
            "as in --column female=2 --column male=1."
        )
    return labels.parse_sex(cell)


def _row_labels(
    table: Table, roles: dict[str, str], values: list[_Column], request: Request
) -> dict[str, Any]:
    found: dict[str, Any] = {"sex": UNSTATED}
    if "year" in roles:
        found["year"] = table.parse(roles["year"], labels.parse_year)
    if "age" in roles:
        groups = np.array(table.parse(roles["age"], labels.parse_age))
        found |= {"age": groups[:, 0].astype(int), "end": groups[:, 1]}
    if "sex" in roles:
        found["sex"] = table.parse(roles["sex"], lambda cell: _sex(cell, request))
    elif not any("sex" in column.labels for column in values):
        found["sex"] = next(filter(None, map(columns.sex_in, _context(table))), UNSTATED)
        if found["sex"]:
            request.note(f"{table.name} was taken as {found['sex']}, from its name or title.")
    if "cause" in roles:
        causes = np.array(table.parse(roles["cause"], labels.unmarked), dtype=object)
        found["cause"] = _one_spelling(causes)
    return found


def _row_kinds(table: Table, roles: dict[str, str], shared: dict[str, Any]) -> np.ndarray | None:
    """Deaths or exposure for each row, where a column of labels tells them apart."""
    kinds = None
    if "measure" in roles and "deaths" not in roles:
        kinds = np.array(table.parse(roles["measure"], columns.kind_named))
        problem = (
            "this is neither deaths nor exposure. Delete the rows of other measures, or, if these "
            "are causes, use --column cause=NAME."
        )
        table.refuse(pd.isna(kinds), problem, roles["measure"])
    elif "cause" in roles:
        exposed = np.array(table.parse(roles["cause"], columns.kind_named)) == "exposure"
        if "deaths" in roles:
            table.refuse(exposed, "exposure needs a column of its own.", roles["cause"])
        kinds = np.where(exposed, "exposure", "deaths") if exposed.any() else None
    if "cause" in roles:
        empty = (shared["cause"] == "") & (True if kinds is None else kinds == "deaths")
        table.refuse(
            empty, "the cause is empty. Fill it in, or delete a total row.", roles["cause"]
        )
    return kinds


def _one_spelling(names: np.ndarray) -> np.ndarray:
    """Labels that differ only in case take the commonest spelling, or a standard cause's."""
    counts = Counter(names.tolist())
    spelling = {
        labels.cause_key(name): name for name in sorted(counts, key=lambda n: (counts[n], n))
    }
    spelling |= {cause: cause for cause in STANDARD_CAUSES}
    chosen = {name: spelling[labels.cause_key(name)] for name in counts}
    return np.array([chosen[name] for name in names.tolist()], dtype=object)
