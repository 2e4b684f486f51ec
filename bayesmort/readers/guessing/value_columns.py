"""Which columns of a user's table hold counts, and what labels their names give them."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmort.errors import DataError
from bayesmort.readers.assembly.counts import sex_of
from bayesmort.readers.assembly.records import Kind, Request, listed
from bayesmort.readers.tables import columns, labels, numerals, units
from bayesmort.readers.tables.layout import unclear, way_out
from bayesmort.readers.tables.table import Table

_OF_COLUMNS = ("columns", "headings", "ignore")
_OTHER_COUNT = re.compile(r"(?i)birth|migra|marri|expect|excess|cases|geburt|naiss|nacim")
#: Rows or columns among the ages that count nobody.
NO_AGE = re.compile(r"(?i)\b(median|mean|average) age|durchschnittsalter|[âa]ge (m[eé]dian|moyen)")


class NoCountsError(DataError):
    """A table has no counts by year and age. Among other tables, it may be passed over."""


class Column(NamedTuple):
    """A column of values, with the labels that its name gives them."""

    name: str
    kind: Kind | None
    labels: dict[str, Any]


def value_columns(
    table: Table, default: Kind, request: Request
) -> tuple[dict[str, str], dict[str, dict[str, str]]]:
    """A layout's `columns` and `headings`. Those that the table's own has stay as they are."""
    roles, given = dict(table.layout.columns), table.layout.headings
    try:
        found = _values(table, roles, default, request)
    except NoCountsError:
        if not given:
            raise
        found = []
    headings = {}
    for name, kind, said in found:
        role = kind or "value"
        if said or roles.setdefault(role, name) != name:
            headings[name] = ({"holds": kind} if kind else {}) | said
    headings |= {table.named(name): dict(heading) for name, heading in given.items()}
    return {
        role: name
        for role, name in roles.items()
        if name not in headings or role in columns.SEX_ROLES
    }, headings


def _values(table: Table, roles: dict[str, str], default: Kind, request: Request) -> list[Column]:
    """Columns that their contents name join `roles`."""
    across = [] if "year" in roles else wide_by(table.columns, year_in)
    _name_by_content(table, roles, {column.name for column in across})
    taken = [name for role, name in roles.items() if role not in columns.SEX_ROLES]
    free = [column for column in table.columns if column not in taken]
    named = [Column(roles[kind], kind, {}) for kind in columns.KINDS if kind in roles]
    if "year" not in roles or "age" not in roles:
        return _matrix(table, roles, free, named)
    numeric = [name for name in free if _numeric(table, name)]
    free = [name for name in numeric if not columns.is_bookkeeping(name)]
    rates = [name for name in numeric if columns.is_rate(name)]
    if "deaths" not in roles and len(by_part := wide_by(free, _part_in)) > 2:
        return named + by_part
    by_sex = [] if "sex" in roles else _by_sex(table, free)
    if "sex" not in roles and not any(column.kind != "exposure" for column in by_sex):
        by_sex += _by_sex(table, rates) if "deaths" not in roles else []
    if by_sex and "deaths" not in roles:
        return named + by_sex
    if "deaths" in roles and "cause" not in roles:
        parts = [name for name in free if not _is_label(table, name, roles)]
        if len(parts) > 1 and _is_sum_of(table, roles["deaths"], parts):
            del roles["deaths"], named[0]
        elif len(parts) > 1 and len(roles["deaths"]) == 1 and "deaths" not in table.layout.columns:
            raise unclear(
                f"{table.name}: the column {roles['deaths']!r} may be all deaths or one cause. "
                "Rename it, or use --column deaths=NAME.",
                *_OF_COLUMNS,
            )
    if "deaths" in roles or (default == "exposure" and named):
        return named
    if "value" in roles:
        return [*named, Column(roles["value"], None, {})]
    free = [name for name in free if not _is_label(table, name, roles)]
    causes = [name for name in free if not labels.is_total(columns.without_kind(name))] or free
    if default == "exposure" and len(causes) == 1:
        return [Column(causes[0], "exposure", {})]
    if len(free) == 1 and labels.is_total(free[0]):
        return [*named, Column(free[0], None, {})]
    if causes and "cause" not in roles:
        return named + _by_cause(table, causes, roles, request)
    if len(rates) > 1:
        raise NoCountsError(
            f"{table.name} has rates ({listed(map(repr, rates))}) in place of counts. Download the "
            "counts, or say which are the death rates, with --column deaths=NAME. "
            + way_out("columns", "units")
        )
    if rates or (named and "cause" not in roles):
        return named + [Column(name, "deaths", {}) for name in rates]
    raise lacking(table, default)


def lacking(table: Table, role: str) -> DataError:
    return NoCountsError(
        f"{table.name} has no {role} column. Its columns are: {listed(table.columns, 12)}. Say "
        f"which it is with --column {role}=NAME. {way_out('columns', 'headings', 'header')}"
    )


def wide_by(names: list[str], parse: Callable[[str], dict[str, Any]]) -> list[Column]:
    """The columns whose names `parse` takes, once their words for kind, sex and unit are out."""
    found, rests = [], [*map(columns.without_labels, names)]
    # Words that all the columns share, as in POPESTIMATE2010, must not name another count.
    shorter = rests if _OTHER_COUNT.search(" ".join(names)) else labels.own_parts(rests)
    for name, whole, own_part in zip(names, rests, shorter, strict=True):
        rest, sex = whole if labels.parsed(parse, whole) else own_part, columns.sex_in(name)
        if letter := re.fullmatch(r"([FMT])[ _](.+)|(.+)[ _]([FMT])", rest):
            rest, sex = letter[2] or letter[3], labels.parse_sex(letter[1] or letter[4])
        label = rest or "total" * any(map(labels.is_total, columns.words(name)))
        if own := labels.parsed(parse, label):
            found.append(Column(name, columns.kind_in(name), own | ({"sex": sex} if sex else {})))
    if any("sex" in column.labels for column in found):
        return [column._replace(labels={"sex": "both"} | column.labels) for column in found]
    return found


def year_in(name: str) -> dict[str, Any]:
    """A heading's year, and any part of it or age that follows."""
    both = re.fullmatch(r"(\d{4}) (\d.*|[<A-Za-z]+ ?\d.*)", name)
    if both and (age := labels.parsed(_age_in, both[2])):
        return {"year": both[1], **age}
    year, part = labels.parse_period(re.sub(r"(?i)^(year|jahr|stichtag)[ _]?", "", name))
    return {"year": str(year)} | ({"part": part} if part else {})


