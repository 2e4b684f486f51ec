"""The multinomial logit of causes of death against survival."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

from bayesmort._checks import one_of
from bayesmort.errors import SpecificationError
from bayesmort.inference.priors import Prior
from bayesmort.models.age_model import PATTERN_PRIORS, BuiltIn
from bayesmort.models.finishing import NO_DYNAMICS
from bayesmort.models.form import Form
from bayesmort.terms.slopes import POWERS, Slopes


@dataclass(frozen=True, kw_only=True)
class CauseLogit(BuiltIn):
    """The multinomial logit of Alai, Gaille and Sherris (2013), with survival as the reference.

        (D_1 … D_n, survivors) ~ Multinomial(exposure + deaths / 2; q_1 … q_n, p)
        log(q_c / p) = intercept_xc + slope_xc t [+ curvature_xc t²] + period_tc + δ_xc^(i)

    t counts years from the last, in which `period` is zero. δ, the departure and shocks are as in
    `LeeCarter`. By default each count, given the survivors, is negative binomial about
    survivors · q_c / p, which adds overdispersion. The paper's exact model is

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
    factors: ClassVar[str] = "period"
    form: ClassVar[Form] = replace(
        BuiltIn.form,
        structure=Slopes,
        priors={
            **PATTERN_PRIORS,
            "slope_scale": Prior(0.02),
            "curvature_scale": Prior(0.0004),
            "slope_span": Prior(50.0),
        },
        likelihoods=("negative-binomial", "multinomial"),
        of_odds=True,
    )

    time: Literal["linear", "quadratic"] = "linear"
    period_effects: bool = True
    pool_slopes: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("time", self.time, POWERS)
        one_of("period_effects", self.period_effects, (True, False))
        one_of("pool_slopes", self.pool_slopes, (True, False))
        if self.covariates and not self.period_effects:
            raise SpecificationError(NO_DYNAMICS)

    def predictor(  # type: ignore[override]
        self, time: Any, intercept: Any, slope: Any, delta: Any, curvature: Any = 0, period: Any = 0
    ) -> Any:
        """The log odds of each cause against survival."""
        return (slope + curvature * time) * time + (intercept + delta) + period
