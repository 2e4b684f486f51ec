"""What the classical models of rates by age share: coding, jump-off, and their fit."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np
import xarray as xr

from bayesmort._checks import one_of
from bayesmort.baselines.fit import ClassicalFit
from bayesmort.data.breaks import classification_index
from bayesmort.data.mortality import MortalityData
from bayesmort.data.pandemic import without_pandemic
from bayesmort.errors import ConvergenceWarning, FitError
from bayesmort.fitting.base import counts_to_fit, require_counts
from bayesmort.fitting.likelihoods import ordinary_cells
from bayesmort.forecasting.simulation import Paths, Simulator


@dataclass(frozen=True, eq=False, repr=False)
class ClassicalAgeFit(ClassicalFit):
    """A classical fit of rates by age.

    Attributes:
        dynamics: The estimates of each time-series model that was fitted in a second step.
    """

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
        assert isinstance(self.data, MortalityData)
        cells = self.estimates.attrs.get("cells", ordinary_cells(self.data).sum())
        return float(self.parameter_count * np.log(cells) - 2 * self.log_likelihood)

    def _groups(self) -> dict[str, xr.Dataset]:
        second_step = {f"dynamics_{i}": part for i, part in enumerate(self.dynamics)}
        return {**super()._groups(), **second_step}


@dataclass(frozen=True)
class AgeBaseline(ABC):
    """Turns an estimator, its fitted rates and its paths into a model."""

    name: ClassVar[str]
    icd: Literal["dummies", "ratios", "none"] = field(default="ratios", kw_only=True)
    jump_off: Literal["fitted", "observed"] = field(default="fitted", kw_only=True)
    keep_pandemic: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        one_of("icd", self.icd, ("dummies", "ratios", "none"))
        one_of("jump_off", self.jump_off, ("fitted", "observed"))
        one_of("keep_pandemic", self.keep_pandemic, (True, False))

    @property
    def of_odds(self) -> bool:
        """Whether the model is of the odds of dying, which needs survivors."""
        return False

    @abstractmethod
    def _estimate(self, data: MortalityData) -> tuple[xr.Dataset, tuple[xr.Dataset, ...]]:
        """The estimates of each step, allowing for the breaks that `data` still has."""

    @abstractmethod
    def _log_rates(self, estimates: xr.Dataset, data: MortalityData) -> np.ndarray:
        """The fit (year, age, cause) to the data that `_estimate` was given."""

    @abstractmethod
    def _paths(self, fit: ClassicalAgeFit, horizon: int) -> Paths:
        """What draws the log rates (draw, year, age, cause) that continue the fitted ones."""

    def fit(
        self, data: MortalityData, *, seed: int | None = None, progress: bool = False
    ) -> ClassicalAgeFit:
        """Estimate the model. It is quick and not random: `seed` and `progress` change nothing."""
        if not self.keep_pandemic and isinstance(data, MortalityData):
            data = without_pandemic(data, f"The {self.name} model")
        data = counts_to_fit(data, self.name, odds=self.of_odds)
        require_counts(data, self.name)
        estimates, dynamics = self._estimate(self._coded(data))
        if not estimates.attrs["converged"]:
            warnings.warn(
                f"The {self.name} fit to {data.label} did not reach an optimum. Merge the ages "
                "or causes that have few deaths, or leave them out.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return ClassicalAgeFit(self, data, estimates, dynamics)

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
        assert isinstance(fit.data, MortalityData)
        log_rates = self._log_rates(fit.estimates, self._coded(fit.data))
        if self.icd == "ratios":
            ratios = fit.data.comparability_ratios()
            later = ratios["change"].to_numpy() > fit.data.years[:, None]
            log_rates -= np.tensordot(later, np.log(ratios.to_numpy()), 1)
        return Simulator(lambda sets, rng: np.repeat(log_rates[None], sets.size, axis=0))

    def _simulator(self, fit: ClassicalAgeFit, horizon: int) -> Simulator:
        misfit = self._last_misfit(fit) if self.jump_off == "observed" else 0.0
        paths = self._paths(fit, horizon)
        return Simulator(lambda sets, rng: paths(sets, rng) + misfit)

    def _last_misfit(self, fit: ClassicalAgeFit) -> np.ndarray:
        """Observed less fitted log rates in each cell's last ordinary year; 0 without a death."""
        assert isinstance(fit.data, MortalityData)
        data = self._coded(fit.data)
        rates = data.rates.where(data.deaths >= 0.5).to_numpy()
        misfit = np.nan_to_num(np.log(rates) - self._log_rates(fit.estimates, data))
        last = data.years.size - 1 - ordinary_cells(data)[::-1].argmax(axis=0)
        return np.take_along_axis(misfit, last[None], axis=0)[0]

    def _restore(self, data: MortalityData, groups: Mapping[str, xr.Dataset]) -> ClassicalAgeFit:
        dynamics = tuple(groups[f"dynamics_{i}"] for i in range(len(groups) - 1))
        return ClassicalAgeFit(self, data, groups["estimates"], dynamics)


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