def _part_in(name: str) -> dict[str, Any]:
    if (part := labels.parse_part(name)) == labels.WHOLE_YEAR:
        raise ValueError
    return {"part": name if part == labels.UNKNOWN_PART else part}


def _age_in(name: str) -> dict[str, Any]:
    label = re.sub(r"(?i)^[ade]_?(?=\d)|(?<=\d)[_.](?=\d)", lambda m: "-" * bool(m.start()), name)
    labels.parse_age(label)
    return {"age": label}


def _by_sex(table: Table, names: list[str]) -> list[Column]:
    found = []
    for name in names:
        rest = columns.without_kind(units.without_multiple(name).strip(" ()"))
        sex = None if columns.without_labels(name) else columns.sex_in(name) or "both"
        try:
            sex = sex_of(
                name if name in table.layout.columns.values() else rest, table.layout.columns
            )
        except ValueError:
            if sex == "both" and not any(map(labels.is_total, columns.words(name))):
                sex = None
        found += [Column(name, columns.kind_in(name), {"sex": sex})] * bool(sex)
    return found if any(column.labels["sex"] in columns.SEX_ROLES for column in found) else []


def _by_cause(
    table: Table, names: list[str], roles: dict[str, str], request: Request
) -> list[Column]:
    names = [name for name in names if name not in table.layout.headings]
    for name in names:
        if columns.kind_in(name) == "exposure" or columns.sex_in(name):
            raise unclear(
                f"{table.name}: the column {name!r} does not look like a cause of death. Say "
                "what it holds, as in --column exposure=NAME, or give the table a sex column.",
                *_OF_COLUMNS,
            )
    names = [name for name in names if not _is_code(table, name, roles, request)]
    if names:
        request.note(f"Columns of {table.name} that were read as causes: {listed(names, 20)}.")
    plain = [
        re.sub(r"\s*[(\[][^()]*[)\]]$", "", x) if units.multiple_in(x) != 1 else x for x in names
    ]
    causes = columns.one_spelling(np.array([columns.without_kind(name) for name in plain]))
    return [Column(name, None, {"cause": cause}) for name, cause in zip(names, causes, strict=True)]


def _is_code(table: Table, name: str, roles: dict[str, str], request: Request) -> bool:
    """Whether a column among the causes never varies with the year, or with the age."""
    values = pd.Series(table.any_numbers(name))
    for role, other in (("age", "year"), ("year", "age")):
        same = values.groupby(table.text(roles[role])).nunique().max() == 1
        if same and values.any() and len(set(table.text(roles[other]))) > 2:
            if request.causes is None:
                raise unclear(
                    f"{table.name}: the column {name!r} is the same in every {other}, so it does "
                    "not look like deaths. Delete it, or name the causes with --causes.",
                    *_OF_COLUMNS,
                )
            return labels.key(columns.without_kind(name)) not in map(labels.key, request.causes)
    return False


