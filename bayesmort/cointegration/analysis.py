"""The papers' sequence of tests (Gaille and Sherris, 2011, Figure 1), in one call."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._checks import check_rank, probability
from bayesmort._random import resolve_seed
from bayesmort.cointegration import evidence
from bayesmort.cointegration.coding import IcdMethod, coded_series, ordinary_steps, spliced
from bayesmort.cointegration.design import check_model
from bayesmort.cointegration.estimates import estimate_vecm
from bayesmort.cointegration.factors import common_factors
from bayesmort.cointegration.lags import lag_order
from bayesmort.cointegration.rank import RankTests, johansen
from bayesmort.cointegration.residuals import residual_tests
from bayesmort.cointegration.restrictions import exclusion_tests, trend_tests
from bayesmort.cointegration.stationarity import left_out, stationary_votes, unit_roots
from bayesmort.data.faults import allowed_for
from bayesmort.data.mortality import MortalityData
from bayesmort.data.pandemic import without_pandemic
from bayesmort.data.series import SeriesData, Table, as_data
from bayesmort.data.trends import Trend

ModelKind = Literal["VAR in levels", "VAR in differences", "VECM"]


class Decision(NamedTuple):
    """One step of the sequence: what was chosen, and why."""

    step: str
    choice: str
    evidence: str


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The decisions of `analyze`, and the tables behind them. One that does not apply is None.

    Attributes:
        series: What was analysed, on the latest coding.
        rank: The rank of Π in the chosen model; the number of series for a VAR in levels.
        stationary: The series left out of the rank tests, the relations and the common factors.
        estimates: The chosen model, as `baselines.Johansen` gives it.
        factors: What `common_factors` returns for the series with a unit root.
    """

    series: SeriesData
    model: ModelKind
    var_order: int
    trend: Trend
    rank: int
    stationary: tuple[str, ...]
    level: float
    decisions: tuple[Decision, ...]
    lag_order: pd.DataFrame
    unit_roots: pd.DataFrame
    rank_tests: RankTests | None
    trend_tests: pd.DataFrame | None
    exclusion_tests: pd.DataFrame | None
    residual_tests: pd.DataFrame
    estimates: xr.Dataset
    factors: xr.Dataset | None

    def __repr__(self) -> str:
        years = self.series.years
        lines = [f"  {step}: {choice}. {why}" for step, choice, why in self.decisions]
        return "\n".join([f"Analysis: {self.series.label}, {years[0]}-{years[-1]}", *lines])


