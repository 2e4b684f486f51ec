"""Forecasts, and what follows from them whichever model made them."""
