"""Critical values and p-values of the rank tests, from their simulated limit distributions."""

from functools import cache
from importlib.resources import files
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bayesmort._checks import one_of
from bayesmort.data.trends import TRENDS, Trend

Test = Literal["trace", "max-eigenvalue"]
TESTS: tuple[Test, ...] = ("trace", "max-eigenvalue")
LEVELS = {"10%": 0.1, "5%": 0.05, "2.5%": 0.025, "1%": 0.01}
MAX_SERIES = 20
#: Quantiles by upper tail, written by benchmarks/critical_values.py, and the labels of its rows.
TABLE = "limits.csv"
KEYS = ["trend", "test", "common_trends"]


@cache
def _quantiles() -> pd.DataFrame:
    with (files("bayesmort.cointegration") / TABLE).open() as source:
        return pd.read_csv(source, index_col=KEYS).rename(columns=float).sort_index()


def critical_values(trend: Trend, test: Test = "trace") -> pd.DataFrame:
    """Asymptotic critical values at 10, 5, 2.5 and 1%.

    There is a row for each number of common trends, the series less the null rank, up to 20.
    """
    one_of("trend", trend, TRENDS)
    one_of("test", test, TESTS)
    return _quantiles().loc[trend, test][list(LEVELS.values())].set_axis(list(LEVELS), axis=1)


def p_value(statistic: float, trend: Trend, test: Test, common_trends: int) -> float:
    """The asymptotic p-value. Below 0.001 it is an extrapolation."""
    quantiles = _quantiles().loc[trend, test, common_trends]
    # The distributions are close to gamma, whose cube root is close to normal.
    roots, scores = np.cbrt(quantiles.to_numpy()), -ndtri(quantiles.index.to_numpy(dtype=float))
    root = np.cbrt(statistic)
    beyond = root - np.clip(root, roots[0], roots[-1])
    slope = (scores[-1] - scores[0]) / (roots[-1] - roots[0])
    return float(ndtr(-np.interp(root, roots, scores) - slope * beyond))
