"""Smooth patterns over ages, with Gaussian priors."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from bayesmort.inference.arrays import applied, is_symbolic, math_for


def smooth_covariance(places: np.ndarray, scale: Any, span: Any) -> Any:
    """The covariance of a pattern whose correlation falls by a factor of e over `span`, if any."""
    if span is None:
        return scale**2 * np.eye(places.size)
    return scale**2 * math_for(span).exp(-abs(np.subtract.outer(places, places)) / span)


class Smooth(NamedTuple):
    """A zero-mean prior with `smooth_covariance`. Without a span the ages are independent."""

    scale: Any
    span: Any = None

    def variable(self, name: str, ages: np.ndarray, rows: tuple[str, ...]) -> Any:
        """Add patterns (rows, age) with this prior to the PyMC model that is open."""
        import pymc as pm

        correlation = smooth_covariance(ages, 1.0, self.span)
        root = self.scale * math_for(correlation).linalg.cholesky(correlation)
        return pm.MvNormal(name, 0, chol=root, dims=(*rows, "age"))


@dataclass(frozen=True, eq=False)
class Pinned:
    """A pattern for each cause with a Gaussian prior and some weighted sums fixed.

    It is `mean + basis @ raw`, where `raw` (cause, free) is standard normal, unless it is `local`.
    """

    mean: np.ndarray
    basis: np.ndarray
    #: The prior's mean before its sums were fixed.
    centre: np.ndarray | float = 0.0

    @classmethod
    def of(cls, covariance: np.ndarray, weights: np.ndarray, total: float) -> "Pinned":
        """Condition N(0, covariance) on `weights[cause] @ pattern = total`."""
        root = np.linalg.cholesky(covariance)
        directions = weights @ root
        mean = total * directions @ root.T / (directions**2).sum(axis=1, keepdims=True)
        return cls(mean, np.stack([root @ linalg.null_space(row[None]) for row in directions]))

    @classmethod
    def orthogonal(cls, covariance: np.ndarray, rows: np.ndarray, causes: int) -> "Pinned":
        """Condition N(0, covariance) on `rows @ pattern = 0`, for every cause alike."""
        root = np.linalg.cholesky(covariance)
        basis = root @ linalg.null_space(rows @ root)
        return cls(np.zeros((causes, len(basis))), np.tile(basis, (causes, 1, 1)))

    def about(self, centre: np.ndarray) -> "Pinned":
        """The same prior about the pattern `centre`, which already has the fixed sums."""
        return Pinned(centre, self.basis, centre)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape (cause, free) of `raw`."""
        return self.basis.shape[0], self.basis.shape[2]

    def __call__(self, raw: Any) -> Any:
        return self.mean + applied(self.basis, raw) if self.basis.size else self.mean

    def variable(self, name: str, covariance: Any, dim: str = "contrast") -> Any:
        """Add the patterns to the PyMC model that is open. `covariance` may have parameters.

        Unless it has, the variable `name` is standard normal.
        """
        import pymc as pm
        import pytensor.tensor as pt

        from bayesmort.inference.variables import dims_for

        if not self.basis.size:
            return pt.as_tensor(self.mean)
        dims = ("cause", *dims_for({dim: range(self.shape[1])}))
        if not is_symbolic(covariance):
            return self(pm.Normal(name, dims=dims))
        projected = pt.linalg.solve(covariance, self.basis).mT
        precision = projected @ self.basis
        mean = -pt.linalg.solve(precision, applied(projected, self.mean - self.centre), b_ndim=1)
        spread = pt.linalg.solve(precision, np.eye(self.shape[1]))
        return self(pm.MvNormal(name, mean, spread, dims=dims))

    def raw(self, pattern: np.ndarray) -> np.ndarray:
        """The `raw` whose pattern is nearest to `pattern` (cause, age)."""
        return applied(np.linalg.pinv(self.basis), pattern - self.mean)

    def local(self) -> tuple["Pinned", np.ndarray]:
        """Patterns with one fixed sum in a sparse basis, and the age (cause, free) of each column.

        A column raises one age, and keeps the sum by the nearest age that counts for more in it.
        Its coefficients are not standard normal, but their prior and likelihood are banded.
        """
        basis, ages = np.zeros_like(self.basis), np.zeros(self.shape, dtype=int)
        every, columns = np.arange(basis.shape[1]), np.arange(basis.shape[2])
        for dense, sparse, own in zip(self.basis, basis, ages, strict=True):
            weight = np.linalg.svd(dense).U[:, -1]
            rank = np.argsort(np.argsort(abs(weight)))
            own[:] = every[rank < every[-1]]
            distance = np.where(rank > rank[own, None], abs(every - own[:, None]), np.inf)
            partner = distance.argmin(axis=1)
            sparse[own, columns] = 1
            sparse[partner, columns] = -weight[own] / np.where(weight, weight, 1)[partner]
        return Pinned(self.mean, basis), ages
