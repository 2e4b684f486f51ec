"""Unit-root tests, and the papers' vote among them."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from bayesmort._checks import one_of, probability, whole_number
from bayesmort.cointegration.coding import IcdMethod, coded_series, spliced
from bayesmort.data.grid import chosen_causes
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import SeriesData, Table, check_length, check_variation, interpolated

Deterministic = Literal["constant", "trend"]
STATIONARY, UNIT_ROOT = "stationary", "unit root"
_CODES: dict[str, Literal["c", "ct"]] = {"constant": "c", "trend": "ct"}
#: Phillips-Perron has one vote, as the other three have. The thesis uses its Z-alpha.
_NO_VOTE = "PP Z-tau"


def unit_roots(
    data: MortalityData | SeriesData | Table,
    lags: int | None = None,
    *,
    trend: Deterministic = "trend",
    kpss_lags: int | None = None,
    kpss_trend: Deterministic | None = None,
    level: float = 0.05,
    icd: IcdMethod = "ratios",
) -> pd.DataFrame:
    """Test each series by ADF, Phillips-Perron (Z-tau and Z-alpha), KPSS and DF-GLS.

    The null is stationarity for KPSS and a unit root for the others. A series is judged stationary
    if most of ADF, Z-alpha, KPSS and DF-GLS say so. Gaps inside a series are interpolated.

    Args:
        lags: Lagged differences, or Bartlett lags. The default is the cube root of the number of
            differences, rounded down, which is 3 for 28 to 64 years.
        trend: Whether stationarity is around a "constant" or a linear "trend".
        kpss_lags, kpss_trend: The same for KPSS, where they should differ.
        icd: As in `johansen`, except that "dummies" removes the jump at each break beforehand.

    Returns:
        A row for each `series` and `test`, with `statistic`, `p_value`, `lags`, `trend`, what that
        test `indicates` at `level`, and the series' `verdict`: "stationary" or "unit root".
    """
    series = spliced(coded_series(data, icd))
    level, kpss_trend = probability("level", level), trend if kpss_trend is None else kpss_trend
    one_of("trend", trend, _CODES)
    one_of("kpss_trend", kpss_trend, _CODES)
    rows = []
    for name, column in zip(series.causes, series.ordinary_values().T, strict=True):
        known = np.flatnonzero(np.isfinite(column))
        span = slice(known[0], known[-1] + 1) if known.size else slice(None)
        years = series.years[span]
        order = int(np.cbrt(years.size - 1)) if lags is None else whole_number("lags", lags)
        window = order if kpss_lags is None else whole_number("kpss_lags", kpss_lags)
        check_length(years, max(2 * order + 10, window + 2), f"a unit-root test of {name!r}")
        check_variation(series.select(causes=[name]))
        values = interpolated(column[span, None])[:, 0]
        for test, (statistic, p_value) in _tests(values, order, trend, window, kpss_trend).items():
            setting = (window, kpss_trend) if test == "KPSS" else (order, trend)
            indicates = STATIONARY if (p_value < level) != (test == "KPSS") else UNIT_ROOT
            rows.append((name, test, statistic, p_value, *setting, indicates))
    columns = ["series", "test", "statistic", "p_value", "lags", "trend", "indicates"]
    table = pd.DataFrame(rows, columns=columns)
    most = stationary_votes(table).mean(axis=1) > 0.5
    return table.assign(verdict=np.where(most[table["series"]], STATIONARY, UNIT_ROOT))


def stationary_votes(table: pd.DataFrame) -> pd.DataFrame:
    """Whether each test with a vote finds each series stationary (series, test)."""
    found = table.pivot(index="series", columns="test", values="indicates") == STATIONARY
    return found.loc[table["series"].unique(), table["test"].unique()].drop(columns=_NO_VOTE)


def left_out(
    series: SeriesData, stationary: Sequence[str], tests: Callable[[], pd.DataFrame]
) -> tuple[str, ...]:
    """The series that are named as stationary or, for "auto", judged so by the `tests`."""
    if isinstance(stationary, str) and stationary == "auto":
        table = tests()
        return tuple(table.loc[table["verdict"] == STATIONARY, "series"].unique())
    return tuple(chosen_causes(series.causes, stationary)) if len(stationary) else ()


def _tests(
    values: np.ndarray, lags: int, trend: str, kpss_lags: int, kpss_trend: str
) -> dict[str, tuple[float, float]]:
    from arch import unitroot

    values, code = (values - values.mean()) / np.diff(values).std(), _CODES[trend]
    tests = {
        "ADF": unitroot.ADF(values, lags, code),
        "PP Z-tau": unitroot.PhillipsPerron(values, lags, code, "tau"),
        "PP Z-alpha": unitroot.PhillipsPerron(values, lags, code, "rho"),
        "KPSS": unitroot.KPSS(values, kpss_lags, _CODES[kpss_trend]),
        "DF-GLS": unitroot.DFGLS(values, lags, code),
    }
    return {name: (float(test.stat), float(test.pvalue)) for name, test in tests.items()}
