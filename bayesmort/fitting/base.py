"""What every model and every fit answers to, Bayesian or classical."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Protocol, cast, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._checks import positive_number, whole_number
from bayesmort._files import PathLike
from bayesmort._random import resolve_seed
from bayesmort.data.faults import allowed_for
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import SeriesData
from bayesmort.data.thin_ages import FEWEST_COUNTS, without_thin_ages
from bayesmort.data.unlisted import suspected_breaks
from bayesmort.errors import DataError, SpecificationError
from bayesmort.fitting.checks import cohort_residuals, deviance_residuals
from bayesmort.fitting.display import Displayed
from bayesmort.fitting.given import given_simulator
from bayesmort.fitting.likelihoods import ordinary_cells
from bayesmort.fitting.plausibility import check_plausibility
from bayesmort.forecasting.conditions import Given
from bayesmort.forecasting.forecast import Forecast
from bayesmort.forecasting.long_term_rate import LongTermRate
from bayesmort.forecasting.pandemics import Pandemics
from bayesmort.forecasting.simulation import BLOCK_DRAWS, Simulator, simulate_chunks

# A horizon beyond this many years is taken for a calendar year.
_LONGEST = 1000


class Model(Protocol):
    """A specification: a frozen dataclass of plain options that holds no data."""

    #: The model's name in commands and in saved fits.
    name: ClassVar[str]

    def fit(self, data: Any, *, seed: int | None = None, progress: bool = False) -> BaseFit:
        """Estimate the model."""

    def _simulator(self, fit: Any, horizon: int) -> Simulator:
        """How to simulate the `horizon` years after the data of `fit`."""

    def _restore(self, data: Any, groups: Mapping[str, xr.Dataset]) -> BaseFit:
        """Rebuild a fit from what its `_groups` returned."""


@runtime_checkable
class ByAge(Protocol):
    """A model of rates by age, as opposed to a series model."""

    def _fitted(self, fit: Any) -> Simulator:
        """The fitted log rates of the data's years, each on the coding of its own year."""


def counts_to_fit(data: object, model: str, *, odds: bool) -> MortalityData:
    """The data as an age model takes them: with faults allowed for, and thin ages merged."""
    if not isinstance(data, MortalityData):
        raise DataError(
            f"The {model} model needs deaths and exposures by age, as MortalityData, "
            f"not {type(data).__name__}. Read a file with bayesmort.read."
        )
    return without_thin_ages(allowed_for(data), odds=odds)


def require_counts(data: MortalityData, model: str) -> None:
    """Refuse data that have too little of some age or cause."""
    ordinary = ordinary_cells(data)
    years = ordinary.sum(axis=0)
    if years.min() < FEWEST_COUNTS:
        age, cause = np.unravel_index(years.argmin(), years.shape)
        raise DataError(
            f"Too few years: {model} needs at least {FEWEST_COUNTS} that are not missing or "
            f"exceptional, and {data.causes[cause]!r} at age {data.ages[age]} has {years.min()}. "
            "Use more years, or leave that age or cause out."
        )
    totals = np.where(ordinary, data.deaths, 0).sum(axis=(0, 1))
    if totals.min() == 0:
        raise DataError(
            f"There are no deaths from {data.causes[totals.argmin()]!r} in any ordinary year. "
            "Leave that cause out, or merge it with another."
        )


