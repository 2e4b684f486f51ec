"""Smooth patterns over ages, with Gaussian priors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from bayesmort.inference.arrays import applied, math_for


def smooth_covariance(places: np.ndarray, scale: Any, span: Any) -> Any:
    """Of a pattern whose correlation falls by a factor of e over `span`, or is none without one."""
    if span is None:
        return scale**2 * np.eye(places.size)
    return scale**2 * math_for(span).exp(-abs(np.subtract.outer(places, places)) / span)


@dataclass(frozen=True, eq=False)
class Pinned:
    """An age pattern for each cause with a Gaussian prior and one weighted sum fixed.

    It is `mean + basis @ raw`, where `raw` (cause, age - 1) is standard normal.
    """

    mean: np.ndarray
    basis: np.ndarray

    @classmethod
    def of(cls, covariance: np.ndarray, weights: np.ndarray, total: float) -> "Pinned":
        """Condition N(0, covariance) on `weights[cause] @ pattern = total`."""
        root = np.linalg.cholesky(covariance)
        directions = weights @ root
        mean = total * directions @ root.T / (directions**2).sum(axis=1, keepdims=True)
        return cls(mean, np.stack([root @ linalg.null_space(row[None]) for row in directions]))

    @property
    def shape(self) -> tuple[int, int]:
        """That of `raw`."""
        return self.basis.shape[0], self.basis.shape[2]

    def __call__(self, raw: Any) -> Any:
        return self.mean + applied(self.basis, raw) if self.basis.size else self.mean

    def raw(self, pattern: np.ndarray) -> np.ndarray:
        """What gives the nearest pattern to `pattern` (cause, age)."""
        return applied(np.linalg.pinv(self.basis), pattern - self.mean)
