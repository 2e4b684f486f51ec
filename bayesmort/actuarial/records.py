"""Reading the records of a scheme's members, past and present, for its own mortality."""

import datetime
import warnings
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._checks import one_of, positive_number
from bayesmort._files import PathLike
from bayesmort.actuarial import exposure, policy_columns
from bayesmort.actuarial.cohorts import valuation_date
from bayesmort.actuarial.policy_checks import with_stated_units
from bayesmort.actuarial.policy_columns import EMPTY
from bayesmort.data.exposed import Exposed
from bayesmort.errors import DataError, DataWarning, SpecificationError
from bayesmort.readers.tables.dates import Dates
from bayesmort.readers.tables.labels import OLDEST_AGE, key, text_of
from bayesmort.readers.tables.layout import LayoutLike, unclear
from bayesmort.readers.tables.opening import read_table
from bayesmort.readers.tables.table import Table

_OF_POLICIES = policy_columns.COLUMNS
#: The names that each column may have.
COLUMNS = {
    "birth": _OF_POLICIES["birth"],
    "entry": ("entry date", "date of entry", "start date", "date joined", "commencement date"),
    "exit": ("exit date", "date of exit", "end date", "date left", "date of leaving"),
    "death": ("death date", "date of death", "dod", "died", "dead", "deceased"),
    "entry_age": ("age at entry",),
    "exit_age": ("age at exit",),
    "status": ("exit reason", "reason for exit", "mode of exit", "exit type"),
    "sex": _OF_POLICIES["sex"],
    "amount": _OF_POLICIES["amount"],
    "count": _OF_POLICIES["count"],
    "group": ("category", "class", "section"),
    "band": ("amount band", "pension band"),
    "life": _OF_POLICIES["life"],
    "id": _OF_POLICIES["id"],
}
ROLES = [(name, *others) for name, others in COLUMNS.items()]
_DEAD = ["dead", "died", "death", "deceased"]
_DIED = {"1", "y", "yes", "true", "d", *_DEAD}
_LIVED = {"0", "n", "no", "false", "alive", *map(key, EMPTY)}
_NEVER = np.datetime64("9999-01-01")


