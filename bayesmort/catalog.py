"""Every model by its name, and the loading of saved fits."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from bayesmort._files import PathLike
from bayesmort.errors import FitFileError, SpecificationError, unknown_name
from bayesmort.fitting.base import Model
from bayesmort.fitting.specification import OWN_MODELS, from_plain

#: Name -> module and class. A saved fit can name these, and those that a program has defined.
MODELS = {
    "vecm": ("models.vecm", "VECM"),
    "lee-carter": ("models.lee_carter", "LeeCarter"),
    "heligman-pollard": ("models.heligman_pollard", "HeligmanPollard"),
    "cause-logit": ("models.cause_logit", "CauseLogit"),
    "cbd": ("models.cbd", "CBD"),
    "joint": ("models.joint", "Joint"),
    "ensemble": ("evaluation.ensemble", "Ensemble"),
    "plug-in": ("models.derived", "PlugIn"),
    "from-observed": ("models.derived", "FromObserved"),
    "johansen": ("baselines.johansen", "Johansen"),
    "arima": ("baselines.arima", "ARIMA"),
    "no-change": ("baselines.no_change", "NoChange"),
    "lee-carter-ml": ("baselines.lee_carter", "LeeCarter"),
    "heligman-pollard-ls": ("baselines.heligman_pollard", "HeligmanPollard"),
    "cause-logit-ml": ("baselines.cause_logit", "CauseLogit"),
    "cbd-ml": ("baselines.cohort_models", "CBD"),
    "apc": ("baselines.cohort_models", "APC"),
    "renshaw-haberman": ("baselines.cohort_models", "RenshawHaberman"),
    "m7": ("baselines.cohort_models", "M7"),
    "plat": ("baselines.cohort_models", "Plat"),
    "li-lee": ("baselines.li_lee", "LiLee"),
}


def model_names() -> list[str]:
    """Those of the built-in models, then those that the program has defined."""
    return [*MODELS, *OWN_MODELS]


def model_class(name: str) -> type:
    """The class of the model called `name`."""
    if name in OWN_MODELS:
        return OWN_MODELS[name]
    if name not in MODELS:
        raise SpecificationError(unknown_name("model", name, model_names()))
    module, cls = MODELS[name]
    return getattr(import_module(f"bayesmort.{module}"), cls)


def make_model(name: str, options: Mapping[str, Any] | None = None) -> Model:
    """The model called `name`, with options given as plain data."""
    return from_plain({"model": name, "options": options or {}}, model_class)


def load(path: PathLike) -> Any:
    """Read a fit that `save` wrote: a `Fit`, or a baseline's or an ensemble's fit.

    The file holds no code. For a model of your own, define or import its class first.
    """
    from bayesmort.fitting.storage import read_fit

    stored = read_fit(path)
    try:
        model = from_plain(stored.specification, model_class)
    except SpecificationError as error:
        raise FitFileError(
            f"{path} holds a model that cannot be rebuilt. If it is a user's own, import its class "
            f"first, or give its file to --define. Otherwise upgrade bayesmort. {error}"
        ) from error
    return model._restore(stored.data, stored.groups)
