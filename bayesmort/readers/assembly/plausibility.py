"""Signs in the figures themselves that they are not what their labels say."""

import datetime
import re
from collections.abc import Sequence
from itertools import permutations

import numpy as np
import pandas as pd

from bayesmort.data.causes import leave_none_out
from bayesmort.data.cohorts import middle_ages
from bayesmort.data.mortality import MortalityData
from bayesmort.data.years import year_spans
from bayesmort.data.zeros import false_zeros
from bayesmort.errors import DataError
from bayesmort.readers.assembly.records import Counts, Request, listed, place

# Over ages 50 to 89, every nation of the panel has died at 0.3 to 5 times this law, in every year.
_AT_65, _RISE, _LOWEST, _HIGHEST = 0.01, 0.1, 0.2, 8.0
# A year with under half, or over three times, the rates of the years around it is no whole year.
_PARTIAL, _INFLATED = 0.55, 3.0
# Fewer expected deaths than this show nothing.
_ENOUGH = 100
_NOT_A_PART = {"other", "non", "not", "rest", "except", "excluding", "without", "unspecified"}
_MOST_NAMES = 500


def refuse_hidden_totals(deaths: np.ndarray, labels: Sequence[str], rows: pd.DataFrame) -> None:
    """Refuse a cause that is the sum of some others in every cell. `deaths` is (cell, cause)."""
    deaths = deaths[np.isfinite(deaths).all(axis=1)]
    present = np.flatnonzero(deaths.any(axis=0))
    if not 3 <= present.size <= min(len(deaths) / 3, 150):
        return
    deaths = deaths[:: max(1, len(deaths) // 2000), present]
    products = deaths.T @ deaths
    for i in range(present.size):
        others = np.delete(np.arange(present.size), i)
        weights = np.linalg.lstsq(
            products[np.ix_(others, others)], products[others, i], rcond=1e-13
        )[0]
        parts = others[weights.round() == 1]
        if abs(2 * deaths[:, i].sum() / deaths.sum() - 1) < 0.02:
            parts = others
        # Causes in fixed proportions can add up to each other without any being a total.
        # But nothing is left to stand beside a remainder and all that it follows.
        complete = parts.size == others.size and leave_none_out([labels[j] for j in present[parts]])
        if parts.size < 2 or (
            not complete and np.linalg.matrix_rank(deaths[:, parts], rtol=1e-3) < 2
        ):
            continue
        error = abs(deaths[:, i] - deaths[:, parts].sum(axis=1))
        exact = error.max() <= 0.5 * parts.size and error.sum() <= 1e-3 * deaths[:, i].sum()
        # A publisher's total may also hold a few deaths that have no cause.
        covers = (deaths[:, i] >= deaths[:, parts].sum(axis=1)).all() and parts.size == others.size
        if exact or (covers and error.sum() <= 0.03 * deaths[:, i].sum()):
            label = labels[present[i]]
            raise DataError(
                f"{place(rows[rows['cause'] == label].iloc[0])}: the cause {label!r} is the sum "
                f"of {listed(repr(labels[j]) for j in present[parts])} in every cell, so its "
                "deaths would be counted twice. Delete it, or choose the others with --causes."
            )


def refuse_named_parts(deaths: np.ndarray, labels: Sequence[str], rows: pd.DataFrame) -> None:
    """Refuse `lung cancer` beside `cancer`, if it never has more deaths. `deaths` is as above."""
    named = [set(re.findall(r"[^\W\d_]{3,}", label.casefold())) for label in labels]
    for (i, whole), (j, part) in permutations(enumerate(named[:_MOST_NAMES]), 2):
        narrower = whole and whole < part and _NOT_A_PART.isdisjoint(part)
        if narrower and deaths[:, j].any() and not (deaths[:, j] > deaths[:, i]).any():
            raise DataError(
                f"{place(rows[rows['cause'] == labels[j]].iloc[0])}: the cause {labels[j]!r} seems "
                f"to be part of {labels[i]!r}, so its deaths would be counted twice. Choose the "
                f"causes with --causes. If it is not, call the latter 'other {labels[i]}'."
            )


def refuse_rates(rows: pd.DataFrame, exposure: np.ndarray) -> None:
    """Refuse deaths that are all fractions of one, in a population that must have had many."""
    values = rows["value"][rows["value"] > 0]
    if (
        len(values)
        and values.max() < 2
        and (values < 1).mean() > 0.9
        and np.nansum(exposure) > 1000 * values.sum()
    ):
        raise DataError(
            f"{place(rows.loc[values.index[0]])}: deaths is {values.iloc[0]:g}, and nearly all are "
            "below 1, so these look like rates, not counts. If they are, say --unit 'deaths=per 1'."
        )


def impossible_cells(deaths: np.ndarray, exposure: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Cells (year, age) with deaths but nobody exposed, or with more than anyone could suffer."""
    excess = (deaths > 2 * exposure) & (deaths > 10) & (ages < 90)
    if ages[0] < 80 and deaths.sum() > np.nansum(exposure):
        excess |= deaths > exposure
    return excess | ((deaths > 0) & ~(exposure > 0))


def checked(
    data: MortalityData, deaths: Counts, exposure: Counts, request: Request
) -> MortalityData:
    """The data without zeros that stand for missing counts. Impossible levels are refused."""
    if (zeros := false_zeros(data)).any():
        request.warn(
            f"{deaths.name} has 0 deaths in {year_spans(data.years[zeros.any(axis=1)])}, at ages "
            "where the other years have many. Those counts were taken as missing."
        )
        data = data.replace(deaths=data.deaths.where(~zeros[..., None]))
    died, lived = data.deaths.to_numpy().sum(axis=2), data.exposure.to_numpy()
    known = np.isfinite(died) & (lived > 0)
    if known.sum() > 2 and np.isclose(died, lived, rtol=1e-3)[known].mean() > 0.9:
        raise DataError(
            f"{deaths.name}: the deaths equal the exposure in {exposure.name}. Check that one was "
            "not saved under the name of the other."
        )
    if data.years[-1] > datetime.date.today().year and (request.years or (0, None))[1] is None:
        raise DataError(
            f"{deaths.name} runs to {data.years[-1]}, so it holds projections, which are not data. "
            "Name the last year to read, with --years."
        )
    died, lived = np.where(known, died, 0), np.where(known, lived, 0)
    if data.every_cause:  # One cause may leap or vanish, as in an epidemic.
        _refuse_odd_years(data, died, lived, deaths.name)
    if deaths.published or request.layout.units:
        return data
    if _in_thousands(died[known], lived[known]):
        raise DataError(
            f"The counts of {deaths.name} all have three decimals, as counts in thousands do. Say "
            "--unit deaths=1000 --unit exposure=1000; or, if they are not, --unit deaths=1."
        )
    ratio = _against_usual(data, died, lived)
    problem = (
        f"The death rates of {deaths.name} at older ages are {ratio:.2g} times a usual "
        "population's, which no nation has come near."
    )
    if ratio > _HIGHEST:
        raise DataError(
            f"{problem} Give the unit of the exposure, as in --unit exposure=1000; or, if the "
            "rates are right, --unit exposure=1."
        )
    if ratio < _LOWEST and data.every_cause and not request.every_cause:
        request.warn(
            f"{problem} So its deaths were not taken for all, and give no life table. Check that "
            "they are of whole years, and the exposure in person-years; --unit sets another unit."
        )
        return data.replace(every_cause=False)
    return data


def _against_usual(data: MortalityData, died: np.ndarray, lived: np.ndarray) -> float:
    """The deaths at older ages over a usual population's, or 1 if they cannot tell."""
    ages = middle_ages(data)
    old = (ages >= 50) & (ages < 90) & ~((data.ages == data.ages[-1]) & (data.age_limit is None))
    usual, actual = (lived * _AT_65 * np.exp(_RISE * (ages - 65)))[:, old].sum(), died[:, old].sum()
    rates = died.sum(axis=0)[old] / np.maximum(lived.sum(axis=0)[old], 1e-9)
    # Only a curve of mortality can be off by a factor.
    rises = old.sum() > 2 and rates[-1] > 2 * rates[0] and (np.diff(rates) > 0).mean() > 0.6
    return actual / usual if rises and max(usual, actual) > _ENOUGH else 1.0


def _in_thousands(*counts: np.ndarray) -> bool:
    def whole(values: np.ndarray) -> np.ndarray:
        return abs(values - values.round()) < 1e-6

    three = all(whole(1000 * each).all() and whole(100 * each).mean() < 0.3 for each in counts)
    return bool(three and counts[0].size > 10 and np.median(counts[0]) < 50)


def _refuse_odd_years(data: MortalityData, died: np.ndarray, lived: np.ndarray, name: str) -> None:
    """Each year's deaths against those at the mean rates, beside the same for its neighbours."""
    cells = pd.DataFrame(died / np.where(lived > 0, lived, np.nan))
    expected = lived @ cells.median().fillna(0).to_numpy()
    level = pd.Series(died.sum(axis=1) / np.where(expected > 0, expected, np.nan))
    near = level.rolling(7, center=True, min_periods=3).median()
    odd = ((level < _PARTIAL * near) | (level > _INFLATED * near)) & (expected * near > _ENOUGH)
    # A unit, or a part of a year, moves every age alike.
    ratios = (cells / cells.rolling(7, center=True, min_periods=3).median()).div(
        level / near, axis=0
    )
    counts = died + 1e-9
    alike = ((abs(ratios - 1) < 0.2 + 2 / np.sqrt(counts)) * counts).sum(axis=1) / counts.sum(
        axis=1
    )
    named = np.isin(data.years, [*data.exceptional_years, *data.incomplete_years])
    odd &= (alike > 0.9) & (died.shape[1] > 2) & ~named
    if odd.any():
        raise DataError(
            f"In {year_spans(data.years[odd])} the death rates of {name} are "
            f"{(level / near)[odd].iloc[0]:.2g} times those of the years around, as in part of a "
            "year or another unit. Correct that, or leave it out with --years or "
            "--exceptional-years."
        )
