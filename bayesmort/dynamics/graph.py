"""The dynamics as a plain PyMC graph, in the collapsed and the textbook form.

The compiled kernels are tested against this graph, whose gradient is PyTensor's own.
"""

from math import prod
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmort.dynamics.conjugate import Coefficients
from bayesmort.dynamics.parameters import simulate_path
from bayesmort.dynamics.standardised import Dynamics, filters_of
from bayesmort.inference.blocks import Values
from bayesmort.inference.variables import dims_for, flat_variable


def observed_path(
    dynamics: Dynamics, values: Values, observed: np.ndarray, shift: Any, *, collapsed: bool
) -> None:
    """Let `observed + shift` follow the dynamics, given its first year."""
    if collapsed:
        pm.Potential("dynamics", _collapsed_density(dynamics, values, observed + shift))
    else:
        _textbook_path("observed", dynamics, values, observed, shift, observed=observed[1:])


def latent_path(dynamics: Dynamics, values: Values, start: np.ndarray, *, collapsed: bool) -> Any:
    """The later years of a path that follows the dynamics from zero, and is near `start`."""
    whole = np.vstack([np.zeros_like(start[0]), start])
    if not collapsed:
        return _textbook_path("later_path", dynamics, values, whole, np.zeros_like(whole))
    later = flat_variable("later_path", start, _path_dims(dynamics))
    pm.Potential(
        "dynamics", _collapsed_density(dynamics, values, pt.concatenate([whole[:1], later]))
    )
    return later


def _path_dims(dynamics: Dynamics) -> tuple[str, ...]:
    return dims_for({"change": dynamics.years[1:], dynamics.dim: dynamics.labels})


def _regression(dynamics: Dynamics, natural: Values, path: Any) -> tuple[Any, Any]:
    """The filtered changes U (change, series), and the regressors W with the relations last."""
    model, steps = dynamics.regression, dynamics.years.size - 1
    path = pt.as_tensor(path)
    scaled = (path - model.anchor * path[0]) / model.scale
    changes = scaled[1:] - scaled[:-1]
    columns = [model.terms.T]
    columns += [_lagged(changes - model.lag_centre, lag, steps) for lag in range(1, model.lags + 1)]
    if dynamics.max_rank:
        levels = scaled[:-1] @ model.level_map.T + model.level_offset.T
        columns.append(levels @ natural["relation_raw"].T)
    regressors = pt.concatenate(columns, axis=1)
    if not filters_of(dynamics.options):
        return changes - model.drift, regressors
    passing, gain, persistence = (
        pt.sigmoid(natural[name])
        for name in ("transitory_share", "drift_gain", "drift_persistence")
    )

    # u = (1 - ρL) / (1 - aL + cL²) times the changes less their drift. Multiplying above and below
    # by 1 + aL + cL² leaves the same form in L², so a few rounds take the divisor past the data.
    shocks = (
        changes - model.drift - natural["initial_drift"] * persistence ** np.arange(steps)[:, None]
    )
    shocks -= persistence * _lagged(shocks, 1, steps)
    a, c = passing + persistence - (1 - passing) * gain, passing * persistence
    for power in range((steps - 1).bit_length()):
        shocks += a * _lagged(shocks, 2**power, steps) + c * _lagged(
            shocks, 2 ** (power + 1), steps
        )
        a, c = a**2 - 2 * c, c**2
    return shocks, regressors


def _lagged(values: Any, lag: int, steps: int) -> Any:
    return np.eye(steps, k=-lag) @ values


def _collapsed_density(dynamics: Dynamics, values: Values, path: Any) -> Any:
    """The path's log density, up to a constant, with coefficients, Σ and rank summed out."""
    model, natural, n = dynamics.regression, dynamics.natural(values), len(dynamics.labels)
    changes, regressors = _regression(dynamics, natural, path)
    free, power = dynamics.free_terms, dynamics.years.size - 1 + model.degrees
    root_weight = pt.exp(natural["log_weight"] / 2)[:, None]
    weighted = (
        pt.concatenate([regressors[:, :free], changes, regressors[:, free:]], 1) * root_weight
    )
    gram = weighted.T @ weighted + np.diag(model.prior)

    def log_minors(rows: np.ndarray) -> Any:
        """Half the log determinant of these rows of the Gram matrix, up to each rank's last."""
        if not rows.size:
            return np.zeros(1)
        logs = pt.log(pt.diagonal(pt.linalg.cholesky(gram[rows][:, rows])))
        return np.tri(dynamics.max_rank + 1, rows.size, rows.size - dynamics.max_rank - 1) @ logs

    every = np.arange(model.prior.size)
    without_changes = log_minors(np.delete(every, np.s_[free : free + n]))
    by_rank = model.rank_weight + (power - n) * without_changes - power * log_minors(every)
    return (
        pt.logsumexp(by_rank[np.flatnonzero(dynamics.rank_prior)]) + n * pt.log(root_weight).sum()
    )


