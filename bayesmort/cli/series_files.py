"""What `bayesmort cointegration` reads: deaths, or a table with a column for each series."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmort.cli.options import DataOptions
from bayesmort.data.datasets import uk_indices
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import SeriesData
from bayesmort.errors import DataError, SpecificationError
from bayesmort.readers.tables.opening import read_table
from bayesmort.readers.tables.table import Table
from bayesmort.readers.yearly import by_year

_LAYOUT = ("sheet", "encoding", "decimal")
_SELECTION = ("years", "causes", "icd_changes", "exceptional_years")


def read_sources(options: DataOptions, path: Path | None) -> list[MortalityData | SeriesData]:
    """The populations at `path`, or the published UK indices for None."""
    if path is None:
        sexes = [sex.strip() for sex in (options.sex or "female").split(",")]
        keywords = _keywords(replace(options, sex=None), "the bundled indices")
        return [_series(uk_indices(sex), f"UK indices, {sex}", keywords) for sex in sexes]
    try:
        return [*options.read_each(path)]
    except DataError:
        if (table := _table_of_series(options, path)) is None:
            raise
    return [_series(by_year(table), path.stem, _keywords(options, f"{path}, a table of series"))]


def _table_of_series(options: DataOptions, path: Path) -> Table | None:
    """The file's table, if it has years and none of the other columns that deaths come with."""
    try:
        table = read_table(
            options.layouts.on(path, main=True),
            [["year"]],
            **{name: getattr(options, name) for name in _LAYOUT},
        )
        fits = table.find("year") and not any(map(table.find, ("age", "cause", "deaths", "sex")))
    except DataError:
        return None
    return (
        table if fits and len(table) and len(table.columns) > 1 and not options.exposure else None
    )


def _keywords(options: DataOptions, source: str) -> dict[str, Any]:
    keywords = options.keywords()
    if unusable := set(keywords).difference(_LAYOUT, _SELECTION):
        raise SpecificationError(f"The option {min(unusable)!r} does not apply to {source}.")
    return keywords


def _series(frame: pd.DataFrame, name: str, keywords: dict[str, Any]) -> SeriesData:
    return SeriesData(
        frame,
        icd_changes=keywords.get("icd_changes", ()),
        exceptional_years=keywords.get("exceptional_years", ()),
        name=name,
    ).select(years=keywords.get("years"), causes=keywords.get("causes"))
