"""The dynamics as a multivariate regression, for NumPy draws and PyMC variables alike.

The filtered changes U are regressed on Z, the deterministic terms and lags, and on F = B X, the
relations. The coefficients and Σ have a matrix-normal inverse-Wishart prior, so they can be
integrated out. That leaves, for n series, N changes and rank r, a constant and

    (N + ν - n)/2 · log|G[Z, F_r]| - (N + ν)/2 · log|G[Z, U, F_r]|

where G is the weighted Gram matrix plus the prior's diagonal. The determinants of all ranks are
leading minors of two matrices, so two Cholesky factors give them all. A prior mean for the
adjustments is one more observation for each relation, and then each rank needs its own second one.

`values` holds `Dynamics.natural`, and any priors that are parameters.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bayesmort.dynamics.options import LOGIT_SCALES
from bayesmort.dynamics.standardised import Dynamics
from bayesmort.inference.arrays import Values, expit, is_symbolic, joined, log_gamma, math_for

#: The textbook form's standard normal variables, and the dimension of the regressors of each.
ROWS = {"Phi_raw": "term", "Gamma_raw": "lagged_change", "adjustment_raw": "relation"}


class Coefficients(NamedTuple):
    """The regression on the standardised scale.

    Attributes:
        matrix: (free terms + relations, series). Relations beyond the rank have zeros.
        root: (series, series), such that Σ = root' root.
    """

    matrix: Any
    root: Any


def regression(dynamics: Dynamics, values: Values, path: Any) -> tuple[Any, Any]:
    """The filtered changes U (change, series), and the regressors Z and F (change, regressor)."""
    scaled = dynamics.scaled(path)
    changes = scaled[..., 1:, :] - scaled[..., :-1, :]
    columns = [(dynamics.term_map @ dynamics.clock).T]
    columns += [
        _lagged(dynamics, changes - dynamics.mean_change, i) for i in dynamics.coords["lag"]
    ]
    if dynamics.max_rank:
        levels = joined([scaled[..., :-1, :], dynamics.clock.T]) @ dynamics.level_map.T
        columns.append(levels @ relations_of(values).mT)
    shocks = changes - dynamics.drift(values)[..., None, :]
    if dynamics.options.filters:
        symbolic = is_symbolic(shocks, *values.values())
        shocks = _doubled(dynamics, values, shocks) if symbolic else filtered(values, shocks)[0]
    return shocks, joined(columns)


def relations_of(values: Values) -> Any:
    """The relations B, times the strength that is learned for all of them."""
    strength = math_for(values["log_strengths"]).exp(values["log_strengths"])
    return values["relations"] * strength[..., None]


def shares(values: Values) -> tuple[Any, Any, Any]:
    """The filter's θ, γ and ρ."""
    passing, gain, persistence = (expit(values[f"{name}_logit"]) for name in LOGIT_SCALES)
    return passing, (1 - passing) * gain, persistence


