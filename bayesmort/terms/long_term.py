"""The pull to a long-term fall by age.

One population's pattern of improvement lasts no better than its pace. So the steady fall that an
age structure would give each age is replaced by that of many countries, a rotation in the sense of
Li, Lee and Gerland (2013):

    η_tx = structure(κ_t - base drift · t) + (long_term_drift + long_term_spread · z) fall_x t

t counts years from the last, and z is standard normal. The departure holds the decades for which a
population has parted from that, and so how fast it turns back.

A single cause's z has `cause_trend_spread`, which is far wider, and the cause's own pattern of
change in place of fall_x. That is the part of its trend that lasts, and it may be a rise. Small
causes have gained on large ones, so their mean adds lead_of_small · log(even_share / share).
"""

from typing import Any

import numpy as np

from bayesmort.data.cohorts import middle_ages
from bayesmort.data.mortality import MortalityData
from bayesmort.dynamics.panel import AGES, departure_priors, is_total, panel_priors
from bayesmort.engine.first_estimate import first_estimate
from bayesmort.engine.patterns import Pinned
from bayesmort.inference.arrays import Labelled
from bayesmort.inference.priors import Prior

#: None is how far the long-term falls of the panel's populations, or those of causes, lie apart.
LONG_TERM_PRIORS = {
    "long_term_spread": Prior(None),
    "cause_trend_spread": Prior(None, "non-negative", "guess"),
}
#: The posterior's variable (age, cause): the yearly change in each log rate in the long run.
CHANGE = "long_term_change"
#: No smaller cause is expected to grow faster than one with this share of the deaths.
SMALLEST_SHARE = 0.005
_RECENT = 10
# The years by which the mean age of the panel's open group exceeds its first.
_IN_OPEN_GROUP = 2.5


def fall_by_age(data: MortalityData) -> np.ndarray:
    """(age,): the fall in the panel's median population, over the mean fall from age 50."""
    known = AGES + np.append(np.diff(AGES) / 2, _IN_OPEN_GROUP)
    return np.interp(middle_ages(data) + 0.5, known, panel_priors("ages", data.years[-1])["fall"])


def changes(bound: Any, prior: Any) -> Pinned:
    """The yearly change (cause, age), as a function of z (cause, 1)."""
    data, drift, sizes = bound.data, prior("long_term_drift"), departure_priors(bound.data)
    if (spread := prior("long_term_spread" if is_total(data) else "cause_trend_spread")) is None:
        spread = sizes["long_term_spread"]
    if is_total(data):
        fall = fall_by_age(data)[None]
        return Pinned(drift * fall, (spread * fall)[..., None])
    first = first_estimate(bound.ordinary, bound.reference)
    lead = -sizes["lead_of_small"] * np.log(_shares(bound) / sizes["even_share"])
    # The part of the cause's own pattern that a change at all ages alike would have.
    alike = (first.weight * first.loading).sum(axis=1, keepdims=True) * first.loading
    return Pinned((drift + lead[:, None]) * alike, (spread * first.loading)[..., None])


def _shares(bound: Any) -> np.ndarray:
    """(cause,): its share of the last ordinary years' deaths, if the data have all of those."""
    among, even = bound.among or bound.reference, departure_priors(bound.data)["even_share"]
    if not among.every_cause:
        return np.full(len(bound.data.causes), even)
    deaths = among.deaths.drop_sel(year=[*{*among.exceptional_years, *bound.shock_years}])
    deaths = deaths.sum("age", min_count=1).dropna("year", how="all")[-_RECENT:].sum("year")
    shares = (deaths / deaths.sum()).sel(cause=bound.data.causes).to_numpy()
    return np.clip(shares, SMALLEST_SHARE, even)


def add_to_graph(bound: Any, prior: Any) -> None:
    """Add z and the change to the PyMC model that is open."""
    import pymc as pm

    from bayesmort.inference.variables import dims_for

    dims = ("cause", *dims_for({"long_term_shape": [0]}))
    raw = pm.Normal("long_term_raw", shape=(len(bound.data.causes), 1), dims=dims)
    pattern = changes(bound, prior)
    pm.Deterministic(CHANGE, (pattern.mean + pattern.basis[..., 0] * raw).T, dims=("age", "cause"))


def raw_of(change: np.ndarray, bound: Any, prior: Any) -> np.ndarray:
    """The z (sample, cause, 1) that gives draws of the `change`. A prior may have draws too."""
    pattern = changes(bound, prior)
    along = pattern.basis[..., 0]
    return (((change.mT - pattern.mean) * along).sum(-1) / (along**2).sum(-1))[..., None]


def pulled(variables: Labelled, factors: str, time: np.ndarray) -> tuple[Labelled, Any]:
    """The variables with the factors' steady fall taken out, and what takes its place."""
    if CHANGE not in variables:
        return variables, 0.0
    if factors in variables:
        (dims, path), drift = variables[factors], variables["base_drift"][1]
        variables = variables | {factors: (dims, path - time[:, None] * drift[..., None, :])}
    return variables, time[:, None, None] * variables[CHANGE][1][..., None, :, :]
