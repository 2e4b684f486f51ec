"""The deaths and exposures in a table whose layout is complete. Nothing here guesses."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmort.errors import SpecificationError
from bayesmort.readers.assembly.parts import by_whole_year
from bayesmort.readers.assembly.records import UNSTATED, Counts, Request, listed, long_rows
from bayesmort.readers.tables import columns, labels, limits, numerals, units
from bayesmort.readers.tables.columns import KINDS
from bayesmort.readers.tables.layout import Layout, unclear
from bayesmort.readers.tables.table import Table


class Unit(NamedTuple):
    """The factor that gives a count; or, for a `rate`, a rate per person and year."""

    factor: float = 1.0
    rate: bool = False

    @classmethod
    def of(cls, kind: str, text: str) -> "Unit":
        """From a layout's word on deaths or exposure: a factor, or text such as `per 100,000`."""
        per = 1.0 if labels.key(text) == "per1" or text == "per 1.0" else units.per_in(text)
        multiple = units.multiple_in(text)
        if numerals.is_number(text):
            multiple = numerals.parse_number(text, ".")
        elif not per and multiple == 1:
            multiple = 0
        if multiple <= 0 or (per and kind == "exposure") or kind not in KINDS:
            raise SpecificationError(
                "The unit of deaths or of exposure is a number such as 1000, thousands, or for "
                f"deaths a rate such as 'per 100,000'; not {kind} = {text!r}."
            )
        return cls(multiple / (per or 1), bool(per))

    def __str__(self) -> str:
        return f"per {1 / self.factor:.0f}" if self.rate else labels.text_of(self.factor)


def values_of(layout: Layout) -> dict[str, Mapping[str, str]]:
    """Each column of values, with what its role or its heading says of them."""
    named = {layout.columns[kind]: {"holds": kind} for kind in KINDS if kind in layout.columns}
    plain: Any = {layout.columns["value"]: {}} if "value" in layout.columns else {}
    return {**named, **plain, **layout.headings}


def row_kinds(table: Table) -> np.ndarray | None:
    """Whether each row is of deaths or of exposure, where a column's labels tell them apart."""
    roles = table.layout.columns
    if "measure" in roles and "deaths" not in roles:
        kinds = np.array(table.parse(roles["measure"], columns.kind_measured), dtype=object)
        for row in np.flatnonzero(pd.isna(kinds))[:1]:
            raise unclear(
                f"{table.place(row, roles['measure'])}: this is neither deaths nor exposure. If "
                "these are causes, use --column cause=NAME.",
                *("labels", "skip"),
            )
        return kinds
    if "cause" not in roles:
        return None
    exposed = np.array(table.parse(roles["cause"], columns.kind_named)) == "exposure"
    if "deaths" in roles:
        table.refuse(exposed, "exposure needs a column of its own.", roles["cause"])
    return np.where(exposed, "exposure", "deaths") if exposed.any() else None


def rows_in(table: Table) -> pd.DataFrame:
    """A row for each value, with its `kind`, its labels, and its unit applied."""
    layout, values = table.layout, values_of(table.layout)
    limits.check_limit(table.name, len(table) * len(values), limits.TABLE_CELLS, "values")
    shared, kinds, parts = _row_labels(table), row_kinds(table), []
    if "cause" in layout.columns:
        empty = (shared["cause"] == "") & (True if kinds is None else kinds == "deaths")
        table.refuse(
            empty, "the cause is empty. Fill it in, or delete a total row.", layout.columns["cause"]
        )
    for name, heading in values.items():
        try:
            own = shared | _heading_labels(heading, layout)
        except ValueError as error:
            raise unclear(f"{table.name}, heading {name!r}: {error}", "headings") from None
        holds = heading.get("holds") or ("deaths" if kinds is None else kinds)
        for role in {"year", "age"} - {*own}:
            raise unclear(
                f"{table.name}: nothing gives the {role} of {name!r}.", "columns", "headings"
            )
        rows = long_rows(table, name, **own).assign(kind=holds, rate=False)
        for kind, at in rows.groupby("kind").groups.items():
            unit = Unit.of(str(kind), heading.get("unit") or layout.units.get(str(kind), "1"))
            if unit.factor != 1:
                # In binary, 59.743 thousand is not quite 59,743.
                scaled = rows.loc[at, "value"] * unit.factor
                rows.loc[at, "value"] = scaled if unit.rate else scaled.round(8)
            rows.loc[at, "rate"] = unit.rate
        parts.append(rows)
    return pd.concat(parts, ignore_index=True)


