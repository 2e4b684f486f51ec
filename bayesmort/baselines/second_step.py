"""The time-series model that forecasts the yearly parameters of a first step."""

from typing import Literal, TypeAlias

from bayesmort._checks import one_of
from bayesmort.baselines.arima import ARIMA
from bayesmort.baselines.johansen import Johansen
from bayesmort.baselines.random_walk import RandomWalk
from bayesmort.baselines.series_model import SeriesModel

Dynamics: TypeAlias = Literal["random-walk", "arima", "johansen"] | SeriesModel


def series_model(dynamics: Dynamics, johansen: Johansen) -> SeriesModel:
    """The model that `dynamics` is or names, where "johansen" stands for the one given."""
    if isinstance(dynamics, SeriesModel):
        return dynamics
    named = {"random-walk": RandomWalk(), "arima": ARIMA(), "johansen": johansen}
    one_of("dynamics", dynamics, named)
    return named[dynamics]
