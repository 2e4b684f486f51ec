"""Priors as data: named numbers with defaults, which a user may replace."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from bayesmort._frozen import FrozenMapping
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.inference.arrays import is_symbolic
from bayesmort.inference.distributions import Distribution, numbers_of

_DOMAINS = {
    "real": ("a number", math.isfinite),
    "positive": ("a positive number", lambda value: 0 < value < math.inf),
    "non-negative": ("zero or a positive number", lambda value: 0 <= value < math.inf),
    "share": ("at least 0 and below 1", lambda value: 0 <= value < 1),
    "proper-share": ("between 0 and 1", lambda value: 0 < value < 1),
}


class Prior(NamedTuple):
    """The default of one prior setting, and the values that it may take.

    Attributes:
        role: What a distribution in the number's place stands for. A "setting" becomes a parameter.
            For a "median", it is the prior of the parameter that the number was the median of. A
            "guess" shapes the model before it is sampled, and takes no distribution.
    """

    default: float | None
    domain: Literal["real", "positive", "non-negative", "share", "proper-share", "weights"] = (
        "positive"
    )
    role: Literal["setting", "median", "guess"] = "setting"


def checked_priors(known: Mapping[str, Prior], overrides: Mapping[str, Any]) -> Mapping[str, Any]:
    """`overrides` as an immutable mapping, once each name and value has been checked."""
    if not isinstance(overrides, Mapping):
        raise SpecificationError(f"priors must map names to values. Names: {', '.join(known)}.")
    for name in overrides:
        if name not in known:
            raise SpecificationError(unknown_name("prior", name, known))
    return FrozenMapping({name: _checked(name, known[name], v) for name, v in overrides.items()})


def as_number(value: Any) -> Any:
    """A prior as a number, which for a distribution is its median."""
    return float(np.median(value.quantile(0.5))) if isinstance(value, Distribution) else value


def _checked(name: str, prior: Prior, value: Any) -> float | tuple[float, ...] | Distribution:
    if prior.domain == "weights":
        if is_symbolic(value) and getattr(value.owner.op, "name", None) == "categorical":
            (value,) = numbers_of(value)
        try:
            weights = np.asarray(value)
        except ValueError:  # Lists of unequal lengths.
            weights = np.asarray(None)
        valid = weights.ndim == 1 and weights.dtype.kind in "iuf"
        if not (valid and (weights >= 0).all() and 0 < weights.sum() < math.inf):
            raise SpecificationError(
                f"The prior {name!r} must be a list of weights, none negative, not {value!r}."
            )
        return tuple(weights.astype(float).tolist())
    if is_symbolic(value) or isinstance(value, Mapping):
        try:
            return _checked_distribution(prior, value)
        except SpecificationError as error:
            raise SpecificationError(f"The prior {name!r} is not valid. {error}") from None
    wording, holds = _DOMAINS[prior.domain]
    if isinstance(value, bool) or not isinstance(value, Real) or not holds(value):
        raise SpecificationError(f"The prior {name!r} must be {wording}, not {value!r}.")
    return float(value)


def _checked_distribution(prior: Prior, value: Any) -> Distribution:
    if prior.role == "guess":
        raise SpecificationError("It is only a first guess or a shape, so it takes a number.")
    law = Distribution.of(value) if is_symbolic(value) else Distribution(value)
    lowest = -math.inf if prior.domain == "real" else 0
    highest = 1 if prior.domain.endswith("share") else math.inf
    if (law.quantile(0) < lowest).any() or (law.quantile(1) > highest).any():
        raise SpecificationError(
            f"It must be {_DOMAINS[prior.domain][0]}, and {law} has other values. Choose another "
            "family, or bound this one with pm.Truncated.dist."
        )
    if prior.role == "setting" and law.quantile(0.5).ndim:
        raise SpecificationError("It is one number for all series, so its arguments must be too.")
    return law
