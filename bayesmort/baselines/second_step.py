"""The time-series model that forecasts the yearly parameters of a first step."""

from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from bayesmort._checks import one_of
from bayesmort.baselines.arima import ARIMA
from bayesmort.baselines.johansen import Johansen
from bayesmort.baselines.random_walk import (
    estimate_random_walk,
    replicate_random_walk,
    simulate_random_walk,
)
from bayesmort.baselines.series_model import SeriesModel
from bayesmort.data.series import SeriesData

Dynamics: TypeAlias = Literal["random-walk", "arima", "johansen"] | SeriesModel


class RandomWalk(SeriesModel):
    """With drift."""

    def _estimate(self, series: SeriesData) -> xr.Dataset:
        return estimate_random_walk(series)

    def _replicate(
        self, series: SeriesData, like: xr.Dataset, rng: np.random.Generator
    ) -> xr.Dataset:
        return replicate_random_walk(series, like, rng)

    def _simulate(
        self, estimates: xr.Dataset, horizon: int, draws: int, rng: np.random.Generator
    ) -> np.ndarray:
        return simulate_random_walk(estimates, horizon, draws, rng)


def series_model(dynamics: Dynamics, johansen: Johansen) -> SeriesModel:
    """The model that `dynamics` is or names, where "johansen" stands for the one given."""
    if isinstance(dynamics, SeriesModel):
        return dynamics
    named = {"random-walk": RandomWalk(), "arima": ARIMA(), "johansen": johansen}
    one_of("dynamics", dynamics, named)
    return named[dynamics]
