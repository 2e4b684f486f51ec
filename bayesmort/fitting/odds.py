"""Odds of death against survival, as the models with a logit link have them."""

import numpy as np
import xarray as xr

from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import interpolated
from bayesmort.data.validation import refuse_cells
from bayesmort.fitting.likelihoods import Likelihood, Observations, ordinary_cells


def central_log_rates(log_odds: np.ndarray) -> np.ndarray:
    """log of q_c / (1 - Σq / 2), where q_c = odds_c / (1 + Σ odds). The last axis is the cause."""
    total = np.exp(np.minimum(log_odds, 300)) @ np.full(log_odds.shape[-1], 0.5)
    return log_odds - np.log1p(total)[..., None]


def odds_observations(data: MortalityData, likelihood: Likelihood) -> Observations:
    """Deaths among the initial lives for a multinomial, and otherwise given the survivors."""
    # A missing count still took people out of the survivors, at about its neighbours' rate.
    rates = interpolated(data.rates.to_numpy().reshape(data.years.size, -1))
    half = rates.reshape(data.deaths.shape).sum(axis=2) / 2
    refuse_no_survivors(data.exposure.copy(data=(half >= 1) & ordinary_cells(data).any(axis=2)))
    share = 1 + half if likelihood == "multinomial" else 1 - half
    return Observations.of(data, likelihood, data.exposure * share)


def refuse_no_survivors(cells: xr.DataArray) -> None:
    """Refuse the `cells` (year, age) in which the odds would be infinite."""
    refuse_cells(
        cells,
        "deaths are twice the exposure or more, which leaves no survivors. Merge the oldest "
        "ages, or leave them out.",
    )
