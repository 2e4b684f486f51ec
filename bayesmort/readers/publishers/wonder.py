"""Exports of CDC WONDER's mortality databases."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort.data.causes import ALL_CAUSES
from bayesmort.errors import DataError
from bayesmort.readers.assembly import icd
from bayesmort.readers.assembly.grouping import counted_once, group_names
from bayesmort.readers.assembly.records import (
    UNSTATED,
    Counts,
    Request,
    listed,
    long_rows,
    refuse_duplicates,
    refuse_faults,
)
from bayesmort.readers.assembly.selection import whole_years
from bayesmort.readers.publishers import censoring
from bayesmort.readers.tables import limits
from bayesmort.readers.tables.columns import sex_in
from bayesmort.readers.tables.labels import AgeGroup, key, parse_age, parse_sex, parse_year
from bayesmort.readers.tables.table import Table

FORMAT = "CDC WONDER"
_EXPORT = (
    "Export it again grouped by Year, Ten-Year Age Groups, Sex and ICD Chapter, with zero and "
    "suppressed values shown."
)
#: What a grouping variable is, by its name. The population can be added over groups of people.
_ROLES = {
    "year": r"^year$",
    "month": r"^month$",
    "age": r"\bages?\b",
    "sex": r"^(sex|gender)$",
    "cause": r"icd|cause|injury|drug",
    "people": r"race|hispanic|state|county|region|division|urbani",
    "other": "",
}
_SETTINGS = r"title|group by|show |calculate|rate options|standard pop|year"
# A group that usually has more people than this does not have none in some year.
_SMALL_GROUP = 20
_CELL = ["sex", "year", "age", "end"]


def is_export(table: Table) -> bool:
    """Whether a table has WONDER's columns."""
    names = set(map(key, table.columns))
    coded = any(f"{name}code" in names for name in names)
    return coded and "deaths" in names and bool(names & {"notes", "cruderate"})


def read_wonder(table: Table, request: Request) -> list[Counts]:
    """Deaths by grouped cause, and the population, each summed over the export's other groups."""
    roles, query = _roles(table), _query(table)
    filters = {
        name: value
        for name, value in query.items()
        if not re.match(_SETTINGS, name, re.I) and not re.match(r"all\b(?! other)", value, re.I)
    }
    if not query:
        request.warn(
            f"{table.name} has lost its footer, so any filter on sex, place or cause is unknown. "
            "If it holds all causes, say so with --every-cause."
        )
    if filters:
        request.note(
            f"The export is limited to: {'; '.join(f'{n} = {v[:80]}' for n, v in filters.items())}."
        )
    by_role = {_role(name): value for name, value in filters.items()}
    notes = table.find("notes")
    totals = np.array(table.parse(notes, key)) == "total" if notes else np.zeros(len(table), bool)
    grouped_by = [column for columns in roles.values() for column in columns]
    blank = np.array([table.text(column) == "" for column in grouped_by])
    if notes:
        table.refuse(blank.any(axis=0) & ~totals, "a label is empty. Use the export as it came.")
    grand_total, table = table.where(blank.all(axis=0)), table.where(~totals & ~blank.any(axis=0))
    if not len(table):
        raise DataError(f"{table.name} has only totals. {_EXPORT}")

    for column in roles["year"][:1]:
        table = table.where(whole := whole_years(table.text(column), table.name, request))
        grand_total = grand_total.where(np.full(len(grand_total), whole.all()))
    labels = _cells(table, roles, query, by_role)
    labels["cause"], codes = _causes(table, roles["cause"], by_role.get("cause"))
    labels["people"] = _joined(table, roles["people"])
    labels["stratum"] = _joined(table, roles["people"] + roles["other"]) + _months(
        table, roles, labels
    )
    rows = long_rows(table, table.require("deaths"), **labels)
    refuse_faults(rows, "deaths")
    refuse_duplicates(rows, [*_CELL, "cause", "stratum"])
    if summed := roles["people"] + roles["other"] + roles["month"]:
        request.note(f"Deaths were added over {listed(summed)}.")
    absent = _absent_bounds(table, query, rows, grand_total, request)
    rows["suppressed"] = np.array(table.parse(table.require("deaths"), key)) == "suppressed"
    names = _names(rows, codes, roles["cause"], "cause" in by_role, request, table.name)

    codings = {
        year: "ICD-8" if year < 1979 else "ICD-9" if year < 1999 else "ICD-10"
        for year in rows["year"].unique().tolist()
        if set(names.values()) != {ALL_CAUSES}
    }
    places = [v for n, v in filters.items() if re.search(r"state|county|region|division", n, re.I)]
    population = re.sub(r" \(\d+\)", "", places[0])[:60] if places else "United States"
    deaths = Counts(
        "deaths",
        _deaths(rows, names, absent, table.name, request),
        FORMAT,
        [table.name],
        population,
        codings=codings,
        every_cause=bool(query) and "cause" not in by_role and not _is_list(roles["cause"]),
    )
    if not (people := table.find("population")):
        return [deaths]
    if re.search(r"under 1 year' are the (number of )?live births", " ".join(table.footnotes)):
        request.note("The exposure at age 0 is live births, as the export says.")
    exposure = _population(long_rows(table, people, **labels), table.name)
    return [deaths, replace(deaths, kind="exposure", rows=exposure)]


