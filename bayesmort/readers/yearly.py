"""Tables with a row a year and a column for each series, such as covariates."""

import pandas as pd

from bayesmort._files import PathLike
from bayesmort.data.row_labels import without_row_labels
from bayesmort.errors import DataError
from bayesmort.readers.tables.labels import parse_year
from bayesmort.readers.tables.opening import read_table
from bayesmort.readers.tables.table import Table


def read_covariates(path: PathLike) -> pd.DataFrame:
    """A table with a year column, and a column for each covariate."""
    table = read_table(path, [["year"]])
    if len(table.columns) < 2:
        raise DataError(f"{path} needs a year column, and a column of numbers for each covariate.")
    return by_year(table)


def by_year(table: Table) -> pd.DataFrame:
    """The table's numbers, with an empty row for any year that it skips."""
    year = table.require("year")
    years = pd.Index(table.parse(year, parse_year), name="year")
    table.refuse(years.duplicated(), "this year comes twice. A table of series has a row a year.")
    columns = {name: table.numbers(name) for name in table.columns if name != year}
    frame = without_row_labels(pd.DataFrame(columns, years))
    return frame.reindex(range(years.min(), years.max() + 1))
