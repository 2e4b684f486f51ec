"""The dynamics of several populations: four terms, of which each has a level and a slope.

    x_t     = level_t + constant + excess_t + noise
    level_t = λ level_{t-1} + slope_{t-1} + step
    slope_t = ρ slope_{t-1} + innovation
    excess_t = (1 - f) excess_{t-1} + shock, in a shock year, and a smaller one in its aftermath

The common term has λ = 1, and its constant is a drift that adds to the level each year. The others
have λ < 1, so they can last and do not diverge. Each age component has terms of its own.

Functions take `values`, the parameters by name, as NumPy arrays with any leading dimensions or as
PyMC variables.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from bayesmort.inference.arrays import Values, is_symbolic, math_for

TERMS = ("common", "sex", "country", "own")
STATES = ("level", "slope", "constant", "excess")
#: The sizes that differ by age component alike: the trends and the yearly noise that populations
#: share, and all that is a population's own.
AGE_GROUPS = ("trend", "year", "own")
#: The variance of a level that nothing is known of.
FLAT = 1.0
_COMMON = np.array([1.0, 0, 0, 0])


class Scale(NamedTuple):
    """The prior of a parameter whose logarithm is normal. For `shock_fading` it is the logit."""

    median: np.ndarray
    #: The standard deviation, which is 0 for an element that is fixed.
    spread: np.ndarray


class Terms(NamedTuple):
    """Variances and the shares that last a year, each (..., component, term, 1)."""

    slope: Any
    step: Any
    noise: Any
    shock: Any
    constant: Any
    level_kept: Any
    slope_kept: Any
    excess_kept: Any

    @classmethod
    def of(cls, values: Values) -> "Terms":
        xp, ages = math_for(*values.values()), values["age_scale"]

        def by_term(*parts: Any) -> Any:
            return sum(p[..., None, None] * e for p, e in zip(parts, np.eye(4), strict=True))

        def sized(parts: list[Any], group: int) -> Any:
            groups = np.eye(len(AGE_GROUPS))[:, [group, group, group, 2]]
            return ((by_term(*parts) * (ages @ groups)) ** 2)[..., None]

        def named(part: str) -> list[Any]:
            return [values[f"{term}_{part}"] for term in TERMS]

        drift, gap = values["drift_scale"], xp.exp(-1 / values["gap_life"])
        levels = [drift, 0 * drift, values["country_level"], values["own_level"]]
        trend, slope = (xp.exp(-1 / values[f"{name}_life"]) for name in ("trend", "slope"))
        return cls(
            sized(named("slope"), 0),
            sized(named("step"), 0),
            sized(named("noise"), 1),
            sized(named("shock"), 1),
            sized(levels, 0) + FLAT * np.eye(4)[1, :, None],
            by_term(0 * gap + 1, gap, gap, gap)[..., None],
            by_term(trend, slope, slope, slope)[..., None],
            (1 - values["shock_fading"])[..., None, None, None],
        )

    def stationary(self) -> tuple[Any, Any]:
        """The settled level's variance and its covariance with the slope; 0 for the common term."""
        others = 1 - _COMMON[:, None]
        kept = self.level_kept * others
        both = others * self.slope_kept * self.slope / (1 - kept * self.slope_kept)
        return others * (self.slope + 2 * kept * both + self.step) / (1 - kept**2), both


