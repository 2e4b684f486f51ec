"""The structure of observed series: a path that is the data, shifted by a few parameters."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import sparse

from bayesmort.dynamics.standardised import Dynamics
from bayesmort.engine.blocks import Block
from bayesmort.engine.dynamics_kernel import path_density
from bayesmort.engine.target import Target, gaussian_whitening, parameterised
from bayesmort.inference.arrays import Values


def series_target(
    dynamics: Dynamics, scales: Mapping[str, np.ndarray], path: Callable[[Values], np.ndarray]
) -> Target:
    """`path` is affine in vectors of normal parameters, whose prior `scales` are given by name."""
    blocks = [Block(name, scale.shape, scale=scale) for name, scale in scales.items()]
    layout, natural = parameterised(dynamics, blocks, lambda values: {"path": path(values)})
    # A random walk with the average drift stands in for the dynamics.
    later, earlier = (natural.positions("path")[part].ravel() for part in np.s_[1:, :-1])
    weight = np.resize(1 / dynamics.scale, later.size)
    walk = sparse.diags_array(weight) @ (natural.matrix[later] - natural.matrix[earlier])
    residual = weight * (natural.offset[later] - natural.offset[earlier])
    residual -= np.resize(dynamics.mean_change, later.size)
    whitening = gaussian_whitening(layout, walk, residual)
    return Target(layout, natural, whitening, dynamics, path_density)
