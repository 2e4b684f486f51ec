"""Scores, backtests and ensembles."""
