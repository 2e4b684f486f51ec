"""Priors as data: named numbers with defaults, which a user may override."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from bayesmort._frozen import FrozenMapping
from bayesmort.errors import SpecificationError, unknown_name

_DOMAINS = {
    "real": ("a number", math.isfinite),
    "positive": ("a positive number", lambda value: 0 < value < math.inf),
    "non-negative": ("zero or a positive number", lambda value: 0 <= value < math.inf),
    "share": ("at least 0 and below 1", lambda value: 0 <= value < 1),
    "proper-share": ("between 0 and 1", lambda value: 0 < value < 1),
}


class Prior(NamedTuple):
    """The default of one prior setting, and the values that it may take."""

    default: float | None
    domain: Literal["real", "positive", "non-negative", "share", "proper-share", "weights"] = (
        "positive"
    )


def checked_priors(known: Mapping[str, Prior], overrides: Mapping[str, Any]) -> Mapping[str, Any]:
    """`overrides` as an immutable mapping, once each name and value has been checked."""
    if not isinstance(overrides, Mapping):
        raise SpecificationError(f"priors must map names to values. Names: {', '.join(known)}.")
    for name in overrides:
        if name not in known:
            raise SpecificationError(unknown_name("prior", name, known))
    return FrozenMapping({name: _checked(name, known[name], v) for name, v in overrides.items()})


def _checked(name: str, prior: Prior, value: Any) -> float | tuple[float, ...]:
    if prior.domain == "weights":
        weights = np.asarray(value)
        valid = weights.ndim == 1 and weights.dtype.kind in "iuf"
        if not (valid and (weights >= 0).all() and 0 < weights.sum() < math.inf):
            raise SpecificationError(
                f"The prior {name!r} must be a list of weights, none negative, not {value!r}."
            )
        return tuple(weights.astype(float).tolist())
    wording, holds = _DOMAINS[prior.domain]
    if isinstance(value, bool) or not isinstance(value, Real) or not holds(value):
        raise SpecificationError(f"The prior {name!r} must be {wording}, not {value!r}.")
    return float(value)
