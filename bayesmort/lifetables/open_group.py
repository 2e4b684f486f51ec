"""The open age group, whose rate is no force of mortality.

In a life table it is 1/e, which a change at each single age moves less than in proportion. In data
it is deaths over exposure, which also depends on how young the group's members are.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayesmort.data.mortality import MortalityData
from bayesmort.data.thin_ages import HANDFUL
from bayesmort.lifetables.ungroup import EXTRAPOLATE_FROM, MAX_AGE, Ungrouping, central_rate

#: The years over which the group's growth is measured. `benchmarks/old_ages.py` compares others.
GROWTH_YEARS = 5
# Faster change than this, a year, is migration, a change of coverage or the chance of few lives.
_FASTEST = 0.12
_ITERATIONS = 3

#: A life table's rate in the open group over the population's: one number, or one a year.
OpenFactor = float | xr.DataArray


def observed_rates(data: MortalityData) -> xr.DataArray:
    """All-cause rates (year, age). Old ages at which nobody lived or died share a pooled rate."""
    exposure, deaths = data.exposure.to_numpy().copy(), data.deaths.to_numpy().sum(axis=2)
    # After an old age with a few dozen people, an empty cell means that there were none.
    old = data.ages >= EXTRAPOLATE_FROM
    few = np.logical_or.accumulate((exposure < 3 * HANDFUL) & old, axis=1)
    exposure[few & np.isnan(exposure)] = 0
    deaths[exposure == 0] = 0
    rates = deaths / np.where(exposure > 0, exposure, np.nan)
    for t in range(len(rates)):
        empty = np.flatnonzero((exposure[t] == 0) & old)
        if data.age_limit is not None and not empty.size:
            continue
        dying = np.flatnonzero(deaths[t, : empty[0] if empty.size else None] != 0)
        if dying.size:
            top = slice(dying[-1], None)
            rates[t, top] = deaths[t, top].sum() / exposure[t, top].sum()
    return data.exposure.copy(data=rates)


def open_factor(data: MortalityData, window: int = GROWTH_YEARS) -> xr.DataArray:
    """A life table's rate in the open group over the observed one, by year.

    A group that has been growing by r a year has exp(-r u) times a life table's share of people who
    are u years into it, so it is younger, and its rate lower. A year that cannot tell takes the
    factor of the nearest ones.
    """
    factor, groups = np.full(data.years.size, np.nan), Ungrouping(data.ages, data.age_limit)
    size = data.exposure.to_numpy()[:, -1]
    years = np.flatnonzero(size > 0)
    if data.every_cause and has_single_ages(groups) and years.size > 1:
        first = np.maximum(np.arange(years.size) - window, 0)
        start, end = years[first], years[np.minimum(first + window, years.size - 1)]
        growth = np.clip(np.log(size[end] / size[start]) / (end - start), -_FASTEST, _FASTEST)
        rates = observed_rates(data).to_numpy()[years].T
        usable = (rates[-3:] > 0).all(axis=0)
        rates, growth, crude = rates[:, usable], growth[usable], rates[-1, usable]
        for _ in range(_ITERATIONS):
            forces = groups.total(rates, data.ages[-1], MAX_AGE)
            leaving = np.maximum(forces + growth, 1e-9)
            lived = np.exp(leaving - leaving.cumsum(axis=0)) * -np.expm1(-leaving) / leaving
            rates[-1] *= crude * lived.sum(axis=0) / (lived * forces).sum(axis=0)
        factor[years[usable]] = rates[-1] / crude
    known = np.isfinite(factor)
    factor[:] = np.interp(data.years, data.years[known], factor[known]) if known.any() else 1
    return xr.DataArray(factor, {"year": data.years})


def has_single_ages(groups: Ungrouping) -> bool:
    """Whether the last group is open, and the closing law gives its ages different rates."""
    is_open = groups.age_limit is None and groups.ages[-1] < groups.max_age
    return is_open and groups.ages.size > 1 and groups.closing != "constant"


def table_rates(rates: xr.DataArray, factor: OpenFactor, groups: Ungrouping) -> xr.DataArray:
    """A population's `rates` as a life table has them."""
    if not has_single_ages(groups) or np.all(factor == 1):
        return rates
    rates = rates.copy()
    rates[{"age": -1}] *= factor.sel(year=rates["year"]) if np.ndim(factor) else factor  # type: ignore[union-attr]
    return rates


def open_group_change(
    totals: np.ndarray, groups: Ungrouping, changed: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """By what the open group's rate (n,) is multiplied when its single ages (age, n) are `changed`.

    `totals` (group, n) are a life table's rates of all causes.
    """
    forces = np.maximum(groups.total(totals, groups.ages[-1], groups.max_age), 1e-300)
    after = np.maximum(changed(forces), 1e-300)
    return central_rate(after, is_open=True) / central_rate(forces, is_open=True)
