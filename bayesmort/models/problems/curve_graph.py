"""The Heligman-Pollard curve in PyTensor."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesmort.models.heligman_pollard.coordinates import Pivots
from bayesmort.models.heligman_pollard.curve import PARAMETERS, RECIPROCAL_FLOOR


def curve_rates(
    parameters: Mapping[str, Any], nodes: np.ndarray, weights: np.ndarray, pivots: Pivots
) -> Any:
    """Central rates (year, group), as `group_rates` gives them."""
    a, b, c, d, e, f, g, h, k = (parameters[name][:, None] for name in PARAMETERS)
    q = 1 / pt.maximum(1 / (g * h**nodes) + k, RECIPROCAL_FLOOR)
    if pivots.child:
        q += a ** ((nodes + b) ** c)
    if pivots.hump:
        q += (nodes > 0) * d * pt.exp(-e * pt.log(np.where(nodes > 0, nodes, 1) / f) ** 2)
    q = pt.switch(q <= 0.5, q, 1 - 0.25 / q)
    return (q / (1 - q / 2)) @ weights
