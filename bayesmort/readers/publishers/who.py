"""The raw files of the WHO Mortality Database."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesmort.data import grid
from bayesmort.data.years import year_spans
from bayesmort.errors import DataError
from bayesmort.readers.assembly.countries import who_code, who_name
from bayesmort.readers.assembly.coverage import TOLERANCE
from bayesmort.readers.assembly.records import (
    Counts,
    Kind,
    Request,
    listed,
    place,
    refuse_duplicates,
)
from bayesmort.readers.publishers import who_lists
from bayesmort.readers.publishers.who_lists import LISTS
from bayesmort.readers.publishers.who_stream import country_rows
from bayesmort.readers.tables.files import File
from bayesmort.readers.tables.labels import UNKNOWN_AGE, key, numbered_sex, parse_year
from bayesmort.readers.tables.table import Table

FORMAT = "WHO Mortality Database"
#: The value columns are numbered: all ages, then the groups that start at _AGES, then unknown age.
_COLUMNS = list(range(1, 27))
_AGES = np.array([0, 1, 2, 3, 4, *range(5, 100, 5)])
#: Width of the groups from age 5, and the open age. Ages 1-4 are always merged, and format 09 has
#: no ages at all.
_FORMATS = {
    "00": (5, 95),
    "01": (5, 85),
    "02": (5, 85),
    "03": (5, 75),
    "04": (5, 75),
    "05": (5, 70),
    "06": (5, 65),
    "07": (10, 75),
    "08": (10, 65),
}
_SINGLE_CHILD_AGES = ("00", "01", "03")


def content_of(table: Table) -> str | None:
    """One of deaths, exposure and countries, if this is one of WHO's tables."""
    if list(map(key, table.columns)) == ["country", "name"]:
        return "countries"
    if not table.find("frmat"):
        return None
    return "deaths" if table.find("deaths1") else "exposure" if table.find("pop1") else None


def official_names(table: Table) -> dict[str, str]:
    """The names in WHO's list of countries, by code."""
    return dict(zip(*map(table.text, table.columns), strict=True))


def read_who(
    sources: Sequence[File | Table], kind: Kind, official: Mapping[str, str], request: Request
) -> Counts:
    """The deaths by grouped cause, or the population, of one country."""
    files = [source.name for source in sources]
    code = who_code(request.country, official) if request.country else None
    parts, codes = [], set()
    for source in sources:
        table: Table | None
        if isinstance(source, File):
            table, others = country_rows(source, code, request.layout)
            codes |= others
        else:
            table = source
        if table:
            countries = table.codes("country")
            codes.update(countries)
            parts.append(_wide(table.where(countries == (code or min(codes))), kind))
        if code is None and len(codes) > 1:
            break
    choices = listed(sorted(who_name(each, official) for each in codes))
    if code is None and len(codes) > 1:
        raise DataError(
            f"{listed(files, 3)} holds several countries: {choices}. Choose one with --country."
        )
    code = code or min(codes, default="")
    country = who_name(code, official)
    if code not in codes:
        advice = " Give exposures with --exposure." if kind == "exposure" else ""
        raise DataError(
            f"{listed(files, 3)} has no rows for {country}. It has: {choices or 'none'}.{advice}"
        )
    wide = _usable(pd.concat(parts, ignore_index=True), kind, country, request)
    codings = {}
    if kind == "deaths":
        if request.sex in ("female", "male") and (wide["sex"] == request.sex).any():
            wide = wide[wide["sex"].isin([request.sex, "unknown"])]
        wide = _one_list_a_year(wide, request)
        years = wide.drop_duplicates("year")
        codings = {y: LISTS[n].coding for y, n in zip(years["year"], years["list"], strict=True)}
        groups = who_lists.wanted_groups(request.groups)
        wide = pd.concat(_by_cause(part, groups, request) for _, part in wide.groupby("list"))
    return Counts(kind, _long(wide), FORMAT, files, country, codings=codings, every_cause=True)