def _role(name: str) -> str:
    return next(role for role, pattern in _ROLES.items() if re.search(pattern, name, re.I))


def _roles(table: Table) -> dict[str, list[str]]:
    """The grouping variables, by role. Each has a column of codes beside it."""
    roles: dict[str, list[str]] = {role: [] for role in _ROLES}
    names = set(map(key, table.columns))
    for column in table.columns:
        if f"{key(column)}code" in names:
            roles[_role(column)].append(column)
    if any(key(column).startswith(("mcd", "multiplecause")) for column in roles["cause"]):
        raise DataError(
            f"{table.name} is grouped by multiple causes, which count a death several times. "
            "Export it again grouped by underlying cause."
        )
    return roles


def _query(table: Table) -> dict[str, str]:
    """The query parameters in the footer."""
    footer = "\n".join(table.footnotes)
    found = re.search(r"query parameters:(.*?)(\n---|$)", footer, re.I | re.S)
    items = re.findall(r"^([^:\n;]+): *(.*(?:\n[^:\n]+$)*)", found[1] if found else "", re.M)
    return {name: value.replace("\n", " ") for name, value in items}


def _cells(
    table: Table, roles: dict[str, list[str]], query: dict[str, str], filters: dict[str, str]
) -> dict[str, object]:
    """The year, sex and age of each row. The first two may be in the footer alone."""
    asked = " ".join(value for name, value in query.items() if key(name).startswith("year"))
    year: object
    if roles["year"]:
        year = table.parse(roles["year"][0], parse_year)
    elif roles["month"]:
        year = table.parse(
            roles["month"][0], lambda c: parse_year("".join(re.findall(r"\d{4}", str(c))))
        )
    elif re.fullmatch(r"\d{4}", asked):
        year = int(asked)
    else:
        raise DataError(f"{table.name} is not grouped by year, so it pools its years. {_EXPORT}")
    if not roles["age"]:
        raise DataError(f"{table.name} is not grouped by age. {_EXPORT}")
    # Labels, not codes: code 1 is under one year in some groupings, and 100 is 100+.
    groups = np.array([table.parse(column, _age) for column in roles["age"]])
    sex: object = (sex_in(filters.get("sex", "")) or "both") if query else UNSTATED
    if roles["sex"]:
        sex = table.parse(roles["sex"][0], parse_sex)
    first, end = groups[..., 0].max(axis=0).astype(int), groups[..., 1].min(axis=0)
    return {"year": year, "sex": sex, "age": first, "end": end}


def _age(cell: object) -> AgeGroup:
    first, end = parse_age(cell)
    return AgeGroup(first, first + 1 if math.isnan(end) else end)


def _joined(table: Table, columns: list[str]) -> np.ndarray:
    """One label a row for several variables. Codes tell apart counties that share a name."""
    parts = [table.text(table.require(f"{column} code")) + "/" for column in columns]
    return sum(parts, np.full(len(table), "", dtype=object))


