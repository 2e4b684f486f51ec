"""Classical tests for unit roots and cointegration, and common trends."""

from bayesmort.cointegration.limits import critical_values
from bayesmort.cointegration.rank import RankTests, johansen
from bayesmort.cointegration.stationarity import unit_roots

__all__ = ["RankTests", "critical_values", "johansen", "unit_roots"]
