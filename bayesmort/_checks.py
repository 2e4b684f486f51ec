"""Checks of arguments, worded the same everywhere."""

import math
from collections.abc import Collection
from numbers import Integral, Real

from bayesmort.errors import SpecificationError, unknown_name


def one_of(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse `value` unless it is among `choices`."""
    if not any(value == choice for choice in choices):
        raise SpecificationError(unknown_name(name, value, choices))


def whole_number(name: str, value: object, minimum: int = 0) -> int:
    """Return `value` as an int, refusing fractions, booleans and anything below `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise SpecificationError(
            f"{name} must be a whole number of at least {minimum}, not {value!r}."
        )
    return int(value)


def positive_number(name: str, value: object) -> float:
    """Return `value` as a float, refusing anything that is not finite and above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise SpecificationError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def probability(name: str, value: object) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1:
        raise SpecificationError(f"{name} must lie between 0 and 1, such as 0.9, not {value!r}.")
    return float(value)


def share(name: str, value: object) -> float:
    """Return `value` as a float from 0 to 1, both included."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise SpecificationError(f"{name} must be from 0 to 1, such as 0.25, not {value!r}.")
    return float(value)


def check_rank(rank: int, count: int, kind: str = "series") -> None:
    """Refuse a rank above the number of series."""
    if whole_number("rank", rank) > count:
        raise SpecificationError(
            f"The rank is {rank}, but there are only {count} {kind}. "
            f"Choose a rank from 0 to {count}."
        )
