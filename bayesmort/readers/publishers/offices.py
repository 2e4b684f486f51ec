"""The layouts of statistical offices' files that their columns' names alone do not give."""

import re
from dataclasses import replace

import pandas as pd

from bayesmort.readers.assembly.records import Request
from bayesmort.readers.tables.labels import key
from bayesmort.readers.tables.layout import Layout
from bayesmort.readers.tables.table import Table

#: The codes of Eurostat's dimensions, in SDMX files.
_SDMX = {"year": "TIME_PERIOD", "sex": "sex", "age": "age", "cause": "icd10", "country": "geo"}
#: The Short-term Mortality Fluctuations of the Human Mortality Database, by week.
_WEEKLY = {"D0_14": "0-14", "D15_64": "15-64", "D65_74": "65-74", "D75_84": "75-84", "D85p": "85+"}


def as_published(table: Table, request: Request) -> Table:
    """`table`, with its publisher's layout under its own, if that is one of these."""
    names = {key(name.partition(": ")[0]) for name in table.columns}
    if names >= {"timeperiod", "obsvalue"}:
        table = _with_codes(table)
        columns = {role: name for role, name in _SDMX.items() if name in table.columns}
        known = Layout(columns=columns | {"value": table.require("OBS_VALUE")}, decimal=".")
    elif names >= {"locid", "varid", "agegrp"}:
        known = _population_prospects(table, request)
    elif {"Week", *_WEEKLY} <= {*table.columns}:
        headings = {name: {"holds": "deaths", "age": ages} for name, ages in _WEEKLY.items()}
        rest = [
            name
            for name in table.columns
            if re.fullmatch(r"[DR]Total|R\d.*|Split.*|Forecast", name)
        ]
        known = Layout(headings=headings, ignore=rest)
    else:
        return table
    return replace(table, layout=table.layout.over(known))


def _with_codes(table: Table) -> Table:
    """SDMX may write each name and cell as `code: label`. A place and a cause keep both."""
    cells = table.cells.copy()
    for name in (name for name in table.columns if ": " in name):
        form = r"\2 (\1)" if name.startswith(("geo:", "icd10:")) else r"\1"
        cells[name] = pd.Series(table.text(name), cells.index).replace(
            "(.+?): (.+)", form, regex=True
        )
    return replace(
        table, cells=cells.rename(columns=lambda name: name.partition(": ")[0]).astype(object)
    )


def _population_prospects(table: Table, request: Request) -> Layout:
    """The United Nations' files are in thousands, and go on from estimates to projections."""
    request.note(f"{table.name} is of the World Population Prospects, which are in thousands.")
    revision = re.search(r"WPP(\d{4})", table.stem)
    of_deaths = any(name.startswith("Death") for name in table.columns)
    skip = {}
    if revision and of_deaths and (request.years or (None, None))[1] is None:
        column = table.require("year", "time")
        years = sorted(year for year in set(table.text(column)) if year >= revision[1])
        skip = {column: tuple(years)} if years else {}
    if skip:
        request.note(f"The years from {years[0]} are projections, and were left out.")
    return Layout(units=dict.fromkeys(("deaths", "exposure"), "thousands"), skip=skip)