def filtered(values: Values, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shock u in each year and the last drift b, from the changes less their base drift."""
    passing, gain, persistence = shares(values)
    shocks, drift = [0.0], values["initial_drift"]
    for change in np.moveaxis(changes, -2, 0):
        shocks.append(change - drift + passing * shocks[-1])
        drift = persistence * drift + gain * shocks[-1]
    return np.stack(shocks[1:], axis=-2), drift


def _doubled(dynamics: Dynamics, values: Values, changes: Any) -> Any:
    """The shocks of `filtered` without a loop over years, which a graph differentiates slowly.

    u = (1 - ρL) / (1 - aL + cL²) times the changes less their drift. Multiplying above and below
    by 1 + aL + cL² leaves the same form in L², so a few rounds take the divisor past the data.
    """
    passing, gain, persistence = shares(values)
    first = np.eye(dynamics.steps, 1) * values["initial_drift"]
    shocks = changes - persistence * _lagged(dynamics, changes, 1) - first
    a, c = passing + persistence - gain, passing * persistence
    for lag in (2**power for power in range((dynamics.steps - 1).bit_length())):
        shocks = (
            shocks + a * _lagged(dynamics, shocks, lag) + c * _lagged(dynamics, shocks, 2 * lag)
        )
        a, c = a**2 - 2 * c, c**2
    return shocks


def _lagged(dynamics: Dynamics, series: Any, lag: int) -> Any:
    return np.eye(dynamics.steps, k=-lag) @ series


def conjugate_prior(dynamics: Dynamics, values: Values) -> tuple[Any, Any, Any]:
    """G's prior diagonal in the order Z, U, F, the degrees ν, and each rank's log weight."""
    n, free, steps = len(dynamics.labels), dynamics.free_terms, dynamics.steps
    scales = dynamics.coefficient_scales(values)
    years = dynamics.setting(values, "covariance_years")
    ranks, degrees = dynamics.rank_prior(values), n + 1.0 + years
    math = math_for(scales, years, ranks)
    halves = (degrees - np.arange(n)) / 2
    constant = (log_gamma(halves + steps / 2) - log_gamma(halves)).sum(axis=-1, keepdims=True)
    constant = constant + n / 2 * (degrees * math.log(years) - steps * np.log(np.pi))
    with np.errstate(divide="ignore"):
        weights = math.log(ranks) - n * math.log(scales) @ _up_to_rank(dynamics.max_rank, free)
    diagonal = [scales[..., :free] ** -2.0, years * np.ones(n), scales[..., free:] ** -2.0]
    return (
        joined(diagonal, ndim=1),
        degrees,
        weights + constant - steps * np.log(dynamics.scale).sum(),
    )


def gram_matrix(dynamics: Dynamics, values: Values, path: Any) -> Any:
    """The weighted Gram matrix G with its prior diagonal, in the order Z, U, F."""
    (shocks, regressors), free = regression(dynamics, values, path), dynamics.free_terms
    columns = joined([regressors[..., :free], shocks, regressors[..., free:]])
    weights = math_for(values["log_weights"]).exp(values["log_weights"])[..., None]
    size = free + len(dynamics.labels) + dynamics.max_rank
    prior = conjugate_prior(dynamics, values)[0][..., None] * np.eye(size)
    return (columns * weights).mT @ columns + prior


def pulled(dynamics: Dynamics, values: Values, gram: Any, rank: int) -> Any:
    """The Gram matrix G, with the prior mean of the first `rank` adjustments taken in."""
    if not (rank and dynamics.pull_map.any()):
        return gram
    n, free = len(dynamics.labels), dynamics.free_terms
    places = np.eye(free + n + dynamics.max_rank)
    means = values["relations"][..., :rank, :] @ (dynamics.pull_map @ places[free : free + n])
    own = places[free + n :][:rank] / dynamics.setting(values, "loading_scale")[..., None]
    return gram + means.mT @ (means + own) + own.mT @ means


def prior_mean(dynamics: Dynamics, values: Values, relations: Any) -> Any:
    """The prior mean of the coefficients (regressor, series), given the relations B."""
    rows = np.eye(dynamics.free_terms + dynamics.max_rank, dynamics.max_rank, -dynamics.free_terms)
    scale = dynamics.setting(values, "loading_scale")[..., None]
    return scale * (rows @ relations @ dynamics.pull_map)


def collapsed_by_rank(dynamics: Dynamics, values: Values, gram: Any) -> Any:
    """The log density of the path and each rank, with the coefficients and Σ integrated out."""
    n, free, math = len(dynamics.labels), dynamics.free_terms, math_for(gram)
    _, degrees, weights = conjugate_prior(dynamics, values)

    def log_minors(gram: Any, rows: np.ndarray) -> Any:
        """Half the log determinant of these rows of G, up to each rank's last."""
        if not rows.size:
            return 0.0
        factor = math.linalg.cholesky(gram[..., rows, :][..., rows])
        logs = math.log((factor * np.eye(rows.size)).sum(axis=-1))
        return logs @ _up_to_rank(dynamics.max_rank, rows.size - dynamics.max_rank)

    every, power = np.arange(free + n + dynamics.max_rank), dynamics.steps + degrees
    weights = weights + n / 2 * values["log_weights"].sum(axis=-1, keepdims=True)
    without_shocks = log_minors(gram, np.delete(every, np.s_[free : free + n]))
    whole = log_minors(gram, every)
    for rank in dynamics.coords["relation"] if dynamics.pull_map.any() else ():
        own = log_minors(pulled(dynamics, values, gram, rank), every)
        whole = math.where(dynamics.coords["candidate_rank"] == rank, own, whole)
    return weights + (power - n) * without_shocks - power * whole


@cache
def _up_to_rank(relations: int, others: int) -> np.ndarray:
    """A mask (regressor, rank) of what each rank includes, where relations follow `others`."""
    return np.tri(relations + 1, others + relations, others - 1).T


def of_rank(dynamics: Dynamics, matrix: Any, rank: Any) -> Any:
    """Coefficients (regressor, series) without the relations beyond `rank`."""
    relation = np.append(np.zeros(dynamics.free_terms), dynamics.coords["relation"])
    return matrix * (relation[:, None] - rank[..., None, None] <= 0)
