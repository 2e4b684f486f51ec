"""A rough Heligman-Pollard curve for each year, to scale priors and start the search."""

from typing import NamedTuple

import numpy as np

from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import interpolated
from bayesmort.engine.coordinates import TYPICAL, Coordinates
from bayesmort.fitting.curve import PARAMETERS, group_nodes
from bayesmort.fitting.likelihoods import Observations

# About how far each coordinate, A to K, must move to change some log rates by one.
_UNITS = np.array([0.12, 1.0, 0.6, 1.0, 0.6, 1.0, 1.0, 0.025, 1.0])
# C and E shape terms that a cause may all but lack, and would then wander, so they move slowly.
_PACE = np.array([1, 1, 0.4, 1, 0.4, 1, 1, 1, 1])
# The hump's share of the death rate of young adults.
_HUMP_SHARE = 0.3


class CurveEstimate(NamedTuple):
    """A first estimate of the free coordinates: first those that move, then the constant ones.

    Attributes:
        centre, units: Their values in the first year, and the units of their priors.
        path, pace, effect: For those that move: (year, series) from zero, the relative size of a
            yearly change, and how far each moves when all log rates rise by one.
    """

    centre: np.ndarray
    units: np.ndarray
    path: np.ndarray
    pace: np.ndarray
    effect: np.ndarray

    @property
    def moving_units(self) -> np.ndarray:
        return self.units[: self.pace.size]


def curve_estimate(
    observations: Observations, data: MortalityData, coordinates: Coordinates
) -> CurveEstimate:
    """Estimate the curve in each year from one cause's rates at a few ages."""
    deaths, exposure = observations.deaths[..., 0], observations.exposure[..., 0]
    pivots, fixed = coordinates.pivots, coordinates.fixed
    middles = np.matmul(*group_nodes(data.ages, data.age_limit))

    def log_rate(age: float) -> tuple[np.ndarray, float]:
        """The yearly mean log rate of the two groups nearest to `age`, and their mean age."""
        near = np.argsort(abs(middles - age))[:2]
        people = np.where(exposure[:, near] > 0, exposure[:, near], np.nan)
        values = np.log(np.minimum((deaths[:, near] + 0.25) / people, 0.5))
        return interpolated(values).mean(axis=1), middles[near].mean()

    (middle, middle_age), (old, old_age) = log_rate(45), log_rate(middles[-2])
    slope = np.clip((old - middle).mean() / max(old_age - middle_age, 5), 0.02, 0.15)
    slope = np.log(fixed["H"]) if "H" in fixed else slope
    typical = TYPICAL | dict(fixed)
    child, child_age = log_rate(7)
    b, c = typical["B"], typical["C"]
    columns = np.broadcast_arrays(
        np.log(-child) - c * (np.log(child_age + b) - pivots.child_at_one * np.log1p(b)),
        *np.log([b, c]),
        log_rate(typical["F"])[0] + np.log(_HUMP_SHARE),
        np.log(typical["E"] - pivots.lowest_e),
        0.0,
        old + slope * (pivots.senescent_age - old_age),
        slope,
        0.0,
    )
    rough, units, effect = np.column_stack(columns), _UNITS.copy(), np.zeros(len(PARAMETERS))
    if not pivots.relative_k:
        units[-1] = np.exp(-old.mean() - slope * (pivots.oldest_age - old_age))
    effect[[0, 3, 6]] = -np.exp(-rough[:, 0].mean()), 1, 1
    moving, still = (
        coordinates.placement(x).argmax(1) for x in (coordinates.moving, coordinates.constant)
    )
    return CurveEstimate(
        centre=np.append(rough[0, moving], rough.mean(axis=0)[still]),
        units=units[np.append(moving, still)],
        path=(rough - rough[0])[:, moving],
        pace=(_PACE * units)[moving],
        effect=effect[moving],
    )
