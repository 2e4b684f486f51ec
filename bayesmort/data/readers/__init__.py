"""Readers of mortality files, one module a format."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmort._files import PathLike
from bayesmort.data.breaks import IcdChanges
from bayesmort.data.grid import Bounds
from bayesmort.data.mortality import MortalityData
from bayesmort.data.readers import labels
from bayesmort.data.readers.table import read_table
from bayesmort.errors import DataError


def read(
    source: PathLike | pd.DataFrame | MortalityData,
    *,
    sex: str | None = None,
    years: Bounds | None = None,
    ages: Bounds | None = None,
    causes: Iterable[str] | None = None,
    icd_changes: IcdChanges | None = None,
    exceptional_years: Iterable[int] = (),
) -> MortalityData:
    """Read one population from a tidy table."""
    data = source if isinstance(source, MortalityData) else _tidy(source, sex)
    if icd_changes is not None:
        data = data.replace(icd_changes=icd_changes)
    data = data.replace(exceptional_years=exceptional_years)
    return data.select(years=years, ages=ages, causes=causes)


def _tidy(source: PathLike | pd.DataFrame, sex: str | None) -> MortalityData:
    table = read_table(source, ("year", "sex", "age", "cause", "deaths", "exposure"))
    if column := table.find("sex"):
        sexes = np.array(table.parse(column, labels.parse_sex))
        if sex is None and len(set(sexes)) > 1:
            raise DataError(f"{table.name} holds several sexes. Choose one with --sex.")
        sex = sex or str(sexes[0])
        table = table.where(sexes == sex)
    groups = table.parse(table.require("age"), labels.parse_age)
    cause = table.find("cause")
    frame = pd.DataFrame(
        {
            "year": table.parse(table.require("year"), labels.parse_year),
            "age": [group.first for group in groups],
            "cause": table.text(cause) if cause else "all",
            "deaths": table.numbers(table.require("deaths")),
            "exposure": table.numbers(table.require("exposure")),
        }
    )
    cells = frame.set_index(["year", "age", "cause"]).to_xarray()
    return MortalityData(
        cells["deaths"].sel(cause=list(dict.fromkeys(frame["cause"]))),
        cells["exposure"].max("cause"),
        age_limit=int(max(groups).end) if np.isfinite(max(groups).end) else None,
        name=None if isinstance(source, pd.DataFrame) else Path(source).stem,
        sex=sex,
    )
