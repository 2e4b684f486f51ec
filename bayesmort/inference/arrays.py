"""Equations that are written once, for NumPy draws and for the variables of a PyMC graph.

NumPy arrays may have leading dimensions of draws, so such equations index from the end.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

#: Arrays by name, of either kind.
Values = Mapping[str, Any]
#: Arrays by name, each with the names of its dimensions after any of draws.
Labelled = dict[str, tuple[tuple[str, ...], Any]]
#: Compiled code that takes arrays by name, a variable's own under "value". It returns a log
#: density, up to a constant, and its gradient in each array that it depends on.
Kernel = Callable[[Values], tuple[float, Values]]


def is_symbolic(*arrays: Any) -> bool:
    """Whether any is a PyTensor variable."""
    return any(hasattr(array, "owner") for array in arrays)


def math_for(*arrays: Any) -> Any:
    """`pytensor.tensor` if any array is symbolic, and otherwise `numpy`."""
    if not is_symbolic(*arrays):
        return np
    import pytensor.tensor

    return pytensor.tensor


def joined(parts: Sequence[Any], axis: int = -1, ndim: int = 2) -> Any:
    """Join arrays of `ndim` dimensions along `axis`. One without draws is repeated for each."""
    parts = [part for part in parts if is_symbolic(part) or part.shape[axis]] or parts[:1]
    if is_symbolic(*parts):
        return math_for(*parts).concatenate(parts, axis)
    if all(part.ndim == ndim for part in parts):
        return np.concatenate(parts, axis)
    draws = np.broadcast_shapes(*(part.shape[:-ndim] for part in parts))
    return np.concatenate([np.broadcast_to(p, draws + p.shape[-ndim:]) for p in parts], axis)


def applied(matrix: Any, vector: Any) -> Any:
    """A matrix times a vector."""
    return (matrix @ vector[..., None])[..., 0]


def log_gamma(values: Any) -> Any:
    """The logarithm of the gamma function."""
    return (math_for(values) if is_symbolic(values) else special).gammaln(values)


def expit(logit: Any) -> Any:
    """The share that has this logit."""
    return 1 / (1 + math_for(logit).exp(-logit))
