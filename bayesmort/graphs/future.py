"""The years after the data, as variables of the graph.

`future_terms` is what each term adds in those years, drawn by the continuation that `forecast`
uses. It is a function of the graph's other variables and of `future_seed`, which stands for all the
noise to come. `future_rate` is the rate that the terms add up to.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Apply, Op, graph_replace

from bayesmort._checks import whole_number
from bayesmort.data.mortality import MortalityData
from bayesmort.errors import SpecificationError
from bayesmort.forecasting.shares import log_shares
from bayesmort.graphs.graph import Graph
from bayesmort.inference.flat_graph import initial_point, over_draws
from bayesmort.inference.variables import dims_for

#: From one draw of some variables by name, each along `sample`, and a generator to terms by name.
Continuation = Callable[[Mapping[str, np.ndarray], np.random.Generator], Mapping[str, np.ndarray]]


def checked_horizon(horizon: int, collapsed: bool) -> int:
    """The `horizon` of a graph, which only the textbook form can have."""
    if whole_number("horizon", horizon) and collapsed:
        raise SpecificationError(
            "The collapsed graph has integrated out what the future starts from. For a horizon, "
            "use build(data, collapsed=False, horizon=...)."
        )
    return horizon


def add_future(graph: Graph, horizon: int) -> None:
    """Give the textbook form of a model of one population `future_rate`."""
    data = graph.bound.whole
    with graph.pymc:
        dims_for({"future_year": data.years[-1] + np.arange(1, horizon + 1)})
        values = future_of(graph, horizon)
        if graph.total is not None:
            values = shared_log_rates(graph, values, future_of(graph.total, horizon))
        dims = ("future_year", *dims_of(graph))
        is_mortality = isinstance(data, MortalityData)
        pm.Deterministic("future_rate", pt.exp(values) if is_mortality else values, dims=dims)


def shared_log_rates(graph: Graph, causes: Any, total: Any) -> Any:
    """The log rates of the `total`, shared out in proportion to those of the `causes`."""
    return total + log_shares(causes, total, graph.bound.with_table(graph.table).variances, pt)


def future_of(graph: Graph, horizon: int, skipped: int = 0) -> Any:
    """Add the `future_terms` of a graph's own parts, after `skipped` years, and give their sum."""

    def continuation(draws: Mapping[str, np.ndarray], rng: np.random.Generator) -> dict[str, Any]:
        posterior = graph.own_posterior(draws, graph.pymc, None)
        terms = bound.future(posterior, skipped + horizon, rng, True)
        return {name: x[:, -horizon:] for name, x in terms.items()}

    bound = graph.bound.with_table(graph.table)
    names = [terms.prefix + name for terms in graph.parts for name in terms.names]
    left_out = {x.name for x in graph.observed} | {x.prefix + "departure" for x in graph.parts}
    inputs = [graph.pymc[name] for name in names if name not in left_out]
    dims = ("future_year", *dims_of(graph))
    return terms_variable(graph.prefix, inputs, continuation, dims).sum(0)


def dims_of(graph: Graph) -> tuple[str, ...]:
    """The dimensions of one future year. Its causes include any that began with a shock."""
    whole, prefix = graph.bound.whole, graph.prefix
    cause = "cause" if whole.causes == graph.bound.data.causes else "future_cause"
    ages = {f"{prefix}age": whole.ages} if "age" in graph.bound.coords else {}
    return dims_for(ages | {prefix + cause: whole.causes})


def terms_variable(
    prefix: str, inputs: Sequence[Any], continuation: Continuation, dims: tuple[str, ...]
) -> Any:
    """Add `future_terms` (term, dims) to the PyMC model that is open."""
    graph, names = pm.modelcontext(None), [variable.name for variable in inputs]
    # The future follows from the data, and not from a simulation of them.
    data = {x: pt.as_tensor(graph.rvs_to_values[x]).astype(x.dtype) for x in graph.observed_RVs}
    inputs = graph_replace(list(inputs), data, strict=False)
    start = over_draws(graph.value_vars, graph.replace_rvs_by_values(list(inputs)))
    example = start([value[None] for value in initial_point(graph).values()])
    with np.errstate(all="ignore"):
        terms = continuation(dict(zip(names, example, strict=True)), np.random.default_rng(0))
    seed = pm.Uniform(f"{prefix}future_seed")
    shape = len(terms), *(len(graph.coords[dim]) for dim in dims)
    values = _Continued(continuation, names, shape)(seed, *inputs)
    dims = dims_for({f"{prefix}future_term": list(terms)}) + dims
    return pm.Deterministic(f"{prefix}future_terms", values, dims=dims)


class _Continued(Op):
    """A PyTensor operation that runs a `Continuation` on a seed and its variables."""

    def __init__(
        self, continuation: Continuation, names: list[str], shape: tuple[int, ...]
    ) -> None:
        self._continuation, self._names, self._shape = continuation, names, shape

    def make_node(self, *inputs: Any) -> Apply:
        result = pt.tensor(dtype="float64", shape=self._shape)
        return Apply(self, [pt.as_tensor(x) for x in inputs], [result])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        draws = {name: np.asarray(x)[None] for name, x in zip(self._names, inputs[1:], strict=True)}
        terms = self._continuation(draws, np.random.default_rng(int(inputs[0] * 2**53)))
        outputs[0][0] = np.concatenate(np.broadcast_arrays(*terms.values()))
