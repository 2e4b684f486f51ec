"""Reading a table of policies. Every bad row is reported, and none is left out."""

import datetime
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._checks import one_of
from bayesmort.actuarial import policy_checks
from bayesmort.actuarial.exposure import DAYS_A_YEAR
from bayesmort.actuarial.increases import LINKED, LINKS
from bayesmort.actuarial.policy_columns import (
    BLANKS,
    COLUMNS,
    DATES,
    EMPTY,
    Rule,
    find_columns,
    parser,
)
from bayesmort.actuarial.terms import ANNUITIES, DEFAULTS, KINDS, broken_rules, on_two_lives
from bayesmort.errors import DataError, DataWarning, SpecificationError
from bayesmort.readers.tables import units
from bayesmort.readers.tables.dates import Dates
from bayesmort.readers.tables.labels import text_of
from bayesmort.readers.tables.layout import Layout, unclear
from bayesmort.readers.tables.table import Table

#: The fields that every portfolio shows. It shows the others if they are in use.
_SHOWN_FIELDS = list(COLUMNS)[: list(COLUMNS).index("count") + 1]
#: What the rows of one life must agree on, and those of them that have a spouse's benefit.
_OF_A_LIFE, _OF_A_SPOUSE = (
    ("sex", "age", "multiplier", "count"),
    ("spouse_age", "spouse_sex", "married", "spouse_multiplier"),
)
#: The fields that say when payments start.
_STARTS = ("deferral", "retirement", "retirement_age")
_MAX_LIVES = 10_000_000
_SHOWN = 20


def checked_policies(
    table: Table, date: datetime.date | None, defaults: Mapping[str, Any]
) -> pd.DataFrame:
    """One row a policy, indexed by line."""
    table = policy_checks.with_stated_units(table, find_columns(table))
    columns, notes = find_columns(table), list(table.notes)
    defaults = _with_implied(table, columns, defaults, notes)
    for names in (("amount",), ("age", "birth"), ("contract",)):
        if not set(names) & {*columns, *defaults}:
            advice = " If all are alike, say so: --set contract=annuity." * (names[0] == "contract")
            raise unclear(
                f"{table.name} has no column {' or '.join(map(repr, names))}. Its columns are: "
                f"{', '.join(table.columns[:30])}.{advice}",
                "columns",
                "header",
            )
    faults, given = np.full(len(table), "", dtype=object), pd.DataFrame(index=table.cells.index)
    cells = table.cells[[columns[name] for name in DATES if name in columns]].to_numpy().ravel()
    try:
        dates = Dates([*pd.unique(cells), *map(defaults.get, DATES)], table.layout.day_first)
    except ValueError as error:
        raise DataError(f"{table.name}: {error}") from None

    def read(own: Table, name: str, column: str) -> tuple[pd.Series, np.ndarray]:
        parse = _years(name, date, dates) if name in DATES else parser(own, name, column)
        values, found = own.attempt(column, parse, BLANKS.get(name, np.nan))
        if name in DATES and len(unclear := [x for x in found if "is ambiguous" in x]):
            raise DataError(unclear[0])
        return pd.Series(values, own.cells.index, dtype=object if name in BLANKS else float), found

    missing = "the value is missing. Fill it in, or delete the row if it is a total."
    for name in COLUMNS:
        blank = BLANKS.get(name, np.nan)
        given[name] = pd.Series(
            [blank] * len(table), given.index, dtype=type(blank) if name not in BLANKS else object
        )
        if name in columns:
            given[name], found = read(table, name, columns[name])
            np.copyto(faults, found, where=faults == "")
        if name in defaults:
            one = Table.from_frame(
                pd.DataFrame({name: [defaults[name]]}), layout=Layout(decimal=".")
            )
            value, found = read(one, name, name)
            if found[0]:
                raise SpecificationError(f"The default {name}: {found[0].partition(': ')[2]}")
            empty = ~given[name].map(bool) if name in BLANKS else given[name].isna()
            given[name] = given[name].mask(
                empty, pd.Series([value.iloc[0]] * len(table), given.index)
            )
        if name == "contract":
            for row in np.flatnonzero((given[name] == "").to_numpy() & (faults == "")).tolist():
                faults[row] = f"{table.place(row, columns[name])}: {missing}"
    unused = [column for column in table.columns if column not in columns.values()]
    rules: list[Rule] = []
    given = given.assign(**_links(table, columns, defaults), dependant=0.0)
    if "tranche" in columns and "life" not in columns:
        given["life"] = given["id"]
    if "status" in columns:
        given["dependant"] = policy_checks.dependants(table, columns["status"]) * 1.0
        given["status"], rules = policy_checks.statuses(table, columns["status"])
    policies, timed = _derived(given), given[list(_STARTS)].notna().any(axis=1)
    waiting = (given["status"] == policy_checks.WAITING) & policies["contract"].isin(ANNUITIES)
    rules += [(waiting & ~timed, "status", policy_checks.NO_START)]
    rules += [*policy_checks.unused_rules(table, columns, timed), *_rules(given, policies, columns)]
    for bad, name, problem in rules:
        for row in np.flatnonzero(np.asarray(bad) & (faults == "")).tolist():
            faults[row] = f"{table.place(row, columns.get(name, name))}: {problem}"
    raise_faults(faults[faults != ""].tolist())
    if policies["count"].sum() > _MAX_LIVES:
        raise DataError(f"{table.name} has more than {_MAX_LIVES:,} lives. Value it in parts.")
    for note in (*notes, *_unread(table, unused)):
        warnings.warn(note, DataWarning, stacklevel=3)
    usual = {name: DEFAULTS.get(name, "") for name in policies.columns.difference(_SHOWN_FIELDS)}
    idle = [k for k, x in usual.items() if (policies[k].isna() | (policies[k] == x)).all()]
    whole = [k for k in ("age", "deferral", "count", "frequency") if not (policies[k] % 1).any()]
    return policies.astype(dict.fromkeys(whole, int)).drop(columns=idle).rename_axis("line")


