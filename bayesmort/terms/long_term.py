"""The pull to a long-term fall by age.

One population's pattern of improvement lasts no better than its pace. So the steady fall that an
age structure would give each age is replaced by that of many countries, a rotation in the sense of
Li, Lee and Gerland (2013):

    η_tx = structure(κ_t - base drift · t) + (long_term_drift + long_term_spread · z) fall_x t

t counts years from the last, and z is standard normal. The departure holds the decades for which a
population has parted from that, and so how fast it turns back.
"""

from typing import Any

import numpy as np

from bayesmort.data.cohorts import middle_ages
from bayesmort.data.mortality import MortalityData
from bayesmort.dynamics.panel import AGES, panel_priors
from bayesmort.engine.patterns import Pinned
from bayesmort.inference.arrays import Labelled
from bayesmort.inference.priors import Prior

#: None is how far the long-term falls of the panel's populations lie apart.
LONG_TERM_PRIORS = {"long_term_spread": Prior(None)}
#: The posterior's variable (age, cause): the yearly change in each log rate in the long run.
CHANGE = "long_term_change"
# The years by which the mean age of the panel's open group exceeds its first.
_IN_OPEN_GROUP = 2.5


def fall_by_age(data: MortalityData) -> np.ndarray:
    """Each age's fall in the panel's median population, over the mean fall from age 50."""
    known = AGES + np.append(np.diff(AGES) / 2, _IN_OPEN_GROUP)
    return np.interp(middle_ages(data) + 0.5, known, panel_priors("ages", data.years[-1])["fall"])


def changes(data: MortalityData, prior: Any) -> Pinned:
    """The yearly change (cause, age), as a function of z (cause, 1)."""
    fall, spread = fall_by_age(data)[None], prior("long_term_spread")
    if spread is None:
        spread = panel_priors("departure", data.years[-1])["long_term_spread"]
    return Pinned(prior("long_term_drift") * fall, spread * fall[..., None])


def add_to_graph(data: MortalityData, prior: Any) -> None:
    """Add z and the change to the PyMC model that is open."""
    import pymc as pm

    from bayesmort.inference.variables import dims_for

    dims = ("cause", *dims_for({"long_term_shape": [0]}))
    raw = pm.Normal("long_term_raw", shape=(1, 1), dims=dims)
    pattern = changes(data, prior)
    pm.Deterministic(CHANGE, (pattern.mean + pattern.basis[..., 0] * raw).T, dims=("age", "cause"))


def raw_of(change: np.ndarray, data: MortalityData, prior: Any) -> np.ndarray:
    """The z (sample, cause, 1) that gives draws of the `change`. A prior may have draws too."""
    pattern = changes(data, prior)
    fall = pattern.basis[..., 0]
    return ((change.mT - pattern.mean) * fall).sum(-1, keepdims=True) / (fall**2).sum(
        -1, keepdims=True
    )


def split_steady_fall(variables: Labelled, factors: str, time: np.ndarray) -> tuple[Labelled, Any]:
    """The variables with the factors' steady fall taken out, and what takes its place."""
    if CHANGE not in variables:
        return variables, 0.0
    if factors in variables:
        (dims, path), drift = variables[factors], variables["base_drift"][1]
        variables = variables | {factors: (dims, path - time[:, None] * drift[..., None, :])}
    return variables, time[:, None, None] * variables[CHANGE][1][..., None, :, :]