def _months(
    table: Table, roles: dict[str, list[str]], labels: dict[str, object]
) -> np.ndarray | str:
    if not roles["month"]:
        return ""
    months = np.array([key(cell)[:3] for cell in table.text(roles["month"][0])], dtype=object)
    counts = (
        pd.Series(months)
        .groupby(np.broadcast_to(np.array(labels["year"]), len(table)))
        .transform("nunique")
    )
    table.refuse(counts.to_numpy() < 12, f"this year lacks some of its months. {_EXPORT}")
    return months


def _causes(
    table: Table, columns: list[str], limit: str | None
) -> tuple[np.ndarray | str, dict[str, icd.Codes]]:
    """The cause of each row, and the ICD codes of those that have some."""
    if not columns:
        found = re.fullmatch(r"(\S+) \(([^;]*)\)", limit or "")
        label = f"{found[2]} ({found[1]})" if found else (limit or ALL_CAUSES)[:80]
        return label, ({label: own} if (own := icd.codes_in_label(label)) else {})
    coded = [c for c in columns if re.search(r"(chapter|cause of death)$", c, re.I)]
    if len(coded) < len(columns):
        labels = np.array(
            [
                " / ".join(parts).lstrip("#")
                for parts in zip(*map(table.text, columns), strict=True)
            ],
            dtype=object,
        )
    else:
        finest = max(coded, key=lambda column: len(set(table.text(column))))
        code_column = table.require(f"{finest} code")
        codes = np.array(table.parse(code_column, _code), dtype=object)
        labels = table.text(finest) + " (" + codes + ")"
    return labels, {x: own for x in set(labels) if (own := icd.codes_in_label(x))}


def _code(cell: object) -> str:
    """A code of ICD-8 or ICD-9 may have an E before it, or have lost its zeros in a spreadsheet."""
    text = re.sub(r"^E(?=\d{3}(\.|$))", "", str(cell).upper().strip()).replace(",", ".")
    whole, point, decimals = text.partition(".")
    text = whole.zfill(3) + point + decimals if whole.isdigit() else text
    if icd.parse_codes(text) is None:
        raise ValueError(f"{cell!r} is not an ICD code. Use the export as it was downloaded.")
    return text


def _names(
    rows: pd.DataFrame,
    codes: dict[str, icd.Codes],
    columns: list[str],
    limited: bool,
    request: Request,
    where: str,
) -> dict[str, str]:
    """The name of each cause. Only whole chapters take the name of a standard cause."""
    labels = rows["cause"].unique().tolist()
    is_list = _is_list(columns)
    defaults = {label: icd.standard_cause(own) for label, own in codes.items() if not is_list}
    if limited:
        defaults = {label: name for label, name in defaults.items() if icd.is_chapter(codes[label])}
    names = group_names(labels, codes, defaults, request, where)
    return counted_once(names, codes, rows, request) if is_list else names


def _is_list(columns: list[str]) -> bool:
    """Whether the causes are those of a list, which may nest and need not be complete."""
    return any(re.search(r"list|groups|leading", column, re.I) for column in columns)


def _absent_bounds(
    table: Table, query: dict[str, str], rows: pd.DataFrame, grand_total: Table, request: Request
) -> tuple[int, int] | None:
    """The least and the most deaths of a row that is left out, if the export shows them."""
    footer = " ".join(table.footnotes).lower()
    shown = {key(name): not key(value).startswith("false") for name, value in query.items()}
    zeros = "zero deaths are hidden" in footer or shown.get("showzerovalues") is False
    small = "suppressed deaths are hidden" in footer or (
        shown.get("showsuppressed") is False and "zero deaths are hidden" not in footer
    )
    found = rows["value"].sum()
    for total in grand_total.numbers(grand_total.require("deaths"))[-1:]:
        if total > found and rows["value"].notna().all() and not small:
            request.warn(
                f"The rows of {table.name} hold {found:,.0f} of the {total:,.0f} deaths in its "
                "total. The cells of hidden or deleted rows are missing."
            )
            return None
    if small:
        return int(not zeros), censoring.MOST
    return (0, 0) if zeros and (shown.get("showsuppressed") or "are hidden" in footer) else None


