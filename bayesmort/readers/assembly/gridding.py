"""From the rows that the readers found to a checked grid of one population."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import grid
from bayesmort.data.ages import VERY_OLD, age_labels
from bayesmort.data.breaks import IcdChanges
from bayesmort.data.causes import ALL_CAUSES, REMAINDER
from bayesmort.data.mortality import MortalityData
from bayesmort.data.preparation import spread_unknown_ages
from bayesmort.data.thin_ages import HANDFUL
from bayesmort.errors import DataError
from bayesmort.readers.assembly import (
    age_grid,
    conversion,
    coverage,
    grouping,
    plausibility,
    selection,
    subtotals,
)
from bayesmort.readers.assembly.age_grid import BLOCK, span_label
from bayesmort.readers.assembly.icd import codes_in_label
from bayesmort.readers.assembly.records import (
    Counts,
    Request,
    listed,
    place,
    refuse_duplicates,
    refuse_faults,
)
from bayesmort.readers.tables import limits
from bayesmort.readers.tables.labels import UNKNOWN_AGE, cause_key, is_total
from bayesmort.readers.tables.layout import way_out

# So few that another year may well have had none.
_FEW_DEATHS = 5


@dataclass(frozen=True)
class _Grid:
    """Consecutive years, the edges of all age groups, and the groups that are wanted."""

    years: np.ndarray
    edges: np.ndarray
    kept: np.ndarray

    @property
    def span(self) -> tuple[float, float]:
        return self.edges[self.kept[0]], self.edges[self.kept[-1] + 1]

    def cells(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The positions of each row's year and age group."""
        group = np.searchsorted(self.edges, rows["age"].to_numpy(), side="right") - 1
        return rows["year"].to_numpy() - self.years[0], group

    def wanted(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows[rows["age"].between(*self.span, inclusive="left")]

    def sum(
        self, rows: pd.DataFrame, values: object, labels: list[str] | None = None
    ) -> np.ndarray:
        """Sums (year, age, label) of rows inside the grid. A missing part makes a missing sum."""
        sums = np.zeros((self.years.size, self.edges.size - 1, len(labels or [0])))
        layer = 0 if labels is None else pd.Index(labels).get_indexer(rows["cause"])
        at: Any = (*self.cells(rows), layer)
        np.add.at(sums, at, np.asarray(values, dtype=float))
        return sums


def assemble(deaths: Counts, exposure: Counts, request: Request) -> MortalityData:
    """Select, check and add up the rows."""
    sex = selection.chosen_sex(deaths, request)
    dead, exposed = (
        selection.rows_of_sex(counts, sex, deaths, request).reset_index(drop=True)
        for counts in (deaths, exposure)
    )
    dead, exposed = (rows.assign(rate=rows.get("rate", False) == 1) for rows in (dead, exposed))
    dead, exposed = (age_grid.with_starts(rows, request) for rows in (dead, exposed))
    asked = np.unique(dead["year"])
    asked = asked[grid.within("years", asked, request.years)]
    exposed = subtotals.without_age_totals(
        exposed[exposed["year"].isin([*asked, *asked + bool(exposure.stock)])], request
    )
    exposed = conversion.exposures(exposed, exposure, asked, request).reset_index(drop=True)
    years = selection.usable_years(dead, exposed, (deaths, exposure), request)
    dead = subtotals.without_age_totals(dead[dead["year"].isin(years)], request)
    exposed = exposed[exposed["year"].isin(years)]
    names, known_names = _cause_names(dead, deaths, request)
    dead, names = subtotals.with_remainder(dead, names, request)
    every_row, dead = dead, dead[dead["cause"].isin(list(names))]
    ageless, dead = dead[dead["age"] == UNKNOWN_AGE], dead[dead["age"] >= 0]
    exposed = exposed[(exposed["age"] >= 0) & (exposed["sex"] != "unknown")]
    for rows, counts in ((dead, deaths), (exposed, exposure)):
        if rows.empty:
            raise DataError(f"{counts.name} has no {counts.kind} by age.")
    last = dead["age"].max()
    unstated = all(x["end"][x["age"] >= last].isna().all() for x in (dead, exposed))
    dead, exposed = age_grid.with_ends(dead, exposed)
    dead, exposed = (subtotals.without_wide_groups(rows, request) for rows in (dead, exposed))
    ageless = ageless[~ageless["rate"]]
    for rows, counts in ((pd.concat([dead, ageless]), deaths), (exposed, exposure)):
        refuse_duplicates(rows, [*BLOCK, "age", "end", "cause"], _duplicate_advice(counts))
    dead = conversion.deaths(dead, exposed)
    sexed = dead[dead["sex"] != "unknown"]
    age_grid.refuse_overlaps(sexed)
    age_grid.refuse_overlaps(exposed)

    cells = _closed(_grid(sexed, exposed, years, request), sexed, exposed, request)
    limits.check_limit(
        deaths.name,
        cells.years.size * (cells.edges.size - 1) * len(names),
        limits.GRID_CELLS,
        "cells (years × ages × causes)",
    )
    refuse_faults(pd.concat([cells.wanted(dead), ageless]), "deaths")
    refuse_faults(cells.wanted(exposed), "exposure")
    exposed = _once_a_cell(cells.wanted(exposed), exposure.name)
    _refuse_gaps(sexed, exposed, years, cells, exposure.name)

    person_years = cells.sum(exposed, exposed["value"])[:, cells.kept, 0]
    counted = _deaths(dead, ageless, names, cells, deaths.published, request)
    lacking = ~np.isin(cells.years, years)
    counted[lacking], person_years[lacking] = np.nan, np.nan
    if not np.isfinite(counted).any():
        raise DataError(f"{deaths.name}: every count of deaths is missing or suppressed.")
    if not deaths.published:
        plausibility.refuse_rates(cells.wanted(dead), person_years)
    _refuse_impossible(np.nansum(counted, axis=2), person_years, exposed, cells)

    labels = {"year": cells.years, "age": cells.edges[cells.kept].astype(int)}
    causes = grouping.in_order(names.values())
    data = MortalityData(
        xr.DataArray(counted, {**labels, "cause": causes}),
        xr.DataArray(person_years, labels),
        age_limit=int(cells.span[1]) if np.isfinite(cells.span[1]) else None,
        icd_changes=_icd_changes(deaths, years, causes, known_names, request),
        exceptional_years=request.exceptional_years,
        sex=sex,
        **request.faults,
    )
    whole = request.every_cause
    if whole is None:
        whole = coverage.has_every_cause(data, every_row, names, deaths)
    data = plausibility.checked(data.replace(every_cause=whole), deaths, exposure, request)
    if unstated and data.ages[-1] == last:
        data = _with_last_age(data, request)
    if exposure.initial:
        data = conversion.with_central_exposure(data, exposure.name, request)
    if request.causes is None or causes == [ALL_CAUSES] != sorted(known_names):
        return data
    data = data.select(causes=grouping.spelled_as(request.causes, causes, deaths.name))
    return data.replace(every_cause=request.every_cause) if request.every_cause else data


def _with_last_age(data: MortalityData, request: Request) -> MortalityData:
    """Settle the end of a last group that was written as a plain number, and say how."""
    last = int(data.ages[-1])
    if data.age_limit is None and data.every_cause and coverage.seems_closed(data):
        data = data.replace(age_limit=2 * last - int(data.ages[-2]))
    request.note(
        f"The last age, {last}, was taken as {age_labels(data.ages, data.age_limit)[-1]}"
        f"{' alone' if data.age_limit == last + 1 else ''}. If that is wrong, write it as "
        f"{f'{last}+' if data.age_limit else 'a range'}."
    )
    return data


def _cause_names(
    rows: pd.DataFrame, deaths: Counts, request: Request
) -> tuple[dict[str, str], set[str]]:
    """The name of each label that is used, and all the names that could have been chosen."""
    labels = rows["cause"].unique().tolist()
    if deaths.published:
        if labels == [ALL_CAUSES] and request.groups:
            raise DataError(f"{deaths.name} has no causes of death to group.")
        _refuse_overlapping_files(rows)
        return {label: label for label in labels}, set(labels)
    codes = {label: own for label in labels if (own := codes_in_label(label))}
    names = grouping.group_names(labels, codes, {}, request, deaths.name)
    return grouping.counted_once(names, codes, rows, request), set(names.values())


def _refuse_overlapping_files(rows: pd.DataFrame) -> None:
    """A file with all causes, or with their remainder, leaves none for another file to add."""
    shared = rows.groupby([*BLOCK, "age"])["source"].transform("nunique") > 1
    mixed = (rows["cause"] == ALL_CAUSES) & (rows["cause"].nunique() > 1)
    for _, row in rows[mixed | (shared & (rows["cause"] == REMAINDER))].head(1).iterrows():
        raise DataError(
            f"{place(row)}: this file covers all causes, and another lists causes for the same "
            "population, so they cannot be put together. Read files that have the same causes "
            "and different years."
        )


def _duplicate_advice(counts: Counts) -> str:
    if not counts.unused:
        return "Delete one, or add them together."
    name, values = min(counts.unused.items(), key=lambda item: len(item[1]))
    value = next(filter(is_total, values), values[0])
    return (
        f"If they differ in a column that was not used ({listed(counts.unused, 4)}), keep one of "
        f"its values, as in --where '{name}={value}'; or give it a role, as in "
        "--column cause=NAME. " + way_out("where", "columns")
    )


def _grid(dead: pd.DataFrame, exposed: pd.DataFrame, years: np.ndarray, request: Request) -> _Grid:
    edges = age_grid.common_edges(dead, exposed, request)
    kept = grid.within("ages", edges[:-1].astype(int), request.ages)
    if request.age_groups is not None:
        low, high = edges[kept[0]], edges[kept[-1] + 1]
        edges = age_grid.merged_edges(edges, kept, list(request.age_groups))
        kept = np.flatnonzero((low <= edges) & (edges < high))
    return _Grid(np.arange(years[0], years[-1] + 1), edges, kept)


def _closed(cells: _Grid, dead: pd.DataFrame, exposed: pd.DataFrame, request: Request) -> _Grid:
    """With the oldest ages merged, if some died there whom no count of the living saw."""
    dead, exposed = cells.wanted(dead), cells.wanted(exposed)
    died, lived = (cells.sum(x, x["value"].fillna(0))[..., 0] for x in (dead, exposed))
    empty = (lived == 0) & (cells.edges[:-1] >= VERY_OLD) & lived.any(axis=1, keepdims=True)
    if request.age_groups is not None or not (empty & (died > 0)).any():
        return cells
    first = max(empty.any(axis=0).argmax() - 1, cells.kept[0])
    request.note(
        f"Ages from {cells.edges[first]:.0f} were merged, as some have deaths but no exposure."
    )
    edges = np.delete(cells.edges, np.s_[first + 1 : cells.kept[-1] + 1])
    return _Grid(cells.years, edges, cells.kept[cells.kept <= first])


def _once_a_cell(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """Exposure may be repeated for each cause, but it must not differ."""
    if rows.empty:
        raise DataError(f"{name} has no exposure at the ages of the deaths.")
    usual = rows.groupby([*BLOCK, "age"])["value"].transform("median")
    for i in np.flatnonzero(abs(rows["value"] - usual) > 1e-6 * usual)[:1]:
        row = rows.iloc[i]
        same = (rows[[*BLOCK, "age"]] == row[[*BLOCK, "age"]]).all(axis=1)
        other = rows[same & (abs(rows["value"] - row["value"]) > 0)].iloc[0]
        raise DataError(
            f"{place(row)}: exposure is {row['value']:.10g}, but {other['value']:.10g} for the "
            f"same year and age at {place(other).rpartition(', ')[2]}. Every cause has the whole "
            "population as its exposure: correct one."
        )
    return rows.assign(value=usual).drop_duplicates([*BLOCK, "age"])


def _refuse_gaps(
    dead: pd.DataFrame, exposed: pd.DataFrame, years: np.ndarray, cells: _Grid, exposure_name: str
) -> None:
    """A table may leave out the rows of its youngest and oldest ages where nobody lived."""
    sizes = exposed.groupby("age")["value"].median()
    (low, high), peopled = cells.span, sizes.index[sizes >= HANDFUL]
    if peopled.size:
        low = peopled[0] if peopled[0] > sizes.index[0] else low
        high = min(sizes.index[sizes.index > peopled[-1]], default=high)
    for rows in (dead, exposed):
        blocks = pd.MultiIndex.from_product([rows["sex"].unique(), years])
        if gap := age_grid.first_gap(rows, blocks, low, high):
            sex, year, ages, near = gap
            cell = f"the age group {ages} in {year}" + (f" ({sex})" if sex else "")
            problem = (
                f"{place(near)}: {cell} is missing"
                if rows is dead
                else f"{exposure_name} has no exposure for {cell}"
            )
            raise DataError(f"{problem}. Add it, or leave it out with --ages or --years.")


def _deaths(
    dead: pd.DataFrame,
    ageless: pd.DataFrame,
    names: dict[str, str],
    cells: _Grid,
    published: bool,
    request: Request,
) -> np.ndarray:
    """Deaths (year, wanted age, name), with those of unknown age spread over all ages."""
    labels = list(names)
    dead = dead[dead["age"].between(cells.edges[0], cells.edges[-1], inclusive="left")]
    by_label = cells.sum(dead, dead["value"].mask(dead["value"] < 0), labels)
    sexed = dead[dead["sex"] != "unknown"]
    expected = cells.sum(sexed.drop_duplicates([*BLOCK, "age"]), 1)
    absent = cells.sum(sexed, 1, labels) < expected
    if count := int(absent[:, cells.kept].sum()):
        year, age, label = np.argwhere(absent[:, cells.kept])[0]
        example = f"{cells.years[year]}, age {cells.edges[cells.kept[age]]:.0f}, {labels[label]}"
        text = (
            f"{count:,} {'cell has' if count == 1 else 'cells have'} no row (the first: {example})"
        )
        if request.absent == "zero":
            request.note(f"{text}. No row was taken as no deaths.")
        else:
            by_label[absent] = np.nan
            if request.absent is None and _may_be_zeros(
                by_label[:, cells.kept], absent[:, cells.kept]
            ):
                raise DataError(
                    f"{dead['source'].iloc[0].rpartition(', ')[0]}: {text}, and none has 0 deaths. "
                    "Say what no row means, with --absent zero or --absent missing."
                )
            request.warn(
                f"{text}. No row was taken as missing; if it means no deaths, use --absent zero."
            )
    if not published:
        by_cell = by_label[:, cells.kept].reshape(-1, len(labels))
        plausibility.refuse_hidden_totals(by_cell, labels, dead)
        if not any(map(codes_in_label, labels)):
            plausibility.refuse_named_parts(by_cell, labels, dead)

    causes = grouping.in_order(names.values())
    target = pd.Index(causes).get_indexer([names[label] for label in labels])
    counted = np.stack([by_label[..., target == c].sum(axis=2) for c in range(len(causes))], axis=2)
    unknown = np.zeros((cells.years.size, len(causes)))
    at = (
        ageless["year"].to_numpy() - cells.years[0],
        pd.Index(causes).get_indexer(ageless["cause"].map(names)),
    )
    np.add.at(unknown, at, ageless["value"].fillna(0).to_numpy())
    if total := unknown.sum():
        spread = request.unknown_ages == "spread"
        fate = "spread over the ages in proportion" if spread else "left out"
        request.note(f"Deaths of unknown age ({total:,.0f} in all) were {fate}.")
        counted = spread_unknown_ages(counted, unknown) if spread else counted
    return counted[:, cells.kept]


def _may_be_zeros(deaths: np.ndarray, absent: np.ndarray) -> bool:
    """Whether a table (year, age, cause) writes no zeros, and lacks rows where deaths are few."""
    few = ~(np.fmin.reduce(deaths) >= _FEW_DEATHS)
    return not (deaths == 0).any() and bool((absent & few).any())


def _refuse_impossible(
    deaths: np.ndarray, exposure: np.ndarray, exposed: pd.DataFrame, cells: _Grid
) -> None:
    bad = plausibility.impossible_cells(deaths, exposure, cells.edges[cells.kept])
    for year, age in np.argwhere(bad)[:1]:
        years, groups = cells.cells(exposed)
        group = cells.kept[age]
        row = (
            exposed[(years == year) & (groups == group)]
            .sort_values("value", na_position="first")
            .iloc[0]
        )
        size = exposure[year, age]
        advice = (
            "Check that the columns are not swapped, and that exposure is not in thousands."
            if size > 0
            else "Correct the row, merge the age with --age-groups, or leave it out with --ages."
        )
        raise DataError(
            f"{place(row)}: exposure is {'missing' if np.isnan(size) else f'{size:.10g}'} but "
            f"deaths is {deaths[year, age]:.10g} ({cells.years[year]}, age "
            f"{span_label(*cells.edges[group : group + 2])}). {advice}"
        )


def _icd_changes(
    deaths: Counts, years: np.ndarray, causes: list[str], known: set[str], request: Request
) -> IcdChanges:
    """The changes asked for. Those that the file shows stand, unless all causes were given some."""
    coded = [(year, deaths.codings[year]) for year in years.tolist() if year in deaths.codings]
    found = [year for (_, old), (year, new) in pairwise(coded) if new != old]
    asked = request.icd_changes
    if not isinstance(asked, Mapping):
        return found if asked is None else asked
    by_cause = [cause for cause in asked if cause_key(cause) != ALL_CAUSES]
    spelled = grouping.spelled_as(by_cause, known, "ICD changes")
    own = {
        name: asked[cause] for cause, name in zip(by_cause, spelled, strict=True) if name in causes
    }
    of_all = [grid.as_list(asked[cause]) for cause in asked if cause not in by_cause]
    return {ALL_CAUSES: [*chain(*of_all)] if of_all else found, **own}
