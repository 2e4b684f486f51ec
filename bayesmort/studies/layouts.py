"""A draft of the layout of any table, and its first rows as that layout reads them."""

import textwrap
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from bayesmort._files import PathLike, paths_among, without_folders
from bayesmort.actuarial import curve_file, diagnosis, economy, policy_columns, records
from bayesmort.actuarial.interest import spot_rates
from bayesmort.actuarial.portfolio import read_portfolio
from bayesmort.errors import BayesmortError, BayesmortWarning
from bayesmort.readers import rate_columns, rate_tables
from bayesmort.readers.assembly.age_grid import span_label
from bayesmort.readers.assembly.counts import rows_in
from bayesmort.readers.reading import Reading
from bayesmort.readers.tables import columns
from bayesmort.readers.tables.layout import DRAFTING, LaidOut, Layout, layout_of
from bayesmort.readers.tables.opening import read_tables
from bayesmort.readers.tables.table import Table
from bayesmort.readers.yearly import read_covariates

_SHOWN = 6
#: The keys that a draft shows as examples, for any table and for one of deaths.
_OFFERED = ("decimal", "header", "notes_start", "columns", "units", "where", "skip", "labels")
_OF_DEATHS: tuple[str, ...] = (*_OFFERED, "population_date", "headings", "fixed")


class _Kind(NamedTuple):
    """The names of each thing's column, the things that it must have, and what reads it."""

    roles: Sequence[Sequence[str]]
    needed: Sequence[str]
    rows: Callable[[LaidOut], Any]


def _by_sex(read: Callable[..., Any]) -> Callable[[LaidOut], Any]:
    """What reads women's rates, or else men's."""

    def rows(source: LaidOut) -> Any:
        try:
            return read(source, sex="female")
        except rate_columns.OtherSexError:
            return read(source, sex="male")

    return rows


def _members(source: LaidOut) -> Any:
    """Ages are those of today, and a file need not name its contracts."""
    today = pd.Timestamp.today().date()
    return read_portfolio(source, date=today, defaults={"contract": "annuity"}).policies


def _records(source: LaidOut) -> Any:
    """The deaths and exposures of the last twenty years."""
    today = pd.Timestamp.today().date()
    return records.read_experience(source, start=f"{today.year - 20}-01-01", end=today).table


#: The tables besides those of deaths and exposure.
KINDS = {
    "records": _Kind(records.ROLES, ("birth", "death"), _records),
    "members": _Kind(policy_columns.ROLES, ("amount",), _members),
    "base-table": _Kind(
        rate_tables.MORTALITY_ROLES,
        ("age",),
        _by_sex(lambda source, sex: rate_tables.read_mortality_table(source, sex, True)),
    ),
    "scale": _Kind(rate_tables.SCALE_ROLES, ("age",), _by_sex(rate_tables.read_scale)),
    "economy": _Kind(economy.ROLES, ("scenario", "year"), economy.yearly_rates),
    "curve": _Kind([curve_file.MATURITY, curve_file.RATE], ("maturity", "rate"), spot_rates),
    "diagnosis": _Kind(diagnosis.ROLES, ("age", "rate"), _by_sex(diagnosis.read_diagnosis)),
    "covariates": _Kind([("year",)], ("year",), read_covariates),
}


class Draft(NamedTuple):
    """A layout as TOML, the first rows as text, and what stopped the reading, if anything did."""

    kind: str
    toml: str
    rows: str
    problem: str | None


