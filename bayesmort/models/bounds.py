"""What keeps death rates plausible decades ahead, where a log rate's spread knows no limit."""

import numpy as np
import xarray as xr

#: Without a ceiling, the upper tail of a log rate kills a cohort in infancy in 1% of 50-year paths.
#: This is the most that any real rate grew in as long (`benchmarks/forecast_constants.py`).
MOST_GROWTH = 5.0


def ceiling(past: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The highest future log rate: the highest in `past` (year, ...), or a multiple of `last`."""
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


def bounded(future: np.ndarray, misfit: xr.Dataset, *, is_open: bool) -> None:
    """Apply both bounds, in place, to log rates (draw, year, age, cause) that have their misfit."""
    if is_open:
        oldest, jump_off = future[:, :, -1], (misfit["fitted"].data + misfit["level"].data)[-1]
        oldest += open_group_ageing(oldest, jump_off, misfit.attrs["others"])
    np.minimum(future, misfit["ceiling"].data, out=future)
