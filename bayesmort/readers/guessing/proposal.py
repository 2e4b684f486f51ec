"""A layout for a table of deaths or exposure: long, or wide by cause, sex, age or year.

Each step adds some keys to the table's layout, and leaves alone those that it has already.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bayesmort.data.causes import ALL_CAUSES
from bayesmort.errors import DataError
from bayesmort.readers.assembly import coverage, selection
from bayesmort.readers.assembly.countries import choose_country
from bayesmort.readers.assembly.counts import row_kinds, values_of
from bayesmort.readers.assembly.records import Counts, Request
from bayesmort.readers.guessing import measures
from bayesmort.readers.guessing.value_columns import NO_AGE, value_columns, wide_by, year_in
from bayesmort.readers.tables import columns, labels
from bayesmort.readers.tables.columns import Kind
from bayesmort.readers.tables.layout import Layout
from bayesmort.readers.tables.table import Table

#: How a table says that a population is counted at the start of a year, and at its end.
_START = re.compile(
    r"(?i)\b0?1(st|er)?\.? ?(jan|de enero|gennaio)|jan(uary)?\.? 1(st)?\b|\b0?1[./]0?1[./]\d{4}"
    r"|(start|beginning) of (the |each )?year|at (the )?start\b|jahresanfang"
)
_END = re.compile(
    r"(?i)31(st)?\.? ?(d[eé][cz]|de dic|dic)|dec(ember)?\.? 31|31[./]12\b|-12-31"
    r"|year.end\b|end of (the |each )?year|jahresende"
)
_INITIAL = re.compile(
    r"(?i)initial\W+(expos|etr|lives)|(exposures?|risk|etr|type|basis)[ :(\[-]+((is|are) )?initial"
)
_OTHER_AGE = re.compile(r"(?i)\bage\W+(at )?(nearest|next)\b|(nearest|next) birthday")


def has_mortality_columns(table: Table) -> bool:
    """Whether a table that lies among others is worth reading."""
    known = {
        *columns.find_roles(table),
        *(key for x in table.layout.headings.values() for key in x),
    }
    return bool({"age", "year"} & known) or len(wide_by(table.columns, year_in)) > 2


def proposals(table: Table, default: Kind, request: Request) -> Iterator[Table]:
    """The table under an ever fuller layout. Values that nothing names are of the `default` kind.

    The last is complete. If a step cannot decide it raises, and the one before is the best guess.
    """
    yield (table := _with(table, columns=columns.find_roles(table)))
    yield (table := _one_country(table, default, request))
    roles, headings = value_columns(table, default, request)
    table = replace(table, layout=replace(table.layout, columns=roles, headings=headings))
    yield (table := _filled_down(table))
    _refuse_other_ages(table)
    yield (table := _with_plain_ages(table))
    yield (table := _without_other_rows(table, request))
    yield (table := _with(table, skip=measures.rows_to_skip(table, request)))
    yield (table := _with_kinds(table, default))
    yield (table := _with_sex(table, request))
    yield (table := measures.with_units(table, request))
    yield _dated(table)


def _with(table: Table, **guessed: Any) -> Table:
    """The table under its layout and these further keys."""
    own = table.layout.over(Layout(**guessed))
    skip = {k: (*table.layout.skip.get(k, ()), *x) for k, x in guessed.get("skip", {}).items()}
    new = Layout(
        **{key: guessed[key] for key in ("where", "skip", "fixed", "labels") & guessed.keys()}
    )
    chosen = replace(table, layout=new).laid_out()
    return replace(chosen, layout=replace(own, skip={**own.skip, **skip}))


def _one_country(table: Table, default: Kind, request: Request) -> Table:
    if (column := table.layout.columns.get("country")) is None:
        return table
    names = table.text(column)
    table.refuse(names == "", "the country is empty. Fill it in.", column)
    names = columns.one_spelling(names)
    wanted = request.country if default == "deaths" or len(set(names)) > 1 else None
    table = replace(table, cells=table.cells.assign(**{column: names.astype(object)}))
    return table.where(names == choose_country(set(names), wanted, table.name))


def _filled_down(table: Table) -> Table:
    """With a label that heads a run of rows, as a merged cell does, repeated in each of them."""
    cells, roles = table.cells, table.layout.columns
    for column in (roles[role] for role in ("year", "sex", "age", "cause") if role in roles):
        given = np.flatnonzero(cells[column].to_numpy() != "")
        runs = np.diff(given, append=len(table))
        if given.size and given[0] == 0 and runs.min() == runs.max() > 1:
            cells = cells.assign(**{column: cells[column].to_numpy()[given].repeat(runs)})
    return replace(table, cells=cells)


def _with_plain_ages(table: Table) -> Table:
    """Without words that all the ages share, as in `Population 0-4`, if none reads with them."""
    column = table.layout.columns.get("age")
    if column is None or not all(table.attempt(column, labels.parse_age, None)[1]):
        return table
    written = list(dict.fromkeys(table.text(column)))
    plain = dict(zip(written, labels.own_parts(written), strict=True))
    return _with(table, labels={column: plain}) if written != [*plain.values()] else table


def _refuse_other_ages(table: Table) -> None:
    for text in (table.layout.columns.get("age", ""), *table.headings, *table.footnotes):
        if _OTHER_AGE.search(text.replace("_", " ")):
            raise DataError(
                f"{table.name} says {text[:80]!r}, so its rates would be half a year of age or "
                "more out. Count deaths and exposure by age last birthday."
            )


def _without_other_rows(table: Table, request: Request) -> Table:
    """Without the years that are marked as partial, and rows such as the median age."""
    roles, headings, skip = table.layout.columns, table.layout.headings, {}
    if "year" in roles:
        years = table.text(roles["year"])
        skip[roles["year"]] = sorted(set(years[~selection.whole_years(years, table.name, request)]))
    elif headings:
        whole = selection.whole_years([*headings], table.name, request)
        kept = {name: x for (name, x), own in zip(headings.items(), whole, strict=True) if own}
        table = replace(table, layout=replace(table.layout, headings=kept))
    if "age" in roles:
        skip[roles["age"]] = sorted(filter(NO_AGE.search, set(table.text(roles["age"]))))
    return _with(table, skip={name: own for name, own in skip.items() if own})


def _context(table: Table) -> list[str]:
    """What may say whose figures a table holds, the nearest first."""
    return [table.tab or "", " ".join(table.title), table.stem]


def _with_kinds(table: Table, default: Kind) -> Table:
    """With what each column of values holds, unless the labels of its rows say that."""
    layout, values = table.layout, values_of(table.layout)
    if row_kinds(table) is not None:
        return table
    hints = _context(table) if default == "deaths" else _context(table)[:2]
    kind = next(filter(None, map(columns.kind_in, hints)), default)
    if any(x.get("holds") == "exposure" or "cause" in x for x in values.values()):
        kind = "deaths"
    roles = {kind if role == "value" else role: name for role, name in layout.columns.items()}
    headings = {name: {"holds": kind, **x} for name, x in layout.headings.items()}
    return replace(table, layout=replace(layout, columns=roles, headings=headings))


def _with_sex(table: Table, request: Request) -> Table:
    layout = table.layout
    if "sex" in layout.columns or any("sex" in x for x in layout.headings.values()):
        return table
    named = (name for name in values_of(layout) if name not in layout.headings)
    if (sex := next(filter(None, map(columns.sex_in, (*named, *_context(table)))), None)) is None:
        return table
    request.note(f"{table.name} was taken as {sex}, from its name or title.")
    return _with(table, fixed={"sex": sex}, columns={"sex": "sex"})


def _dated(table: Table) -> Table:
    """With whether the exposure is initial, or a population counted at the turn of the year."""
    roles, values = table.layout.columns, values_of(table.layout)
    texts = [name for name, x in values.items() if x.get("holds") != "deaths"]
    if not texts:
        return table
    texts += _context(table)[:2]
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
    names = [table.stem, *map(str, table.cells.iloc[0, :2]), roles.get("exposure", "")]
    # Names run their words together, as in Population1JanuaryByAge. Eurostat's have pjan.
    name = re.sub(r"(?<=[a-z])(?=\d)|[_-]", " ", " ".join(names))
    when = None
    for said in (text, name.casefold().replace("pjan", " 1 jan")):
        if when is None and bool(_START.search(said)) != bool(_END.search(said)):
            when = "start" if _START.search(said) else "end"
    initial = _INITIAL.search(f"{text} | {name}") and not re.search("(?i)central", " ".join(values))
    return _with(table, population_date=when, initial_exposure=True if initial else None)


def covering(counts: Counts, table: Table, request: Request) -> Counts:
    """Mark deaths that a column of totals, or the words around them, show to be all or not."""
    roles, causes = table.layout.columns, counts.rows["cause"].unique().tolist()
    coverage.refuse_parts_of_years(table)
    parts = [name for name, heading in table.layout.headings.items() if "cause" in heading]
    totals = [x for x in table.columns if x not in (*parts, *roles.values()) and _is_all_deaths(x)]
    if parts and totals:
        sums, whole = (sum(map(table.any_numbers, own)) for own in (parts, totals[:1]))
        counts = replace(counts, every_cause=coverage.adds_up(sums, whole + 0 * sums))
    others = table.without(*(roles[x] for x in ("cause", "country") if x in roles))
    # A file's name and its notes are weaker evidence than the labels of its causes.
    texts = [*others.headings, roles.get("deaths", "")]
    texts += [] if parts else [*table.layout.headings][:1]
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
