"""A Gaussian state that moves from year to year, and is seen with noise in each age's cell.

    s_t = F s_(t-1) + noise,    cell_t = H s_t + error

Every array starts with an axis of independent series. One of cells or states ends with an axis of
columns, such as draws, which all go through the same filter.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property, partial

import numpy as np
from scipy.linalg import lapack

from bayesmort._cores import side_by_side

# The series that one thread filters together. More would not fit in the processor's cache.
_AT_ONCE = 30


@dataclass(frozen=True, eq=False)
class StateSpace:
    """The law of the states.

    Attributes:
        transition: F (series, state, state).
        start, noise, jump: The covariances of the first state, of what each later year adds, and
            of what it adds besides where `jumps` (series, year) is 1.
        reading: H (series, age, state), for as many of the first states as a cell depends on.
        end: In the last year, the very first states are seen to be zero with this covariance.
    """

    transition: np.ndarray
    start: np.ndarray
    noise: np.ndarray
    jump: np.ndarray
    jumps: np.ndarray
    reading: np.ndarray
    end: np.ndarray

    def added(self, year: int) -> np.ndarray:
        """The covariance of what this year adds."""
        if year and not self.jumps[:, year].any():
            return self.noise
        return self.noise + self.jumps[:, year, None, None] * self.jump if year else self.start

    def read(self, states: np.ndarray) -> np.ndarray:
        """Cells (series, year, age, column) from states (series, year, state, column)."""
        return self.reading[:, None] @ states[:, :, : self.reading.shape[2]]

    def onward(self, last: np.ndarray, horizon: int, rng: np.random.Generator) -> np.ndarray:
        """The states in the years after `last` (series, state, column)."""
        states = self._noise_root[:, None] @ rng.standard_normal(
            (len(last), horizon, *last.shape[1:])
        )
        for year in range(horizon):
            states[:, year] += self.transition @ (states[:, year - 1] if year else last)
        return states

    def simulated(self, rng: np.random.Generator) -> np.ndarray:
        """One draw (series, year, state) of the past."""
        (series, years), (start, jump) = self.jumps.shape, self._other_roots
        own, jumps = rng.standard_normal((2, series, years, self.start.shape[1], 1))
        path = self._noise_root[:, None] @ own
        path += self.jumps[..., None, None] * (jump[:, None] @ jumps)
        path[:, 0], held = start @ own[:, 0], self.end.shape[1]
        for year in range(1, years):
            path[:, year] += self.transition @ path[:, year - 1]
        wanted = root_of(self.end) @ rng.standard_normal((series, held, 1))
        return (path + self._with_end @ (wanted - path[:, -1, :held])[:, None])[..., 0]

    @cached_property
    def _with_end(self) -> np.ndarray:
        """(series, year, state, held state): the regression of each year's states on `end`."""
        covariances, held = [0 * self.start], self.end.shape[1]
        for year in range(self.jumps.shape[1]):
            covariances.append(
                self.transition @ covariances[-1] @ self.transition.mT + self.added(year)
            )
        onward = np.eye(self.start.shape[1], held) @ np.linalg.inv(
            covariances[-1][:, :held, :held] + self.end
        )
        found = []
        for covariance in covariances[:0:-1]:
            found.append(covariance @ onward)
            onward = self.transition.mT @ onward
        return np.stack(found[::-1], axis=1)

    @cached_property
    def _noise_root(self) -> np.ndarray:
        return root_of(self.noise)

    @cached_property
    def _other_roots(self) -> np.ndarray:
        return root_of(np.array([self.start, self.jump]))


