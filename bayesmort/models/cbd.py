"""The Cairns-Blake-Dowd model of older ages, with an optional cohort term."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from bayesmort._checks import one_of
from bayesmort.data.mortality import MortalityData
from bayesmort.models.age_model import PATTERN_PRIORS, BuiltIn
from bayesmort.models.form import Form
from bayesmort.terms.cohorts import COHORT_PRIORS
from bayesmort.terms.lines import Lines, loadings


@dataclass(frozen=True, kw_only=True)
class CBD(BuiltIn):
    """Cairns, Blake and Dowd (2006): in each year the log odds of death are a line in age.

        log(q_xtc / p_xt) = κ_tc,level + (x - x̄) κ_tc,slope + δ_xc^(i) [+ γ_(t-x)c]

    With one cause that is logit q. The levels and slopes of all causes follow the dynamics of
    `VECM` together. The other terms and the likelihood are as in `CauseLogit`. It suits ages from
    about 50.

    Args:
        cohort: Add γ, as in `LeeCarter`. That is M6 of Cairns et al. (2009), but γ has no
            quadratic part either, as in their M7.

    The other options are those of every `AgeModel`, and `default_priors()` lists its priors.
    """

    name: ClassVar[str] = "cbd"
    form: ClassVar[Form] = replace(
        BuiltIn.form,
        structure=Lines,
        priors=PATTERN_PRIORS | COHORT_PRIORS,
        likelihoods=("negative-binomial", "multinomial"),
        of_odds=True,
    )

    cohort: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("cohort", self.cohort, (True, False))

    def predictor(self, data: MortalityData, kappa: Any, delta: Any, gamma: Any = 0) -> Any:  # type: ignore[override]
        """The log odds of each cause against survival."""
        level, slope = kappa[..., 0, 0::2], kappa[..., 0, 1::2]
        return level + loadings(data)[1, :, None] * slope + delta + gamma
