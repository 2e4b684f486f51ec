"""What keeps death rates plausible decades ahead, where a log rate's spread knows no limit."""

import numpy as np

# Without a ceiling, the upper tail of a log rate kills a cohort in infancy in 1% of 50-year paths.
_MOST_GROWTH = 5.0
# Somewhat below any recorded all-cause rate of an open group: that at 85 and over, and the rise of
# its logarithm with each year of the group's first age.
_LOWEST_AT_85, _LOWEST_SLOPE = 0.08, 0.07


def ceiling(past: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The highest future log rate: the highest in `past` (year, ...), or a multiple of `last`."""
    return np.maximum(past.max(axis=0), last + np.log(_MOST_GROWTH))


def open_group_ageing(future: np.ndarray, jump_off: np.ndarray, first_age: float) -> np.ndarray:
    """What to add to the open age group's log rates `future` (..., cause) as it grows older.

    The group's life expectancy is 1/m. A fall of f in log m would multiply that by exp(f), though
    a fall at each single age adds years only in proportion to f. So it is multiplied by 1 + f,
    which is the same while f is small. Causes that add up to less than any all-cause rate are
    taken to be a part of one, whose other causes stand still.
    """
    start = np.exp(jump_off).sum()
    others = max(_LOWEST_AT_85 * np.exp(_LOWEST_SLOPE * (first_age - 85)) - start, 0)
    total = np.exp(future).sum(axis=-1, keepdims=True)
    fall = np.maximum(np.log((start + others) / (total + others)), 0)
    return fall - np.log1p(fall)
