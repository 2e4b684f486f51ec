"""Whitening any density over a vector, part of which the engine may already know."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg, optimize, sparse

from bayesmort.engine.blocks import AffineMap, Block, Layout
from bayesmort.engine.whitening import Cholesky, Shear, Whitening
from bayesmort.engine.whitening_kernel import contract, expand
from bayesmort.inference.sampling import Density

_ROUNDS, _ITERATIONS = 8, 100
# The gain in log density below which the mode counts as found; it only has to be near.
_TOLERANCE = 1.0
_STEP = 1e-6
# Floors on the curvature: of a parameter, and of a direction as a share of its parameters'.
_FLATTEST, _FLATTEST_SHARE = 1e-2, 1e-6
# The draws of a pilot run that the curvature is averaged over.
_TYPICAL_POINTS = 4

#: A whitening, and the place of each of its parameters in the vector, or -1 if it has none.
Known = tuple[Whitening, np.ndarray]


def whitened(density: Density, whitening: Whitening) -> Density:
    """`density` in the coordinates of `whitening`."""
    layout = Layout([Block("vector", whitening.mode.shape, scale=np.inf)])
    identity = sparse.eye_array(layout.size, format="csr")
    natural = AffineMap(np.zeros(layout.size), identity, {"vector": (layout.size,)})
    expansion = whitening.expansion(layout, natural)

    def evaluate(z: np.ndarray) -> tuple[float, np.ndarray]:
        _, flat, gradient = expand(z, expansion)
        value, gradient[: z.size] = density(flat[: z.size])
        return value, contract(flat, gradient, expansion)

    return evaluate


def precondition(
    density: Density,
    start: np.ndarray,
    known: Sequence[Known],
    bounded: np.ndarray,
    pilot: Callable[[Density], np.ndarray],
) -> Whitening:
    """Whiten by what is `known`, and the other parameters by their curvature where they are likely.

    Args:
        bounded: Which parameters have a transform. These are mostly scales, whose joint mode with
            what they scale lies at zero, so the search for the mode leaves them where they start.
        pilot: Takes a density, and returns a few draws (draw, size) from it.
    """
    base = _embedded(known, start)
    rest = np.setdiff1d(np.arange(start.size), base.cholesky.order)
    if not rest.size:
        return base
    point = _climb(density, base.mode, rest[~bounded[rest]])

    def around(points: np.ndarray, groups: Sequence[np.ndarray]) -> Whitening:
        groups, mode = [group for group in groups if group.size], base.mode.copy()
        mode[rest] = points[:, rest].mean(axis=0)
        chosen = points[:: -(-len(points) // _TYPICAL_POINTS)]
        factors = [_curvature_factor(density, chosen, group) for group in groups]
        cholesky = Cholesky([*base.cholesky.members, *groups], [*base.cholesky.factors, *factors])
        return replace(base, mode=mode, cholesky=cholesky)

    first = around(point[None], [rest[~bounded[rest]], *rest[bounded[rest], None]])
    return around(first.parameters(pilot(whitened(density, first))), [rest])


def _embedded(known: Sequence[Known], start: np.ndarray) -> Whitening:
    """Join the `known` whitenings, leaving out any set of parameters that the vector lacks."""
    mode, members, factors, shear = start.copy(), [], [], None
    for whitening, places in known:
        present = places >= 0
        mode[places[present]] = whitening.mode[present]
        for group, factor in zip(
            whitening.cholesky.members, whitening.cholesky.factors, strict=True
        ):
            if present[group].all():
                members.append(places[group])
                factors.append(factor)
        if whitening.shear is not None:
            (matrix, triples), moved = whitening.shear, whitening.shear.triples.copy()
            if present[matrix.indices].all() and present[triples[0]].all():
                moved[0] = places[triples[0]]
                entries = (matrix.data, places[matrix.indices], matrix.indptr)
                shear = Shear(sparse.csr_array(entries, (matrix.shape[0], start.size)), moved)
    return Whitening(mode, Cholesky(members, factors), shear)


def _climb(density: Density, point: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Move the `free` parameters toward the mode by quasi-Newton steps, whitened each round."""
    for _ in range(_ROUNDS * (free.size > 0)):
        factor = _curvature_factor(density, point[None], free)
        steps = np.zeros((point.size, free.size))
        steps[free] = linalg.solve_triangular(factor, np.eye(free.size), lower=True).T

        def loss(z: np.ndarray, origin: np.ndarray, steps: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = density(origin + steps @ z)
            return (-value, -gradient @ steps) if np.isfinite(value) else (1e300, 0 * z)

        found = optimize.minimize(
            loss,
            np.zeros(free.size),
            (point, steps),
            "L-BFGS-B",
            True,
            options={"maxiter": _ITERATIONS},
        )
        gain, point = -found.fun - density(point)[0], point + steps @ found.x
        if not gain > _TOLERANCE:
            break
    return point


def _curvature_factor(density: Density, points: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The Cholesky factor of the mean curvature in `group`, with each direction made positive."""
    curvature = np.zeros((group.size, group.size))
    for point in points:
        slope = density(point)[1][group]
        for row, place in zip(curvature, group, strict=True):
            moved = point.copy()
            moved[place] += _STEP
            row += np.nan_to_num(slope - density(moved)[1][group], posinf=0, neginf=0)
    curvature = (curvature + curvature.T) / (2 * _STEP * len(points))
    np.fill_diagonal(curvature, np.maximum(abs(np.diag(curvature)), _FLATTEST))
    scale = np.sqrt(np.diag(curvature))
    sizes, axes = np.linalg.eigh(curvature / np.outer(scale, scale))
    return scale[:, None] * np.linalg.cholesky(
        axes * np.maximum(abs(sizes), _FLATTEST_SHARE) @ axes.T
    )
