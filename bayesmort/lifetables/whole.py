"""Whether rates are those of all deaths to the end of life, as life tables and reserves need."""

from typing import Any

import numpy as np

from bayesmort.data.causes import ALL_CAUSES
from bayesmort.data.mortality import MortalityData
from bayesmort.errors import DataError

# The members of an open group do not die later than this on average. Only a group that starts below
# the second age can be told from a closed one in that way.
_LATEST_DEATH, _JUDGED_BELOW = 110, 85


def is_whole(source: Any) -> bool:
    """Whether data or a forecast can give a life table, as far as their ages go."""
    return bool(source.every_cause) and _impossible_expectancy(source) is None


def require_every_cause(source: Any) -> None:
    """Refuse data or a forecast that do not show that they hold all deaths."""
    if not source.every_cause:
        names = [cause for cause in source.causes if cause != ALL_CAUSES]
        held = ", ".join(names[:12]) + ", and others" * (len(names) > 12)
        raise DataError(
            f"Life tables and reserves need every death, and the input holds only "
            f"{held or 'some causes'}, as far as it shows. Use all the causes; a shock gives life "
            "without one. If these are all deaths, read them with every_cause=True (--every-cause)."
        )


def require_true_end(source: Any, oldest: float = np.inf) -> None:
    """Refuse a last group that stands for open and cannot be, if the age `oldest` reaches it."""
    if (years := _impossible_expectancy(source)) and oldest >= (last := source.ages[-1]):
        raise DataError(
            f"The last age, {last}, stands for an open group, and at its rate people would live to "
            f"{last + years:.0f}. If the group ends, say where: write it as a range, or give "
            "age_limit. Then count the years before an age with until."
        )


def _impossible_expectancy(source: Any) -> float | None:
    """The years of life that the last group's rate implies, if no open group could have them."""
    cells = source.deaths if isinstance(source, MortalityData) else source.rates
    if "age" not in cells.dims or source.age_limit or (last := source.ages[-1]) >= _JUDGED_BELOW:
        return None
    if isinstance(source, MortalityData):
        died, lived = cells.data[:, -1].sum(axis=1), source.exposure.data[:, -1]
        known = np.isfinite(died + lived)
        # A few deaths may be too few by chance.
        rate = (np.sqrt(died[known].sum()) + 1) ** 2 / max(lived[known].sum(), 1e-9)
    elif source.history is not None:
        return _impossible_expectancy(source.history)
    else:
        # The user's own rates may be a constant force, or shocked, unless they rise to the end.
        *younger, rate = cells.data[:, 0, -3:].sum(axis=-1).mean(axis=0)
        if "shock" in source.attrs or len(younger) < 2 or not younger[0] < younger[1] < rate:
            return None
    return 1 / rate if 0 < rate < 1 / (_LATEST_DEATH - last) else None
