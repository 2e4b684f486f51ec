"""Draws from any sampler, checked against the graph that they are said to be of."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayesmort._random import stream
from bayesmort.dynamics.graph import STANDARDISED
from bayesmort.errors import SpecificationError
from bayesmort.graphs.extensions import ROUTES, cautions, check_origin
from bayesmort.graphs.graph import FINGERPRINT, WORKING, Graph
from bayesmort.inference.containers import LIBRARY, groups_of
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.flat_graph import given_draws, log_densities
from bayesmort.inference.interpreter import uncompiled
from bayesmort.posterior.draws import by_chain, identified_variables

MORE_TERMS = (
    "The draws are of a graph with terms that this model lacks. They inform the parameters, but "
    "forecasts follow the model's own equations."
)
_AGAIN = "Sample `build` of the same model and data."
_FEWEST_DRAWS = 8
# The variables that a graph has only if it was built with a horizon.
_FUTURE = ("future_rate", "future_terms", "future_seed")
# The draws at which the sampler's log density is compared with the graph's.
_COMPARED = 15


def posterior_of(trace: Any) -> xr.Dataset:
    """The posterior draws (chain, draw, ...) in `trace`, without the future's variables."""
    given = groups_of(trace).get("posterior")
    if given is None or not {"chain", "draw"} <= set(given.dims):
        raise SpecificationError(
            "from_draws takes what pymc.sample returns, or its posterior (chain, draw, ...). "
            f"This {type(trace).__name__} has no such posterior."
        )
    if given.sizes["draw"] < _FEWEST_DRAWS:
        raise SpecificationError(f"A fit needs at least {_FEWEST_DRAWS} draws a chain.")
    kept = [name for name in given if str(name).split("::")[-1] not in _FUTURE]
    return given[kept].transpose("chain", "draw", ...)


def checked_draws(trace: Any, graph: pm.Model) -> dict[str, np.ndarray]:
    """Every variable (sample, ...) of `graph`, from the draws of its free ones in `trace`."""
    groups, given = groups_of(trace), posterior_of(trace)
    if FINGERPRINT in groups.get("constant_data", ()):
        found = groups["constant_data"][FINGERPRINT].to_numpy()
        check_origin(graph[FINGERPRINT].get_value(), found, "The draws are")
    free = _free_draws(graph, given)
    _check_data(graph, groups.get("observed_data", xr.Dataset()))
    for name in map(str, given.keys() - graph.named_vars.keys()):
        if name.split("::")[-1] in (*STANDARDISED, *WORKING):
            raise SpecificationError(f"The draws have {name!r}, and this model has not. {_AGAIN}")
    others = [*graph.deterministics, *graph.data_vars]
    values = given_draws(graph, others, free)
    draws = free | dict(zip((v.name for v in others), values, strict=True))
    for name in draws.keys() & given.keys():
        ours, theirs = draws[name].ravel(), given[name].to_numpy().ravel()
        if ours.size != theirs.size or abs(ours - theirs).mean() > 1e-4 * abs(ours).mean():
            raise SpecificationError(
                f"The draws of {name!r} are not what this model and these data make of the "
                f"others. {_AGAIN}"
            )
    return draws


def statistics_of(trace: Any) -> xr.Dataset:
    """The sampler's statistics for each draw, with chains and draws counted from zero."""
    given = posterior_of(trace)
    found = groups_of(trace).get("sample_stats", given[["chain", "draw"]])
    found = found.rename_vars({"logp": "lp"} if "logp" in found else {})
    found = found.sel(chain=given["chain"], draw=given["draw"])
    found = found.drop_vars([name for name, x in found.items() if x.dtype.kind not in "biuf"])
    seconds = {"sampling_time": found.attrs.get("sampling_time", np.nan)}
    numbers = {dim: np.arange(given.sizes[dim]) for dim in ("chain", "draw")}
    return found.drop_attrs().assign_attrs(seconds).assign_coords(numbers)


def diagnostics_of(model: Any, posterior: xr.Dataset, statistics: xr.Dataset) -> Diagnostics:
    """The convergence diagnostics of another sampler's run."""
    return Diagnostics.of(
        posterior[identified_variables(model, posterior)],
        divergences=int(np.sum(statistics.get("diverging", 0))),
        attempts=1,
        target_accept=np.nan,
        steps_per_draw=float(np.mean(statistics.get("n_steps", np.nan))),
        seconds=float(statistics.attrs.get("sampling_time", np.nan)),
    )


def read_draws(
    built: Graph, trace: Any, graph: pm.Model | None, seed: int
) -> tuple[xr.Dataset, tuple[str, ...]]:
    """The posterior, and cautions about its forecasts. `graph` may extend the one `built`."""
    source, given = built.pymc if graph is None else graph, posterior_of(trace)
    notes, draws = cautions(built, source), checked_draws(trace, source)
    posterior = by_chain(built.posterior(draws, source, stream(seed, 1)), given.sizes["chain"])
    posterior, has_more = with_added_variables(posterior, source, draws, trace)
    advice = f"{ROUTES} Give the graph as `graph=` to have its terms checked."
    return posterior, (*notes, *[f"{MORE_TERMS} {advice}"] * has_more)


def with_added_variables(
    posterior: xr.Dataset, graph: pm.Model, draws: dict[str, np.ndarray], trace: Any
) -> tuple[xr.Dataset, bool]:
    """`posterior` with the variables that only `trace` has, and whether it had more terms too."""
    given = posterior_of(trace)
    added = [str(k) for k in given if k not in draws and k not in posterior]
    added = [name for name in added if not name.endswith("__")]
    observed = groups_of(trace).get("observed_data", {}).keys() - graph.named_vars.keys()
    has_more = given.attrs.get("inference_library") != LIBRARY and (
        bool(observed) or _has_more_terms(graph, draws, statistics_of(trace), added)
    )
    numbers = {dim: posterior[dim] for dim in ("chain", "draw")}
    return posterior.merge(given[added].assign_coords(numbers), join="exact"), has_more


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
