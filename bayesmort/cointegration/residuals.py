"""Checks of a VECM's residuals for autocorrelation and normality."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._checks import whole_number
from bayesmort.cointegration.restrictions import chi_squared
from bayesmort.errors import SpecificationError


def residual_tests(estimates: xr.Dataset, lags: Iterable[int] | int | None = None) -> pd.DataFrame:
    """Portmanteau tests, plain and adjusted, and tests of skewness, kurtosis and both.

    Residuals are standardised as by Doornik and Hansen (1994), so that neither the order nor the
    units of the series matter. A Portmanteau test at h lags has n²(h - p + 1) - n r degrees of
    freedom (Lütkepohl, 2005).

    Args:
        estimates: The estimates of an `Analysis`, or of a `baselines.Johansen` fit.
        lags: By default the papers' 15 and 25, as far as the residuals reach.
    """
    if not isinstance(estimates, xr.Dataset) or "residual" not in estimates.coords:
        raise SpecificationError(
            "residual_tests needs the `estimates` of an analysis or of a Johansen fit."
        )
    residuals, years = estimates["residual"].to_numpy(), estimates["residual_year"].to_numpy()
    count, n = residuals.shape
    order, rank = int(estimates.attrs["var_order"]), int(estimates.attrs["rank"])
    scaled = (residuals - residuals.mean(axis=0)) / residuals.std(axis=0)
    variances, axes = np.linalg.eigh(scaled.T @ scaled / count)
    white = scaled @ (axes / np.sqrt(variances)) @ axes.T

    # Years without a residual count as zero, so that a lag is always a lag in calendar time.
    dated = np.zeros((years[-1] - years[0] + 1, n))
    dated[years - years[0]] = white
    if lags is None:
        lags = [h for h in (15, 25) if order < h <= 0.75 * count] or [max(order + 1, count // 3)]
    rows = []
    for given in lags if isinstance(lags, Iterable) else [lags]:
        h = whole_number(f"A Portmanteau lag for a VAR({order})", given, order + 1)
        if h >= count:
            raise SpecificationError(f"With {count} residuals, choose fewer lags than {h}.")
        steps = np.arange(1, h + 1)
        terms = np.array([((dated[j:].T @ dated[:-j]) ** 2).sum() for j in steps])
        pairs = np.array([max(np.isin(years - j, years).sum(), 1) for j in steps])
        df = n * n * (h - order + 1) - n * rank
        for name, divisor in (("Portmanteau", count), ("Adjusted Portmanteau", pairs)):
            test = chi_squared((terms / divisor).sum(), df)
            rows.append({"type": "Autocorrelation", "test": f"{name} ({h} lags)"} | test)
    skewness = count * ((white**3).mean(axis=0) ** 2).sum() / 6
    kurtosis = count * (((white**4).mean(axis=0) - 3) ** 2).sum() / 24
    for name, statistic, df in (
        ("Skewness", skewness, n),
        ("Kurtosis", kurtosis, n),
        ("Both", skewness + kurtosis, 2 * n),
    ):
        rows.append({"type": "Normality", "test": name} | chi_squared(statistic, df))
    return pd.DataFrame(rows)
