"""A PyMC model as a density over one vector, and its variables as functions of that vector."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.graph import Apply, Op, clone_replace, rewrite_graph
from pytensor.graph.traversal import ancestors
from scipy import sparse

from bayesmort.errors import SpecificationError
from bayesmort.inference.arrays import Kernel, Values
from bayesmort.inference.interpreter import frozen, interpreted, uncompiled
from bayesmort.inference.sampling import Density
from bayesmort.inference.variables import arguments_of


class Shortcut(NamedTuple):
    """A kernel that gives the density of some `variables` together, from `arguments` by name."""

    variables: Sequence[Any]
    arguments: Values
    kernel: Kernel


class FlatGraph:
    """The free variables of `graph`, on their unconstrained scales, one after another.

    Attributes:
        start: PyMC's initial point.
        places: Where each free variable lies, in its shape, by the name of its value. That is the
            variable's own name unless it has a transform.
    """

    def __init__(self, graph: pm.Model) -> None:
        if graph.discrete_value_vars:
            raise SpecificationError(
                f"NUTS cannot sample the discrete variable {graph.discrete_value_vars[0].name!r}. "
                "Use the collapsed form or a fixed rank, or sample the graph with pymc.sample and "
                "give the draws to `from_draws`."
            )
        if not graph.value_vars:
            raise SpecificationError("The graph has nothing to sample. Fit without `graph`.")
        self.graph, point = graph, initial_point(graph)
        self.start = np.concatenate([np.ravel(value) for value in point.values()])
        parts = np.split(np.arange(self.start.size), np.cumsum([v.size for v in point.values()]))
        self.places = {
            k: at.reshape(v.shape) for (k, v), at in zip(point.items(), parts, strict=False)
        }

    def shortcuts(self) -> list[Shortcut]:
        """A shortcut for each variable that has a kernel of its own."""
        return [
            Shortcut([v], {"value": v, **(arguments_of(v) or {})}, v.owner.op.kernel)
            for v in dict.fromkeys(self.graph.basic_RVs)
            if getattr(v.owner.op, "kernel", None)
        ]

    def density(self, shortcuts: Sequence[Shortcut] | None = None) -> Density:
        """The log density, up to a constant, and its gradient.

        Kernels give those of the terms in `shortcuts`, and fixed normal priors are one matrix.
        """
        graph, values = self.graph, self.graph.value_vars
        shortcuts = self.shortcuts() if shortcuts is None else shortcuts
        normal, mean, precision = self._normal_priors()
        done = {*normal, *(variable for each in shortcuts for variable in each.variables)}
        with uncompiled():
            others = [
                v for v in dict.fromkeys([*graph.basic_RVs, *graph.potentials]) if v not in done
            ]
            total = frozen([graph.logp(others) if others else pt.zeros(())])[0]
            total = linear = rewrite_graph(total, include=("canonicalize", "stabilize"))
            for _, arguments, kernel in shortcuts:
                given = graph.replace_rvs_by_values(list(arguments.values()))
                density, *slopes = _KernelCall(kernel, list(arguments))(*given)
                total = total + density
                for part, slope in zip(given, slopes, strict=True):
                    linear += (part * disconnected_grad(slope)).sum()
            gradients = pytensor.grad(linear, values, disconnected_inputs="ignore")
        function, places = interpreted(values, [total, *gradients]), list(self.places.values())

        def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
            try:
                value, *parts = function(*[point[at] for at in places])
            except np.linalg.LinAlgError:
                return -np.inf, np.zeros_like(point)
            pull = precision @ (mean - point)
            return float(value + pull @ (point - mean) / 2), np.concatenate(parts, axis=None) + pull

        return evaluate

    def _normal_priors(self) -> tuple[list[Any], np.ndarray, sparse.csr_array]:
        """The variables whose priors are normal with fixed numbers, and the mean and precision."""
        found, mean, blocks = [], np.zeros(self.start.size), []
        for variable, at in zip(self.graph.free_RVs, self.places.values(), strict=True):
            op, block = variable.owner.op, sparse.csr_array((at.size, at.size))
            if isinstance(op, pm.Normal | pm.MvNormal) and variable.name in self.places:
                given = op.dist_params(variable.owner)
                if not set(ancestors(given)) & set(self.graph.basic_RVs):
                    with uncompiled():
                        centre, spread = (np.asarray(x.eval(), float) for x in given)
                    if isinstance(op, pm.Normal):
                        block = sparse.diags_array(np.broadcast_to(spread**-2, at.shape).ravel())
                    else:
                        each = np.broadcast_to(np.linalg.inv(spread), at.shape + at.shape[-1:])
                        squares = each.reshape(-1, *spread.shape[-2:])
                        block = sparse.block_diag([sparse.csr_array(x) for x in squares])
                    mean[at] = centre
                    found.append(variable)
            blocks.append(block)
        return found, mean, sparse.csr_array(sparse.block_diag(blocks))

    def reader(self) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
        """A function from points (sample, size) to the draws of every unobserved variable."""
        graph = self.graph
        variables = [*graph.unobserved_RVs, *graph.data_vars]
        function = over_draws(graph.value_vars, graph.replace_rvs_by_values(variables))

        def read(points: np.ndarray) -> dict[str, np.ndarray]:
            draws = function([points[:, at] for at in self.places.values()])
            return {v.name: values for v, values in zip(variables, draws, strict=True)}

        return read


def initial_point(graph: pm.Model) -> dict[str, np.ndarray]:
    """The value at which each of the graph's free variables starts, on its unconstrained scale."""
    with uncompiled():
        point = graph.initial_point(random_seed=0)
    return {value.name: np.asarray(point[value.name]) for value in graph.value_vars}


