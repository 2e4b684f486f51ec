"""Graduation of a fitted forecast's oldest ages, where few deaths and false ages make it rough.

As in the Human Mortality Database's tables, the closing law takes over at about 95.
"""

from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.ages import age_widths
from bayesmort.lifetables.open_group import table_rates
from bayesmort.lifetables.ungroup import Ungrouping, central_rate, link, unlink

#: The law is fitted from this age.
FITTED_FROM = 90
#: Between these ages it takes over from the forecast's own rates.
BLEND = (93, 97)


def forecast_table_rates(forecast: Any, rates: xr.DataArray, groups: Ungrouping) -> xr.DataArray:
    """Some `rates` (draw, year, age, cause) of `forecast`, as its life tables have them.

    They are graduated if it is a fit's, and has several groups above 95. Causes keep their shares.
    """
    rates, data = table_rates(rates, forecast.open_factor, groups), forecast.history
    rough = (
        data is not None and data.every_cause and np.array_equal(data.ages[-3:], groups.ages[-3:])
    )
    if not (rough and forecast.every_cause and groups.closing != "constant"):
        return rates
    old = groups.ages >= FITTED_FROM
    if np.count_nonzero(groups.ages > np.mean(BLEND)) < 2 or old.sum() < 4:
        return rates
    deaths = np.nansum(data.deaths.sel(age=groups.ages[old]), axis=(0, 2))
    values = rates.to_numpy().copy()
    total = np.maximum(values[:, :, old].sum(axis=3), 1e-30)
    values[:, :, old] *= (_graduated(total, deaths, groups) / total)[..., None]
    return rates.copy(data=values)


def _graduated(rates: np.ndarray, deaths: np.ndarray, groups: Ungrouping) -> np.ndarray:
    """The last groups' `rates` (..., group), by least squares weighted with their `deaths`."""
    logistic, ages = groups.closing == "kannisto", groups.ages[-deaths.size :]
    widths = age_widths(ages, groups.age_limit)
    closed = np.isfinite(widths)
    # Deaths thin the older part of a wide group, so its rate is that of an age below its middle.
    middles = ages[closed] + widths[closed] / 2 - 0.25 * (widths[closed] ** 2 - 1) / 12
    weights = np.sqrt(deaths[closed] + 1)
    solver = np.linalg.pinv(np.vander(middles, 2) * weights[:, None]) * weights
    own = link(rates[..., closed], logistic)
    slope, level = ((own * row).sum(axis=-1, keepdims=True) for row in solver)
    share = np.interp(middles, BLEND, (0, 1))
    law = unlink(level + slope * middles, logistic)
    result = rates.copy()
    result[..., closed] = rates[..., closed] ** (1 - share) * law**share
    if not closed.all():
        later = np.arange(ages[-1], max(groups.max_age, ages[-1]) + 1) + 0.5
        forces = np.moveaxis(unlink(level + slope * later, logistic), -1, 0)
        result[..., -1] = central_rate(forces, is_open=True)
    return result
