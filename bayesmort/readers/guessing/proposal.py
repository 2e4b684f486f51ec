"""Users' own tables: long, or wide by cause, sex, age or year."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.causes import ALL_CAUSES
from bayesmort.errors import DataError
from bayesmort.readers.assembly import coverage, selection
from bayesmort.readers.assembly.countries import choose_country
from bayesmort.readers.assembly.records import UNSTATED, Counts, Kind, Request, listed, long_rows
from bayesmort.readers.guessing import measures
from bayesmort.readers.guessing.value_columns import (
    Column,
    numbers_of,
    sex_of,
    value_columns,
    wide_by,
    year_in,
)
from bayesmort.readers.tables import columns, labels, limits
from bayesmort.readers.tables.table import Table

#: How a table says that a population is counted at the start of a year, and at its end.
_START = re.compile(
    r"(?i)\b0?1(st|er)?\.? ?(jan|de enero|gennaio)|jan(uary)?\.? 1(st)?\b|\b0?1[./]0?1[./]\d{4}"
    r"|(start|beginning) of (the |each )?year|at (the )?start\b|jahresanfang"
)
_END = re.compile(
    r"(?i)31(st)?\.? ?(d[eé][cz]|de dic|dic)|dec(ember)?\.? 31|31[./]12\b|-12-31"
    r"|year.end|end of (the |each )?year|jahresende"
)
_INITIAL = re.compile(
    r"(?i)initial\W+(expos|etr|lives)|(exposures?|risk|etr|type|basis)[ :(\[-]+((is|are) )?initial"
)
_OTHER_AGE = re.compile(r"(?i)\bage\W+(at )?(nearest|next)\b|(nearest|next) birthday")


def has_mortality_columns(table: Table, request: Request) -> bool:
    """Whether a table that lies among others is worth reading."""
    roles = columns.find_roles(table, request.columns)
    return bool({"age", "year"} & set(roles)) or len(wide_by(table.columns, year_in)) > 2


def read_layout(table: Table, default: Kind, request: Request) -> list[Counts]:
    """The deaths and exposures in a table. Values that nothing names are of the `default` kind."""
    roles = columns.find_roles(table, request.columns)
    table, country = _one_country(table, roles, default, request)
    layout, values = value_columns(table, roles, default, request)
    limits.check_limit(table.name, len(table) * len(values), limits.TABLE_CELLS, "values")
    table = _filled_down(table, roles)
    _refuse_other_ages(table, roles)
    if "year" in roles:
        table = table.where(selection.whole_years(table.text(roles["year"]), table.name, request))
    else:
        whole = selection.whole_years([column.name for column in values], table.name, request)
        values = [column for column, kept in zip(values, whole, strict=True) if kept]
    taken = roles | {column.name: column.name for column in values}
    table, said = measures.chosen_rows(table, taken, request)
    table, said, unnamed = _row_kinds(table, roles, said, request)
    shared, context = _row_labels(table, roles, values, request), _context(table)
    named_kinds = {column.kind for column in values}
    hints = context if default == "deaths" else context[:2]
    hinted = next(filter(None, map(columns.kind_in, hints)), default)
    kind_of_rest = "deaths" if "exposure" in named_kinds or layout == "wide by cause" else hinted
    row_kinds = np.full(len(table), kind_of_rest, object) if unnamed is None else unnamed
    kinds = {kind for column in values for kind in ([column.kind] if column.kind else row_kinds)}

    parts = []
    for column in values:
        rows = long_rows(table, column.name, **shared | column.labels)
        rows = rows.assign(kind=column.kind or row_kinds, said=said, rate=False)
        for (kind, text), at in rows.groupby(["kind", "said"]).groups.items():
            unit = measures.unit_of(table, column.name, kind, text, kinds, request)
            if unit.factor != 1:
                # In binary, 59.743 thousand is not quite 59,743.
                scaled = rows.loc[at, "value"] * unit.factor
                rows.loc[at, "value"] = scaled if unit.rate else scaled.round(8)
            rows.loc[at, "rate"] = unit.rate
        parts.append(rows.drop(columns="said"))
    rows = pd.concat(parts, ignore_index=True)
    if unused := [column for column in table.columns if column not in taken.values()]:
        request.note(f"Columns of {table.name} that were not used: {listed(unused)}.")
    # Those that could tell two rows of one cell apart.
    varying = {name: sorted(set(table.text(name))) for name in unused}
    varying = {name: own for name, own in varying.items() if 1 < len(own) <= max(len(table) / 3, 2)}
    found = Counts("deaths", rows, f"table, {layout}", [table.name], country, False, unused=varying)
    counts = [
        replace(found, kind=kind, rows=own.drop(columns="kind"))
        for kind in ("deaths", "exposure")
        if len(own := rows[rows["kind"] == kind])
    ]
    return [
        (_dated if x.kind == "exposure" else _covering)(x, table, roles, values, request)
        for x in counts
    ]


def _refuse_other_ages(table: Table, roles: dict[str, str]) -> None:
    for text in (roles.get("age", ""), *table.headings, *table.footnotes):
        if _OTHER_AGE.search(text.replace("_", " ")):
            raise DataError(
                f"{table.name} says {text[:80]!r}, so its rates would be half a year of age or "
                "more out. Count deaths and exposure by age last birthday."
            )


def _covering(
    counts: Counts, table: Table, roles: dict[str, str], values: list[Column], request: Request
) -> Counts:
    """Mark deaths that a column of totals, or the words around them, show to be all or not."""
    causes = counts.rows["cause"].unique().tolist()
    coverage.refuse_parts_of_years(table, causes)
    parts = [x.name for x in values if "cause" in x.labels]
    totals = [x for x in table.columns if x not in (*parts, *roles.values()) and _is_all_deaths(x)]
    if parts and totals:
        sums, whole = (sum(numbers_of(table, x) for x in own) for own in (parts, totals[:1]))
        counts = replace(counts, every_cause=coverage.adds_up(sums, whole + 0 * sums))
    others = table.without(*(roles[x] for x in ("cause", "country") if x in roles))
    # A file's name and its notes are weaker evidence than the labels of its causes.
    texts = [*others.headings, roles.get("deaths", "")]
    if len(causes) == 1:
        texts += [table.stem, *(x for x in table.footnotes if re.search(r"(?i)\bonly\b|icd", x))]
    named = None if request.every_cause else coverage.cause_named(texts)
    if named is None or any(labels.key(named) in labels.key(cause) for cause in causes):
        return counts
    request.note(f"By its name or title, {table.name} holds only these deaths: {named}.")
    if causes == [ALL_CAUSES]:
        return replace(counts, rows=counts.rows.assign(cause=named))
    return replace(counts, every_cause=False)


def _is_all_deaths(name: str) -> bool:
    return (
        coverage.is_all_causes(columns.without_kind(name)) or columns.kind_named(name) == "deaths"
    )


def _one_country(
    table: Table, roles: dict[str, str], default: Kind, request: Request
) -> tuple[Table, str | None]:
    if "country" not in roles:
        return table, None
    names = table.text(roles["country"])
    table.refuse(names == "", "the country is empty. Fill it in.", roles["country"])
    names = columns.one_spelling(names)
    wanted = request.country if default == "deaths" or len(set(names)) > 1 else None
    country = choose_country(set(names), wanted, table.name)
    return table.where(names == country), country


def _filled_down(table: Table, roles: dict[str, str]) -> Table:
    """With a label that heads a run of rows, as a merged cell does, repeated in each of them."""
    cells = table.cells
    for column in (roles[role] for role in ("year", "sex", "age", "cause") if role in roles):
        given = np.flatnonzero(cells[column].to_numpy() != "")
        runs = np.diff(given, append=len(table))
        if given.size and given[0] == 0 and runs.min() == runs.max() > 1:
            cells = cells.assign(**{column: cells[column].to_numpy()[given].repeat(runs)})
    return replace(table, cells=cells)


def _context(table: Table) -> list[str]:
    """What may say whose figures a table holds, the nearest first."""
    return [table.tab or "", " ".join(table.title), table.stem]


def _dated(
    counts: Counts, table: Table, roles: dict[str, str], values: list[Column], request: Request
) -> Counts:
    """Mark initial exposure, and a population that is counted at the turn of the year."""
    texts = [x.name for x in values if x.kind != "deaths"] + _context(table)[:2]
    texts += [roles["year"], table.text(roles["year"])[0]] if "year" in roles else []
    texts += [
        x
        for name in table.columns
        for x in set(table.text(name)[:200])
        if len(x) > 9 and columns.kind_in(x) == "exposure"
    ]
    notes = [line for line in table.footnotes if columns.kind_in(line) == "exposure"]
    labelled = [x for x in table.headings if re.match(r"(?i)[^:]*(type|basis|date)[^:]*:", x)]
    text = " | ".join([*texts, *notes, *labelled]).replace("_", " ")
    names = [table.stem, str(table.cells.iloc[0, 0]), roles.get("exposure", "")]
    # Names run their words together, as in Population1JanuaryByAge. Eurostat's have pjan.
    name = re.sub(r"(?<=[a-z])(?=\d)|[_-]", " ", " ".join(names))
    when = request.population_date
    for said in (text, name.casefold().replace("pjan", " 1 jan")):
        if when is None and bool(_START.search(said)) != bool(_END.search(said)):
            when = "start" if _START.search(said) else "end"
    initial = bool(_INITIAL.search(f"{text} | {name}"))
    if initial and any(re.search("(?i)central", x.name) for x in values):
        initial = False
    stock = when in ("start", "end") and not initial
    rows = counts.rows.assign(year=counts.rows["year"] + (stock and when == "end"))
    return replace(counts, rows=rows, stock=stock, initial=initial)


def _row_labels(
    table: Table, roles: dict[str, str], values: list[Column], request: Request
) -> dict[str, Any]:
    found: dict[str, Any] = {"sex": UNSTATED}
    if "year" in roles:
        found["year"] = table.parse(roles["year"], labels.parse_year)
    if "age" in roles:
        groups = np.array(table.parse(roles["age"], labels.parse_age))
        found |= {"age": groups[:, 0].astype(int), "end": _ends(table, roles, *groups.T)}
    if "sex" in roles:
        found["sex"] = table.parse(roles["sex"], lambda cell: sex_of(cell, request))
    elif not any("sex" in column.labels for column in values):
        named = (column.name for column in values if column.name in roles.values())
        found["sex"] = next(filter(None, map(columns.sex_in, (*named, *_context(table)))), UNSTATED)
        if found["sex"]:
            request.note(f"{table.name} was taken as {found['sex']}, from its name or title.")
    if "cause" in roles:
        causes = np.array(table.parse(roles["cause"], labels.unmarked), dtype=object)
        found["cause"] = columns.one_spelling(causes)
    return found


def _ends(table: Table, roles: dict[str, str], ages: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The `ends` of the groups, with those of plain ages from a column of last ages or widths."""
    column = roles.get("age_end") or roles.get("age_width")
    if column is None or np.isfinite(ends[ends > ages + 1]).any():
        return ends
    stated = numbers_of(table, column) + ages * ("age_end" not in roles)
    inner = (ages >= 0) & (ages < ages.max()) & np.isfinite(stated)
    # An end may be the next group's first age, or the last age of its own.
    touching = inner.any() and (np.isin(stated, ages) & (stated > ages))[inner].all()
    stated += "age_end" in roles and not touching
    # That of an open group is left empty, or is a word or an impossible number.
    stated[~((stated > ages) & (stated <= labels.OLDEST_AGE))] = np.inf
    plain = np.isnan(ends) & (ages >= 0) & (np.isfinite(stated) | (ages == ages.max()))
    return np.where(plain, stated, ends)


