"""The series as a VECM's fit would simulate them, and their likelihood, by its textbook graph."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.pandemic import blanked
from bayesmort.data.series import SeriesData
from bayesmort.dynamics.standardised import hidden_changes
from bayesmort.inference.flat_graph import given_draws
from bayesmort.inference.variables import arguments_of
from bayesmort.posterior.draws import some_draws


@dataclass(frozen=True, eq=False)
class PredictedSeries:
    """A series model's version of `PredictedDeaths`. `posterior` has the graph's free variables."""

    series: SeriesData
    posterior: xr.Dataset
    graph: Any

    def simulated(self, sets: np.ndarray, rng: np.random.Generator) -> xr.DataArray:
        """The series (draw, year, cause) from their first year, with the data's gaps."""
        law, graph = self.graph.parts[0].law, self.graph.pymc
        assert law is not None
        symbolic = {"level": graph["level"], **(arguments_of(graph["observed"]) or {})}
        given = {**law.values, "shift": np.zeros(self.series.values.shape)}
        given = {k: np.asarray(v)[None] for k, v in given.items() if k not in symbolic}
        given |= dict(zip(symbolic, self._values(list(symbolic.values()), sets), strict=True))
        first = given["level"][:, :1]
        paths = np.hstack([first, law.simulate(given, first[:, 0], rng)]) - given["shift"]
        values = xr.DataArray(
            paths, self.series.values.coords, ("draw", "year", "cause"), "observed"
        )
        return values.where(np.isfinite(self.series.ordinary_values()))

    def observed(self, values: xr.DataArray | None = None) -> xr.DataArray:
        """The series, or `values` (..., year, cause), after the first year, along `change`."""
        if values is None:
            values = self.series.values.copy(data=self.series.ordinary_values())
        return values.isel(year=slice(1, None)).rename("observed").rename(year="change")

    def log_likelihood(self, sets: np.ndarray) -> xr.DataArray:
        """The log density (draw, change) of each year's series together, given the years before.

        A year whose change holds a step, a shock or a missing value is left out: without it nothing
        would be known of the parameter, which importance sampling cannot make up for.
        """
        law, series = self.graph.parts[0].law, self.series
        assert law is not None
        (values,) = self._values([law.pointwise(self.graph.pymc["level"])], sets)
        seen = np.isfinite(blanked(series, self.graph.bound.shock_years).ordinary_values())
        plain = ~hidden_changes(series.years, series.breaks, seen).any(axis=1)
        coords = {"change": series.years[1:][plain]}
        return xr.DataArray(values[:, plain], coords, ("draw", "change"), "observed")

    def _values(self, outputs: list[Any], sets: np.ndarray) -> list[np.ndarray]:
        draws = {str(name): x.to_numpy() for name, x in some_draws(self.posterior, sets).items()}
        return given_draws(self.graph.pymc, outputs, draws)
