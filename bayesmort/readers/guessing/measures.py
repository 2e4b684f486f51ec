"""What a table's values measure, and in which unit, wherever it says so.

That may be in a column's name, in a column of labels, in the title or in the footnotes. Whatever
is said is applied, or used to choose rows, or refused by name.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bayesmort.errors import DataError
from bayesmort.readers.assembly.counts import Unit, row_kinds, values_of
from bayesmort.readers.assembly.coverage import by_part
from bayesmort.readers.assembly.records import Kind, Request, listed
from bayesmort.readers.tables import columns, numerals, units
from bayesmort.readers.tables.labels import key
from bayesmort.readers.tables.layout import unclear
from bayesmort.readers.tables.table import Table

#: The codes of SDMX for units and frequencies, in words.
_CODES = {
    "unit": {"nr": "number", "rt": "rate", "pc": "percent", "ths": "thousands", "mio": "millions"}
    | {"thsper": "thousands", "mioper": "millions", "phthab": "per 100,000", "pthab": "per 1,000"},
    "unitmult": {"0": "units", "3": "thousands", "6": "millions"},
    "freq": {"a": "annual", "m": "monthly", "q": "quarterly", "w": "weekly"},
}
_NO_COUNT = re.compile(
    r"(?i)%|percent|pct|probab|(?<![a-z])q_?x|standardi[sz]ed|adjusted|share|ratio\b"
)
_MOST_LABELS = 40
_WHICH_COLUMN = {True: "its deaths may be rates", False: "does not say of which column"}


def rows_to_skip(table: Table, request: Request) -> dict[str, list[str]]:
    """By column, the labels of rows that are no counts; of rates too, if there are counts."""
    described, said = dict(_descriptions(table)), _said(table)
    distinct, which = np.unique(said, return_inverse=True)
    rates = np.array([columns.is_rate(text) for text in distinct])[which]
    shares = np.array([bool(_NO_COUNT.search(text)) for text in distinct])[which]
    exposed = np.array([columns.kind_in(text) == "exposure" for text in distinct])[which] & ~rates
    unwanted = (rates | shares) if (~rates & ~shares & ~exposed).any() else shares
    unwanted &= not (unwanted | exposed).all()
    if (measure := table.layout.columns.get("measure")) and "deaths" not in table.layout.columns:
        kinds = np.array(table.parse(measure, columns.kind_measured), dtype=object)
        others = (kinds != "deaths") & (kinds != "exposure")
        of_rates = not others.all() and any(map(columns.is_rate, described[measure][others]))
        unwanted |= others & ((kinds == "deaths").any() or of_rates)
    skip = {
        name: {*table.text(name)[unwanted]} - {*table.text(name)[~unwanted]} for name in described
    }
    if unwanted.any():
        names = sorted({text.strip("; ") for text in said[unwanted]})
        request.note(f"Rows of {table.name} that were not used: {listed(names, 4)}.")
    return {name: sorted(own) for name, own in skip.items() if own}


def with_units(table: Table, request: Request) -> Table:
    """The table with the unit of each kind in its layout, or of each heading where they differ."""
    layout, values = table.layout, values_of(table.layout)
    of_rows: Any = row_kinds(table)
    said = _said(table)
    if of_rows is not None and "measure" not in layout.columns:
        said = np.where(of_rows == "exposure", said + table.text(layout.columns["cause"]), said)
    cases = {
        name: set(
            zip(np.broadcast_to(x.get("holds", of_rows), len(table)).tolist(), said, strict=True)
        )
        for name, x in values.items()
    }
    kinds = {kind for own in cases.values() for kind, _ in own}
    units_, headings = dict(layout.units), dict(layout.headings)
    for kind in sorted(kinds - layout.units.keys()):
        found = {
            name: {
                _unit_of(table, name, kind, x, kinds, request) for k, x in sorted(own) if k == kind
            }
            for name, own in cases.items()
            if "unit" not in values[name]
        }
        if any(len(own) > 1 for own in found.values()):
            raise unclear(
                f"The rows of {table.name} have {kind} in several units.", "where", "units"
            )
        if len(every := set().union(*found.values())) > 1:
            headings |= {k: {**values[k], "unit": str(*own)} for k, own in found.items() if own}
        elif every - {Unit()}:
            units_[kind] = str(*every)
    return replace(table, layout=replace(layout, units=units_, headings=headings))


def _said(table: Table) -> np.ndarray:
    """All that the labels of each row say of a unit or a measure."""
    return sum((own + "; " for _, own in _descriptions(table)), np.full(len(table), "", object))


def _unit_of(
    table: Table, column: str, kind: Kind, said: str, kinds: set[Kind], request: Request
) -> Unit:
    """The unit of `column` in the rows whose labels say `said`. The table holds `kinds`."""
    found: dict[Unit, str] = {}
    if kind == "deaths" and not said:
        _refuse_rates_in_passing(table, column)
    for text, is_near in _statements(table, column, said):
        unit = _stated(table, text, kind, is_near)
        about = columns.kind_in(units.without_multiple(text))
        if unit is None or (text != column and about not in (kind, None) and len(kinds) > 1):
            continue
        if (
            unit.rate
            and text != column
            and (kind == "exposure" or _beside_rates(table, column, text, is_near))
        ):
            continue
        in_columns = len(kinds) > 1 and columns.kind_named(column)
        # Whole numbers of deaths leave open whether a unit that follows both is of both.
        of_both = not unit.rate and _names_both(text) and _deaths_have_fractions(table)
        if (
            text != column
            and in_columns
            and (about is None or unit.rate)
            and not (found or of_both)
        ):
            raise _unclear(table, text, kind, _WHICH_COLUMN[unit.rate])
        found[unit] = text
    # A mere word for a rate gives way to its denominator.
    found = {u: text for u, text in found.items() if u.factor} or found
    if len(found) > 1 and column not in found.values():
        raise _unclear(table, " and ".join(found.values()), kind, "these differ")
    unit, text = next(iter(found.items()), (Unit(), ""))
    if not unit.factor:
        if text == said or np.nanquantile(np.append(table.any_numbers(column), 0), 0.9) > 1:
            which = f"({column!r}) " * (text == column)
            problem = f"has rates {which}in place of counts, per no stated number"
            raise _unclear(table, text, kind, problem)
        unit = Unit(1.0, rate=True)
    if unit != Unit():
        how = (
            "taken as rates, and multiplied by the exposure"
            if unit.rate
            else f"multiplied by {unit.factor:,.6g}"
        )
        request.note(f"{table.name} says {text.strip('; ')[:80]!r}, so its {kind} were {how}.")
    return unit


def _descriptions(table: Table) -> Iterator[tuple[str, np.ndarray]]:
    """The columns of labels that speak of a unit or a measure, with codes put in words."""
    roles = table.layout.columns
    labelling = {*table.layout.headings, *(x for role, x in roles.items() if role != "measure")}
    for column in (name for name in table.columns if name not in labelling):
        codes = _CODES.get(key(column).removesuffix("measure"), {})
        if not codes and numerals.is_number(table.cells[column].iloc[0]):
            continue
        if len(set(labels := table.text(column))) <= _MOST_LABELS:
            words = {label: codes.get(key(label), label) for label in set(labels)}
            if column == roles.get("measure") or any(map(_speaks, words.values())):
                yield column, np.array([words[label] for label in labels], dtype=object)


def _speaks(text: str) -> bool:
    return (
        columns.is_rate(text) or units.multiple_in(text) != 1 or (units.periods_in(text) or 1) > 1
    )


def _statements(table: Table, column: str, said: str) -> Iterator[tuple[str, bool]]:
    """What may say a unit, the nearest first, and whether it is sure to be about these values."""
    yield from ((column, True), (said, True))
    for line in (table.tab or "", *table.title, *table.footnotes[:5]):
        yield from ((part, False) for part in _clauses(line))


def _names_both(text: str) -> bool:
    return {"deaths", "exposure"} <= set(map(columns.kind_named, columns.words(text)))


def _deaths_have_fractions(table: Table) -> bool:
    named = [name for name in table.columns if columns.kind_named(name) == "deaths"]
    return any((table.any_numbers(name) % 1 > 0).any() for name in named)


def _clauses(line: str) -> Iterator[str]:
    """The parts of a line. In `deaths and population, in thousands` the unit may be of both."""
    for sentence in re.split(r"; |\. ", line):
        parts = re.split(r" and (?=[a-z]{3})|, (?=deaths|population|exposure)", sentence)
        open_ended = [x for x in parts[:-1] if columns.kind_named(x.rpartition(" ")[2])]
        shared = open_ended and units.multiple_in(parts[-1]) != 1
        yield from [sentence] if shared else parts


def _stated(table: Table, text: str, kind: Kind, is_near: bool) -> Unit | None:
    """The unit in `text`. A rate with no denominator has a factor of 0."""
    spans = re.search(
        r"(?i)\b(person|life)[- _]?(months|weeks|days)|\((in )?(months|weeks|days)\)", text
    )
    if spans and kind == "exposure":
        return Unit(units.multiple_in(text) / (units.periods_in(spans[0]) or 1))
    often = re.search(r"(?i)\b(month|week|quarter|dai)ly\b|\bper (month|week|quarter|day)", text)
    if (
        kind == "deaths"
        and not by_part(table)
        and ((is_near and (units.periods_in(text) or 1) > 1) or (often and text in table.title))
    ):
        raise _unclear(table, text, kind, "the models need the deaths of whole years")
    if kind == "deaths" and _NO_COUNT.search(text) and (is_near or text in table.title[:1]):
        raise _unclear(table, text, kind, "has rates in place of counts, of a kind that gives none")
    if (
        columns.is_rate(text)
        and (is_near or text not in table.footnotes)
        and not _NO_COUNT.search(text)
    ):
        return Unit(1 / (units.per_in(text) or np.inf), rate=True)
    return Unit(multiple) if (multiple := units.multiple_in(text)) != 1 else None


def _refuse_rates_in_passing(table: Table, column: str) -> None:
    """Deaths with fractions may be the shares of a title, or the rates of a footnote."""
    if not any(map(columns.is_rate, table.columns)):
        lines = [line for line in table.title if _NO_COUNT.search(line)]
        lines += [line for line in table.footnotes if units.per_in(line)]
        if lines and (table.any_numbers(column) % 1 > 0).any():
            raise _unclear(table, lines[0], "deaths", "its figures may be rates")


def _beside_rates(table: Table, column: str, text: str, is_near: bool) -> bool:
    """Whether a title's word for rates is about something else than this column of deaths."""
    others = any(columns.is_rate(name) for name in table.columns if name != column)
    return not is_near and bool(columns.kind_named(column)) and (others or not units.per_in(text))


def _unclear(table: Table, text: str, kind: Kind, problem: str) -> DataError:
    return unclear(
        f"{table.name} says {text.strip('; ')[:80]!r}, and {problem}. Download "
        f"counts, or give the unit of the {kind}: --unit {kind}=1 for counts, {kind}=1000 for "
        "thousands, or 'deaths=per 100,000'.",
        "units",
    )