def read_experience(
    records: PathLike | pd.DataFrame,
    *,
    start: datetime.date | str,
    end: datetime.date | str,
    bands: Sequence[float] = (),
    layout: LayoutLike = None,
    day_first: bool | None = None,
) -> Exposed:
    """Count a scheme's deaths and exact central exposures, by year, sex and age last birthday.

    A row is one life. It has the date of its `birth`, and any of `entry`, `exit` and `death`; or
    its exact `entry_age` and `exit_age`. `death` may also be yes or no, for a death at the exit.
    It may have a `sex`, an `amount`, a `group` or `band`, and an id. Rows with one `life` and the
    same dates are one person's tranches.

    Args:
        start, end: The first day that counts, and the day after the last. Records by age have no
            dates, so they count whole, in the middle year.
        bands: Amounts at which to start a new `band`, such as `[5000, 15000]`.
        layout, day_first: Needed only where the file leaves them open.
    """
    first, last = (np.datetime64(valuation_date(date)) for date in (start, end))
    if last <= first:
        raise SpecificationError(f"The experience ends on {last}, which is not after its start.")
    table = read_table(records, ROLES, layout, day_first=day_first)
    for name in (*table.layout.columns, *table.layout.fixed):
        one_of("field of a record", name, COLUMNS)
    table = with_stated_units(table, {x[0]: column for x in ROLES if (column := table.find(*x))})
    columns = dict(table.layout.columns)
    dated = "birth" in columns and ("entry" in columns or "entry_age" not in columns)
    lives = _dated(table, columns, last) if dated else _aged(table, columns)
    lives = _one_row_a_life(table, lives.assign(**_details(table, columns)), columns)
    if bands:
        lives["band"] = _banded(table, lives, bands)
    notes, left = list(table.notes), []
    if dated:
        left = lives["id"][~lives["died"] & (lives["last"] <= last)].tolist()
        lives["died"] &= (lives["last"] >= first) & (lives["last"] < last)
        lives = lives.assign(
            first=lives["first"].clip(lower=first), last=lives["last"].clip(upper=last)
        )
        lives = lives[(lives["first"] < lives["last"]) | lives["died"]]
        if lives.empty:
            raise DataError(f"{table.name} has nobody between {first} and {last}.")
        if "entry" not in columns:
            notes.append(f"The records have no date of entry, so all count from {first}.")
        days = (lives[name].to_numpy("M8[D]") for name in ("birth", "first", "last"))
        pieces = exposure.by_dates(*days, lives["died"].to_numpy())  # type: ignore[call-arg]
    else:
        year = (first + (last - first) // 2).item().year
        notes.append(f"The records have ages and no dates, so all their time was put in {year}.")
        ages = lives["first"].to_numpy(), lives["last"].to_numpy()
        pieces = exposure.by_ages(*ages, lives["died"].to_numpy(), year)
    if unused := [name for name in table.columns if name not in columns.values()]:
        notes.append(f"Columns that were not used: {', '.join(unused[:30])}.")
    if table.footnotes:
        notes.append(f"The last lines were taken for notes, from {table.footnotes[0][:80]!r} on.")
        warnings.warn(f"{table.name}: {notes[-1]}", DataWarning, stacklevel=2)
    amounts = lives["amount"].to_numpy() if "amount" in lives else None
    counts = exposure.counted(pieces, lives.filter(["sex", "band", "group"]), amounts)
    name = "the records" if isinstance(records, pd.DataFrame) else Path(records).name
    return Exposed(counts, name, tuple(filter(None, left)), tuple(notes))


def _flags(table: Table, columns: dict[str, str]) -> np.ndarray | None:
    """Who died at the exit, if a column says that and gives no dates."""
    if "death" in columns:
        said = pd.Series(table.parse(columns["death"], key))
        return said.isin(_DIED).to_numpy() if said.isin(_DIED | _LIVED).all() else None
    if "status" in columns and (dead := np.isin(table.parse(columns["status"], key), _DEAD)).any():
        return dead
    raise unclear(
        f"{table.name} does not say who died. Give it a column 'death', with the date or yes and "
        f"no. Its columns are: {', '.join(table.columns[:30])}.",
        "columns",
    )


def _dated(table: Table, columns: dict[str, str], end: np.datetime64) -> pd.DataFrame:
    """Each row's `birth`, its `first` and `last` day, and whether it then `died`."""
    birth, flags = columns["birth"], _flags(table, columns)
    names = [x for x in ("birth", "entry", "exit", *["death"] * (flags is None)) if x in columns]
    try:
        cells = (cell for name in names for cell in table.cells[columns[name]].unique())
        dates = Dates(cells, table.layout.day_first)
    except ValueError as error:
        raise DataError(f"{table.name}: {error}") from None

    def days(name: str) -> np.ndarray:
        def day(cell: Any) -> int:
            empty, latest = text_of(cell).casefold() in EMPTY, int(str(end)[:4]) - (name == "birth")
            return int((_NEVER if empty else np.datetime64(dates.of(cell, latest))).astype(int))

        found = table.parse(columns[name], day) if name in names else [_NEVER] * len(table)
        return np.array(found, "M8[D]")

    born, entry, left, death = map(days, ("birth", "entry", "exit", "death"))
    table.refuse(born == _NEVER, "the date of birth is missing. Fill it in.", birth)
    if "entry" in columns:
        problem = (
            "the date of entry is missing. Fill it in, with the start of the period if need be."
        )
        table.refuse(entry == _NEVER, problem, columns["entry"])
        table.refuse(entry < born, "the entry is before the birth.", columns["entry"])
    entry = entry if "entry" in columns else born
    if flags is not None:
        table.refuse(flags & (left == _NEVER), "this life died, and has no date of exit or death.")
    if "status" in columns and "death" in columns:
        dead = np.isin(table.parse(columns["status"], key), _DEAD)
        unknown = dead & ((death == _NEVER) if flags is None else ~flags)
        table.refuse(unknown, "the status says that this life died, and 'death' does not.")
    last = np.minimum(left, death)
    table.refuse(last < entry, "this life left or died before it entered.")
    old = np.minimum(last, end) - born > np.timedelta64(365 * OLDEST_AGE, "D")
    table.refuse(old, f"this life would be over {OLDEST_AGE}. Check its dates.", birth)
    died = (death <= left) & (death < _NEVER) if flags is None else flags
    found = {"birth": born, "first": entry, "last": last}
    return pd.DataFrame({name: x.astype("M8[s]") for name, x in found.items()} | {"died": died})


def _aged(table: Table, columns: dict[str, str]) -> pd.DataFrame:
    """Each row's `first` and `last` exact age, and whether it then `died`.

    Without a `birth`, the ages may also stand under the dates' names.
    """
    entry, left = (columns.get(f"{name}_age") or columns.get(name) for name in ("entry", "exit"))
    if not (entry and left and np.isfinite(table.any_numbers(entry)).any()):
        raise unclear(
            f"{table.name} has no column 'birth', nor exact ages as 'entry_age' and 'exit_age'. "
            f"Its columns are: {', '.join(table.columns[:30])}.",
            "columns",
        )
    first, last = table.numbers(entry, missing=False), table.numbers(left)
    if (died := _flags(table, columns)) is None:
        death = table.numbers(columns["death"])
        died, last = death == np.fmin(last, death), np.fmin(last, death)
    table.refuse(np.isnan(last), "give the age at which this life was last seen.", left)
    table.refuse((first < 0) | (last > OLDEST_AGE), f"an age lies from 0 to {OLDEST_AGE}.")
    table.refuse(last < first, "this life left before it entered.", left)
    return pd.DataFrame({"first": first, "last": last, "died": died})


def _details(table: Table, columns: dict[str, str]) -> dict[str, Any]:
    """Each row's `sex` and `id`, and any `amount`, `band` and `group`."""
    found: dict[str, Any] = {"sex": "", "id": ""}
    for name in columns.keys() & {"sex", "amount", "count"}:
        parse = policy_columns.parser(table, name, columns[name])
        found[name] = np.array(
            table.parse(columns[name], parse), object if name == "sex" else float
        )
    if "count" in found:
        table.refuse(found.pop("count") != 1, "give a row for each life.", columns["count"])
    if "amount" in found:
        problem = "give the life's amount. To count by lives alone, leave the column out."
        table.refuse(~(found["amount"] >= 0), problem, columns["amount"])
    for name in columns.keys() & {"band", "group"}:
        found[name] = table.text(columns[name])
    for name in (name for name in ("id", "life") if name in columns):
        found["id"] = table.text(columns[name])
    return found


def _one_row_a_life(table: Table, lives: pd.DataFrame, columns: dict[str, str]) -> pd.DataFrame:
    """With a life's tranches added up. Its other rows must be of other times."""
    shared = lives["id"].duplicated(keep=False) & (lives["id"] != "")
    if not shared.any():
        return lives
    spells = lives[shared]
    same = [spells[name] for name in lives.columns.intersection(["id", "first", "last", "died"])]
    if "life" in columns:
        if "amount" in lives:
            spells = spells.assign(amount=spells["amount"].groupby(same).transform("sum"))
        spells = spells[~pd.concat(same, axis=1).duplicated()]
    spells = spells.sort_values(["id", "first"], kind="stable")
    overlaps = spells["first"] < spells.groupby("id")["last"].shift()
    table.refuse(
        overlaps.reindex(lives.index, fill_value=False).to_numpy(),
        "another row has this id for some of the same time. A person's tranches need the same "
        "dates, and the column's name 'life'.",
    )
    return pd.concat([lives[~shared], spells])


def _banded(table: Table, lives: pd.DataFrame, bands: Sequence[float]) -> pd.Series:
    if "amount" not in lives:
        raise DataError(f"{table.name} has no column 'amount', which bands need.")
    edges = [0, *sorted({positive_number("Each of bands", edge) for edge in bands})]
    names = [f"{low:,.0f} to {high:,.0f}" for low, high in pairwise(edges)]
    names.append(f"{edges[-1]:,.0f} and over")
    return pd.cut(lives["amount"], [*edges, np.inf], right=False, labels=names)
