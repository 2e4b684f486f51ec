"""How the long-term fall in all-cause mortality is spread over ages.

One population's past pattern of improvement lasts no better than its past pace. So, as its drift
fades to the long-term rate, its pattern fades to that of many countries. This is a rotation in the
sense of Li, Lee and Gerland (2013). The misfit carries it.
"""

import numpy as np
import xarray as xr

from bayesmort.data.mortality import MortalityData
from bayesmort.dynamics.panel import AGES, panel_priors
from bayesmort.models.misfit import mean_ages

# The years by which the mean age of the panel's open group exceeds its first.
_IN_OPEN_GROUP = 2.5


def with_long_term(
    state: xr.Dataset, data: MortalityData, drift: float, own: np.ndarray
) -> xr.Dataset:
    """The misfit's `state`, with the mean and standard deviation of the slope that it fades to.

    Args:
        drift: The long-term yearly change in log rates.
        own: (age, cause), what the age structure makes of that change.
    """
    ages, last = mean_ages(data, state["fitted"].to_numpy()), data.years[-1]
    known = AGES + np.append(np.diff(AGES) / 2, _IN_OPEN_GROUP)
    fall = np.interp(ages, known, panel_priors("ages", last)["fall"])[:, None]
    # The next decades may part from the panel's mean as far as its populations' pasts did.
    spread, cells = panel_priors("joint", last)["drift_scale"], ("age", "cause")
    return state.assign(
        long_term=(cells, drift * fall - own), long_term_spread=(cells, spread * fall)
    )
