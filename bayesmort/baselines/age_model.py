"""What the classical models of rates by age share: coding, jump-off, and their fit."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np
import xarray as xr

from bayesmort._checks import one_of
from bayesmort.baselines.bootstrap import (
    bootstrapped,
    check_count,
    mixed,
    resampled_counts,
    saved_replicates,
)
from bayesmort.baselines.fit import ClassicalFit
from bayesmort.baselines.random_walk import RandomWalk
from bayesmort.baselines.series_model import SeriesModel
from bayesmort.data.breaks import classification_index
from bayesmort.data.mortality import MortalityData
from bayesmort.data.pandemic import without_pandemic
from bayesmort.data.series import SeriesData
from bayesmort.errors import ConvergenceWarning, FitError
from bayesmort.fitting.base import counts_to_fit, require_counts
from bayesmort.fitting.likelihoods import last_misfit, ordinary_cells
from bayesmort.forecasting.simulation import Paths, Simulator


@dataclass(frozen=True, eq=False, repr=False)
class ClassicalAgeFit(ClassicalFit):
    """A classical fit of rates by age.

    Attributes:
        dynamics: The estimates of each time-series model that was fitted in a second step.
    """

    data: MortalityData
    dynamics: tuple[xr.Dataset, ...] = ()

    @property
    def converged(self) -> bool:
        """Whether every optimiser, in either step, met its criteria."""
        return all(part.attrs.get("converged", True) for part in (self.estimates, *self.dynamics))

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood's distance from that of a model that fits every cell."""
        if "deviance" not in self.estimates.attrs:
            raise FitError(f"This {self.model.name} fit is by least squares, so has no deviance.")
        return float(self.estimates.attrs["deviance"])

    @property
    def parameter_count(self) -> int:
        """The number of free parameters of the first step."""
        return int(self.estimates.attrs["parameter_count"])

    @property
    def aic(self) -> float:
        """Akaike's criterion. Compare it only between fits of the same cells and link."""
        return 2 * (self.parameter_count - self.log_likelihood)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, in which each fitted cell is one observation."""
        cells = self.estimates.attrs.get("cells", ordinary_cells(self.data).sum())
        return float(self.parameter_count * np.log(cells) - 2 * self.log_likelihood)

    def replicate(self, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        """One refit to resampled deaths, and then to resampled steps of its yearly parameters."""
        model = self.model
        data = model._coded(self.data.replace(deaths=resampled_counts(self.data.deaths, rng)))
        found = {"estimates": (estimates := model._estimate(data))}
        for i, series in enumerate(model._series(estimates, data)):
            own = series.select(causes=self.dynamics[i]["cause"].data.tolist())
            found[f"dynamics_{i}"] = model._second_step()._replicate(own, self.dynamics[i], rng)
        return found

    def _groups(self) -> dict[str, xr.Dataset]:
        second_step = {f"dynamics_{i}": part for i, part in enumerate(self.dynamics)}
        return {**super()._groups(), **second_step}


@dataclass(frozen=True)
class AgeBaseline(ABC):
    """Turns an estimator, its fitted rates and its paths into a model.

    Attributes:
        bootstrap: How many refits the forecasts mix. Each is to Poisson deaths about the observed
            ones, and its second step to resampled residuals.
    """

    name: ClassVar[str]
    icd: Literal["dummies", "ratios", "none"] = field(default="ratios", kw_only=True)
    jump_off: Literal["fitted", "observed"] = field(default="fitted", kw_only=True)
    keep_pandemic: bool = field(default=False, kw_only=True)
    bootstrap: int = field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        one_of("icd", self.icd, ("dummies", "ratios", "none"))
        one_of("jump_off", self.jump_off, ("fitted", "observed"))
        one_of("keep_pandemic", self.keep_pandemic, (True, False))
        check_count(self.bootstrap)

    @property
    def of_odds(self) -> bool:
        """Whether the model is of the odds of dying, which needs survivors."""
        return False

    @abstractmethod
    def _estimate(self, data: MortalityData) -> xr.Dataset:
        """The estimates of the first step, allowing for the breaks that `data` still has."""

    def _series(self, estimates: xr.Dataset, data: MortalityData) -> list[SeriesData]:
        """The yearly parameters of each time-series model of the second step, if there is one."""
        return []

    def _second_step(self) -> SeriesModel:
        return RandomWalk()

    @abstractmethod
    def _log_rates(self, estimates: xr.Dataset, data: MortalityData) -> np.ndarray:
        """The fit (year, age, cause) to the data that `_estimate` was given."""

    @abstractmethod
    def _paths(self, fit: ClassicalAgeFit, data: MortalityData, horizon: int) -> Paths:
        """What draws the log rates (draw, year, age, cause) that continue the fitted ones."""

    def fit(
        self,
        data: MortalityData,
        *,
        seed: int | None = None,
        progress: bool = False,
        cores: int | None = None,
    ) -> ClassicalAgeFit:
        """Estimate the model. `seed`, `progress` and `cores` are for the bootstrap."""
        if not self.keep_pandemic and isinstance(data, MortalityData):
            data = without_pandemic(data, f"The {self.name} model")
        data = counts_to_fit(data, self.name, odds=self.of_odds)
        require_counts(data, self.name)
        estimates = self._estimate(coded := self._coded(data))
        series = map(_moving, self._series(estimates, coded))
        dynamics = tuple(map(self._second_step()._estimate, series))
        if not estimates.attrs["converged"]:
            warnings.warn(
                f"The {self.name} fit to {data.label} did not reach an optimum. Merge the ages "
                "or causes that have few deaths, or leave them out.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return bootstrapped(ClassicalAgeFit(self, data, estimates, dynamics), seed, cores, progress)

    def _coded(self, data: MortalityData) -> MortalityData:
        """The data as the estimator sees them."""
        if self.icd == "ratios":
            return data.comparable()
        if self.icd == "none":
            return data.replace(icd_changes=())
        # A classification without an ordinary year cannot be told from its neighbour.
        breaks, seen = {}, ordinary_cells(data).sum(axis=1) > 0
        for c, (cause, years) in enumerate(data.breaks.items()):
            used = np.unique(classification_index(data.years[seen[:, c]], years))
            breaks[cause] = [years[i - 1] for i in used[1:]]
        return data.replace(icd_changes=breaks)

    def _fitted(self, fit: ClassicalAgeFit) -> Simulator:
        log_rates = self._log_rates(fit.estimates, self._coded(fit.data))
        if self.icd == "ratios":
            ratios = fit.data.comparability_ratios()
            later = ratios["change"].to_numpy() > fit.data.years[:, None]
            log_rates -= np.tensordot(later, np.log(ratios.to_numpy()), 1)
        return Simulator(lambda sets, rng: np.repeat(log_rates[None], sets.size, axis=0))

    def _simulator(self, fit: ClassicalAgeFit, horizon: int) -> Simulator:
        data = self._coded(fit.data)

        def of(own: ClassicalAgeFit) -> Simulator:
            paths, misfit = self._paths(own, data, horizon), np.zeros(())
            if self.jump_off == "observed":
                misfit = last_misfit(data, self._log_rates(own.estimates, data))
            return Simulator(lambda sets, rng: paths(sets, rng) + misfit)

        if fit.replicates:
            return mixed(fit.replicates, lambda groups: of(self._restore(data, groups)))
        return of(fit)

    def _restore(self, data: MortalityData, groups: Mapping[str, xr.Dataset]) -> ClassicalAgeFit:
        count = sum(name.startswith("dynamics_") for name in groups)
        dynamics = tuple(groups[f"dynamics_{i}"] for i in range(count))
        replicates = saved_replicates(groups)
        return ClassicalAgeFit(self, data, groups["estimates"], dynamics, replicates=replicates)


def _moving(series: SeriesData) -> SeriesData:
    """A parameter that stays on a bound has nothing to forecast."""
    moves = np.nanstd(series.values, axis=0) > 1e-9
    return series.select(causes=np.array(series.causes)[moves].tolist())


def topped_up(deaths: np.ndarray, exposure: np.ndarray, coding: np.ndarray) -> np.ndarray:
    """One cause's deaths (year, age), with half a death added where an estimate would be infinite.

    That is in a classification in which an age has next to no deaths, and at an age that has
    deaths in fewer than three years. The half is spread in proportion to `exposure`, which is 0
    in the cells that are left out.
    """
    deaths = deaths.copy()
    rare = (deaths > 0).sum(axis=0) < 3
    for rows in coding == np.unique(coding)[:, None]:
        lacking = np.maximum(0.5 - deaths[rows].sum(axis=0), 0.5 * rare * rows.mean())
        total = exposure[rows].sum(axis=0)
        deaths[rows] += lacking * exposure[rows] / np.where(total > 0, total, 1)
    return deaths
