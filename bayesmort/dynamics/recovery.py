"""From a posterior back to the textbook form's free variables: the inverse of `parameters`."""

import numpy as np
import xarray as xr
from scipy.special import logit

from bayesmort.dynamics import regression
from bayesmort.dynamics.parameters import unit_of
from bayesmort.dynamics.process import Process
from bayesmort.dynamics.standardised import Dynamics

# Where less than this of the first drift reaches the last year, rounding has hidden it.
_FAINT = 1e-12


def recovered(
    dynamics: Dynamics,
    draws: xr.Dataset,
    path: np.ndarray,
    reported: np.ndarray,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """The variables (sample, ...) that give `draws`, with arguments as for `described`.

    The data identify only the product Π of the relations and their adjustments, so those two are
    one way to factor it.
    """
    process, unit = Process.after(draws, reported), unit_of(dynamics, path, reported)
    found = {name: draws[name].to_numpy() for name in dynamics.settings if name in draws}
    found |= _filter(dynamics, found, draws, process, path, unit)
    if dynamics.options.tail_scale:
        found["log_weight"] = -2 * np.log(draws["volatility"].to_numpy()[:, ~dynamics.hidden])

    n, count, ratio = len(dynamics.labels), len(path), unit[:, :, None] / unit[:, None]
    root = process.root / unit[..., None]
    years = dynamics.setting(found, "covariance_years")[..., None]
    bartlett = np.linalg.cholesky(years * np.linalg.inv(root @ root.mT))
    found["Sigma_diagonal_raw"] = np.diagonal(bartlett, axis1=1, axis2=2) ** 2
    found["Sigma_lower_raw"] = bartlett[:, *np.tril_indices(n, -1)]

    lagged = process.gamma / ratio[:, None]
    constant = process.constant + process.base_drift
    constant = constant + dynamics.latent * np.einsum("dij,dj->di", process.pi, reported[:, 0])
    constant = constant / unit - dynamics.drift(found) + lagged.sum(axis=1) @ dynamics.mean_change
    effects = np.dstack(
        [process.pi / ratio, constant, process.trend / unit, process.covariate / unit[..., None]]
    )
    design = np.vstack([np.pad(dynamics.term_map, ((0, 0), (n, 0))), dynamics.level_map])
    terms, long_run = np.split(effects @ np.linalg.pinv(design), [len(dynamics.term_map)], axis=2)
    if dynamics.loading_spread:
        found["log_strength"] = np.log(draws["loading_strength"].to_numpy())
        long_run = long_run / np.exp(found["log_strength"])[:, None, None]

    # A relation's length is that of a typical draw from its prior, and its sign is arbitrary.
    width, relations = len(dynamics.level_map), dynamics.max_rank
    directions = np.linalg.svd(long_run, full_matrices=False).Vh[:, :relations]
    directions = directions * rng.choice([-1, 1], (count, relations, 1)) * np.sqrt(width)
    rows = [terms.mT, lagged.mT.reshape(count, -1, n), directions @ long_run.mT / width]
    centred = np.hstack(rows) - regression.prior_mean(dynamics, found, directions)
    raw = centred @ bartlett / np.sqrt(years) / dynamics.coefficient_scales(found)[..., None]
    ends = np.cumsum([part.shape[1] for part in rows])
    found |= dict(zip(regression.ROWS, np.split(raw, ends[:-1], axis=1), strict=True))
    # Beyond a draw's rank the data say nothing, so the posterior is the prior.
    used = (dynamics.coords["relation"] <= draws["rank"].to_numpy()[:, None])[..., None]
    directions, found["adjustment_raw"] = (
        np.where(used, x, rng.standard_normal(x.shape))
        for x in (directions, found["adjustment_raw"])
    )
    return found | {"relation_raw": dynamics.mixing.T @ directions}


def _filter(
    dynamics: Dynamics,
    settings: dict[str, np.ndarray],
    draws: xr.Dataset,
    process: Process,
    path: np.ndarray,
    unit: np.ndarray,
) -> dict[str, np.ndarray]:
    shares = {name: getattr(process, name) for name in dynamics.options.filters}
    if "drift_gain" in shares:
        shares["drift_gain"] = process.drift_gain / (1 - process.transitory_share)
    found = {f"{name}_logit": logit(share) for name, share in shares.items()}
    if "first_drift" in draws:
        found["initial_drift"] = draws["first_drift"].to_numpy() / unit
    elif "drift_gain" in shares:
        # Format version 1 kept only the last drift, which is affine in the first.
        changes = np.diff(path, axis=1) / dynamics.scale - dynamics.drift(settings)[..., None, :]
        values = dynamics.natural(found)
        rest = process.drift / unit - regression.filtered(values, changes)[1]
        slope = regression.filtered(values | {"initial_drift": 1.0}, 0 * changes)[1]
        found["initial_drift"] = slope * rest / (slope**2 + _FAINT**2)
    return found
