"""One set of age groups for deaths and exposures that may each have their own, year by year."""

import math

import numpy as np
import pandas as pd

from bayesmort.data.ages import age_labels
from bayesmort.data.years import year_spans
from bayesmort.errors import DataError
from bayesmort.readers.assembly.records import Request, place
from bayesmort.readers.tables.labels import OLDEST_AGE, OPEN_AGE
from bayesmort.readers.tables.layout import unclear

BLOCK = ["sex", "year"]
_NEVER = OLDEST_AGE + 2


def span_label(first: float, end: float) -> str:
    """Such as `1-4` or `85+`."""
    return age_labels([int(first)], None if end >= _NEVER else int(end))[0]


def with_starts(rows: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Settle the labels that depend on the others: an open group's start, and bounds that touch."""
    spans = rows.loc[(rows["age"] >= 0) & (rows["end"] > rows["age"] + 1), ["age", "end"]]
    first, end = spans.drop_duplicates().sort_values("age").to_numpy().T
    # Such as 5-10 and 10-15. "Under 5" before them is as it says.
    if first.size > 2 and (end[1:-1] - 1 == first[2:]).all() and end[0] - first[1] in (0, 1):
        request.note("Age groups whose bounds touch were taken to end just before the next.")
        written = (rows["end"] > rows["age"] + 1) & ((rows["age"] > first[0]) | (end[0] > first[1]))
        rows = rows.assign(end=rows["end"] - written)
    if (is_open := rows["age"] == OPEN_AGE).any():
        # An office leaves empty the single ages that a year's open group holds.
        ends = rows["end"].fillna(rows["age"] + 1).where((rows["age"] >= 0) & rows["value"].notna())
        start = ends.replace(math.inf, math.nan).groupby([rows[k] for k in BLOCK]).transform("max")
        held = (rows["age"] >= start) | (is_open & start.isna())
        rows = rows.assign(age=rows["age"].mask(is_open, start.fillna(0)).astype(int))[~held]
    return rows


def with_ends(deaths: pd.DataFrame, exposure: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give an end to each age that was written as a plain number."""
    deaths, exposure = _inner_ends(deaths), _inner_ends(exposure)
    ended = []
    for rows, other in ((deaths, exposure), (exposure, deaths)):
        if rows["end"].isna().any():
            last = rows["age"].max()
            stated = other["end"][other["age"] == last].dropna()
            end = stated.max() if len(stated) else _last_end(rows, other, exposure)
            rows = rows.assign(end=rows["end"].fillna(end))
        ended.append(rows)
    return ended[0], ended[1]


def _inner_ends(rows: pd.DataFrame) -> pd.DataFrame:
    """Beside ranges a plain age is one year. Among plain ages each runs up to the next."""
    plain = rows["end"].isna()
    ages = np.unique(rows["age"])
    if not plain.any() or ages.size == 1:
        return rows
    if (rows["end"] - rows["age"]).between(2, _NEVER).any():
        ends = ages[:-1] + 1
    else:
        ends, widths = ages[1:], np.diff(ages)
        for i in range(1, widths.size):
            after = widths[min(i + 1, widths.size - 1)]
            hole = widths[i] > widths[i - 1] == after
            if hole or (widths[i] == 2 and widths[i - 1] == 1):
                raise DataError(
                    f"{place(rows[rows['age'] == ages[i + 1]].iloc[0])}: the ages jump from "
                    f"{ages[i]} to {ages[i + 1]}, so age {ages[i] + widths[i - 1]} seems to be "
                    "missing. Add it, or write the groups as ranges, such as 40-49."
                )
    following = rows["age"].map(dict(zip(ages[:-1], ends.astype(float), strict=True)))
    return rows.assign(end=rows["end"].where(~plain, following))


def _last_end(rows: pd.DataFrame, other: pd.DataFrame, exposure: pd.DataFrame) -> float:
    """Grouped ages end in an open group. A single age is open if it is too large to be one year."""
    ages = np.unique(rows["age"])
    last = ages[-1]
    if ages.size == 1:
        return last + 1.0
    if last - ages[-2] > 1 or last >= 110:
        return math.inf
    if other["age"].max() < last and other["end"].max() == math.inf:
        return math.inf
    sizes = exposure.groupby("age")["value"].mean()
    swollen = sizes.index[-1] == last and sizes.size > 1 and sizes.iloc[-1] > 1.1 * sizes.iloc[-2]
    return math.inf if swollen else last + 1.0


def refuse_overlaps(rows: pd.DataFrame) -> None:
    """Refuse two age groups of one year and sex that share an age."""
    groups = rows.drop_duplicates([*BLOCK, "age", "end"]).sort_values([*BLOCK, "age", "end"])
    previous = groups.groupby(BLOCK)["end"].shift()
    for i in np.flatnonzero(groups["age"] < previous)[:1]:
        a, b = groups.iloc[i - 1], groups.iloc[i]
        raise unclear(
            f"{place(b)}: the age group {span_label(b['age'], b['end'])} overlaps "
            f"{span_label(a['age'], a['end'])} ({place(a).rpartition(', ')[2]}) in {b['year']}, "
            "so some would be counted twice. Keep one set of age groups.",
            "skip",
            "labels",
        )


def common_edges(deaths: pd.DataFrame, exposure: pd.DataFrame, request: Request) -> np.ndarray:
    """The bounds of the finest groups that split no row, over the ages of the deaths."""
    spans = pd.concat([deaths, exposure])[["age", "end"]].drop_duplicates().to_numpy(dtype=float)
    bounds = np.unique(spans)
    splits = (spans[:, :1] < bounds) & (bounds < spans[:, 1:])
    edges = bounds[~splits.any(axis=0)]
    first = np.searchsorted(edges, deaths["age"].min(), side="right") - 1
    edges = edges[first : np.searchsorted(edges, deaths["end"].max()) + 1]
    lost = np.setdiff1d(deaths["age"], edges)
    if lost.size and request.age_groups is None:
        causes = []
        for name, rows in (("deaths", deaths), ("exposures", exposure)):
            wide = np.searchsorted(lost, rows["end"]) > np.searchsorted(lost, rows["age"], "right")
            if wide.any():
                causes.append(f"the {name} of {year_spans(rows['year'][wide])}")
        request.note(f"Age groups were merged to match those of {' and '.join(causes)}.")
    return edges


def merged_edges(edges: np.ndarray, kept: np.ndarray, starts: list[int]) -> np.ndarray:
    """The edges once the `kept` groups are merged into groups that begin at `starts`."""
    ages = edges[kept].astype(int).tolist()
    inside = [age for age in starts if ages[0] <= age < edges[kept[-1] + 1]]
    if not inside or inside[0] != ages[0] or not set(inside) <= set(ages):
        raise DataError(
            f"New age groups must begin at {ages[0]}, and each must start where one of the data's "
            f"does: {ages}. Got {starts}. To leave out the youngest, use --ages."
        )
    return np.union1d(np.delete(edges, kept), inside)


def first_gap(
    rows: pd.DataFrame, blocks: pd.MultiIndex, low: float, high: float
) -> tuple[str, int, str, pd.Series] | None:
    """A sex, year and ages between `low` and `high` that have no row, and a row near them."""
    groups = rows[(rows["age"] < high) & (rows["end"] > low)].drop_duplicates([*BLOCK, "age"])
    high = min(high, _NEVER)
    width = groups["end"].clip(upper=high) - groups["age"].clip(lower=low)
    covered = width.groupby([groups[name] for name in BLOCK]).sum().reindex(blocks, fill_value=0)
    for sex, year in covered.index[covered < high - low][:1]:
        own = groups[(groups["sex"] == sex) & (groups["year"] == year)].sort_values("age")
        starts, ends = np.append(low, own["end"]), np.append(own["age"], high)
        i = int(np.argmax(starts < ends))
        near = own.iloc[min(i, len(own) - 1)] if len(own) else rows.iloc[0]
        return sex, year, span_label(starts[i], ends[i]), near
    return None
