"""Counts as normal estimates of their predictor plus Gaussian states, which are integrated out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bayesmort.engine.state_space import Filter
from bayesmort.inference.arrays import math_for


@dataclass(frozen=True, eq=False)
class Integrated:
    """The likelihood of the predictor, and that of the dispersion, which stands apart from it.

    Attributes:
        estimate: (cause, year, age), the counts' estimate of the predictor. Its precision is in
            `filter`.
        errors, precisions: Each cell's error when it is predicted from the others, and its
            precision, which leaves out overdispersion, and is zero in a cell that has no say in it.
    """

    filter: Filter
    estimate: np.ndarray
    errors: np.ndarray
    precisions: np.ndarray

    @cached_property
    def gains(self) -> np.ndarray:
        """The gains (cause, year, state, read state), in single precision to halve what is read."""
        seen = self.filter.system.reading.shape[2]
        return self.filter.covariances[..., :seen].astype(np.float32).astype(float)

    def of_dispersion(self, size: Any) -> Any:
        """The log-likelihood (..., cause) of each cause's φ, for numbers or a PyMC variable."""
        widening = 1 + self.precisions / size[..., None, None]
        each = math_for(size).log(widening) + self.errors**2 * self.precisions / widening
        return -each.sum(axis=(-2, -1)) / 2

    def of_predictor(self, predictor: Any) -> Any:
        """The log-likelihood of a PyMC `predictor` (year, age, cause), up to a constant."""
        import pytensor
        import pytensor.tensor as pt

        system, pin = self.filter.system, self.filter.pin
        seen = system.reading.shape[2]

        def year(cells: Any, information: Any, gain: Any, state: Any) -> tuple[Any, Any]:
            state = system.transition @ state
            error = cells - system.reading @ state[:, :seen]
            pull = system.reading.mT @ (information * error)
            moved = gain @ pull
            return state + moved, (information * error**2).sum() - (pull * moved[:, :seen]).sum()

        yearly = (
            (self.estimate - predictor.transpose(2, 0, 1))[..., None],
            self.filter.information[..., None],
            self.gains,
        )
        first = np.zeros((*system.start.shape[:2], 1))
        sequences = [pt.as_tensor(x).swapaxes(0, 1) for x in yearly]
        states, squares = pytensor.scan(year, sequences, [first, None], return_updates=False)
        last = states[-1][:, : pin.shape[1]]
        return -(squares.sum() + (last * (pin @ last)).sum()) / 2

    def curvature(self, jacobian: sparse.csr_array) -> sparse.csr_array:
        """The curvature in some parameters, from the predictor's `jacobian` (cell, parameter)."""
        information, reading = self.filter.information, self.filter.system.reading
        (causes, years, ages), seen = information.shape, reading.shape[2]
        weighted = sparse.csr_array(sparse.diags_array(information.mT.ravel()) @ jacobian)
        rows = [weighted[c * years * ages : (c + 1) * years * ages] for c in range(causes)]
        columns = [np.unique(own.indices) for own in rows]
        pulls = np.zeros((causes, years, seen, max(map(len, columns))))
        for into, own, used, matrix in zip(pulls, rows, columns, reading, strict=True):
            summed = sparse.kron(matrix.T, sparse.eye_array(years), "csr") @ own[:, used]
            into[..., : used.size] = summed.toarray().reshape(seen, years, -1).swapaxes(0, 1)
        # What the states would take up is no evidence on the parameters.
        left, right = (
            x.reshape(causes, years * seen, -1) for x in (pulls, self.filter.smoothed(pulls))
        )
        total = jacobian.T @ weighted
        for taken, used in zip(left.mT @ right, columns, strict=True):
            places = np.repeat(used, used.size), np.tile(used, used.size)
            total -= sparse.csr_array(
                (taken[: used.size, : used.size].ravel(), places), total.shape
            )
        return sparse.csr_array(total)
