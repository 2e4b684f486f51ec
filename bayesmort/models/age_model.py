"""Models of deaths by age: from a predictor to the likelihood, fitted rates and forecasts."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort._checks import one_of
from bayesmort.data.breaks import break_years
from bayesmort.data.cohorts import cohorts_of
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import check_length
from bayesmort.dynamics.options import check_long_term_drift
from bayesmort.dynamics.standardised import Dynamics, hidden_changes
from bayesmort.errors import SpecificationError
from bayesmort.fitting.base import counts_to_fit, require_counts
from bayesmort.fitting.likelihoods import Likelihood, Observations
from bayesmort.forecasting.simulation import Simulator
from bayesmort.inference.arrays import Labelled, Values
from bayesmort.inference.priors import Prior
from bayesmort.inference.sampling import Settings
from bayesmort.models.bayesian import SHARED_PRIORS, BayesianModel
from bayesmort.models.bounds import bounded
from bayesmort.models.misfit import Misfit, estimate_misfit, misfit_before
from bayesmort.models.passing import Passing
from bayesmort.models.posterior import some_draws
from bayesmort.models.predictive import PredictedDeaths
from bayesmort.models.predictor import CELLS, arguments, coding_effects, predict, variables_of

AGE_PRIORS = {
    **SHARED_PRIORS,
    # Stronger relations between latent factors make slow cycles, which undo decades of progress.
    "loading_scale": Prior(0.03),
    "dispersion": Prior(500.0, role="median"),
    "shock_span": Prior(25.0, role="guess"),
}
#: Of the step in log rates at an ICD change. A span is in years of age.
STEP_PRIORS = {"icd_step_scale": Prior(0.3), "icd_step_span": Prior(100.0)}
_FEWEST_YEARS = 10
# Draws that the mean of the fitted rates is taken over.
_MEAN_DRAWS = 200


@dataclass(frozen=True, kw_only=True)
class AgeModel(BayesianModel):
    """An age structure whose yearly factors follow the dynamics, fitted to counts of deaths.

    For a model of your own, derive from this and write `equations` and `predictor`. It then has
    all that the built-in ones have. Options of its own are fields of a frozen dataclass.

    Args:
        likelihood: "negative-binomial", with a dispersion for each cause, or "poisson".
        misfit: Whether forecasts carry each age's persistent misfit forward. If not, they start
            from the fitted rates, as the papers' do, and their intervals are too narrow.
        reconcile: Whether the causes' forecasts add up to those of the same model of all causes
            together, which is fitted too. By default they do, if forecasts have the misfit and
            the data have every cause.
    """

    _known_priors: ClassVar = {**AGE_PRIORS, **STEP_PRIORS}
    # Whitened, the posterior is nearly normal, where long steps pay (Beskos et al., 2013).
    _settings: ClassVar[Settings] = Settings(draws=500, tune=200, thin=2, first_accept=0.7)
    #: The yearly variables that `future` gives besides the factors.
    _continued: ClassVar[tuple[str, ...]] = ()
    #: Whether the predictor is of the odds of dying, which needs survivors.
    _of_odds: ClassVar[bool] = False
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

        By default it continues the factors by the dynamics. Extend it if the predictor takes other
        variables by year or by cohort. Each array has its variable's dimensions, in their order.
        """
        return {self.factors: self._ahead(draws, horizon, rng)} if "rank" in draws else {}

    def _accept(self, data: Any) -> MortalityData:
        data = counts_to_fit(data, self.name, odds=self._of_odds)
        check_long_term_drift(self.priors, data)
        model, modelled = self._bound(data)
        require_counts(model._ordinary(modelled), self.name)
        check_length(data.years, _FEWEST_YEARS, f"the {self.name} model")
        return data

    def _of_total(self, data: MortalityData) -> "AgeModel | None":
        wanted = self.misfit and data.every_cause if self.reconcile is None else self.reconcile
        if not wanted or len(data.causes) == 1:
            return None
        if len(self._parts(data)) > 1 or (self.rank is None and "rank" not in self.priors):
            return self
        # The rank is of relations between causes.
        return replace(self, rank=0, priors={k: v for k, v in self.priors.items() if k != "rank"})

    def _coords(self, data: MortalityData) -> dict[str, Any]:
        starts = [data.years[0], *break_years(data.breaks)]
        return {
            "year": data.years,
            "age": data.ages,
            "cause": data.causes,
            "classification": starts,
            "shock_year": self.shock_years,
            "cohort": cohorts_of(data),
        }

    def _observations(self, data: MortalityData) -> Observations:
        return Observations.of(data, self.likelihood, data.exposure)

    def _log_rates(self, predictor: np.ndarray) -> np.ndarray:
        return predictor

    def _latent(
        self, data: MortalityData, dim: str, rough: Any, scale: Any, effect: Any
    ) -> Dynamics:
        """The dynamics of series along `dim`, bound to a first estimate of their path."""
        seen = np.asarray(self._observations(self._ordinary(data)).used.any(axis=1))
        hidden = np.asarray(hidden_changes(data.years, data.breaks, seen).all(axis=1))
        labels = self._coords(data)[dim]
        return Dynamics(self._dynamics, dim, labels, data.years, rough, scale, True, hidden, effect)

    def _counted(self, structure: Any, dynamics: Dynamics | None, data: Any, reference: Any) -> Any:
        """The engine's target for deaths about `structure`."""
        from bayesmort.engine.counts import counts_target

        own, excess = self._observations(data), self._excess(reference)
        like = own if reference is data else self._observations(reference)
        return counts_target(structure, dynamics, excess, self._prior("dispersion"), own, like)

    def _reported(self, arrays: Values, data: MortalityData) -> Labelled:
        dispersion = np.exp(arrays["log_dispersion"])
        return {"dispersion": (("cause",), dispersion)} if dispersion.size else {}

    def _delta(self, arrays: Values, data: MortalityData) -> Labelled:
        return {"delta": (("classification", *CELLS[1:]), coding_effects(arrays["icd_step"], data))}

    def _eta(self, variables: Labelled, data: MortalityData, years: np.ndarray) -> np.ndarray:
        """The predictor (sample, year, age, cause), with each year on its own coding."""
        shape = (len(next(iter(variables.values()))[1]), years.size, *data.deaths.shape[1:])
        try:
            values = predict(self.predictor, variables, data, years)
            return values if values.shape == shape else np.broadcast_to(values, shape).copy()
        except (ValueError, IndexError) as error:
            raise SpecificationError(
                f"The predictor of {self.name} does not give (draw, year, age, cause) = {shape} "
                f"for {years[0]}-{years[-1]}. It must count axes from the end, and take whatever "
                f"depends on the year as an argument. {error}"
            ) from error

    def _past(self, draws: xr.Dataset, data: MortalityData) -> np.ndarray:
        return self._eta(variables_of(draws), data, data.years)

    def _onward(
        self, draws: xr.Dataset, data: MortalityData, horizon: int, rng: np.random.Generator
    ) -> Labelled:
        """The variables, with the yearly ones in the last year of the data and `horizon` more."""
        variables, future = variables_of(draws), self.future(draws, data, horizon, rng)
        for name in {*arguments(self.predictor), *future} & variables.keys():
            dims, past = variables[name]
            if "year" in dims or "cohort" in dims:
                axis = 1 + dims.index("year" if "year" in dims else "cohort")
                shape = (*past.shape[:axis], horizon, *past.shape[axis + 1 :])
                if np.shape(future.get(name, ())) != shape:
                    raise SpecificationError(f"`future` must give {name!r}, in the shape {shape}.")
                kept = past.take([-1], axis) if "year" in dims else past
                variables[name] = dims, np.concatenate([kept, future[name]], axis)
            elif name in future:
                variables[name] = dims, np.asarray(future[name])
        return variables

    def _shocked(self, fit: Any, draws: xr.Dataset) -> np.ndarray:
        """The predictor of the likelihood, in the data's years."""
        return self._past(draws, fit.data) + Passing(fit.model, fit.data).excess(
            draws, fit.data.years
        )

    def _predicted(self, fit: Any) -> PredictedDeaths:
        observations = self._observations(fit.data)
        return PredictedDeaths(
            fit.data, fit.posterior, observations, lambda x: self._shocked(fit, x)
        )

    def _as_data(self, outcomes: np.ndarray, data: MortalityData) -> xr.DataArray:
        deaths = np.where(self._observations(data).used, outcomes, np.nan)
        return xr.DataArray(deaths, data.deaths.coords, ("draw", *CELLS), "deaths")

    def _fitted(self, fit: Any) -> Simulator:
        core = fit._core

        def log_rates(sets: np.ndarray, rng: Any) -> np.ndarray:
            return self._log_rates(self._shocked(core, some_draws(fit.posterior, sets)))

        simulator = Simulator(log_rates, np.arange(fit._draw_count))
        return core._passing.with_emergent(simulator, fit.data, fit.data.years)

    def _misfit(self, fit: Any) -> xr.Dataset | None:
        if not self.misfit:
            return None
        data, model = fit.data, fit.model
        sets = np.linspace(0, fit._draw_count - 1, min(_MEAN_DRAWS, fit._draw_count)).astype(int)
        parts = [some_draws(fit.posterior, part) for part in np.array_split(sets, 8)]
        sums = [self._log_rates(self._past(part, data)).sum(axis=0) for part in parts]
        trend = np.sum(sums, axis=0) / sets.size
        if not model.shock_years:
            return estimate_misfit(data, trend)
        ordinary, excess = model._ordinary(data), model._excess(data)
        eve = misfit_before(ordinary, trend, model.shock_years)
        eve = np.linalg.pinv(excess.patterns) @ excess.patterns @ eve
        added = sum(Passing(model, data, eve).excess(x, data.years).sum(axis=0) for x in parts)
        net = ordinary.replace(deaths=data.deaths / np.exp(added / sets.size))
        return estimate_misfit(net, trend).assign(eve=(("shock_year", "age", "cause"), eve))

    def _projection(self, fit: Any, years: np.ndarray) -> Simulator:
        data, horizon, from_last = fit.data, years.size, np.append(years[0] - 1, years)
        misfit = None if fit.misfit is None else Misfit.of(fit.misfit, horizon)

        def paths(draws: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
            variables = self._onward(draws, data, horizon, rng)
            log_rates = self._log_rates(self._eta(variables, data, from_last))
            future = log_rates[:, 1:]
            if misfit is not None:
                future = misfit.added(log_rates, rng)
                bounded(future, fit.misfit, is_open=data.age_limit is None)
            excess = fit._passing.ahead(draws, years, rng)
            return future + excess if np.ndim(excess) else future

        return fit._simulator(paths)
