"""Signs in the figures themselves that they are not what their labels say."""

import datetime
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmort.data.causes import ALL_CAUSES, REMAINDER
from bayesmort.data.cohorts import middle_ages
from bayesmort.data.mortality import MortalityData
from bayesmort.data.years import year_spans
from bayesmort.errors import DataError
from bayesmort.readers.records import Counts, Request, listed, place

# Over ages 50 to 89, every nation of the panel has died at 0.3 to 5 times this law, in every year.
_AT_65, _RISE, _LOWEST, _HIGHEST = 0.01, 0.1, 0.2, 8.0
# A year with under half, or over three times, the rates of the years around it is no whole year.
_PARTIAL, _INFLATED = 0.55, 3.0
# Fewer expected deaths than this show nothing.
_ENOUGH = 50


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
        # Causes in fixed proportions can add up to each other without any being a total.
        if parts.size < 2 or np.linalg.matrix_rank(deaths[:, parts], rtol=1e-3) < 2:
            continue
        error = abs(deaths[:, i] - deaths[:, parts].sum(axis=1))
        if error.max() <= 0.5 * parts.size and error.sum() <= 1e-3 * deaths[:, i].sum():
            label = labels[present[i]]
            raise DataError(
                f"{place(rows[rows['cause'] == label].iloc[0])}: the cause {label!r} is the sum "
                f"of {listed(repr(labels[j]) for j in present[parts])} in every cell, so its "
                "deaths would be counted twice. Delete it, or choose the others with --causes."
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


def check_levels(data: MortalityData, deaths: Counts, exposure: Counts, request: Request) -> None:
    """Refuse deaths that are the exposure, and warn of rates that no people has had."""
    died, lived = data.deaths.to_numpy().sum(axis=2), data.exposure.to_numpy()
    known = np.isfinite(died) & (lived > 0)
    if known.sum() > 2 and np.isclose(died, lived, rtol=1e-3)[known].mean() > 0.9:
        raise DataError(
            f"{deaths.name}: the deaths equal the exposure in {exposure.name}. Check that one was "
            "not saved under the name of the other."
        )
    if (future := data.years[data.years > datetime.date.today().year]).size and not data.simulated:
        request.warn(f"{deaths.name} runs to {future[-1]}, so it holds projections. Use --years.")
    died, lived, ages = np.where(known, died, 0), np.where(known, lived, 0), middle_ages(data)
    old = (ages >= 50) & (ages < 90) & ~((data.ages == data.ages[-1]) & (data.age_limit is None))
    usual = (lived * _AT_65 * np.exp(_RISE * (ages - 65)))[:, old].sum()
    ratio, whole = (
        died[:, old].sum() / max(usual, 1e-9),
        data.causes == [ALL_CAUSES] or REMAINDER in data.causes,
    )
    high, low = (
        ratio > _HIGHEST and died[:, old].sum() > _ENOUGH,
        ratio < _LOWEST and usual > _ENOUGH,
    )
    rates = died.sum(axis=0)[old] / np.maximum(lived.sum(axis=0)[old], 1e-9)
    # Only a curve of mortality can be off by a factor.
    rises = old.sum() > 2 and rates[-1] > 2 * rates[0] and (np.diff(rates) > 0).mean() > 0.6
    if rises and not deaths.published and (high or (low and whole and request.causes is None)):
        request.warn(
            f"The death rates of {deaths.name} at older ages are {ratio:.2g} times a usual "
            "population's, which no nation has come near. Check that the deaths are of all causes "
            "and of whole years, and the exposure in person-years; --unit sets another unit."
        )
    if not deaths.published and not request.units and _in_thousands(died[known], lived[known]):
        request.warn(
            f"The counts of {deaths.name} all have three decimals, as counts in thousands do. If "
            "they are, say --unit deaths=1000 --unit exposure=1000."
        )
    _check_years(data.years, died, lived, deaths.name, request)


def _in_thousands(*counts: np.ndarray) -> bool:
    def whole(values: np.ndarray) -> np.ndarray:
        return abs(values - values.round()) < 1e-6

    three = all(whole(1000 * each).all() and whole(100 * each).mean() < 0.3 for each in counts)
    return bool(three and counts[0].size > 10 and np.median(counts[0]) < 50)


def _check_years(
    years: np.ndarray, died: np.ndarray, lived: np.ndarray, name: str, request: Request
) -> None:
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
    odd &= (alike > 0.9) & (died.shape[1] > 2)
    if odd.any():
        request.warn(
            f"In {year_spans(years[odd])} the death rates of {name} are "
            f"{(level / near)[odd].iloc[0]:.2g} times those of the years around. If that is part "
            "of a year or another unit, correct it, or leave it out with --years or "
            "--exceptional-years."
        )
