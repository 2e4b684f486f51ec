"""What must hold of deaths and exposures, wherever they come from."""

import numpy as np
import xarray as xr

from bayesmort.data import grid
from bayesmort.errors import DataError


def labelled(name: str, array: xr.DataArray, dims: tuple[str, ...]) -> xr.DataArray:
    """`array` as floats on exactly `dims`, with checked labels and years and ages in order."""
    if not isinstance(array, xr.DataArray) or set(array.dims) != set(dims):
        found = array.dims if isinstance(array, xr.DataArray) else type(array).__name__
        raise DataError(f"{name} must be a DataArray with dimensions {dims}, not {found}.")
    if array.size == 0:
        raise DataError(f"{name} is empty.")
    if array.dtype.kind not in "iuf":
        raise DataError(f"{name} must hold numbers, not {array.dtype}.")
    coords: dict[str, np.ndarray | list[str]] = {}
    for dim in dims:
        if dim == "draw":
            coords[dim] = np.arange(array.sizes[dim])
        elif dim not in array.coords:
            raise DataError(f"{name} needs labels on its {dim} dimension.")
        elif dim == "cause":
            coords[dim] = grid.cause_labels(grid.labels_of(array, dim))
        else:
            coords[dim] = grid.integer_labels(dim, grid.labels_of(array, dim))
    values = array.variable.transpose(*dims).to_numpy().astype(float)
    for dim in {"year", "age"}.intersection(dims):
        order = np.argsort(coords[dim])
        values, coords[dim] = values.take(order, dims.index(dim)), np.take(coords[dim], order)
    grid.check_consecutive(np.asarray(coords["year"]))
    return xr.DataArray(values, coords, dims, name=name)


def check_age_limit(ages: np.ndarray, age_limit: int | None) -> None:
    """Refuse negative ages, and a last group that ends before it starts."""
    if ages[0] < 0:
        raise DataError(f"Ages cannot be negative, and the first is {ages[0]}.")
    if age_limit is not None and age_limit <= ages[-1]:
        raise DataError(f"age_limit is {age_limit}, but the last age group starts at {ages[-1]}.")


def refuse_cells(bad: xr.DataArray, problem: str) -> None:
    """Raise an error that names the first cell where `bad` holds."""
    if bad.to_numpy().any():
        first = np.argwhere(bad.to_numpy())[0]
        place = ", ".join(
            f"{dim} {bad[dim].values[i]}" for dim, i in zip(bad.dims, first, strict=True)
        )
        raise DataError(f"At {place}: {problem}")


def checked_counts(
    deaths: xr.DataArray, exposure: xr.DataArray, age_limit: int | None
) -> tuple[xr.DataArray, xr.DataArray]:
    """Read-only copies of deaths and exposures on one grid."""
    deaths = labelled("deaths", deaths, ("year", "age", "cause"))
    exposure = labelled("exposure", exposure, ("year", "age"))
    for dim in ("year", "age"):
        odd = np.setxor1d(grid.labels_of(deaths, dim), grid.labels_of(exposure, dim))
        if odd.size:
            raise DataError(f"Deaths and exposure must share each {dim}; only one has {odd[0]}.")
    check_age_limit(grid.labels_of(deaths, "age"), age_limit)
    for array in (deaths, exposure):
        bad = (array.data < 0) | (array.data == np.inf)
        refuse_cells(array.copy(False, bad), f"{array.name} must be finite and not negative.")
        array.values.flags.writeable = False
    refuse_cells(
        deaths.copy(False, (deaths.data > 0) & (exposure.data[..., None] == 0)),
        "there are deaths but exposure is 0. Correct the cell, or leave that age out.",
    )
    return deaths, exposure
