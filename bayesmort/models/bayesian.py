"""What every Bayesian model shares: the options of its dynamics, and the ways to a fit."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort._checks import one_of, share, whole_number
from bayesmort._cores import one_thread
from bayesmort._random import resolve_seed, stream
from bayesmort.data.breaks import year_list
from bayesmort.data.covariates import Covariates
from bayesmort.data.trends import Trend
from bayesmort.dynamics.options import DYNAMICS_PRIORS, LEARNED_LOADINGS, DynamicsOptions, Kind
from bayesmort.dynamics.panel import dynamics_priors
from bayesmort.dynamics.stability import is_stable, restricted
from bayesmort.errors import ConvergenceWarning, ExtensionWarning, SpecificationError
from bayesmort.fitting.specification import is_built_in, register
from bayesmort.forecasting.simulation import Simulator
from bayesmort.inference.distributions import Distribution
from bayesmort.inference.priors import Prior, as_number, checked_priors
from bayesmort.inference.sampling import Settings
from bayesmort.models.estimation import estimate, until_converged
from bayesmort.models.finishing import finished, from_graph, restored, with_total
from bayesmort.posterior.draws import TOTAL, prefixed, some_draws
from bayesmort.posterior.fit import Fit
from bayesmort.terms.aftermath import AFTERMATH_PRIORS
from bayesmort.terms.bound import Bound

if TYPE_CHECKING:
    import pymc as pm

    from bayesmort.graphs.graph import Graph
    from bayesmort.terms.builder import Terms

SHARED_PRIORS = {
    **DYNAMICS_PRIORS,
    "shock_fading": Prior(0.5, "proper-share", "median"),
    **AFTERMATH_PRIORS,
}
# The most rounds of draws from the prior, of which the explosive ones are rejected.
_PRIOR_ROUNDS = 100
# What a subclass may write in PyMC, so that no kernel has its whole density.
_EQUATIONS = ("equations", "predictor", "innovations")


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
    _known_priors: ClassVar[Mapping[str, Prior]] = SHARED_PRIORS
    #: Variables of the posterior that only repeat others.
    _repeats: ClassVar[tuple[str, ...]] = ()
    #: What binds the model to data, and the class of a built-in model's own structure.
    _binding: ClassVar[type[Bound]]
    _structure: ClassVar[Any] = None
    _fit_class: ClassVar[type[Fit]] = Fit
    _settings: ClassVar[Settings] = Settings()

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
        if "name" in vars(cls) or cls._overrides(*_EQUATIONS, "future"):
            register(cls)

    def __post_init__(self) -> None:
        object.__setattr__(self, "priors", checked_priors(self._known_priors, self.priors))
        object.__setattr__(self, "covariates", Covariates.of(self.covariates))
        whole_number("covariate_lag", self.covariate_lag, 0)
        self._dynamics  # noqa: B018  (Making them checks the options.)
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
        usual = {name: prior.default for name, prior in cls._known_priors.items()}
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

        horizon = checked_horizon(horizon, collapsed)
        graph = self._graph(self._accept(data), collapsed)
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
        """Sample the posterior by NUTS.

        The chains go on until they have mixed, up to eight times their first length, unless `draws`
        is given. A run that then has not converged is repeated, at most twice, with smaller steps.
        If `draws`, `tune`, `chains` or `target_accept` is given, there is one run.

        Args:
            cores: How many chains run at once. The result does not depend on it.
            graph: A model from `build` for the same data, perhaps extended, to sample in place of
                the compiled kernels. Variables that were added to it join the posterior.

        Warns:
            ConvergenceWarning: If R-hat exceeds 1.01, bulk ESS is below 400, or a draw diverged.
            ExtensionWarning: If the graph has a yearly term that forecasts will not have.
        """
        data, seed = self._accept(data), resolve_seed(seed)
        asked = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
        settings, attempts = self._settings.with_given(cores, **asked)
        if graph is None and not self._needs_graph:

            def sampled(bound: Bound) -> Fit:
                found = estimate(bound, settings, attempts=attempts, seed=seed, progress=progress)
                return finished(bound.with_table(found[1]), found[0], seed)

            total = self._total(bound := self._bind(data))
            return _checked(with_total(sampled(bound), total and sampled(total)))
        from bayesmort.graphs.extensions import cautions
        from bayesmort.graphs.graph import is_collapsed
        from bayesmort.graphs.sampling import graph_run

        built = self._graph(data, is_collapsed(self, getattr(graph, "named_vars", ())))
        graph = built.pymc if graph is None else graph
        notes = _warned(built, cautions(built, graph))
        with one_thread():
            run = graph_run(built, graph, seed, progress)
        outcome = until_converged(self, run, settings, attempts, seed)
        return _checked(from_graph(built, outcome, seed, notes))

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
        """
        from bayesmort.graphs.foreign_draws import posterior_of, read_draws, statistics_of, verdict
        from bayesmort.graphs.graph import is_collapsed

        data, seed = self._accept(data), resolve_seed(seed)
        built = self._graph(data, is_collapsed(self, map(str, posterior_of(idata))))
        posterior, notes = read_draws(built, idata, graph, seed)
        posterior, statistics = restricted(posterior, given := statistics_of(idata))
        outcome = posterior, statistics, verdict(self, posterior, given)
        return _checked(from_graph(built, outcome, seed, _warned(built, notes)))

    def prior_predictive(
        self, data: Any, *, draws: int = 500, seed: int | None = None
    ) -> xr.Dataset:
        """Parameters from the prior, named as in the posterior, and the data that each gives.

        `data` sets the years, exposures and scale of the priors. The simulated data are `observed`
        for a series model and `deaths` for an age model.
        """
        graph = self._graph(self._accept(data), collapsed=False)
        parts: list[xr.Dataset] = []
        draws, rng = whole_number("draws", draws, 1), stream(resolve_seed(seed))
        while sum(part.sizes["sample"] for part in parts) < draws:
            if len(parts) == _PRIOR_ROUNDS:
                raise SpecificationError("Nearly all draws of the prior are explosive.")
            found = graph.prior_draws(max(draws, 20), int(rng.integers(2**31)))
            outcomes = np.concatenate([found[v.name] for v in graph.observed], axis=-1)
            prior = graph.posterior(found, graph.pymc, None).merge(graph.bound.as_data(outcomes))
            parts.append(prior.isel(sample=is_stable(prior, 1)))
        return xr.concat(parts, "sample").isel(sample=slice(draws)).rename(sample="draw")

    @abstractmethod
    def _accept(self, data: Any) -> Any:
        """The data as a fit keeps them, or an error if the model cannot take them."""

    def _bind(self, data: Any, **known: Any) -> Any:
        return self._binding.of(self, data, **known)

    def _total(self, bound: Any) -> Any:
        """The bound model of all causes together, if the causes are its shares."""
        return None

    def _graph(self, data: Any, collapsed: bool) -> Graph:
        from bayesmort.graphs.graph import Graph, fingerprint

        bound, mark = self._bind(data), fingerprint(self, [data])
        return Graph.of(bound, self._total(bound), collapsed=collapsed, mark=mark)

    def _simulator(self, fit: Fit, horizon: int) -> Simulator:
        return fit._simulator(horizon)

    def _free_variables(self, fit: Fit, sets: np.ndarray) -> xr.Dataset:
        """The posterior with the textbook graph's free variables, for `sets` along `sample`."""
        from bayesmort.graphs.graph import Graph

        rng = stream(fit.seed, 3)
        draws = fit._bound.completed(some_draws(fit.posterior, sets % fit._draw_count), rng)
        # The graph is the one that `build` gives, which sizes its own departure.
        graph = Graph.of(fit._bound.with_table(None), None, collapsed=False)
        free = graph.free_variables(draws, rng)
        draws = draws.drop_vars(["departure"] * (len(graph.parts) > 1), errors="ignore")
        parts = [draws.merge(free, join="exact")]
        if fit.total is not None:
            parts.append(prefixed(fit.total.model._free_variables(fit.total, sets), TOTAL))
        return xr.merge(parts, join="exact", compat="no_conflicts", combine_attrs="override")

    def _taught(self, data: Any) -> Any:
        """The model with the panel's priors for `data`, where it has none of the user's."""
        taught = dynamics_priors(self.name, data, getattr(self, "misfit", False))
        return replace(self, priors={**taught, **self.priors})

    @classmethod
    def _overrides(cls, *methods: str) -> bool:
        """Whether a user's subclass has written any of these."""
        own = (kind for kind in cls.__mro__ if not is_built_in(kind))
        return any(name in vars(kind) for kind in own for name in methods)

    @property
    def _needs_graph(self) -> bool:
        """Whether no kernel has its whole density."""
        laws = any(isinstance(prior, Distribution) for prior in self.priors.values())
        return laws or self._overrides(*_EQUATIONS)

    @property
    def _all_priors(self) -> dict[str, Any]:
        return {**self.default_priors(), **self._learned, **self.priors}

    @property
    def _learned(self) -> Mapping[str, float]:
        """The defaults that change where the strength of the relations is learned."""
        fixed = "loading_scale" in self.priors or self.priors.get("loading_spread") == 0
        return LEARNED_LOADINGS if self.dynamics == "cointegrated" and not fixed else {}

    def _prior(self, name: str) -> Any:
        """A prior as a number: the median, if it is a distribution."""
        return as_number(self._all_priors[name])

    @property
    def _dynamics(self) -> DynamicsOptions:
        priors, own = {k: self._prior(k) for k in DYNAMICS_PRIORS}, self._overrides("innovations")
        lagged = self.covariates.lagged(self.covariate_lag)
        return DynamicsOptions(
            self.dynamics, self.rank, self.var_order, self.trend, priors, own, lagged
        )

    def _restore(self, data: Any, groups: Mapping[str, xr.Dataset]) -> Fit:
        return restored(self, data, groups)


def _warned(built: Graph, cautions: tuple[str, ...]) -> tuple[str, ...]:
    """A fit's notes: the `cautions`, each with a warning, and what the terms say."""
    for caution in cautions:
        warnings.warn(caution, ExtensionWarning, stacklevel=3)
    return (*built.parts[0].notes, *cautions)


def _checked(fit: Fit) -> Fit:
    if not fit.converged:
        warnings.warn(fit.diagnostics.complaint(fit.model.name), ConvergenceWarning, stacklevel=3)
    return fit
