"""Rows that add up others: totals over ages or causes, and wide age groups beside their parts."""

from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.causes import REMAINDER
from bayesmort.errors import DataError
from bayesmort.readers.assembly.age_grid import span_label
from bayesmort.readers.assembly.coverage import adds_up, is_all_causes
from bayesmort.readers.assembly.records import Request, listed, place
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
        agreed = rows["rate"].all() or (
            len(both) > 0 and _agree(both["value"], both["sum"], both["size"]).all()
        )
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


def with_remainder(
    rows: pd.DataFrame, names: dict[str, str], request: Request
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The rows and the causes' `names`, with what a total has beyond them as one more cause."""
    totals = [label for label in rows["cause"].unique() if is_all_causes(label)]
    if request.causes is not None or len(totals) != 1 or totals[0] in names:
        return rows, names
    whole, parts = rows["cause"] == totals[0], rows["cause"].isin(list(names))
    cells = rows.groupby(["sex", "year", "age", "end"], dropna=False).ngroup()
    if adds_up(rows["value"][parts], rows["value"][whole]) or {*cells[whole]} != {*cells[parts]}:
        return rows, names
    counted = np.bincount(cells, rows["value"].where(parts, 0))[cells]
    request.note(f"What {totals[0]!r} has beyond the other causes was counted as {REMAINDER}.")
    rest = rows["value"].mask(whole, (rows["value"] - counted).clip(lower=0))
    return rows.assign(value=rest), names | {totals[0]: REMAINDER}


def without_wide_groups(rows: pd.DataFrame, request: Request) -> pd.DataFrame:
    """The finest age groups that cover every age once. A wider one must agree with its parts."""
    finest = _finest(rows)
    spans = finest[["age", "end"]].drop_duplicates().sort_values(["age", "end"]).to_numpy()
    if (spans[1:, 0] < spans[:-1, 1]).any():
        finest = _without_straddlers(_with_remainders(finest, spans, request))
    if lost := {*zip(rows["age"], rows["end"], strict=True)} - {
        *zip(finest["age"], finest["end"], strict=True)
    }:
        names = listed(span_label(*span) for span in sorted(lost))
        request.note(f"Age groups that overlap finer ones were left out: {names}.")
    return finest


def _with_remainders(rows: pd.DataFrame, spans: np.ndarray, request: Request) -> pd.DataFrame:
    """Such as 1-4, from 0-4 less 0; or 85-89, from 85+ less 90+."""
    for (first, end), (start, stop) in permutations(spans.tolist(), 2):
        rest = (stop, end) if start == first else (first, start)
        at_one_end = first <= start and stop <= end and (start == first or stop == end)
        others = (spans[:, 0] < rest[1]) & (spans[:, 1] > rest[0])
        if not at_one_end or others.sum() > 1 or rows["rate"].any():
            continue
        wide, part = (
            (rows["age"] == a) & (rows["end"] == b) for a, b in ((first, end), (start, stop))
        )
        inner = rows.loc[part, [*_BLOCK, "value"]].drop_duplicates(_BLOCK)
        both = rows[_BLOCK].merge(inner, how="left", indicator=True).set_axis(rows.index)
        left, wide = rows["value"] - both["value"], wide & (both["_merge"] == "both")
        if wide.any() and not (left[wide] < 0).any():
            request.note(
                f"The ages {span_label(*rest)} are {span_label(first, end)} less "
                f"{span_label(start, stop)}."
            )
            new = {"age": int(rest[0]), "end": rest[1], "value": left}
            rows = rows.assign(**{name: rows[name].mask(wide, x) for name, x in new.items()})
    return rows


def _without_straddlers(rows: pd.DataFrame) -> pd.DataFrame:
    """Without groups such as 0-17, which end inside one of a finer set that covers every age."""
    kept = []
    for _, block in rows.groupby(["sex", "year"]):
        spans = sorted({*zip(block["age"], block["end"], strict=True)})
        finest: dict[float, list[tuple[int, float]]] = {spans[0][0]: []}
        for first, end in spans:
            if first in finest and len(finest[first]) >= len(finest.get(end, ())):
                finest[end] = [*finest[first], (first, end)]
        chosen = finest.get(max(end for _, end in spans), spans)
        edges = {edge for span in chosen for edge in span}
        # One whose ends are both edges has parts, which do not add up to it.
        kept.append(block[block["age"].isin(edges) & block["end"].isin(edges)])
    return pd.concat(kept).sort_index()


def _agree(whole: pd.Series, parts: pd.Series, count: Any = 1) -> pd.Series:
    """A total that is missing contradicts nothing.

    Offices round each of the `count` figures on its own, some to multiples of 3, 5 or 10.
    """
    step = np.gcd.reduce(np.append(whole[whole % 1 == 0], 30).astype(int)) if len(whole) > 3 else 1
    return ~(abs(whole - parts) > 0.005 * whole + 0.5 + (step - 1) * (count + 1))


def _finest(rows: pd.DataFrame) -> pd.DataFrame:
    spans = rows.loc[rows["age"] >= 0, ["age", "end"]].drop_duplicates().to_numpy()
    for first, end in sorted(map(tuple, spans), key=lambda span: min(span[1], 999) - span[0]):
        if ((spans[:, 0] >= first) & (spans[:, 1] <= end)).sum() < 2:
            continue
        own = (rows["age"] == first) & (rows["end"] == end)
        parts = rows[(rows["age"] >= first) & (rows["end"] <= end) & ~own].dropna(subset="value")
        width = parts["end"].clip(upper=999) - parts["age"]
        sums = parts.assign(width=width, count=1).groupby(_BLOCK)[["value", "width", "count"]].sum()
        found = rows[_BLOCK].merge(sums.reset_index(), how="left").set_axis(rows.index)
        tiled = found["width"] == min(end, 999) - first
        spare = own & tiled & (rows["rate"] | _agree(rows["value"], found["value"], found["count"]))
        # Where the parts are not all known, the whole stands for them.
        stands = rows.loc[own & ~tiled & rows["value"].notna(), _BLOCK]
        blank = (rows["age"] >= first) & (rows["end"] <= end) & ~own & rows["value"].isna()
        blank &= pd.MultiIndex.from_frame(rows[_BLOCK]).isin(pd.MultiIndex.from_frame(stands))
        rows = rows[~np.asarray(spare | blank)]
    return rows
