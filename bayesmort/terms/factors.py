"""Yearly factors that follow the dynamics: how they are bound to data, and how they go on."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.series import interpolated
from bayesmort.dynamics.panel import departure_priors
from bayesmort.dynamics.process import Process
from bayesmort.dynamics.standardised import Dynamics, hidden_changes
from bayesmort.errors import SpecificationError
from bayesmort.fitting.options import dynamics_of
from bayesmort.terms import cause_trends


def latent_dynamics(
    bound: Any, dim: str, labels: Any, rough: Any, scale: Any, effect: Any, at_most: Any = np.inf
) -> Dynamics:
    """The dynamics of series along `dim`, bound to a first estimate of their path.

    `scale` is that of its yearly changes. The priors get the part that is real, up to `at_most`.
    """
    options, years = dynamics_of(bound.model), bound.data.years
    real = _reliability(bound)
    scale = np.minimum(scale * np.sqrt(real if dim == "cause" else real.max()), at_most)
    found = Dynamics(options, dim, list(labels), years, rough, scale, True, _hidden(bound), effect)
    if dim != "cause" or not cause_trends.applies(bound):
        return found
    return replace(found, lead=cause_trends.leads(bound, rough, scale, effect))


def from_estimate(bound: Any, estimate: xr.DataArray, effect: Any, coords: Any) -> Dynamics:
    """The dynamics of the factors that a user gives `terms.factors`, in a model with `coords`."""
    years, dims = bound.data.years.size, getattr(estimate, "dims", ())
    if len(dims) != 2 or estimate.sizes.get("year") != years:
        raise SpecificationError(
            f"The estimate of the factors must be a DataArray of the {years} years by the series, "
            "with the dimension 'year' and one other."
        )
    estimate = estimate.transpose("year", ...)
    dim = str(estimate.dims[1])
    labels = coords.get(dim) or estimate[dim].to_numpy().tolist()
    if len(labels) != estimate.shape[1] or np.size(effect) not in (1, len(labels)):
        raise SpecificationError(
            f"There are {len(labels)} labels of {dim!r}, so the estimate needs as many series, "
            "and `effect` one number or as many."
        )
    path = np.where(bound.ordinary.used.any(axis=(1, 2))[:, None], estimate, np.nan)
    changes = np.diff(path, axis=0)[~_hidden(bound)]
    if not (np.isfinite(changes).sum(axis=0).min() > 2 and np.nanstd(changes, axis=0).all()):
        raise SpecificationError(
            "Each series of the estimate must vary by year, as that scales its priors."
        )
    rough = interpolated(np.where(np.isfinite(path), path, np.nan))
    scale = np.nanstd(changes, axis=0)
    return latent_dynamics(bound, dim, labels, rough, scale, np.ones(len(labels)) * effect)


def future(model: Any, draws: xr.Dataset, horizon: int, rng: np.random.Generator) -> np.ndarray:
    """The factors (sample, year, series) in the `horizon` years after the data."""
    process = Process.after(draws, draws[model.factors].to_numpy())
    changes = dynamics_of(model).covariates.changes(
        draws["year"].to_numpy()[-1] + np.arange(horizon + 1)
    )
    if not dynamics_of(model).own_innovations:
        return process.driven(process.noise(horizon, rng), changes)
    from bayesmort.dynamics.innovations import Innovations

    count, series = process.level.shape
    noise = Innovations.apart(model.innovations, series).draw(draws, (count, horizon), rng)
    return process.driven(noise, changes)


def _reliability(bound: Any) -> np.ndarray:
    """The share (cause,) of the variance of yearly changes that is expected to be real.

    The rest is chance in the counts. With few deaths that is nearly all, and a prior scaled to it
    would let the forecast wander as far as the observed rates jump about.
    """
    sizes, ordinary = departure_priors(bound.data), bound.ordinary
    years = ordinary.used.any(axis=1).sum(axis=0)
    deaths = (ordinary.deaths.sum(axis=(0, 1)) + 0.5) / np.maximum(years, 1)
    real = sizes["common_step"] ** 2 + 2 * sizes["winter"] ** 2
    return real / (real + 2 / deaths)


def _hidden(bound: Any) -> np.ndarray:
    seen = bound.ordinary.used.any(axis=1)
    return np.asarray(hidden_changes(bound.data.years, bound.data.breaks, seen).all(axis=1))
