"""Which column of an actuary's table holds the rates, and for which sex."""

import re
from collections.abc import Callable

import numpy as np

from bayesmort.errors import DataError
from bayesmort.readers.tables import units
from bayesmort.readers.tables.columns import sex_in, words
from bayesmort.readers.tables.labels import key, parse_sex
from bayesmort.readers.tables.layout import unclear
from bayesmort.readers.tables.table import Table

AGE = ("age", "x", "age x", "attained age", "exact age", "age last birthday", "age next birthday")
SEX = ("sex", "gender")
#: From the words of a column's name, less its sex, to its rank; None if it has no such rates.
Ranking = Callable[[list[str]], int | None]

_LETTERS = {"m": "male", "h": "male", **dict.fromkeys("fwvk", "female")}
_CHOOSE = "Choose one with column= (--table-column)."
_OF_ERROR = {"se", "sd", "error", "variance", "lower", "upper", "ci"}
_OF_BOTH = re.compile(r"(?i)unisex|blend|combined|both sexes|\b\d\d? ?% (fe)?male")


class OtherSexError(DataError):
    """A table is of the other sex. Among several, another may serve."""


def own_rates(
    table: Table, ranking: Ranking, wanted: str, sex: str | None
) -> tuple[Table, str, str | None]:
    """The rows and the column of `sex`, and the sex that the table says that they are of.

    Args:
        wanted: The usual name of the column.
    """
    names = [name for name in table.columns if name not in (table.require(*AGE), table.find(*SEX))]
    # A name that the user chose may head a column of each sex.
    if chosen := table.layout.columns.get(wanted):
        names = [x for x in names if key(chosen) == key("".join(name_words(table, x)))] or [
            table.named(chosen)
        ]
    sexes, ranks = _sexes(table.columns), {}
    for name in names:
        said = name_words(table, name)
        # A column that is only a sex serves if no other does.
        rank = 0 if chosen else ranking(said) if said or name not in sexes else 99
        if rank is not None and _OF_ERROR.isdisjoint(said):
            ranks[name] = rank
    found = [name for name in ranks if ranks[name] == min(ranks.values())]
    if not found:
        raise unclear(
            f"{table.name} has no column {wanted!r}. Its columns are: "
            f"{', '.join(table.columns[:30])}. {_CHOOSE * (wanted == 'q')}".strip(),
            f"columns.{wanted}",
        )
    if found == ["M"] and not (sexes or chosen):
        raise unclear(
            f"{table.name}: the column 'M' may be men's probabilities or central death rates. "
            "Name it 'male' or 'mx'.",
            "columns",
        )
    present, shared = {sexes[x] for x in found if x in sexes}, [x for x in found if x not in sexes]
    if present and (sex in present or not shared):
        _check_sex(table, sex, present)
        found = [x for x in found if sexes.get(x) == (sex if sex in present else min(present))]
    else:
        found = shared
    if len(found) > 1:
        raise unclear(
            f"{table.name}: both {found[0]!r} and {found[1]!r} could be the rates. "
            + (_CHOOSE if wanted == "q" else "Keep one."),
            f"columns.{wanted}",
        )
    rows, stated = (table, sexes[found[0]]) if found[0] in sexes else own_rows(table, sex)
    return rows, found[0], stated


def name_words(table: Table, column: str) -> list[str]:
    """The words of a column's name, less its unit and its sex."""
    lettered = column in _sexes(table.columns) and not sex_in(column)
    said = words(units.without_multiple(column))
    return [word for word in said if not (sex_in(word) or (lettered and word in _LETTERS))]


def own_rows(table: Table, sex: str | None) -> tuple[Table, str | None]:
    """The rows of `sex`, and the sex that the table says that they are of."""
    if (column := table.find(*SEX)) is None:
        stated = stated_sex(table)
        _check_sex(table, sex, {stated} if stated and stated != "both" else set())
        return table, stated
    sexes = np.array(table.parse(column, parse_sex))
    if sex not in sexes and "both" in sexes:
        return table.where(sexes == "both"), "both"
    _check_sex(table, sex, set(sexes.tolist()))
    chosen = sex if sex in sexes else sexes[0]
    return table.where(sexes == chosen), str(chosen)


def stated_sex(table: Table) -> str | None:
    """The sex, or "both", of the nearest words that name one: in its title, name or footnotes."""
    for text in (*table.headings, table.stem, *table.footnotes):
        if _OF_BOTH.search(text) and not re.search(r"(?i)combined (health|ann|exp)", text):
            return "both"
        lettered = re.search(r"(?i)\b(?:sex|gender)\W+([mfw])\b", text)
        if sex := _LETTERS[lettered[1].lower()] if lettered else sex_in(text):
            return sex
    return None


def _sexes(names: list[str]) -> dict[str, str]:
    """The sex of each column whose name gives one: by a word, by a letter, or as qx beside qy."""
    spelled = {name: words(name) for name in names}
    letters = {word for own in spelled.values() for word in own if word in _LETTERS}
    meaning = _LETTERS | ({"m": "female"} if letters == {"h", "m"} else {})  # Hombres and mujeres.
    found = {}
    for name, own in spelled.items():
        # Alone, m is the central rate. It is a sex beside another's letter, or after a rate's name.
        marks = [x for x in own if x in letters and (letters != {"m"} or {"q", "qx"} & set(own))]
        if sex := sex_in(name) or next((meaning[x] for x in marks), None):
            found[name] = sex
        elif "".join(own[:2]).startswith("qy"):
            found[name] = "female"
    if any("".join(spelled[name][:2]).startswith("qy") for name in found):
        found |= {x: "male" for x in names if "".join(spelled[x][:2]).startswith("qx")}
    return found


def _check_sex(table: Table, sex: str | None, present: set[str]) -> None:
    if len(present) > 1 and sex not in present:
        raise DataError(f"{table.name} has rates for each sex, and the forecast is of neither.")
    if present and sex in ("female", "male") and sex not in present:
        raise OtherSexError(f"{table.name} is a table for {min(present)}s, not {sex}s.")
