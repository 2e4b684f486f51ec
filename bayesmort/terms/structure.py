"""The age structure of a built-in model, which the graph and the engine both take from here."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesmort._lazy import computed_once
from bayesmort._random import stream
from bayesmort.data.cohorts import cohort_shares
from bayesmort.data.mortality import MortalityData
from bayesmort.dynamics.standardised import Dynamics
from bayesmort.engine.first_estimate import FirstEstimate
from bayesmort.engine.patterns import Pinned
from bayesmort.inference.arrays import Labelled, Values
from bayesmort.terms import coding, cohorts, long_term
from bayesmort.terms.ages import BoundAges
from bayesmort.terms.departure import Beside, Departure

if TYPE_CHECKING:
    from bayesmort.engine.target import Target

# The years over which the rates that centre a level's prior are pooled.
_RECENT = 3.0
# A log rate below this has all of `level_scale`, and one near zero at least the share after it.
_LOW, _LEAST_SHARE = -16.0, 0.1
# How many random directions stand for the posterior about its mode, and a short step along one.
_DIRECTIONS, _STEP = 32, 1e-3


class Structure(ABC):
    """An age structure: its priors, its part of the graph, and its form for the engine.

    Tests hold the engine's density to the graph's.
    """

    #: Whether each age has a level of its own, and an ICD step.
    free_levels = False
    #: What it has to assume in order to fit the data.
    notes: tuple[str, ...] = ()

    def __init__(self, bound: BoundAges) -> None:
        self.bound, self.model, self.data, self.prior = bound, bound.model, bound.data, bound.prior

    @staticmethod  # noqa: B027
    def check(data: MortalityData) -> None:
        """Refuse data that the structure does not suit."""

    @abstractmethod
    def add_to_graph(self, terms: Any) -> None:
        """Add its variables to the PyMC model that is open."""

    @abstractmethod
    def reported(self, arrays: Values) -> Labelled:
        """The posterior's variables, from those that are sampled, as draws or in PyMC."""

    @abstractmethod
    def sampled(self, draws: xr.Dataset) -> dict[str, np.ndarray]:
        """The draws of the graph's free variables, from those of the posterior's variables."""

    @abstractmethod
    def predictor(self) -> Any:
        """The structure's predictor, in the form that the engine takes."""

    @property
    @abstractmethod
    def dynamics(self) -> Dynamics | None:
        """The dynamics of the structure's path, bound to a first estimate."""

    @property
    def departure(self) -> Departure | None:
        """The departure: a finished fit's own, or one that is sized to the data."""
        return self._at_mode[0] if self._is_to_size else self.bound.departure

    @property
    def target(self) -> "Target":
        """The posterior of all the model's terms, whitened at its mode."""
        return self._at_mode[1]

    @property
    def beside(self) -> Beside:
        """What the departure has to know of this structure."""
        return Beside(factors=self.dynamics is not None, levels=self.free_levels)

    @property
    def _is_to_size(self) -> bool:
        return self.bound.table is None and self.model.misfit

    @computed_once
    def _at_mode(self) -> tuple[Departure | None, "Target"]:
        """The departure and the target, with the counts taken as normal about this model's mode.

        Until then they are normal about a rough fit, with that fit's dispersion.
        """
        from bayesmort.engine.counts import with_counts
        from bayesmort.engine.counts_kernel import counts_of

        departure, observations = self._sized, self.bound.observations
        target = self._target(departure)
        if not (departure and self._is_to_size):
            return departure, target
        near = _STEP * stream(0).standard_normal((_DIRECTIONS, target.layout.size))
        others = self._but_departure(target.arrays(np.vstack([0 * near[0], near])))
        mode, doubts, size = others[0], (others[1:] - others[0]) / _STEP, None
        if observations.likelihood == "negative-binomial":
            departure = departure.left_out_of(mode, doubts)
            size = departure.likely_dispersion(self.prior("dispersion"))[None]
        others = mode + doubts - doubts.mean(axis=0)
        departure = departure.refitted(observations, others, size, steps=1)
        return departure, with_counts(target, counts_of(observations, departure.integrated))

    @computed_once
    def _sized(self) -> Departure | None:
        """The departure. With cohorts or without free levels, it is sized again at the mode."""
        bound, beside = self.bound, self.beside
        if not self._is_to_size:
            return bound.departure
        like = self._like._sized if self._like else None
        rough = Departure.of(bound, beside, like)
        if beside.levels and beside.cohorts is None:
            return rough
        target = self._target(rough)
        arrays = target.arrays(np.zeros((1, target.layout.size)))
        if beside.cohorts is not None:
            shares = cohort_shares(self.data, self.data.years, arrays["cohort"].shape[2])
            beside = beside._replace(cohorts=np.moveaxis(shares @ arrays["cohort"][0].T, -1, 0))
        if not beside.levels:
            beside = beside._replace(missed=rough.missed(self._but_departure(arrays)))
        return Departure.of(bound, beside, like)

    def _but_departure(self, arrays: Values) -> np.ndarray:
        variables = {k: x for k, x in self.posterior(arrays).items() if k != long_term.CHANGE}
        return self.bound.but_departure(variables)

    @cached_property
    def _like(self) -> "Structure | None":
        """This structure for the data that the priors are scaled to, if those are other data."""
        bound = self.bound
        return (
            None
            if bound.reference is bound.data
            else type(self)(replace(bound, data=bound.reference))
        )

    def _target(self, departure: Departure | None) -> "Target":
        from bayesmort.engine.counts import Cells, counts_target

        def cells(bound: BoundAges, term: Departure | None) -> Cells:
            return Cells(bound.observations, term.integrated if term else None)

        own, like = cells(self.bound, departure), self._like
        reference = own if like is None else cells(like.bound, like._sized)
        shocks, dispersion = self.bound.shocks, self.prior("dispersion")
        return counts_target(self.predictor(), self.dynamics, shocks, dispersion, own, reference)

    def posterior(self, arrays: Values) -> Labelled:
        """The variables of all the terms but the dynamics, from the arrays of `target`."""
        dispersion = np.exp(arrays["log_dispersion"])
        found: Labelled = {"dispersion": (("cause",), dispersion)} if dispersion.size else {}
        return self.reported(arrays) | found | self.bound.shocks.reported(arrays)

    def name(self, sampled: Values) -> None:
        """Give the PyMC model that is open what `reported` makes of these variables."""
        import pymc as pm

        for name, (dims, value) in self.reported(sampled).items():
            pm.Deterministic(name, value, dims=dims)