def raise_faults(faults: list[str]) -> None:
    """Raise one error for all the bad rows, if there are any."""
    if len(faults) == 1:
        raise DataError(faults[0])
    if faults:
        more = [f"and {len(faults) - _SHOWN:,} more."] if len(faults) > _SHOWN else []
        lines = [f"{len(faults):,} policies cannot be valued:", *faults[:_SHOWN], *more]
        raise DataError("\n  ".join(lines))


def _with_implied(
    table: Table, columns: Mapping[str, str], defaults: Mapping[str, Any], notes: list[str]
) -> dict[str, Any]:
    """The defaults, with those that headers such as `monthly pension` imply."""
    for name in defaults:
        one_of("field to set", name, COLUMNS)
    found, known = dict(defaults), {*columns, *defaults}
    said = (units.periods_in(columns.get(name, "")) or 1 for name in ("amount", "premium"))
    if "frequency" not in known and 1 < (frequency := max(said)) <= 52:
        found["frequency"] = frequency
    amount = columns.get("amount", "").casefold()
    if "contract" not in known and ("pension" in amount or "annuity" in amount):
        found["contract"] = "annuity"
        if "frequency" not in {*columns, *found}:
            notes.append(
                f"{table.name} names no contract or frequency, so its pensions are taken as paid "
                "yearly in advance. For monthly ones, set frequency to 12 (--set frequency=12)."
            )
    return found


def _links(
    table: Table, columns: Mapping[str, str], defaults: Mapping[str, Any]
) -> dict[str, np.ndarray]:
    """Which rows' increases follow inflation, of which a valuation has one curve."""

    def index_in(cell: Any, default: Any) -> str:
        found = LINKED.fullmatch(text_of(default if text_of(cell).casefold() in EMPTY else cell))
        return found["index"].upper() if found else ""

    named = {}
    for name, mark in LINKS.items():
        parse = partial(index_in, default=defaults.get(name))
        own = table.parse(columns[name], parse) if name in columns else [parse("")] * len(table)
        named[mark] = pd.Series(own)
    if len(indices := set().union(*named.values()) - {"", "INFLATION"}) > 1:
        raise DataError(
            f"{table.name} has increases by {' and by '.join(sorted(indices))}, and a valuation "
            "has one curve of inflation. Write one as a margin over the other, as in CPI + 1%."
        )
    return {mark: (own != "").to_numpy(float) for mark, own in named.items()}


def _years(name: str, date: datetime.date | None, dates: Dates) -> Callable[[Any], float]:
    """From a date of birth to an age, or from a later date to the years until it."""
    if date is None:
        raise SpecificationError(
            f"The {name} is a date, so the valuation needs one too: date (--date)."
        )

    def years(cell: Any) -> float:
        if text_of(cell).casefold() in EMPTY:
            return np.nan
        own = dates.of(cell, date.year + {"end": 80, "retirement": 50}.get(name, -1))
        # An anniversary is a whole number of years, whatever the leap days between.
        days = (own - date).days * (1 if name in ("end", "retirement") else -1)
        if days < 0 and name == "retirement":
            return 0.0
        if days < 0:
            raise ValueError(f"{own} is {'before' if name == 'end' else 'after'} the valuation.")
        return (
            abs(own.year - date.year)
            if own.timetuple()[1:3] == date.timetuple()[1:3]
            else days / DAYS_A_YEAR
        )

    return years


