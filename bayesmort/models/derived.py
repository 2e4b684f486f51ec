"""A Bayesian model with one thing taken away, to show what that thing is worth."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.errors import SpecificationError
from bayesmort.fitting.base import BaseFit
from bayesmort.fitting.likelihoods import last_misfit
from bayesmort.forecasting.simulation import Simulator
from bayesmort.models.age_model import AgeModel
from bayesmort.models.bayesian import BayesianModel
from bayesmort.models.finishing import completed_fit
from bayesmort.models.joint import Joint
from bayesmort.models.joint_fit import HierarchicalFit
from bayesmort.models.lee_carter import LeeCarter
from bayesmort.posterior.estimates import point_estimates
from bayesmort.posterior.fit import Fit
from bayesmort.terms.populations import INNOVATIONS, PATHS

_FIXED = "The parameters are fixed at their posterior means, so forecasts leave out their risk."


@dataclass(frozen=True)
class Derived:
    """A model that is made from one other `model`."""

    name: ClassVar[str]
    model: Any = field(default_factory=LeeCarter)

    @property
    def members(self) -> tuple[Any]:
        """The underlying model, listed as an ensemble lists its members."""
        return (self.model,)


@dataclass(frozen=True)
class PlugIn(Derived):
    """The equations of a Bayesian `model`, with its parameters fixed at their estimates.

    The estimates are the posterior means. Forecasts keep the model's process noise, and its doubt
    about the present state of the departure, which no length of data would remove.
    """

    name: ClassVar[str] = "plug-in"

    def __post_init__(self) -> None:
        if not isinstance(self.model, BayesianModel | Joint):
            raise SpecificationError(
                f"PlugIn takes a Bayesian model, such as bayesmort.LeeCarter(), not {self.model!r}."
                " A classical model without a bootstrap has fixed parameters already."
            )

    def fit(self, data: Any, **options: Any) -> Any:
        """Fit `model` with these `options`, and put the estimates in every draw."""
        return self.of(self.model.fit(data, **options))

    @classmethod
    def of(cls, fit: Any) -> Any:
        """The plug-in version of a Bayesian `fit`, without sampling again."""
        cls(getattr(fit, "model", fit))
        if not isinstance(fit, Fit):
            raise SpecificationError(
                f"PlugIn.of takes a whole Bayesian fit, not a {type(fit).__name__}. For one "
                "population of a joint fit, use PlugIn.of(joint)[label]."
            )
        is_joint = isinstance(fit, HierarchicalFit)
        # The states are drawn again, given the estimates.
        states = (*PATHS, *INNOVATIONS) if is_joint else "last_departure"
        draws = fit.posterior.drop_vars(states, errors="ignore")
        estimates = point_estimates(draws, () if is_joint else fit.model.form.continued)
        same = estimates.expand_dims(chain=draws["chain"].data, draw=draws["draw"].data)
        outcome = same.copy(deep=True), fit.sample_stats, fit.diagnostics
        notes = (*fit._cautions, _FIXED)
        if isinstance(fit, HierarchicalFit):
            causes = {label: cls.of(part) for label, part in fit.causes.items()}
            return replace(HierarchicalFit.of(fit._setup, outcome, fit.seed, notes), causes=causes)
        own = completed_fit(fit._bound, outcome, fit.seed, notes)
        return replace(own, total=fit.total and cls.of(fit.total))

    def _restore(self, data: Any, groups: Mapping[str, xr.Dataset]) -> Any:
        return self.model._restore(data, groups)


@dataclass(frozen=True)
class FromObserved(Derived):
    """A Bayesian age `model` whose forecasts start from the last observed rates.

    That is the classical remedy for a structure that misses them. It lets a ladder change the
    inference and nothing else; the departure is the remedy within the model.
    """

    name: ClassVar[str] = "from-observed"
    model: Any = field(default_factory=lambda: LeeCarter(misfit=False))

    def __post_init__(self) -> None:
        if not isinstance(self.model, AgeModel) or self.model.misfit or self.model.reconcile:
            raise SpecificationError("Only an age model with misfit=False needs that jump-off.")

    def fit(self, data: Any, **options: Any) -> ObservedStart:
        """Fit the underlying model, which takes the `options`."""
        fit = self.model.fit(data, **options)
        return ObservedStart(self, fit.data, fit)

    def _simulator(self, fit: ObservedStart, horizon: int) -> Simulator:
        ahead, past = self.model._simulator(fit.inner, horizon), self._fitted(fit)

        def paths(sets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            return ahead.paths(sets, rng) + last_misfit(fit.data, past.paths(sets, rng))[:, None]

        return replace(ahead, paths=paths, terms=None)

    def _fitted(self, fit: ObservedStart) -> Simulator:
        return self.model._fitted(fit.inner)

    def _restore(self, data: Any, groups: Mapping[str, xr.Dataset]) -> ObservedStart:
        return ObservedStart(self, data, self.model._restore(data, groups))


@dataclass(frozen=True, eq=False, repr=False)
class ObservedStart(BaseFit):
    """The fit of `FromObserved`, which wraps the `inner` fit of its Bayesian model."""

    data: Any
    inner: Fit

    @property
    def converged(self) -> bool:
        return self.inner.converged

    @property
    def diagnostics(self) -> Any:
        return self.inner.diagnostics

    def summary(self) -> pd.DataFrame:
        return self.inner.summary()

    def _groups(self) -> dict[str, xr.Dataset]:
        return self.inner._groups()
