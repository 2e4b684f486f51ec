"""Fitting any model, Bayesian or classical, through one call."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any

from bayesmort._checks import one_of, probability, whole_number
from bayesmort.errors import ExplosiveDynamicsWarning, SpecificationError
from bayesmort.fitting.base import ByAge, Model
from bayesmort.fitting.plausibility import AbsurdForecastError
from bayesmort.forecasting.forecast import Forecast

SAMPLING_OPTIONS = ("draws", "tune", "chains", "cores", "target_accept")


def check_model(label: str, model: object) -> None:
    """Refuse a class, a name or a fit where a model is expected."""
    if isinstance(model, type) or not (hasattr(model, "fit") and hasattr(model, "name")):
        raise SpecificationError(
            f"{label} must be a model, such as bayesmort.VECM(), not {model!r}."
        )


def underlying(model: Any) -> Any:
    """The model whose equations these are: for a `PlugIn`, the one that it was made from."""
    return getattr(model, "model", model)


def forecasts_ages(model: Model) -> bool:
    """Whether a model, or every member of an ensemble, forecasts rates by age."""
    if hasattr(model, "members"):
        return all(map(forecasts_ages, model.members))
    return isinstance(model, ByAge)


def checked_sampling(sampling: Mapping[str, Any] | None) -> dict[str, Any]:
    """The sampler's options that were given a value."""
    given = {name: value for name, value in (sampling or {}).items() if value is not None}
    for name, value in given.items():
        one_of("sampling option", name, SAMPLING_OPTIONS)
        if name == "target_accept":
            probability(name, value)
        else:
            whole_number(name, value, 1)
    return given


def options_for(model: Model, sampling: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the sampler's options that `model.fit` takes: none for a classical model."""
    parameters = inspect.signature(model.fit).parameters
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    return {name: value for name, value in sampling.items() if takes_any or name in parameters}


def fit_model(
    model: Model, data: Any, *, seed: int, progress: bool, sampling: Mapping[str, Any]
) -> Any:
    """Fit `model`, with the sampler's options if it has a sampler."""
    return model.fit(data, seed=seed, progress=progress, **options_for(model, sampling))


def forecast_to_score(fit: Any, horizon: int, draws: int, seed: int) -> Forecast:
    """The fit's forecast, even if it is absurd: leaving those out would flatter a model."""
    try:
        return fit.forecast(horizon, draws=draws, seed=seed)
    except AbsurdForecastError as error:
        warnings.warn(str(error), ExplosiveDynamicsWarning, stacklevel=2)
        return error.forecast
