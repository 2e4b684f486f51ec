"""From draws to a table of intervals."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._checks import probability
from bayesmort.errors import DataError


def summarize(draws: xr.DataArray, level: float = 0.9) -> pd.DataFrame:
    """A tidy table of the mean, median and central interval (`lower`, `upper`) over `draw`.

    It has one row for each combination of the other dimensions.
    """
    tail = (1 - probability("level", level)) / 2
    if not isinstance(draws, xr.DataArray) or "draw" not in draws.dims:
        raise DataError("Intervals need a DataArray with a `draw` dimension, as forecasts give.")
    values = draws.transpose("draw", ...).to_numpy().reshape(draws.sizes["draw"], -1)
    median, lower, upper = np.quantile(values, [0.5, tail, 1 - tail], axis=0)
    table = pd.DataFrame(
        {"mean": values.mean(axis=0), "median": median, "lower": lower, "upper": upper}
    )
    dims = [dim for dim in draws.dims if dim != "draw"]
    if not dims:
        return table
    cells = pd.MultiIndex.from_product([draws[dim].to_numpy() for dim in dims], names=dims)
    return table.set_axis(cells).reset_index()
