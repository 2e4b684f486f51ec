"""Contracts, portfolios, loans and risk measures, valued on any forecast."""
