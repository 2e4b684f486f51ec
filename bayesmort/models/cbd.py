"""The Cairns-Blake-Dowd model of older ages, with an optional cohort term."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort.data.cohorts import middle_ages
from bayesmort.data.mortality import MortalityData
from bayesmort.engine.first_estimate import FirstEstimate, first_lines
from bayesmort.engine.patterns import Pinned
from bayesmort.errors import DataError
from bayesmort.fitting.checks import refuse_young_ages
from bayesmort.fitting.likelihoods import Observations
from bayesmort.fitting.odds import central_log_rates, odds_observations
from bayesmort.inference.arrays import Labelled, Values
from bayesmort.inference.priors import Prior
from bayesmort.models.age_model import AGE_PRIORS, STEP_PRIORS
from bayesmort.models.cohorts import COHORT_PRIORS, CohortModel

if TYPE_CHECKING:
    import pymc as pm

    from bayesmort.engine.target import Target
    from bayesmort.models.terms import Terms

_FACTORS = ("level", "slope")


@dataclass(frozen=True, kw_only=True)
class CBD(CohortModel):
    """Cairns, Blake and Dowd (2006): in each year the log odds of death are a line in age.

        log(q_xtc / p_xt) = κ_tc,level + (x - x̄) κ_tc,slope + δ_xc^(i) [+ γ_(t-x)c]

    With one cause that is logit q. The levels and slopes of all causes follow the dynamics of
    `VECM` together. δ and the likelihood are as in `CauseLogit`. It suits ages from about 50.

    Args:
        cohort: Add γ, as in `LeeCarter`. That is M6 of Cairns et al. (2009), but γ has no
            quadratic part either, as in their M7.

    The other options are those of every `AgeModel`, and `default_priors()` lists its priors.
    """

    name: ClassVar[str] = "cbd"
    _of_odds: ClassVar[bool] = True
    # A parabola in γ would stand in for the curve over ages that the line lacks, and then age.
    _cohort_constraints: ClassVar[int] = 3
    _likelihoods: ClassVar = ("negative-binomial", "multinomial")
    _known_priors: ClassVar = {
        **AGE_PRIORS,
        "level_scale": Prior(2.0),
        **STEP_PRIORS,
        **COHORT_PRIORS,
    }

    def equations(self, data: MortalityData, terms: Terms) -> pm.Model:
        import pymc as pm

        with pm.Model(coords=terms.coords) as graph:
            start, spread = self._first_year(data)
            first = start + terms.prior("level_scale") * spread * pm.Normal(
                "level_raw", dims="factor"
            )
            pm.Deterministic("kappa", first + terms.path(), dims=("year", "factor"))
            self._cohort_term(data, terms)  # γ, a stationary series over years of birth.
            terms.icd_steps()  # δ, from a smooth normal step at each ICD change.
            terms.deaths()  # Negative binomial given the survivors, or multinomial.
        return graph

    def predictor(self, data: MortalityData, kappa: Any, delta: Any, gamma: Any = 0) -> Any:  # type: ignore[override]
        """The log odds of each cause against survival."""
        level, slope = kappa[..., 0, 0::2], kappa[..., 0, 1::2]
        return level + _loadings(data)[1, :, None] * slope + delta + gamma

    def _accept(self, data: Any) -> MortalityData:
        data = super()._accept(data)
        if data.ages.size < 3:
            raise DataError("The cbd model is a line in age, so it needs at least 3 age groups.")
        refuse_young_ages(data, self.name)
        return data

    def _coords(self, data: MortalityData) -> dict[str, Any]:
        prefixes = [f"{cause} " for cause in data.causes] if len(data.causes) > 1 else [""]
        return super()._coords(data) | {"factor": [x + name for x in prefixes for name in _FACTORS]}

    def _log_rates(self, predictor: np.ndarray) -> np.ndarray:
        return central_log_rates(predictor)

    def _observations(self, data: MortalityData) -> Observations:
        return odds_observations(data, self.likelihood)

    def _first(self, data: MortalityData) -> FirstEstimate:
        return first_lines(self._observations(self._ordinary(data)), data, _loadings(data))

    def _first_year(self, data: MortalityData) -> tuple[np.ndarray, np.ndarray]:
        """(factor,): the prior mean of the first κ, and what moves the log odds by about one."""
        loadings = _loadings(data)
        start = self._first(data).level @ np.linalg.pinv(loadings)
        return start.ravel(), np.tile((loadings**2).mean(axis=1) ** -0.5, len(data.causes))

    # The same model for the engine, which tests hold to the density of the equations.

    def _target(self, data: MortalityData, reference: MortalityData) -> Target:
        from bayesmort.engine.bilinear import Bilinear, Smooth

        first, spread = self._first(reference), self._first_year(reference)[1]
        basis = self._prior("level_scale") * spread.reshape(-1, 1, 2) * _loadings(data).T
        steps = Smooth(self._prior("icd_step_scale"), self._prior("icd_step_span"))
        level, cohorts = Pinned(first.level, basis), self._cohorts(data)
        structure = Bilinear(data, first, level, steps, first.loading, cohorts=cohorts)
        effect = np.tile([1.0, 0.0], len(data.causes))
        dynamics = self._latent(reference, "factor", first.path, first.scale, effect)
        return self._counted(structure, dynamics, data, reference)

    def _reported(self, arrays: Values, data: MortalityData) -> Labelled:
        first = arrays["level"] @ np.linalg.pinv(_loadings(data))
        kappa = first.reshape(len(first), 1, -1) + arrays["path"]
        return {"kappa": (("year", "factor"), kappa), **super()._reported(arrays, data)}

    def _sampled(self, draws: xr.Dataset, data: MortalityData) -> dict[str, np.ndarray]:
        (start, spread), first = self._first_year(data), draws["kappa"].to_numpy()[:, 0]
        scale = np.reshape(
            np.asarray(draws.get("level_scale", self._prior("level_scale"))), (-1, 1)
        )
        return super()._sampled(draws, data) | {"level_raw": (first - start) / (scale * spread)}


def _loadings(data: MortalityData) -> np.ndarray:
    """(2, age): 1, and x - x̄."""
    ages = middle_ages(data)
    return np.array([np.ones(ages.size), ages - ages.mean()])
