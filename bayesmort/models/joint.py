"""A hierarchical model of sexes, countries and portfolios together."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort._checks import one_of, share, whole_number
from bayesmort._cores import one_thread
from bayesmort._random import resolve_seed
from bayesmort.data.breaks import year_list
from bayesmort.data.covariates import Covariates
from bayesmort.data.populations import Populations
from bayesmort.dynamics.hierarchy import TERMS
from bayesmort.dynamics.panel import panel_priors
from bayesmort.errors import ConvergenceWarning, SpecificationError
from bayesmort.fitting.joint import JointModel, by_cause, cause_groups
from bayesmort.fitting.options import needs_graph
from bayesmort.forecasting.shares import shared_out
from bayesmort.forecasting.simulation import Simulator
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.priors import Prior, checked_priors
from bayesmort.inference.sampling import Lengths, Run, Settings, samples
from bayesmort.models.age_model import AGE_PRIORS
from bayesmort.models.estimation import several_fits, until_converged
from bayesmort.models.finishing import warn_of_extensions, warn_unless_converged
from bayesmort.models.joint_fit import HierarchicalFit
from bayesmort.models.lee_carter import LeeCarter
from bayesmort.posterior.draws import by_chain, labelled, part_of
from bayesmort.posterior.fit import saved_fields
from bayesmort.terms.aftermath import AFTERMATH_PRIORS
from bayesmort.terms.ages import BoundAges
from bayesmort.terms.cause_trends import CAUSE_TREND_PRIORS
from bayesmort.terms.cohorts import COHORT_PRIORS
from bayesmort.terms.departure import DEPARTURE_PRIORS
from bayesmort.terms.old_misfit import migrate_joint_misfit
from bayesmort.terms.populations import FEWEST_TO_CONVERGE, INNOVATIONS, SETTINGS, Setup
from bayesmort.terms.yearly_estimates import corrected

if TYPE_CHECKING:
    import pymc as pm

# The priors that the fits by cause take. The totals have only the aftermath's scale.
_OF_CAUSES = AFTERMATH_PRIORS | CAUSE_TREND_PRIORS
# The priors that the totals and the fits by cause both take.
_OF_EFFECTS = {k: x.default for k, x in COHORT_PRIORS.items()}
_OF_EFFECTS["covariate_scale"] = AGE_PRIORS["covariate_scale"].default
#: The medians of log-normal priors, and three settings. None is what the panel of countries taught.
PRIORS = {
    **{f"{term}_{part}": None for part in ("slope", "step", "noise") for term in TERMS},
    **dict.fromkeys(("country_level", "own_level", "trend_life", "slope_life", "gap_life")),
    # These are weak on purpose, as what a prior shrinks away from a shock goes to the trend.
    **{f"{term}_shock": size for term, size in zip(TERMS, (0.1, 0.02, 0.05, 0.02), strict=True)},
    "shock_fading": 0.5,
    "long_term_drift": None,
    "drift_scale": None,
    "country_spread": None,
    "log_scale": 0.5,
    **_OF_EFFECTS,
    **{name: AGE_PRIORS[name].default for name in ("dispersion", *_OF_CAUSES, *DEPARTURE_PRIORS)},
}
_DOMAINS: dict[str, Any] = {"long_term_drift": "real", "shock_fading": "proper-share"}
_KNOWN = {
    k: Prior(v, _DOMAINS.get(k, "positive"), "guess" if k in SETTINGS else "setting")
    for k, v in PRIORS.items()
}
_KNOWN |= DEPARTURE_PRIORS | _OF_CAUSES
_SAMPLING = Settings(draws=500, tune=80)


@dataclass(frozen=True, kw_only=True)
class Joint(JointModel):
    """Populations that share a trend, and part from it for decades but not for ever.

        log m_ptx = level_px + trend_x t + Σ_k loading_xk y_ptk + departure_ptx
        y_pt = common_t ± sex_t / 2 + scale_c country_ct + own_pt

    for population p of country c. The three age components k are a rise at all ages, a tilt and a
    bend. Each of the four terms has a level, a slope, yearly noise and passing shocks. The data
    decide their sizes, and so how much the populations share. It extends Li and Lee (2005).

    Populations with one `name` and different `sex` are one country's. All need the same age groups;
    their years may differ. Causes are shares of the joint total, by `LeeCarter`.

    Args:
        own_level: The labels of populations whose gap to the others is there to stay, as a
            portfolio's is. Among five countries or more, the others' gaps partly close, so name
            its nation too. One with few deaths or few years is taken for a portfolio unnamed.
        priors: Replacements of `default_priors()` by name: numbers, or PyMC distributions for the
            sizes and lives.
        passing_shocks, shock_years, fading: As for the other Bayesian models.
        cohort: Add an effect γ of the year of birth in each population.
        covariates, covariate_lag: As for the other models. All populations take the one table, and
            each has its own effect of each series, on the rise at all ages.
    """

    name: ClassVar[str] = "joint"

    own_level: Sequence[str] = ()
    priors: Mapping[str, Any] = field(default_factory=dict)
    passing_shocks: bool = True
    shock_years: Sequence[int] = ()
    fading: float | None = None
    cohort: bool = False
    covariates: Any = field(default_factory=dict)
    covariate_lag: int = 0

    def __post_init__(self) -> None:
        labels = [self.own_level] if isinstance(self.own_level, str) else self.own_level
        object.__setattr__(self, "own_level", tuple(map(str, labels)))
        object.__setattr__(self, "priors", checked_priors(_KNOWN, self.priors))
        object.__setattr__(self, "shock_years", year_list("shock_years", self.shock_years))
        object.__setattr__(self, "covariates", Covariates.of(self.covariates))
        whole_number("covariate_lag", self.covariate_lag, 0)
        one_of("cohort", self.cohort, (True, False))
        one_of("passing_shocks", self.passing_shocks, (True, False))
        if self.fading is not None:
            share("fading", self.fading)
        if not self.passing_shocks and (self.shock_years or self.fading):
            raise SpecificationError("shock_years and fading need passing_shocks=True.")

    @classmethod
    def default_priors(cls, data: Any = None) -> dict[str, Any]:
        """Every prior that `priors` can replace, with its default for `data`, or for the latest."""
        last = np.inf if data is None else Populations.of(data).years[-1]
        taught = panel_priors("joint", last)
        return {name: taught.get(name, default) for name, default in PRIORS.items()}

    def build(self, data: Any, *, collapsed: bool = True, horizon: int = 0) -> pm.Model:
        """The model as a PyMC graph. A population's causes have its label as their prefix.

        Args:
            collapsed: Let normal estimates of y stand for the deaths, with the departure integrated
                out, as `fit` does. With False the data are the `deaths`, and it is a variable too.
            horizon: Years after the data, for `future_rate` (population, future_year, age, cause).
        """
        from bayesmort.graphs.joint import joint_graph

        setup = corrected(self._setup(data)) if collapsed else self._setup(data)
        return joint_graph(setup, self._of_causes(setup.shock_years), collapsed, horizon)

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
    ) -> HierarchicalFit:
        """Sample the posterior. It takes the same options as `LeeCarter.fit`, and warns alike.

        Args:
            data: Label -> `MortalityData`, or a list of them.
            graph: A model from `build`, with additions that bear on the sizes, lives and effects.
        """
        setup, seed = corrected(self._setup(data)), resolve_seed(seed)
        asked = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
        # Few countries leave the scales' posterior skewed, and long steps would stick in its tails.
        few = len(setup.data.countries) < FEWEST_TO_CONVERGE
        settings = replace(_SAMPLING, target_accept=0.9) if few else _SAMPLING
        settings, attempts = settings.with_given(cores, **asked)
        with one_thread():
            if graph is None and not needs_graph(self):
                run = kernel_run(setup, progress)
            else:
                from bayesmort.graphs.joint import joint_run

                run = joint_run(setup, self._of_causes(setup.shock_years), graph, seed, progress)
                settings = settings.for_graph()
        outcome = until_converged(self, run, settings, attempts, seed)
        options: Any = {"seed": seed, **asked}

        def of_causes(model: LeeCarter, _: str, own: Any, cores: Any, progress: bool) -> Any:
            return model.fit(own, cores=cores, progress=progress, **options)

        fit = HierarchicalFit.of(setup, outcome, seed)
        return warn_unless_converged(self._with_causes(fit, of_causes, cores, progress))

    def from_draws(self, idata: Any, data: Any, *, seed: int | None = 0) -> HierarchicalFit:
        """A fit from any sampler's draws of `build(data)`, in either form, as in `LeeCarter`."""
        from bayesmort.graphs.foreign_draws import diagnostics_of, posterior_of, statistics_of
        from bayesmort.graphs.joint import joint_graph, read_draws

        setup, seed, given = corrected(self._setup(data)), resolve_seed(seed), posterior_of(idata)
        graph = joint_graph(setup, self._of_causes(setup.shock_years), "departure" not in given, 0)
        (posterior, notes), statistics = read_draws(setup, graph, idata), statistics_of(idata)
        warn_of_extensions(notes)
        outcome = (
            posterior,
            statistics,
            diagnostics_of(self, posterior.drop_vars(INNOVATIONS), statistics),
        )
        fit = HierarchicalFit.of(setup, outcome, seed, notes)

        def of_causes(model: LeeCarter, label: str, own: Any, *_: Any) -> Any:
            return model.from_draws(part_of(given, f"{label}::"), own, seed=seed)

        return warn_unless_converged(self._with_causes(fit, of_causes, 1, False))

    def prior_predictive(self, data: Any, *, draws: int = 500, seed: int | None = None) -> Any:
        """The totals' parameters from the prior, and the `deaths` that each draw gives."""
        from bayesmort.graphs.joint import prior_draws

        return prior_draws(self._setup(data), whole_number("draws", draws, 1), resolve_seed(seed))

    def _setup(self, data: Any) -> Setup:
        setup = Setup.of(self, Populations.of(data).to_fit(each=False))
        by_cause(
            setup.data, lambda _, own: BoundAges.checked(self._of_causes(setup.shock_years), own)
        )
        return setup

    def _with_causes(
        self, fit: HierarchicalFit, fitted: Any, cores: int | None, progress: bool
    ) -> HierarchicalFit:
        model, labels = self._of_causes(fit.shock_years), list(fit.data)
        jobs = by_cause(fit.data, lambda place, own: partial(fitted, model, labels[place], own))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # One warning is given for all.
            causes = dict(zip(jobs, several_fits([*jobs.values()], cores, progress), strict=True))
        failed = {k: part.diagnostics for k, part in causes.items() if not part.converged}
        worst = (
            Diagnostics.worst_of({"joint": fit.diagnostics} | failed) if failed else fit.diagnostics
        )
        return replace(fit, causes=causes, diagnostics=worst)

    def _of_causes(self, shock_years: Sequence[int]) -> LeeCarter:
        shared = "passing_shocks", "fading", "cohort", "covariates", "covariate_lag"
        options = {name: getattr(self, name) for name in shared}
        priors = {k: x for k, x in self.priors.items() if k in (*_OF_CAUSES, *_OF_EFFECTS)}
        return LeeCarter(reconcile=False, shock_years=shock_years, priors=priors, **options)

    def _added_up(self, part: Any, causes: Simulator, total: Simulator) -> Simulator:
        return shared_out(causes, total, part._bound.variances)

    def _total(self, fit: HierarchicalFit, place: int, horizon: int) -> Simulator:
        return fit.totals[place]._simulator(horizon)

    def _fitted_total(self, fit: HierarchicalFit, place: int) -> Simulator:
        return fit.totals[place]._fitted()

    def _restore(self, data: Populations, groups: Mapping[str, xr.Dataset]) -> HierarchicalFit:
        fit = HierarchicalFit(self, data, **saved_fields(groups), ages=groups["ages"])
        if "misfit" in groups:
            fit = migrate_joint_misfit(fit, groups["misfit"])
        model = self._of_causes(fit.shock_years)
        causes = by_cause(data, lambda place, own: model._restore(own, cause_groups(groups, place)))
        return replace(fit, causes=causes)


def kernel_run(setup: Setup, progress: bool) -> Run:
    """The run that samples the scales by the compiled kernels, with every path integrated out."""
    target, label = setup.hierarchy, f"Sampling {len(setup.data)} populations together"
    mode, root = target.whitening()
    density = target.density(mode, root)

    def run(settings: Settings, seed: int) -> Lengths:
        for w, statistics in samples(
            density, mode.size, settings, seed=seed, label=label, progress=progress
        ):
            parameters = setup.posterior((mode + w @ root.T).reshape(-1, mode.size))
            yield by_chain(labelled(parameters, setup.coords), len(w)), statistics

    return run
