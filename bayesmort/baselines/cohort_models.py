"""The generalised age-period-cohort family, as StMoMo has it (Villegas et al., 2018)."""

import warnings
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg, sparse

from bayesmort._checks import one_of
from bayesmort.baselines import bilinear
from bayesmort.baselines.age_model import ClassicalAgeFit
from bayesmort.baselines.cohort_paths import continued
from bayesmort.baselines.gapc import Counts, Design, Link, Parameters, drawn
from bayesmort.baselines.linked import LinkedBaseline, estimable, goodness, without_zeros
from bayesmort.baselines.paths import gaussian
from bayesmort.data.cohorts import mean_births, middle_ages
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import SeriesData, interpolated
from bayesmort.errors import DataError, DataWarning
from bayesmort.fitting.checks import refuse_young_ages
from bayesmort.forecasting.simulation import Paths

_FACTORS = ("level", "slope", "curvature")
_FEWEST_COHORTS = 6
# Real cohorts differ by far less in their log rates. A wider γ only cancels a trend in κ.
_WIDEST = 2.0


class _Cause(NamedTuple):
    """One cause's design, the years that it fits, and the cohorts at which γ is estimated."""

    design: Design
    years: np.ndarray
    knots: np.ndarray


@dataclass(frozen=True)
class AgePeriodCohort(LinkedBaseline):
    """η_xt = α_x + Σ_i β_xi κ_ti + γ_(t-x), for each cause alone. A subclass picks the terms.

    The κ of all causes are forecast as one random walk with drift. Forecasts carry the sampling
    error of every parameter. With age groups γ is linear between cohorts a group's width apart.
    """

    #: How many period terms there are. Their β are the powers of age, unless the one is free.
    _terms: ClassVar[int]
    _has_level: ClassVar[bool] = True
    _free_loading: ClassVar[bool] = False
    #: How many powers of the year of birth γ has no part of, or 0 if there is no γ.
    _constraints: ClassVar[int]

    clip: int = field(default=3, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("icd", self.icd, ("ratios", "none"))

    def _estimate(self, data: MortalityData) -> xr.Dataset:
        if data.ages.size < (needed := self._terms + 1 + bool(self._constraints)):
            raise DataError(f"The {self.name} model needs at least {needed} age groups.")
        if not self._has_level:
            refuse_young_ages(data, self.name)
        counts, cohorts = self._counts(data), _knots(data)
        fits = [self._estimate_cause(data, *each) for each in zip(data.causes, counts, strict=True)]
        kappa = np.full((data.years.size, self._terms, len(fits)), np.nan)
        gamma = np.full((cohorts.size, len(fits)), np.nan)
        for c, (own, at, _) in enumerate(fits):
            kappa[own.years, :, c], gamma[np.isin(cohorts, own.knots), c] = at.kappa.T, at.gamma
        variables = {
            "alpha": (("age", "cause"), np.stack([at.level.sum(0) for _, at, _ in fits], -1)),
            "beta": (("age", "factor", "cause"), np.stack([at.loading.T for _, at, _ in fits], -1)),
            "kappa": (("year", "factor", "cause"), kappa),
            "gamma": (("cohort", "cause"), gamma),
        }
        coords = {**data.deaths.coords, "factor": list(_FACTORS[: self._terms]), "cohort": cohorts}
        coords["constraints"] = "cause", [-np.diff(x.design.contrasts.shape)[0] for x, *_ in fits]
        estimates = xr.Dataset(variables, coords)
        estimates = estimates.drop_vars(["alpha"] * (not self._has_level))
        estimates = estimates.drop_dims(["cohort"] * (not self._constraints))
        estimates.attrs = goodness(counts, self._eta(estimates, data)) | {
            "parameter_count": sum(own.design.parameter_count(at) for own, at, _ in fits),
            "converged": int(all(converged for *_, converged in fits)),
        }
        return estimates

    def _series(self, estimates: xr.Dataset, data: MortalityData) -> list[SeriesData]:
        labels = [f"{cause} {name}" for name in _FACTORS[: self._terms] for cause in data.causes]
        kappa = estimates["kappa"].data.reshape(data.years.size, -1)
        indices = xr.DataArray(kappa, {"year": data.years, "cause": labels})
        return [SeriesData(indices, name=data.label)]

    def _estimate_cause(
        self, data: MortalityData, cause: str, counts: Counts
    ) -> tuple[_Cause, Parameters, bool]:
        own = self._cause(data, counts, self._constraints + self._free_loading)
        at, converged = own.design.maximum(self._start(data, own.design))
        if not converged:
            own = own._replace(design=replace(own.design, counts=without_zeros(own.design.counts)))
            at, converged = own.design.maximum(self._start(data, own.design))
        if self._free_loading and converged:
            # From the fit whose γ has no trend, which is the one that exists on any data.
            free = self._cause(data, counts, self._constraints)
            best, exists = replace(free.design, counts=own.design.counts).maximum(at)
            if exists and np.ptp(best.gamma) < _WIDEST:
                own, at = free, best
            else:
                warnings.warn(
                    f"The {self.name} likelihood of {cause!r} in {data.label} is highest where the "
                    "trends of κ and γ part absurdly. So γ is held to no trend (Hunt and Villegas, "
                    "2015).",
                    DataWarning,
                    stacklevel=5,
                )
        centre = at.kappa.mean(axis=1, keepdims=True) * self._has_level
        size = at.loading.sum() if self._free_loading else 1.0
        level, kappa = at.level + centre.T @ at.loading, (at.kappa - centre) * size
        return own, Parameters(level, at.loading / size, kappa, at.gamma), converged

    def _cause(self, data: MortalityData, counts: Counts, constraints: int) -> _Cause:
        counts, years = estimable(counts, np.zeros(data.years.size, int))
        coding = np.ones((int(self._has_level), years.sum()))
        if not constraints:
            return _Cause(Design.without_cohorts(counts, coding, False), years, np.zeros(0))
        births, knots = mean_births(data, data.years[years]).ravel(), _knots(data)
        knots = knots[_spread(births, knots).T @ (counts.exposure.ravel() > 0) > 1 - 1e-9]
        if knots.size < _FEWEST_COHORTS:
            raise DataError(
                f"The {self.name} model needs at least {_FEWEST_COHORTS} cohorts, and these data "
                f"have {knots.size}. Use more years or narrower age groups, or lower clip."
            )
        contrasts = linalg.null_space(np.vander(knots - knots.mean(), constraints).T)
        design = Design(counts, coding, self._free_loading, _spread(births, knots), contrasts)
        return _Cause(design, years, knots)

    def _start(self, data: MortalityData, design: Design) -> Parameters:
        counts, gamma = design.counts, np.zeros(len(design.contrasts))
        if self._free_loading:
            first = bilinear.by_likelihood(counts, np.zeros(len(counts.deaths), int))
            return Parameters(first.level, first.beta[None], first.kappa[None], gamma)
        ages = middle_ages(data) - middle_ages(data).mean()
        loading = np.array([ages**0, ages, ages**2 - np.mean(ages**2)])[: self._terms]
        logs = np.log((counts.deaths.sum(axis=0) + 0.5) / (counts.exposure.sum(axis=0) + 1))
        line = np.linalg.lstsq(loading.T, logs)[0] * (not self._has_level)
        kappa = np.outer(line, np.ones(len(counts.deaths)))
        return Parameters(logs[None][: len(design.coding)], loading, kappa, gamma)

    def _eta(self, estimates: xr.Dataset, data: MortalityData) -> np.ndarray:
        beta, kappa = estimates["beta"].to_numpy(), estimates["kappa"].to_numpy()
        kappa = interpolated(kappa.reshape(len(kappa), -1)).reshape(kappa.shape)
        eta = np.einsum("xic,tic->txc", beta, kappa) + np.asarray(estimates.get("alpha", 0.0))
        for c, own in enumerate(estimates["gamma"].T if self._constraints else ()):
            own = own.dropna("cohort")
            eta[..., c] += np.interp(mean_births(data, data.years), own["cohort"], own)
        return eta

    def _log_rates(self, estimates: xr.Dataset, data: MortalityData) -> np.ndarray:
        return self._from_link(self._eta(estimates, data))

    def _paths(self, fit: ClassicalAgeFit, data: MortalityData, horizon: int) -> Paths:
        walk = fit.dynamics[0]
        ahead, counts = data.years[-1] + np.arange(1, horizon + 1), self._counts(data)
        causes = [
            self._future(fit.estimates.isel(cause=c), data, x, ahead) for c, x in enumerate(counts)
        ]
        # A bootstrap's replicates have the sampling error already, and so no standard errors.
        steps = np.sqrt(np.maximum(np.diag(walk["covariance"]), 1e-300))
        errors = np.asarray(walk.get("drift_se", 0.0)) / steps
        drift_covariance = walk["covariance"].to_numpy() * np.outer(errors, errors)

        def paths(sets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            kappa = self._second_step()._simulate(walk, horizon, sets.size, rng)
            kappa += (
                gaussian(drift_covariance, (sets.size, 1), rng) * (ahead - data.years[-1])[:, None]
            )
            kappa = kappa.reshape(sets.size, horizon, self._terms, -1)
            eta = [future(kappa[..., c], rng) for c, future in enumerate(causes)]
            return self._from_link(np.stack(eta, axis=-1))

        return paths

    def _future(
        self, estimates: xr.Dataset, data: MortalityData, counts: Counts, ahead: np.ndarray
    ) -> Paths:
        """From one cause's paths of κ (draw, year, term) to its η, with the parameters' errors."""
        own = self._cause(data, counts, int(estimates["constraints"]))
        at = Parameters(
            np.reshape(np.asarray(estimates.get("alpha", ())), (-1, data.ages.size)),
            estimates["beta"].to_numpy().T,
            estimates["kappa"].to_numpy()[own.years].T,
            np.asarray(estimates["gamma"].dropna("cohort") if self._constraints else ()),
        )
        first, last = data.years[own.years][[0, -1]]
        root = (
            np.zeros((sum(x.size for x in at), 0)) if self.bootstrap else own.design.error_root(at)
        )
        births, beyond = mean_births(data, ahead), (ahead - last)[:, None] / (last - first)
        if own.knots.size:
            step = _knot_spacing(data)
            later = np.arange(own.knots[-1], births.max() + step, step)[1:]
            spread = _spread(births.ravel(), np.append(own.knots, later))

        def line(kappa: np.ndarray) -> np.ndarray:
            """(..., year, term): through its first and last values, as a random walk's mean is."""
            return kappa[..., None, :, -1] * (1 + beyond) - kappa[..., None, :, 0] * beyond

        def future(kappa: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            level, loading, indices, gamma = drawn(at, root, len(kappa), rng)
            # The errors are normal only to first order, so their product is left out.
            eta = (kappa + line(indices - at.kappa)) @ at.loading + level.sum(1, keepdims=True)
            eta += line(at.kappa) @ (loading - at.loading)
            if own.knots.size:
                gamma = continued(at.gamma, gamma, later.size, rng, trends=self._constraints < 3)
                eta += (gamma @ spread.T).reshape(eta.shape)
            return eta

        return future


@dataclass(frozen=True)
class CBD(AgePeriodCohort):
    """Cairns, Blake and Dowd (2006), for older ages: η_xt = κ_t1 + (x - x̄) κ_t2."""

    name: ClassVar[str] = "cbd-ml"
    _terms, _has_level, _constraints = 2, False, 0
    link: Link = field(default="logit", kw_only=True)
    clip: int = field(default=0, kw_only=True)


@dataclass(frozen=True)
class APC(AgePeriodCohort):
    """Currie (2006): η_xt = α_x + κ_t + γ_(t-x). κ has no mean, and γ no mean or trend."""

    name: ClassVar[str] = "apc"
    _terms, _constraints = 1, 2


@dataclass(frozen=True)
class RenshawHaberman(AgePeriodCohort):
    """Haberman and Renshaw (2011): η_xt = α_x + β_x κ_t + γ_(t-x). Σβ = 1, and Σκ = Σγ = 0."""

    name: ClassVar[str] = "renshaw-haberman"
    _terms, _free_loading, _constraints = 1, True, 1


@dataclass(frozen=True)
class M7(AgePeriodCohort):
    """Cairns et al. (2009): `CBD` plus ((x - x̄)² - σ²) κ_t3 + γ_(t-x). γ has no quadratic part."""

    name: ClassVar[str] = "m7"
    _terms, _has_level, _constraints = 3, False, 3
    link: Link = field(default="logit", kw_only=True)


@dataclass(frozen=True)
class Plat(AgePeriodCohort):
    """Plat (2009), reduced: η_xt = α_x + κ_t1 + (x - x̄) κ_t2 + γ_(t-x).

    Each κ has no mean, and γ no quadratic part.
    """

    name: ClassVar[str] = "plat"
    _terms, _constraints = 2, 3


def _knot_spacing(data: MortalityData) -> int:
    return int(np.median(np.diff(data.ages)))


def _knots(data: MortalityData) -> np.ndarray:
    births = mean_births(data, data.years)
    return np.arange(int(births.max()), births.min() - 1e-9, -_knot_spacing(data), dtype=int)[::-1]


def _spread(births: np.ndarray, knots: np.ndarray) -> sparse.csr_array:
    """(cell, knot): linear interpolation, which holds the first and last values beyond them."""
    return sparse.csr_array(np.transpose([np.interp(births, knots, x) for x in np.eye(knots.size)]))
