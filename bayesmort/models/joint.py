"""A hierarchical model of sexes, countries and portfolios together."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort._checks import one_of, share
from bayesmort._random import resolve_seed
from bayesmort.data.breaks import year_list
from bayesmort.data.populations import Populations
from bayesmort.dynamics.hierarchy import FLAT, TERMS, Terms
from bayesmort.dynamics.panel import panel_priors
from bayesmort.errors import ConvergenceWarning, SpecificationError
from bayesmort.fitting.joint import JointModel, by_cause, cause_groups
from bayesmort.forecasting.simulation import Simulator
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.priors import Prior, checked_priors
from bayesmort.inference.sampling import Settings
from bayesmort.models.joint_fit import HierarchicalFit, future_total
from bayesmort.models.joint_setup import Setup
from bayesmort.models.lee_carter import LeeCarter

if TYPE_CHECKING:
    import pymc as pm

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
}
_DOMAINS: dict[str, Any] = {"long_term_drift": "real", "shock_fading": "proper-share"}
_KNOWN = {k: Prior(v, _DOMAINS.get(k, "positive"), "guess") for k, v in PRIORS.items()}


@dataclass(frozen=True, kw_only=True)
class Joint(JointModel):
    """Populations that share a trend, and part from it for decades but not for ever.

        log m_ptx = level_px + trend_x t + Σ_k loading_xk y_ptk + misfit
        y_pt = common_t ± sex_t / 2 + scale_c country_ct + own_pt

    for population p of country c. The three age components k are a rise at all ages, a tilt and a
    bend. Each of the four terms has a level, a slope, yearly noise and passing shocks, as
    `dynamics/hierarchy.py` sets out. Their sizes are estimated, and so how much is pooled. It
    extends Li and Lee (2005).

    Populations with one `name` and different `sex` are one country's. All need the same age groups;
    their years may differ. Causes are forecast by `LeeCarter`, and add up to the joint total.

    Args:
        own_level: The labels of populations whose gap to the others is there to stay, as a
            portfolio's is. Among five countries or more, the others' gaps partly close.
        priors: Numbers in place of `default_priors()`, by name.
        passing_shocks, shock_years, fading: As for the other Bayesian models.
    """

    name: ClassVar[str] = "joint"
    _repeats: ClassVar[tuple[str, ...]] = ()
    _settings: ClassVar[Settings] = Settings(draws=600, tune=100)

    own_level: Sequence[str] = ()
    priors: Mapping[str, float] = field(default_factory=dict)
    passing_shocks: bool = True
    shock_years: Sequence[int] = ()
    fading: float | None = None

    def __post_init__(self) -> None:
        labels = [self.own_level] if isinstance(self.own_level, str) else self.own_level
        object.__setattr__(self, "own_level", tuple(map(str, labels)))
        object.__setattr__(self, "priors", checked_priors(_KNOWN, self.priors))
        object.__setattr__(self, "shock_years", year_list("shock_years", self.shock_years))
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

    def build(self, data: Any) -> pm.Model:
        """The model of the totals as a PyMC graph. `fit` samples it with the paths integrated out.

        Its data are the estimates of y from each year's deaths, with their Poisson variance.
        """
        import pymc as pm
        from pytensor.tensor.linalg import cholesky

        setup = Setup.of(self, Populations.of(data).to_fit(each=False))
        seen, dims = np.isfinite(setup.variances), ("year", "component")
        with pm.Model(coords=setup.coords) as graph:
            values = {name: setup.variable(name) for name in setup.scales}  # Each is log-normal.
            terms = Terms.of(values)

            def path(term: str, *each: str) -> Any:
                raw = pm.Normal(f"{term}_raw", dims=(*each, "component", "year"))
                root = cholesky(terms.covariance(term, setup.shocked))
                return (root @ raw[..., None])[..., 0].mT

            common = pm.Deterministic("common", setup.drift + path("common"), dims=dims)
            sex = pm.Deterministic("sex", path("sex"), dims=dims)
            country = values["country_scale"][:, None, None] * path("country", "country")
            level = pm.Normal("level_raw", 0, np.sqrt(FLAT), dims=("population", "component"))
            own = path("own", "population") + (setup.flat[:, None] * level)[:, None]
            y = common + setup.sexes[:, None, None] * sex + country[setup.country_of] + own
            y = pm.Deterministic("y", y, dims=("population", *dims))
            noise = np.sqrt(setup.variances[seen])
            pm.Normal("estimate", y[seen], noise, observed=setup.estimates[seen])
        return graph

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
    ) -> HierarchicalFit:
        """Sample the posterior by NUTS. The options and the warning are those of `LeeCarter.fit`.

        Args:
            data: Label -> `MortalityData`, or a list of them.
        """
        from bayesmort.models.joint_estimation import estimate

        data, seed = Populations.of(data).to_fit(each=False), resolve_seed(seed)
        asked = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
        given: dict[str, Any] = {name: value for name, value in asked.items() if value is not None}
        settings, setup = self._settings.with_given(given, cores), Setup.of(self, data)
        model = self._of_causes(setup.shock_years)
        by_cause(data, lambda _, own: model._accept(own))
        fit = estimate(self, setup, settings, 1 if given else 3, seed, progress)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # One warning is given for all.
            options = {"seed": seed, "cores": cores, "progress": progress, **given}
            causes = by_cause(data, lambda _, own: model.fit(own, **options))
        fit = replace(fit, causes=causes)
        if failed := {k: part.diagnostics for k, part in causes.items() if not part.converged}:
            fit = replace(
                fit, diagnostics=Diagnostics.worst_of({"joint": fit.diagnostics} | failed)
            )
        if not fit.converged:
            warnings.warn(fit.diagnostics.complaint(self.name), ConvergenceWarning, stacklevel=2)
        return fit

    def _of_causes(self, shock_years: Sequence[int]) -> LeeCarter:
        shocks: Any = {"passing_shocks": self.passing_shocks, "fading": self.fading}
        return LeeCarter(reconcile=False, shock_years=shock_years, **shocks)

    def _total(self, fit: HierarchicalFit, place: int, horizon: int) -> Simulator:
        return future_total(fit, place, horizon)

    def _fitted_total(self, fit: HierarchicalFit, place: int) -> np.ndarray:
        return fit.ages["fitted"].to_numpy()[place]

    def _restore(self, data: Populations, groups: Mapping[str, xr.Dataset]) -> HierarchicalFit:
        fit = HierarchicalFit._restored(self, data, groups)
        model = self._of_causes(fit.shock_years)
        causes = by_cause(data, lambda place, own: model._restore(own, cause_groups(groups, place)))
        return replace(fit, causes=causes)
