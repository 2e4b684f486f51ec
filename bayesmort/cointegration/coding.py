"""The ways in which the classical series methods treat ICD changes."""

from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np

from bayesmort._checks import one_of
from bayesmort.data.breaks import classification_index
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import SeriesData, Table, as_data, as_series

IcdMethod = Literal["dummies", "ratios", "none"]
ICD_METHODS = ("dummies", "ratios", "none")


def coded_series(data: MortalityData | SeriesData | Table, icd: IcdMethod) -> SeriesData:
    """The series to model. Only with "dummies" do they keep their breaks.

    "ratios" puts them on the latest coding by the papers' comparability ratios. A table has no
    ages and may be in logarithms, so there the same two-year means are matched by a shift.
    """
    one_of("icd", icd, ICD_METHODS)
    data = as_data(data)
    if icd == "ratios" and isinstance(data, MortalityData):
        return as_series(data.comparable("latest"))
    series = as_series(data)
    if icd == "ratios":
        series = _shifted(series, np.zeros(len(series.causes)), window=2)
    return series if icd == "dummies" else replace(series, icd_changes=())


def ordinary_steps(series: SeriesData) -> tuple[np.ndarray, np.ndarray]:
    """Each value's change since the last one on the same coding, and the years between the two.

    Both are (year, series), and NaN where there is no such pair of ordinary values.
    """
    values = series.ordinary_values()
    changes, spans = np.full((2, *values.shape), np.nan)
    for c, breaks in enumerate(series.breaks.values()):
        known = np.flatnonzero(np.isfinite(values[:, c]))
        same = np.diff(classification_index(series.years[known], breaks)) == 0
        changes[known[1:][same], c] = np.diff(values[known, c])[same]
        spans[known[1:][same], c] = np.diff(known)[same]
    return changes, spans


def spliced(series: SeriesData) -> SeriesData:
    """The series on the latest coding, each moving across its breaks at its mean pace.

    The breaks are kept, so that a model can tell those steps from observed ones.
    """
    changes, spans = ordinary_steps(series)
    drift = np.nansum(changes, axis=0) / np.maximum(np.nansum(spans, axis=0), 1)
    return _shifted(series, drift, window=1)


def _shifted(series: SeriesData, drift: np.ndarray, window: int) -> SeriesData:
    """Shift earlier codings until, net of `drift`, `window` values on each side have one mean."""
    values = series.values.to_numpy().copy()
    detrended = series.ordinary_values() - np.arange(len(values))[:, None] * drift
    for c, breaks in enumerate(series.breaks.values()):
        coding, known = classification_index(series.years, breaks), np.isfinite(detrended[:, c])
        seen = np.unique(coding[known])
        for old, new in pairwise(seen):
            before, after = (detrended[known & (coding == side), c] for side in (old, new))
            values[coding < new, c] += after[:window].mean() - before[-window:].mean()
    return replace(series, values=series.values.copy(data=values))
