"""Reading a table of policies. Every bad row is reported, and none is left out."""

import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.actuarial.terms import ANNUITIES, KINDS, broken_rules
from bayesmort.errors import DataError, DataWarning, unknown_name
from bayesmort.readers.labels import is_total, key, parse_sex, text_of
from bayesmort.readers.table import Table, names_percent

#: The names that each column may have.
COLUMNS = {
    "id": ("id", "policy", "policy id", "policy number", "policy no", "reference"),
    "contract": ("contract", "kind", "type", "product", "contract type", "policy type"),
    "sex": ("sex", "gender"),
    "age": ("age", "attained age", "current age"),
    "amount": ("amount", "benefit", "sum assured", "sum insured", "face amount", "pension"),
    "term": ("term", "remaining term", "outstanding term"),
    "deferral": ("deferral", "deferment", "deferred", "deferral period"),
    "indexation": ("indexation", "escalation"),
    "causes": ("causes", "cause"),
    "multiplier": ("multiplier", "mortality multiplier"),
    "premium": ("premium", "annual premium", "yearly premium"),
    "premium_term": ("premium_term",),
    "count": ("count", "lives", "number of lives", "number of policies"),
}
_REQUIRED = ("contract", "age", "amount")
#: The numeric columns, with what an empty cell stands for.
_NUMBERS = dict.fromkeys(("age", "amount", "term", "premium_term"), np.nan)
_NUMBERS |= {"deferral": 0, "indexation": 0, "multiplier": 1, "premium": 0, "count": 1}
_KINDS = {key(kind): kind for kind in KINDS} | {
    "annuitydue": "annuity",
    "annuityinadvance": "annuity",
    "annuityinarrears": "annuity-immediate",
    **{f"term{word}": "term" for word in ("assurance", "insurance", "life")},
    **{f"wholelife{word}": "whole-life" for word in ("assurance", "insurance")},
    "wholeoflife": "whole-life",
    "endowmentassurance": "endowment",
}
#: A failed look-up, #N/A, is not among these, as it must not take the default.
_EMPTY = ("", "na", "n/a", "nan", "null", "none")
_MAX_LIVES = 10_000_000
_SHOWN = 20


def checked_policies(table: Table) -> pd.DataFrame:
    """One row a policy, indexed by line, with every column of `COLUMNS`."""
    columns = {
        name: (table.require if name in _REQUIRED else table.find)(*names)
        for name, names in COLUMNS.items()
    }
    faults = np.full(len(table), "", dtype=object)

    def read(name: str, parse: Callable[[Any], Any], default: Any) -> list[Any]:
        if (column := columns[name]) is None:
            return [default] * len(table)
        values, found = table.attempt(column, parse, default)
        np.copyto(faults, found, where=faults == "")
        return values

    policies = pd.DataFrame(index=table.cells.index.rename("line"))
    policies["id"] = read("id", text_of, "")
    policies["contract"] = read("contract", _kind, KINDS[0])
    policies["sex"] = read("sex", _sex, "")
    policies["causes"] = read("causes", _causes, ())
    for name, default in _NUMBERS.items():
        values = np.array(read(name, _number_parser(table, name, columns[name]), np.nan), float)
        policies[name] = np.where(np.isnan(values), default, values)
    for bad, name, problem in _rules(policies):
        for row in np.flatnonzero(bad & (faults == "")).tolist():
            faults[row] = f"{table.place(row, columns[name] or name)}: {problem}"
    raise_faults(faults[faults != ""].tolist())
    if policies["count"].sum() > _MAX_LIVES:
        raise DataError(f"{table.name} has more than {_MAX_LIVES:,} lives. Value it in parts.")
    _warn_of_the_unused(table, [column for column in columns.values() if column], policies["id"])
    return policies[list(COLUMNS)].astype({"age": int, "deferral": int, "count": int})


def raise_faults(faults: list[str]) -> None:
    """Raise one error for all the bad rows, if there are any."""
    if len(faults) == 1:
        raise DataError(faults[0])
    if faults:
        more = [f"and {len(faults) - _SHOWN:,} more."] if len(faults) > _SHOWN else []
        lines = [f"{len(faults):,} policies cannot be valued:", *faults[:_SHOWN], *more]
        raise DataError("\n  ".join(lines))


def _rules(policies: pd.DataFrame) -> list[tuple[np.ndarray, str, str]]:
    count = policies["count"]
    in_payment = policies["contract"].isin(ANNUITIES) & (policies["deferral"] == 0)
    return [
        *(
            (policies[name].isna().to_numpy(), name, "the value is missing. Fill it in.")
            for name in ("age", "amount")
        ),
        *broken_rules(policies),
        (((count % 1 > 0) | (count < 1)).to_numpy(), "count", "give a whole number of lives."),
        (
            (in_payment & (policies["premium"] > 0) & policies["premium_term"].isna()).to_numpy(),
            "premium",
            "this annuity is in payment. Leave out a premium that has been paid, or give "
            "premium_term.",
        ),
    ]


def _number_parser(table: Table, name: str, column: str | None) -> Callable[[Any], float]:
    if column is None:
        return float
    is_ratio = name in ("indexation", "multiplier")
    parse = table.number_parser(column, is_ratio)

    def number(cell: Any) -> float:
        value = parse(cell)
        if np.isnan(value) and text_of(cell).casefold() not in _EMPTY:
            raise ValueError(f"{text_of(cell)!r} is not a number. Correct it, or leave it empty.")
        return value / 100 if is_ratio and names_percent(column) and "%" not in str(cell) else value

    return number


def _kind(cell: Any) -> str:
    if cell == "":
        raise ValueError("the value is missing. Fill it in, or delete the row if it is a total.")
    if key(cell) not in _KINDS:
        raise ValueError(unknown_name("contract", text_of(cell)[:60], KINDS))
    return _KINDS[key(cell)]


def _sex(cell: Any) -> str:
    if (sex := parse_sex(cell)) not in ("female", "male"):
        raise ValueError(f"a policy is on a female or a male life, not {text_of(cell)!r}.")
    return sex


def _causes(cell: Any) -> tuple[str, ...]:
    if is_total(cell) or text_of(cell).casefold() in ("any", *_EMPTY):
        return ()
    return tuple(sorted({name.strip() for name in re.split(r"[;|+]", text_of(cell))} - {""}))


def _warn_of_the_unused(table: Table, used: list[str], ids: pd.Series) -> None:
    notes = list(table.notes)
    if unused := [column for column in table.columns if column not in used]:
        notes.append(
            f"{table.name}: these columns are not used: {', '.join(unused[:30])}. Those that are "
            f"understood are {', '.join(COLUMNS)}."
        )
    if table.footnotes:
        notes.append(
            f"{table.name}: {len(table.footnotes)} lines at the end were taken for notes, not "
            f"policies. The first is {table.footnotes[0][:80]!r}."
        )
    if (repeated := (ids.duplicated() & (ids != "")).to_numpy()).any():
        row = int(repeated.argmax())
        notes.append(
            f"{table.place(row)} repeats the id {ids.iloc[row]!r} ({repeated.sum():,} repeats in "
            "all). Each row is valued, as a life of its own."
        )
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=4)
