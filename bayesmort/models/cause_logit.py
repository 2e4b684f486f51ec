"""The multinomial logit of causes of death against survival."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import xarray as xr

from bayesmort._checks import one_of
from bayesmort.data.mortality import MortalityData
from bayesmort.engine.first_estimate import FirstEstimate, first_estimate
from bayesmort.engine.patterns import Pinned, smooth_covariance
from bayesmort.errors import SpecificationError
from bayesmort.fitting.likelihoods import Observations
from bayesmort.fitting.odds import central_log_rates, odds_observations
from bayesmort.inference.arrays import Labelled, Values
from bayesmort.inference.priors import Prior
from bayesmort.models.age_model import AGE_PRIORS, STEP_PRIORS, AgeModel
from bayesmort.models.finishing import NO_DYNAMICS

if TYPE_CHECKING:
    import pymc as pm

    from bayesmort.engine.target import Target
    from bayesmort.models.terms import Terms

#: The terms in time, and their powers of it.
_POWERS = {"linear": {"slope": 1}, "quadratic": {"slope": 1, "curvature": 2}}
# Without pooling, slopes are this many times as widely spread as with it.
_VAGUE = 10.0


@dataclass(frozen=True, kw_only=True)
class CauseLogit(AgeModel):
    """The multinomial logit of Alai, Gaille and Sherris (2013), with survival as the reference.

        (D_1 … D_n, survivors) ~ Multinomial(exposure + deaths / 2; q_1 … q_n, p)
        log(q_c / p) = intercept_xc + slope_xc t [+ curvature_xc t²] + period_tc + δ_xc^(i)

    t counts years from the last, in which `period` is zero. δ is as in `LeeCarter`. By default each
    count, given the survivors, is negative binomial about survivors · q_c / p, which adds
    overdispersion. The paper's exact model is

        CauseLogit(likelihood="multinomial", period_effects=False, pool_slopes=False, misfit=False)

    fitted to `data.comparable("earliest")`.

    Args:
        time: "linear" or "quadratic".
        period_effects: Whether each cause has a yearly effect that follows the dynamics. It then
            carries the trend that all ages share, and the slopes are departures from that.
        pool_slopes: Whether neighbouring ages have similar slopes and curvatures a priori.

    The other options are those of every `AgeModel`, and `default_priors()` lists its priors.
    """

    name: ClassVar[str] = "cause-logit"
    _of_odds: ClassVar[bool] = True
    factors: ClassVar[str] = "period"
    _likelihoods: ClassVar = ("negative-binomial", "multinomial")

    time: Literal["linear", "quadratic"] = "linear"
    period_effects: bool = True
    pool_slopes: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("time", self.time, _POWERS)
        one_of("period_effects", self.period_effects, (True, False))
        one_of("pool_slopes", self.pool_slopes, (True, False))
        if self.covariates and not self.period_effects:
            raise SpecificationError(NO_DYNAMICS)

    _known_priors: ClassVar = {
        **AGE_PRIORS,
        "level_scale": Prior(2.0),
        **STEP_PRIORS,
        "slope_scale": Prior(0.02),
        "curvature_scale": Prior(0.0004),
        "slope_span": Prior(50.0),
    }

    def _spread(self, name: str, prior: Callable[[str], Any]) -> tuple[Any, Any]:
        """The prior scale of a term in time, which is sampled in decades, and its span of ages."""
        scale = 10 ** _POWERS[self.time][name] * prior(f"{name}_scale")
        return (scale, prior("slope_span")) if self.pool_slopes else (_VAGUE * scale, None)

    def _first(self, data: MortalityData) -> tuple[FirstEstimate, dict[str, Pinned]]:
        """A first estimate, and the patterns with a weighted mean of zero that the terms may take.

        Without period effects to carry that mean, they may take any.
        """
        first = first_estimate(self._observations(self._ordinary(data)), data, same_loading=True)
        return first, {
            name: Pinned.of(
                smooth_covariance(data.ages, *self._spread(name, self._prior)), first.weight, 0
            )
            for name in _POWERS[self.time]
            if self.period_effects
        }

    def equations(self, data: MortalityData, terms: Terms) -> pm.Model:
        import pymc as pm

        first, patterns = self._first(data)
        with pm.Model(coords=terms.coords) as graph:
            scale = terms.prior("level_scale")
            sampled = {"level": pm.Normal("level", first.level, scale, dims=("cause", "age"))}
            for name in _POWERS[self.time]:
                scale, span = self._spread(name, terms.prior)
                if self.period_effects:
                    covariance = smooth_covariance(data.ages, scale, span)
                    sampled[name] = terms.pinned(f"{name}_raw", patterns[name], covariance)
                else:
                    sampled[name] = terms.smooth(f"{name}_raw", scale, span, ("cause",))
            if terms.dynamics is not None:
                sampled["path"] = terms.path()  # It follows the dynamics, from zero.
            for name, (dims, value) in _from_the_last_year(sampled, data).items():
                pm.Deterministic(name, value, dims=dims)  # intercept, slope, curvature and period.
            terms.icd_steps()  # δ, from a smooth normal step at each ICD change.
            terms.deaths()  # Multinomial, or negative binomial given the survivors.
        return graph

    def predictor(  # type: ignore[override]
        self, time: Any, intercept: Any, slope: Any, delta: Any, curvature: Any = 0, period: Any = 0
    ) -> Any:
        """The log odds of each cause against survival."""
        return (slope + curvature * time) * time + (intercept + delta) + period

    def _log_rates(self, predictor: np.ndarray) -> np.ndarray:
        return central_log_rates(predictor)

    def _observations(self, data: MortalityData) -> Observations:
        return odds_observations(data, self.likelihood)

    # The same model for the engine, which tests hold to the density of the equations.

    def _target(self, data: MortalityData, reference: MortalityData) -> Target:
        from bayesmort.engine.bilinear import Bilinear, Smooth, Trend

        (first, patterns), decades = self._first(reference), (data.years - data.years[0]) / 10
        trends = [
            Trend(
                name, decades**power, patterns.get(name) or Smooth(*self._spread(name, self._prior))
            )
            for name, power in _POWERS[self.time].items()
        ]
        loading, dynamics = None, None
        if self.period_effects:
            loading, effect = first.loading, np.ones(len(data.causes))
            dynamics = self._latent(reference, "cause", first.path, first.scale, effect)
        steps = Smooth(self._prior("icd_step_scale"), self._prior("icd_step_span"))
        structure = Bilinear(data, first, self._prior("level_scale"), steps, loading, trends)
        return self._counted(structure, dynamics, data, reference)

    def _reported(self, arrays: Values, data: MortalityData) -> Labelled:
        shared = super()._reported(arrays, data) | self._delta(arrays, data)
        return _from_the_last_year(arrays, data) | shared

    def _sampled(self, draws: xr.Dataset, data: MortalityData) -> dict[str, np.ndarray]:
        first = draws.isel(year=0) if self.period_effects else draws
        curvature, time = first.get("curvature", 0 * first["slope"]), 1 - data.years.size
        level = self.predictor(
            time, first["intercept"], first["slope"], 0, curvature, first.get("period", 0)
        )
        terms = {
            "slope": 10 * (first["slope"] + 2 * time * curvature),
            "curvature": 100 * curvature,
        }
        found = {f"{name}_raw": term.to_numpy().mT for name, term in terms.items()}
        found |= {f"{k}_raw": own.raw(found[f"{k}_raw"]) for k, own in self._first(data)[1].items()}
        return found | {"level": level.to_numpy().mT}


def _from_the_last_year(sampled: Values, data: MortalityData) -> Labelled:
    """The paper's terms, in years from the last, from those sampled in decades from the first."""
    last = (data.years.size - 1) / 10
    slope = sampled["slope"]
    curvature = sampled.get("curvature", 0)
    intercept = (sampled["level"] + last * slope + last**2 * curvature).mT
    found = {"intercept": intercept, "slope": (slope + 2 * last * curvature).mT / 10}
    found |= {"curvature": curvature.mT / 100} if "curvature" in sampled else {}
    by_age: Labelled = {name: (("age", "cause"), value) for name, value in found.items()}
    if (path := sampled.get("path")) is None:
        return by_age
    end = path[..., -1:, :]
    return by_age | {
        "intercept": (("age", "cause"), intercept + end),
        "period": (("year", "cause"), path - end),
    }
