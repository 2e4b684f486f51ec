"""Causes that begin or end within the data, as when a code is brought in or retired."""

import numpy as np

from bayesmort.data.mortality import MortalityData

# Only a cause that had this many deaths in some year shows that it began or ended.
_MANY = 100
# It has not begun with less than the first share of its most deaths, and has with the second.
_STRAY, _BEGUN = 1e-3, 0.1
# The last years without a death that show its end.
_GONE_FOR = 3


def first_years(data: MortalityData) -> dict[str, int]:
    """By cause, the first year that says anything of its trend, if it began late."""
    yearly = data.deaths.sum("age", min_count=1).to_numpy()
    most = np.nan_to_num(yearly).max(axis=0)
    late = (most >= _MANY) & (yearly[0] <= _STRAY * most)
    starts = data.years[(yearly >= _BEGUN * most).argmax(axis=0)]
    return {data.causes[c]: int(starts[c]) for c in np.flatnonzero(late)}


def ended_causes(data: MortalityData) -> list[str]:
    """The causes that once had many deaths, and now have none."""
    yearly = data.deaths.sum("age", min_count=1).dropna("year", how="all").to_numpy()
    ended = (np.nan_to_num(yearly).max(axis=0) >= _MANY) & (yearly[-_GONE_FOR:] == 0).all(axis=0)
    return [] if ended.all() else np.array(data.causes)[ended].tolist()


def from_their_first_years(data: MortalityData) -> MortalityData:
    """The data with each late cause's earlier counts missing, as no trend leads from zero."""
    if not (starts := first_years(data)):
        return data
    begun = data.years[:, None] >= [starts.get(cause, 0) for cause in data.causes]
    return data.replace(deaths=data.deaths.where(begun[:, None] & (data.deaths.data >= 0)))