def over_draws(
    inputs: Sequence[Any], outputs: Sequence[Any]
) -> Callable[[Sequence[np.ndarray]], list[np.ndarray]]:
    """A function from the draws (sample, ...) of `inputs` to those of `outputs`."""
    function = interpreted(inputs, outputs)
    return lambda draws: [np.array(column) for column in zip(*map(function, *draws), strict=True)]


def given_draws(
    graph: pm.Model, outputs: Sequence[Any], draws: Mapping[str, np.ndarray]
) -> list[np.ndarray]:
    """Evaluate `outputs` at the data and each of the free variables' `draws` (sample, ...)."""
    stand_ins = {variable: variable.type() for variable in graph.free_RVs}
    data = {v: pt.as_tensor(graph.rvs_to_values[v]).astype(v.dtype) for v in graph.observed_RVs}
    function = over_draws(list(stand_ins.values()), clone_replace(outputs, stand_ins | data))
    return function([np.asarray(draws[v.name], v.dtype) for v in graph.free_RVs])


def log_densities(graph: pm.Model, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """The graph's log density on its unconstrained scales, at `draws` of its free variables."""
    with uncompiled():
        values = [
            variable
            if (way := graph.rvs_to_transforms[variable]) is None
            else way.forward(variable, *variable.owner.inputs)
            for variable in graph.free_RVs
        ]
        density = graph.logp()
    return over_draws(graph.value_vars, [density])(given_draws(graph, values, draws))[0]


class _KernelCall(Op):
    """An operation from a kernel's arguments to its log density and its gradient in each."""

    def __init__(self, kernel: Kernel, names: list[str]) -> None:
        self._kernel, self._names = kernel, names

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(x) for x in inputs]
        return Apply(self, tensors, [pt.dscalar(), *(x.astype(float).type() for x in tensors)])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        density, slopes = self._kernel(dict(zip(self._names, inputs, strict=True)))
        outputs[0][0] = np.asarray(density)
        for name, value, output in zip(self._names, inputs, outputs[1:], strict=True):
            output[0] = np.asarray(slopes[name]) if name in slopes else np.zeros(value.shape)
