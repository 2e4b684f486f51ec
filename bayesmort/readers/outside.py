"""Someone else's forecast, such as an official projection, as a table."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.errors import DataError
from bayesmort.readers.tables.labels import key, parse_age, parse_sex, parse_year, text_of
from bayesmort.readers.tables.opening import read_table
from bayesmort.readers.tables.table import Table

MEASURES = ("rate", "life_expectancy")
#: What a row is a forecast of. `end` is the age that ends its group, or NaN if that is not said.
TARGET = ["measure", "first", "last", "midyear", "age", "end", "cause"]
_WHOSE = ("population", "country", "sex", "origin")
#: The quantiles that stand for draws. Their mean score is within 1% of the draws' CRPS.
_LEVELS = np.arange(1, 200) / 200


def read_outside(source: Any) -> pd.DataFrame:
    """A row for each quantile of each target: any of `_WHOSE`, `TARGET`, `level` and `value`."""
    table = read_table(
        source, [[x] for x in (*MEASURES, *_WHOSE, "year", "period", "age", "quantile", "draw")]
    )
    given = {name: column for name in MEASURES if (column := table.find(name))}
    if len(given) != 1:
        raise DataError(
            f"{table.name} needs one column of forecasts, called 'rate' or 'life_expectancy'. Its "
            f"columns are: {', '.join(table.columns[:30])}."
        )
    ((measure, column),) = given.items()
    rows = _targets(table).assign(measure=measure, level=0.5, value=table.numbers(column))
    keys = list(rows.columns.drop(["level", "value"]))
    table.refuse(rows["value"].to_numpy() <= 0, "a forecast must be above zero.", column)
    if quantile := table.find("quantile"):
        rows["level"] = table.numbers(quantile, percent=True, missing=False)
        inside = rows["level"].between(0, 1, "neither").to_numpy()
        table.refuse(~inside, "a quantile lies between 0 and 1, as 0.05 or 5% does.", quantile)
    draw = table.find("draw", "scenario")
    table.refuse(
        rows.assign(value=table.text(draw) if draw else 0).duplicated().to_numpy(),
        "an earlier row has a forecast of the same thing. Keep one variant, or tell them apart "
        f"by a column: {', '.join(_WHOSE)}, cause, quantile or draw.",
    )
    if draw:
        found = rows.groupby(keys, dropna=False)["value"].quantile(_LEVELS)
        return found.rename_axis([*keys, "level"]).reset_index().dropna(subset="value")
    for name in table.columns:
        if bound := re.fullmatch(r"(lower|upper)(\d\d)", key(name)):
            level = round(0.5 + int(bound[2]) / (200 if bound[1] == "upper" else -200), 3)
            more = rows[: len(table)].assign(level=level, value=table.numbers(name))
            rows = pd.concat([rows, more])
    rows = rows.dropna(subset="value").sort_values([*keys, "level"])
    crossed = (rows.groupby(keys, dropna=False)["value"].diff() < 0) | (rows["value"] <= 0)
    table.refuse(
        np.isin(np.arange(len(table)), rows.index[crossed]),
        "the quantiles must be above zero, and rise with their level.",
    )
    return rows.reset_index(drop=True)


def of_population(rows: pd.DataFrame, label: str | None, data: Any) -> pd.DataFrame:
    """The rows that forecast the population of `data`, as far as the table says whose they are."""
    names = {key(x) for x in (label, data.label, data.name) if x}
    own = pd.Series(True, rows.index)
    for column in {"population", "country"} & {*rows}:
        own &= rows[column].map(key).isin(names)
    if "sex" in rows:
        own &= rows["sex"] == getattr(data, "sex", None)
    return rows[own].drop(columns=["population", "country", "sex"], errors="ignore")


def _targets(table: Table) -> pd.DataFrame:
    first, last = np.transpose(table.parse(table.require("year", "period"), _period))
    age, end = np.transpose(table.parse(table.require("age"), parse_age))
    table.refuse(age < 0, "give the age, or the age group, that the forecast is of.")
    # As the United Nations' do, periods that share their ends run from one mid-year to another.
    midyear = (first < last) & np.isin(first[first < last], last[first < last]).any()
    found = {"first": first, "last": last, "midyear": midyear, "age": age.astype(int), "end": end}
    parsers = {"sex": parse_sex, "origin": parse_year}
    for name in (*_WHOSE, "cause"):
        if column := table.find(name):
            found[name] = table.parse(column, parsers.get(name, text_of))
    return pd.DataFrame({"cause": "all"} | found)


def _period(cell: object) -> tuple[int, int]:
    if not (years := re.fullmatch(r"(\d{4}) ?[-–—/] ?(\d{4})", text_of(cell))):
        return parse_year(cell), parse_year(cell)
    if years[2] < years[1]:
        raise ValueError(f"the period {years[0]} ends before it starts.")
    return int(years[1]), int(years[2])
