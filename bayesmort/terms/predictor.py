"""Calling an age model's predictor, on PyMC variables or on draws, for any years."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.breaks import break_years, classification_index
from bayesmort.data.cohorts import cohort_shares, cohorts_of
from bayesmort.data.mortality import MortalityData
from bayesmort.errors import SpecificationError
from bayesmort.inference.arrays import Labelled, is_symbolic, math_for

CELLS = ("year", "age", "cause")


def arguments(predictor: Callable[..., Any]) -> dict[str, bool]:
    """The names that `predictor` takes, and whether it needs each."""
    found = inspect.signature(predictor).parameters
    return {name: each.default is each.empty for name, each in found.items()}


def variables_of(draws: xr.Dataset) -> Labelled:
    """Draws along `sample` as name -> (dimensions, values), which `predict` takes."""
    found = draws.data_vars.variables
    return {str(name): (tuple(map(str, x.dims[1:])), x.data) for name, x in found.items()}


def predict(
    predictor: Callable[..., Any], variables: Labelled, data: MortalityData, years: np.ndarray
) -> Any:
    """What `predictor` gives in `years`, with its arguments as `AgeModel.predictor` describes."""
    column = years[:, None, None]
    given = {
        "data": data,
        "year": column,
        "time": column - data.years[-1],
        "age": data.ages[:, None],
    }
    coding, taken = classification_index(years, break_years(data.breaks)), {}
    for name, needed in arguments(predictor).items():
        if name in variables:
            taken[name] = _aligned(*_by_cell(*variables[name], data, years), coding)
        elif name in given:
            taken[name] = given[name]
        elif needed:
            raise SpecificationError(
                f"The predictor takes {name!r}, which is not a variable of the model. It may take "
                f"{', '.join([*given, *variables])}."
            )
    result = predictor(**taken)
    if is_symbolic(result) and not is_symbolic(*taken.values()):
        from bayesmort.inference.interpreter import uncompiled

        with uncompiled():  # The predictor called `pymc.math`.
            return result.eval()
    return result


def _by_cell(
    dims: tuple[str, ...], values: Any, data: MortalityData, years: np.ndarray
) -> tuple[tuple[str, ...], Any]:
    """A variable with `year` and `age` in place of `cohort`. A cell has its cohorts' mean."""
    if "cohort" not in dims:
        return dims, values
    place, math = dims.index("cohort"), math_for(values)
    axis = values.ndim - len(dims) + place
    count = cohorts_of(data).size + max(years[-1] - data.years[-1], 0)
    cells = math.tensordot(cohort_shares(data, years, count), values, (2, axis))
    own = (*dims[:place], "year", "age", *dims[place + 1 :])
    return own, math.moveaxis(cells, (0, 1), (axis, axis + 1))


def _aligned(dims: tuple[str, ...], values: Any, coding: np.ndarray) -> Any:
    """`values` (..., dims) as (..., year, age, cause, other dims), with 1 for any that it lacks."""
    draws = values.ndim - len(dims)
    if "classification" in dims:
        # A product is much quicker to differentiate than an index.
        chosen = np.eye(coding[-1] + 1)[coding if np.ptp(coding) else coding[:1]]
        math, axis = math_for(values), draws + dims.index("classification")
        values = math.moveaxis(math.tensordot(chosen, values, (1, axis)), 0, axis)
        dims = tuple("year" if dim == "classification" else dim for dim in dims)
    order = [*(dim for dim in CELLS if dim in dims), *(dim for dim in dims if dim not in CELLS)]
    values = values.transpose((*range(draws), *(draws + dims.index(dim) for dim in order)))
    return values[
        (*[slice(None)] * draws, *(slice(None) if dim in dims else None for dim in CELLS))
    ]
