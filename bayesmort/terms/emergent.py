"""A cause that begins with a shock, as COVID-19 does. It is all excess.

Each year's rate has the gamma posterior of its own count, and the last fades as other shocks do.
A cause that has ended is continued in the same way, from its count of zero.
"""

from typing import Any

import numpy as np

from bayesmort.terms.shocks import Shocks, weights


def log_rates(own: Any, shocks: Shocks, years: np.ndarray, count: int, rng: Any) -> np.ndarray:
    """Draw the log rates (sample, year, age, cause) in `years` of the causes in the data `own`."""
    known = np.isfinite(own.rates.to_numpy())
    deaths = np.where(known, own.deaths, 0)
    exposure = np.where(known, own.exposure.to_numpy()[..., None], np.inf)
    begun = np.cumsum(deaths.sum(axis=1, keepdims=True), axis=0) > 0
    # A missing count takes the last that is known.
    latest = np.maximum.accumulate(known * np.arange(len(known))[:, None, None])
    deaths, exposure = (np.take_along_axis(x, latest, 0) for x in (deaths + begun / 2, exposure))
    rows, since = np.minimum(years - own.years[0], own.years.size - 1), years - own.years[-1]
    first, after = rows.min(), own.standardize().where(lambda rate: rate > 0)
    after = after.sel(year=slice(max(shocks.years, default=own.years[-1]), None)).to_numpy()
    rates = rng.gamma(deaths[first:], 1 / exposure[first:], (count, *deaths[first:].shape))
    fading = shocks.fadings(count, rng, 1 - after[1:] / after[:-1])
    left = weights(fading, np.maximum(since, 0)[None], shocks.lasting)
    rates = rates[:, rows - first] * left[:, 0, :, None]
    if not shocks.span:
        rates = (own.standard_population().to_numpy() @ rates)[:, :, None]
    with np.errstate(divide="ignore"):
        return np.log(rates)
