"""What every Bayesian model shares: the options of its dynamics, and the ways to a fit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort._checks import one_of, share, whole_number
from bayesmort._cores import one_thread, side_by_side
from bayesmort._random import resolve_seed, stream
from bayesmort.data.breaks import year_list
from bayesmort.data.covariates import Covariates
from bayesmort.data.trends import Trend
from bayesmort.dynamics.options import DYNAMICS_PRIORS, Kind
from bayesmort.dynamics.panel import dynamics_priors
from bayesmort.dynamics.stability import is_stable, restricted
from bayesmort.errors import SpecificationError
from bayesmort.fitting.options import EQUATIONS, dynamics_of, needs_graph
from bayesmort.fitting.specification import overrides, register
from bayesmort.forecasting.simulation import Simulator
from bayesmort.inference.priors import Prior, checked_priors
from bayesmort.models.estimation import estimate, until_converged
from bayesmort.models.exactness import Outcome, checked, graph_error, warn_if_misjudged
from bayesmort.models.finishing import (
    completed_fit,
    fit_from_graph,
    fit_from_groups,
    warn_of_extensions,
    warn_unless_converged,
    with_total,
)
from bayesmort.models.form import Form
from bayesmort.posterior.fit import Fit
from bayesmort.terms.aftermath import AFTERMATH_PRIORS
from bayesmort.terms.bound import Bound

if TYPE_CHECKING:
    import pymc as pm

    from bayesmort.terms.builder import Terms

SHARED_PRIORS = {
    **DYNAMICS_PRIORS,
    "shock_fading": Prior(0.5, "proper-share", "median"),
    **AFTERMATH_PRIORS,
}
# The most rounds of draws from the prior, of which the explosive ones are rejected.
_PRIOR_ROUNDS = 100


@dataclass(frozen=True, kw_only=True)
class BayesianModel(ABC):
    """An immutable specification that holds no data. Its yearly factors y move by

        Δy_t = m_t + u_t,   u_t = Π (y_{t-1}, restricted terms) + Σ_i Γ_i Δy_{t-i} + Φ d_t + ε_t

    Args:
        dynamics: "cointegrated" is the papers' VECM, with m = 0 and Gaussian ε. "adaptive" adds,
            through m, a drift that moves and shocks that partly pass after a year, and gives ε
            heavy tails. "random-walk" is a plain random walk with drift and correlated steps.
        rank: The rank of Π, or None to infer it.
        var_order: The order of the VAR in levels; 1 means no lagged differences.
        trend: One of Johansen's five cases for the deterministic terms.
        priors: Replacements of `default_priors()` by name: numbers, or PyMC distributions such as
            `pm.Gamma.dist(mu=500, sigma=200)`.
        passing_shocks: Whether shock years have an excess that fades, and that the trend is learned
            net of. 2020-2022 are shock years if death rates were above their trend in any of them.
        shock_years: Other shock years, such as 1918.
        fading: The share of the excess that goes each year, or None to estimate it.
        lasting_share: The share of the excess that never goes.
        covariates: A table by year of series such as smoking. Their yearly changes join d, so each
            has a column of Φ. Forecasts need their future values, from it or from `forecast`.
        covariate_lag: The years by which their effect follows them, as lung cancer follows smoking.
    """

    #: The model's name in commands and in saved fits.
    name: ClassVar[str]
    #: The variable of the posterior that follows the dynamics.
    factors: ClassVar[str] = "kappa"
    form: ClassVar[Form]

    dynamics: Kind = "adaptive"
    rank: int | None = None
    var_order: int = 1
    trend: Trend = "constant"
    priors: Mapping[str, Any] = field(default_factory=dict)
    passing_shocks: bool = True
    shock_years: Sequence[int] = ()
    fading: float | None = None
    lasting_share: float = 0.0
    covariates: Any = field(default_factory=dict)
    covariate_lag: int = 0

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls) or overrides(cls, *EQUATIONS, "future"):
            register(cls)

    def __post_init__(self) -> None:
        object.__setattr__(self, "priors", checked_priors(self.form.priors, self.priors))
        object.__setattr__(self, "covariates", Covariates.of(self.covariates))
        whole_number("covariate_lag", self.covariate_lag, 0)
        dynamics_of(self)  # Making them checks the options.
        one_of("passing_shocks", self.passing_shocks, (True, False))
        object.__setattr__(self, "shock_years", year_list("shock_years", self.shock_years))
        share("lasting_share", self.lasting_share)
        if self.fading is not None:
            share("fading", self.fading)
        if not self.passing_shocks and (self.shock_years or self.fading or self.lasting_share):
            raise SpecificationError(
                "shock_years, fading and lasting_share have no effect with passing_shocks=False."
            )

    @classmethod
    def default_priors(cls, data: Any = None) -> dict[str, Any]:
        """Every prior that `priors` can replace, with its default; None is set from the data.

        Given `data` of deaths, some are what many countries taught up to their last year.
        """
        usual = {name: prior.default for name, prior in cls.form.priors.items()}
        return usual | dynamics_priors(cls.name, data, getattr(cls, "misfit", False))

    @abstractmethod
    def equations(self, data: Any, terms: Terms) -> pm.Model:
        """The model in PyMC. `terms` has the parts that models share. Users call `build`."""

    def innovations(self, series: int) -> Any:  # noqa: B027
        """Write this in a subclass to give the dynamics other innovations than Gaussian ones.

        Return the distribution of one year's standardised innovations z, where ε = `Sigma_root` z:
        one number's, such as `pm.StudentT.dist(nu=3)`, or a vector's, of length `series`. Variables
        that are made here, such as `nu = pm.Gamma("nu", 2, 0.1)`, are estimated. Both the fit and
        its forecasts use the distribution, in place of the heavy tails of `tail_scale`.
        """

    def build(self, data: Any, *, collapsed: bool = True, horizon: int = 0) -> pm.Model:
        """The model as a PyMC graph with named dimensions, to inspect, extend or sample.

        Args:
            collapsed: Integrate out the departure, and the coefficients, Σ and the rank of the
                dynamics, as `fit` does. With False every parameter is a named variable, and PyMC's
                prior and posterior predictive sampling work.
            horizon: Years after the data, for `future_rate`. It has the law of a forecast's rates,
                with `future_year` for `year`. That needs `collapsed=False`.
        """
        from bayesmort.graphs.future import add_future, checked_horizon
        from bayesmort.graphs.graph import graph_of

        horizon = checked_horizon(horizon, collapsed)
        graph = graph_of(self.form.terms.checked(self, data), collapsed)
        if horizon:
            add_future(graph, horizon)
        return graph.pymc

    def fit(
        self,
        data: Any,
        *,
        seed: int | None = None,
        draws: int | None = None,
        tune: int | None = None,
        chains: int | None = None,
        target_accept: float | None = None,
        cores: int | None = None,
        progress: bool = False,
        graph: pm.Model | None = None,
    ) -> Fit:
        """Sample the posterior by Hamiltonian Monte Carlo.

        The chains go on until they have mixed, up to eight times their first length, unless `draws`
        is given. A run that then has not converged is repeated, at most twice, more carefully.
        If `draws`, `tune`, `chains` or `target_accept` is given, there is one run.

        Counts are first taken as normal. If a check finds that this misjudges a rate, as it can
        with few deaths, the model is sampled again with their exact likelihood.

        Args:
            cores: How many chains run at once. The result does not depend on it.
            graph: A model from `build` for the same data, perhaps extended, to sample in place of
                the compiled kernels. Variables that were added to it join the posterior.

        Warns:
            ConvergenceWarning: If R-hat exceeds 1.01, bulk ESS is below 400, or a draw diverged.
            ExtensionWarning: If the graph has a yearly term that forecasts will not have.
        """
        bound, seed = self.form.terms.checked(self, data), resolve_seed(seed)
        asked = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
        settings, attempts = self.form.settings.with_given(cores, **asked)
        if graph is None and not needs_graph(self):

            def sampled(bound: Bound, progress: bool) -> Fit:
                found = estimate(bound, settings, attempts=attempts, seed=seed, progress=progress)
                return completed_fit(bound.with_table(found[1]), found[0], seed)

            if bound.total is None:
                return warn_unless_converged(sampled(bound, progress))
            # The total is so much quicker that it is done while the causes are being prepared.
            jobs = [partial(sampled, bound, progress), partial(sampled, bound.total, False)]
            return warn_unless_converged(with_total(*side_by_side(jobs, cores)))
        from bayesmort.graphs.extensions import cautions
        from bayesmort.graphs.graph import graph_of, is_collapsed
        from bayesmort.graphs.sampling import graph_run

        built = graph_of(bound, is_collapsed(self, getattr(graph, "named_vars", ())))
        graph = built.pymc if graph is None else graph
        warn_of_extensions(notes := cautions(built, graph))
        with one_thread():
            run = graph_run(built, graph, seed, progress)

        def on_graph(exact: bool) -> Outcome:
            return until_converged(self, run(exact), settings.for_graph(), attempts, seed)

        outcome = checked(on_graph, partial(graph_error, built))
        return warn_unless_converged(fit_from_graph(built, outcome, seed, notes))

    def from_draws(
        self, idata: Any, data: Any, *, graph: pm.Model | None = None, seed: int | None = 0
    ) -> Fit:
        """A fit from any sampler's draws of `build(data)`, in either form.

        Args:
            idata: What `pymc.sample` returns, or its posterior. It needs the free variables.
            graph: The graph that was sampled, if you extended it, so that its terms are checked.
            seed: For the exact draws of what the collapsed form integrates out.

        Raises:
            SpecificationError: If the draws are of another model, or of other data.

        Warns:
            ConvergenceWarning, ExtensionWarning: As `fit` does.
            BayesmortWarning: If the draws are of the collapsed form, and fail the check of `fit`.
        """
        from bayesmort.graphs.foreign_draws import (
            diagnostics_of,
            posterior_of,
            read_draws,
            statistics_of,
        )
        from bayesmort.graphs.graph import graph_of, is_collapsed

        bound, seed = self.form.terms.checked(self, data), resolve_seed(seed)
        built = graph_of(bound, is_collapsed(self, map(str, posterior_of(idata))))
        posterior, notes = read_draws(built, idata, graph, seed)
        posterior, statistics = restricted(posterior, given := statistics_of(idata))
        verdict, error = diagnostics_of(self, posterior, given), graph_error(built, posterior)
        outcome = posterior, statistics, replace(verdict, approximation_error=error)
        warn_of_extensions(notes)
        if verdict.converged:  # Otherwise the error may be the sampler's.
            notes += warn_if_misjudged(error)
        return warn_unless_converged(fit_from_graph(built, outcome, seed, notes))

    def prior_predictive(
        self, data: Any, *, draws: int = 500, seed: int | None = None
    ) -> xr.Dataset:
        """Parameters from the prior, named as in the posterior, and the data that each gives.

        `data` sets the years, exposures and scale of the priors. The simulated data are `observed`
        for a series model and `deaths` for an age model.
        """
        from bayesmort.graphs.graph import graph_of, sample_prior

        graph = graph_of(self.form.terms.checked(self, data), collapsed=False)
        parts: list[xr.Dataset] = []
        draws, rng = whole_number("draws", draws, 1), stream(resolve_seed(seed))
        while sum(part.sizes["sample"] for part in parts) < draws:
            if len(parts) == _PRIOR_ROUNDS:
                raise SpecificationError("Nearly all draws of the prior are explosive.")
            found = sample_prior(graph.pymc, max(draws, 20), int(rng.integers(2**31)))
            outcomes = np.concatenate([found[v.name] for v in graph.observed], axis=-1)
            prior = graph.posterior(found, graph.pymc, None).merge(graph.bound.as_data(outcomes))
            parts.append(prior.isel(sample=is_stable(prior, 1)))
        return xr.concat(parts, "sample").isel(sample=slice(draws)).rename(sample="draw")

    def _simulator(self, fit: Fit, horizon: int) -> Simulator:
        return fit._simulator(horizon)

    def _restore(self, data: Any, groups: Mapping[str, xr.Dataset]) -> Fit:
        return fit_from_groups(self, data, groups)