class Path:
    """One term over the years of the data, as a linear function of standard normal innovations.

    Those are (..., unit, component, innovation), where a unit is a country or a population: each
    year's step, then its slope's innovation, then its noise; the constant; and the shocks.

    Args:
        shocked: (year,), the size of each year's shock: 1 in a shock year, and 0 in ordinary ones.
        scale, flat: (..., unit, 1, 1), a multiple of the term, and a variance for its constant.
    """

    def __init__(self, terms: Terms, term: str, shocked: np.ndarray, scale: Any, flat: Any) -> None:
        def own(values: Any) -> Any:
            return values[..., None, :, TERMS.index(term), :]

        slope, step, noise, shock, constant, level_kept, damping = map(own, terms[:7])
        (level, both), years = map(own, terms.stationary()), np.arange(shocked.size)
        lags, self._first, self._drifts = (
            years - years[:, None],
            1.0 * (years == 0),
            float(term == "common"),
        )
        # In the first year the level and the slope are as they would have settled.
        self._carried, first = both / slope * self._first, self._first
        start = level - both**2 / slope + FLAT * self._drifts
        self._sizes = [
            scale * variance**0.5
            for variance in (
                first * start + (1 - first) * step,
                slope * (1 - damping**2 * (1 - first)),
                noise,
                constant + flat,
                shock * shocked[shocked > 0] ** 2,
            )
        ]
        self._level, self._slope = _left(level_kept, lags), _left(damping, lags)
        self._excess, self._has_shocks = _left(terms.excess_kept, lags[shocked > 0]), shocked.any()

    def states(self, raw: Any) -> tuple[Any, list[Any]]:
        """The term (..., unit, component, year), and its `STATES`, which broadcast to that."""
        years = self._first.size
        ends = (0, years, 2 * years, 3 * years, 3 * years + 1, None)
        step, innovation, noise, constant, shock = (
            size * raw[..., slice(*span)]
            for size, span in zip(self._sizes, pairwise(ends), strict=True)
        )
        slope = _times(innovation, self._slope)
        # PyTensor cannot simplify a product over no shocks, and complains at length.
        excess = _times(shock, self._excess) if self._has_shocks else 0 * step
        moves = step + _times(slope, np.eye(years, k=1)[None]) + self._carried * slope
        level = _times(moves + self._drifts * constant * (1 - self._first), self._level)
        whole = level + excess + noise + (1 - self._drifts) * constant
        return whole, [level, slope, constant, excess]

    def transposed(self, pulls: np.ndarray) -> np.ndarray:
        """Multiply `pulls`, in the term's shape, by the innovations' covariances with the term."""
        moves = _times(pulls, self._level.mT)
        slope = _times(moves, np.eye(self._first.size, k=-1)[None]) + self._carried * moves
        constant = (moves * (1 - self._first) if self._drifts else pulls).sum(-1, keepdims=True)
        parts = (
            moves,
            _times(slope, self._slope.mT),
            pulls,
            constant,
            _times(pulls, self._excess.mT),
        )
        return np.concatenate([s * x for s, x in zip(self._sizes, parts, strict=True)], axis=-1)


def _left(kept: Any, since: np.ndarray) -> Any:
    """`kept` to the power of the years `since` (start, year), and zero before each start."""
    years = np.arange(since.shape[1] + 1)
    powers = kept[..., 0, :] ** (1.0 * years) * (years < years[-1])
    return powers.take(np.where(since < 0, years[-1], since), axis=-1)


def _times(series: Any, matrix: Any) -> Any:
    """`series @ matrix`, as one product for all the units and components, which is far quicker."""
    if is_symbolic(series, matrix) or not series.size:
        return series @ matrix
    rows = series.reshape(*series.shape[:-3], 1, -1, series.shape[-1])
    return (rows @ matrix).reshape(*series.shape[:-1], -1)


def onward(
    terms: Terms, term: str, state: Any, noise: np.ndarray, shocked: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Continue a term from `state` (draw, component, state), as three (draw, year, component).

    They are where it stood but for its excess, how it moves from there, and the excess. `noise`
    (year, 4, draw, component) is standard normal, times any scale of the term's own. `shocked` is
    as in `Path`.
    """
    j = TERMS.index(term)
    kept, fading = terms.level_kept[..., j, 0], terms.excess_kept[..., 0, 0]
    damping = terms.slope_kept[..., j, 0]
    sizes = terms.step[..., j, 0], terms.slope[..., j, 0] * (1 - damping**2), terms.noise[..., j, 0]
    start, slope, constant, excess = np.moveaxis(state, -1, 0)
    drift, constant = (constant, 0) if term == "common" else (0, constant)
    level, moves, excesses = start, [], []
    for (*year, shock), size in zip(noise, shocked, strict=True):
        step, innovation, passing = (z * np.sqrt(x) for z, x in zip(year, sizes, strict=True))
        level, slope = kept * level + slope + drift + step, damping * slope + innovation
        moves.append(level - start + passing)
        excess = fading * excess + size * shock * np.sqrt(terms.shock[..., j, 0])
        excesses.append(excess)
    return (start + constant)[:, None], np.stack(moves, axis=1), np.stack(excesses, axis=1)
