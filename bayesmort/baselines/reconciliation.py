"""Classical causes that add up to a total which another model forecasts, draw by draw.

A sum of log-linear causes is taken over by the slowest (Wilmoth, 1995), and it inherits the noise
of deaths that only move between causes. So the causes are conditioned on the total. With x a draw's
log rates in a year and age, s the log of their sum and T the total's draw,

    x ← x + k (T - s),   k = Cov(x, s) / Var(s)

which for normal x and a linear s gives an exact draw of x given s = T. A cause takes as much of the
gap as its own uncertainty accounts for. What curvature leaves over is shared in proportion.
"""

import numpy as np

from bayesmort._random import stream
from bayesmort.forecasting.simulation import BLOCK_DRAWS, Simulator


def reconciled(causes: Simulator, total: Simulator) -> Simulator:
    """`causes` (draw, year, age, cause), conditioned on `total`, which has one cause."""
    # k has draws of its own, so that no scenario depends on those beside it.
    spaced = np.linspace(0, causes.parameter_sets.size - 1, BLOCK_DRAWS).astype(int)
    response = _response(causes.paths(causes.parameter_sets[spaced], stream(0)))
    partner = np.resize(causes.parameter_sets, total.parameter_sets.max() + 1)

    def paths(sets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        wanted, log_rates = total.paths(sets, rng), causes.paths(partner[sets], rng)
        log_rates = log_rates + response * (wanted - _log_sum(log_rates))
        log_rates += wanted - _log_sum(log_rates)
        return log_rates

    return Simulator(paths, total.parameter_sets, {**total.attrs, **causes.attrs})


def _response(log_rates: np.ndarray) -> np.ndarray:
    """k (year, age, cause). It is zero for a cause that can have no deaths."""
    sums = _log_sum(log_rates)
    sums -= sums.mean(axis=0)
    finite = np.where(np.isfinite(log_rates).all(axis=0), log_rates, 0)
    return (finite * sums).sum(axis=0) / np.maximum((sums**2).sum(axis=0), 1e-300)


def _log_sum(log_rates: np.ndarray) -> np.ndarray:
    return np.log(np.exp(log_rates) @ np.ones((log_rates.shape[-1], 1)))
