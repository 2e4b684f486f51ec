"""The posterior of a model of deaths, whose predictor has an age structure and a latent path."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from bayesmort.dynamics.standardised import Dynamics
from bayesmort.engine.blocks import LAST, AffineMap, Block, Layout
from bayesmort.engine.counts_kernel import Counts, counts_of
from bayesmort.engine.excess_kernel import shock_weights
from bayesmort.engine.integrated import Integrated
from bayesmort.engine.mode import Surface, Walk, find_mode
from bayesmort.engine.target import Passing, Target, fading_of, parameterised
from bayesmort.engine.whitening import Shear
from bayesmort.fitting.likelihoods import LOG_DISPERSION_SCALE, Observations
from bayesmort.inference.arrays import Values

# Scoring starts with much overdispersion, which forgives a poor first estimate.
_FIRST_DISPERSION = 30.0


class Structure(Protocol):
    """How the predictor η depends on the path and on parameters of its own."""

    #: The module whose `add_likelihood` and `posterior_density` take `constants`.
    kernels: Any
    #: The year, first or last, in which the path is zero.
    origin: int
    #: Whether the path's series are so correlated that the whitening must join them.
    correlated: bool
    blocks: list[Block]
    #: A first estimate of any blocks whose prior mean is none.
    start: Values

    def arrays(self, values: Values) -> Values:
        """The structure's natural arrays, which come after the path in the flat vector."""

    def constants(self, natural: AffineMap) -> Any:
        """The structure as its kernels take it."""

    def jacobian(self, natural: AffineMap, flat: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """The predictor η (cause, age, year), and its derivatives (cell, flat natural array)."""

    def shear(self, layout: Layout, natural: AffineMap) -> Shear | None:
        """The shear that straightens the posterior's ridges, if there is one."""


class Cells(NamedTuple):
    """The deaths, and their likelihood if some states are integrated out of it."""

    observations: Observations
    integrated: Integrated | None


def counts_target(
    structure: Structure,
    dynamics: Dynamics | None,
    excess: Passing,
    dispersion: float,
    cells: Cells,
    reference: Cells,
) -> Target:
    """The posterior, whitened at its mode.

    Args:
        dynamics: Bound to a first estimate of the path. The target's are bound to the mode that
            `reference` gives.
        dispersion: The prior median of φ.
    """
    observations = cells.observations
    causes = observations.deaths.shape[2] * (observations.likelihood == "negative-binomial")
    blocks = [
        *structure.blocks,
        *excess.blocks,
        Block("log_dispersion", (causes,), np.log(dispersion), LOG_DISPERSION_SCALE),
    ]
    start, walk = {**structure.start, "log_dispersion": np.log(_FIRST_DISPERSION)}, None
    if dynamics is not None:
        start["later_path"], order = dynamics.rough[1:], LAST + dynamics.years[1:, None]
        blocks.insert(0, Block("later_path", dynamics.rough[1:].shape, scale=np.inf, order=order))
        walk = Walk(dynamics, np.diag(dynamics.scale**2), structure.correlated)

    def arrays(values: Values) -> Values:
        path = {}
        if dynamics is not None:
            whole = dynamics.from_zero(values["later_path"])
            path["path"] = whole - whole[..., [structure.origin], :]
        return {
            **path,
            **structure.arrays(values),
            **excess.arrays(values),
            "log_dispersion": values["log_dispersion"],
        }

    layout, natural = parameterised(dynamics, blocks, arrays)
    counts = counts_of(*cells)
    surface = first = _surface(structure, excess, natural, cells, counts)
    if reference is not cells:
        first = _surface(structure, excess, natural, reference, counts_of(*reference))
    whitening, covariance = find_mode(layout, natural, first, layout.join(start), walk)
    if dynamics is not None:
        assert covariance is not None
        path, scale = natural(whitening.mode)["path"], np.sqrt(np.diag(covariance))
        dynamics = replace(dynamics, rough=path - path[0], scale=scale)
        walk = Walk(dynamics, covariance, structure.correlated)
    whitening, _ = find_mode(layout, natural, surface, whitening.mode, walk)
    whitening = replace(whitening, shear=structure.shear(layout, natural))
    constants = structure.constants(natural), counts, fading_of(excess)
    return Target(
        layout, natural, whitening, dynamics, structure.kernels.posterior_density, constants
    )


def with_counts(target: Target, counts: Counts) -> Target:
    """`target` with another form of the same deaths, and the whitening that it had."""
    structure, _, fading = target.constants
    return replace(target, constants=(structure, counts, fading))


def _surface(
    structure: Structure,
    excess: Passing,
    natural: AffineMap,
    cells: Cells,
    counts: Counts,
) -> Surface:
    constants = natural.cuts(), structure.constants(natural), counts, fading_of(excess)

    def score(flat: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.zeros(flat.size)
        return structure.kernels.add_likelihood(flat, gradient, *constants), gradient

    def information(flat: np.ndarray) -> sparse.csr_array:
        predictor, jacobian = structure.jacobian(natural, flat)
        if excess.since.size:
            jacobian = jacobian + _add_shocks(predictor, excess, natural, flat)
        jacobian, weight = jacobian @ natural.matrix, cells.observations.mean(predictor.T).T
        own, places = np.zeros(flat.size), natural.positions("log_dispersion")
        if places.size:
            size = np.exp(flat[places])[:, None, None]
            sure = weight if cells.integrated is None else cells.integrated.precisions
            own[places] = ((sure / (sure + size)) ** 2).sum(axis=(1, 2)) / 2
            weight = size * weight / (weight + size)
        of_dispersion = natural.matrix.T @ sparse.diags_array(own) @ natural.matrix
        if cells.integrated is not None:
            return cells.integrated.curvature(jacobian) + of_dispersion
        return jacobian.T @ (sparse.diags_array(weight.ravel()) @ jacobian) + of_dispersion

    # One search for the mode starts where the last one ended.
    remembered = lru_cache(1)(lambda point: information(np.frombuffer(point).copy()))
    return Surface(score, lambda flat: remembered(flat.tobytes()))


def _add_shocks(
    predictor: np.ndarray, excess: Passing, natural: AffineMap, flat: np.ndarray
) -> sparse.csr_array:
    """Add the shocks to `predictor`, and return their derivatives (cell, flat natural array)."""
    places, logits = natural.positions("shock"), natural.positions("fading_logit")
    weights, slopes = np.array(
        [shock_weights(x, fading_of(excess)) for x in flat[logits]]
    ).swapaxes(0, 1)
    predictor += flat[places].mT @ weights
    cells = np.arange(predictor.size).reshape(predictor.shape)
    entries = [
        np.broadcast_arrays(weights[:, :, None], cells[:, None], places[..., None]),
        np.broadcast_arrays(flat[places].mT @ slopes, cells, logits[:, None, None]),
    ]
    values, rows, columns = (np.concatenate(part, axis=None) for part in zip(*entries, strict=True))
    used = values != 0
    return sparse.csr_array((values[used], (rows[used], columns[used])), (cells.size, flat.size))