def _numeric(table: Table, name: str) -> bool:
    """Whether a column holds numbers, even if some are mistyped, or nothing but missing values."""
    cells = [cell for cell in table.cells[name].head(500) if not numerals.is_missing(cell)]
    return 2 * sum(numerals.is_number(cell) or cell == "-" for cell in cells) >= len(cells)


def _is_label(table: Table, name: str, roles: dict[str, str]) -> bool:
    """Whether a column's numbers are the rows' own, or follow from the year and the age."""
    values = table.any_numbers(name)
    if values.size < 6 or not np.isfinite(values).all():
        return False
    years = np.array(table.attempt(roles["year"], lambda x: labels.parse_period(x)[0], 0)[0])
    ages = np.array([group[0] for group in table.attempt(roles["age"], labels.parse_age, (0,))[0]])
    ranks = np.array_equal(np.sort(values) - values.min(), np.arange(values.size))
    # Numbers of records go up all the way, whereas counts start again with each year.
    rising = np.ptp(years) > 0 and np.ptp(ages) > 0 and (np.diff(values) > 0).all()
    ranks = ranks or bool(rising and values.size > 20)
    copies = (values - years + ages, values - years, values - ages)
    return ranks or (np.ptp(values) > 0 and any(np.ptp(each) == 0 for each in copies))


def _is_sum_of(table: Table, total: str, parts: list[str]) -> bool:
    whole, *rest = (table.any_numbers(name) for name in (total, *parts))
    error = abs(whole - sum(rest))
    return bool(np.isfinite(error).any() and not (error > 1e-3 * whole + 0.05).any())


def _name_by_content(table: Table, roles: dict[str, str], values: set[str]) -> None:
    """Give the sex, the age and the year to columns whose names say nothing, but whose cells do."""
    tests = {"sex": labels.parse_sex, "year": labels.parse_period, "age": labels.parse_age}
    for name in table.columns[:30]:
        if name in {*roles.values(), *values} or not (cells := set(table.text(name)) - {""}):
            continue
        for role, parse in tests.items():
            if role in roles or (role == "year" and values):
                continue
            try:
                found = {parse(cell) for cell in cells}
            except ValueError:
                continue
            # A named column of plain numbers may be anything.
            worded = not all(map(numerals.is_number, cells)) and len(found) > 1
            if worded or (name.startswith("(column") and role != "age"):
                roles[role] = name
                break


def _matrix(
    table: Table, roles: dict[str, str], free: list[str], named: list[Column]
) -> list[Column]:
    for across, down, parse in (("year", "age", year_in), ("age", "year", _age_in)):
        found = [] if across in roles else wide_by(free, parse)
        found = (
            found if any(labels.parse_age(x.labels.get("age", 0)).first >= 0 for x in found) else []
        )
        if not found or any(column.kind == "deaths" for column in named):
            continue
        rest = [name for name in free if name not in {column.name for column in found}]
        if any(down in column.labels for column in found):
            # What has only a year is the total over the ages beside it.
            found = [x._replace(labels={down: "total"} | x.labels) for x in found]
        elif down not in roles:
            first = next(name for name in table.columns if name not in roles.values())
            if first not in rest:
                raise lacking(table, down)
            roles[down] = rest.pop(0)
        if named:
            raise unclear(
                f"{table.name} has a column for each {across} but one column of exposure. Give an "
                f"exposure for each {across}, in rows labelled exposure or with --exposure.",
                *_OF_COLUMNS,
            )
        for name in rest:
            skipped = not columns.without_labels(name) or columns.is_bookkeeping(name)
            skipped = skipped or bool(NO_AGE.search(name))
            nameless = name.startswith("(column") and name != table.columns[0]
            if (
                (nameless or not skipped)
                and name not in table.layout.headings
                and _numeric(table, name)
            ):
                try:
                    parse(columns.without_labels(name) or name)
                except ValueError as error:
                    raise unclear(f"{table.name}, header: {error}", "headings", "ignore") from None
        return found
    for name in free if "year" not in roles else ():
        if re.fullmatch(r"\d{4}[-–/ ]?[MQW]?\d{1,4}", name):
            raise DataError(f"{table.name}, header: {labels.not_a_year(name)}")
    raise lacking(table, "age" if "year" in roles else "year")
