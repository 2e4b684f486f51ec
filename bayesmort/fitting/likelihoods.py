"""The distributions of death counts. Counts may be fractional."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from bayesmort.data.mortality import MortalityData
from bayesmort.inference.arrays import log_gamma, math_for

Likelihood = Literal["negative-binomial", "poisson", "multinomial"]
#: The prior standard deviation of log φ.
LOG_DISPERSION_SCALE = 2.0


def ordinary_cells(data: MortalityData) -> np.ndarray:
    """Which cells (year, age, cause) have a rate, in a year that is not exceptional."""
    exceptional = np.isin(data.years, data.exceptional_years)
    return np.isfinite(data.rates.to_numpy()) & ~exceptional[:, None, None]


def log_rising_ratio(deaths: Any, dispersion: Any) -> Any:
    """log Γ(deaths + φ) - log Γ(φ) - deaths · log φ, without cancellation when φ is large."""
    total, math = deaths + dispersion, math_for(deaths, dispersion)
    direct = log_gamma(total) - log_gamma(dispersion) - deaths * math.log(dispersion)
    stirling = (
        (total - 0.5) * math.log1p(deaths / dispersion)
        - deaths
        + (1 / total - 1 / dispersion) / 12
        - (1 / (total**2 * total) - 1 / dispersion**3) / 360  # NumPy cubes slowly.
    )
    return math.where(dispersion > 200, stirling, direct)


@dataclass(frozen=True, eq=False)
class Observations:
    """Deaths (year, age, cause), and what turns a model's predictor η into their distribution.

    Attributes:
        deaths: Zero where `used` is False.
        exposure: The mean count is exposure · exp(η). For the multinomial it is the number of
            trials, and η is the log odds against survival. Zero where `used` is False.
        noise: (age, cause), which a negative binomial adds to 1/φ.
    """

    likelihood: Likelihood
    deaths: np.ndarray
    exposure: np.ndarray
    used: np.ndarray
    noise: np.ndarray | float = 0.0

    @classmethod
    def of(
        cls, data: MortalityData, likelihood: Likelihood, exposure: xr.DataArray | np.ndarray
    ) -> "Observations":
        """The ordinary cells of `data`. A multinomial needs every cause of a year and age."""
        used = ordinary_cells(data)
        if likelihood == "multinomial":
            used = np.broadcast_to(used.all(axis=2, keepdims=True), used.shape)
        by_cause = np.where(used, np.asarray(exposure)[..., None], 0.0)
        return cls(likelihood, np.where(used, data.deaths, 0.0), by_cause, used)

    def mean(self, predictor: np.ndarray) -> np.ndarray:
        """The expected counts."""
        rates = np.exp(np.minimum(predictor, 50))
        if self.likelihood == "multinomial":
            rates /= 1 + rates.sum(axis=-1, keepdims=True)
        return self.exposure * rates

    def moments(
        self, predictor: np.ndarray, dispersion: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each count, with arguments as for `log_likelihood`."""
        mean = self.mean(predictor)
        if self.likelihood == "multinomial":
            return mean, mean * (1 - mean / np.where(self.used, self.exposure, 1))
        return mean, mean if dispersion is None else mean + mean**2 / self._size(dispersion)

    def log_likelihood(self, predictor: Any, dispersion: Any, deaths: Any = None) -> Any:
        """The log probability of each count, constants included, for draws or PyMC variables.

        `predictor` is (..., year, age, cause) and `dispersion` (..., cause) or None. For the
        multinomial the result is (..., year, age), of the causes together.
        """
        deaths, math = self.deaths if deaths is None else deaths, math_for(predictor)
        common, rates = deaths * predictor - log_gamma(deaths + 1), math.exp(predictor)
        if self.likelihood == "multinomial":
            trials = self.exposure[..., 0]
            orderings = log_gamma(trials + 1) - log_gamma(trials - deaths.sum(axis=-1) + 1)
            return common.sum(axis=-1) + orderings - trials * math.log1p(rates.sum(axis=-1))
        common, mean = common + deaths * np.log(self.exposure + ~self.used), self.exposure * rates
        if dispersion is None:
            return common - mean
        size = self._size(dispersion)
        return common + log_rising_ratio(deaths, size) - (deaths + size) * math.log1p(mean / size)

    def draw(
        self, predictor: np.ndarray, dispersion: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        """Simulate counts, with arguments as for `log_likelihood`. Unused cells are NaN."""
        mean = self.mean(predictor)
        if self.likelihood == "multinomial":
            shares = mean / np.where(self.used, self.exposure, 1)
            rest = np.maximum(1 - shares.sum(axis=-1, keepdims=True), 0)
            trials = np.round(self.exposure[..., 0]).astype(np.int64)
            counts = rng.multinomial(trials, np.concatenate([shares, rest], axis=-1))[..., :-1]
        else:
            if dispersion is not None:
                size = self._size(dispersion)
                mean = rng.gamma(size, mean / size)
            counts = rng.poisson(np.minimum(np.nan_to_num(mean), 1e15))
        return np.where(self.used & ~np.isnan(predictor), counts, np.nan)

    def _size(self, dispersion: Any) -> Any:
        size = dispersion[..., None, None, :]
        return size / (1 + size * self.noise) if np.any(self.noise) else size


def last_misfit(data: MortalityData, log_rates: np.ndarray) -> np.ndarray:
    """Observed less fitted `log_rates` (..., year, age, cause) in each cell's last ordinary year.

    It is 0 where that year has no death.
    """
    deaths, ordinary = data.deaths.to_numpy(), ordinary_cells(data)
    misfit = np.nan_to_num(np.log(np.where(deaths >= 0.5, data.rates, np.nan)) - log_rates)
    last = data.years.size - 1 - ordinary[::-1].argmax(axis=0)
    return misfit[..., last, *np.indices(last.shape)]