def draft(source: PathLike, kind: str | None = None, **options: Any) -> Draft:
    """The best guess, which keeps whatever `options` and a layout among them say.

    Args:
        kind: "deaths", or one of `KINDS`. By default it follows from the names of the columns.
        options: As for `bayesmort.read`.
    """
    keys = {k: options.get(k) for k in ("sheet", "encoding", "decimal", "where")}
    given = layout_of(source, options.get("layout"), **keys)
    with warnings.catch_warnings(action="ignore", category=BayesmortWarning):
        kind = kind or _likeliest(source, given)
        if kind == "deaths":
            layout, rows, problem = _of_deaths(source, options)
            things, offered = ", ".join(columns.ROLES), _OF_DEATHS
        else:
            given = Layout.of({k: options.get(k) for k in ("columns", "units")}).over(given)
            layout, rows, problem = _of_other(source, KINDS[kind], given)
            things, offered = ", ".join(names[0] for names in KINDS[kind].roles), _OFFERED
    lines = [f"A layout, for --kind {kind}. Any key may be left out, and is then guessed."]
    if problem:
        problem = without_folders(problem, paths_among(source, options.get("exposure")))
        problem = problem.replace(f": {DRAFTING}", ".")
        lines += ["", *textwrap.wrap(f"UNDECIDED: {problem}", 96)]
    lines += ["", *textwrap.wrap(f"Under [columns] it may name: {things}.", 96)]
    heading = "\n".join(f"# {''.join(filter(str.isprintable, x))}".strip() for x in lines)
    shown = pd.DataFrame(rows).to_string(max_rows=_SHOWN, max_cols=12, max_colwidth=30)
    return Draft(kind, f"{heading}\n\n{layout.as_toml(offered)}", shown, problem)


def _likeliest(source: PathLike, layout: Layout) -> str:
    """Deaths have a year and an age. Otherwise it is the first kind that the columns suit."""
    with suppress(BayesmortError):
        table = read_tables(source, [[*columns.KNOWN_NAMES]], replace(layout, columns={}))[0]
        counted = {"deaths", "exposure"} & {*columns.find_roles(table)}
        if counted and not table.find("amount", "pension"):
            return "deaths"
    for name, kind in KINDS.items():
        with suppress(BayesmortError):
            table = read_tables(source, kind.roles, layout)[0]
            found = _columns(table, kind)
            counts = name == "covariates" and {"age", "sex", "value"} & {*columns.find_roles(table)}
            if name == "members" and len(found) > 2 and "amount" in found:
                return name
            if {*kind.needed} <= {*found} and not counts:
                kind.rows(LaidOut(source, layout))  # It refuses a table of another kind.
                return name
    return "base-table" if rate_tables.is_table_file(source) else "deaths"


def _columns(table: Table, kind: _Kind) -> dict[str, str]:
    found: dict[str, str] = {}
    for names in kind.roles:
        with suppress(BayesmortError):
            found |= {names[0]: column} if (column := table.find(*names)) else {}
    return found


def _of_other(source: PathLike, kind: _Kind, given: Layout) -> tuple[Layout, Any, str | None]:
    layout, rows = given, pd.DataFrame()
    try:
        with suppress(BayesmortError):
            table, *others = read_tables(source, kind.roles, replace(given, units={}))
            # Where there is a choice among sexes, sheets or rates, the reader makes it.
            found = {
                k: x for k, x in _columns(table, kind).items() if k not in ("q", "improvement")
            }
            own = replace(table.layout, columns=found, units=given.units)
            layout = given.over(own) if not others else given
            rows = table.cells
        return layout, kind.rows(LaidOut(source, layout)).head(_SHOWN), None
    except BayesmortError as error:
        return layout, rows.head(_SHOWN), str(error)


def _of_deaths(source: PathLike, options: Mapping[str, Any]) -> tuple[Layout, Any, str | None]:
    reading, problem = Reading.of(source, **options), None
    try:
        reading.counts()
    except BayesmortError as error:
        problem = str(error)
    rows = []
    for table in reading.tables[:2]:
        try:
            rows.append(_labelled(rows_in(table)))
        except (BayesmortError, ValueError):
            return reading.layout, table.cells.head(_SHOWN), problem
    if problem is None:
        try:
            reading.data(any_sex=True)
        except BayesmortError as error:
            problem = str(error)
    return reading.layout, pd.concat(rows or [pd.DataFrame()]), problem


def _labelled(rows: pd.DataFrame) -> pd.DataFrame:
    """The first few of each kind, by their lines in the file."""
    rows = rows.sort_values("line", kind="stable").groupby("kind").head(_SHOWN // 2)
    words = {-1: "unknown", -2: "total", -3: "open"}
    ages = [
        words.get(first) or (str(first) if pd.isna(end) else span_label(first, end))
        for first, end in zip(rows["age"], rows["end"], strict=True)
    ]
    shown = rows.assign(age=ages, kind=rows["kind"].mask(rows["rate"], "death rate")).set_index(
        "line"
    )
    return shown[["kind", "year", *["part"] * shown["part"].any(), "sex", "age", "cause", "value"]]
