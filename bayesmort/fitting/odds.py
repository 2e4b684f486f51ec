"""Odds of death against survival, as both multinomial logits have them."""

import numpy as np
import xarray as xr

from bayesmort.data.validation import refuse_cells


def central_log_rates(log_odds: np.ndarray) -> np.ndarray:
    """log of q_c / (1 - Σq / 2), where q_c = odds_c / (1 + Σ odds). The last axis is the cause."""
    total = np.exp(np.minimum(log_odds, 300)) @ np.full(log_odds.shape[-1], 0.5)
    return log_odds - np.log1p(total)[..., None]


def refuse_no_survivors(cells: xr.DataArray) -> None:
    """Refuse the `cells` (year, age) in which the odds would be infinite."""
    refuse_cells(
        cells,
        "deaths are twice the exposure or more, which leaves no survivors. Merge the oldest "
        "ages, or leave them out.",
    )
