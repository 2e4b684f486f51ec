"""Rows that add up others: totals over ages, and wide age groups beside their parts."""

import numpy as np
import pandas as pd

from bayesmort.errors import DataError
from bayesmort.readers.assembly.records import Request, place
from bayesmort.readers.tables.labels import ALL_AGES
from bayesmort.readers.tables.numerals import DASH

_BLOCK = ["sex", "year", "cause"]


def without_age_totals(rows: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Leave out totals that the ages add up to, which also proves that any dashes are zeros.

    Other totals are refused, unless the user chose ages.
    """
    totals, dashes = rows["age"] == ALL_AGES, rows["fault"].str.endswith(DASH)
    zeros = rows.assign(value=rows["value"].mask(dashes, 0), fault=rows["fault"].mask(dashes, ""))
    parts, agreed = zeros[~totals], False
    if totals.any() and len(parts):
        parts = _finest(parts.assign(end=parts["end"].fillna(parts["age"] + 1)))
        sums = parts.groupby(_BLOCK)["value"].agg(["sum", "count", "size"])
        both = zeros[totals].merge(sums[sums["count"] == sums["size"]].reset_index(), on=_BLOCK)
        agreed = rows["rate"].all() or (len(both) > 0 and _agree(both["value"], both["sum"]).all())
    if agreed:
        request.note("Totals over ages were left out.")
    elif totals.any() and (request.ages is None or totals.all()):
        raise DataError(
            f"{place(rows[totals].iloc[0])}: this row is a total over ages, which the other rows "
            "do not add up to. Delete such rows, or leave them out with --ages 0-."
        )
    if dashes.any() and (agreed or request.absent == "zero"):
        request.note("A dash was taken as zero.")
        return zeros[~totals]
    return rows[~totals]


def without_wide_groups(rows: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Leave out an age group whose parts are there too, and add up to it."""
    finest = _finest(rows)
    if len(finest) < len(rows):
        request.note("Age groups that add up finer ones were left out.")
    return finest


def _agree(whole: pd.Series, parts: pd.Series) -> pd.Series:
    """Offices round each figure on its own. A total that is missing contradicts nothing."""
    return ~(abs(whole - parts) > 0.005 * whole + 0.5)


def _finest(rows: pd.DataFrame) -> pd.DataFrame:
    spans = rows.loc[rows["age"] >= 0, ["age", "end"]].drop_duplicates().to_numpy()
    for first, end in sorted(map(tuple, spans), key=lambda span: min(span[1], 999) - span[0]):
        if ((spans[:, 0] >= first) & (spans[:, 1] <= end)).sum() < 2:
            continue
        own = (rows["age"] == first) & (rows["end"] == end)
        parts = rows[(rows["age"] >= first) & (rows["end"] <= end) & ~own].dropna(subset="value")
        width = parts["end"].clip(upper=999) - parts["age"]
        sums = parts.assign(width=width).groupby(_BLOCK)[["value", "width"]].sum()
        found = rows[_BLOCK].merge(sums.reset_index(), how="left").set_axis(rows.index)
        tiled = found["width"] == min(end, 999) - first
        spare = own & tiled & (rows["rate"] | _agree(rows["value"], found["value"]))
        # Where the parts are not all known, the whole stands for them.
        stands = rows.loc[own & ~tiled & rows["value"].notna(), _BLOCK]
        blank = (rows["age"] >= first) & (rows["end"] <= end) & ~own & rows["value"].isna()
        blank &= pd.MultiIndex.from_frame(rows[_BLOCK]).isin(pd.MultiIndex.from_frame(stands))
        rows = rows[~np.asarray(spare | blank)]
    return rows
