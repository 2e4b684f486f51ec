"""Heligman-Pollard curves fitted to many years at once, each year by its own least squares.

They are fitted and forecast in coordinates in which any value gives a valid curve: the logs of
A to F, the log of G H^x at a middle age, log H, and log(1 + K G H^x) at the oldest age.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from bayesmort.fitting.curve import PARAMETERS, TERMS, group_nodes, group_rates

_MIDDLE_AGE = 60
_LOWER = np.array([*np.log([1e-9, 1e-4, 0.01, 1e-9, 0.3, 12, 1e-9]), 0.001, -3.0])
_UPPER = np.array([*np.log([0.5, 10, 0.6, 0.1, 100, 50, 1.0]), 0.3, 12.0])
#: Where a year's data cannot see a coordinate, as they cannot the width of a hump that has
#: vanished, it stays at that of all years together: a unit away costs what a 2% error does.
_ANCHOR = np.array([0, 0.02, 0.02, 0.02, 0.02, 0.02, 0, 0, 0.002])
_MAX_ITERATIONS = 2000


@dataclass(frozen=True, eq=False)
class Curves:
    """The curves of some age groups.

    Attributes:
        fixed: The value of each parameter that does not move.
    """

    ages: np.ndarray
    age_limit: int | None
    fixed: Mapping[str, float]

    @cached_property
    def moving(self) -> np.ndarray:
        """Which of the nine parameters are estimated each year."""
        return np.array([name not in self.fixed for name in PARAMETERS])

    @cached_property
    def _oldest(self) -> float:
        return float(group_nodes(self.ages, self.age_limit)[0].max())

    def parameters(self, coordinates: np.ndarray) -> dict[str, np.ndarray]:
        """A to K from coordinates (..., 9), which are held inside their bounds."""
        *logs, middle, slope, bend = np.moveaxis(np.clip(coordinates, _LOWER, _UPPER), -1, 0)
        log_g = middle - _MIDDLE_AGE * slope
        k = np.expm1(bend) * np.exp(-log_g - self._oldest * slope)
        values = dict(zip(PARAMETERS, [*np.exp([*logs, log_g, slope]), k], strict=True))
        return values | {name: np.full(k.shape, value) for name, value in self.fixed.items()}

    def rates(self, coordinates: np.ndarray) -> np.ndarray:
        """Central death rates (..., age)."""
        return group_rates(self.parameters(coordinates), self.ages, self.age_limit)

    def pooled(self, rates: np.ndarray) -> np.ndarray:
        """The coordinates of the mean log rates of (year, age), as the best of several starts."""
        typical = np.exp(np.nanmean(np.log(rates), axis=0))
        child, young, middle = np.interp([1, 20, _MIDDLE_AGE], self.ages, typical)
        starts = np.array(
            [
                [*np.log([child, 1, 0.15, young * hump, width, peak, middle]), 0.09, bend]
                for hump, width, peak, bend in product((0.1, 0.7), (2, 10), (20, 35), (-1, 1))
            ]
        )
        anchor = np.clip(starts.mean(axis=0), _LOWER, _UPPER)
        found, costs, _ = self._minimise(
            lambda fitted: np.log(fitted / typical), np.clip(starts, _LOWER, _UPPER), anchor
        )
        return found[costs.argmin()]

    def yearly(self, rates: np.ndarray, anchor: np.ndarray) -> tuple[np.ndarray, bool]:
        """Coordinates (year, 9) that minimise each year's Σ (fitted q / observed q - 1)²."""
        observed = rates / (1 + rates / 2)
        found, _, converged = self._minimise(
            lambda fitted: np.nan_to_num(fitted / (1 + fitted / 2) / observed - 1),
            np.broadcast_to(anchor, (len(rates), len(PARAMETERS))),
            anchor,
        )
        return found, converged

    def _minimise(
        self, errors: Callable[[np.ndarray], np.ndarray], start: np.ndarray, anchor: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """Levenberg-Marquardt inside the bounds, on every row of `start` at once."""
        basis = np.eye(len(PARAMETERS))[self.moving]

        def linearised(point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            nudge = np.where(point + 1e-7 > _UPPER, -1e-7, 1e-7)
            points = np.concatenate([point[None], point + basis[:, None] * nudge])
            pull = ((points - anchor) * _ANCHOR)[..., self.moving]
            here, *nudged = np.concatenate([errors(self.rates(points)), pull], axis=-1)
            slopes = np.swapaxes(nudged - here, 0, 1) / nudge[:, self.moving, None]
            gradient = np.einsum("tpx,tx->tp", slopes, here)
            return np.sum(here**2, axis=1), gradient, slopes @ slopes.mT

        point, damping = start.copy(), np.ones(len(start))
        cost, gradient, curvature = linearised(point)
        done, identity = np.zeros(len(start), dtype=bool), np.eye(len(basis))
        for _ in range(_MAX_ITERATIONS):
            at_lower, at_upper = ((point == bound)[:, self.moving] for bound in (_LOWER, _UPPER))
            free = ~np.where(gradient > 0, at_lower, at_upper)
            ridge = damping[:, None, None] * (curvature + 1e-6) * identity
            system = curvature * free[:, None] * free[..., None] + ridge
            step = -np.linalg.solve(system, (gradient * free)[..., None])[..., 0]
            trial = np.clip(point + np.clip(step, -1, 1) @ basis, _LOWER, _UPPER)
            new = linearised(trial)
            better = (new[0] < cost) & ~done
            done |= (better & (cost - new[0] < 1e-8 * cost) & (damping < 1)) | (damping > 1e8)
            for old, value in zip((point, cost, gradient, curvature), (trial, *new), strict=True):
                old[better] = value[better]
            damping = np.clip(damping * np.where(better, 1 / 3, 4), 1e-9, 1e9)
            if done.all():
                break
        return point, cost, bool(done.all())


def unseen_terms(ages: np.ndarray) -> dict[str, float]:
    """Values that drop the terms which data starting at `ages[0]` cannot show."""
    dropped: dict[str, float] = {}
    if ages[0] >= 5:
        dropped |= zip(TERMS["child"], (0.0, 1.0, 0.1), strict=True)
    if ages[0] >= 25:
        dropped |= zip(TERMS["hump"], (0.0, 1.0, 20.0), strict=True)
    return dropped
