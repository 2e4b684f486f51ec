"""The tables, figures and report of `bayesmort cointegration`."""
