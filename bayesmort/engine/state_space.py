"""A Gaussian state that moves from year to year, and is seen with noise in each age's cell.

    s_t = F s_(t-1) + noise,    cell_t = H s_t + error

Every array starts with an axis of independent series. An array of cells or states ends with an axis
of columns, such as draws, which all go through the same filter.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np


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
        """The cells (series, year, age, column) that states (series, year, state, column) give."""
        return self.reading[:, None] @ states[:, :, : self.reading.shape[2]]

    def covariance_times(self, cells: np.ndarray) -> np.ndarray:
        """Multiply `cells` (series, year, age) by the prior covariance of H s, ignoring `end`."""
        (series, years), seen = self.jumps.shape, self.reading.shape[2]
        states = np.zeros((series, years, self.start.shape[1], 1))
        states[:, :, :seen, 0] = cells @ self.reading
        for year in reversed(range(years - 1)):
            states[:, year] += self.transition.mT @ states[:, year + 1]
        states[:, 0] = self.start @ states[:, 0]
        for year in range(1, years):
            own = self.added(year) @ states[:, year]
            states[:, year] = self.transition @ states[:, year - 1] + own
        return self.read(states)[..., 0]

    def onward(self, last: np.ndarray, horizon: int, rng: np.random.Generator) -> np.ndarray:
        """Draw the states of the `horizon` years after `last` (series, state, column)."""
        states = self._noise_root[:, None] @ rng.standard_normal(
            (len(last), horizon, *last.shape[1:])
        )
        for year in range(horizon):
            states[:, year] += self.transition @ (states[:, year - 1] if year else last)
        return states

    def simulated(self, rng: np.random.Generator) -> np.ndarray:
        """Draw the states (series, year, state) of the data's years from their prior."""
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
        """The regression (series, year, state, held state) of each year's states on `end`."""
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


