"""A Bayesian vector error correction model of a few yearly series."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from bayesmort.data.faults import allowed_for
from bayesmort.data.pandemic import blanked
from bayesmort.data.series import as_data, as_series, check_length, check_variation
from bayesmort.dynamics.options import check_long_term_drift
from bayesmort.inference.priors import Prior
from bayesmort.models.bayesian import SHARED_PRIORS, BayesianModel
from bayesmort.posterior.fit import Fit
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
    _repeats: ClassVar[tuple[str, ...]] = ("level",)
    _known_priors: ClassVar = {**SHARED_PRIORS, "icd_step_scale": Prior(20.0)}
    _binding: ClassVar = BoundSeries
    _structure: ClassVar = Series

    def equations(self, data: Any, terms: Terms) -> pm.Model:
        import pymc as pm

        with pm.Model(coords=terms.coords) as graph:
            terms.structure()
            terms.name_dynamics()
        return graph

    def _accept(self, data: Any) -> Any:
        check_long_term_drift(self.priors, data)
        bound = self._bind(allowed_for(as_data(data)))
        series = as_series(blanked(bound.data, bound.shock_years))
        count = len(series.causes)
        check_length(series.years, self._dynamics.years_needed(count), f"a VECM of {count} series")
        check_variation(series)
        return bound.whole

    def _predicted_series(self, fit: Fit) -> Any:
        from bayesmort.graphs.graph import Graph
        from bayesmort.graphs.predictive_series import PredictedSeries

        graph = Graph.of(fit._bound, None, collapsed=False)
        return PredictedSeries(as_series(fit._bound.data), fit._for_pymc, graph)
