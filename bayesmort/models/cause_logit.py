"""The multinomial logit of causes of death against survival."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import xarray as xr

from bayesmort._checks import one_of
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import interpolated
from bayesmort.inference.priors import Prior
from bayesmort.models.age_fit import AgeFit
from bayesmort.models.age_model import BY_AGE_PRIORS, BayesianAgeModel, coding_effects
from bayesmort.models.fit import future_paths
from bayesmort.models.likelihoods import Observations, ordinary_cells
from bayesmort.models.odds import central_log_rates, refuse_no_survivors
from bayesmort.scenarios.simulation import Simulator

if TYPE_CHECKING:
    from bayesmort.models.problems.base import Problem

_TIME_TERMS = {"linear": ("slope",), "quadratic": ("slope", "curvature")}


@dataclass(frozen=True, kw_only=True)
class CauseLogit(BayesianAgeModel):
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

    See `DynamicsOptions` and `BayesianAgeModel` for the other options, and `default_priors()` for
    the priors.
    """

    name: ClassVar[str] = "cause-logit"
    _path: ClassVar[str] = "period"
    _likelihoods: ClassVar = ("negative-binomial", "multinomial")
    _known_priors: ClassVar = {
        **BY_AGE_PRIORS,
        "slope_scale": Prior(0.02),
        "curvature_scale": Prior(0.0004),
        "slope_span": Prior(50.0),
    }

    time: Literal["linear", "quadratic"] = "linear"
    period_effects: bool = True
    pool_slopes: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("time", self.time, _TIME_TERMS)
        one_of("period_effects", self.period_effects, (True, False))
        one_of("pool_slopes", self.pool_slopes, (True, False))

    @property
    def _time_terms(self) -> tuple[str, ...]:
        return _TIME_TERMS[self.time]

    def _observations(self, data: MortalityData) -> Observations:
        # A missing count still took people out of the survivors, at about its neighbours' rate.
        rates = interpolated(data.rates.to_numpy().reshape(data.years.size, -1))
        half = rates.reshape(data.deaths.shape).sum(axis=2) / 2
        refuse_no_survivors(data.exposure.copy(data=(half >= 1) & ordinary_cells(data).any(axis=2)))
        share = 1 + half if self.likelihood == "multinomial" else 1 - half
        return Observations.of(data, self.likelihood, data.exposure * share)

    def _problems(self, data: Any, reference: Any = None) -> list[Problem]:
        from bayesmort.models.problems.cause_logit import CauseLogitProblem

        return [CauseLogitProblem(self, data, reference or data)]

    def _log_odds(
        self, draws: xr.Dataset, time: np.ndarray, period: np.ndarray | None
    ) -> np.ndarray:
        terms = np.stack([draws[name].to_numpy() for name in ("intercept", *self._time_terms)], 1)
        powers = np.vander(time.astype(float), terms.shape[1], increasing=True)
        odds = (powers @ terms.reshape(*terms.shape[:2], -1)).reshape(
            len(terms), -1, *terms.shape[2:]
        )
        return odds if period is None else odds + period[:, :, None]

    def _long_term_drift(self) -> float | None:
        return super()._long_term_drift() if self.period_effects else None

    def _predictor(self, draws: xr.Dataset, data: MortalityData) -> np.ndarray:
        period = draws["period"].to_numpy() if self.period_effects else None
        return self._log_odds(draws, data.years - data.years[-1], period) + coding_effects(
            draws, data
        )

    def _log_rates(self, predictor: np.ndarray) -> np.ndarray:
        return central_log_rates(predictor)

    def _projection(self, fit: AgeFit, horizon: int) -> Simulator:
        period = future_paths(fit.posterior, self._path, horizon) if self.period_effects else None

        def log_rates(sets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            draws = fit._draws(sets, ["intercept", *self._time_terms])
            path = None if period is None else period.paths(sets, rng)
            return self._log_rates(self._log_odds(draws, np.arange(horizon + 1), path))

        if period is None:
            return Simulator(log_rates, np.arange(fit._draw_count))
        return Simulator(log_rates, period.parameter_sets, period.attrs)
