"""Files of the Human Cause-of-Death Database."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesmort.data.causes import REMAINDER
from bayesmort.errors import DataError
from bayesmort.readers.assembly.countries import choose_country
from bayesmort.readers.assembly.coverage import adds_up
from bayesmort.readers.assembly.grouping import group_names
from bayesmort.readers.assembly.records import (
    Counts,
    Request,
    listed,
    long_rows,
    refuse_duplicates,
    refuse_faults,
)
from bayesmort.readers.tables.labels import numbered_sex, parse_year
from bayesmort.readers.tables.table import Table

FORMAT = "Human Cause-of-Death Database"
RATES = (
    "holds death rates, not counts. Download the deaths (such as USA_d_short_idr.csv) and the "
    "exposures (USA_e.csv)."
)
_ALL = "0"
#: The open age group of each age format. The columns of the other formats overlap it.
_OPEN_AGE = {"1": 85, "2": 90, "3": 95, "4": 100}
#: The first and last cause numbers of each standard cause. Each list ends with external causes.
_LISTS = {
    "short": {
        "infectious": (1, 1),
        "cancer": (2, 2),
        "circulatory": (7, 9),
        "respiratory": (10, 11),
        "external": (16, 16),
    },
    "interm": {
        "infectious": (1, 9),
        "cancer": (10, 34),
        "circulatory": (48, 63),
        "respiratory": (64, 72),
        "external": (92, 103),
    },
}


def content_of(table: Table) -> str | None:
    """One of deaths, exposure and rates, if this is an HCD file."""
    prefixes = {"d": "deaths", "e": "exposure", "m": "rates"} if table.find("agf") else {}
    return next((content for p, content in prefixes.items() if table.find(f"{p}0")), None)


def only_country(table: Table) -> str | None:
    """The country of a file that has just one."""
    countries = set(table.codes("country"))
    return countries.pop() if len(countries) == 1 else None


def list_length(table: Table) -> int:
    """How many causes a file has; none for exposures."""
    column = table.find("cause")
    return len(set(table.text(column))) if column else 0


def read_hcd(table: Table, request: Request) -> Counts:
    """Exposures, or deaths by grouped cause."""
    if (country := only_country(table)) is None:
        countries = table.codes("country")
        country = choose_country(set(countries), request.country, table.name)
        table = table.where(countries == country)
    if content_of(table) == "exposure":
        return Counts("exposure", _rows(table, "e"), FORMAT, [table.name], country)
    rows = _rows(table, "d")
    grouped, totals = _grouped(table, rows, request), rows["value"][rows["cause"] == _ALL]
    comparable = len(totals) and grouped["value"].notna().all()
    whole = adds_up(grouped["value"], totals) if comparable else None
    return Counts("deaths", grouped, FORMAT, [table.name], country, every_cause=whole)


def _rows(table: Table, prefix: str) -> pd.DataFrame:
    formats = table.codes("agf")
    table.refuse(~np.isin(formats, list(_OPEN_AGE)), "the age format must be 1, 2, 3 or 4.", "agf")
    parts = []
    for name in sorted(set(formats)):
        part = table.where(formats == name)
        labels = {
            "year": part.parse(part.require("year"), parse_year),
            "sex": part.parse(part.require("sex"), numbered_sex),
            "cause": part.codes("cause") if prefix == "d" else _ALL,
        }
        for age, end in pairwise([0, 1, *range(5, _OPEN_AGE[name] + 1, 5), math.inf]):
            column = part.require(f"{prefix}{age}{'p' if end == math.inf else ''}")
            parts.append(long_rows(part, column, age=age, end=float(end), **labels))
    return pd.concat(parts, ignore_index=True)


def _defaults(table: Table, numbers: list[str], request: Request) -> dict[str, str]:
    """The standard cause of each number, if the list is a known one."""
    name = "/".join(sorted({name.lower() for name in table.codes("list")}))
    ranges = _LISTS.get(name, {})
    if ranges and set(numbers) == {str(n + 1) for n in range(ranges["external"][1])}:
        named = {str(n): cause for cause, (a, b) in ranges.items() for n in range(a, b + 1)}
        return {number: named.get(number, REMAINDER) for number in numbers}
    if not request.groups:
        raise DataError(
            f"{table.name} has {len(numbers)} causes in the list {name!r}. The known lists are "
            "short (16 causes) and interm (103). Download one of these, or say which numbers "
            "make each cause, as in --group circulatory=7-9."
        )
    return dict.fromkeys(numbers, REMAINDER)


def _grouped(table: Table, rows: pd.DataFrame, request: Request) -> pd.DataFrame:
    refuse_faults(rows, "deaths")
    cell = ["sex", "year", "age", "end"]
    refuse_duplicates(rows, [*cell, "cause"])
    by_number = rows.pivot(index=cell, columns="cause", values="value")
    numbers = [number for number in by_number.columns if number != _ALL]
    names = group_names(numbers, {}, _defaults(table, numbers, request), request, table.name)
    grouped = pd.DataFrame(
        {
            name: by_number[[n for n in numbers if names[n] == name]].sum(axis=1, skipna=False)
            for name in sorted(set(names.values()))
        }
    )
    if _ALL in by_number and REMAINDER in grouped:
        rest = by_number[_ALL] - grouped.drop(columns=REMAINDER).sum(axis=1, skipna=False)
        grouped[REMAINDER] = grouped[REMAINDER].fillna(rest.clip(lower=0))
    if empty := sorted((n for n in numbers if by_number[n].isna().all()), key=lambda n: n.zfill(9)):
        whole = sorted(name for name in grouped if grouped[name].notna().any())
        if not request.causes or not set(request.causes) <= set(whole):
            request.warn(
                f"{table.name} has no figures for the causes numbered {listed(empty)}, so a group "
                f"that needs one is missing. Choose the others with --causes {','.join(whole)}. "
                "With --group, the deaths of all the numbers that you leave out make one cause."
            )
    places = rows.groupby(cell)[["source", "line", "fault"]].first()
    values = grouped.melt(var_name="cause", value_name="value", ignore_index=False)
    return values.join(places).reset_index()
