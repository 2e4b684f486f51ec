"""Preconditioning: sample z, where θ = mode + L⁻ᵀ z and L Lᵀ is the Hessian near the mode.

A shear may follow, to straighten a curved ridge. The Jacobian of both steps is constant, so the
posterior stays exact however rough they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from bayesmort.engine.blocks import AFTER_AGES, AffineMap, Layout
from bayesmort.engine.panels import panels_of
from bayesmort.engine.whitening_kernel import Entries, Expansion, Panels, coloured


@dataclass(frozen=True, eq=False)
class Cholesky:
    """The factor of a sparse matrix, one dense block for each set of interacting parameters.

    Attributes:
        heads: How many of each block's first members belong to one age, if that is known.
    """

    members: list[np.ndarray]
    factors: list[np.ndarray]
    heads: Sequence[int] = ()

    @classmethod
    def of(cls, hessian: sparse.csr_array, order: np.ndarray) -> "Cholesky":
        count, component = connected_components(hessian, directed=False)
        ranked = np.lexsort((order, component))
        ends = np.cumsum(np.bincount(component, minlength=count))
        arranged = hessian[ranked][:, ranked].tocsr()
        diagonal = arranged.diagonal()
        spans = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        factors = [
            np.sqrt(diagonal[span, None])
            if span.stop - span.start == 1
            else linalg.cholesky(arranged[span, span].toarray(), lower=True, check_finite=False)
            for span in spans
        ]
        heads = np.bincount(component[order < AFTER_AGES], minlength=count).tolist()
        return cls([ranked[span] for span in spans], factors, heads)

    def matrix(self) -> sparse.csr_array:
        """The matrix that this is the factor of."""
        back = np.argsort(self.order)
        blocks = [sparse.csr_array(factor @ factor.T) for factor in self.factors]
        return sparse.csr_array(sparse.block_diag(blocks))[back][:, back]

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """The matrix's inverse times `vector`."""
        result = np.empty_like(vector)
        for members, factor in zip(self.members, self.factors, strict=True):
            result[members] = linalg.lapack.dpotrs(factor, vector[members], lower=True)[0]
        return result

    @cached_property
    def order(self) -> np.ndarray:
        """The parameter that each row of the factor belongs to."""
        return np.concatenate([np.zeros(0, int), *self.members])

    @cached_property
    def panels(self) -> Panels:
        """The factor as the kernels apply it. It is close enough to whiten as well."""
        return panels_of(self.factors, self.heads or [0] * len(self.factors))

    def covariance(self, rows: sparse.csr_array) -> np.ndarray:
        """`rows`, times the matrix's inverse, times `rows` transposed."""
        result, columns = np.zeros((rows.shape[0],) * 2), rows.T.tocsr()
        for members, factor in zip(self.members, self.factors, strict=True):
            if (columns.indptr[members + 1] > columns.indptr[members]).any():
                part = columns[members]
                used = np.unique(part.indices)
                half = linalg.solve_triangular(factor, part[:, used].toarray(), lower=True)
                result[np.ix_(used, used)] += half.T @ half
        return result


class Shear(NamedTuple):
    """x[target] -= v[left] · v[right], where x = θ - mode and v = `factors @ x`.

    `triples` is (3, term): target, left, right. No factor may depend on a target.
    """

    factors: sparse.csr_array
    triples: np.ndarray


@dataclass(frozen=True, eq=False)
class Whitening:
    """The map from the sampler's coordinates z to the parameters θ."""

    mode: np.ndarray
    cholesky: Cholesky
    shear: Shear | None = None

    def parameters(self, z: np.ndarray) -> np.ndarray:
        """The parameters θ (draw, size) at the sampler's points z (draw, size)."""
        offsets, order, panels = np.empty_like(z), self.cholesky.order, self.cholesky.panels
        for point, offset in zip(np.ascontiguousarray(z), offsets, strict=True):
            offset[order] = coloured(point, panels)[panels.places]
        rows = np.ascontiguousarray(offsets.T)
        if self.shear is not None:
            factors, (target, left, right) = self.shear.factors @ rows, self.shear.triples
            rows[target] -= factors[left] * factors[right]
        return rows.T + self.mode

    def expansion(self, layout: Layout, natural: AffineMap) -> Expansion:
        """What a kernel needs to go from z to the natural arrays and the prior, and back."""
        root, order = layout.prior_root, self.cholesky.order
        factors, triples = self.shear or (sparse.csr_array((0, order.size)), np.zeros((3, 0), int))
        stacked = sparse.vstack([natural.matrix, root, factors], format="csr")[:, order].tocsr()
        offset = np.concatenate(
            [
                natural.offset + natural.matrix @ self.mode,
                root @ (self.mode - layout.join({})),
                np.zeros(factors.shape[0]),
            ]
        )
        first_factor = offset.size - factors.shape[0]
        places = self.cholesky.panels.places
        return Expansion(
            panels=self.cholesky.panels,
            offset=offset,
            arrays=_entries(stacked, slice(0, first_factor), places),
            factors=_entries(stacked, slice(first_factor, None), places),
            cuts=natural.cuts(),
            first_factor=first_factor,
            shear=np.vstack([places[np.argsort(order)[triples[0]]], first_factor + triples[1:]]),
        )


def _entries(matrix: sparse.csr_array, rows: slice, places: np.ndarray) -> Entries:
    """The entries of `rows`, with all first ones before any second, so that no sum waits."""
    part = matrix[rows]
    row = np.repeat(np.arange(part.shape[0]), np.diff(part.indptr))
    order = np.argsort(np.arange(row.size) - part.indptr[row], kind="stable")
    own = (rows.start + row[order]).astype(np.uint32)
    return Entries(own, places[part.indices[order]], part.data[order])
