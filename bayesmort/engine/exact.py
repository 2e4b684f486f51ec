"""Sampling with the counts' own likelihood, where `Integrated` would take them as normal.

Under that approximation the states are their smoothed mean plus Gaussian offsets, which depend on
no parameter. Here the offsets are sampled too, as standard normals. The density is multiplied by
the ratio of the exact likelihood to the normal one, so the approximation only serves to whiten.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from bayesmort.engine.counts import with_counts
from bayesmort.engine.counts_kernel import Counts, counts_of
from bayesmort.engine.integrated import Integrated
from bayesmort.engine.states_kernel import pull_normals, states_of
from bayesmort.engine.target import Target
from bayesmort.fitting.likelihoods import Observations
from bayesmort.inference.sampling import Density


@dataclass(frozen=True, eq=False)
class Exact:
    """The states that `integrated` leaves out, as a function of normals (series, year, state)."""

    observations: Observations
    integrated: Integrated

    @property
    def shape(self) -> tuple[int, int, int]:
        system = self.integrated.filter.system
        return *system.jumps.shape, system.start.shape[1]

    def counts(self) -> Counts:
        """The counts for a kernel, with arrays for the offsets that no other thread may use."""
        own = self._counts
        return own._replace(offsets=own.offsets.copy(), pulls=own.pulls.copy())

    def place(self, normals: np.ndarray, counts: Counts) -> None:
        """Give `counts` the offsets that `normals` stand for."""
        reading = self.integrated.filter.system.reading
        states = states_of(np.ascontiguousarray(normals), self._steps)
        cells = reading @ states[..., : reading.shape[2]].mT
        counts.offsets.reshape(cells.shape)[:] = cells[..., ::-1]

    def slopes(self, counts: Counts) -> np.ndarray:
        """The gradient in the normals, once a kernel has left that in the offsets in `counts`."""
        reading, pulls = self.integrated.filter.system.reading, np.zeros(self.shape)
        cells = counts.pulls.reshape(*reading.shape[:2], -1)
        pulls[:, ::-1, : reading.shape[2]] = cells.mT @ reading
        pull_normals(pulls, self._steps)
        return pulls

    @cached_property
    def _counts(self) -> Counts:
        return counts_of(self.observations, self.integrated, exact=True)

    @cached_property
    def _steps(self) -> np.ndarray:
        """In single precision, as reading them takes longer than using them."""
        found = self.integrated.filter
        years = [(0 * found.last_root, found.last_root), *found.backward[::-1]]
        return np.stack([np.dstack(x[::-1]) for x in years], axis=1, dtype=np.float32)


class WithStates:
    """A density of `size` parameters, and then the normals of some `parts`, year by year.

    The first `kept` numbers of a point end with the normals of the last year.
    """

    def __init__(self, size: int, parts: Sequence[Exact]) -> None:
        self._parts, self._ends = parts, np.cumsum([x.shape[0] * x.shape[2] for x in parts])
        self._first, width = size, int(self._ends[-1])
        self.kept, self.size = size + width, size + width * parts[0].shape[1]

    def last(self, points: np.ndarray) -> list[np.ndarray]:
        """Each part's normals of the last year (sample, state, series)."""
        return [x[:, :, 0].mT for x in self._normals(points)]

    def _normals(self, points: np.ndarray) -> list[np.ndarray]:
        """Each part's normals (..., series, year, state), for as many years as `points` hold."""
        years = points[..., self._first :].reshape(*points.shape[:-1], -1, self._ends[-1])
        each = zip(np.split(years, self._ends[:-1], axis=-1), self._parts, strict=True)
        return [x.reshape(*x.shape[:-1], *own.shape[::2]).swapaxes(-3, -2) for x, own in each]

    def density(self, given: Density, counts: Sequence[Counts]) -> Density:
        """The whole density, from that of the parameters `given` the offsets in `counts`."""

        def density(point: np.ndarray) -> tuple[float, np.ndarray]:
            for part, normals, own in zip(self._parts, self._normals(point), counts, strict=True):
                part.place(normals, own)
            gradient, hidden = -point, point[self._first :]
            value, gradient[: self._first] = given(point[: self._first])
            for part, slopes, own in zip(self._parts, self._normals(gradient), counts, strict=True):
                slopes += part.slopes(own)
            return value - hidden @ hidden / 2, gradient

        return density


def exact_density(target: Target, part: Exact, states: WithStates) -> Density:
    """The density of a built-in model with its states. Each thread gets arrays of its own."""

    @cache
    def of_thread(_: int) -> Density:
        counts = part.counts()
        return states.density(with_counts(target, counts).density(), [counts])

    return lambda point: of_thread(threading.get_ident())(point)
