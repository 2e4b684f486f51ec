"""The report of `bayesmort run`."""
