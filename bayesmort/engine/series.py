"""The structure of observed series: a path that is the data, shifted by a few parameters."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import sparse

from bayesmort.dynamics.standardised import Dynamics
from bayesmort.engine.blocks import Block
from bayesmort.engine.dynamics_kernel import path_density
from bayesmort.engine.target import Passing, Target, fading_of, gaussian_whitening, parameterised
from bayesmort.inference.arrays import Values


def series_target(
    dynamics: Dynamics,
    excess: Passing,
    scales: Mapping[str, np.ndarray],
    path: Callable[[Values], np.ndarray],
    net: Callable[[Values], np.ndarray],
) -> Target:
    """The posterior of observed series, whose `path` includes the shocks.

    `net` is the path less shocks that fade at their typical pace. Both are affine in normal
    vectors, whose prior `scales` are given.
    """
    blocks = [Block(name, scale.shape, scale=scale) for name, scale in scales.items()]
    blocks += excess.blocks
    layout, exact = parameterised(dynamics, blocks, lambda x: {"path": path(x), **excess.arrays(x)})
    natural = parameterised(dynamics, blocks, lambda x: {"path": net(x)})[1]
    # A random walk with the average drift stands in for the dynamics.
    later, earlier = (natural.positions("path")[part].ravel() for part in np.s_[1:, :-1])
    weight = np.resize(1 / dynamics.scale, later.size)
    walk = sparse.diags_array(weight) @ (natural.matrix[later] - natural.matrix[earlier])
    residual = weight * (natural.offset[later] - natural.offset[earlier])
    residual -= np.resize(dynamics.mean_change, later.size)
    whitening = gaussian_whitening(layout, walk, residual)
    return Target(layout, exact, whitening, dynamics, path_density, (fading_of(excess),))
