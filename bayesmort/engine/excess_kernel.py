"""The shocks of `terms/shocks.py`, and their gradient. Cells are (cause, age, year)."""

from typing import NamedTuple

import numpy as np

from bayesmort.inference.kernel import inner, kernel


class Fading(NamedTuple):
    """The timing of the shocks, as `Shocks` has it. In the flat vector, f's logits follow E."""

    since: np.ndarray
    steady: np.ndarray
    lasting: float


@kernel
def shock_weights(logit: float, fading: Fading) -> tuple[np.ndarray, np.ndarray]:
    """The shocks' weights w (row, year), and their derivative in the logit of the fading f."""
    since, rate = fading.since, 1 / (1 + np.exp(-logit))
    weights, slopes = fading.steady.copy(), np.zeros(since.shape)
    for s in range(since.shape[0]):
        left = 1 - fading.lasting
        for t in range(since.shape[1]):
            if since[s, t] >= 0:
                weights[s, t] += fading.lasting + left
                slopes[s, t] = -left * since[s, t] * rate
                left *= 1 - rate
    return weights, slopes


@inner
def add_excess(cells: np.ndarray, flat: np.ndarray, fading: Fading) -> None:
    """Add the shocks' excess X to `cells`, from the natural arrays at the start of `flat`."""
    (causes, ages, years), shocks = cells.shape, len(fading.since)
    for c in range(causes if shocks else 0):
        weights, _ = shock_weights(flat[causes * shocks * ages + c], fading)
        for s in range(shocks):
            for x in range(ages):
                excess = flat[(c * shocks + s) * ages + x]
                for t in range(years):
                    cells[c, x, t] += excess * weights[s, t]


@inner
def pull_excess(
    d_cells: np.ndarray, flat: np.ndarray, gradient: np.ndarray, fading: Fading
) -> None:
    """Add to `gradient` the slopes in the shocks' parameters, given `d_cells`, those in X."""
    (causes, ages, years), shocks = d_cells.shape, len(fading.since)
    for c in range(causes if shocks else 0):
        weights, slopes = shock_weights(flat[causes * shocks * ages + c], fading)
        for s in range(shocks):
            for x in range(ages):
                own, faded, place = 0.0, 0.0, (c * shocks + s) * ages + x
                for t in range(years):
                    own += d_cells[c, x, t] * weights[s, t]
                    faded += d_cells[c, x, t] * slopes[s, t]
                gradient[place] += own
                gradient[causes * shocks * ages + c] += faded * flat[place]