@dataclass(frozen=True, eq=False)
class Filter:
    """Kalman's, for cells whose errors have the precision `information` (series, year, age).

    Its gains do not depend on the cells, so they are computed once.
    """

    system: StateSpace
    information: np.ndarray

    def innovations(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each of `cells` (series, year, age) given those before, standardised, and its log scale.

        The log-likelihood is minus the sum of half the squares of the first, and of the second.
        """
        parts = [slice(at, at + _AT_ONCE) for at in range(0, len(cells), _AT_ONCE)]
        jobs = [partial(self._of_series(part)._innovations, cells[part]) for part in parts]
        errors, scales = zip(*side_by_side(jobs), strict=True)
        return np.concatenate(errors), np.concatenate(scales)

    def _of_series(self, part: slice) -> "Filter":
        arrays = (getattr(self.system, field.name)[part] for field in fields(StateSpace))
        return Filter(StateSpace(*arrays), self.information[part])

    def _innovations(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        system, seen = self.system, self.system.reading.shape[2]
        state, errors, scales = np.zeros((*system.start.shape[:2], 1)), [], []
        for year, (whitening, gain, _) in enumerate(self._steps()):
            state = system.transition @ state
            error = whitening @ (cells[:, year, :, None] - system.reading @ state[:, :seen])
            state += gain.mT @ error
            diagonal = whitening.diagonal(0, 1, 2)
            errors.append(error[..., 0])
            scales.append(-np.log(np.where(diagonal > 0, diagonal, 1)))
        return np.stack(errors, axis=1), np.stack(scales, axis=1)

    def pulls(self, cells: np.ndarray) -> np.ndarray:
        """All that the states need to know of `cells` (series, year, age, column)."""
        return self.system.reading.mT[:, None] @ (self.information[..., None] * cells)

    def smoothed(self, pulls: np.ndarray) -> np.ndarray:
        """The mean, given every year, of the states that the cells read."""
        seen, states = pulls.shape[2], self.filtered(pulls)
        later, means = np.zeros_like(states[:, -1]), np.empty_like(pulls)
        later[:, : self.pin.shape[1]] = -self.pin @ states[:, -1, : self.pin.shape[1]]
        for year in reversed(range(pulls.shape[1])):
            means[:, year] = states[:, year, :seen] + self.covariances[:, year, :seen] @ later
            later[:, :seen] += pulls[:, year] - self._precisions[:, year] @ means[:, year]
            later = self.system.transition.mT @ later
        return means

    def variances(self) -> np.ndarray:
        """Of H s (series, year, age), given every year."""
        reading, covariance = self.system.reading, self._last_covariance
        found: list[np.ndarray] = []
        for year in reversed(range(self.information.shape[1])):
            if found:
                gain, left = self._backward[year]
                covariance = left + gain @ covariance @ gain.mT
            seen = covariance[:, : reading.shape[2], : reading.shape[2]]
            found.append((reading @ seen * reading).sum(axis=2))
        return np.stack(found[::-1], axis=1)

    def ahead(self, years: int) -> np.ndarray:
        """The variance of H s (series, age), that many years after the last."""
        system, covariance, seen = self.system, self._last_covariance, self.system.reading.shape[2]
        for _ in range(years):
            covariance = system.transition @ covariance @ system.transition.mT + system.noise
        return (system.reading @ covariance[:, :seen, :seen] * system.reading).sum(axis=2)

    def last(self, pulls: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A draw (series, state, column) of the last year's state."""
        state, held = self.filtered(pulls)[:, -1], self.pin.shape[1]
        state -= self.covariances[:, -1, :, :held] @ self.pin @ state[:, :held]
        return state + root_of(self._last_covariance) @ rng.standard_normal(state.shape)

    def before(self, pulls: np.ndarray, last: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A draw (series, year, state, column) of all the states, given the `last`."""
        states = self.filtered(pulls)
        states[:, -1] = last
        for year in reversed(range(len(self._backward))):
            surprise = states[:, year + 1] - self.system.transition @ states[:, year]
            noise = self._backward_roots[year] @ rng.standard_normal(last.shape)
            states[:, year] += self._backward[year][0] @ surprise + noise
        return states

    @cached_property
    def covariances(self) -> np.ndarray:
        """(series, year, state, state), given the years up to each."""
        return np.stack([covariance for *_, covariance in self._steps()], axis=1)

    @cached_property
    def pin(self) -> np.ndarray:
        """The precision of the one more observation, of zero, that `end` amounts to."""
        held = self.system.end.shape[1]
        return np.linalg.inv(self.covariances[:, -1, :held, :held] + self.system.end)

    def _steps(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each year: what whitens its errors, their gain, and the covariance after them."""
        system, covariance = self.system, np.zeros_like(self.system.start)
        ages, seen = system.reading.shape[1:]
        for year, roots in enumerate(np.sqrt(self.information).swapaxes(0, 1)):
            covariance = system.transition @ covariance @ system.transition.mT + system.added(year)
            reading = roots[..., None] * system.reading
            shared = reading @ covariance[:, :seen]
            spread = shared[..., :seen] @ reading.mT + np.eye(ages)
            inverse = _inverse_roots(spread)
            gain = inverse @ shared
            covariance = covariance - gain.mT @ gain
            covariance = (covariance + covariance.mT) / 2
            yield inverse * roots[:, None], gain, covariance

    def filtered(self, pulls: np.ndarray) -> np.ndarray:
        """The mean of each year's states, given the years up to it."""
        series, years, seen, columns = pulls.shape
        states = np.zeros((series, years, self.system.start.shape[1], columns))
        for year in range(years):
            state = self.system.transition @ states[:, year - 1]  # Zero in the first year.
            surprise = pulls[:, year] - self._precisions[:, year] @ state[:, :seen]
            states[:, year] = state + self.covariances[:, year, :, :seen] @ surprise
        return states

    @cached_property
    def _precisions(self) -> np.ndarray:
        return self.pulls(self.system.reading[:, None])

    @cached_property
    def _last_covariance(self) -> np.ndarray:
        shared = self.covariances[:, -1, : self.pin.shape[1]]
        return self.covariances[:, -1] - shared.mT @ self.pin @ shared

    @cached_property
    def _backward(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each year but the last: its regression on the next, and the covariance left."""
        found, transition = [], self.system.transition
        for year, covariance in enumerate(self.covariances.swapaxes(0, 1)[:-1]):
            shared = transition @ covariance
            gain = np.linalg.solve(shared @ transition.mT + self.system.added(year + 1), shared).mT
            found.append((gain, covariance - gain @ shared))
        return found

    @cached_property
    def _backward_roots(self) -> list[np.ndarray]:
        return [root_of(left) for _, left in self._backward]


def _inverse_roots(covariances: np.ndarray) -> np.ndarray:
    """Of their Cholesky factors. NumPy's inverse is blind to the zeros, and far slower."""
    roots = np.linalg.cholesky(covariances)
    for root in roots:
        lapack.dtrtri(root.T, overwrite_c=True)
    return roots


def root_of(covariance: np.ndarray) -> np.ndarray:
    """The symmetric square root. Unlike Cholesky's, it exists where rounding leaves no variance."""
    sizes, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(sizes, 0))[..., None, :] @ axes.mT


def stationary(transition: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The covariance that such states settle at. Each round doubles the years that it sums."""
    for _ in range(10):
        noise, transition = noise + transition @ noise @ transition.mT, transition @ transition
    return noise
