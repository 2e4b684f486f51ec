"""The cohort term γ of the Bayesian age models: its prior, and the cohorts still to come."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort._checks import one_of
from bayesmort.data.cohorts import cohort_shares, cohorts_of
from bayesmort.data.mortality import MortalityData
from bayesmort.engine.patterns import Pinned, smooth_covariance
from bayesmort.inference.arrays import Labelled, Values
from bayesmort.inference.priors import Prior
from bayesmort.models.age_model import AgeModel

#: `benchmarks/cohorts.py` estimates the two sizes. The span, in years of birth, is an assumption.
COHORT_PRIORS = {
    "cohort_scale": Prior(0.049),
    "cohort_span": Prior(20.0),
    "cohort_noise": Prior(0.011),
}


def cohort_covariance(count: int, prior: Callable[[str], Any]) -> Any:
    """Of γ over `count` years of birth: a stationary AR(1), plus noise that is each year's own."""
    smooth = smooth_covariance(np.arange(count), prior("cohort_scale"), prior("cohort_span"))
    return smooth + prior("cohort_noise") ** 2 * np.eye(count)


@dataclass(frozen=True, kw_only=True)
class CohortModel(AgeModel):
    """An age model that may add γ_(t-x), for each cause, to its predictor.

    A cell of an age group has the mean γ of the cohorts in it. Over the data's cells γ has no mean
    and no trend, which the other terms carry. A cohort with few cells stays near its neighbours,
    and those after it return toward zero.

    Args:
        cohort: Whether there is the term.
    """

    #: How many powers of the year of birth γ has no part of.
    _cohort_constraints: ClassVar[int] = 2

    cohort: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("cohort", self.cohort, (True, False))

    def future(
        self, draws: xr.Dataset, data: MortalityData, horizon: int, rng: np.random.Generator
    ) -> Mapping[str, np.ndarray]:
        found = dict(super().future(draws, data, horizon, rng))
        if not self.cohort:
            return found

        def prior(name: str) -> Any:
            return draws[name].to_numpy()[:, None, None] if name in draws else self._prior(name)

        past = draws["gamma"].to_numpy()
        count = past.shape[1]
        root = np.linalg.cholesky(cohort_covariance(count + horizon, prior))
        known = np.linalg.inv(root[..., :count, :count]) @ past
        noise = rng.standard_normal((len(past), horizon, past.shape[2]))
        return found | {"gamma": root[..., count:, :] @ np.hstack([known, noise])}

    def _cohorts(self, data: MortalityData) -> Pinned | None:
        """The values that γ (cause, cohort) may take, with their prior."""
        if not self.cohort:
            return None
        births = cohorts_of(data)
        cells = cohort_shares(data, data.years, births.size).sum(axis=(0, 1))
        powers = np.vander(np.linspace(-1, 1, births.size), self._cohort_constraints).T
        covariance = cohort_covariance(births.size, self._prior)
        return Pinned.orthogonal(covariance, cells * powers, len(data.causes))

    def _cohort_term(self, data: MortalityData, terms: Any) -> None:
        """Add `gamma` to the PyMC model that is open."""
        import pymc as pm

        if (values := self._cohorts(data)) is not None:
            covariance = cohort_covariance(values.mean.shape[1], terms.prior)
            gamma = terms.pinned("cohort_raw", values, covariance, "cohort_contrast")
            pm.Deterministic("gamma", gamma.T, dims=("cohort", "cause"))

    def _reported(self, arrays: Values, data: MortalityData) -> Labelled:
        own: Labelled = {"gamma": (("cohort", "cause"), arrays["cohort"].mT)} if self.cohort else {}
        return own | super()._reported(arrays, data) | self._delta(arrays, data)

    def _sampled(self, draws: xr.Dataset, data: MortalityData) -> dict[str, np.ndarray]:
        values = self._cohorts(data)
        return {} if values is None else {"cohort_raw": values.raw(draws["gamma"].to_numpy().mT)}
