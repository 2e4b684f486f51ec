"""What a policy file says outside the fields that are valued, and that would change their value."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.actuarial.policy_columns import COLUMNS, EMPTY, MONEY, Rule
from bayesmort.readers.tables import numerals, units
from bayesmort.readers.tables.labels import key, text_of
from bayesmort.readers.tables.layout import unclear
from bayesmort.readers.tables.table import Table

_SUMS = r"amounts?|pensions?|benefits?|annuit(y|ies)|payments?|figures|premiums?|sums?"
_OFTEN = r"(half|semi|bi|four|4)?\W?(month|week|quarter|fortnight|year|annual)ly|per \w+|a month"
_PER_PERIOD = re.compile(
    rf"(?i)\b(({_OFTEN}) (gross |net )?({_SUMS})\b(?! (extract|report|data|file|run|list))"
    rf"|({_SUMS})\W+((are|is|shown|stated|given|in \w+)\W+)*({_OFTEN}))"
)
#: Words by which "monthly" may say how often the file is made.
_OF_THE_FILE = re.compile(r"(?i)\b(extract|report|data|file|run|list|release|update|valuation)s?\b")
_ENDED = re.compile(
    r"(?i)\b(deceased|dead|died|lapsed|surrendered|cancell?ed|transferred out|exited|terminated"
    r"|matured|expired|commuted|ceased|verstorben|décédée?)\b"
)
#: The names of columns that tell whether a policy still runs: by a yes, and by a no.
_ENDS = re.compile(
    r"\b(death|dod|deceased|dead|died|exit(ed)?|cessation|ceased|terminat\w+|cancel\w+|lapsed"
    r"|surrendered|(surrender|lapse) date)\b"
)
_RUNS = re.compile(r"\b(alive|living|active|in ?force)\b")
#: Those of columns that would be a term of the contract.
_TERMS = re.compile(
    r"\b(retire\w*|commence\w*|vesting|defer\w*|nra|nrd|increases?|indexation|escalation|cola"
    r"|revaluation|guarantee\w*|reversion\w*|survivor|widow\w*|lump|term|frequency|multiplier"
    r"|loading|rating|(spouse|partner|dependant)s? s? ?(pct|percent\w*|%|benefit|annuity))(?!\w)"
)
_UNITS = re.compile(r"\b(units?|basis|per|period|mode|interval|scale|paid|payable)\b")
_NO = ("no", "n", "false", "0", "-", *EMPTY)
_HAS_ENDED = (
    "this policy seems to have ended. Delete the row; a surviving spouse needs one instead."
)
NO_START = "this pension has not started. Give its retirement age or date, or its deferral."
_IGNORE = "If it has no bearing on the value, say so: --ignore '{}'."

PAID, WAITING, IN_FORCE = "in payment", "not yet in payment", "in force"
_DEPENDANTS = "spouse widow widower dependant dependent beneficiary survivor"
_STATUSES = {
    PAID: f"pensioner retired retiree inpayment annuitant payout {_DEPENDANTS}",
    WAITING: "deferred deferredpensioner deferredmember preserved vested terminatedvested "
    "activemember employee",
    IN_FORCE: "inforce alive living live current active paidup open",
}


def with_stated_units(table: Table, columns: Mapping[str, str]) -> Table:
    """The table with what its title or notes say of sums and ages put in their columns' names."""
    added: dict[str, list[str]] = {column: [] for column in columns.values()}
    sums = [columns[name] for name in MONEY if name in columns.keys() - table.layout.units]
    for text in (*table.title, table.tab or "", *table.footnotes):
        named = [x for x in sums if key(units.without_units(x))[:6] in key(text)]
        # Amounts are all the sums, but premiums are only premiums.
        about = named if re.search("(?i)premium|expense", text) and named else sums
        if (multiple := units.multiple_in(text)) != 1:
            word = {1e3: "thousands", 1e6: "millions", 1e9: "billions"}[multiple]
            for column in (x for x in about if units.multiple_in(x) == 1):
                added[column].append(word)
        unstated = [x for x in about if units.periods_in(x) is None]
        if (periods := units.periods_in(text) or 1) > 1 and unstated:
            if _PER_PERIOD.search(text):
                for column in unstated:
                    added[column].append(units.period_named(periods))
            elif re.search(f"(?i){_OFTEN}|p/m", text) and not _OF_THE_FILE.search(text):
                raise unclear(
                    f"{table.name} says {text[:80]!r}, which leaves open whether {unstated[0]!r} "
                    f"is a year's sum. Name that column 'annual {unstated[0]}', or "
                    f"'{units.period_named(periods)} {unstated[0]}'.",
                    "units",
                )
        if found := re.search(r"(?i)\b(last|next) birthday", text):
            for column in (columns[name] for name in ("age", "spouse_age") if name in columns):
                added[column] += [found[0]] * ("birthday" not in column.casefold())
    names = {x: f"{x} ({' '.join(dict.fromkeys(own))})" for x, own in added.items() if own}
    roles = {name: names.get(column, column) for name, column in columns.items()}
    return replace(
        table, cells=table.cells.rename(columns=names), layout=replace(table.layout, columns=roles)
    )