def analyze(
    data: MortalityData | SeriesData | Table,
    *,
    var_order: int | None = None,
    trend: Trend | None = None,
    rank: int | None = None,
    stationary: Sequence[str] | Literal["auto"] = "auto",
    level: float = 0.05,
    lags: int | None = None,
    icd: IcdMethod = "ratios",
    bootstrap: int = 0,
    seed: int | None = None,
    keep_pandemic: bool = False,
) -> Analysis:
    """Choose the order, the stationary series, the trend and the rank; fit and check the model.

    A choice that is given is kept, and its tests are still reported.

    Args:
        stationary: Series that keep their equation but stay out of the relations, as in Gaille
            and Sherris (2011), or "auto" for the unit-root tests to choose.
        level: The size of every test.
        lags: The lags of the unit-root tests.
        icd: "ratios", as in the papers; "dummies", as in `baselines.Johansen`; or "none".
        bootstrap: Samples for the rank tests, as in `johansen`.
        keep_pandemic: Whether an excess in 2020-2022 counts as part of the trend.
    """
    level, seed = probability("level", level), resolve_seed(seed)
    data = allowed_for(as_data(data))
    data = data if keep_pandemic else without_pandemic(data, "The analysis")
    series = spliced(coded_series(data, icd))
    names = series.causes
    criteria = lag_order(series, trend=trend or "trend")
    # Of orders with equally many criteria behind them, the lowest: the papers favour parsimony.
    order = int(criteria.idxmin().mode().min()) if var_order is None else var_order
    check_model(series, order, trend or "trend")
    roots = unit_roots(series, lags, level=level, icd="dummies")
    excluded = left_out(series, stationary, lambda: roots)
    kept = [name for name in names if name not in excluded]
    if rank is not None:
        check_rank(rank, len(kept), "series with a unit root" if excluded else "series")
    decisions = [
        Decision(
            "Lag order", f"VAR({order})", evidence.lags(criteria, given=var_order is not None)
        ),
        Decision(
            "Trend-stationary series",
            ", ".join(excluded) or "none",
            evidence.roots(roots, _twice_integrated(series, kept, level), stationary != "auto"),
        ),
    ]

    tests = trends = exclusions = factors = None
    case, chosen = trend or "restricted-trend", rank or 0
    if kept:
        integrated = series.select(causes=kept)

        @cache
        def tests_in(case: Trend) -> RankTests:
            return johansen(integrated, order, case, bootstrap=bootstrap, seed=seed)

        def rank_in(case: Trend) -> int:
            return tests_in(case).rank(level) if rank is None else rank

        if trend is None:
            case, trends = _choose_trend(integrated, order, rank_in, level)
        else:
            trends = trend_tests(integrated, rank_in(case), order)
        tests, chosen = tests_in(case), rank_in(case)
        decisions += [
            Decision(
                "Trend",
                evidence.trend_name(case),
                evidence.trends(trends, level, trend is not None),
            ),
            Decision("Rank", str(chosen), evidence.ranks(tests, level, given=rank is not None)),
        ]
        if chosen < len(kept):
            factors = common_factors(integrated, chosen, order, case, icd="dummies")
        if 0 < chosen < len(kept):
            exclusions = exclusion_tests(integrated, chosen, order, case)

    model: ModelKind
    if chosen == len(kept):
        model, chosen = "VAR in levels", len(names)
        estimates = estimate_vecm(series, order, case, chosen)
    else:
        model = "VECM" if chosen else "VAR in differences"
        estimates = estimate_vecm(series, order, case, chosen, excluded)
    residuals = residual_tests(estimates)
    decisions += [
        Decision("Model", model, evidence.model(estimates, excluded, exclusions, level)),
        Decision("Residuals", *evidence.residuals(residuals, level)),
    ]
    return Analysis(
        series=series,
        model=model,
        var_order=order,
        trend=case,
        rank=chosen,
        stationary=excluded,
        level=level,
        decisions=tuple(decisions),
        lag_order=criteria,
        unit_roots=roots,
        rank_tests=tests,
        trend_tests=trends,
        exclusion_tests=exclusions,
        residual_tests=residuals,
        estimates=estimates,
        factors=factors,
    )


def _choose_trend(
    series: SeriesData, order: int, rank_in: Callable[[Trend], int], level: float
) -> tuple[Trend, pd.DataFrame]:
    """Narrow QT to TC to NT until a test rejects, each at the rank of the wider case."""
    steps: tuple[tuple[Trend, int], ...] = (("trend", 1), ("restricted-trend", 0))
    rows = []
    for wider, row in steps:
        rows.append(trend_tests(series, rank_in(wider), order).iloc[[row]])
        if rows[-1]["p_value"].item() < level:
            return wider, pd.concat(rows, ignore_index=True)
    return "constant", pd.concat(rows, ignore_index=True)


def _twice_integrated(series: SeriesData, names: Sequence[str], level: float) -> list[str]:
    """Those of `names` whose first differences no unit-root test finds stationary."""
    changes, spans = ordinary_steps(series)
    steps = SeriesData(series.values.copy(data=changes / spans))
    testable = [name for name in names if np.isfinite(steps.values.sel(cause=name)).sum() >= 20]
    if not testable:
        return []
    votes = stationary_votes(unit_roots(steps.select(causes=testable), level=level))
    return votes.index[~votes.drop(columns="KPSS").any(axis=1)].tolist()
