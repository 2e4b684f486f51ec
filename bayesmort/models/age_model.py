"""What every model of deaths by age shares."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort._checks import one_of
from bayesmort.data.mortality import MortalityData
from bayesmort.data.pandemic import blanked
from bayesmort.data.series import check_length, interpolated
from bayesmort.dynamics.options import check_long_term_drift
from bayesmort.errors import SpecificationError
from bayesmort.fitting.base import counts_to_fit, require_counts
from bayesmort.fitting.likelihoods import Likelihood
from bayesmort.forecasting.simulation import Simulator
from bayesmort.inference.priors import Prior
from bayesmort.inference.sampling import Settings
from bayesmort.models.bayesian import SHARED_PRIORS, BayesianModel
from bayesmort.posterior.fit import Fit
from bayesmort.terms import cohorts, factors
from bayesmort.terms.ages import BoundAges
from bayesmort.terms.cause_trends import CAUSE_TREND_PRIORS
from bayesmort.terms.coding import STEP_PRIORS
from bayesmort.terms.departure import DEPARTURE_PRIORS
from bayesmort.terms.long_term import LONG_TERM_PRIORS

if TYPE_CHECKING:
    import pymc as pm

    from bayesmort.terms.builder import Terms

AGE_PRIORS = {
    **SHARED_PRIORS,
    # Stronger relations between latent factors make slow cycles, which undo decades of progress.
    "loading_scale": Prior(0.03),
    # Beside a departure the factors are seen dimly, and a weaker prior on Σ would make a funnel.
    "covariance_years": Prior(10.0),
    "dispersion": Prior(500.0, role="median"),
    "shock_span": Prior(25.0, role="guess"),
    **DEPARTURE_PRIORS,
    **CAUSE_TREND_PRIORS,
}
#: Those of a built-in structure that is a sum of age patterns times time patterns.
PATTERN_PRIORS = {**AGE_PRIORS, "level_scale": Prior(2.0), **STEP_PRIORS}
_FEWEST_YEARS = 10


@dataclass(frozen=True, kw_only=True)
class AgeModel(BayesianModel):
    """An age structure whose yearly factors follow the dynamics, fitted to counts of deaths.

    For a model of your own, derive from this and write `equations` and `predictor`. It then has
    all that the built-in ones have. Options of its own are fields of a frozen dataclass.

    Args:
        likelihood: "negative-binomial", with a dispersion for each cause, or "poisson".
        misfit: Whether each age may depart from the age structure, for years on end. Without that
            term, as in the papers, forecasts start from the structure and are too sure.
        reconcile: Whether the causes are shares of the same model of all causes together. By
            default they are, if the model has the departure and the data have every cause.
    """

    _known_priors: ClassVar = AGE_PRIORS | STEP_PRIORS | cohorts.COHORT_PRIORS | LONG_TERM_PRIORS
    _binding: ClassVar = BoundAges
    # Whitened, the posterior is nearly normal, where long steps pay (Beskos et al., 2013).
    _settings: ClassVar[Settings] = Settings(draws=500, tune=200, thin=2, first_accept=0.7)
    #: The yearly variables that `future` gives besides the factors.
    _continued: ClassVar[tuple[str, ...]] = ()
    #: Whether the predictor is of the odds of dying, which needs survivors.
    _of_odds: ClassVar[bool] = False
    #: Whether the series of the dynamics can be those of different causes.
    _relates_causes: ClassVar[bool] = True
    _likelihoods: ClassVar[tuple[Likelihood, ...]] = ("negative-binomial", "poisson")

    likelihood: Likelihood = "negative-binomial"
    misfit: bool = True
    reconcile: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("likelihood", self.likelihood, self._likelihoods)
        one_of("misfit", self.misfit, (True, False))
        one_of("reconcile", self.reconcile, (True, False, None))
        if self.trend == "none":
            raise SpecificationError(
                f"The factors of {self.name} have no natural zero, so trend='none' has no meaning. "
                "For factors without a drift, use trend='restricted-constant'."
            )

    @abstractmethod
    def predictor(self, *variables: Any, **named: Any) -> Any:
        """The log death rate (..., year, age, cause), from the model's variables.

        It takes the variables that it needs by their names, as PyMC variables for the likelihood
        and as NumPy draws for fitted rates and forecasts. Each comes ready to broadcast, as
        (..., year, age, cause) and then any other dimension that it has. One by `classification`
        comes by year, and one by `cohort` by year and age. It may also take `year`, `age`, `time`
        (years after the data's last) and `data`.
        """

    def future(
        self, draws: xr.Dataset, data: MortalityData, horizon: int, rng: np.random.Generator
    ) -> Mapping[str, np.ndarray]:
        """The yearly variables in the `horizon` years after the data, for `draws` along `sample`.

        By default it continues the factors and `gamma`. Extend it if the predictor takes other
        variables by year or by cohort. Each array has its variable's dimensions, in their order.
        """

        def prior(name: str) -> Any:
            return draws[name].to_numpy()[:, None, None] if name in draws else self._prior(name)

        found = {self.factors: factors.future(self, draws, horizon, rng)} if "rank" in draws else {}
        if "gamma" in draws and draws["gamma"].dims[1:] == ("cohort", "cause"):
            found["gamma"] = cohorts.future(draws["gamma"].to_numpy(), prior, horizon, rng)
        return found

    def _accept(self, data: Any) -> MortalityData:
        data = counts_to_fit(data, self.name, odds=self._of_odds)
        check_long_term_drift(self.priors, data)
        bound = self._bind(data)
        require_counts(blanked(bound.data, bound.shock_years), self.name)
        check_length(data.years, _FEWEST_YEARS, f"the {self.name} model")
        return data

    def _apart(self, causes: int) -> bool:
        """Whether each of that many causes is fitted on its own."""
        return not self._relates_causes

    def _total(self, bound: BoundAges) -> BoundAges | None:
        data = bound.whole
        wanted = self.misfit and data.every_cause if self.reconcile is None else self.reconcile
        if not wanted or len(data.causes) == 1:
            return None
        # A shock may show in one cause and not in the sum.
        model = replace(self, shock_years=bound.shock_years)
        if self._relates_causes and (self.rank is not None or "rank" in self.priors):
            others = {name: prior for name, prior in self.priors.items() if name != "rank"}
            model = replace(model, rank=0, priors=others)  # Relations are between causes.
        return model._bind(_summed(data))

    def _fitted(self, fit: Fit) -> Simulator:
        return fit._fitted()


@dataclass(frozen=True, kw_only=True)
class BuiltIn(AgeModel):
    """An age model whose structure is a term that the engine knows."""

    def equations(self, data: MortalityData, terms: Terms) -> pm.Model:
        import pymc as pm

        with pm.Model(coords=terms.coords) as graph:
            terms.structure()
            if getattr(self, "cohort", False):
                terms.cohorts()
            if "icd_step_span" in self._known_priors:  # Otherwise the structure has its own steps.
                terms.icd_steps()
            if getattr(self, "rotate", False):
                terms.long_term()
            terms.departure()
            terms.deaths()
        return graph


def _summed(data: MortalityData) -> MortalityData:
    """All causes as one. A missing count is at its neighbours' rate, unless its cell has none."""
    rates = interpolated(data.rates.to_numpy().reshape(data.years.size, -1))
    expected = data.deaths.copy(data=rates.reshape(data.deaths.shape)) * data.exposure
    wanted = data.deaths.isnull() & data.deaths.notnull().any("cause")
    return data.replace(deaths=data.deaths.where(~wanted, expected)).total()
