"""What keeps death rates plausible decades ahead, where a log rate's spread knows no limit."""

import numpy as np
import xarray as xr

from bayesmort.fitting.plausibility import MOST_GROWTH


def ceiling(past: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The highest future log rate: the highest in `past` (year, ...), or a multiple of `last`.

    Without it, the upper tail of a log rate kills a cohort in infancy in 1% of 50-year paths.
    """
    return np.maximum(past.max(axis=0), last + np.log(MOST_GROWTH))


def open_group_ageing(future: np.ndarray, jump_off: np.ndarray, others: float) -> np.ndarray:
    """What to add to the open age group's log rates `future` (..., cause) as it grows older.

    The group's life expectancy is 1/m. A fall of f in log m would multiply that by exp(f), though
    a fall at each single age adds years only in proportion to f. So it is multiplied by 1 + f,
    which is the same while f is small. `others` is the rate of other causes, which stand still.
    """
    start, total = np.exp(jump_off).sum(), np.exp(future).sum(axis=-1, keepdims=True)
    fall = np.maximum(-np.log1p((total - start) / (start + others)), 0)
    return fall - np.log1p(fall)


def kept_open(gap: np.ndarray, last: np.ndarray) -> np.ndarray:
    """What to add to men's log rates less women's, so that this `gap` (..., age) stays positive.

    Below its `last` value it narrows in proportion to what is left, which is the same at first.
    An age at which men's rate was not the higher is left alone.
    """
    narrowed = np.minimum(gap / np.where(last > 0, last, np.inf) - 1, 0) * (last > 0)
    return last * (np.expm1(narrowed) - narrowed)


def bounded(future: np.ndarray, misfit: xr.Dataset, *, is_open: bool) -> None:
    """Apply both bounds, in place, to log rates (draw, year, age, cause) that have their misfit."""
    if is_open:
        oldest, jump_off = future[:, :, -1], (misfit["fitted"].data + misfit["level"].data)[-1]
        oldest += open_group_ageing(oldest, jump_off, misfit.attrs["others"])
    np.minimum(future, misfit["ceiling"].data, out=future)
