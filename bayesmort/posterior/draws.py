"""From draws of a model's variables to its posterior, whichever sampler made them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.dynamics.parameters import reported_parameters
from bayesmort.dynamics.standardised import Dynamics
from bayesmort.inference.arrays import Labelled, Values

# Functions of other variables, or exact draws given them. Diagnostics and summaries leave them out.
_DERIVED = (
    "rank_probability",
    "largest_root",
    "base_drift",
    "Sigma_root",
    "shock_pattern",
    "last_departure",
)
_DRAWS = ("sample", "chain", "draw")
#: What the names of the total's variables begin with, where they stand beside those of the causes.
TOTAL = "total::"
#: The normals that `last_departure` is made of, and their dimensions, if a sampler drew those too.
LAST_NORMALS, STATES = "last_departure_raw", ("sample", "departure_state", "cause")


def identified_variables(model: Any, posterior: xr.Dataset) -> list[str]:
    """The variables on which convergence is judged. None depends on an arbitrary rotation."""
    names, repeats = map(str, posterior), model.form.repeats if hasattr(model, "form") else ()
    return [name for name in names if name.split("::")[-1] not in (*_DERIVED, *repeats)]


def prefixed(draws: xr.Dataset, prefix: str) -> xr.Dataset:
    """`draws` with `prefix` before every variable's name, and every dimension's but the draws'."""
    return draws.rename({k: f"{prefix}{k}" for k in {*draws.variables, *draws.dims} - {*_DRAWS}})


def part_of(draws: xr.Dataset, prefix: str) -> xr.Dataset:
    """The variables of `draws` whose names begin with `prefix`, which is taken off."""
    others = [name for name in draws.variables.keys() - _DRAWS if not str(name).startswith(prefix)]
    own = draws.drop_vars(others)
    return own.rename({k: str(k).removeprefix(prefix) for k in {*own.variables, *own.dims}})


def within(named: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """The items whose names begin with `prefix`, which is taken off."""
    return {k.removeprefix(prefix): v for k, v in named.items() if k.startswith(prefix)}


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
    """A model's `own` variables, together with the posterior's variables of its dynamics."""
    if dynamics is None:
        return own
    reported = own[factors].to_numpy()
    path = dynamics.from_zero(draws["later_path"]) if dynamics.latent else reported
    return own.assign(reported_parameters(dynamics, draws, path, reported, rng))


def by_chain(samples: xr.Dataset, chains: int) -> xr.Dataset:
    """Split the leading dimension `sample` into `chain` and `draw`."""
    arrays = {
        name: (("chain", "draw", *a.dims[1:]), a.data.reshape(chains, -1, *a.shape[1:]), a.attrs)
        for name, a in samples.items()
    }
    counts = {"chain": np.arange(chains), "draw": np.arange(samples.sizes["sample"] // chains)}
    return xr.Dataset(arrays, coords={**counts, **samples.coords})


def some_draws(posterior: xr.Dataset, sets: np.ndarray) -> xr.Dataset:
    """The draws `sets`, counted across chains, along `sample`."""
    at = divmod(sets, posterior.sizes["draw"])
    arrays = {k: (("sample", *a.dims[2:]), a.data[at], a.attrs) for k, a in posterior.items()}
    return xr.Dataset(arrays, posterior.coords).drop_vars(["chain", "draw"])
