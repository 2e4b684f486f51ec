"""Age groups. A group is named by its first age; `age_limit` says where the last one ends."""

from collections.abc import Sequence

import numpy as np

#: Age 0, ages 1-4, then five-year groups up to 85 and over.
ABRIDGED_AGES = (0, 1, *range(5, 90, 5))
#: From this age a country may have nobody alive in some year.
VERY_OLD = 95


def age_widths(ages: Sequence[int] | np.ndarray, age_limit: int | None) -> np.ndarray:
    """Years in each group; infinite for an open last group (`age_limit` is None)."""
    return np.diff(np.asarray(ages, dtype=float), append=np.inf if age_limit is None else age_limit)


def age_labels(ages: Sequence[int] | np.ndarray, age_limit: int | None) -> list[str]:
    """Labels such as `0`, `1-4` and `85+`."""
    return [
        f"{age}+" if np.isinf(width) else f"{age}" if width == 1 else f"{age}-{age + width - 1:.0f}"
        for age, width in zip(ages, age_widths(ages, age_limit), strict=True)
    ]
