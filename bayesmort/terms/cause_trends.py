"""The part of each cause's trend that lasts, toward which its drift fades.

    mean_c = long_term_drift + lead_of_small · log(even_share / share_c)
    lasting_c = mean_c + w_c (own_c - mean_c),   w_c = s² / (s² + u_c²)

Small causes have gained on large ones, and causes lie s apart about that. `own` is a cause's mean
change in the data, and u what its passing spells alone would make of that. So a long and steady
trend mostly lasts, and an erratic one does not.

This centres the prior of the dynamics' constant. As a parameter of its own it would trade against
the factor's path, along a ridge that the sampler cannot follow.
"""

from typing import Any

import numpy as np

from bayesmort.dynamics.panel import departure_priors, is_total
from bayesmort.fitting.options import dynamics_of
from bayesmort.inference.priors import Prior

#: s. None is the estimate from many causes, and with 0 every cause fades to `long_term_drift`.
CAUSE_TREND_PRIORS = {"cause_trend_spread": Prior(None, "non-negative", "guess")}
#: No smaller cause is expected to gain faster than one with this share of the deaths.
SMALLEST_SHARE = 0.005
# The last ordinary years, which give the shares.
_RECENT = 10


def applies(bound: Any) -> bool:
    """Whether causes get lasting trends, whose constants assume a departure and a fading drift."""
    fades = dynamics_of(bound.model).long_term_drift is not None
    wanted = not is_total(bound.data) and bound.prior("cause_trend_spread") != 0
    return bool(bound.model.misfit and fades and wanted)


def leads(bound: Any, path: np.ndarray, scale: np.ndarray, effect: np.ndarray) -> np.ndarray:
    """Each cause's lasting trend less `long_term_drift`, from a first estimate of the factors.

    All are in the factors' units, as `Dynamics` has them.
    """
    sizes, prior = departure_priors(bound.data), bound.prior
    spread = prior("cause_trend_spread") or sizes["long_term_spread"]
    shares = np.clip(_shares(bound), SMALLEST_SHARE, sizes["even_share"])
    lead = sizes["lead_of_small"] * np.log(sizes["even_share"] / shares) * effect
    seen = bound.ordinary.used.any(axis=1)
    changes = np.ma.array(np.diff(path, axis=0), mask=~(seen[1:] & seen[:-1]))
    lasts = (1 - prior("transitory_share")) * (
        1 + prior("drift_gain") / (1 - prior("drift_persistence"))
    )
    weight = 1 / (1 + (lasts * scale / spread) ** 2 / np.maximum(changes.count(axis=0), 1e-9))
    own = changes.mean(axis=0).filled(0) - prior("long_term_drift") * effect
    return lead + weight * (own - lead)


def _shares(bound: Any) -> np.ndarray:
    """Each cause's share of the recent deaths, or 1 if the data do not have every cause."""
    among = bound.among or bound.reference
    if not among.every_cause:
        return np.ones(len(bound.data.causes))
    deaths = among.deaths.drop_sel(year=[*{*among.exceptional_years, *bound.shock_years}])
    deaths = deaths.sum("age", min_count=1).dropna("year", how="all")[-_RECENT:].mean("year")
    return (deaths / deaths.sum()).sel(cause=bound.data.causes).fillna(0).to_numpy()
