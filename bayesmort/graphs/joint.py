"""The graph of the joint model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.model.fgraph import fgraph_from_model, model_from_fgraph

from bayesmort._cores import one_thread
from bayesmort._random import stream
from bayesmort.engine.preconditioning import whitened
from bayesmort.errors import SpecificationError
from bayesmort.graphs.extensions import check_graph, check_names
from bayesmort.graphs.foreign_draws import (
    MORE_TERMS,
    checked_draws,
    posterior_of,
    with_added_variables,
)
from bayesmort.graphs.future import checked_horizon, future_of, shared_log_rates, terms_variable
from bayesmort.graphs.graph import (
    FINGERPRINT,
    Graph,
    dataset_of,
    fingerprint,
    new_model,
    sample_prior,
)
from bayesmort.graphs.sampling import locked_run, whitening_of
from bayesmort.inference.flat_graph import FlatGraph, Shortcut
from bayesmort.inference.sampling import Run
from bayesmort.inference.variables import dims_for
from bayesmort.posterior.draws import by_chain
from bayesmort.terms.ages import BoundAges
from bayesmort.terms.deaths import counts_variable
from bayesmort.terms.population import BoundPopulation
from bayesmort.terms.populations import INNOVATIONS, PATHS, Setup

_STATES = ("shared_state", "own_state", "last_departure")
_OF_PATHS = {*INNOVATIONS, *PATHS, "y", "excess", "estimate"}


def joint_graph(setup: Setup, of_causes: Any, collapsed: bool, horizon: int) -> pm.Model:
    """The graph of the totals, and of the causes of each population that has several."""
    horizon, graph = checked_horizon(horizon, collapsed), _of_totals(setup, collapsed)
    causes = {
        label: Graph.within(graph, f"{label}::", BoundAges.checked(of_causes, own), collapsed)
        for label, own in setup.data.items()
        if len(own.causes) > 1
    }
    if horizon:
        with graph:
            _add_future(setup, causes, horizon)
    return graph


def joint_run(setup: Setup, of_causes: Any, graph: Any, seed: int, progress: bool) -> Run:
    """The run that samples the totals' parameters in `graph`, or in the model's own if it is None.

    The paths are integrated out, and the causes are fitted apart, so neither is in this run.
    """
    if graph is None:
        standard = graph = _of_totals(setup, collapsed=True)
    else:
        standard = joint_graph(setup, of_causes, collapsed=True, horizon=0)
        check_graph(standard, graph)
    if any(graph.coords[dim] != standard.coords[dim] for dim in ("population", "country")):
        raise SpecificationError(
            "The graph has other labels for the populations. Give `build` the same data as `fit`."
        )
    marginal = _without_paths(setup, standard, graph)
    check_names(added := graph.named_vars.keys() - standard.named_vars.keys())
    flat, arguments = FlatGraph(marginal), {name: marginal[name] for name in setup.parameters}
    density = flat.density([*flat.shortcuts(), Shortcut([], arguments, setup.likelihood)])

    name, read = setup.model.name, flat.reader()
    whitening = whitening_of(flat, density, [], name, seed, progress)

    def posterior(points: np.ndarray, _: np.random.Generator) -> xr.Dataset:
        draws = read(whitening.parameters(points))
        return dataset_of(graph, draws, {*setup.parameters, *added}, "")

    return locked_run(whitened(density, whitening), flat.start.size, posterior, name, progress)


def read_draws(setup: Setup, graph: pm.Model, trace: Any) -> tuple[xr.Dataset, tuple[str, ...]]:
    """The totals' posterior from a `trace` of `graph`, and cautions about its forecasts."""
    names = {*setup.parameters, *PATHS, *INNOVATIONS}
    draws = checked_draws(trace, graph)
    posterior = by_chain(dataset_of(graph, draws, names, ""), posterior_of(trace).sizes["chain"])
    posterior, has_more = with_added_variables(posterior, graph, draws, trace)
    of_causes = [name for name in posterior.variables if str(name).startswith(_prefixes(setup))]
    return posterior.drop_vars(of_causes), (MORE_TERMS,) * has_more


