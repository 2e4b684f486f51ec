"""Johansen's trace and maximum-eigenvalue tests of the cointegration rank."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort._checks import one_of, probability, whole_number
from bayesmort._random import resolve_seed, stream
from bayesmort.cointegration import limits
from bayesmort.cointegration.bootstrap import samples_at_rank
from bayesmort.cointegration.coding import IcdMethod, coded_series
from bayesmort.cointegration.design import ReducedRank, build_design, check_model, reduced_rank
from bayesmort.cointegration.limits import LEVELS, TESTS, Test
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import SeriesData, Table
from bayesmort.data.trends import Trend
from bayesmort.errors import DataError

MIN_BOOTSTRAP = 99


@dataclass(frozen=True, eq=False, repr=False)
class RankTests:
    """Both tests of every null rank.

    Attributes:
        eigenvalues: The squared canonical correlations, largest first.
        observations: The number of years in the regression.
        bootstrap: The replications behind the critical values and p-values; 0 if asymptotic.
        seed: The seed that repeats the bootstrap.
    """

    _tables: pd.DataFrame
    eigenvalues: np.ndarray
    var_order: int
    trend: Trend
    observations: int
    bootstrap: int
    seed: int | None

    @property
    def trace(self) -> pd.Series:
        """The statistic of rank r against full rank, indexed by r."""
        return self.table("trace")["statistic"].rename("trace")

    @property
    def max_eigenvalue(self) -> pd.Series:
        """The statistic of rank r against r + 1, indexed by r."""
        return self.table("max-eigenvalue")["statistic"].rename("max_eigenvalue")

    def table(self, test: Test = "trace") -> pd.DataFrame:
        """By null rank: the statistic, its critical values at 10, 5, 2.5 and 1%, and `p_value`."""
        one_of("test", test, TESTS)
        return self._tables.loc[test].copy()

    def rank(self, level: float = 0.05, test: Test = "trace") -> int:
        """The first null rank that is not rejected, or the number of series if all are."""
        kept = self.table(test)["p_value"].to_numpy() > probability("level", level)
        return int(kept.argmax()) if kept.any() else kept.size

    def __repr__(self) -> str:
        source = f"{self.bootstrap} bootstrap samples" if self.bootstrap else "asymptotic"
        return (
            f"RankTests: VAR({self.var_order}), {self.trend}, {self.observations} years, {source}\n"
            f"{self._tables.round(3)}"
        )


def johansen(
    data: MortalityData | SeriesData | Table,
    var_order: int = 1,
    trend: Trend = "restricted-trend",
    *,
    icd: IcdMethod = "dummies",
    bootstrap: int = 0,
    seed: int | None = None,
) -> RankTests:
    """Test the cointegration rank of a table, or of log age-standardised death rates.

    A year is left out of the regression if it or one of its lags is missing or exceptional.

    Args:
        var_order: The order of the VAR in levels; 1 means no lagged differences.
        icd: "dummies" adds an impulse dummy for each of the data's ICD changes, "ratios" applies
            comparability ratios first, and "none" ignores the changes.
        bootstrap: How many samples to draw under each null rank, such as 999, for the critical
            values and p-values. With 0 they are asymptotic, and reject too often in short samples.
    """
    series = coded_series(data, icd)
    check_model(series, var_order, trend)
    n = len(series.causes)
    if whole_number("bootstrap", bootstrap):
        whole_number("bootstrap, unless it is 0,", bootstrap, MIN_BOOTSTRAP)
    elif n > limits.MAX_SERIES:
        raise DataError(
            f"Critical values are tabled for up to {limits.MAX_SERIES} series, and the data have "
            f"{n}. Use fewer series, or the bootstrap."
        )
    seed = resolve_seed(seed) if bootstrap else None
    design = build_design(series, var_order, trend)
    solution = reduced_rank(design)
    rows = {}
    for rank in range(n):
        observed = rank_statistics(solution, rank)
        if seed is None:
            for test, value in zip(TESTS, observed, strict=True):
                critical = limits.critical_values(trend, test).loc[n - rank]
                rows[test, rank] = [value, *critical, limits.p_value(value, trend, test, n - rank)]
            continue
        samples = samples_at_rank(series, var_order, trend, rank, bootstrap, stream(seed, rank))
        simulated = np.hstack([rank_statistics(reduced_rank(s), rank) for s in samples])
        for test, value, null in zip(TESTS, observed, simulated, strict=True):
            critical = np.quantile(null, 1 - np.array(list(LEVELS.values())), method="weibull")
            rows[test, rank] = [value, *critical, (1 + (null >= value).sum()) / (1 + bootstrap)]
    index = pd.MultiIndex.from_tuples(rows, names=["test", "null_rank"])
    tables = pd.DataFrame(list(rows.values()), index, ["statistic", *LEVELS, "p_value"])
    return RankTests(
        tables.sort_index(ascending=[False, True]),
        solution.eigenvalues,
        var_order,
        trend,
        design.rows.size,
        bootstrap,
        seed,
    )


def rank_statistics(solution: ReducedRank, rank: int) -> np.ndarray:
    """The two likelihood ratios (test, ...), in the order of `TESTS`."""
    maxima = solution.log_likelihoods
    return 2 * np.stack([maxima[..., i] - maxima[..., rank] for i in (-1, rank + 1)])
