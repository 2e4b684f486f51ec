"""Changes of coding that nobody listed, as far as the rates show them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesmort.data.mortality import MortalityData
from bayesmort.data.pandemic import PANDEMIC_YEARS, blanked, seen, without_emergent
from bayesmort.data.series import SeriesData, as_series

# Years on each side that give a series its local trend and its local noise.
_TREND_YEARS, _NOISE_YEARS = 6, 12
# Turns a median absolute deviation into a normal standard deviation.
_MAD_TO_SD = 1.4826


def suspected_breaks(
    data: MortalityData | SeriesData, threshold: float, shock_years: Iterable[int] = ()
) -> pd.DataFrame:
    """The years in which a series steps and stays, as far as the data go.

    See `BaseFit.suspected_breaks`. A step in the last year is listed too, though it may pass.
    """
    known = PANDEMIC_YEARS if isinstance(data, MortalityData) else ()
    years = seen(data, (*known, *shock_years))
    data = blanked(without_emergent(data, years), years)
    series, rows = as_series(data), []
    total = None
    if isinstance(data, MortalityData) and len(data.causes) > 2:
        total = _surprises(np.diff(as_series(data.total()).ordinary_values()[:, 0]))
    for (cause, listed), values in zip(
        series.breaks.items(), series.ordinary_values().T, strict=True
    ):
        changes = np.where(np.isin(series.years[1:], listed), np.nan, np.diff(values))
        surprises = _surprises(changes)
        if total is not None:
            # An epidemic moves the total too, whereas recoding does not.
            surprises -= _median_slope(total, surprises) * np.nan_to_num(total)
        noise = _MAD_TO_SD * _local_median(abs(surprises), _NOISE_YEARS)
        neighbours = np.nan_to_num(np.pad(surprises, 1))
        for t in np.flatnonzero(np.isfinite(surprises) & (noise > 0)):
            # A spike is undone by the year after it, or undoes the year before.
            before, own, after = neighbours[t : t + 3]
            spans = np.sign(own) * (own + np.array([0, before, after, before + after]))
            if (score := spans.min() / noise[t]) >= threshold:
                rows.append((cause, series.years[t + 1], own, score))
    table = pd.DataFrame(rows, columns=["cause", "year", "step", "score"])
    return table.sort_values("score", ascending=False, ignore_index=True)


def _surprises(changes: np.ndarray) -> np.ndarray:
    return changes - _local_median(changes, _TREND_YEARS)


def _median_slope(x: np.ndarray, y: np.ndarray) -> float:
    """The slope through the origin with the least absolute errors."""
    known = np.isfinite(x * y) & (x != 0)
    if not known.any():
        return 0.0
    return np.quantile(y[known] / x[known], 0.5, weights=abs(x[known]), method="inverted_cdf")


def _local_median(values: np.ndarray, reach: int) -> np.ndarray:
    window = pd.Series(values).rolling(2 * reach + 1, min_periods=3, center=True)
    return window.median().to_numpy()
