"""The calls that the baselines of series share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import xarray as xr

from bayesmort._checks import one_of
from bayesmort.baselines.bootstrap import bootstrapped, check_count, mixed, saved_replicates
from bayesmort.baselines.fit import ClassicalFit
from bayesmort.cointegration.coding import ICD_METHODS, IcdMethod, coded_series
from bayesmort.data.faults import allowed_for
from bayesmort.data.mortality import MortalityData
from bayesmort.data.pandemic import without_pandemic
from bayesmort.data.series import SeriesData, Table, as_data
from bayesmort.forecasting.simulation import Simulator


@dataclass(frozen=True)
class SeriesModel(ABC):
    """Turns `_estimate` and `_simulate`, which age models use on their own series, into a model.

    Attributes:
        bootstrap: How many refits to series rebuilt from resampled residuals the forecasts mix
            (Pascual, Romo and Ruiz, 2004). With 0 they leave out parameter risk.
    """

    name: ClassVar[str]
    icd: IcdMethod = field(default="dummies", kw_only=True)
    keep_pandemic: bool = field(default=False, kw_only=True)
    bootstrap: int = field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        one_of("icd", self.icd, ICD_METHODS)
        one_of("keep_pandemic", self.keep_pandemic, (True, False))
        check_count(self.bootstrap)

    @abstractmethod
    def _estimate(self, series: SeriesData) -> xr.Dataset:
        """The parameters, with the values that paths start from as coordinates."""

    @abstractmethod
    def _replicate(
        self, series: SeriesData, like: xr.Dataset, rng: np.random.Generator
    ) -> xr.Dataset:
        """A bootstrap's parameters, with the orders and rank of `like` and the true last values."""

    @abstractmethod
    def _simulate(
        self, estimates: xr.Dataset, horizon: int, draws: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Paths (draw, year, series) of the years after the data, on the latest coding."""

    def fit(
        self,
        data: MortalityData | SeriesData | Table,
        *,
        seed: int | None = None,
        progress: bool = False,
        cores: int | None = None,
    ) -> ClassicalFit:
        """Estimate the model on log age-standardised rates, or on a table as it is.

        `seed`, `progress` and `cores` are for the bootstrap. The result does not depend on `cores`.
        """
        data = allowed_for(as_data(data))
        if not self.keep_pandemic:
            data = without_pandemic(data, f"The {self.name} model")
        fit = ClassicalFit(self, data, self._estimate(coded_series(data, self.icd)))
        return bootstrapped(fit, seed, cores, progress)

    def _simulator(self, fit: ClassicalFit, horizon: int) -> Simulator:
        if fit.replicates:
            return mixed(
                fit.replicates, lambda x: self._simulator(self._restore(fit.data, x), horizon)
            )
        return Simulator(lambda sets, rng: self._simulate(fit.estimates, horizon, sets.size, rng))

    def _restore(
        self, data: MortalityData | SeriesData, groups: Mapping[str, xr.Dataset]
    ) -> ClassicalFit:
        return ClassicalFit(self, data, groups["estimates"], replicates=saved_replicates(groups))
