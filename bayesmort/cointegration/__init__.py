"""Unit roots, cointegration and common trends: the classical tests, and their Bayesian answers."""

from bayesmort.cointegration.analysis import Analysis, analyze
from bayesmort.cointegration.factors import common_factors, equilibrium_errors
from bayesmort.cointegration.lags import lag_order
from bayesmort.cointegration.limits import critical_values
from bayesmort.cointegration.populations import CommonTrends, common_trends
from bayesmort.cointegration.rank import RankTests, johansen
from bayesmort.cointegration.residuals import residual_tests
from bayesmort.cointegration.responses import impulse_responses
from bayesmort.cointegration.restrictions import exclusion_tests, trend_tests
from bayesmort.cointegration.stationarity import unit_roots

__all__ = [
    "Analysis",
    "CommonTrends",
    "RankTests",
    "analyze",
    "common_factors",
    "common_trends",
    "critical_values",
    "equilibrium_errors",
    "exclusion_tests",
    "impulse_responses",
    "johansen",
    "lag_order",
    "residual_tests",
    "trend_tests",
    "unit_roots",
]
