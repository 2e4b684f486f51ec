"""Sampling a model's PyMC graph, where no kernel has the whole of its density."""

import threading
from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pymc as pm
import xarray as xr
from scipy import sparse

from bayesmort._random import stream
from bayesmort.engine.blocks import Layout
from bayesmort.engine.graph_kernels import target_kernel
from bayesmort.engine.preconditioning import Known, precondition, whitened
from bayesmort.engine.target import Target, dynamics_blocks, gaussian_whitening
from bayesmort.errors import FitError
from bayesmort.fitting.specification import overrides
from bayesmort.graphs.graph import Graph
from bayesmort.inference.flat_graph import FlatGraph, Shortcut
from bayesmort.inference.sampling import Density, Lengths, Run, Settings, sample, samples
from bayesmort.posterior.draws import by_chain
from bayesmort.terms.builder import Terms

_PILOT = Settings(draws=40, tune=80, chains=1, nuts=True)

#: Each submodel, and the target of a built-in one in the graph's coordinates.
Parts = list[tuple[Terms, Target | None]]


def graph_run(built: Graph, graph: pm.Model, seed: int, progress: bool) -> Run:
    """The run that samples `graph`, which is `built` or extends it, in whitened coordinates."""
    flat = FlatGraph(graph)
    parts = [(x, x.built_in and x.built_in.target.for_graph()) for x in built.every_part]

    def posterior(draws: Mapping[str, np.ndarray], rng: np.random.Generator) -> xr.Dataset:
        return built.posterior(draws, graph, rng)

    density, known = _density(built, flat, parts), list(_known(flat, parts))
    return flat_run(flat, density, known, posterior, built.bound.model.name, seed, progress)


def flat_run(
    flat: FlatGraph,
    unlocked: Density,
    known: list[Known],
    posterior: Callable[[Mapping[str, np.ndarray], np.random.Generator], xr.Dataset],
    name: str,
    seed: int,
    progress: bool,
) -> Run:
    """The run that samples a graph's density. `posterior` takes the draws of all its variables."""
    graph, lock, read, size = flat.graph, threading.Lock(), flat.reader(), flat.start.size

    def density(point: np.ndarray) -> tuple[float, np.ndarray]:
        with lock:
            return unlocked(point)

    if not np.isfinite(density(flat.start)[0]):
        raise FitError(
            f"The {name} model has no finite density at its initial point. Check its priors and "
            "predictor; model.build(data).point_logps() shows each term."
        )
    bounded = np.zeros(size, dtype=bool)
    for variable in graph.free_RVs:
        place = flat.places[graph.rvs_to_values[variable].name]
        bounded[place] = graph.rvs_to_transforms[variable] is not None

    def pilot(whitened: Density) -> np.ndarray:
        label = f"Exploring {name}"
        return sample(whitened, size, _PILOT, seed=seed, label=label, progress=progress)[0][0]

    whitening = precondition(density, flat.start, known, bounded, pilot)
    target = whitened(density, whitening)

    def run(settings: Settings, seed: int) -> Lengths:
        for z, statistics in samples(
            target, size, settings, seed=seed, label=f"Sampling {name}", progress=progress
        ):
            draws = posterior(read(whitening.parameters(z.reshape(-1, size))), stream(seed, 1))
            yield by_chain(draws, settings.chains), statistics

    return run


def _density(built: Graph, flat: FlatGraph, parts: Parts) -> Density:
    """The graph's density: by a built-in model's kernel if that agrees, or else term by term."""
    graph, by_term, shortcuts = flat.graph, flat.density(), []
    for terms, target in parts:
        named = {name: variable for name, (_, variable) in terms.variables(graph).items()}
        laws = [named[k] for k in ("later_path", "deaths", "observed") if k in named]
        if target is None or "departure" in named or not all(x.owner.op.kernel for x in laws):
            return by_term
        names = [*target.layout.blocks, *(target.dynamics.settings if target.dynamics else ())]
        if not named.keys() >= target.layout.blocks.keys():
            return by_term
        arguments = {name: named[name] for name in names if name in named}
        shortcuts.append(Shortcut(laws, arguments, target_kernel(target)))
    whole = flat.density(shortcuts)
    points = flat.start + stream(0).random((3, flat.start.size)) / 100
    values = np.array([[density(point)[0] for point in points] for density in (whole, by_term)])
    agree = np.ptp(values[0] - values[1]) < 1e-6 + 1e-12 * abs(values).max()
    return whole if agree and not overrides(type(built.bound.model), "predictor") else by_term


def _known(flat: FlatGraph, parts: Parts) -> Iterator[Known]:
    """The engine's whitening of each part. A user's own model has one only for its dynamics."""
    for terms, target in parts:
        if target is not None:
            layout, whitening = target.layout, target.whitening
        elif terms.law is not None:
            layout = Layout(dynamics_blocks(terms.law.dynamics))
            whitening = gaussian_whitening(layout, sparse.csr_array((0, layout.size)), np.zeros(0))
        else:
            continue
        places = {name: flat.places.get(terms.prefix + name, -1) for name in layout.blocks}
        yield whitening, layout.join(places).astype(int)
