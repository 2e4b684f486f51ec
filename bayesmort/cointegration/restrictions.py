"""Likelihood-ratio tests at a given rank: of the trend, and of leaving series out of β."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayesmort._checks import check_rank
from bayesmort.cointegration.coding import IcdMethod, coded_series
from bayesmort.cointegration.design import build_design, check_model, reduced_rank
from bayesmort.data.grid import chosen_causes
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import SeriesData, Table
from bayesmort.data.trends import Trend
from bayesmort.errors import SpecificationError

#: The papers' names for three of the trend cases, from the narrowest to the widest.
PAPER_TRENDS: dict[Trend, str] = {"constant": "NT", "restricted-trend": "TC", "trend": "QT"}


def chi_squared(statistic: float, df: int) -> dict[str, float]:
    """A row of a table of tests. With no degrees of freedom there is no p-value."""
    statistic = max(float(statistic), 0)
    return {
        "statistic": statistic,
        "df": df,
        "p_value": chdtrc(df, statistic) if df > 0 else np.nan,
    }


def trend_tests(
    data: MortalityData | SeriesData | Table,
    rank: int,
    var_order: int = 1,
    *,
    icd: IcdMethod = "dummies",
) -> pd.DataFrame:
    """Test NT against TC, TC against QT, and NT against QT (Johansen, 1994).

    NT and TC are one model at rank 0, as TC and QT are at full rank; `p_value` is then NaN.
    """
    series = coded_series(data, icd)
    check_model(series, var_order, "trend")
    n = len(series.causes)
    check_rank(rank, n)
    maxima = {
        name: reduced_rank(build_design(series, var_order, trend)).log_likelihoods[rank]
        for trend, name in PAPER_TRENDS.items()
    }
    return pd.DataFrame(
        {"null": null, "alternative": other, "rank": rank}
        | chi_squared(2 * (maxima[other] - maxima[null]) * (df > 0), df)
        for null, other, df in (("NT", "TC", rank), ("TC", "QT", n - rank), ("NT", "QT", n))
    )


def exclusion_tests(
    data: MortalityData | SeriesData | Table,
    rank: int,
    var_order: int = 1,
    trend: Trend = "restricted-trend",
    *,
    exclude: Iterable[str | Sequence[str]] | None = None,
    icd: IcdMethod = "dummies",
) -> pd.DataFrame:
    """Test that a series has no part in any long-run relation: that its row of β is zero.

    Args:
        exclude: The hypotheses, each a name or a list of names to leave out together. By default
            there is one for each series.
    """
    series = coded_series(data, icd)
    check_model(series, var_order, trend)
    names = series.causes
    check_rank(rank, len(names))
    design = build_design(series, var_order, trend)
    unrestricted = reduced_rank(design).log_likelihoods[rank]
    hypotheses = names if exclude is None else [exclude] if isinstance(exclude, str) else exclude
    rows = []
    for hypothesis in hypotheses:
        group = chosen_causes(names, hypothesis)
        if not 0 < rank <= len(names) - len(group):
            raise SpecificationError(
                f"Leaving {', '.join(group)} out of the relations can be tested at a rank from 1 "
                f"to the {len(names) - len(group)} series that remain, not at rank {rank}."
            )
        levels = np.delete(design.levels, [names.index(name) for name in group], axis=1)
        restricted = reduced_rank(replace(design, levels=levels)).log_likelihoods[rank]
        test = chi_squared(2 * (unrestricted - restricted), rank * len(group))
        rows.append({"series": ", ".join(group)} | test)
    return pd.DataFrame(rows)
