"""Any model's paths, given that some quantities take known levels.

With x a path and g(x) what is measured of it, each draw takes two steps toward the level d:

1. The nearest of several paths is kept. That favours the parameters and the volatility under which
   d is likely, as rejection sampling would.
2. It is moved the rest of the way, to x + K λ with K = Cov(x, g) Var(g)⁻¹ and g(x + K λ) = d.

For normal x and a linear g the result is exact (Waggoner and Zha, 1999). Otherwise it is the
regression adjustment of Beaumont, Zhang and Balding (2002), whose error is only that of the second
step's straight line. A path that falls inside every range is not moved.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, stats

from bayesmort._random import stream
from bayesmort.errors import BayesmortWarning, SpecificationError
from bayesmort.forecasting.conditions import Conditions, OfSeveral
from bayesmort.forecasting.simulation import BLOCK_DRAWS, Simulator

# The paths that a draw is the nearest of, and the blocks of paths that K is estimated from.
_CANDIDATES, _PILOT_BLOCKS = 8, 16
# A condition is refused if it lies this many times as far out as the farthest of those paths.
_REACH = 2.0
_UNLIKELY = 0.01
_SWEEPS, _ROUNDS, _TOLERANCE = 30, 60, 1e-8
_CONTRADICTION = (
    "The model has no path with {}. The conditions contradict each other or its age patterns, or "
    "some fix what others already do. Leave one out, or give it a wider range."
)


def conditioned(simulator: Simulator, conditions: Conditions | OfSeveral, model: str) -> Simulator:
    """The paths of `simulator` that meet `conditions`. Their parameter sets are not recorded."""
    pilot = _Pilot.of(simulator, conditions)
    plausibility = pilot.plausibility()
    if plausibility < _UNLIKELY:
        share = f"{plausibility:.1%}" if plausibility else f"none of {len(pilot.measures):,}"
        warnings.warn(
            f"The {model} model finds {conditions} unlikely: {share} of its paths lie as far out. "
            "What it says would come with that is an extrapolation. For a cure, use a shock.",
            BayesmortWarning,
            stacklevel=3,
        )

    def paths(sets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        kept, measures = _candidates(simulator, conditions, sets.size, rng)
        for _ in range(_CANDIDATES - 1):
            others, theirs = _candidates(simulator, conditions, sets.size, rng)
            nearer = pilot.shortfall(theirs) < pilot.shortfall(measures)
            kept[nearer], measures[nearer] = others[nearer], theirs[nearer]
        return pilot.moved(kept, measures, pilot.targets(measures, rng))

    attrs = {k: x for k, x in simulator.attrs.items() if k != "joint"}
    attrs |= {"given": str(conditions), "plausibility": plausibility}
    return Simulator(paths, np.array([-1]), attrs)


def _candidates(
    simulator: Simulator, conditions: Conditions | OfSeveral, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    paths = simulator.paths(rng.choice(simulator.parameter_sets, count), rng)
    return paths, conditions.measure(paths[:, conditions.rows])


@dataclass(frozen=True, eq=False)
class _Pilot:
    """What unconditional paths of their own say, so that no scenario depends on those beside it.

    Attributes:
        measures: (draw, condition)
        covariance: (condition, year, ...), of each measure with the paths.
    """

    conditions: Conditions | OfSeveral
    measures: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, simulator: Simulator, conditions: Conditions | OfSeveral) -> "_Pilot":
        found, sums = [], np.zeros(())
        for block in range(_PILOT_BLOCKS):
            paths, measures = _candidates(simulator, conditions, BLOCK_DRAWS, stream(0, block))
            # A cause that can have no deaths does not respond.
            paths = np.where(np.isfinite(paths).all(axis=0), paths, 0)
            sums = sums + np.tensordot((measures - measures.mean(axis=0)).T, paths, 1)
            found.append(measures)
        return cls(conditions, np.vstack(found), sums / (_PILOT_BLOCKS * (BLOCK_DRAWS - 1)))

    @cached_property
    def _root(self) -> np.ndarray:
        """R such that |R (g - its mean)| is the Mahalanobis distance."""
        spread = np.maximum(self.measures.std(axis=0), _TOLERANCE)
        scaled = (self.measures - self.measures.mean(axis=0)) / spread
        correlation = scaled.T @ scaled / len(scaled) + _TOLERANCE * np.eye(spread.size)
        return np.linalg.inv(np.linalg.cholesky(correlation)) / spread

    @cached_property
    def _response(self) -> np.ndarray:
        """K (condition, year, ...)."""
        return np.tensordot(self._root.T @ self._root, self.covariance, 1)

    @cached_property
    def _nearest(self) -> np.ndarray:
        """The likeliest measures within the bounds."""
        (low, high), root = self.conditions.bounds, self._root
        bounds = low, np.maximum(high, low + _TOLERANCE)
        found = optimize.lsq_linear(root, root @ self.measures.mean(axis=0), bounds, "bvls")
        return np.clip(found.x, low, high)

    def plausibility(self) -> float:
        """The share of paths that lie at least as far from the centre as the conditions do."""
        conditions, centre = self.conditions, self.measures.mean(axis=0)
        reach = _REACH * abs(self.measures - centre).max(axis=0)
        for i in np.flatnonzero(abs(np.clip(centre, *conditions.bounds) - centre) > reach):
            ends = np.quantile(self.measures[:, i], [0.005, 0.995])
            low, high = np.exp(ends) if conditions.logged[i] else ends
            raise SpecificationError(
                f"It is impossible under this model to have {conditions.each[i]}: 99% of its paths "
                f"lie from {low:.3g} to {high:.3g}. For an intervention, use a shock."
            )
        own, theirs = (
            np.linalg.norm((x - centre) @ self._root.T, axis=-1)
            for x in (self._nearest, self.measures)
        )
        if own > _REACH * theirs.max():
            raise SpecificationError(_CONTRADICTION.format(conditions))
        return float(np.mean(theirs >= own))

    def shortfall(self, measures: np.ndarray) -> np.ndarray:
        """(draw,): how far each is from meeting the conditions."""
        gaps = measures - np.clip(measures, *self.conditions.bounds)
        return np.linalg.norm(gaps @ self._root.T, axis=1)

    def targets(self, measures: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """`measures` if they are within the bounds, and else a normal draw that is, by Gibbs."""
        (low, high), centre = self.conditions.bounds, self.measures.mean(axis=0)
        outside = ((measures < low) | (measures > high)).any(axis=1)
        drawn, precision = np.tile(self._nearest, (outside.sum(), 1)), self._root.T @ self._root
        for i in np.tile(np.flatnonzero(low < high), _SWEEPS * outside.any()):
            mean = drawn[:, i] - (drawn - centre) @ precision[i] / precision[i, i]
            scale = precision[i, i] ** -0.5
            ends = (low[i] - mean) / scale, (high[i] - mean) / scale
            drawn[:, i] = stats.truncnorm.ppf(rng.random(mean.size), *ends, mean, scale)
        targets = measures.copy()
        targets[outside] = drawn
        return targets

    def moved(self, paths: np.ndarray, measures: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """`paths` + K λ, with each λ found by Broyden's method."""
        response, rows = self._response, self.conditions.rows
        start, slope, gaps = paths[:, rows], response[:, rows], targets - measures
        moves, inverse = np.zeros(gaps.shape), np.tile(np.eye(gaps.shape[1]), (len(gaps), 1, 1))
        for _ in range(_ROUNDS):
            if abs(gaps).max() <= _TOLERANCE * max(abs(targets).max(), 1):
                return paths + np.tensordot(moves, response, 1)
            moves += (step := np.einsum("dij,dj->di", inverse, gaps))
            with np.errstate(all="ignore"):
                left = targets - self.conditions.measure(start + np.tensordot(moves, slope, 1))
            if not np.isfinite(left).all():
                break
            change, gaps = gaps - left, left
            error = step - np.einsum("dij,dj->di", inverse, change)
            size = (change**2).sum(axis=1, keepdims=True) + _TOLERANCE**3
            inverse += error[..., None] * (change / size)[:, None]
        raise SpecificationError(_CONTRADICTION.format(self.conditions))