def _derived(given: pd.DataFrame) -> pd.DataFrame:
    """The fields of a contract, from whatever stands in for them."""
    age = given["birth"].fillna(given["age"])
    # Whoever retired early is in payment below the scheme's retirement age.
    wait = given["retirement"].fillna((given["retirement_age"] - age).clip(lower=0))
    deferral = given["deferral"].fillna(wait.mask(given["status"] == policy_checks.PAID, 0))
    deferral = deferral.where(given["deferral"].notna() | given["contract"].isin(ANNUITIES))
    younger = given["age_gap"] * given["sex"].map({"male": 1, "female": -1}).astype(float)
    other = given["sex"].map({"male": "female", "female": "male", "": ""})
    policies = given.assign(
        age=age,
        deferral=deferral,
        contract=given["contract"].replace("", KINDS[0]),
        term=given["term"].fillna(given["end"] - deferral.fillna(0)),
        spouse_age=given["spouse_birth"].fillna(given["spouse_age"]).fillna(age - younger),
        spouse_sex=given["spouse_sex"].mask(given["spouse_sex"] == "", other),
        reversion=(given["spouse_amount"] / given["amount"]).fillna(given["reversion"]),
    ).fillna(DEFAULTS)
    couples = on_two_lives(policies)
    policies["spouse_sex"] = policies["spouse_sex"].where(couples, "")
    fields = [name for name in COLUMNS if name in DEFAULTS or name in BLANKS]
    return policies[[*fields, *LINKS.values(), "dependant"]].drop(columns="status")


def _rules(
    given: pd.DataFrame, policies: pd.DataFrame, columns: Mapping[str, str]
) -> Iterator[Rule]:
    missing = "the value is missing. Fill it in"
    yield policies["age"].isna(), "age" if "age" in columns else "birth", f"{missing}."
    yield policies["amount"].isna(), "amount", f"{missing}."
    yield abs(given["age"] - given["birth"]) > 1.01, "age", "it differs from the date of birth's."
    yield from broken_rules(policies)
    yield (
        (policies["count"] % 1 > 0) | (policies["count"] < 1),
        "count",
        "give a whole number of lives.",
    )
    annuity = policies["contract"].isin(ANNUITIES)
    yield (
        annuity
        & (policies["deferral"] == 0)
        & (policies["premium"] > 0)
        & policies["premium_term"].isna(),
        "premium",
        "this annuity is in payment. Leave out a premium that has been paid, or give premium_term.",
    )
    if (units.periods_in(columns.get("amount", "")) or 1) > 1:
        yield ~annuity, "amount", "a sum assured is not paid by the month or week. Give it whole."
    if not on_two_lives(policies).any() and given[["reversion", "spouse_amount"]].isna().all(
        axis=None
    ):
        problem = "this spouse has no benefit. Give a reversion, as in --set reversion=50%, or 0."
        column = "spouse_birth" if "spouse_birth" in columns else "spouse_age"
        yield policies["spouse_age"].notna(), column, problem
    named = policies["life"] != ""
    yield (
        policies["id"].duplicated() & (policies["id"] != "") & ~named,
        "id",
        "an earlier row has this id. If they are one person's, name the column 'life'; if the row "
        "is a copy, delete it.",
    )
    for rows, names in ((named, _OF_A_LIFE), (named & on_two_lives(policies), _OF_A_SPOUSE)):
        for name in names if rows.any() else ():
            first = policies[name].where(rows).groupby(policies["life"]).transform("first")
            yield rows & (policies[name] != first), name, "an earlier row of this life has another."


def _unread(table: Table, unused: list[str]) -> Iterator[str]:
    if unused:
        yield (
            f"{table.name}: these columns are not used: {', '.join(unused[:30])}. Those that are "
            f"understood are {', '.join(COLUMNS)}."
        )
    if table.footnotes:
        yield (
            f"{table.name}: {len(table.footnotes)} lines at the end were taken for notes, not "
            f"policies. The first is {table.footnotes[0][:80]!r}."
        )