class Patterns(Structure):
    """A sum of age patterns times time patterns. It may have cohorts and the long-term term."""

    free_levels = True
    #: How many powers of the year of birth γ has no part of.
    cohort_constraints = 2

    @property
    @abstractmethod
    def first(self) -> FirstEstimate:
        """A first estimate, which centres the priors and starts the search for the mode."""

    @cached_property
    def cohorts(self) -> Pinned | None:
        """The values that γ may take."""
        wanted = getattr(self.model, "cohort", False)
        return cohorts.effects(self.data, self.prior, self.cohort_constraints) if wanted else None

    @property
    def beside(self) -> Beside:
        return super().beside._replace(cohorts=None if self.cohorts is None else 0.0)

    @property
    def has_long_term(self) -> bool:
        return getattr(self.model, "rotate", False) and self.bound.allows_long_term

    @cached_property
    def level(self) -> tuple[np.ndarray, np.ndarray]:
        """The last year's prior mean (cause, age), and each age's share of `level_scale`.

        A high rate has less of it, as it is better known and cannot be much higher.
        """
        ordinary, years = self.bound.ordinary, self.data.years[:, None, None]
        last = np.where(ordinary.used, years, 0).max(axis=0)
        weights = ordinary.used * np.exp(np.minimum(years - last, 0) / _RECENT)
        deaths, exposure = (
            (weights * x).sum(axis=0).T for x in (ordinary.deaths, ordinary.exposure)
        )
        mean = np.log((deaths + 0.5) / exposure)
        return mean, np.clip(mean / _LOW, _LEAST_SHARE, 1)

    def level_variable(self, terms: Any) -> Any:
        """Add `level` (cause, age) to the PyMC model that is open."""
        import pymc as pm

        mean, share = self.level
        return pm.Normal("level", mean, terms.prior("level_scale") * share, dims=("cause", "age"))

    def bilinear(self, loading: Any, trends: Any = (), level: Pinned | None = None) -> Any:
        """The predictor for the engine, with the shared terms that are such products too."""
        from bayesmort.engine.bilinear import Bilinear, Trend

        time, steady = 1.0 * (self.data.years - self.data.years[-1]), np.zeros((1, 1))
        if self.has_long_term and self.dynamics is not None:
            trends = [*trends, Trend("long_term", time, long_term.changes(self.data, self.prior))]
            steady = np.outer(self.dynamics.drift({}) * self.dynamics.scale, time)
        mean, share = self.level
        return Bilinear(
            self.data,
            self.first,
            level or (mean, self.prior("level_scale") * share),
            coding.step_prior(self.prior),
            loading,
            trends,
            self.cohorts,
            steady,
            wandering=self.model.misfit,
        )

    def posterior(self, arrays: Values) -> Labelled:
        found = super().posterior(arrays)
        found["delta"] = coding.DIMS, coding.effects(arrays["icd_step"], self.data)
        if "cohort" in arrays:
            found["gamma"] = ("cohort", "cause"), arrays["cohort"].mT
        if "long_term" in arrays:
            found[long_term.CHANGE] = ("age", "cause"), arrays["long_term"].mT
        return found
