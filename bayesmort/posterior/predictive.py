"""The data as a fit would simulate them, and their likelihood, for checks and for ArviZ."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.mortality import MortalityData
from bayesmort.fitting.likelihoods import Observations
from bayesmort.posterior.draws import some_draws

# Draws whose cells are worked on at once.
_CHUNK = 100


@dataclass(frozen=True, eq=False)
class PredictedDeaths:
    """An age model's distribution of each count. `sets` are draws, counted across chains."""

    data: MortalityData
    posterior: xr.Dataset
    observations: Observations
    predictor: Callable[[xr.Dataset], np.ndarray]

    def simulated(self, sets: np.ndarray, rng: np.random.Generator) -> xr.DataArray:
        """Deaths (draw, year, age, cause), with NaN in the cells that the model skipped."""
        deaths = self._by_cell(sets, lambda eta, size: self.observations.draw(eta, size, rng))
        return xr.DataArray(
            deaths, self.data.deaths.coords, ("draw", *self.data.deaths.dims), "deaths"
        )

    def observed(self, values: xr.DataArray | None = None) -> xr.DataArray:
        """The counts that the model used, or `values` in those cells, along `cell`."""
        places = zip(self.data.deaths.dims, np.nonzero(self.observations.used), strict=True)
        cells = {dim: xr.Variable("cell", at) for dim, at in places}
        return (self.data.deaths if values is None else values).isel(cells).rename("deaths")

    def log_likelihood(self, sets: np.ndarray) -> xr.DataArray:
        """The log likelihood (draw, cell). A multinomial's cell is all causes of a year and age."""
        cells, used = self.observed(), self.observations.used
        if self.observations.likelihood == "multinomial":
            cells, used = cells[:: used.shape[2]].drop_vars("cause"), used[..., 0]
        values = self._by_cell(
            sets, lambda *given: self.observations.log_likelihood(*given)[:, used]
        )
        return xr.DataArray(values, cells.coords, ("draw", "cell"), "deaths")

    def check(self, sets: np.ndarray, tail: float, rng: np.random.Generator) -> pd.DataFrame:
        """The table of `Fit.predictive_check`."""
        observations, used = self.observations, self.observations.used

        def simulated_and_moments(eta: np.ndarray, size: np.ndarray | None) -> np.ndarray:
            counts = np.nan_to_num(observations.draw(eta, size, rng))
            return np.stack([counts, *observations.moments(eta, size)], axis=1)

        simulated, mean, variance = self._by_cell(sets, simulated_and_moments).swapaxes(0, 1)
        lower, upper = np.quantile(simulated, [tail, 1 - tail], axis=0)
        inside = used & (lower <= observations.deaths) & (observations.deaths <= upper)
        counts = np.stack(np.broadcast_arrays(observations.deaths, simulated))
        residuals = (counts - mean) / np.sqrt(np.where(variance > 0, variance, 1))
        squares = (residuals**2).sum(axis=(2, 3))
        products = (residuals[:, :, 1:] * residuals[:, :, :-1]).sum(axis=(2, 3))
        table = {"coverage": inside.sum(axis=(0, 1)) / used.sum(axis=(0, 1))}
        for name, (own, others) in {
            "spread": np.sqrt(squares / used.sum(axis=(0, 1))),
            "persistence": products / squares,
        }.items():
            table |= {name: own.mean(axis=0), f"{name}_p": (others >= own).mean(axis=0)}
        return pd.DataFrame(table, pd.Index(self.data.causes, name="cause"))

    def _by_cell(self, sets: np.ndarray, function: Callable[..., np.ndarray]) -> np.ndarray:
        """Apply `function` to the predictor and dispersions of some draws."""
        parts = []
        for start in range(0, sets.size, _CHUNK):
            draws = some_draws(self.posterior, sets[start : start + _CHUNK])
            size = draws["dispersion"].to_numpy() if "dispersion" in draws else None
            parts.append(function(self.predictor(draws), size))
        return np.concatenate(parts)


@dataclass(frozen=True, eq=False)
class PredictedPopulations:
    """`PredictedDeaths` for several populations, whose cells follow one another."""

    parts: Mapping[str, PredictedDeaths]

    def simulated(self, sets: np.ndarray, rng: np.random.Generator) -> list[xr.DataArray]:
        return [own.simulated(sets, rng) for own in self.parts.values()]

    def observed(self, values: list[Any] | None = None) -> xr.DataArray:
        each = zip(self.parts.values(), values or [None] * len(self.parts), strict=True)
        return self._joined([own.observed(x) for own, x in each])

    def log_likelihood(self, sets: np.ndarray) -> xr.DataArray:
        return self._joined([own.log_likelihood(sets) for own in self.parts.values()])

    def _joined(self, parts: list[xr.DataArray]) -> xr.DataArray:
        labels = np.repeat(list(self.parts), [own.sizes["cell"] for own in parts])
        return xr.concat(parts, "cell").assign_coords(population=("cell", labels))
