"""Draws from any sampler, checked against the graph that they are said to be of."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayesmort._random import stream
from bayesmort.dynamics.graph import STANDARDISED
from bayesmort.errors import SpecificationError
from bayesmort.inference.containers import LIBRARY, groups_of
from bayesmort.inference.flat_graph import given_draws, log_densities
from bayesmort.inference.interpreter import uncompiled
from bayesmort.models.definition import Definition
from bayesmort.models.extensions import ROUTES, cautions, check_origin, extends
from bayesmort.models.graph import FINGERPRINT, WORKING, Graph, fingerprint
from bayesmort.models.posterior import by_chain

_AGAIN = "Sample `build` of the same model and data."
_FEWEST_DRAWS = 8
# The draws at which the sampler's log density is compared with the graph's.
_COMPARED = 15


def read_draws(
    model: Definition, trace: Any, data: Any, graph: pm.Model | None, seed: int
) -> tuple[xr.Dataset, xr.Dataset, tuple[str, ...], bool]:
    """The posterior, the statistics, cautions about forecasts, and whether the graph had more."""
    groups = groups_of(trace)
    given = groups.get("posterior")
    if given is None or not {"chain", "draw"} <= set(given.dims):
        raise SpecificationError(
            "from_draws takes what pymc.sample returns, or its posterior (chain, draw, ...). "
            f"This {type(trace).__name__} has no such posterior."
        )
    if given.sizes["draw"] < _FEWEST_DRAWS:
        raise SpecificationError(f"A fit needs at least {_FEWEST_DRAWS} draws a chain.")
    if FINGERPRINT in groups.get("constant_data", ()):
        check_origin(
            fingerprint(model, data),
            groups["constant_data"][FINGERPRINT].to_numpy(),
            "The draws are",
        )
    given = given.transpose("chain", "draw", ...)
    built = Graph.like(model, data, map(str, given))
    source = built.pymc if graph is None else graph
    notes, free = cautions(built, source), _free_draws(source, given)
    _check_data(source, groups.get("observed_data", xr.Dataset()))
    for name in map(str, given.keys() - source.named_vars.keys()):
        if name.split("::")[-1] in (*STANDARDISED, *WORKING):
            raise SpecificationError(f"The draws have {name!r}, and this model has not. {_AGAIN}")
    others = [*source.deterministics, *source.data_vars]
    draws = free | dict(
        zip((v.name for v in others), given_draws(source, others, free), strict=True)
    )
    for name in draws.keys() & given.keys():
        ours, theirs = draws[name].ravel(), given[name].to_numpy().ravel()
        if ours.size != theirs.size or abs(ours - theirs).mean() > 1e-4 * abs(ours).mean():
            raise SpecificationError(
                f"The draws of {name!r} are not what this model and these data make of the "
                f"others. {_AGAIN}"
            )
    posterior = by_chain(built.posterior(draws, source, stream(seed, 1)), given.sizes["chain"])
    added = [str(k) for k in given if k not in draws and k not in posterior]
    added = [name for name in added if not name.endswith("__")]
    numbers = {dim: posterior[dim] for dim in ("chain", "draw")}
    statistics = groups.get("sample_stats", given[["chain", "draw"]]).rename_vars(
        {"logp": "lp"} if "logp" in groups.get("sample_stats", ()) else {}
    )
    statistics = statistics.sel(chain=given["chain"], draw=given["draw"]).assign_coords(numbers)
    observed = groups.get("observed_data", {}).keys() - source.named_vars.keys()
    ours = given.attrs.get("inference_library") == LIBRARY
    if unknown := not ours and (observed or _has_more_terms(source, free, statistics, added)):
        notes += (
            "The draws are of a graph with terms that this model lacks. They inform the "
            f"parameters, but forecasts follow the model's own equations. {ROUTES} Give the graph "
            "as `graph=` to have its terms checked.",
        )
    if added:
        posterior = posterior.merge(given[added].assign_coords(numbers), join="exact")
    return posterior, statistics, notes, bool(unknown) or extends(built, source)


def _free_draws(graph: pm.Model, given: xr.Dataset) -> dict[str, np.ndarray]:
    with uncompiled():
        expected, found = graph.eval_rv_shapes(), {}
    for name in (variable.name for variable in graph.free_RVs):
        shape = tuple(map(int, expected[name]))
        if name not in given or given[name].shape[2:] != shape:
            raise SpecificationError(f"The draws have no {name!r} of shape {shape}. {_AGAIN}")
        for dim in graph.named_vars_to_dims.get(name, ()):
            labels = graph.coords.get(dim)
            if labels and dim in given.coords and given[dim].to_numpy().tolist() != list(labels):
                raise SpecificationError(f"The draws have other labels of {dim!r}. {_AGAIN}")
        found[name] = given[name].to_numpy().reshape(-1, *shape)
        if not np.isfinite(found[name]).all():
            raise SpecificationError(
                f"Some draws of {name!r} are missing, as when sampling was interrupted. Give the "
                "draws that every chain finished."
            )
    return found


def _check_data(graph: pm.Model, observed: xr.Dataset) -> None:
    for variable in graph.observed_RVs:
        ours = getattr(graph.rvs_to_values[variable], "data", None)
        theirs = observed.get(variable.name)
        if ours is None or theirs is None or theirs.ndim != ours.ndim:
            continue
        if theirs.shape != ours.shape or not np.allclose(theirs, ours):
            raise SpecificationError(f"The draws are of other data. {_AGAIN}")


def _has_more_terms(
    graph: pm.Model, free: dict[str, np.ndarray], statistics: xr.Dataset, added: list[str]
) -> bool:
    """Whether neither the sampler's log density nor its negative is the graph's.

    If it recorded none, nothing shows that the `added` variables only follow from the others.
    """
    recorded = statistics.get("lp", xr.DataArray())
    if set(recorded.dims) != {"chain", "draw"} or not recorded.std() > 0:
        return bool(added)
    theirs = recorded.transpose("chain", "draw").to_numpy().ravel()
    chosen = slice(None, None, max(theirs.size // _COMPARED, 1))
    ours = log_densities(graph, {name: values[chosen] for name, values in free.items()})
    gaps = np.array([ours - theirs[chosen], ours + theirs[chosen]])
    return not np.ptp(gaps, axis=1).min() < 1e-3 + 1e-7 * abs(ours).max()