def statuses(table: Table, column: str) -> tuple[np.ndarray, list[Rule]]:
    """Each row's PAID, WAITING or IN_FORCE, and the rules that others break."""
    known = {word: status for status, own in _STATUSES.items() for word in own.split()}
    cells = np.array(table.parse(column, key), dtype=object)
    found = np.array([known.get(cell, "") if cell else IN_FORCE for cell in cells], dtype=object)
    # Beside pensioners, an active member is one who has not retired.
    found[(cells == "active") & np.isin(found, (PAID, WAITING)).any()] = WAITING
    ended = _where(table, column, _ENDED.search) & (found == "")
    unknown = (
        "this status is not understood. Write pensioner, deferred or in force, and delete the rows "
        f"that have ended. {_IGNORE.format(column)}"
    )
    return found, [(ended, column, _HAS_ENDED), (found == "", column, unknown)]


def dependants(table: Table, column: str) -> np.ndarray:
    """Which rows' status is that of a pension which began with a member's death."""
    return _where(table, column, lambda text: key(text) in _DEPENDANTS.split())


def unused_rules(table: Table, columns: Mapping[str, str], timed: pd.Series) -> Iterator[Rule]:
    """The rules that the columns which are no field must keep.

    Args:
        columns: That of each field that the table has.
        timed: Whether each row says in a field when its payments start.
    """
    absent = [
        key(name) for field, names in COLUMNS.items() if field not in columns for name in names
    ]
    for column in (name for name in table.columns if name not in columns.values()):
        name, way_out = _spaced(column), _IGNORE.format(column)
        says = _where(table, column, lambda text: text.casefold() not in _NO)
        misspelt = len(key(column)) > 6 and get_close_matches(key(column), absent, cutoff=0.88)
        if _ENDS.search(name) and not re.search(r"benefit|lump|sum|cover", name):
            yield says, column, f"{_HAS_ENDED} {way_out}"
        elif _RUNS.search(name) and not re.search(r"date|since|from", name):
            yield ~says & (table.text(column) != ""), column, f"{_HAS_ENDED} {way_out}"
        elif name.strip() in ("retired", "in payment", "pensioner"):
            yield ~says & (table.text(column) != "") & ~timed, column, f"{NO_START} {way_out}"
        elif misspelt or _ENDS.search(name) or _TERMS.search(name):
            says &= _where(table, column, lambda text: not re.fullmatch(r"[0.,]+ ?%?", text))
            problem = f"this looks like a term of the contract, and is not understood. {way_out}"
            yield says, column, f"{problem} Otherwise rename it to a field."
        elif _UNITS.search(name):
            problem = f"this looks like a unit. Put it in the name of its column. {way_out}"
            yield _where(table, column, _is_unit), column, problem
        elif name.strip() in ("currency", "ccy"):
            others = table.text(column) != table.text(column)[0]
            yield others, column, f"this is another currency than the first row's. {way_out}"
        elif not re.search(r"name|address|town|street", name):
            yield _where(table, column, _ENDED.search), column, f"{_HAS_ENDED} {way_out}"
            yield (statuses(table, column)[0] == WAITING) & ~timed, column, f"{NO_START} {way_out}"


def _spaced(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|[^\w%]+|_", " ", name).casefold()


def _is_unit(text: str) -> bool:
    return not numerals.is_number(text) and (
        (units.periods_in(text) or 1) > 1 or units.multiple_in(text) != 1
    )


def _where(table: Table, column: str, test: Callable[[str], Any]) -> np.ndarray:
    return np.array(table.parse(column, lambda cell: bool(test(text_of(cell)))))