@dataclass(frozen=True, eq=False, repr=False)
class BaseFit(Displayed, ABC):
    """A model estimated on data. It holds all that forecasting needs."""

    model: Model
    data: MortalityData | SeriesData
    #: The long-term rate that a study puts this fit's forecasts on.
    _view: LongTermRate | None = field(default=None, kw_only=True)

    @property
    @abstractmethod
    def converged(self) -> bool:
        """Whether the sampler or optimiser met its criteria."""

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """A table of the parameters."""

    @abstractmethod
    def _groups(self) -> dict[str, xr.Dataset]:
        """What to save beside the data and the specification, by NetCDF group."""

    def forecast(
        self,
        horizon: int,
        *,
        draws: int = 2000,
        seed: int | None = None,
        paths_per_set: int = 1,
        pandemics: Pandemics | None = None,
        given: Given | None = None,
        covariates: Any = None,
    ) -> Forecast:
        """Simulate joint paths of the `horizon` years after the data, on the latest coding.

        Args:
            horizon: How many years to forecast.
            draws: How many scenarios to simulate.
            seed: The same seed gives the same scenarios.
            paths_per_set: How many consecutive draws share one set of parameters. More than one
                lets the variance of a result be split into parameter and process risk.
            pandemics: Future ones to allow for. By default there are none.
            given: Conditions, as name -> year -> a level, or the lowest and the highest. A cause's
                level, or that of "all", is its age-standardised rate over the last observed one:
                `{"circulatory": {2040: 0.4}}`. A life expectancy, such as "e65", is in years, and
                a plain table's series in its units. All else responds as the model has it. In a
                joint fit, "female:e65" is that of the population with that label or sex.
            covariates: The future values of the model's covariates, as a table by year.

        Warns:
            BayesmortWarning: If under 1% of the model's paths lie as far out as the conditions.
            DataWarning, ExplosiveDynamicsWarning: If some rates end far from anything in the data.

        Raises:
            FitError: If many paths do so, at ages that have many of the deaths.
        """
        return next(
            self.forecast_chunks(
                horizon,
                draws=draws,
                chunk_size=draws,
                seed=seed,
                paths_per_set=paths_per_set,
                pandemics=pandemics,
                given=given,
                covariates=covariates,
            )
        )

    def forecast_chunks(
        self,
        horizon: int,
        *,
        draws: int,
        chunk_size: int = 1000,
        seed: int | None = None,
        paths_per_set: int = 1,
        pandemics: Pandemics | None = None,
        given: Given | None = None,
        covariates: Any = None,
    ) -> Iterator[Forecast]:
        """The scenarios of `forecast`, `chunk_size` draws at a time, for when memory is short."""
        horizon = whole_number("horizon", horizon, 1)
        if horizon > (last := int(self.data.years[-1])) > _LONGEST:
            raise SpecificationError(
                f"The horizon is a number of years after {last}. Did you mean the year {horizon}? "
                f"For that, use {horizon - last}."
            )
        fit = self if covariates is None else self._with_covariates(covariates)
        of_deaths = isinstance(self.data, MortalityData)
        if pandemics is not None and not (isinstance(pandemics, Pandemics) and of_deaths):
            raise SpecificationError(
                "pandemics takes bayesmort.Pandemics(frequency, severity), and a fit of deaths."
            )

        def simulator_of(own: Any) -> Simulator:
            plain = own.model._simulator(own, horizon)
            return plain if pandemics is None else pandemics.added_to(plain, own.data)

        years = self.data.years[-1] + np.arange(1, horizon + 1)
        if given is None:
            simulator = simulator_of(fit)
        else:
            simulator = given_simulator(fit, given, years, simulator_of)
        simulated = partial(
            simulate_chunks,
            simulator,
            self.data,
            years,
            model=self.model.name,
            draws=draws,
            paths_per_set=paths_per_set,
            seed=resolve_seed(seed),
            unshocked=self._unshocked,
        )
        chunks = simulated(chunk_size=chunk_size)
        if given is None and pandemics is None and isinstance(self.data, MortalityData):
            chunks = check_plausibility(chunks, self.data)
        if (view := self._view) is None:
            return chunks
        factors = view.factors(simulated(chunk_size=BLOCK_DRAWS))
        return (view.applied(chunk, factors) for chunk in chunks)

    def fitted(self, *, draws: int | None = None, seed: int | None = 0) -> Forecast:
        """An age model's fitted rates in the data's years, ready for life tables and shocks.

        By default there are up to 500 posterior draws, or one for a classical fit.
        """
        if not isinstance(self.model, ByAge):
            raise DataError(f"The {self.model.name} model has no fitted rates by age.")
        simulator = self.model._fitted(self)
        draws = min(500, simulator.parameter_sets.size) if draws is None else draws
        chunks = simulate_chunks(
            simulator,
            self.data,
            self.data.years,
            model=self.model.name,
            draws=draws,
            chunk_size=draws,
            paths_per_set=1,
            seed=resolve_seed(seed),
        )
        return next(chunks)

    def residuals(self, *, by_cohort: bool = False) -> xr.DataArray:
        """An age model's deviance residuals (year, age, cause), about its mean fitted rates.

        They are near standard normal if the likelihood is right: negative binomial where the model
        has a dispersion, and Poisson otherwise. A missing cell is NaN.

        Args:
            by_cohort: Give (cohort, cause): each one's sum over the root of its count of cells.
        """
        rates, data = self.fitted().rates.mean("draw"), cast(MortalityData, self.data)
        mean = (rates * data.exposure.where(data.exposure > 0)).to_numpy()
        values = deviance_residuals(data.deaths.to_numpy(), mean, self._dispersions())
        cells = data.deaths.copy(data=values).rename("residual")
        return cohort_residuals(cells, data) if by_cohort else cells

    def suspected_breaks(self, threshold: float = 4.0) -> pd.DataFrame:
        """Years that look like a coding break and are not listed as one, the clearest first.

        A year is flagged if a cause's log age-standardised rate leaves its local trend by
        `threshold` standard deviations of the yearly changes around it, and does not come back
        the year after. The last year cannot be judged, nor can a shock year or the year after it.

        Returns:
            `cause`, `year`, `step` (in the log rate) and `score` (in standard deviations).
        """
        threshold = positive_number("threshold", threshold)
        found = suspected_breaks(self.data, threshold, getattr(self, "shock_years", ()))
        return found[found["year"] < self.data.years[-1]].reset_index(drop=True)

    def _with_view(self, view: LongTermRate | None) -> BaseFit:
        return self if view == self._view else replace(self, _view=view)

    def _with_covariates(self, future: Any) -> BaseFit:
        """The same fit, with these future values of its covariates."""
        raise SpecificationError(f"The {self.model.name} model takes no covariates.")

    @property
    def _unshocked(self) -> np.ndarray | None:
        """The share (year, age) of the next years' mean rates that is no passing shock."""
        return None

    def _dispersions(self) -> np.ndarray | None:
        """Each cause's negative binomial φ, if the model has one."""
        return None

    def save(self, path: PathLike) -> None:
        """Write the fit, its data and its specification as one NetCDF file, atomically."""
        from bayesmort.fitting.storage import write_fit

        write_fit(path, self.model, self.data, self._groups())
