"""The prior gives no weight to explosive dynamics (Cogley and Sargent, 2005).

That restriction is not conjugate, and gradients do not show a wall. So a sampler takes the density
without it, and its explosive draws are rejected, which gives the restricted posterior exactly.
"""

import warnings

import numpy as np
import xarray as xr

from bayesmort.data.trends import EXPLOSIVE
from bayesmort.errors import ExplosiveDynamicsWarning, FitError

_USUAL_EXPLOSIVE_SHARE = 0.9
_REMEDY = "Lower the rank or var_order, or shrink the prior 'loading_scale'."


def is_stable(draws: xr.Dataset, leading: int = 2) -> np.ndarray:
    """Whether each draw is not explosive. The draws lie along the `leading` dimensions."""
    shape = next(iter(draws.values())).shape[:leading]
    roots = [
        x.data.reshape(*shape, -1) for k, x in draws.items() if str(k).endswith("largest_root")
    ]
    return np.concatenate([np.zeros((*shape, 1)), *roots], axis=-1).max(axis=-1) <= EXPLOSIVE


def restricted(posterior: xr.Dataset, statistics: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Keep only each chain's stable draws, repeating some so that the chain keeps its length."""
    stable = is_stable(posterior)
    if stable.all():
        return posterior, statistics
    if not stable.any(axis=1).all():
        raise FitError(f"Every draw of a chain is explosive, so there is no fit. {_REMEDY}")
    share, length = 1 - stable.mean(), stable.shape[1]
    if share > _USUAL_EXPLOSIVE_SHARE:
        message = f"{share:.0%} of the draws were explosive; the fit rests on the others. {_REMEDY}"
        warnings.warn(message, ExplosiveDynamicsWarning, stacklevel=2)
    rows = [np.flatnonzero(own)[np.arange(length) * own.sum() // length] for own in stable]
    chosen = np.arange(len(rows))[:, None], np.array(rows)
    if "rank_probability" in posterior:
        # The chances that the ranks were drawn with know nothing of stability, so only a count of
        # the ranks that are left is right.
        own = posterior["rank"] == posterior["candidate_rank"]
        posterior = posterior.assign(rank_probability=own.astype(float))

    def taken(draws: xr.Dataset) -> xr.Dataset:
        arrays = {k: x.transpose("chain", "draw", ...) for k, x in draws.items()}
        return draws.assign({k: x.copy(data=x.data[chosen]) for k, x in arrays.items()})

    return taken(posterior), taken(statistics).assign_attrs(explosive_share=share)