def _row_kinds(
    table: Table, roles: dict[str, str], said: np.ndarray, request: Request
) -> tuple[Table, np.ndarray, np.ndarray | None]:
    """The rows of deaths and of exposure, and which each is, where their labels tell them apart."""
    kinds = None
    if "measure" in roles and "deaths" not in roles:
        kinds = np.array(table.parse(roles["measure"], columns.kind_measured), dtype=object)
        if (others := pd.isna(kinds)).any():
            names = listed(sorted(set(table.text(roles["measure"])[others])), 4)
            if not (kinds == "deaths").any() and (others.all() or not columns.is_rate(names)):
                raise DataError(
                    f"{table.place(int(others.argmax()), roles['measure'])}: this is neither "
                    "deaths nor exposure. If these are causes, use --column cause=NAME."
                )
            request.note(f"Measures in {table.name} that were not used: {names}.")
            table, said, kinds = table.where(~others), said[~others], kinds[~others]
    elif "cause" in roles:
        exposed = np.array(table.parse(roles["cause"], columns.kind_named)) == "exposure"
        if "deaths" in roles:
            table.refuse(exposed, "exposure needs a column of its own.", roles["cause"])
        if exposed.any():
            kinds = np.where(exposed, "exposure", "deaths")
            said = np.where(exposed, said + table.text(roles["cause"]), said)
    if "cause" in roles:
        empty = (table.text(roles["cause"]) == "") & (True if kinds is None else kinds == "deaths")
        table.refuse(
            empty, "the cause is empty. Fill it in, or delete a total row.", roles["cause"]
        )
    return table, said, kinds