def _textbook_parameters(dynamics: Dynamics, values: Values) -> tuple[Any, Any]:
    """The standardised coefficients (regressor, series), and R where R'R is the standardised Σ."""
    model, n, free = dynamics.regression, len(dynamics.labels), dynamics.free_terms
    series = {dynamics.dim: dynamics.labels}
    # Bartlett's decomposition of the inverse-Wishart prior.
    squares = pm.ChiSquared(
        "Sigma_diagonal_raw", model.degrees - np.arange(n), dims=dims_for(series)
    )
    bartlett = pt.diag(pt.sqrt(squares))
    if n > 1:
        pairs = dims_for({"pair": range(n * (n - 1) // 2)})
        bartlett = bartlett[np.tril_indices(n, -1)].set(pm.Normal("Sigma_lower_raw", dims=pairs))
    root = pt.linalg.solve_triangular(bartlett, np.eye(n) * np.sqrt(model.prior[free]), lower=True)

    relations = np.arange(1, dynamics.max_rank + 1)
    lagged = [f"{name}, lag {lag + 1}" for lag in range(model.lags) for name in dynamics.labels]
    rows = [pt.zeros((0, n))]
    for name, dim, labels in (
        ("Phi_raw", "term", ["constant", "trend"][: len(model.terms)]),
        ("Gamma_raw", "lagged_change", lagged),
        ("adjustment_raw", "relation", relations.tolist()),
    ):
        if labels:
            rows.append(pm.Normal(name, dims=dims_for({dim: labels, **series})))
    rank = dynamics.max_rank
    if np.count_nonzero(dynamics.rank_prior) > 1:
        rank = pm.Categorical("rank", dynamics.rank_prior)
    included = pt.le(np.append(np.zeros(free), relations), rank)
    scales = np.delete(model.prior, np.s_[free : free + n]) ** -0.5
    matrix = (included * scales)[:, None] * pt.concatenate(rows) @ root

    square = dims_for({**series, f"other_{dynamics.dim}": dynamics.labels})
    pm.Deterministic("Sigma", root.T @ root * np.outer(model.scale, model.scale), dims=square)
    if dynamics.max_rank:
        long_run = matrix[free:].T @ dynamics.natural(values)["relation_raw"] @ model.level_map
        pm.Deterministic("Pi", long_run * np.outer(model.scale, 1 / model.scale), dims=square)
    pm.Deterministic("standardised_root", root, dims=square)
    if scales.size:
        dims = dims_for({"column": range(scales.size), **series})
        pm.Deterministic("standardised_coefficients", matrix, dims=dims)
    return matrix, root


def _textbook_path(
    name: str,
    dynamics: Dynamics,
    values: Values,
    near: np.ndarray,
    shift: Any,
    observed: np.ndarray | None = None,
) -> Any:
    """A variable for the years after the first of `near`. With `shift` it follows the dynamics."""
    matrix, root = _textbook_parameters(dynamics, values)
    (years, n), shift = near.shape, pt.as_tensor(shift)
    parts = {
        **dynamics.natural(values),
        "matrix": matrix,
        "root": root,
        "first": near[0] + shift[0],
    }
    shapes = dict.fromkeys(parts, (n,)) | {
        "relation_raw": (dynamics.max_rank, len(dynamics.regressors)),
        "log_weight": (years - 1,),
        "matrix": (dynamics.free_terms + dynamics.max_rank, n),
        "root": (n, n),
    }
    ends = np.cumsum([0, *map(prod, shapes.values())]).tolist()

    def unpacked(packed: Any, *batch: int) -> dict[str, Any]:
        return {
            key: packed[..., start:end].reshape((*batch, *shape))
            for (key, shape), start, end in zip(shapes.items(), ends, ends[1:], strict=False)
        }

    def logp(later: Any, packed: Any, later_shift: Any) -> Any:
        given = unpacked(packed)
        path = pt.concatenate([given["first"][None], later + later_shift])
        changes, regressors = _regression(dynamics, given, path)
        errors = (changes - regressors @ given["matrix"]) * pt.exp(given["log_weight"] / 2)[:, None]
        whitened = pt.linalg.solve_triangular(given["root"].T, errors.T, lower=False)
        scales = pt.diagonal(given["root"]) * dynamics.regression.scale * np.sqrt(2 * np.pi)
        jacobian = n / 2 * given["log_weight"].sum() - (years - 1) * pt.log(scales).sum()
        return jacobian - (whitened**2).sum() / 2

    def random(
        packed: np.ndarray, later_shift: np.ndarray, rng: Any = None, size: Any = None
    ) -> Any:
        batch = packed.shape[:-1] if size is None else tuple(size)
        given = unpacked(np.broadcast_to(packed, (*batch, ends[-1])), prod(batch))
        drawn = Coefficients(np.zeros(0), given["matrix"], given["root"].mT @ given["root"])
        path = simulate_path(dynamics, given, drawn, given["first"], rng)
        return path[:, 1:].reshape(*batch, years - 1, n) - later_shift

    return pm.CustomDist(
        name,
        pt.concatenate([pt.flatten(pt.as_tensor(part)) for part in parts.values()]),
        shift[1:],
        logp=logp,
        random=random,
        support_point=lambda *_: pt.as_tensor(near[1:]),
        signature="(p),(t,n)->(t,n)",
        observed=observed,
        dims=_path_dims(dynamics),
    )