def prior_draws(setup: Setup, count: int, seed: int) -> xr.Dataset:
    """Prior draws of the totals' variables, and of their deaths (draw, year, age, population)."""
    graph = _of_totals(setup, collapsed=False)
    found = sample_prior(graph, count, seed)
    names = {*setup.parameters, *(variable.name for variable in graph.deterministics)}
    draws = dataset_of(graph, found, names, "")
    deaths = np.where(setup.observations.used, found["deaths"], np.nan)
    draws["deaths"] = ("sample", "year", "age", "population"), deaths
    return draws.assign_coords(age=setup.coords["age"]).rename(sample="draw")


def _of_totals(setup: Setup, collapsed: bool) -> pm.Model:
    with new_model() as graph, one_thread():
        dims_for(setup.coords)
        pm.Data(FINGERPRINT, fingerprint(setup.model, setup.data.values()))
        values = setup.add_to_graph(collapsed)
        if collapsed:
            seen = np.isfinite(setup.variances)
            noise = np.sqrt(setup.variances[seen])
            mean = setup.as_estimated(values["y"], values)
            pm.Normal("estimate", mean[seen], noise, observed=setup.estimates[seen])
        else:
            log_rates = setup.but_departure(values["y"], values) + setup.departure.add_to_graph()
            sizes = np.log(setup.departure.table["dispersion"].data)
            counts_variable(
                log_rates, sizes, setup.departure.observed(setup.observations), "population"
            )
    return graph


def _prefixes(setup: Setup) -> tuple[str, ...]:
    """What the names of the variables of the populations' causes begin with."""
    return tuple(f"{label}::" for label, own in setup.data.items() if len(own.causes) > 1)


def _without_paths(setup: Setup, standard: pm.Model, graph: pm.Model) -> pm.Model:
    """The totals' parameters in `graph`, and what a user has added to the `standard` one."""
    causes = _prefixes(setup)
    shared = graph.named_vars.keys() & standard.named_vars.keys()
    left_out = {name for name in shared if name in _OF_PATHS or name.startswith(causes)}
    fixed = {x.name for x in standard.free_RVs} - {x.name for x in graph.free_RVs}
    parts, places = fgraph_from_model(graph)
    unwanted = {
        places[graph[name]] for name in left_out - fixed if graph[name] not in graph.data_vars
    }
    for place in reversed(range(len(parts.outputs))):
        if parts.outputs[place] in unwanted:
            parts.remove_output(place)
    marginal = model_from_fgraph(parts)
    if "estimate" not in graph.named_vars or left_out & marginal.named_vars.keys():
        raise SpecificationError(
            "Joint.fit takes the collapsed graph, with additions that bear only on the totals' "
            "sizes, lives and effects, as it draws the paths afterwards and fits the causes apart. "
            "Sample any other graph with pymc.sample, and give the draws to `from_draws`."
        )
    return marginal


def _add_future(setup: Setup, causes: Mapping[str, Graph], horizon: int) -> None:
    graph, last = pm.modelcontext(None), setup.data.years[-1]
    bounds = [BoundPopulation(setup, p, setup.departure.table) for p in range(len(setup.data))]

    def continuation(draws: Mapping[str, np.ndarray], rng: np.random.Generator) -> dict[str, Any]:
        posterior, seed = dataset_of(graph, draws, {*draws}, ""), int(rng.integers(2**63))
        each = [bound.future(posterior, horizon, stream(seed), True) for bound in bounds]
        names = dict.fromkeys(name for own in each for name in own)
        full = [{name: own.get(name, 0) + 0 * own["sex"] for name in names} for own in each]
        return {name: np.stack([own[name][..., 0] for own in full], axis=1) for name in names}

    dims = ("population", *dims_for({"future_year": last + np.arange(1, horizon + 1)}), "age")
    inputs = [graph[name] for name in (*setup.parameters, *_STATES)]
    totals = terms_variable("", inputs, continuation, dims).sum(axis=0)
    names, rates = [*dict.fromkeys(c for own in setup.data.values() for c in own.causes)], []
    for place, (label, own) in enumerate(setup.data.items()):
        values = totals[place][..., None]
        if label in causes:
            by_cause = future_of(causes[label], horizon, last - own.years[-1])
            values = shared_log_rates(causes[label], by_cause, values)
        # A cause that only other populations have has a rate of zero.
        rates.append(pt.exp(values) @ (1.0 * np.equal.outer(own.causes, names)))
    pm.Deterministic("future_rate", pt.stack(rates), dims=dims + dims_for({"cause": names}))
