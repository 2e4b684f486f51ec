"""Text files of the Human Mortality Database, and of databases that copy its layout."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmort.readers.assembly.records import Counts, Kind, Request, long_rows
from bayesmort.readers.tables.labels import parse_age, parse_year, text_of
from bayesmort.readers.tables.table import Table

FORMAT = "Human Mortality Database"
_TITLE = re.compile(
    r"([^\n]+?)[,;\"\s]+(deaths|exposures? to risk|exposures?|death rates|life tables|"
    r"population size|births|life expectancy[^(\n]*) *\(([^)\n]*)\)[^\n]*last modified",
    re.IGNORECASE,
)


class Title(NamedTuple):
    """What the first line says: `Sweden, Deaths (period 5x1), Last modified ...`."""

    population: str
    content: str
    grid: str

    @property
    def kind(self) -> Kind | None:
        """Deaths or exposure, if the file has them by age and single calendar year."""
        if self.content == "population size":
            return "exposure"
        if not re.fullmatch(r"(period )?[15]x1", self.grid):
            return None
        if self.content.startswith("exposure"):
            return "exposure"
        return "deaths" if self.content in ("deaths", "death rates") else None

    @property
    def rank(self) -> int:
        """Lower is better: counts over what must be converted, and single ages over groups."""
        return 10 * (self.content in ("population size", "death rates")) + ("1x1" not in self.grid)

    @property
    def refusal(self) -> str:
        """Why a file without a `kind` cannot be used."""
        return (
            f"holds {self.content} ({self.grid}), not deaths or exposures by age and calendar "
            "year. Download Deaths_5x1.txt and Exposures_5x1.txt, or the 1x1 pair, from the "
            "period data of the Human Mortality Database."
        )


def title_of(text: str) -> Title | None:
    """The title at the start of a file, if it is one of HMD's."""
    for line in text.splitlines()[:10]:
        if found := _TITLE.match(line[:300]):
            population, content, grid = map(text_of, found.groups())
            return Title(population.strip('"# '), content.lower(), grid.lower())
    return None


def read_hmd(table: Table, request: Request) -> Counts:
    """Deaths, rates, exposures or populations by sex."""
    title = title_of("\n".join(table.title))
    assert title is not None
    assert title.kind is not None
    ages = pd.DataFrame(table.parse(table.require("age"), parse_age))
    # A change of territory gives a population before it, such as 1959-, and one after.
    years = table.parse(table.require("year"), lambda cell: parse_year(text_of(cell).rstrip("+-")))
    sides = [label[4:] for label in table.text(table.require("year"))]
    columns = {
        "female": table.find("female"),
        "male": table.find("male"),
        "both": table.find("total"),
    }
    if not any(columns.values()):
        table.require("female")
    rows = pd.concat(
        long_rows(table, column, sex=sex, year=years, age=ages["first"], end=ages["end"])
        for sex, column in columns.items()
        if column
    )
    rows = rows.assign(rate=title.content == "death rates", side=np.resize(sides, len(rows)))
    if title.content == "death rates":
        request.note(f"The rates of {table.name} were multiplied by the exposure.")
    stock = title.content == "population size"
    return Counts(title.kind, rows, FORMAT, [table.name], title.population, stock=stock)
