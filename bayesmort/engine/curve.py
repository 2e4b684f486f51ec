"""The structure of a curve over ages, whose coordinates the path moves."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from bayesmort.data.mortality import MortalityData
from bayesmort.engine import curve_kernel
from bayesmort.engine.blocks import LAST, AffineMap, Block, Layout
from bayesmort.engine.coordinates import Coordinates
from bayesmort.fitting.curve import RECIPROCAL_FLOOR, group_nodes
from bayesmort.inference.arrays import Values


class Curve:
    """A curve whose coordinates are the path plus `rest`, which is affine in normal parameters.

    Args:
        priors: The mean and standard deviation of each of those parameters, in its shape.
    """

    kernels = curve_kernel
    origin = 0
    correlated = True

    def __init__(
        self,
        data: MortalityData,
        coordinates: Coordinates,
        priors: dict[str, tuple[np.ndarray, np.ndarray]],
        rest: Callable[[Values], np.ndarray],
    ) -> None:
        nodes, weights = group_nodes(data.ages, data.age_limit)
        moving = coordinates.placement(coordinates.moving).argmax(axis=1)
        self._curve = curve_kernel.Curve(
            nodes, weights.sum(1), weights.argmax(1), moving, coordinates.pivots, RECIPROCAL_FLOOR
        )
        self._rest = rest
        self.start: Values = {}
        self.blocks = [
            Block(k, m.shape, m, scale, order=2 * LAST) for k, (m, scale) in priors.items()
        ]

    def arrays(self, values: Values) -> Values:
        return {"rest": self._rest(values)}

    def constants(self, natural: AffineMap) -> curve_kernel.Curve:
        return self._curve

    def jacobian(self, natural: AffineMap, flat: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        predictor, slopes = curve_kernel.log_rates(flat, natural.cuts(), self._curve)
        values = np.concatenate([slopes[:, self._curve.moving], slopes], axis=1)
        cells = np.arange(predictor.size).reshape(len(predictor), 1, -1)
        places = np.hstack([natural.positions("path"), natural.positions("rest")]).T
        entries, rows, columns = (a.ravel() for a in np.broadcast_arrays(values, cells, places))
        return predictor[None], sparse.csr_array(
            (entries, (rows, columns)), (cells.size, flat.size)
        )

    def shear(self, layout: Layout, natural: AffineMap) -> None:
        return None
