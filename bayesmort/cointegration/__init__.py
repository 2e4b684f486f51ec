"""Classical tests for unit roots and cointegration, and common trends."""
