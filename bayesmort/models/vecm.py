"""A Bayesian vector error correction model of a few yearly series."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from bayesmort.inference.priors import Prior
from bayesmort.models.bayesian import SHARED_PRIORS, BayesianModel
from bayesmort.models.form import Form
from bayesmort.terms.series import BoundSeries, Series

if TYPE_CHECKING:
    import pymc as pm

    from bayesmort.terms.builder import Terms


@dataclass(frozen=True, kw_only=True)
class VECM(BayesianModel):
    """The VECM of Gaille and Sherris (2013), with a reduced-rank prior and an inferred rank.

        Δy_t = α β' (y_{t-1}, restricted terms) + Σ_i Γ_i Δy_{t-i} + Φ d_t + ε_t,  ε_t ~ N(0, Σ)

    y is the log age-standardised rate of each cause, or any year-by-series table as it is. The
    prior is on the space that β spans (Koop, León-González and Strachan, 2010), with α shrunk
    toward zero. Each ICD change is a step dummy in each series that it affects, so y is on the
    latest coding throughout.

    The equation above is `dynamics="cointegrated"`. The default, "adaptive", adds a moving drift,
    one-year shocks and heavy tails. Its options are those of every `BayesianModel`, and
    `default_priors()` lists its priors.
    """

    name: ClassVar[str] = "vecm"
    factors: ClassVar[str] = "level"
    form: ClassVar[Form] = Form(
        priors={**SHARED_PRIORS, "icd_step_scale": Prior(20.0)},
        terms=BoundSeries,
        structure=Series,
        repeats=("level",),
    )

    def equations(self, data: Any, terms: Terms) -> pm.Model:
        import pymc as pm

        with pm.Model(coords=terms.coords) as graph:
            terms.structure()
            terms.name_dynamics()
        return graph