def counts_in(table: Table, request: Request) -> list[Counts]:
    """The table's deaths, its exposure, or both."""
    layout, rows, found = table.layout, rows_in(table), []
    used = {*layout.columns.values(), *layout.headings}
    if unused := [column for column in table.columns if column not in used]:
        request.note(f"Columns of {table.name} that were not used: {listed(unused)}.")
    # Those that could tell two rows of one cell apart.
    varying = {name: sorted(set(table.text(name))) for name in unused}
    varying = {name: own for name, own in varying.items() if 1 < len(own) <= max(len(table) / 3, 2)}
    country = table.text(layout.columns["country"])[0] if "country" in layout.columns else None
    across = (
        key
        for key in ("year", "age", "part", "cause", "sex")
        for x in layout.headings.values()
        if key in x
    )
    shape = f"wide by {first}" if (first := next(across, None)) else "long"
    for kind in KINDS:
        if len(own := rows[rows["kind"] == kind].drop(columns="kind")):
            dated = (own["part"] != labels.WHOLE_YEAR).any()
            own = by_whole_year(own, kind, table.name, request)
            initial = kind == "exposure" and bool(layout.initial_exposure)
            when = layout.population_date if kind == "exposure" and not (initial or dated) else None
            counts = Counts(
                kind,
                own.assign(year=own["year"] + (when == "end")),
                f"table, {shape}",
                [table.name],
                country,
                published=False,
                unused=varying,
                stock=when in ("start", "end"),
                initial=initial,
            )
            found.append(counts)
    return found


def sex_of(cell: object, codes: Mapping[str, str]) -> str:
    """A sex, by the user's own `codes` for female and male if there are any."""
    for sex in columns.SEX_ROLES:
        if labels.key(cell) == labels.key(codes.get(sex, sex)):
            return sex
    if labels.key(cell).isdigit():
        raise ValueError(
            "sources number the sexes differently. Write female and male, or say which is which, "
            "as in --column female=2 --column male=1."
        )
    return labels.parse_sex(cell)


def _heading_labels(heading: Mapping[str, str], layout: Layout) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if "year" in heading:
        found["year"], found["part"] = labels.parse_period(heading["year"])
    if "part" in heading:
        found["part"] = labels.parse_part(heading["part"])
    if "age" in heading:
        found["age"], found["end"] = labels.parse_age(heading["age"])
    if "sex" in heading:
        found["sex"] = sex_of(heading["sex"], layout.columns)
    return found | ({"cause": heading["cause"]} if "cause" in heading else {})


def _row_labels(table: Table) -> dict[str, Any]:
    roles = table.layout.columns
    found: dict[str, Any] = {"sex": UNSTATED, "part": labels.WHOLE_YEAR}
    if "year" in roles:
        found["year"], found["part"] = map(
            list, zip(*table.parse(roles["year"], labels.parse_period), strict=True)
        )
    if "part" in roles:
        found["part"] = table.parse(
            roles["part"], lambda cell: labels.parse_part(cell, roles["part"])
        )
    if "age" in roles:
        groups = np.array(table.parse(roles["age"], labels.parse_age))
        found |= {"age": groups[:, 0].astype(int), "end": _ends(table, *groups.T)}
    if "sex" in roles:
        found["sex"] = table.parse(roles["sex"], lambda cell: sex_of(cell, roles))
    if "cause" in roles:
        causes = np.array(table.parse(roles["cause"], labels.unmarked), dtype=object)
        found["cause"] = columns.one_spelling(causes)
    return found


def _ends(table: Table, ages: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The `ends` of the groups, with those of plain ages from a column of last ages or widths."""
    roles = table.layout.columns
    column = roles.get("age_end") or roles.get("age_width")
    if column is None or np.isfinite(ends[ends > ages + 1]).any():
        return ends
    stated = table.any_numbers(column) + ages * ("age_end" not in roles)
    inner = (ages >= 0) & (ages < ages.max()) & np.isfinite(stated)
    # An end may be the next group's first age, or the last age of its own.
    touching = inner.any() and (np.isin(stated, ages) & (stated > ages))[inner].all()
    stated += "age_end" in roles and not touching
    # That of an open group is left empty, or is a word or an impossible number.
    stated[~((stated > ages) & (stated <= labels.OLDEST_AGE))] = np.inf
    plain = np.isnan(ends) & (ages >= 0) & (np.isfinite(stated) | (ages == ages.max()))
    return np.where(plain, stated, ends)
