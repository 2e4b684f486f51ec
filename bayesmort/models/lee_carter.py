"""Lee-Carter with ICD terms and cointegrated causes."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from bayesmort._checks import one_of
from bayesmort.errors import SpecificationError
from bayesmort.fitting.options import asks_for_relations
from bayesmort.inference.priors import Prior
from bayesmort.models.age_model import PATTERN_PRIORS, BuiltIn
from bayesmort.models.form import Form
from bayesmort.terms.cohorts import COHORT_PRIORS
from bayesmort.terms.long_term import LONG_TERM_PRIORS
from bayesmort.terms.period import Period


@dataclass(frozen=True, kw_only=True)
class LeeCarter(BuiltIn):
    """The Lee-Carter model of Passannante (2013-14), with all causes in one posterior.

        D_xtc ~ NegativeBinomial(E_xt μ_xtc, φ_c), or Poisson
        log μ_xtc = α_xc + β_xc κ_tc + δ_xc^(i) [+ γ_(t-x)c] + long term + departure + shocks

    Year t is coded by classification i. The vector κ_t follows the dynamics of `VECM`.
    The posterior has Σ_x β = 1, κ = 0 in the last year, and δ = 0 for the latest classification.
    β and each ICD step have smooth Gaussian priors over age; β may be negative.

    Args:
        cohort: Add an effect γ of the year of birth, as Renshaw and Haberman (2006) do. Its prior
            is a stationary series, with no mean and no trend over the data's cells.
        rotate: Whether, for all causes as one, each age's long-term fall is that of many countries
            and not β's (Li, Lee and Gerland, 2013). That needs the departure and adaptive dynamics.
        together: Whether the causes' κ are correlated, and may be cointegrated. Otherwise each
            is fitted on its own, which is far quicker if they are many. By default up to eight are
            fitted together, and more if any option asks for relations between them.

    The other options are those of every `AgeModel`, and `default_priors()` lists its priors.
    """

    name: ClassVar[str] = "lee-carter"
    form: ClassVar[Form] = replace(
        BuiltIn.form,
        structure=Period,
        priors={
            **PATTERN_PRIORS,
            "beta_scale": Prior(1.5),
            "beta_span": Prior(1500.0),
            **COHORT_PRIORS,
            **LONG_TERM_PRIORS,
        },
    )

    cohort: bool = False
    rotate: bool = True
    together: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("cohort", self.cohort, (True, False))
        one_of("rotate", self.rotate, (True, False))
        one_of("together", self.together, (True, False, None))
        if self.together is False and asks_for_relations(self):
            raise SpecificationError(
                "Causes that are fitted apart have no relations. With together=False, leave rank, "
                "var_order, cointegrated dynamics, your own equations and priors that are "
                "distributions out."
            )

    def predictor(self, alpha: Any, beta: Any, kappa: Any, delta: Any, gamma: Any = 0) -> Any:  # type: ignore[override]
        return beta * kappa + (alpha + delta + gamma)
