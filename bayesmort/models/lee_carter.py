"""Lee-Carter with ICD terms and cointegrated causes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort.data.mortality import MortalityData
from bayesmort.inference.priors import Prior
from bayesmort.models.age_fit import AgeFit
from bayesmort.models.age_model import BY_AGE_PRIORS, BayesianAgeModel, coding_effects
from bayesmort.models.fit import future_paths, stacked
from bayesmort.scenarios.simulation import Simulator

if TYPE_CHECKING:
    from bayesmort.models.problems.base import Problem


@dataclass(frozen=True, kw_only=True)
class LeeCarter(BayesianAgeModel):
    """The Lee-Carter model of Passannante (2013-14), with all causes in one posterior.

        D_xtc ~ NegativeBinomial(E_xt μ_xtc, φ_c), or Poisson
        log μ_xtc = α_xc + β_xc κ_tc + δ_xc^(i),   where year t is coded by classification i

    The vector κ_t follows the dynamics of `VECM`. The posterior has Σ_x β = 1, κ = 0 in the last
    year, and δ = 0 for the latest classification. β and each ICD step have smooth Gaussian priors
    over age; β may be negative.

    See `DynamicsOptions` and `BayesianAgeModel` for the options, and `default_priors()` for the
    priors.
    """

    name: ClassVar[str] = "lee-carter"
    _path: ClassVar[str] = "kappa"
    _known_priors: ClassVar = {
        **BY_AGE_PRIORS,
        "beta_scale": Prior(1.5),
        "beta_span": Prior(1500.0),
    }

    def _problems(self, data: Any, reference: Any = None) -> list[Problem]:
        from bayesmort.models.problems.lee_carter import LeeCarterProblem

        return [LeeCarterProblem(self, data, reference or data)]

    def _predictor(self, draws: xr.Dataset, data: MortalityData) -> np.ndarray:
        alpha, beta, kappa = (draws[name].to_numpy() for name in ("alpha", "beta", "kappa"))
        return alpha[:, None] + beta[:, None] * kappa[:, :, None] + coding_effects(draws, data)

    def _projection(self, fit: AgeFit, horizon: int) -> Simulator:
        alpha, beta = (stacked(fit.posterior[name]) for name in ("alpha", "beta"))
        kappa = future_paths(fit.posterior, self._path, horizon)

        def log_rates(sets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            rates = np.tile(kappa.paths(sets, rng), alpha.shape[1])
            rates *= beta[sets].reshape(sets.size, 1, -1)
            rates += alpha[sets].reshape(sets.size, 1, -1)
            return rates.reshape(sets.size, -1, *alpha.shape[1:])

        return Simulator(log_rates, kappa.parameter_sets, kappa.attrs)
