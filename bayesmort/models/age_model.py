"""What the three Bayesian models of deaths by age share."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort._checks import one_of
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import check_length
from bayesmort.dynamics.options import DYNAMICS_PRIORS
from bayesmort.errors import SpecificationError
from bayesmort.inference.priors import Prior
from bayesmort.inference.sampling import Settings
from bayesmort.models.age_fit import AgeFit
from bayesmort.models.base import require_counts
from bayesmort.models.bayesian import BayesianModel
from bayesmort.models.bounds import open_group_ageing
from bayesmort.models.likelihoods import Likelihood, Observations
from bayesmort.models.misfit import Misfit, estimate_misfit
from bayesmort.scenarios.simulation import Simulator

if TYPE_CHECKING:
    from bayesmort.models.fit import Fit

# Stronger relations between latent factors make slow cycles, which undo decades of progress.
AGE_PRIORS = {**DYNAMICS_PRIORS, "loading_scale": Prior(0.03), "dispersion": Prior(500.0)}
#: The priors of models that give each age its own level and ICD steps. Spans are years of age.
BY_AGE_PRIORS = {
    **AGE_PRIORS,
    "level_scale": Prior(2.0),
    "icd_step_scale": Prior(0.3),
    "icd_step_span": Prior(100.0),
}
_FEWEST_YEARS = 10
# Draws that the mean of the fitted rates is taken over.
_MEAN_DRAWS = 200


@dataclass(frozen=True, kw_only=True)
class BayesianAgeModel(BayesianModel):
    """An age structure whose yearly factors follow the dynamics, fitted to counts of deaths.

    Args:
        likelihood: "negative-binomial", with a dispersion for each cause, or "poisson".
        misfit: Whether forecasts carry each age's persistent misfit forward. If not, they start
            from the fitted rates, as the papers' do, and their intervals are too narrow.
    """

    _fit_class: ClassVar[type[Fit]] = AgeFit
    _settings: ClassVar[Settings] = Settings(thin=2)
    _likelihoods: ClassVar[tuple[Likelihood, ...]] = ("negative-binomial", "poisson")

    likelihood: Likelihood = "negative-binomial"
    misfit: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("likelihood", self.likelihood, self._likelihoods)
        one_of("misfit", self.misfit, (True, False))
        if self.trend == "none":
            raise SpecificationError(
                f"The factors of {self.name} have no natural zero, so trend='none' has no meaning. "
                "For factors without a drift, use trend='restricted-constant'."
            )

    @abstractmethod
    def _predictor(self, draws: xr.Dataset, data: MortalityData) -> np.ndarray:
        """η (sample, year, age, cause) in the data's years, each on its own coding."""

    @abstractmethod
    def _projection(self, fit: AgeFit, horizon: int) -> Simulator:
        """Log rates without the misfit, in the last year of the data and `horizon` more."""

    def _log_rates(self, predictor: np.ndarray) -> np.ndarray:
        return predictor

    def _observations(self, data: MortalityData) -> Observations:
        return Observations.of(data, self.likelihood, data.exposure)

    def _accept(self, data: Any) -> MortalityData:
        data = require_counts(data, self.name)
        check_length(data.years, _FEWEST_YEARS, f"the {self.name} model")
        return data

    def _fitted(self, fit: AgeFit) -> Simulator:
        return Simulator(
            lambda sets, rng: self._log_rates(self._predictor(fit._draws(sets), fit.data)),
            np.arange(fit._draw_count),
        )

    def _misfit(self, fit: Any) -> xr.Dataset | None:
        if not self.misfit:
            return None
        sets = np.linspace(0, fit._draw_count - 1, min(_MEAN_DRAWS, fit._draw_count)).astype(int)
        parts = np.array_split(sets, 8)
        sums = [self._log_rates(self._predictor(fit._draws(p), fit.data)).sum(0) for p in parts]
        return estimate_misfit(fit.data, np.sum(sums, axis=0) / sets.size)

    def _simulator(self, fit: Any, horizon: int) -> Simulator:
        projection = self._projection(fit, horizon)
        if fit.misfit is None:
            return replace(projection, paths=lambda sets, rng: projection.paths(sets, rng)[:, 1:])
        misfit = Misfit.of(fit.misfit, horizon)
        highest, jump_off = (
            fit.misfit["ceiling"].to_numpy(),
            misfit.fitted + fit.misfit["level"].data,
        )

        def paths(sets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            future = misfit.added(projection.paths(sets, rng), rng)
            if fit.data.age_limit is None:
                oldest = future[:, :, -1]
                oldest += open_group_ageing(oldest, jump_off[-1], fit.data.ages[-1])
            return np.minimum(future, highest, out=future)

        return replace(projection, paths=paths)


def coding_effects(draws: xr.Dataset, data: MortalityData) -> np.ndarray:
    """δ of each year's classification (sample, year, age, cause)."""
    index = np.searchsorted(draws["classification"].to_numpy(), data.years, side="right") - 1
    return draws["delta"].to_numpy()[:, index]
