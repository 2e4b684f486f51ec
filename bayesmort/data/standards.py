"""The named standard populations."""

import numpy as np
import pandas as pd

from bayesmort._checks import one_of

#: Sizes by first age: the European of 2013 (Eurostat, 2013), the WHO's for 2000-2025 (Ahmad et al.,
#: 2001), and the standard million of the United States in 2000 (Anderson and Rosenberg, 1998).
STANDARDS = {
    "esp2013": pd.Series(
        [
            *(1000, 4000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000),
            *(7000, 6500, 6000, 5500, 5000, 4000, 2500, 1500, 800, 200),
        ],
        [0, 1, *range(5, 100, 5)],
    ),
    "who2000": pd.Series(
        [
            *(8860, 8690, 8600, 8470, 8220, 7930, 7610, 7150, 6590, 6040, 5370),
            *(4550, 3720, 2960, 2210, 1520, 910, 440, 150, 40, 5),
        ],
        range(0, 105, 5),
    ),
    "us2000": pd.Series(
        [
            *(13818, 55317, 72533, 73032, 72169, 66478, 64529, 71044, 80762, 81851),
            *(72118, 62716, 48454, 38793, 34264, 31773, 26999, 17842, 15508),
        ],
        [0, 1, *range(5, 90, 5)],
    ),
}
# The years over which an open group's members thin out by a factor of e, where nothing shows it.
_THINNING, _LAST_AGE = 5.0, 130


def named_sizes(name: str, ages: np.ndarray, limit: int | None, lives: np.ndarray) -> np.ndarray:
    """(..., age): a standard's sizes in the groups that start at `ages`.

    Groups that lie within one of the standard's share its size as their `lives` (..., age) do. So
    they give the rate of the standard's group, as in published figures. NaN lives are not known.
    """
    one_of("standard population", name, list(STANDARDS))
    standard, single = STANDARDS[name], np.arange(_LAST_AGE)
    theirs = np.searchsorted(standard.index, single, side="right") - 1
    shape = np.exp(-np.maximum(single - standard.index[-1], 0) / _THINNING)
    by_age = standard.to_numpy()[theirs] * shape / np.bincount(theirs, shape)[theirs]
    sizes = np.add.reduceat(by_age[:limit], ages)
    block = np.cumsum(np.isin(ages, standard.index))
    alike = block[:, None] == block
    known = np.isfinite(lives).all(axis=-1, keepdims=True) & (np.nan_to_num(lives) @ alike > 0)
    lives = np.where(known, lives, sizes)
    return (sizes @ alike) * lives / (lives @ alike)
