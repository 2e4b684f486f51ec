"""The free parameters of a structure: named blocks with Gaussian priors, laid out in one vector."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from bayesmort.inference.arrays import Values

#: Sort keys of `Block.order`: parameters of one age come first, under the age's position.
AFTER_AGES, LAST = 1e3, 1e6
# An entry below this share of the largest in its row is a zero that rounding has blurred.
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Block:
    """One named array of parameters, on an unconstrained scale.

    Attributes:
        mean, scale: Of the normal prior. An infinite scale leaves the prior to the dynamics.
        correlation: Between neighbours along the last dimension, as in an AR(1) process.
        order: Sort keys for preconditioning. Parameters that interact with few others should
            come first, next to those others, which keeps the Cholesky factor sparse.
        to_graph: (row, n, n), if the block is sampled in other coordinates than the graph's
            variable, which is standard normal. That is this times each row.
    """

    name: str
    shape: tuple[int, ...]
    mean: np.ndarray | float = 0.0
    scale: np.ndarray | float = 1.0
    correlation: np.ndarray | None = None
    order: np.ndarray | float = 0.0
    to_graph: np.ndarray | None = None

    @property
    def size(self) -> int:
        return prod(self.shape)

    def filled(self, value: np.ndarray | float) -> np.ndarray:
        """`value`, broadcast to the block's shape."""
        return np.broadcast_to(np.asarray(value, dtype=float), self.shape)

    def prior_root(self) -> sparse.csr_array:
        """R such that the log prior is -|R (block - mean)|² / 2, up to a constant."""
        if self.to_graph is None:
            rows = sparse.diags_array(1 / self.filled(self.scale).ravel(), format="csr")
            if self.correlation is None:
                return rows
            each = sparse.eye_array(prod(self.shape[:-1]))
            return sparse.kron(each, _decorrelation(self.correlation), "csr") @ rows
        roots = np.linalg.qr(self.to_graph).R
        roots[abs(roots) < _ROUNDING * abs(roots).max(axis=2, keepdims=True)] = 0
        return sparse.csr_array(sparse.block_diag([sparse.csr_array(root) for root in roots]))


def _decorrelation(correlation: np.ndarray) -> np.ndarray:
    """The matrix that makes standardised values independent, given those between neighbours."""
    innovation = np.sqrt(1 - np.append(0, correlation) ** 2)
    return (np.eye(innovation.size) - np.diag(correlation, -1)) / innovation[:, None]


class Layout:
    """Blocks, one after another in a vector."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = {block.name: block for block in blocks if block.size}
        self._empty = [block for block in blocks if not block.size]
        self.size = sum(block.size for block in blocks)

    def split(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        """The blocks of vectors (..., size)."""
        values, start = {}, 0
        for block in (*self.blocks.values(), *self._empty):
            part = vector[..., start : start + block.size]
            values[block.name] = part.reshape(vector.shape[:-1] + block.shape)
            start += block.size
        return values

    def join(self, values: Values) -> np.ndarray:
        """One vector from a value for each block; a block without one takes its prior mean."""
        parts = [b.filled(values.get(b.name, b.mean)).ravel() for b in self.blocks.values()]
        return np.concatenate([np.zeros(0), *parts])

    def positions(self, name: str) -> np.ndarray:
        """Where the elements of one block lie in the vector, in its shape."""
        return self.split(np.arange(self.size))[name]

    def order(self) -> np.ndarray:
        """The sort key of every parameter."""
        return self.join({name: block.order for name, block in self.blocks.items()})

    @cached_property
    def prior_root(self) -> sparse.csr_array:
        """R such that the log prior is -|R (θ - mean)|² / 2, up to a constant."""
        parts = [block.prior_root() for block in self.blocks.values()]
        root = sparse.csr_array(sparse.block_diag(parts) if parts else (0, 0))
        root.eliminate_zeros()
        return root[np.diff(root.indptr) > 0]

    def to_graph(self, *, inverse: bool = False) -> sparse.csr_array:
        """The matrix that takes θ to the graph's variables, or back."""
        parts: list[Any] = [sparse.csr_array((0, 0))]
        for block in self.blocks.values():
            if block.to_graph is None:
                parts.append(sparse.eye_array(block.size))
            else:
                own = np.linalg.inv(block.to_graph) if inverse else block.to_graph
                parts.extend(map(sparse.csr_array, own))
        return sparse.csr_array(sparse.block_diag(parts))


@dataclass(frozen=True, eq=False)
class AffineMap:
    """Named arrays that equal `offset + matrix @ θ`, flattened one after another."""

    offset: np.ndarray
    matrix: sparse.csr_array
    shapes: Mapping[str, tuple[int, ...]]

    @classmethod
    def of(cls, function: Callable[[Values], Values], layout: Layout) -> "AffineMap":
        """Read the matrix off an affine function of the blocks, a few columns at a time."""
        at_zero = function(layout.split(np.zeros(layout.size)))
        shapes = {name: np.shape(value) for name, value in at_zero.items()}
        offset = np.concatenate([np.ravel(value) for value in at_zero.values()])
        columns = [sparse.csr_array((0, offset.size))]
        for start in range(0, layout.size, 256):
            count = min(256, layout.size - start)
            outputs = function(layout.split(np.eye(count, layout.size, start)))
            parts = [
                np.broadcast_to(outputs[k], (count, *s)).reshape(count, -1)
                for k, s in shapes.items()
            ]
            columns.append(sparse.csr_array(np.hstack(parts) - offset))
        return cls(offset, sparse.csr_array(sparse.vstack(columns).T), shapes)

    def cuts(self) -> np.ndarray:
        """Where each array starts in the flat vector, and where the last one ends."""
        return np.cumsum([0, *map(prod, self.shapes.values())])

    def positions(self, name: str) -> np.ndarray:
        """Where the elements of one array lie in the flat vector, in its shape."""
        start, shape = self.cuts()[list(self.shapes).index(name)], self.shapes[name]
        return start + np.arange(prod(shape)).reshape(shape)

    def __call__(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        """The arrays for one vector (size,) or several (draw, size)."""
        flat = self.offset + (self.matrix @ vector.T).T
        parts = np.split(flat, self.cuts()[1:-1], axis=-1)
        return {
            name: part.reshape(*vector.shape[:-1], *shape)
            for (name, shape), part in zip(self.shapes.items(), parts, strict=True)
        }
