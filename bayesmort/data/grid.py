"""Checks on, and selections from, the year, age and cause labels of an array."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.errors import DataError, unknown_name

Bounds = tuple[int | None, int | None]


def as_list(given: object) -> list[Any]:
    """The items of a collection, or a list of the one value or text that was given."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def labels_of(array: xr.DataArray, dim: str) -> np.ndarray:
    """`array[dim]` as NumPy has it. This builds no DataArray, and so is many times quicker."""
    return array.coords.variables[dim].to_numpy()


def integer_labels(name: str, labels: np.ndarray) -> np.ndarray:
    """Labels as distinct integers."""
    if labels.dtype.kind not in "iuf" or not np.all(
        np.isfinite(labels) & (labels == np.round(labels))
    ):
        raise DataError(f"Each {name} must be a whole number; the first is {labels[0]!r}.")
    values, counts = np.unique(labels, return_counts=True)
    if counts.max() > 1:
        raise DataError(f"The {name} {values[counts.argmax()]:.0f} appears more than once.")
    return labels.astype(np.int64)


def cause_labels(labels: Iterable[object]) -> list[str]:
    """Labels as distinct strings."""
    names = [str(label) for label in labels]
    for name in names:
        if names.count(name) > 1:
            raise DataError(f"The cause {name!r} appears more than once.")
    return names


def check_consecutive(years: np.ndarray) -> None:
    """Refuse sorted years that have a gap."""
    gaps = np.flatnonzero(np.diff(years) != 1)
    if gaps.size:
        raise DataError(
            f"The years jump from {years[gaps[0]]} to {years[gaps[0] + 1]}. Choose consecutive "
            "years, or add the years between with their values left empty."
        )


def check_bounds(name: str, bounds: object) -> None:
    """Refuse anything but None or a pair of numbers, either of which may be None."""
    pair = isinstance(bounds, tuple | list) and len(bounds) == 2
    if bounds is not None and not (pair and all(b is None or isinstance(b, Real) for b in bounds)):  # type: ignore[attr-defined]
        raise DataError(f"{name} must be a pair (first, last), where None is no bound: {bounds!r}.")


def within(name: str, labels: np.ndarray, bounds: Bounds | None) -> np.ndarray:
    """Positions of the labels inside inclusive `bounds`, where None means no bound."""
    check_bounds(name, bounds)
    if bounds is None:
        return np.arange(labels.size)
    low, high = bounds
    keep = (labels >= (-np.inf if low is None else low)) & (
        labels <= (np.inf if high is None else high)
    )
    if not keep.any():
        asked = "-".join("" if bound is None else str(bound) for bound in bounds)
        raise DataError(f"No {name} in {asked}: the data run from {labels[0]} to {labels[-1]}.")
    return np.flatnonzero(keep)


def chosen_causes(causes: Sequence[str], chosen: Iterable[str] | str | None) -> list[str]:
    """The chosen causes in the order given; all of them for None."""
    if chosen is None:
        return list(causes)
    names = cause_labels([chosen] if isinstance(chosen, str) else chosen)
    if not names:
        raise DataError(f"Choose at least one cause from: {', '.join(causes)}.")
    for name in names:
        if name not in causes:
            raise DataError(unknown_name("cause", name, causes))
    return names


def limit_after(ages: np.ndarray, kept: np.ndarray, age_limit: int | None) -> int | None:
    """Where the last age group ends once only the positions `kept` remain."""
    return age_limit if kept[-1] == ages.size - 1 else int(ages[kept[-1] + 1])


def cause_groups(
    causes: Sequence[str], merges: Mapping[str, Iterable[str]]
) -> dict[str, list[str]]:
    """Every cause under exactly one label: that of its merge, or its own."""
    target: dict[str, str] = {}
    for name, parts in merges.items():
        claim(target, chosen_causes(causes, parts), name)
    groups: dict[str, list[str]] = {}
    for cause in causes:
        groups.setdefault(target.get(cause, cause), []).append(cause)
    return groups


def element_names(array: xr.DataArray) -> list[str]:
    """Names such as `beta[65, cancer]` for the elements of a named array, in storage order."""
    if array.ndim == 0:
        return [str(array.name)]
    labels = product(*(map(str, array[dim].to_numpy()) for dim in array.dims))
    return [f"{array.name}[{', '.join(label)}]" for label in labels]


def claim(taken: dict[str, str], labels: Iterable[str], group: str) -> None:
    """Put labels in a group, unless another has them."""
    for label in labels:
        if taken.setdefault(label, group) != group:
            raise DataError(
                f"The cause {label!r} is in both {taken[label]!r} and {group!r}, so its deaths "
                "would be counted twice."
            )
