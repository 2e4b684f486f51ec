"""Calendar years in words."""

from collections.abc import Iterable

import numpy as np


def year_spans(years: Iterable[int], most: int = 8) -> str:
    """Such as `1951, 2015-2016`."""
    ordered = np.array(sorted(set(years)), dtype=int)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    spans = [f"{run[0]}" if run.size == 1 else f"{run[0]}-{run[-1]}" for run in runs if run.size]
    return ", ".join(spans if len(spans) <= most else [*spans[: most - 2], "…", spans[-1]])