def _wide(table: Table, kind: Kind) -> pd.DataFrame:
    """A table's rows with parsed labels, and values in the columns 1 to 26."""
    prefix = "deaths" if kind == "deaths" else "pop"
    values = {i: table.numbers(table.require(f"{prefix}{i}")) for i in _COLUMNS}
    for i, column in values.items():
        table.refuse(column < 0, "a count cannot be negative.", table.require(f"{prefix}{i}"))
    parts = [table.text(area) for name in ("admin1", "subdiv") if (area := table.find(name))]
    labels: dict[str, object] = {
        "national": np.all([np.isin(part, ("", "NA")) for part in parts], axis=0),
        "year": table.parse(table.require("year"), parse_year),
        "sex": table.parse(table.require("sex"), numbered_sex),
        "format": [name.zfill(2) for name in table.codes("frmat")],
        "list": table.codes("list") if kind == "deaths" else "",
        "cause": table.codes("cause") if kind == "deaths" else "",
        "source": table.row_prefix,
        "line": table.cells.index.to_numpy(),
    }
    return pd.DataFrame(labels).join(pd.DataFrame(values))


def _usable(wide: pd.DataFrame, kind: Kind, country: str, request: Request) -> pd.DataFrame:
    """The national rows that have ages and a known list, each once."""
    what = f"WHO's {'deaths' if kind == 'deaths' else 'population'} for {country}"
    if not wide["national"].any():
        raise DataError(f"{what} cover only parts of the country, so there is no national series.")
    wide = wide[wide["national"]]
    if kind == "deaths":
        years = np.unique(wide["year"])
        wide = wide[wide["year"].isin(years[grid.within("years", years, request.years)])]
    keys = ["year", "sex", "list", "cause"]
    if wide.duplicated(keys).any():
        copies = wide.duplicated([*keys, "format", *_COLUMNS]) & ~wide.duplicated([*keys, "source"])
        wide = wide[~copies]
        refuse_duplicates(wide, keys, "Keep one download of each file.")
        request.note(f"Rows of {what} that are the same in two files were counted once.")
    known = wide["format"].isin(list(_FORMATS)) & wide["list"].isin([*LISTS, ""])
    if not known.any():
        raise DataError(
            f"{place(wide.iloc[0])}: {what} have no breakdown by age, or an unknown list or age "
            "format. Download the files of other years."
        )
    # A sex and year with some unusable rows would otherwise come out too low.
    whole = known.groupby([wide["year"], wide["sex"], wide["list"]]).transform("all")
    lost = set(wide["year"]) - set(wide["year"][whole & (wide["sex"] != "unknown")])
    if lost and kind == "deaths":
        request.warn(
            f"{what} in {year_spans(lost)} have no breakdown by age, or an unknown list or age "
            "format, and were not used."
        )
    return wide[whole]


def _one_list_a_year(wide: pd.DataFrame, request: Request) -> pd.DataFrame:
    rank = wide["list"].map({name: i for i, name in enumerate(LISTS)})
    best = rank == rank.groupby([wide["year"], wide["sex"]]).transform("min")
    if not best.all():
        request.note(
            f"Of two cause lists in {year_spans(wide['year'][~best])}, the later was used."
        )
    wide = wide[best]
    spans = wide.groupby("list")["year"].unique()
    used = sorted(spans.index, key=lambda name: min(spans[name]))
    request.note(f"WHO's cause lists: {'; '.join(f'{n} in {year_spans(spans[n])}' for n in used)}.")
    if any(name.startswith("07") for name in used) and not request.groups:
        request.note("Under ICD-7, stroke was counted as circulatory, as later revisions count it.")
    for name in sorted(set(used).intersection(who_lists.PARTIAL_LISTS)):
        request.warn(
            f"List {name} ({year_spans(spans[name])}) leaves some circulatory and respiratory "
            "deaths among other causes."
        )
    return wide


