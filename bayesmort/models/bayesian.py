"""What every Bayesian model shares: the options of its dynamics, and the ways to a fit."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
import xarray as xr

from bayesmort._checks import one_of, share, whole_number
from bayesmort._cores import one_thread
from bayesmort._random import resolve_seed
from bayesmort.data import pandemic
from bayesmort.data.breaks import year_list
from bayesmort.data.covariates import Covariates
from bayesmort.data.trends import Trend
from bayesmort.dynamics.options import DYNAMICS_PRIORS, LEARNED_LOADINGS, DynamicsOptions, Kind
from bayesmort.dynamics.panel import dynamics_priors
from bayesmort.dynamics.process import Process
from bayesmort.engine.excess import Excess
from bayesmort.errors import ExtensionWarning, SpecificationError
from bayesmort.fitting.specification import is_built_in, register
from bayesmort.forecasting.reconciliation import reconciled
from bayesmort.forecasting.simulation import Simulator
from bayesmort.inference.arrays import Labelled, Values
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.distributions import Distribution
from bayesmort.inference.priors import Prior, as_number, checked_priors
from bayesmort.inference.sampling import Settings
from bayesmort.models.estimation import estimate, until_converged
from bayesmort.models.finishing import finished, restored
from bayesmort.models.fit import Fit
from bayesmort.models.posterior import identified

if TYPE_CHECKING:
    import pymc as pm

    from bayesmort.engine.target import Target
    from bayesmort.models.terms import Terms

SHARED_PRIORS = {**DYNAMICS_PRIORS, "shock_fading": Prior(0.5, "proper-share", "median")}
_ATTEMPTS = 3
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
    """

    #: The model's name in commands and in saved fits.
    name: ClassVar[str]
    #: The variable of the posterior that follows the dynamics.
    factors: ClassVar[str] = "kappa"
    _known_priors: ClassVar[Mapping[str, Prior]] = SHARED_PRIORS
    #: Variables of the posterior that only repeat others.
    _repeats: ClassVar[tuple[str, ...]] = ()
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

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls) or cls._overrides(*_EQUATIONS, "future"):
            register(cls)

    def __post_init__(self) -> None:
        object.__setattr__(self, "priors", checked_priors(self._known_priors, self.priors))
        object.__setattr__(self, "covariates", Covariates.of(self.covariates))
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
        return usual | dynamics_priors(cls.name, data)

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

    def build(self, data: Any, *, collapsed: bool = True) -> pm.Model:
        """The model as a PyMC graph with named dimensions, to inspect, extend or sample.

        Args:
            collapsed: Integrate out the coefficients, Σ and the rank of the dynamics, as `fit`
                does. With False every parameter is a named variable, and PyMC's prior and
                posterior predictive sampling work.
        """
        from bayesmort.models.graph import Graph

        return Graph.of(self, self._accept(data), collapsed=collapsed).pymc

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
        given: dict[str, Any] = {name: value for name, value in asked.items() if value is not None}
        settings = self._settings.with_given(given, cores)
        attempts = 1 if given else _ATTEMPTS
        total = {"cores": cores, "progress": progress, **given}
        laws = any(isinstance(prior, Distribution) for prior in self.priors.values())
        if graph is None and not laws and not self._overrides(*_EQUATIONS):
            outcome = estimate(
                self, data, settings, attempts=attempts, seed=seed, progress=progress
            )
            return finished(self, data, *outcome, seed, (), total)
        from bayesmort.models.extensions import cautions, extends
        from bayesmort.models.graph import Graph
        from bayesmort.models.graph_sampling import graph_run

        built = Graph.like(self, data, getattr(graph, "named_vars", ()))
        graph = built.pymc if graph is None else graph
        notes = _warned(cautions(built, graph))
        with one_thread():
            run = graph_run(built, graph, seed, progress)
        outcome = until_converged(self, run, settings, attempts, seed)
        return finished(self, data, *outcome, seed, notes, None if extends(built, graph) else total)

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
        from bayesmort.models.foreign_draws import read_draws

        data, seed = self._accept(data), resolve_seed(seed)
        posterior, statistics, notes, extended = read_draws(self, idata, data, graph, seed)
        diagnostics = Diagnostics.of(
            posterior[identified(self, posterior)],
            divergences=int(np.sum(statistics.get("diverging", 0))),
            attempts=1,
            target_accept=np.nan,
            steps_per_draw=float(np.mean(statistics.get("n_steps", np.nan))),
            seconds=float(statistics.attrs.get("sampling_time", np.nan)),
        )
        statistics = statistics[[k for k, v in statistics.items() if v.dtype.kind in "biuf"]]
        return finished(
            self,
            data,
            posterior,
            statistics.drop_attrs(),
            diagnostics,
            seed,
            _warned(notes),
            None if extended else {},
        )

    def prior_predictive(
        self, data: Any, *, draws: int = 500, seed: int | None = None
    ) -> xr.Dataset:
        """Parameters from the prior, named as in the posterior, and the data that each gives.

        `data` sets the years, exposures and scale of the priors. The simulated data are `observed`
        for a series model and `deaths` for an age model.
        """
        from bayesmort.models.graph import Graph

        graph = Graph.of(self, self._accept(data), collapsed=False)
        found = graph.prior_draws(whole_number("draws", draws, 1), resolve_seed(seed))
        outcomes = np.concatenate([found[v.name] for v in graph.observed], axis=-1)
        prior = graph.posterior(found, graph.pymc, None).rename(sample="draw")
        return prior.merge(self._as_data(outcomes, graph.data))

    @abstractmethod
    def _accept(self, data: Any) -> Any:
        """The data as a fit keeps them, or an error if the model cannot take them."""

    @abstractmethod
    def _coords(self, data: Any) -> dict[str, Any]:
        """The labels of the dimensions of the model's own variables."""

    @abstractmethod
    def _projection(self, fit: Fit, years: np.ndarray) -> Simulator:
        """How to simulate the future `years` of the causes that the model has."""

    @abstractmethod
    def _predicted(self, fit: Fit) -> Any:
        """The distribution that `fit` gives the data: `PredictedDeaths` or `PredictedSeries`."""

    @abstractmethod
    def _as_data(self, outcomes: np.ndarray, data: Any) -> xr.DataArray:
        """Draws of the graph's observed variable, labelled, with NaN where `data` have none."""

    def _simulator(self, fit: Fit, horizon: int) -> Simulator:
        core, years = fit._core, fit.data.years[-1] + np.arange(1, horizon + 1)
        own = core._passing.with_emergent(self._projection(core, years), fit.data, years)
        if fit.total is None:
            return own
        return reconciled(own, cast(Any, fit.total.model)._simulator(fit.total, horizon))

    def _bound(self, data: Any) -> tuple[Any, Any]:
        """The model with its shock years and taught priors named; the data less emergent causes."""
        years = pandemic.shock_years(data, self.shock_years) if self.passing_shocks else ()
        model = replace(self._taught(data), shock_years=years)
        return model, pandemic.without_emergent(data, years)

    def _taught(self, data: Any) -> Any:
        """The model with the panel's priors for `data`, where it has none of the user's."""
        return replace(self, priors={**dynamics_priors(self.name, data), **self.priors})

    def _ordinary(self, data: Any) -> Any:
        """The data of a bound model without its shock years, for first estimates of the trend."""
        return pandemic.blanked(data, self.shock_years)

    def _excess(self, data: Any) -> Excess:
        """The shocks of a bound model, with their priors scaled to `data`."""
        fixed, span = self.fading is not None, as_number(self._all_priors.get("shock_span"))
        median = self.fading if fixed else self._prior("shock_fading")
        return Excess.of(data, self.shock_years, span, median, fixed, self.lasting_share)

    def _parts(self, data: Any) -> dict[str, Any]:
        """The data of each submodel, by its name, if causes are fitted apart."""
        return {"": data}

    def _of_total(self, data: Any) -> BayesianModel | None:
        """The model of all causes together, if forecasts of `data` are to add up to one."""
        return None

    def _notes(self, data: Any) -> tuple[str, ...]:
        """What the model has to assume in order to fit `data`."""
        return ()

    def _misfit(self, fit: Fit) -> xr.Dataset | None:
        """What forecasts need besides the posterior."""
        return None

    def _target(self, data: Any, reference: Any) -> Target | None:
        """The collapsed graph as the engine samples it, with its priors scaled to `reference`."""
        return None

    def _reported(self, arrays: Values, data: Any) -> Labelled:
        """The model's own variables of the posterior, from the arrays of its target."""
        return {}

    def _sampled(self, draws: xr.Dataset, data: Any) -> dict[str, np.ndarray]:
        """The inverse of `_reported`, for the variables that no shared term makes."""
        return {}

    @classmethod
    def _overrides(cls, *methods: str) -> bool:
        """Whether a user's subclass has written any of these."""
        own = (kind for kind in cls.__mro__ if not is_built_in(kind))
        return any(name in vars(kind) for kind in own for name in methods)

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
        return DynamicsOptions(
            self.dynamics, self.rank, self.var_order, self.trend, priors, own, self.covariates
        )

    def _ahead(self, draws: xr.Dataset, horizon: int, rng: np.random.Generator) -> np.ndarray:
        """The factors (sample, year, series) in the `horizon` years after the data."""
        process = Process.after(draws, draws[self.factors].to_numpy())
        changes = self.covariates.changes(draws["year"].to_numpy()[-1] + np.arange(horizon + 1))
        if not self._overrides("innovations"):
            return process.driven(process.noise(horizon, rng), changes)
        from bayesmort.dynamics.innovations import Innovations

        count, series = process.level.shape
        noise = Innovations.apart(self.innovations, series).draw(draws, (count, horizon), rng)
        return process.driven(noise, changes)

    def _restore(self, data: Any, groups: Mapping[str, xr.Dataset]) -> Fit:
        return restored(self, data, groups)


def _warned(cautions: tuple[str, ...]) -> tuple[str, ...]:
    for caution in cautions:
        warnings.warn(caution, ExtensionWarning, stacklevel=3)
    return cautions
