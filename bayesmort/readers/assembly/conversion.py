"""From populations on a date and initial exposures to central ones, and from rates to deaths."""

import numpy as np
import pandas as pd

from bayesmort.data.mortality import MortalityData
from bayesmort.data.years import year_spans
from bayesmort.errors import DataError
from bayesmort.readers.assembly.age_grid import BLOCK
from bayesmort.readers.assembly.records import Counts, Request, place

_CELL = ["sex", "age", "end", "cause"]


def exposures(
    rows: pd.DataFrame, counts: Counts, years: np.ndarray, request: Request
) -> pd.DataFrame:
    """The mean of the populations that open and close each of `years`.

    The rows' `year` is the one that opens with them. Across a change of territory, a `side` of "-"
    only closes a year, and "+" only opens one.
    """
    if not counts.stock:
        return rows
    side = rows["side"] if "side" in rows else pd.Series("", rows.index)
    opening = rows[side != "-"].assign(closes=False)
    closing = rows[side != "+"].assign(closes=True, year=lambda x: x["year"] - 1)
    known = [np.isin(years, each["year"]) for each in (opening, closing)]
    halves, years = years[known[0] != known[1]], years[known[0] & known[1]]
    request.note(
        f"{counts.name} is the population at the turn of each year. Each exposure is the mean of "
        "those of 1 January and 31 December."
    )
    if halves.size:
        problem = (
            f"{counts.name} has the population at only one end of {year_spans(halves)}, and an "
            "exposure needs both. Give the other, or take it as it is: --population-date middle."
        )
        if not years.size:
            raise DataError(problem)
        request.warn(problem)
    keys, both = ["year", *_CELL], pd.concat([opening, closing], ignore_index=True)
    both["copy"] = both.groupby([*keys, "closes"], dropna=False).cumcount()
    both = both[both["year"].isin(years)].sort_values("fault", ascending=False, kind="stable")
    value = both.groupby([*keys, "copy"], dropna=False)["value"].transform("mean")
    means = both.assign(value=value).drop_duplicates([*keys, "copy"])
    return means.drop(columns=["copy", "closes"])


def with_central_exposure(data: MortalityData, name: str, request: Request) -> MortalityData:
    """From initial exposure, in which those who die count for half a year too long."""
    died = data.deaths.sum("cause", skipna=False)
    if not data.every_cause or (died > data.exposure).any():
        raise DataError(
            f"{name} has initial exposure. To make it central takes the deaths from all causes, "
            "which cannot exceed it. Read all causes, or give central exposure."
        )
    request.note(f"{name} has initial exposure. Half of the deaths were taken off it.")
    return data.replace(exposure=data.exposure - died.fillna(0) / 2)


def deaths(rows: pd.DataFrame, exposure: pd.DataFrame) -> pd.DataFrame:
    """Each row of rates times the exposure of its ages, which may be in finer groups."""
    if not rows["rate"].any():
        return rows
    parts = exposure.dropna(subset="value").drop_duplicates([*BLOCK, "age"])
    if exposure["sex"].nunique() == rows["sex"].nunique() == 1:
        parts = parts.assign(sex=rows["sex"].iloc[0])
    groups = rows[[*BLOCK, "age", "end"]].drop_duplicates()
    inside = groups.merge(parts, on=BLOCK, suffixes=("", "_part"))
    inside = inside[(inside["age_part"] >= inside["age"]) & (inside["end_part"] <= inside["end"])]
    sums = inside.groupby(list(groups)).agg(
        size=("value", "sum"), low=("age_part", "min"), high=("end_part", "max")
    )
    found = rows[list(groups)].merge(sums.reset_index(), how="left").set_axis(rows.index)
    whole = (found["low"] == rows["age"]) & (found["high"] == rows["end"])
    counted = (rows["value"] * found["size"]).mask(found["size"] == 0, 0)
    rows = rows.assign(value=counted.where(rows["rate"], rows["value"]))
    for i in np.flatnonzero(rows["rate"] & ~whole & (rows["fault"] == "")):
        rows.iloc[i, rows.columns.get_loc("fault")] = (
            f"{place(rows.iloc[i])}: this is a rate, and there is no exposure for just its year, "
            "sex and ages. Give exposures in the same age groups, or finer ones."
        )
    return rows
