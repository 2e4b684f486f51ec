"""PyMC variables with named dimensions, in the model that is being built."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmort.inference.blocks import Block


def dims_for(coords: Mapping[str, Sequence[Any] | np.ndarray]) -> tuple[str, ...]:
    """Add dimensions to the model. Those of a submodel carry its name, as its variables do."""
    model, dims = pm.modelcontext(None), []
    for dim, labels in coords.items():
        dims.append(model.name_for(dim))
        model.add_coord(dims[-1], np.asarray(labels).tolist())
    return tuple(dims)


def variable_of(block: Block) -> Any:
    """The block as a variable with its prior; an empty array if it has no elements."""
    if not block.size:
        return np.zeros(block.shape)
    mean, dims = block.filled(block.mean), dims_for(block.coords)
    if block.correlation is None:
        return pm.Normal(block.name, mean, block.filled(block.scale), dims=dims)
    root = block.scale * np.linalg.inv(block.decorrelation())
    return pm.MvNormal(block.name, mean, chol=root, dims=dims)


def flat_variable(name: str, start: np.ndarray, dims: tuple[str, ...]) -> Any:
    """A variable with no prior of its own, from which samplers start at `start`."""
    return pm.CustomDist(
        name,
        start,
        logp=lambda value, start: pt.zeros_like(value),
        support_point=lambda variable, size, start: start,
        dims=dims,
    )
