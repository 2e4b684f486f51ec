"""Choosing the rows of one sex and of the years that can be used."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesmort.data import grid
from bayesmort.data.years import year_spans
from bayesmort.errors import DataError
from bayesmort.readers.assembly.records import UNSTATED, Counts, Request, listed, place

_PAIR = ["female", "male"]
# A count that does not fall to zero by chance.
_MANY = 30
_PARTIAL = re.compile(
    r"(?i)\d{4}.*(partial|incomplete|to date|ytd|through"
    r"|\bjan\w* ?[-–] ?\w|\b[qh][1-3]\b|half|months)"
)


def chosen_sex(deaths: Counts, request: Request) -> str | None:
    """The sex asked for, or the only one that there is."""
    found = sorted(set(deaths.rows["sex"].unique()) - {"unknown"})
    if UNSTATED in found and len(found) > 1:
        row = deaths.rows[deaths.rows["sex"] == UNSTATED].iloc[0]
        raise DataError(f"{place(row)}: these deaths have no sex, and others have. Add a column.")
    if request.sex is None and len(found) > 1:
        raise DataError(
            f"{deaths.name} holds more than one sex ({listed(found)}). Choose with --sex female, "
            "--sex male, or --sex both for their sum."
        )
    return request.sex or (found[0] if found else None) or None


def rows_of_sex(counts: Counts, sex: str | None, deaths: Counts, request: Request) -> pd.DataFrame:
    """The rows of a sex. For both, those are the file's own total or else each sex's rows."""
    rows = counts.rows
    found = sorted(rows["sex"].unique())
    if found == [UNSTATED]:
        if sex in _PAIR and set(_PAIR) <= set(deaths.rows["sex"].unique()):
            raise DataError(
                f"{counts.name} does not say which sex its exposure is for, and the deaths are by "
                "sex. Give it a sex column."
            )
        if sex:
            request.note(f"{counts.name} does not say its sex, and was taken as {sex}.")
        return rows
    if sex is None and len(found) == 1:
        return rows
    if sex is None:
        raise DataError(
            f"{counts.name} holds more than one sex ({listed(found)}). Say which the deaths are "
            "for with --sex."
        )
    if sex in found:
        unsexed = rows["value"][rows["sex"] == "unknown"].sum()
        if counts.kind == "deaths" and sex != "both" and unsexed > 0:
            request.note("Deaths of unknown sex were left out.")
        return rows[rows["sex"] == sex]
    if sex == "both" and set(_PAIR) <= set(found):
        request.note("The sexes were added together.")
        rows = rows.reset_index(drop=True)
        sums = rows.groupby(["sex", "year"])["value"].transform("sum")
        # The zeros of a sex whose figures are not yet in must not leave the other as the whole.
        lacking = (sums == 0) & (sums.groupby(rows["sex"]).transform("median") > _MANY)
        lacking &= rows["sex"].isin(_PAIR) & (rows["value"] == 0)
        if lacking.any():
            years = year_spans(rows["year"][lacking])
            request.warn(f"{counts.name} has only zeros for a sex in {years}. They are missing.")
        rows = rows.assign(value=rows["value"].mask(lacking))
        return rows[rows["sex"].isin(_PAIR) | (rows["value"] > 0)]
    raise DataError(
        f"{counts.name} has no {counts.kind} for the sex {sex!r}, only for: {listed(found)}."
    )


def whole_years(labels: Iterable[str], where: str, request: Request) -> np.ndarray:
    """Which of these labels of years do not mark theirs as partial."""
    labels = np.asarray(labels, dtype=object)
    partial = sorted(label for label in set(labels) if _PARTIAL.search(label))
    if partial and np.isin(labels, partial).all():
        raise DataError(f"{where} has only part of a year, {partial[0]!r}. Give whole years.")
    if partial:
        request.warn(f"{where} has only part of {listed(map(repr, partial))}, which was left out.")
    if early := sorted(x for x in set(labels) - set(partial) if re.search("(?i)provis|prelim", x)):
        request.note(f"Later figures may differ for {listed(early)}.")
    return ~np.isin(labels, partial)


def usable_years(
    deaths: pd.DataFrame, exposure: pd.DataFrame, sources: tuple[Counts, Counts], request: Request
) -> np.ndarray:
    """The requested years that have deaths and exposure.

    A gap in a user's own table is an error, unless its years go in even steps. Otherwise it is left
    missing.
    """
    years = np.unique(deaths["year"])
    years = years[grid.within("years", years, request.years)]
    gaps = np.setdiff1d(np.arange(years[0], years[-1] + 1), years)
    stepped = years.size > 2 and np.ptp(np.diff(years)) == 0
    if gaps.size and not stepped and not (sources[0].published and gaps.size < years.size):
        after = deaths[deaths["year"] == years[years > gaps[0]][0]].iloc[0]
        raise DataError(
            f"{place(after)}: the years jump to {after['year']}, and {year_spans(gaps)} "
            f"{'is' if gaps.size == 1 else 'are'} missing. Choose consecutive years with --years, "
            "or add rows for those years with their deaths left empty."
        )
    if sources[0].published:
        complete = _complete_years(deaths)
        gaps = np.union1d(gaps, np.setdiff1d(years, complete))
        years = np.intersect1d(years, complete)
        if not years.size:
            raise DataError(f"{sources[0].name}: every count of deaths is missing or suppressed.")
    if gaps.size:
        request.warn(f"{sources[0].name} lacks the deaths of {year_spans(gaps)}.")

    exposed = _complete_years(exposure) if sources[0].published else np.unique(exposure["year"])
    lacking, usable = np.setdiff1d(years, exposed), np.intersect1d(years, exposed)
    if not lacking.size:
        return years
    problem = f"{sources[1].name} has no exposure for {year_spans(lacking)}"
    low, high = request.years or (None, None)
    insisted = usable.size and (
        (low is not None and years[0] < usable[0]) or (high is not None and years[-1] > usable[-1])
    )
    inside = usable.size and ((lacking > usable[0]) & (lacking < usable[-1])).any()
    if not usable.size or insisted or (inside and not sources[0].published):
        raise DataError(
            f"{place(deaths[deaths['year'] == lacking[0]].iloc[0])}: there are deaths, but "
            f"{problem}. Give other exposures with --exposure, such as HMD's Exposures_5x1.txt, or "
            "choose other years with --years."
        )
    request.warn(
        f"{problem}, so the deaths of those years were not used. Give other exposures with "
        "--exposure, such as HMD's Exposures_5x1.txt."
    )
    return usable


def _complete_years(rows: pd.DataFrame) -> np.ndarray:
    """The years in which each of the sexes has some figure by age."""
    known = rows[(rows["sex"] != "unknown") & (rows["age"] >= 0)]
    sexes = known[known["value"].notna() | (known["fault"] != "")].groupby("year")["sex"].nunique()
    return sexes.index[sexes == known["sex"].nunique()].to_numpy(dtype=int)