def _by_cause(
    wide: pd.DataFrame, groups: Mapping[str, Sequence[str]], request: Request
) -> pd.DataFrame:
    """The rows of one list, summed by group. The remainder is all causes less the groups."""
    name = wide["list"].iloc[0]
    where = f"The years {year_spans(wide['year'])}"
    names = who_lists.item_names(name, wide["cause"].unique(), groups, where)
    rest = who_lists.remainder_name(groups)
    named = [group for group in groups if group != rest]
    wide = wide.assign(group=wide["cause"].map(names))
    blocks = []
    for _, block in wide.groupby(["year", "sex"]):
        # Rows of one year may differ in format; the coarsest suits them all.
        first = block.iloc[0].copy()
        first["format"] = block["format"].max()
        values = _filled(block)
        total = _total(block, values, request)
        group = block["group"].to_numpy(dtype=object, na_value="")
        stand_in = (block["cause"] == who_lists.ALL_EXTERNAL).to_numpy() & (group != "")
        if np.nansum(values[stand_in]) > 0:
            external = block["cause"].isin(who_lists.external_items(name, block["cause"]))
            group = np.where(external & ~stand_in, "", group)
        sums = np.array([values[group == each].sum(axis=0) for each in named]).reshape(-1, 26)
        left = total - sums.sum(axis=0)
        excess = (left[1:] < -0.5).any()
        frame = pd.DataFrame(np.vstack([sums, left.clip(min=0)]), columns=_COLUMNS)
        labels = first[["year", "sex", "format", "source", "line"]].to_dict()
        fault = (
            f"{place(first)}: in {first['year']}, the causes add up to more than all causes. "
            "Download the file again, or leave that year out with --years."
        )
        blocks.append(frame.assign(**labels, cause=[*named, rest], fault=fault if excess else ""))
    return pd.concat(blocks)


def _filled(block: pd.DataFrame) -> np.ndarray:
    """The values, with zero in the columns that a row's format leaves empty."""
    values = block[_COLUMNS].to_numpy(dtype=float, copy=True)
    for name in block["format"].unique():
        used = np.isin(_AGES, [*_starts(name), *([2, 3, 4] if name in _SINGLE_CHILD_AGES else [])])
        cells = np.ix_((block["format"] == name).to_numpy(), ~np.array([True, *used, False]))
        values[cells] = np.nan_to_num(values[cells])
    return values


def _total(block: pd.DataFrame, values: np.ndarray, request: Request) -> np.ndarray:
    """All causes in one year and sex, checked against its ages and, if they are complete, items."""
    first = block.iloc[0]
    cause_list = LISTS[first["list"]]
    is_total = (block["cause"] == cause_list.total).to_numpy()
    relevant = first["sex"] != "unknown" and request.sex in (None, "both", first["sex"])
    label = f"{first['year']}, {first['sex']}"
    if not is_total.any():
        if relevant:
            raise DataError(
                f"{place(first)}: {label} has no row for all causes ({cause_list.total}), so the "
                "file is incomplete. Download it again, or leave that year out with --years."
            )
        return values[block["group"].notna() | (cause_list.chapters is None)].sum(axis=0)
    total = values[is_total][0]
    parts = {"ages": total[1:].sum()}
    if cause_list.chapters is None:
        parts["causes"] = values[~is_total, 0].sum()
    for name, part in parts.items():
        if relevant and abs(part - total[0]) > 0.001 * total[0] + 0.5:
            problem = (
                f"{place(block[is_total].iloc[0])}: {label} has {total[0]:,.0f} deaths, but its "
                f"{name} add up to {part:,.0f}."
            )
            if abs(part - total[0]) > TOLERANCE * total[0] + 0.5:
                raise DataError(
                    f"{problem} Download the file again, or leave that year out with --years."
                )
            request.warn(problem)
    return total


def _starts(name: str) -> list[int]:
    width, open_age = _FORMATS[name]
    return [0, 1, *range(5, open_age + 1, width)]


def _long(wide: pd.DataFrame) -> pd.DataFrame:
    parts = []
    for name, block in wide.groupby("format"):
        values = _filled(block)
        labels = block[["year", "sex", "cause", "source", "line"]].assign(
            fault=block.get("fault", "")
        )
        for age, end in pairwise([*_starts(str(name)), math.inf]):
            inside = (age <= _AGES) & (end > _AGES)
            parts.append(
                labels.assign(age=age, end=float(end), value=values[:, 1:-1][:, inside].sum(axis=1))
            )
        parts.append(labels.assign(age=UNKNOWN_AGE, end=math.nan, value=values[:, -1]))
    return pd.concat(parts, ignore_index=True)
