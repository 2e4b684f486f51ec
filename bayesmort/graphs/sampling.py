"""Sampling a model's PyMC graph, where no kernel has the whole of its density."""

import threading
from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pymc as pm
import xarray as xr
from scipy import sparse

from bayesmort._random import stream
from bayesmort.engine.blocks import Layout
from bayesmort.engine.counts import with_counts
from bayesmort.engine.counts_kernel import Counts
from bayesmort.engine.exact import WithStates
from bayesmort.engine.graph_kernels import counts_kernel, target_kernel
from bayesmort.engine.preconditioning import Known, precondition, whitened
from bayesmort.engine.target import Target, dynamics_blocks, gaussian_whitening
from bayesmort.engine.whitening import Whitening
from bayesmort.errors import FitError
from bayesmort.fitting.specification import overrides
from bayesmort.graphs.graph import Graph
from bayesmort.inference.flat_graph import FlatGraph, Shortcut
from bayesmort.inference.sampling import Density, Lengths, Run, Settings, sample, samples
from bayesmort.posterior.draws import LAST_NORMALS, STATES, TOTAL, by_chain, prefixed
from bayesmort.terms.builder import Terms

_PILOT = Settings(draws=40, tune=80, chains=1, nuts=True)

#: Each submodel, and the target of a built-in one in the graph's coordinates.
Parts = list[tuple[Terms, Target | None]]


def graph_run(built: Graph, graph: pm.Model, seed: int, progress: bool) -> Callable[[bool], Run]:
    """The run that samples `graph`, which is `built` or extends it: exactly or not, as asked."""
    flat, name = FlatGraph(graph), built.bound.model.name
    parts = [(x, x.built_in and x.built_in.target.for_graph()) for x in built.every_part]
    density = _density(built, flat, parts, {})
    whitening = whitening_of(flat, density, list(_known(flat, parts)), name, seed, progress)
    read, size = flat.reader(), flat.start.size

    def posterior(points: np.ndarray, rng: np.random.Generator) -> xr.Dataset:
        return built.posterior(read(whitening.parameters(points[:, :size])), graph, rng)

    def run(exact: bool) -> Run:
        if not exact:
            return locked_run(whitened(density, whitening), size, posterior, name, progress)
        each = {
            x: own.exact(x.bound.observations)
            for x in built.every_part
            if (own := x.departure_term)
        }
        counts = {terms: part.counts() for terms, part in each.items()}
        states = WithStates(size, [*each.values()])
        given = whitened(_density(built, flat, parts, counts), whitening)

        def with_normals(points: np.ndarray, rng: np.random.Generator) -> xr.Dataset:
            last, draws = states.last(points), posterior(points, rng)
            if built.total is not None:
                draws.update(prefixed(xr.Dataset({LAST_NORMALS: (STATES, last.pop(0))}), TOTAL))
            return draws.assign({LAST_NORMALS: (STATES, np.dstack(last))})

        whole, label = states.density(given, [*counts.values()]), f"{name}, exactly"
        return locked_run(whole, states.size, with_normals, label, progress, states.kept)

    return run


def whitening_of(
    flat: FlatGraph, density: Density, known: list[Known], name: str, seed: int, progress: bool
) -> Whitening:
    """The whitening of a graph's `density`, from what is `known` and a short run."""
    graph, size = flat.graph, flat.start.size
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

    return precondition(density, flat.start, known, bounded, pilot)


def locked_run(
    unlocked: Density,
    size: int,
    posterior: Callable[[np.ndarray, np.random.Generator], xr.Dataset],
    name: str,
    progress: bool,
    kept: int | None = None,
) -> Run:
    """The run that samples a graph's density, which only one thread may call at a time."""
    lock, label = threading.Lock(), f"Sampling {name}"

    def density(point: np.ndarray) -> tuple[float, np.ndarray]:
        with lock:
            return unlocked(point)

    def run(settings: Settings, seed: int) -> Lengths:
        for z, statistics in samples(
            density, size, settings, seed=seed, label=label, progress=progress, kept=kept
        ):
            draws = posterior(z.reshape(-1, z.shape[2]), stream(seed, 1))
            yield by_chain(draws, settings.chains), statistics

    return run


def _density(built: Graph, flat: FlatGraph, parts: Parts, exact: Mapping[Terms, Counts]) -> Density:
    """The graph's density: by a built-in model's kernel if that agrees, or else term by term.

    The `exact` counts of a part stand in for those that its kernels have.
    """
    graph, shortcuts = flat.graph, []
    kernels = {graph[x.prefix + "deaths"]: counts_kernel(own) for x, own in exact.items()}
    by_term = flat.density(
        [x._replace(kernel=kernels.get(x.variables[0], x.kernel)) for x in flat.shortcuts()]
    )
    for terms, target in parts:
        named = {name: variable for name, (_, variable) in terms.variables(graph).items()}
        laws = [named[k] for k in ("later_path", "deaths", "observed") if k in named]
        if target is None or "departure" in named or not all(x.owner.op.kernel for x in laws):
            return by_term
        names = [*target.layout.blocks, *(target.dynamics.settings if target.dynamics else ())]
        if not named.keys() >= target.layout.blocks.keys():
            return by_term
        arguments = {name: named[name] for name in names if name in named}
        own = with_counts(target, exact[terms]) if exact else target
        shortcuts.append(Shortcut(laws, arguments, target_kernel(own)))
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
