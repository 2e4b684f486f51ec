"""Preconditioning: sample z, where θ = mode + L⁻ᵀ z and L Lᵀ is the Hessian near the mode.

The change of variables is linear, so the posterior stays exact however rough the Hessian is.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from bayesmort.inference.blocks import AffineMap, Layout
from bayesmort.inference.whitening_kernel import Expansion


@dataclass(frozen=True, eq=False)
class Cholesky:
    """The factor of a sparse matrix, one dense block for each set of interacting parameters."""

    members: list[np.ndarray]
    factors: list[np.ndarray]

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
        return cls([ranked[span] for span in spans], factors)

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """The matrix's inverse times `vector`."""
        result = np.empty_like(vector)
        for members, factor in zip(self.members, self.factors, strict=True):
            result[members] = linalg.cho_solve((factor, True), vector[members], check_finite=False)
        return result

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


@dataclass(frozen=True, eq=False)
class Whitening:
    """The map from the sampler's coordinates z to the parameters θ."""

    mode: np.ndarray
    cholesky: Cholesky

    def parameters(self, z: np.ndarray) -> np.ndarray:
        """θ (draw, size) from z (draw, size)."""
        theta, start = np.empty_like(z), 0
        for members, factor in zip(self.cholesky.members, self.cholesky.factors, strict=True):
            part = z[:, start : start + members.size].T
            theta[:, members] = linalg.solve_triangular(factor, part, lower=True, trans="T").T
            start += members.size
        return theta + self.mode

    def expansion(self, layout: Layout, natural: AffineMap) -> Expansion:
        """What a kernel needs to go from z to the natural arrays and the prior, and back."""
        root = layout.prior_root()
        stacked = sparse.vstack([natural.matrix, root], format="csr")
        stacked = stacked[:, np.concatenate([np.zeros(0, int), *self.cholesky.members])].tocsr()
        # Each row of the factor is kept from its first entry that is not zero.
        rows = [
            row[np.flatnonzero(row)[0] : i + 1]
            for factor in self.cholesky.factors
            for i, row in enumerate(factor)
        ]
        return Expansion(
            factor=np.concatenate([np.zeros(0), *rows]),
            factor_rows=np.cumsum([0, *map(len, rows)]),
            offset=np.append(
                natural.offset + natural.matrix @ self.mode, root @ (self.mode - layout.join({}))
            ),
            values=stacked.data,
            columns=stacked.indices.astype(np.uint32),
            rows=stacked.indptr.astype(np.uint32),
            cuts=natural.cuts(),
        )
