"""A model's PyMC graph: building it, and sampling it after a user has extended it."""

from __future__ import annotations

import re
import threading
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import xarray as xr
from scipy import sparse

from bayesmort._random import stream
from bayesmort.dynamics.conjugate import Coefficients
from bayesmort.errors import SpecificationError
from bayesmort.inference.sampling import Settings, sample
from bayesmort.inference.variables import variable_of
from bayesmort.models.estimation import Run, by_chain
from bayesmort.models.problems.base import Problem

if TYPE_CHECKING:
    from bayesmort.models.bayesian import BayesianModel

# Chains start this far from PyMC's initial point in the variables that are not whitened.
_JITTER = 0.2


def build(problems: list[Problem], causes: list[str], *, collapsed: bool) -> pm.Model:
    """One graph. If causes are fitted apart, each is a submodel named after it."""
    with pm.Model() as graph:
        for problem, name in zip(problems, _submodel_names(problems, causes), strict=True):
            with pm.Model(name) if name else nullcontext():
                blocks = [b for b in problem.all_blocks() if not b.is_flat]
                problem.add_to_graph({b.name: variable_of(b) for b in blocks}, collapsed=collapsed)
    return graph


def _submodel_names(problems: list[Problem], causes: list[str]) -> list[str]:
    return [re.sub("[/:]", "_", cause) for cause in causes] if len(problems) > 1 else [""]


def graph_run(
    model: BayesianModel, data: Any, problems: list[Problem], graph: pm.Model, progress: bool
) -> Run:
    """How to sample `graph`, whitened as the compiled kernels are, and read a posterior from it."""
    prefixes = [f"{name}::" if name else "" for name in _submodel_names(problems, data.causes)]
    _check(graph, problems, prefixes)
    start = graph.initial_point(random_seed=0)
    shapes = {value.name: np.shape(start[value.name]) for value in graph.value_vars}
    origin = np.concatenate([np.ravel(start[name]) for name in shapes])
    cuts = np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])[:-1]
    places = dict(zip(shapes, np.split(np.arange(origin.size), cuts), strict=True))
    scaling = sparse.lil_array(_JITTER * sparse.eye_array(origin.size))
    for problem, prefix in zip(problems, prefixes, strict=True):
        names = [prefix + name for name in problem.layout.blocks]
        if names and set(names) <= set(places):
            own, whitening = np.concatenate([places[name] for name in names]), problem.whitening
            origin[own] = whitening.mode
            scaling[np.ix_(own, own)] = whitening.linear(np.eye(own.size)).T
    matrix, lock = scaling.tocsr(), threading.Lock()
    transposed = matrix.T.tocsr()
    function = graph.logp_dlogp_function(ravel_inputs=True)
    function.set_extra_values({})
    read = _reader(graph, {name: (places[name], shape) for name, shape in shapes.items()})
    built = build(problems, data.causes, collapsed=f"{prefixes[0]}dynamics" in graph.named_vars)

    def density(z: np.ndarray) -> tuple[float, np.ndarray]:
        with lock:  # A PyTensor function keeps its intermediate results between calls.
            value, gradient = function(origin + matrix @ z)
            return float(value), transposed @ gradient

    def run(settings: Settings, seed: int) -> tuple[xr.Dataset, xr.Dataset]:
        label, rng = f"Sampling {model.name}", stream(seed, 1)
        z, statistics = sample(
            density, origin.size, settings, seed=seed, label=label, progress=progress
        )
        draws = read(origin + (matrix @ z.reshape(-1, origin.size).T).T)
        parts = [
            by_chain(_posterior(problem, prefix, draws, rng), settings.chains)
            for problem, prefix in zip(problems, prefixes, strict=True)
        ]
        added = xr.Dataset(
            {
                name: _labelled(graph, name, v)
                for name, v in draws.items()
                if name not in built.named_vars
            }
        )
        posterior = model._assemble(parts, data)
        return posterior.merge(by_chain(added, settings.chains)) if added else posterior, statistics

    return run


def _check(graph: pm.Model, problems: list[Problem], prefixes: list[str]) -> None:
    if not isinstance(graph, pm.Model):
        raise SpecificationError(f"graph must be a PyMC model from `build`, not {graph!r}.")
    if graph.discrete_value_vars:
        raise SpecificationError(
            f"NUTS cannot sample the discrete variable {graph.discrete_value_vars[0].name!r}. Use "
            "the collapsed form or a fixed rank, or sample the graph with pymc.sample."
        )
    if not graph.value_vars:
        raise SpecificationError("The graph has nothing to sample. Fit without `graph`.")
    for problem, prefix in zip(problems, prefixes, strict=True):
        for name, block in problem.layout.blocks.items():
            variable = graph.named_vars.get(prefix + name)
            if variable is None or tuple(variable.shape.eval()) != block.shape:
                raise SpecificationError(
                    f"The graph has no variable {prefix + name!r} of shape {block.shape}. "
                    "Start from `build` of the same model and data."
                )


def _reader(
    graph: pm.Model, values: Mapping[str, tuple[np.ndarray, tuple[int, ...]]]
) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
    """From points (sample, size) to the draws of every variable that is not observed."""
    variables = [*graph.unobserved_RVs, *graph.data_vars]
    function = graph.compile_fn(
        graph.replace_rvs_by_values(variables), inputs=graph.value_vars, on_unused_input="ignore"
    )

    def read(points: np.ndarray) -> dict[str, np.ndarray]:
        rows = [
            function({name: point[at].reshape(shape) for name, (at, shape) in values.items()})
            for point in points
        ]
        return {
            v.name: np.array(c) for v, c in zip(variables, zip(*rows, strict=True), strict=True)
        }

    return read


def _posterior(
    problem: Problem, prefix: str, draws: Mapping[str, np.ndarray], rng: np.random.Generator
) -> xr.Dataset:
    own = {name.removeprefix(prefix): v for name, v in draws.items() if name.startswith(prefix)}
    count, coefficients = len(next(iter(own.values()))), None
    parts = [own[name].reshape(count, -1) for name in problem.layout.blocks]
    if problem.dynamics and (root := own.get("standardised_root")) is not None:
        matrix = own.get("standardised_coefficients", root[:, :0])
        coefficients = Coefficients(
            np.full(count, problem.dynamics.max_rank), matrix, root.mT @ root
        )
    return problem.posterior(np.hstack([np.zeros((count, 0)), *parts]), rng, coefficients)


def _labelled(graph: pm.Model, name: str, values: np.ndarray) -> xr.DataArray:
    named = graph.named_vars_to_dims.get(name) or [None] * (values.ndim - 1)
    dims = [dim or f"{name}_dim_{i}" for i, dim in enumerate(named)]
    coords = {dim: list(graph.coords[dim]) for dim in dims if graph.coords.get(dim) is not None}
    return xr.DataArray(values, coords, ("sample", *dims))
