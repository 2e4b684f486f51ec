"""One trajectory of Hamiltonian Monte Carlo, for a density that is near a known normal one.

Under the normal density a point and its momentum only rotate, which is followed exactly. Just the
difference between the two densities is left to small kicks, so the steps can be long (Shahbaba et
al., 2014). The map is reversible and keeps volumes, however poor the normal density is.

A kernel takes all the steps in one call, so that chains do not queue for the interpreter.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayesmort.inference.kernel import leaf


class Motion(NamedTuple):
    """A point that is to take some `steps`. It, its momentum and its gradient change in place.

    Attributes:
        centre, scale: The means and standard deviations of the normal density.
    """

    z: np.ndarray
    momentum: np.ndarray
    gradient: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    step: float
    steps: int


@leaf
def _kick(motion: Motion) -> None:
    z, momentum, gradient, centre, scale, step, _ = motion
    for i in range(z.size):
        momentum[i] += step / 2 * (gradient[i] * scale[i] + (z[i] - centre[i]) / scale[i])


@leaf
def start_step(motion: Motion) -> None:
    """Move the point to where the gradient is next needed."""
    _kick(motion)
    z, momentum, _, centre, scale, step, _ = motion
    cos, sin = np.cos(step), np.sin(step)
    for i in range(z.size):
        place = (z[i] - centre[i]) / scale[i]
        z[i] = centre[i] + scale[i] * (cos * place + sin * momentum[i])
        momentum[i] = cos * momentum[i] - sin * place


@leaf
def end_step(motion: Motion, gradient: np.ndarray) -> None:
    """Finish a step, given the `gradient` at the point that `start_step` reached."""
    for i in range(gradient.size):
        motion.gradient[i] = gradient[i]
    _kick(motion)


class CompiledDensity:
    """A density whose `kernel(motion, *constants)` takes the steps, and gives its last value."""

    def __init__(self, kernel: Callable[..., float], *constants: Any) -> None:
        self.kernel, self.constants = kernel, constants

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient, by one step of no length."""
        momentum, gradient, centre = np.zeros((3, z.size))
        motion = Motion(np.array(z, float), momentum, gradient, centre, centre + 1, 0.0, 1)
        return self.kernel(motion, *self.constants), gradient


def follow(density: Any, motion: Motion) -> float:
    """Take the steps under any density, and give its logarithm at their end."""
    if isinstance(density, CompiledDensity):
        return density.kernel(motion, *density.constants)
    for _ in range(motion.steps):
        start_step(motion)
        value, gradient = density(motion.z)
        end_step(motion, gradient)
    return value
