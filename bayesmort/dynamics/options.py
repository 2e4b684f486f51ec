"""The options and priors of the dynamics, which every Bayesian model shares."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

from bayesmort._checks import one_of, whole_number
from bayesmort.data.trends import TRENDS, Trend
from bayesmort.errors import SpecificationError
from bayesmort.inference.priors import Prior, checked_priors

#: Scales are in standard deviations of a series' yearly innovations; see docs/dynamics.md.
DYNAMICS_PRIORS = {
    "loading_scale": Prior(None),
    "lag_scale": Prior(0.2),
    "drift_scale": Prior(3.0),
    "trend_scale": Prior(0.5),
    "covariance_years": Prior(3.0),
    "rank": Prior(None, "weights"),
    "relation_odds": Prior(0.2),
    "long_term_drift": Prior(-0.012, "real"),
    "long_term_drift_scale": Prior(0.07),
    "drift_gain": Prior(0.12, "share"),
    "drift_persistence": Prior(0.9, "proper-share"),
    "transitory_share": Prior(0.2, "share"),
    "filter_scale": Prior(1.0),
    "tail_scale": Prior(0.7, "non-negative"),
}
_YEARS_A_UNIT_LOADING = 600


@dataclass(frozen=True, kw_only=True)
class DynamicsOptions:
    """How a model's yearly factors y move.

        Δy_t = m_t + u_t,   u_t = Π (y_{t-1}, restricted terms) + Σ_i Γ_i Δy_{t-i} + Φ d_t + ε_t

    Args:
        dynamics: "cointegrated" is the papers' VECM, with m = 0 and Gaussian ε. "adaptive" adds,
            through m, a drift that moves and shocks that partly pass after a year, and gives ε
            heavy tails. "random-walk" is a plain random walk with drift and correlated steps.
        rank: The rank of Π, or None to infer it.
        var_order: The order of the VAR in levels; 1 means no lagged differences.
        trend: One of Johansen's five cases for the deterministic terms.
        priors: Overrides of `default_priors()`, by name.
    """

    _known_priors: ClassVar[Mapping[str, Prior]] = DYNAMICS_PRIORS

    dynamics: Literal["adaptive", "cointegrated", "random-walk"] = "adaptive"
    rank: int | None = None
    var_order: int = 1
    trend: Trend = "constant"
    priors: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        one_of("dynamics", self.dynamics, ("adaptive", "cointegrated", "random-walk"))
        one_of("trend", self.trend, TRENDS)
        whole_number("var_order", self.var_order, 1)
        if self.rank is not None:
            whole_number("rank", self.rank)
        if self.dynamics == "random-walk" and (self.rank or self.var_order > 1):
            raise SpecificationError(
                "A random walk has rank 0 and var_order 1. For more, use dynamics='cointegrated'."
            )
        object.__setattr__(self, "priors", checked_priors(self._known_priors, self.priors))

    @classmethod
    def default_priors(cls) -> dict[str, Any]:
        """Every prior that `priors` can override, with its default; None is set from the data."""
        return {name: prior.default for name, prior in cls._known_priors.items()}

    def _loading_scale(self, years: int) -> float:
        """By default it grows with the data: relations found in few years forecast badly."""
        return self._prior("loading_scale") or min(years / _YEARS_A_UNIT_LOADING, 1.0)

    def _long_term_drift(self) -> float | None:
        """The yearly change in log death rates that the drift fades to, if it fades at all."""
        fades = self.dynamics == "adaptive" and self._prior("drift_gain")
        return self._prior("long_term_drift") if fades and TRENDS[self.trend].unrestricted else None

    def _prior(self, name: str) -> Any:
        return self.priors.get(name, self._known_priors[name].default)
