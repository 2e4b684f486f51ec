"""What every model of deaths by age shares."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort._checks import one_of
from bayesmort.data.mortality import MortalityData
from bayesmort.errors import SpecificationError
from bayesmort.fitting.likelihoods import Likelihood
from bayesmort.fitting.options import prior_of
from bayesmort.forecasting.simulation import Simulator
from bayesmort.inference.priors import Prior
from bayesmort.inference.sampling import Settings
from bayesmort.models.bayesian import SHARED_PRIORS, BayesianModel
from bayesmort.models.form import Form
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
#: The priors of a built-in structure that is a sum of age patterns times time patterns.
PATTERN_PRIORS = {**AGE_PRIORS, "level_scale": Prior(2.0), **STEP_PRIORS}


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

    form: ClassVar[Form] = Form(
        priors=AGE_PRIORS | STEP_PRIORS | cohorts.COHORT_PRIORS | LONG_TERM_PRIORS,
        terms=BoundAges,
        settings=Settings(draws=500, tune=150, thin=2),
    )

    likelihood: Likelihood = "negative-binomial"
    misfit: bool = True
    reconcile: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("likelihood", self.likelihood, self.form.likelihoods)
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
            return draws[name].to_numpy()[:, None, None] if name in draws else prior_of(self, name)

        found = {self.factors: factors.future(self, draws, horizon, rng)} if "rank" in draws else {}
        if "gamma" in draws and draws["gamma"].dims[1:] == ("cohort", "cause"):
            found["gamma"] = cohorts.future(draws["gamma"].to_numpy(), prior, horizon, rng)
        return found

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
            if "icd_step_span" in self.form.priors:  # Otherwise the structure has its own steps.
                terms.icd_steps()
            if getattr(self, "rotate", False):
                terms.long_term()
            terms.departure()
            terms.deaths()
        return graph
