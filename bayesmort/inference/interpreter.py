"""Running a PyTensor graph as a list of NumPy calls.

PyTensor takes minutes to compile the graph of a mortality model, and its own interpreter spends far
longer on checks than on arithmetic. With the heavy terms in kernels, plain NumPy is quicker.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial, reduce
from importlib import import_module
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pytensor
from pytensor.compile import SharedVariable
from pytensor.compile.mode import optdb
from pytensor.graph import Constant, FunctionGraph, clone_replace
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.basic import Split
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Sum
from pytensor.tensor.shape import Reshape, Shape_i, SpecifyShape

# PyMC's rewrite turns a parameter that is out of bounds from an error into a density of zero.
_INCLUDED = ("fast_run", "local_check_parameter_to_ninf_switch")
# Rewrites that only serve compiled code, or that overwrite their inputs.
_LEFT_OUT = ("fusion", "inplace", "cxx_only", "BlasOpt", "local_careduce_fusion")


def uncompiled() -> AbstractContextManager[Any]:
    """Within this, PyTensor compiles nothing. That suits a graph that runs a few times."""
    return pytensor.config.change_flags(mode="FAST_COMPILE", cxx="", traceback__limit=0)


def frozen(outputs: Sequence[Any]) -> list[Any]:
    """`outputs` with the present values of their data and dimensions as constants."""
    shared = [x for x in graph_inputs(outputs) if isinstance(x, SharedVariable)]
    return clone_replace(outputs, {x: x.type.make_constant(x.get_value()) for x in shared})


def interpreted(inputs: Sequence[Any], outputs: Sequence[Any]) -> Callable[..., list[np.ndarray]]:
    """A function from the values of `inputs` to those of `outputs`, for one thread at a time."""
    with uncompiled():
        graph = FunctionGraph(list(inputs), frozen(outputs))
        optdb.query(RewriteDatabaseQuery(_INCLUDED, exclude=_LEFT_OUT)).rewrite(graph)
        variables = list(dict.fromkeys([*graph.inputs, *graph.variables]))
        place = {variable: i for i, variable in enumerate(variables)}
        steps = [
            (_function(node), [place[x] for x in node.inputs], [place[x] for x in node.outputs])
            for node in graph.toposort()
        ]
    constants = [x.data if isinstance(x, Constant) else None for x in variables[len(inputs) :]]
    results = [place[x] for x in graph.outputs]

    def run(*given: np.ndarray) -> list[np.ndarray]:
        values: list[Any] = [*given, *constants]
        with np.errstate(all="ignore"):
            for function, sources, targets in steps:
                made = function(*[values[i] for i in sources])
                if len(targets) == 1:
                    values[targets[0]] = made
                else:
                    for i, value in zip(targets, made, strict=True):
                        values[i] = value
        return [values[i] for i in results]

    return run


def _function(node: Any) -> Callable[..., Any]:
    op, inputs, outputs = node.op, node.inputs, node.outputs
    if isinstance(op, Elemwise) and (named := getattr(op.scalar_op, "nfunc_spec", None)):
        module, _, name = named[0].rpartition(".")
        function = getattr(import_module(module or "numpy"), name)
        # NumPy's rules for the type of a result are PyTensor's for doubles and truth values.
        if "float64" in (x.dtype for x in inputs) or outputs[0].dtype == "bool":
            if len(inputs) == named[1]:
                return function
            return lambda *values: reduce(function, values)
    if isinstance(op, DimShuffle):
        order = (*op.shuffle, *op.drop)
        index = (*(None if i == "x" else slice(None) for i in op.new_order), *[0] * len(op.drop))
        return lambda value: value.transpose(order)[index]
    if isinstance(op, Sum) and outputs[0].dtype == inputs[0].dtype == "float64":
        # Over a short axis this is several times quicker than `sum`.
        axes = list(range(inputs[0].ndim))
        kept = [] if op.axis is None else [axis for axis in axes if axis not in op.axis]
        return lambda value: np.einsum(value, axes, kept)
    if isinstance(op.core_op if isinstance(op, Blockwise) else op, Dot):
        return np.matmul
    if isinstance(op, SpecifyShape):
        return lambda value, *shape: value
    if isinstance(op, Reshape):
        return lambda value, shape: value.reshape(shape)
    if isinstance(op, Shape_i):
        return lambda value: np.int64(value.shape[op.i])
    if isinstance(op, Split) and len(outputs) > 1:
        return partial(_split, getattr(op, "axis", None))
    return _general(node)


def _split(axis: Any, value: np.ndarray, *given: np.ndarray) -> list[np.ndarray]:
    """Split `value` along an axis, which is an attribute in PyTensor 3 and an input before it."""
    before = (slice(None),) * (int(given[0] if axis is None else axis) % value.ndim)
    ends = pairwise(accumulate(given[-1].tolist(), initial=0))
    return [value[*before, start:end] for start, end in ends]


def _general(node: Any) -> Callable[..., Any]:
    """A function for any operation, which runs PyTensor's own Python code for it."""
    cells: dict[Any, list[Any]] = {x: [None] for x in (*node.inputs, *node.outputs)}
    thunk = node.op.make_thunk(node, cells, {x: [True] for x in cells}, [], impl="py")
    sources = [(cells[x], isinstance(x.type, pytensor.tensor.TensorType)) for x in node.inputs]
    targets = [cells[x] for x in node.outputs]

    def general(*values: Any) -> Any:
        for (cell, is_tensor), value in zip(sources, values, strict=True):
            cell[0] = np.asarray(value) if is_tensor else value
        for cell in targets:
            cell[0] = None
        thunk()
        return [cell[0] for cell in targets] if len(targets) > 1 else targets[0][0]

    return general