class Doubt(NamedTuple):
    """What is left unknown of the states, given every year.

    Attributes:
        covariances: (series, year, state, state), of the states that the cells read.
        variances: The variance (series, year, age) of H s.
        slopes: The gradient of the log determinant of the cells' covariance, by `StateSpace` array.
    """

    covariances: np.ndarray
    variances: np.ndarray
    slopes: dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Filter:
    """A Kalman filter for cells whose errors have the precision `information` (series, year, age).

    Its gains do not depend on the cells, so they are computed once.
    """

    system: StateSpace
    information: np.ndarray

    def pulls(self, cells: np.ndarray) -> np.ndarray:
        """H' times the precision times `cells` (series, year, age, column): all the states need."""
        return self.system.reading.mT[:, None] @ (self.information[..., None] * cells)

    def residuals(self, cells: np.ndarray) -> np.ndarray:
        """What the states leave unexplained of `cells` (series, year, age, column)."""
        return cells - self.system.read(self.smoothed(self.pulls(cells)))

    def smoothed(self, pulls: np.ndarray) -> np.ndarray:
        """The mean, given every year, of the states that the cells read."""
        seen, states = pulls.shape[2], self.filtered(pulls)
        later, means = np.zeros_like(states[:, -1]), np.empty_like(pulls)
        later[:, : self.pin.shape[1]] = -self.pin @ states[:, -1, : self.pin.shape[1]]
        for year in reversed(range(pulls.shape[1])):
            means[:, year] = states[:, year, :seen] + self.covariances[:, year, :seen] @ later
            later[:, :seen] += pulls[:, year] - self.precisions[:, year] @ means[:, year]
            later = self.system.transition.mT @ later
        return means

    @cached_property
    def doubt(self) -> Doubt:
        """The `Doubt`, by the backward recursion of de Jong (1989), which inverts nothing."""
        system, held, seen = self.system, self.pin.shape[1], self.system.reading.shape[2]
        slopes = {k: 0 * getattr(system, k) for k in ("transition", "start", "noise", "reading")}
        covariances, variances = np.empty_like(self.precisions), np.empty_like(self.information)
        # The precision that the years not yet passed have on a filtered state.
        later = np.zeros_like(system.start)
        later[:, :held, :held] = self.pin
        for year in reversed(range(variances.shape[1])):
            gain, own = self.covariances[:, year, :seen], self.precisions[:, year]
            pulled = gain @ later
            smoothed = covariances[:, year] = gain[..., :seen] - pulled @ gain.mT
            by_age = system.reading @ smoothed
            variances[:, year] = (by_age * system.reading).sum(axis=2)
            slopes["reading"] += 2 * self.information[:, year, :, None] * by_age
            shared = own @ pulled
            later[:, :seen] -= shared
            later[..., :seen] -= shared.mT
            later[:, :seen, :seen] += own - own @ smoothed @ own
            later = (later + later.mT) / 2
            slopes["noise" if year else "start"] += later
            if year:
                moved = later @ system.transition
                slopes["transition"] += 2 * moved @ self.covariances[:, year - 1]
                later = system.transition.mT @ moved
        return Doubt(covariances, variances, slopes)

    @cached_property
    def unexplained(self) -> np.ndarray:
        """The share (series, year, age) of a change in one cell that the states do not follow."""
        return np.maximum(1 - self.information * self.doubt.variances, 1e-6)

    def scores(self, residuals: np.ndarray, moved: "Filter") -> tuple[np.ndarray, np.ndarray]:
        """How the cells' log-likelihood changes with each of some small changes of the law.

        `residuals` (series, year, age) are the cells' own. `moved` has all the series after the
        first change, then after the second, and so on. There must be no `end`.

        Returns:
            The slopes (series, change), and their average information (series, change, change),
            which stands for the curvature (Gilmour, Thompson and Cullis, 1995).
        """
        series = len(residuals)

        def by_change(values: np.ndarray) -> np.ndarray:
            return values.reshape(-1, series, *values.shape[1:])

        pulls, known = self.information * residuals, self.information > 0
        wider = known * (self.information / np.where(known, by_change(moved.information), 1) - 1)
        repeated = np.tile(pulls, (len(wider), 1, 1))
        # The change in the cells' covariance, times their precision, times them.
        changes = by_change(moved.system.covariance_times(repeated)) + wider * residuals
        changes -= self.system.covariance_times(pulls)
        traces = (wider * (1 - self.information * self.doubt.variances)).sum(axis=(2, 3))
        for name, slope in self.doubt.slopes.items():
            difference = by_change(getattr(moved.system, name)) - getattr(self.system, name)
            traces += (difference * slope).sum(axis=(2, 3))
        columns = np.moveaxis(changes, 0, -1)
        weighted = self.information[..., None] * self.residuals(columns)
        left, right = (x.reshape(series, -1, len(changes)) for x in (columns, weighted))
        return ((changes * pulls).sum(axis=(2, 3)) - traces).T / 2, left.mT @ right / 2

    def ahead(self, years: int) -> np.ndarray:
        """The variance (series, age) of H s, `years` years after the last."""
        system, covariance, seen = self.system, self._last_covariance, self.system.reading.shape[2]
        for _ in range(years):
            covariance = system.transition @ covariance @ system.transition.mT + system.noise
        return (system.reading @ covariance[:, :seen, :seen] * system.reading).sum(axis=2)

    def last(self, cells: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """The last state (series, column, state), given `cells` (series, column, ...).

        It is a draw if the `normals` (series, state, column) are standard normal.
        """
        mean = cells.reshape(*cells.shape[:2], -1) @ self._last_weights
        return mean + (self.last_root @ normals).mT

    def before(self, pulls: np.ndarray, last: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the states (series, year, state, column) of all years, given the `last` ones."""
        states = self.filtered(pulls)
        states[:, -1] = last
        for year, (gain, root) in reversed(list(enumerate(self.backward))):
            surprise = states[:, year + 1] - self.system.transition @ states[:, year]
            states[:, year] += gain @ surprise + root @ rng.standard_normal(last.shape)
        return states

    @cached_property
    def covariances(self) -> np.ndarray:
        """The states' covariances (series, year, state, state), given the years up to each."""
        system, (series, years, seen, _) = self.system, self.precisions.shape
        found = np.zeros((series, years, *system.start.shape[1:]))
        for year in range(years):
            before = system.transition @ found[:, year - 1] @ system.transition.mT
            before += system.added(year)
            pulled = before[..., :seen] @ self.precisions[:, year]
            gain = np.linalg.solve(np.eye(seen) + pulled[:, :seen], before[:, :seen])
            after = before - pulled @ gain
            after[:, :seen], after[..., :seen] = gain, gain.mT
            found[:, year] = (after + after.mT) / 2
        return found

    @cached_property
    def pin(self) -> np.ndarray:
        """The precision of the error in predicting `end`, which is an observation of zero."""
        held = self.system.end.shape[1]
        return np.linalg.inv(self.covariances[:, -1, :held, :held] + self.system.end)

    def filtered(self, pulls: np.ndarray) -> np.ndarray:
        """The mean of each year's states, given the years up to it."""
        series, years, seen, columns = pulls.shape
        states = np.zeros((series, years, self.system.start.shape[1], columns))
        for year in range(years):
            state = self.system.transition @ states[:, year - 1]  # Zero in the first year.
            surprise = pulls[:, year] - self.precisions[:, year] @ state[:, :seen]
            states[:, year] = state + self.covariances[:, year, :, :seen] @ surprise
        return states

    @cached_property
    def precisions(self) -> np.ndarray:
        """What each year's cells tell of the states that they read (series, year, state, state)."""
        return self.pulls(self.system.reading[:, None])

    @cached_property
    def _last_covariance(self) -> np.ndarray:
        shared = self.covariances[:, -1, : self.pin.shape[1]]
        return self.covariances[:, -1] - shared.mT @ self.pin @ shared

    @cached_property
    def last_root(self) -> np.ndarray:
        """The root of the last state's covariance, given every year."""
        return root_of(self._last_covariance)

    @cached_property
    def _last_weights(self) -> np.ndarray:
        """The weight (series, year · age, state) of each cell in the mean of the last state."""
        system, held, seen = self.system, self.pin.shape[1], self.system.reading.shape[2]
        # The weight of a year's filtered state, from the last year backward.
        of_state = np.eye(system.start.shape[1]) + 0 * system.start
        of_state[:, :held] -= self.pin @ self.covariances[:, -1, :held]
        weights = []
        for year in reversed(range(self.information.shape[1])):
            of_pulls = self.covariances[:, year, :seen] @ of_state
            weights.append(self.information[:, year, :, None] * (system.reading @ of_pulls))
            of_state[:, :seen] -= self.precisions[:, year] @ of_pulls
            of_state = system.transition.mT @ of_state
        return np.concatenate(weights[::-1], axis=1)

    @cached_property
    def backward(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each earlier year's regression on the next year's states, and a root of what is left."""
        found, transition = [], self.system.transition
        for year, covariance in enumerate(self.covariances.swapaxes(0, 1)[:-1]):
            shared = transition @ covariance
            gain = np.linalg.solve(shared @ transition.mT + self.system.added(year + 1), shared).mT
            found.append((gain, root_of(covariance - gain @ shared)))
        return found


def root_of(covariance: np.ndarray) -> np.ndarray:
    """The symmetric square root. Unlike Cholesky's, it exists where rounding leaves no variance."""
    sizes, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(sizes, 0))[..., None, :] @ axes.mT


def stationary(transition: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The covariance at which the states settle. Each round doubles the years that it sums."""
    for _ in range(10):
        noise, transition = noise + transition @ noise @ transition.mT, transition @ transition
    return noise
