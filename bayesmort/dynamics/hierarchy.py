"""The dynamics of several populations: four terms, of which each has a level and a slope.

    x_t     = level_t + constant + excess_t + noise
    level_t = λ level_{t-1} + slope_{t-1} + step
    slope_t = ρ slope_{t-1} + innovation
    excess_t = (1 - f) excess_{t-1} + shock, in a shock year

The common term has λ = 1, and its constant is a drift that adds to the level each year. The others
have λ < 1, so they can last and do not diverge. Each age component has terms of its own.

Functions take `values`, the parameters by name, as NumPy arrays with any leading dimensions or as
PyMC variables.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesmort.inference.arrays import Values, math_for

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
        """The variance of the level, and its covariance with the slope. The common one's are 0."""
        others = 1 - _COMMON[:, None]
        kept = self.level_kept * others
        both = others * self.slope_kept * self.slope / (1 - kept * self.slope_kept)
        return others * (self.slope + 2 * kept * both + self.step) / (1 - kept**2), both

    def by_lag(self, years: int) -> Any:
        """(..., component, term, lag): the covariances of level plus constant.

        The common term's are those of its yearly changes.
        """
        xp, lag, (level, both) = math_for(self.slope), np.arange(years), self.stationary()
        ratios = xp.exp(lag * xp.log(self.slope_kept / self.level_kept))
        carried = both / self.level_kept * (xp.cumsum(ratios, axis=-1) - ratios)
        changes = self.slope * ratios + self.step * (lag == 0)
        levels = xp.exp(lag * xp.log(self.level_kept)) * (level + carried)
        return levels + _COMMON[:, None] * changes + self.constant

    def excess(self, shocked: np.ndarray) -> Any:
        """(..., 1, shock year, year): what a unit shock in each `shocked` year adds."""
        since = np.arange(shocked.size) - np.flatnonzero(shocked)[:, None]
        return (since >= 0) * self.excess_kept ** np.maximum(since, 0)

    def covariance(self, term: str, shocked: np.ndarray) -> Any:
        """(component, year, year), of one term."""
        years, j = np.arange(shocked.size), TERMS.index(term)
        matrix = self.by_lag(years.size)[:, j][:, abs(years - years[:, None])]
        if term == "common":
            sums = np.tri(years.size, k=-1)
            matrix = FLAT + sums @ matrix @ sums.T
        if shocked.any():
            excess = self.excess(shocked)[0]
            matrix = matrix + self.shock[:, j, None] * (excess.T @ excess)
        return matrix + self.noise[:, j, None] * np.eye(years.size)


def onward(terms: Terms, term: str, state: Any, noise: np.ndarray) -> np.ndarray:
    """A term (year, draw, component) after its `state` (draw, component, state).

    `noise` (year, 3, draw, component) is standard normal, times any scale of the term's own.
    """
    j = TERMS.index(term)
    kept, fading = terms.level_kept[..., j, 0], terms.excess_kept[..., 0, 0]
    damping = terms.slope_kept[..., j, 0]
    sizes = terms.step[..., j, 0], terms.slope[..., j, 0] * (1 - damping**2), terms.noise[..., j, 0]
    level, slope, constant, excess = np.moveaxis(state, -1, 0)
    drift, constant = (constant, 0) if term == "common" else (0, constant)
    path = []
    for year in noise:
        step, innovation, passing = (z * np.sqrt(x) for z, x in zip(year, sizes, strict=True))
        level, slope = kept * level + slope + drift + step, damping * slope + innovation
        excess = fading * excess
        path.append(level + constant + excess + passing)
    return np.array(path)
