"""The cohort term γ_(t-x) of each cause: its prior, and the cohorts still to come.

A cell of an age group has the mean γ of the cohorts in it. Over the data's cells γ has no mean and
no trend, which the other terms carry. A cohort with few cells stays near its neighbours, and those
after it return toward zero.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesmort.data.cohorts import cohort_shares, cohorts_of
from bayesmort.data.mortality import MortalityData
from bayesmort.engine.patterns import Pinned, smooth_covariance
from bayesmort.inference.priors import Prior

#: `benchmarks/cohorts.py` estimates the two sizes. The span, in years of birth, is an assumption.
COHORT_PRIORS = {
    "cohort_scale": Prior(0.049),
    "cohort_span": Prior(20.0),
    "cohort_noise": Prior(0.011),
}


def cohort_covariance(count: int, prior: Callable[[str], Any]) -> Any:
    """The prior covariance of γ over `count` years of birth: a stationary AR(1), plus noise."""
    smooth = smooth_covariance(np.arange(count), prior("cohort_scale"), prior("cohort_span"))
    return smooth + prior("cohort_noise") ** 2 * np.eye(count)


def effects(data: MortalityData, prior: Callable[[str], Any], powers: int) -> Pinned:
    """The values that γ (cause, cohort) may take: free of the first `powers` of the year."""
    count = cohorts_of(data).size
    cells = cohort_shares(data, data.years, count).sum(axis=(0, 1))
    rows = cells * np.vander(np.linspace(-1, 1, count), powers).T
    return Pinned.orthogonal(cohort_covariance(count, prior), rows, len(data.causes))


def add_to_graph(values: Pinned, prior: Callable[[str], Any]) -> Any:
    """Add `gamma` to the PyMC model that is open."""
    import pymc as pm

    covariance = cohort_covariance(values.mean.shape[1], prior)
    gamma = values.variable("cohort_raw", covariance, "cohort_contrast")
    return pm.Deterministic("gamma", gamma.T, dims=("cohort", "cause"))


def future(
    past: np.ndarray, prior: Callable[[str], Any], horizon: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw γ (sample, cohort, cause) for the `horizon` cohorts after those in `past`."""
    count = past.shape[1]
    root = np.linalg.cholesky(cohort_covariance(count + horizon, prior))
    known = np.linalg.inv(root[..., :count, :count]) @ past
    noise = rng.standard_normal((len(past), horizon, past.shape[2]))
    return root[..., count:, :] @ np.hstack([known, noise])
