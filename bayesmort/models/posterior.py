"""From draws of a model's variables to its posterior, whichever sampler made them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.dynamics.parameters import described
from bayesmort.dynamics.standardised import Dynamics
from bayesmort.inference.arrays import Labelled, Values
from bayesmort.models.definition import Definition

# Functions of other variables, which would only repeat those in diagnostics and summaries.
_DERIVED = ("rank_probability", "largest_root", "base_drift", "Sigma_root", "shock_pattern")


def identified(model: Definition, posterior: xr.Dataset) -> list[str]:
    """The variables on which convergence is judged. None depends on an arbitrary rotation."""
    return [str(name) for name in posterior if name not in (*_DERIVED, *model._repeats)]


def labelled(variables: Labelled, coords: Mapping[str, Any]) -> xr.Dataset:
    """`variables` along `sample`, with the years, causes and other `coords` that they use."""
    draws = xr.Dataset({name: (("sample", *dims), x) for name, (dims, x) in variables.items()})
    known = {
        k: x for k, x in coords.items() if x is not None and k in (*draws.dims, "year", "cause")
    }
    return draws.assign_coords({dim: np.asarray(labels) for dim, labels in known.items()})


def with_dynamics(
    own: xr.Dataset,
    factors: str,
    dynamics: Dynamics | None,
    draws: Values,
    rng: np.random.Generator | None,
) -> xr.Dataset:
    """A model's `own` variables and those of its dynamics, as `described` makes them."""
    if dynamics is None:
        return own
    reported = own[factors].to_numpy()
    path = dynamics.from_zero(draws["later_path"]) if dynamics.latent else reported
    return own.assign(described(dynamics, draws, path, reported, rng))


def assembled(parts: list[xr.Dataset]) -> xr.Dataset:
    """One dataset from those of causes that were fitted apart."""
    if len(parts) == 1:
        return parts[0]
    return xr.concat(parts, "cause", data_vars="all", join="exact").transpose(..., "cause")


def by_chain(samples: xr.Dataset, chains: int) -> xr.Dataset:
    """Split the leading dimension `sample` into `chain` and `draw`."""
    arrays = {
        name: (("chain", "draw", *a.dims[1:]), a.data.reshape(chains, -1, *a.shape[1:]), a.attrs)
        for name, a in samples.items()
    }
    counts = {"chain": np.arange(chains), "draw": np.arange(samples.sizes["sample"] // chains)}
    return xr.Dataset(arrays, coords={**counts, **samples.coords})


def some_draws(posterior: xr.Dataset, sets: np.ndarray) -> xr.Dataset:
    """The draws `sets`, counted across chains, along `sample`. Each cause may have a column."""
    chain, draw = divmod(sets, posterior.sizes["draw"])

    def chosen(variable: xr.DataArray) -> np.ndarray:
        values = variable.data
        if sets.ndim == 1:
            return values[chain, draw]
        if variable.dims[-1] != "cause":
            return values[chain[:, 0], draw[:, 0]]
        return np.moveaxis(values[chain, draw, ..., np.arange(sets.shape[1])], 1, -1)

    arrays = {k: (("sample", *a.dims[2:]), chosen(a), a.attrs) for k, a in posterior.items()}
    return xr.Dataset(arrays, posterior.coords).drop_vars(["chain", "draw"])
