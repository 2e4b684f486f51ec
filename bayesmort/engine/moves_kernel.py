"""How the four terms of a hierarchy move from year to year, given its parameters.

The parameters are logarithms: of the lives of the common slope, of other slopes and of gaps; of
the odds of fading; of each country's multiple of a variance; and of the variances (component, term,
part), whose parts are the slope, step, noise, shock and constant.

A series has five states: level, slope, constant, excess and noise.
"""

import numpy as np

from bayesmort.inference.kernel import leaf

STATES = 5
#: The step of a difference in a life or in the fading.
STEP = 1e-6


@leaf
def kept(logs: np.ndarray, term: int) -> tuple[float, float, float]:
    """The shares of a term's level, slope and excess that last a year."""
    level = np.exp(-np.exp(-logs[2])) if term else 1.0
    return level, np.exp(-np.exp(-logs[min(term, 1)])), 1 / (1 + np.exp(logs[3]))


@leaf
def stationary(level: float, slope: float) -> tuple[float, float, float]:
    """The settled level's variance for a unit slope and a unit step, and its slope covariance."""
    both = slope / (1 - level * slope)
    return (1 + 2 * level * both) / (1 - level**2), 1 / (1 - level**2), both


@leaf
def add_moves(
    moves: np.ndarray, logs: np.ndarray, term: int, variances: np.ndarray, size: float
) -> None:
    """Add `size` times what a term gives the states' covariance to `moves` (3, state, state).

    The three are what the first year adds, what each later year does, and what a shock does.
    """
    level, damping, _ = kept(logs, term)
    slope, step, noise, shock, constant = variances
    first, second, both = stationary(level, damping) if term else (0.0, 0.0, 0.0)
    moves[0, 0, 0] += size * (slope * first + step * second)
    moves[0, 0, 1] += size * slope * both
    moves[0, 1, 0] += size * slope * both
    moves[0, 1, 1] += size * slope
    moves[0, 2, 2] += size * constant
    moves[0, 4, 4] += size * noise
    moves[1, 0, 0] += size * step
    moves[1, 1, 1] += size * slope * (1 - damping**2)
    moves[1, 4, 4] += size * noise
    moves[2, 3, 3] += size * shock
