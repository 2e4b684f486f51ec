"""The options and priors of the dynamics, which every Bayesian model shares."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from bayesmort._checks import one_of, whole_number
from bayesmort.data.covariates import Covariates
from bayesmort.data.mortality import MortalityData
from bayesmort.data.trends import TRENDS, Trend
from bayesmort.dynamics.panel import panel_priors
from bayesmort.errors import BayesmortWarning, SpecificationError
from bayesmort.inference.priors import Prior, as_number

Kind = Literal["adaptive", "cointegrated", "random-walk"]
#: Scales are in standard deviations of a series' yearly innovations; see docs/models/dynamics.md.
DYNAMICS_PRIORS = {
    "loading_scale": Prior(None),
    "loading_spread": Prior(0.0, "non-negative", "guess"),
    "loading_pull": Prior(0.0, "non-negative", "guess"),
    "lag_scale": Prior(0.2),
    "drift_scale": Prior(3.0),
    "trend_scale": Prior(0.5),
    "covariate_scale": Prior(0.5),
    "covariance_years": Prior(3.0),
    "rank": Prior(None, "weights"),
    "relation_odds": Prior(0.2),
    "long_term_drift": Prior(panel_priors("dynamics", math.inf)["long_term_drift"], "real"),
    "long_term_drift_scale": Prior(0.07),
    "drift_gain": Prior(0.12, "share", "median"),
    "drift_persistence": Prior(0.9, "proper-share", "median"),
    "transitory_share": Prior(0.2, "share", "median"),
    "filter_scale": Prior(1.0),
    "tail_scale": Prior(0.7, "non-negative"),
}
#: The defaults of "cointegrated" dynamics, whose relations' strength is learned. One standard
#: deviation of its prior is a factor of ten, so the median matters little. Without the pull half of
#: a relation's odds would go to explosive ones, so with it the odds are halved.
LEARNED_LOADINGS = {
    "loading_scale": 0.5,
    "loading_spread": 2.3,
    "loading_pull": 1.0,
    "relation_odds": 0.1,
    "covariance_years": 1.0,
}
#: The prior standard deviation of each logit of the filter, before `filter_scale` multiplies it.
LOGIT_SCALES = {"transitory_share": 1.3, "drift_gain": 1.2, "drift_persistence": 1.0}
INITIAL_DRIFT_SCALE = 2.0
_YEARS_A_UNIT_LOADING = 600
_STEEPEST_DRIFT = 0.1


def check_long_term_drift(priors: Mapping[str, Any], data: Any) -> None:
    """Refuse a long-term drift given as an improvement or a percentage, not a change in logs."""
    drift = as_number(priors.get("long_term_drift", 0.0))
    if not isinstance(data, MortalityData):
        return
    meant = -abs(drift) / (100 if abs(drift) > _STEEPEST_DRIFT else 1)
    message = (
        f"long_term_drift is the yearly change in log death rates, so {drift:+g} makes them "
        f"{'rise' if drift > 0 else 'fall'} by {abs(math.expm1(min(drift, 5))):.1%} a year. "
        f"For an improvement of {-meant:.1%}, write {meant:g}."
    )
    if abs(drift) > _STEEPEST_DRIFT or (drift > 0 and data.every_cause):
        raise SpecificationError(f"{message} For a rise of all mortality, use a shock.")
    if drift > 0:  # One cause may well go on rising.
        warnings.warn(message, BayesmortWarning, stacklevel=4)


@dataclass(frozen=True)
class DynamicsOptions:
    """What a model says of its dynamics.

    Attributes:
        priors: Every prior as a number, with its median for one that is a distribution.
        own_innovations: Whether the model gives ε a distribution of its own.
    """

    kind: Kind
    rank: int | None
    var_order: int
    trend: Trend
    priors: Mapping[str, Any]
    own_innovations: bool
    covariates: Covariates

    def __post_init__(self) -> None:
        one_of("dynamics", self.kind, ("adaptive", "cointegrated", "random-walk"))
        one_of("trend", self.trend, TRENDS)
        whole_number("var_order", self.var_order, 1)
        if self.rank is not None:
            whole_number("rank", self.rank)
        if self.kind == "random-walk" and (self.rank or self.var_order > 1):
            raise SpecificationError(
                "A random walk has rank 0 and var_order 1. For more, use dynamics='cointegrated'."
            )

    @property
    def filters(self) -> list[str]:
        """The parts of the filter that are switched on. A prior median of zero switches one off."""
        if self.kind != "adaptive":
            return []
        names = [name for name in ("transitory_share", "drift_gain") if self.priors[name]]
        return [*names, "drift_persistence"] if "drift_gain" in names else names

    @property
    def tail_scale(self) -> float:
        """The standard deviation of each year's log precision."""
        mixed = self.kind == "adaptive" and not self.own_innovations
        return self.priors["tail_scale"] if mixed else 0.0

    @property
    def long_term_drift(self) -> float | None:
        """The yearly change in log death rates that the drift fades to, if it fades at all."""
        fades = "drift_gain" in self.filters and TRENDS[self.trend].unrestricted
        return self.priors["long_term_drift"] if fades else None

    def loading_scale(self, years: int) -> float:
        """The adjustments' prior scale. By default it grows with `years`, as few years mislead."""
        return self.priors["loading_scale"] or min(years / _YEARS_A_UNIT_LOADING, 1.0)

    def years_needed(self, series: int) -> int:
        """The fewest years that leave the data, not only the prior, something to say."""
        return max(10, self.var_order + 2 + min(series, 8))
