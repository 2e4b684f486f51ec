"""The order of the VAR, by information criteria."""

import numpy as np
import pandas as pd

from bayesmort._checks import whole_number
from bayesmort.cointegration.coding import IcdMethod, coded_series
from bayesmort.cointegration.design import (
    LOG_2_PI_E,
    build_design,
    check_model,
    reduced_rank,
    usable_rows,
    years_needed,
)
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import SeriesData, Table
from bayesmort.data.trends import Trend

_MAX_ORDER = 5


def lag_order(
    data: MortalityData | SeriesData | Table,
    max_order: int | None = None,
    trend: Trend = "trend",
    *,
    icd: IcdMethod = "dummies",
) -> pd.DataFrame:
    """AIC, HQ, SC and FPE of VARs in levels, by `var_order`. `.idxmin()` gives their choices.

    Every order is fitted to the same years, with the deterministic terms of `trend`.

    Args:
        max_order: By default the highest, up to 5, that leaves two years for each lagged term.
    """
    series = coded_series(data, icd)
    n = len(series.causes)
    check_model(series, 1, trend)
    if max_order is None:
        max_order = max(
            order
            for order in range(1, _MAX_ORDER + 1)
            if order == 1
            or (
                usable_rows(series, order).size >= 2 * n * order + 4
                and series.years.size >= years_needed(series, order, trend)
            )
        )
    check_model(series, whole_number("max_order", max_order, 1), trend)
    rows = usable_rows(series, max_order)
    count, criteria = rows.size, {}
    for order in range(1, max_order + 1):
        design = build_design(series, order, trend, rows=rows)
        width = design.levels.shape[1] + design.short_run.shape[1]
        log_likelihood = reduced_rank(design).log_likelihoods[-1]
        log_det = -2 * log_likelihood / count - n * LOG_2_PI_E
        size = n * width / count
        criteria[order] = {
            "AIC": log_det + 2 * size,
            "HQ": log_det + 2 * np.log(np.log(count)) * size,
            "SC": log_det + np.log(count) * size,
            "FPE": np.exp(log_det + n * np.log((count + width) / (count - width))),
        }
    return pd.DataFrame.from_dict(criteria, orient="index").rename_axis("var_order")
