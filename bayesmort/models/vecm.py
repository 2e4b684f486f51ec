"""A Bayesian vector error correction model of a few yearly series."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import as_data, as_series
from bayesmort.dynamics.options import DYNAMICS_PRIORS
from bayesmort.inference.priors import Prior
from bayesmort.models.bayesian import BayesianModel
from bayesmort.models.bounds import ceiling
from bayesmort.models.fit import Fit, future_paths
from bayesmort.scenarios.simulation import Simulator

if TYPE_CHECKING:
    from bayesmort.models.problems.base import Problem


@dataclass(frozen=True, kw_only=True)
class VECM(BayesianModel):
    """The VECM of Gaille and Sherris (2013), with a reduced-rank prior and an inferred rank.

        Δy_t = α β' (y_{t-1}, restricted terms) + Σ_i Γ_i Δy_{t-i} + Φ d_t + ε_t,  ε_t ~ N(0, Σ)

    y is the log age-standardised rate of each cause, or any year-by-series table as it is. The
    prior is on the space that β spans (Koop, León-González and Strachan, 2010), with α shrunk
    toward zero. Each ICD change is a step dummy in each series that it affects, so y is on the
    latest coding throughout.

    The equation above is `dynamics="cointegrated"`. The default, "adaptive", adds a moving drift,
    one-year shocks and heavy tails. See `DynamicsOptions` for the options, and `default_priors()`
    for the priors.
    """

    name: ClassVar[str] = "vecm"
    _path: ClassVar[str] = "level"
    # Its draws are cheap, and chains that grew long enough to mix may then need smaller steps.
    _attempts: ClassVar[int] = 4
    _known_priors: ClassVar = {**DYNAMICS_PRIORS, "icd_step_scale": Prior(20.0)}

    def _accept(self, data: Any) -> Any:
        return as_data(data)

    def _problems(self, data: Any, reference: Any = None) -> list["Problem"]:
        from bayesmort.models.problems.series import SeriesProblem

        like = reference if reference is not None else data
        return [
            SeriesProblem(
                self,
                as_series(data),
                is_mortality=isinstance(like, MortalityData),
                reference=as_series(like),
            )
        ]

    def _simulator(self, fit: Fit, horizon: int) -> Simulator:
        future = future_paths(fit.posterior, self._path, horizon)
        highest: Any = np.inf
        if isinstance(fit.data, MortalityData) and self.dynamics == "adaptive":
            past = fit.posterior[self._path].mean(("chain", "draw")).to_numpy()
            highest = ceiling(past, past[-1])
        return replace(
            future, paths=lambda sets, rng: np.minimum(future.paths(sets, rng)[:, 1:], highest)
        )
