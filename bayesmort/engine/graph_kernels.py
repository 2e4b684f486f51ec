"""Kernels that stand in for some terms of a PyMC graph, while NumPy runs the others."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesmort.dynamics.standardised import Dynamics
from bayesmort.engine.blocks import Block, Layout
from bayesmort.engine.counts_kernel import Counts, add_counts
from bayesmort.engine.dynamics_kernel import add_dynamics
from bayesmort.engine.target import Target, prior_constants, regression_of
from bayesmort.engine.whitening import Cholesky, Whitening
from bayesmort.inference.arrays import Kernel, Values
from bayesmort.inference.trajectory_kernel import CompiledDensity

# The relative step of the difference that gives the gradient in a prior's own parameter.
_STEP = 1e-5


def counts_kernel(counts: Counts) -> Kernel:
    """The kernel of the deaths' likelihood. Its arguments are `predictor` and `log_dispersion`."""

    def kernel(given: Values) -> tuple[float, Values]:
        cells, slope = np.array(given["predictor"].T, order="C"), np.zeros(len(counts.deaths))
        sizes = np.array(given["log_dispersion"])
        density = add_counts(cells.reshape(counts.deaths.shape), sizes, slope, counts)
        return density, {"predictor": cells.T, "log_dispersion": slope}

    return kernel


def path_kernel(dynamics: Dynamics, first: np.ndarray) -> Kernel:
    """The kernel of the collapsed path after its `first` year. `PathLaw` gives its arguments."""
    natural = dynamics.natural({})
    shapes = {name: x.shape for name, x in natural.items()} | {"shift": dynamics.rough.shape}
    layout = Layout([Block(name, shape) for name, shape in shapes.items()])
    cuts = np.cumsum([0, *(np.prod(shape) for shape in shapes.values())])

    def density(flat: np.ndarray, model: Any) -> tuple[float, np.ndarray]:
        gradient = np.zeros(flat.size)
        return add_dynamics(flat, gradient, cuts, model), gradient

    evaluate = _with_settings(density, dynamics, layout)

    def kernel(given: Values) -> tuple[float, Values]:
        path = np.concatenate([first[None], given["value"]]) + given["shift"]
        value, slopes = evaluate({**given, "shift": path})
        return value, {**slopes, "value": slopes["shift"][1:]}

    return kernel


def target_kernel(target: Target) -> Kernel:
    """The kernel of the path and the data together. Its arguments are the target's blocks."""
    size, each = target.layout.size, np.arange(target.layout.size)[:, None]
    identity = Whitening(np.zeros(size), Cholesky(list(each), [np.ones((1, 1))] * size))
    flat = Layout([Block("vector", (size,), scale=np.inf)])
    expansion = identity.expansion(flat, target.natural)

    def density(theta: np.ndarray, model: Any) -> tuple[float, np.ndarray]:
        return CompiledDensity(target.kernel, expansion, model, *target.constants)(theta)

    return _with_settings(density, target.dynamics, target.layout)


def _with_settings(
    density: Callable[..., Any], dynamics: Dynamics | None, layout: Layout
) -> Kernel:
    """Make a kernel of `density(vector, regression)`. The dynamics' priors may be arguments."""
    places = {name: layout.positions(name) for name in layout.blocks}
    fixed, settings = (regression_of(dynamics), dynamics.settings) if dynamics else (None, [])

    def regression(learned: Values) -> Any:
        if dynamics is None or fixed is None or not learned:
            return fixed
        return fixed._replace(**prior_constants(dynamics, learned))

    def kernel(given: Values) -> tuple[float, Values]:
        vector = np.concatenate([(), *(given[name] for name in places)], axis=None)
        learned = {name: given[name] for name in settings if name in given}
        value, gradient = density(vector, regression(learned))
        slopes = {name: gradient[at] for name, at in places.items()}
        for name, setting in learned.items():
            step = _STEP * (abs(setting) + 1e-3 * (name == "long_term_drift"))
            moved = density(vector, regression(learned | {name: setting + step}))[0]
            slopes[name] = (moved - value) / step
        return value, slopes

    return kernel
