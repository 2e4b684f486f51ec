"""The fit of a Bayesian model of deaths by age, with its checks against the data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._checks import probability, whole_number
from bayesmort._random import resolve_seed, stream
from bayesmort.data.mortality import MortalityData
from bayesmort.models.fit import Fit

if TYPE_CHECKING:
    from bayesmort.models.age_model import BayesianAgeModel

# Draws whose cells are worked on at once.
_CHUNK = 100


@dataclass(frozen=True, eq=False, repr=False)
class AgeFit(Fit):
    """A `Fit` whose model gives a distribution to each count of deaths."""

    model: BayesianAgeModel
    data: MortalityData

    def posterior_predictive(self, *, draws: int = 500, seed: int | None = None) -> xr.DataArray:
        """Deaths (draw, year, age, cause) simulated from the fit; NaN in cells that it skipped."""
        rng, observations = stream(resolve_seed(seed)), self.model._observations(self.data)
        sets = self._some_draws(draws, rng)
        deaths = self._by_cell(sets, lambda eta, size: observations.draw(eta, size, rng))
        return xr.DataArray(
            deaths, self.data.deaths.coords, ("draw", *self.data.deaths.dims), "deaths"
        )

    def predictive_check(
        self, *, level: float = 0.9, draws: int = 500, seed: int | None = 0
    ) -> pd.DataFrame:
        """Compare each cause's deaths with those simulated from the fit.

        Returns:
            By cause: `coverage`, the share of counts inside their central interval at `level`; and
            two statistics of each draw's Pearson residuals (Gelman, Meng and Stern, 1996).
            `spread` is their root mean square, and `persistence` their correlation from one year
            to the next. `spread_p` and `persistence_p` are the shares of draws whose simulated
            deaths give a higher value: near 0 or 1, the likelihood misses something.
        """
        tail = (1 - probability("level", level)) / 2
        rng, observations = stream(resolve_seed(seed)), self.model._observations(self.data)
        used, sets = observations.used, self._some_draws(draws, rng)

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

    def to_arviz(self, *, log_likelihood: bool = False, posterior_predictive: bool = False) -> Any:
        """The fit as `InferenceData` for ArviZ 0.x, or as a `DataTree` for ArviZ 1.

        Args:
            log_likelihood: Add the log probability of each count in each draw, for `arviz.loo`.
            posterior_predictive: Add simulated deaths for each draw.

        Both are along `cell`: the counts that the model used, labelled by year, age and cause. A
        multinomial's log-likelihood is of the causes of each year and age together.
        """
        from bayesmort.inference.containers import arviz_container

        observations, rng = self.model._observations(self.data), stream(self.seed, 2)
        used, sets = observations.used, np.arange(self._draw_count)
        places = dict(zip(self.data.deaths.dims, np.nonzero(used), strict=True))
        cells = {dim: ("cell", self.data.deaths[dim].to_numpy()[at]) for dim, at in places.items()}

        def group(function: Callable[..., np.ndarray], *more: Any) -> xr.Dataset:
            values = self._by_cell(sets, lambda eta, size: function(eta, size, *more)[:, used])
            deaths = (
                ("chain", "draw", "cell"),
                values.reshape(self.posterior.sizes["chain"], -1, used.sum()),
            )
            return xr.Dataset(
                {"deaths": deaths}, {**self.posterior[["chain", "draw"]].coords, **cells}
            )

        groups = {
            "posterior": self.posterior,
            "sample_stats": self.sample_stats,
            "observed_data": xr.Dataset({"deaths": ("cell", observations.deaths[used])}, cells),
        }
        if log_likelihood:
            pointwise = group(observations.log_likelihood)
            if observations.likelihood == "multinomial":
                causes = len(self.data.causes)
                pointwise = causes * pointwise.isel(cell=slice(None, None, causes)).drop_vars(
                    "cause"
                )
            groups["log_likelihood"] = pointwise
        if posterior_predictive:
            groups["posterior_predictive"] = group(observations.draw, rng)
        return arviz_container(groups)

    def _some_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return np.resize(rng.permutation(self._draw_count), whole_number("draws", count, 1))

    def _by_cell(
        self, sets: np.ndarray, function: Callable[[np.ndarray, np.ndarray | None], np.ndarray]
    ) -> np.ndarray:
        """Apply `function` to the predictor and dispersions of some draws."""
        parts = []
        for start in range(0, sets.size, _CHUNK):
            draws = self._draws(sets[start : start + _CHUNK])
            size = draws["dispersion"].to_numpy() if "dispersion" in draws else None
            parts.append(function(self.model._predictor(draws, self.data), size))
        return np.concatenate(parts)

    def _dispersions(self) -> np.ndarray | None:
        if "dispersion" not in self.posterior:
            return None
        return self.posterior["dispersion"].median(("chain", "draw")).to_numpy()