def _deaths(
    rows: pd.DataFrame,
    names: dict[str, str],
    absent: tuple[int, int] | None,
    where: str,
    request: Request,
) -> pd.DataFrame:
    """Sums over strata and over the causes of each name, on the export's full grid."""
    cells = rows.groupby(_CELL, dropna=False)[["source", "line", "fault"]].first().reset_index()
    rows = rows[rows["cause"].isin(list(names))]
    series = rows[["cause", "stratum"]].drop_duplicates()
    limits.check_limit(where, len(cells) * len(series), limits.GRID_CELLS, "cells")
    full = cells[_CELL].merge(series, how="cross")
    full = full.merge(rows[[*full.columns, "value", "suppressed"]], how="left", indicator=True)
    left_out, (least, most) = full["_merge"] == "left_only", absent or (0, math.nan)
    full["value"] = full["value"].mask(left_out & (most == 0), 0)
    # Deaths of unstated age count as far as they are shown.
    full["value"] = full["value"].mask((full["age"] < 0) & full["value"].isna(), 0)
    censored = ((full["suppressed"] == 1) | (left_out & (most > 0))) & (full["age"] >= 0)
    if censored.any() and request.suppressed == "impute":
        own = full[censored | full["value"].notna()]
        lows = np.where(left_out[own.index], least, 1)
        groups = own.groupby(["sex", "age", "cause", "stratum"], dropna=False).ngroup().to_numpy()
        full.loc[own.index, "value"] = censoring.imputed(own["value"].to_numpy(), lows, groups)
        share = full["value"][censored].sum() / full["value"].sum()
        request.warn(
            f"{where} suppresses {censored.sum():,} counts of at most {censoring.MOST}. Each was "
            "imputed by its mean within its bounds, given the other years of its age and cause. "
            f"They make up {100 * share:.2g}% of the deaths."
        )
    elif censored.any():
        request.warn(
            f"{where} suppresses {censored.sum():,} small counts. Every sum that needs one is "
            "missing, so the cells that remain are the larger ones."
        )
    full["cause"] = full["cause"].map(names)
    sums = full.groupby([*_CELL, "cause"], dropna=False)["value"].agg(["sum", "count", "size"])
    value = sums["sum"].where(sums["count"] == sums["size"]).rename("value")
    return cells.merge(value.reset_index())


def _population(rows: pd.DataFrame, where: str) -> pd.DataFrame:
    """The population repeats on the row of every cause, so it is only added over people."""
    rows = rows[rows["age"] >= 0]
    refuse_faults(rows, "exposure")
    # Groups such as "origin not stated" have deaths but never a population.
    counted = rows["value"].notna().groupby(rows["people"]).transform("any")
    rows = rows[counted] if counted.any() else rows
    each = rows.groupby([*_CELL, "people"]).agg(
        {"value": "max", "source": "first", "line": "first"}
    )
    # Some databases print a population of 0 on every row that has no deaths.
    peopled = each["value"].groupby(["sex", "age", "people"]).transform("median") > _SMALL_GROUP
    each["value"] = each["value"].mask(peopled & (each["value"] == 0))
    cells = each.groupby(_CELL).agg(
        value=("value", "sum"),
        known=("value", "count"),
        source=("source", "first"),
        line=("line", "first"),
    )
    short = cells["known"] < rows["people"].nunique()
    problem = np.where(
        cells["known"] == 0,
        ": the export has no population here. WONDER gives none by month, nor from age 85 in "
        "five-year or single ages (which --ages 0-84 leaves out). ",
        ": rows are hidden or show no people here, so the population cannot be added up. ",
    )
    fault = (
        cells["source"]
        + " "
        + cells["line"].astype(str)
        + problem
        + f"{_EXPORT} Or use --exposure."
    )
    cells = cells.assign(
        value=cells["value"].mask(short), fault=fault.where(short, ""), cause=where
    )
    return cells.drop(columns="known").reset_index()
