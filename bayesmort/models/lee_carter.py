"""Lee-Carter with ICD terms and cointegrated causes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort._checks import one_of
from bayesmort.data.mortality import MortalityData
from bayesmort.engine.first_estimate import FirstEstimate, first_estimate
from bayesmort.engine.patterns import Pinned, smooth_covariance
from bayesmort.inference.arrays import Labelled, Values
from bayesmort.inference.priors import Prior
from bayesmort.models.age_model import AGE_PRIORS, STEP_PRIORS
from bayesmort.models.cohorts import COHORT_PRIORS, CohortModel
from bayesmort.models.long_term import with_long_term

if TYPE_CHECKING:
    import pymc as pm

    from bayesmort.engine.target import Target
    from bayesmort.models.terms import Terms

# β changes about as much from age 0 to 5 as from 40 to 90, so its prior stretches the young ages.
_CHILDHOOD = 40.0
# The methods by which a subclass sets the long-term fall itself, which a rotation would undo.
_OWN_FUTURE = ("predictor", "future")
_NOT_ROTATED = (
    "Each age's long-term fall follows the model's own predictor and future. It does not turn to "
    "that of many countries, as in LeeCarter."
)


@dataclass(frozen=True, kw_only=True)
class LeeCarter(CohortModel):
    """The Lee-Carter model of Passannante (2013-14), with all causes in one posterior.

        D_xtc ~ NegativeBinomial(E_xt μ_xtc, φ_c), or Poisson
        log μ_xtc = α_xc + β_xc κ_tc + δ_xc^(i) [+ γ_(t-x)c]

    Year t is coded by classification i. The vector κ_t follows the dynamics of `VECM`.
    The posterior has Σ_x β = 1, κ = 0 in the last year, and δ = 0 for the latest classification.
    β and each ICD step have smooth Gaussian priors over age; β may be negative.

    Args:
        cohort: Add an effect γ of the year of birth, as Renshaw and Haberman (2006) do. Its prior
            is a stationary series, with no mean and no trend over the data's cells.
        rotate: Whether, for all causes as one, each age's fall fades from β's to that of many
            countries (Li, Lee and Gerland, 2013). That needs the misfit and adaptive dynamics.

    The other options are those of every `AgeModel`, and `default_priors()` lists its priors.
    """

    name: ClassVar[str] = "lee-carter"
    _known_priors: ClassVar = {
        **AGE_PRIORS,
        "level_scale": Prior(2.0),
        **STEP_PRIORS,
        "beta_scale": Prior(1.5),
        "beta_span": Prior(1500.0),
        **COHORT_PRIORS,
    }

    rotate: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("rotate", self.rotate, (True, False))

    def _first(self, data: MortalityData) -> tuple[FirstEstimate, Pinned]:
        """A first estimate, which centres the priors, and the patterns that β may be a multiple of.

        Sampling with Σβ = 1 would fail for a cause whose β changes sign and adds up to nearly
        nothing. So what is fixed is its component along the first estimate.
        """
        first = first_estimate(self._observations(self._ordinary(data)), data, same_loading=False)
        return first, Pinned.of(_smoothness(data, self._prior), first.weight * first.loading, 1.0)

    def equations(self, data: MortalityData, terms: Terms) -> pm.Model:
        import pymc as pm

        first, patterns = self._first(data)
        with pm.Model(coords=terms.coords) as graph:
            scale = terms.prior("level_scale")
            level = pm.Normal("level", first.level, scale, dims=("cause", "age"))
            loading = terms.pinned("loading_raw", patterns, _smoothness(data, terms.prior))
            path = terms.path()  # It follows the dynamics, from zero in the first year.
            alpha, beta, kappa = _constrained(level, loading, path)
            pm.Deterministic("alpha", alpha, dims=("age", "cause"))
            pm.Deterministic("beta", beta, dims=("age", "cause"))
            pm.Deterministic("kappa", kappa, dims=("year", "cause"))
            self._cohort_term(data, terms)  # γ, a stationary series over years of birth.
            terms.icd_steps()  # δ, from a smooth normal step at each ICD change.
            terms.deaths()  # NegativeBinomial(exposure · exp(predictor + shocks), dispersion).
        return graph

    def predictor(self, alpha: Any, beta: Any, kappa: Any, delta: Any, gamma: Any = 0) -> Any:  # type: ignore[override]
        return beta * kappa + (alpha + delta + gamma)

    def _rotates(self, data: MortalityData) -> bool:
        """Whether the options ask for the rotation, in a fit of `data` or in that of its total."""
        as_one = len(data.causes) == 1 or self._of_total(data) is not None
        adaptive = self._dynamics.long_term_drift is not None
        return bool(self.rotate and self.misfit and adaptive and data.every_cause and as_one)

    def _notes(self, data: MortalityData) -> tuple[str, ...]:
        lost = self._rotates(data) and self._overrides(*_OWN_FUTURE)
        return (*super()._notes(data), *[_NOT_ROTATED] * lost)

    def _misfit(self, fit: Any) -> xr.Dataset | None:
        state, data, posterior = super()._misfit(fit), fit.data, fit.posterior
        if state is None or len(data.causes) > 1 or not fit.model._rotates(data):
            return state
        if self._overrides(*_OWN_FUTURE) or "base_drift" not in posterior:
            return state
        own = (posterior["beta"] * posterior["base_drift"]).mean(("chain", "draw"))
        drift = np.mean(posterior.get("long_term_drift", fit.model._dynamics.long_term_drift))
        return with_long_term(state, data, float(drift), own.transpose(..., "cause").to_numpy())

    # The same model for the engine, which tests hold to the density of the equations.

    def _target(self, data: MortalityData, reference: MortalityData) -> Target:
        from bayesmort.engine.bilinear import Bilinear, Smooth

        first, patterns = self._first(reference)
        steps = Smooth(self._prior("icd_step_scale"), self._prior("icd_step_span"))
        structure = Bilinear(
            data, first, self._prior("level_scale"), steps, patterns, cohorts=self._cohorts(data)
        )
        effect = (first.weight * first.loading).sum(axis=1)
        dynamics = self._latent(reference, "cause", first.path, first.scale, effect)
        return self._counted(structure, dynamics, data, reference)

    def _reported(self, arrays: Values, data: MortalityData) -> Labelled:
        alpha, beta, kappa = _constrained(arrays["level"], arrays["loading"], arrays["path"])
        own: Labelled = {"alpha": (("age", "cause"), alpha), "beta": (("age", "cause"), beta)}
        own |= super()._reported(arrays, data)
        return own | {"kappa": (("year", "cause"), kappa)}

    def _sampled(self, draws: xr.Dataset, data: MortalityData) -> dict[str, np.ndarray]:
        first, patterns = self._first(data)
        alpha, beta, kappa = (draws[name].to_numpy() for name in ("alpha", "beta", "kappa"))
        size = (beta * (first.weight * first.loading).T).sum(axis=1, keepdims=True)
        return super()._sampled(draws, data) | {
            "level": (alpha + beta * kappa[:, :1]).mT,
            "loading_raw": patterns.raw((beta / size).mT),
            "later_path": (kappa[:, 1:] - kappa[:, :1]) * size,
        }


def _smoothness(data: MortalityData, prior: Callable[[str], Any]) -> Any:
    """The prior covariance over ages of β, scaled to a root mean square near 1."""
    places = data.ages + _CHILDHOOD * np.log1p(data.ages)
    return smooth_covariance(places, prior("beta_scale"), prior("beta_span"))


def _constrained(level: Any, loading: Any, path: Any) -> tuple[Any, Any, Any]:
    """α, β and κ with Σβ = 1 and a last κ of 0, such that α + β κ = level + loading · path."""
    total, last = loading.sum(axis=-1)[..., None, :], path[..., -1:, :]
    return level.mT + loading.mT * last, loading.mT / total, (path - last) * total
