"""Causes that add up, as a total and its shares.

A sum of log-linear causes is taken over by the slowest (Wilmoth, 1995), and it inherits the noise
of deaths that only move between causes. So one model gives the log rate T of all causes, and the
log rates x of the model by cause only say how that is shared out:

    share_c ∝ exp(x_c + k_c (T - log Σ exp x)),   k_c = s_c v_c / Σ s² v

where s is the share by x alone, and v a cause's standard deviation some years ahead. So a turn of
the total is taken for one of the large, unsteady causes. With variances for v, that would be x
given its sum for independent normal causes, but one rising cause would then bear nearly all of it.
"""

from typing import Any

import numpy as np

from bayesmort.forecasting.simulation import Simulator


def log_shares(causes: Any, total: Any, variances: Any, math: Any = np) -> Any:
    """From x (..., age, cause) and T (..., age, 1). For PyMC variables, `math` is PyTensor's."""
    rates = math.exp(causes)
    whole = rates.sum(axis=-1, keepdims=True)
    leaning = rates * np.sqrt(variances)
    response = leaning * whole / (rates * leaning).sum(axis=-1, keepdims=True)
    moved = causes + response * (total - math.log(whole))
    return moved - math.log(math.exp(moved).sum(axis=-1, keepdims=True))


def shared_out(causes: Simulator, total: Simulator, variances: Any) -> Simulator:
    """`total`, which has one cause, in the shares of `causes`."""
    partner = np.resize(causes.parameter_sets, total.parameter_sets.max() + 1)

    def paths(sets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        whole = total.paths(sets, rng)
        return whole + log_shares(causes.paths(partner[sets], rng), whole, variances)

    def terms(sets: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        assert total.terms is not None
        found, own = total.terms(sets, rng), causes.paths(partner[sets], rng)
        return found | {"shares": log_shares(own, sum(found.values()), variances)}

    return Simulator(paths, total.parameter_sets, {**total.attrs, **causes.attrs}, terms)
