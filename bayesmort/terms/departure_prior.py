"""The prior of the departure from an age structure, and the estimate of its sizes.

The sizes are found before a model is sampled, and without it: beside the departure stands one
common factor, which is all that a Gaussian filter needs of an age structure. The same filter gives
the point at which the counts' likelihood is taken as normal.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayesmort.data.cohorts import middle_ages
from bayesmort.data.mortality import MortalityData
from bayesmort.engine.patterns import smooth_covariance
from bayesmort.engine.state_space import Filter, StateSpace, stationary
from bayesmort.fitting.likelihoods import Observations

#: Positive numbers by name, each with a value for every series.
Sizes = Mapping[str, np.ndarray]

#: The sizes that each population has of its own. The others are the panel's: one population's
#: years say too little of its slopes, and those decide its spread decades ahead.
OF_TOTAL = ("step", "own_step", "winter", "common_step")
#: The sizes that each cause has of its own, as causes differ far more than populations do.
OWN_SIZES = (*OF_TOTAL, "slope", "at_20", "at_45", "at_95")
# Two ages, and the years in which a level falls by a factor of e at each. They are assumed, and
# `benchmarks.longevity spread` compares what they give with the panel.
_LEVEL_LIFE = (20, 70), (20, 100)
# The variance that every state gains in a year, so that none is a function of the others.
_LEAST = 1e-10
# The relative step of a difference, the longest step in a logarithm, and the most steps.
_DIFFERENCE, _LONGEST, _MOST_STEPS = 1e-4, 1.2, 15
# The gain in log density below which sizes count as found: a series' own, and those that many
# share. The latter become the priors of every fit, so they are found more closely.
_TOLERANCE, _SHARED_TOLERANCE = 1.0, 0.01
# The horizon at which the causes' variances are compared. Their ratios change little with it.
_YEARS_AHEAD = 10
# The standard deviations by which an age's errors exceed chance if it is odd.
_ODD = 5.0
# In a shock year, a cell with this many deaths is expanded halfway to its observed rate.
_HALFWAY = 10.0


class Knots(NamedTuple):
    """The ages at which the departure has a state, and each age group's share (age, knot) of it."""

    places: np.ndarray
    basis: np.ndarray

    @classmethod
    def of(cls, data: MortalityData) -> "Knots":
        """A knot for every five years of age, one for the year after infancy, and the last age."""
        middles, ages = middle_ages(data) + 0.5, data.ages
        chosen = (np.diff(ages // 5, prepend=-1) > 0) | (ages == 1) | (ages == ages[-1])
        basis = [np.interp(middles, middles[chosen], own) for own in np.eye(chosen.sum())]
        return cls(middles[chosen], np.transpose(basis))

    def alike(self, scale: float, span: float, apart: float) -> np.ndarray:
        """The covariance of a smooth pattern, plus noise of the scale `apart` at each knot."""
        return smooth_covariance(self.places, scale, span) + apart**2 * np.eye(self.places.size)

    def transition(self, kept: np.ndarray, travel: Any) -> np.ndarray:
        """The transition (series, state, state), where the share `kept` of a slope lasts a year.

        The states are a level at each knot, the winter, and a slope at each knot. The share
        `travel` of a slope moves up the ages with its cohort. Here a level lasts for ever.
        """
        count = self.places.size
        arriving = (travel / np.maximum(np.diff(self.places, prepend=-np.inf), 1))[..., None]
        matrix = np.zeros((len(kept), 2 * count + 1, 2 * count + 1))
        matrix[:, :count, :count] = matrix[:, :count, count + 1 :] = np.eye(count)
        ageing = (1 - arriving) * np.eye(count) + arriving * np.eye(count, k=-1)
        matrix[:, count + 1 :, count + 1 :] = kept[:, None, None] * ageing
        return matrix

    def settled(self, system: StateSpace, end: np.ndarray) -> StateSpace:
        """`system` with levels that return, in the long run, to where `end` has them.

        Yearly changes show how fast ages part, but hardly that they come back. Without this, the
        young would part several times as far in 60 years as in the panel's populations.
        """
        levels, transition = np.arange(self.places.size), system.transition.copy()
        transition[:, levels, levels] = np.exp(-1 / np.interp(self.places, *_LEVEL_LIFE))
        start = stationary(transition, system.noise) + self.on_levels(end, transition)
        return replace(system, transition=transition, start=start, end=end)

    def system(
        self, transition: np.ndarray, steps: np.ndarray, slopes: np.ndarray, winter: np.ndarray
    ) -> StateSpace:
        """The system with these covariances of `steps` and `slopes`, and `winter` (series, age).

        Its slopes start as they would have settled, and its levels at zero. It has no years yet.
        """
        count, series = self.places.size, len(transition)
        noise, later = np.zeros_like(transition), np.s_[:, count:, count:]
        noise[:, :count, :count], noise[:, count + 1 :, count + 1 :] = steps, slopes
        noise[:, count, count] = 1
        noise += _LEAST * np.eye(noise.shape[1])
        start = np.zeros_like(noise)
        start[later] = stationary(transition[later], noise[later])
        reading = np.dstack([np.tile(self.basis, (series, 1, 1)), winter])
        none = np.zeros((series, 0))
        return StateSpace(transition, start, noise, 0 * noise, none, reading, noise[:, :0, :0])

    def centring(self, weights: np.ndarray, pattern: np.ndarray) -> np.ndarray:
        """The matrix (series, knot, knot) that takes `pattern` from a step until it has no mean.

        That part is the yearly factors'. `weights` (series, age) are those of the mean.
        """
        weights, pattern = weights @ self.basis, self.at_knots(pattern)
        shares = weights / (weights * pattern).sum(axis=1, keepdims=True)
        return np.eye(self.places.size) - pattern[..., None] * shares[:, None]

    def at_knots(self, pattern: np.ndarray) -> np.ndarray:
        """The values at the knots that come nearest to giving a `pattern` (..., age)."""
        return pattern @ np.linalg.pinv(self.basis).T

    def sized(self, sizes: Sizes, centring: np.ndarray) -> StateSpace:
        """The departure's system at these `sizes`, with its steps multiplied by `centring`."""
        places, one = self.places, np.ones_like(sizes["step"])

        def by_age(ages: list[int], *values: np.ndarray) -> np.ndarray:
            shares = [np.interp(places, ages, own) for own in np.eye(len(ages))]
            return np.exp(np.log(values).T @ shares)

        def alike(name: str) -> np.ndarray:
            scale, span = (sizes[key][:, None, None] for key in (name, f"{name}_span"))
            return smooth_covariance(places, scale, span)

        young = sizes["at_20"] * sizes["infant"], sizes["at_20"]
        size = by_age([0, 20, 45, 70, 97], *young, sizes["at_45"], one, sizes["at_95"])
        size = size[:, :, None] * size[:, None]
        winter = by_age([45, 70, 97], sizes["winter_at_45"], one, sizes["winter_at_95"])
        steps = alike("step") + sizes["own_step"][:, None, None] ** 2 * np.eye(places.size)
        return self.system(
            self.transition(np.exp(-1 / sizes["slope_life"]), sizes["travel"][:, None]),
            centring @ (size * steps) @ centring.mT,
            size * alike("slope"),
            sizes["winter"][:, None] * winter @ self.basis.T,
        )

    def on_levels(self, covariance: np.ndarray, like: np.ndarray) -> np.ndarray:
        """A `covariance` of the levels as one of all the states, in the shape of `like`."""
        matrix = np.zeros_like(like)
        matrix[:, : self.places.size, : self.places.size] = covariance
        return matrix


class Normal(NamedTuple):
    """Counts as normal estimates (series, year, age) of their predictor, with no overdispersion."""

    estimate: np.ndarray
    precision: np.ndarray

    @classmethod
    def about(cls, point: np.ndarray, variance: Any, observations: Observations) -> "Normal":
        """The counts as normal, where the predictor is thought to be `point`, with a `variance`.

        The count is compared with its mean over that doubt, without which few deaths would be
        taken for more (Opper and Archambeau, 2009).
        """
        moments = observations.moments(np.moveaxis(point + variance / 2, 0, -1), None)
        mean, spread, deaths = (np.moveaxis(x, -1, 0) for x in (*moments, observations.deaths))
        return cls(point + (deaths - mean) / np.where(spread > 0, spread, np.inf), spread)

    def widened(self, variance: np.ndarray) -> "Normal":
        """The same estimates, with this `variance` added to their errors."""
        return Normal(self.estimate, self.precision / (1 + self.precision * variance))

    def information(self, dispersion: np.ndarray) -> np.ndarray:
        """The precision, with each series' overdispersion."""
        return self.widened(1 / dispersion[:, None, None]).precision


class Estimate(NamedTuple):
    """The most probable sizes, and the counts as normal there.

    Attributes:
        left_out: Each cell's error, were it predicted from all the others, and the precision of
            that but for overdispersion. The precision is zero in a cell that had no say.
        noise: (series, age), what an odd age's overdispersion has beyond its series'.
        variance: (series, age), of the predictor some years after the data.
    """

    sizes: Sizes
    normal: Normal
    left_out: Normal
    noise: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True, eq=False)
class Reference:
    """A rough age structure: a `trend` (series, year, age), and one common factor about it.

    Attributes:
        loading: (series, age), of the factor.
        centring: (series, knot, knot), as `Knots.centring` gives it.
        recoded: (series, year), where an ICD change may shift any age.
        shocked: (year,), where the cells say nothing of the sizes.
        others: (knot, knot), the covariance of what any other factors add in a year.
    """

    knots: Knots
    trend: np.ndarray
    loading: np.ndarray
    centring: np.ndarray
    recoded: np.ndarray
    shocked: np.ndarray
    others: Any = 0.0

    def estimate(
        self,
        observations: Observations,
        medians: Sizes,
        spreads: Mapping[str, float],
        *,
        shared: bool = False,
    ) -> Estimate:
        """Estimate by Fisher scoring the sizes whose log-normal priors have `spreads`.

        `observations` have a series in place of each cause. If `shared`, all have the same sizes.
        """
        deaths, exposure = (
            np.moveaxis(x, -1, 0) for x in (observations.deaths, observations.exposure)
        )
        ordinary, expected = ~self.shocked[:, None], exposure * np.exp(self.trend)
        died, due = ((x * ordinary).sum(axis=1, keepdims=True) for x in (deaths, expected))
        offset = self.trend + np.log((died + 0.5) / np.where(due > 0, due, 0.5))
        point = offset + np.log((deaths + 1) / (exposure * np.exp(offset) + 1))
        normal, sizes = Normal.about(point, 0.0, observations), dict(medians)
        pace, before, noise = np.ones(()), np.zeros(()), np.zeros_like(died)
        for steps in range(_MOST_STEPS + 1):
            cells = Normal(normal.estimate - offset, normal.widened(noise).precision * ordinary)
            found = self._filter(sizes, cells)
            residuals = found.residuals(cells.estimate[..., None])[..., 0]
            point = point + np.clip(normal.estimate - residuals - point, -1, 1)
            variance = found.doubt.variances
            normal = Normal.about(point, np.minimum(variance, 2), observations)
            left_out = Normal(residuals / found.unexplained, found.information * found.unexplained)
            if "dispersion" in spreads and not shared:
                noise = _odd_ages(left_out, noise, normal.precision)
            change, slope = self._step(found, cells, residuals, sizes, medians, spreads, shared)
            gain = (slope * change).sum(axis=0)
            # Sizes that the data hardly tell apart would swing, so a turn shortens the steps.
            pace = np.where((slope * before).sum(axis=0) < 0, pace / 2, np.minimum(1.5 * pace, 1))
            change = before = pace * change
            settled = gain.max() < (_SHARED_TOLERANCE if shared else _TOLERANCE)
            if (settled and steps > 1) or steps == _MOST_STEPS:
                break
            sizes |= {
                name: sizes[name] * np.exp(own) for name, own in zip(spreads, change, strict=True)
            }
        left_out = left_out.widened(-1 / sizes["dispersion"][:, None, None])
        mean = np.moveaxis(observations.mean(np.moveaxis(point, 0, -1)), -1, 0)
        point = point + ~ordinary * np.log((deaths + _HALFWAY) / (mean + _HALFWAY))
        normal = Normal.about(point, np.minimum(variance, 2) * ordinary, observations)
        ahead = found.ahead(_YEARS_AHEAD)
        return Estimate(sizes, normal.widened(noise), left_out, noise[:, 0], ahead)

    def _filter(self, sizes: Sizes, normal: Normal) -> Filter:
        """The filter of the departure and the factor, whose two drifts are two more states."""
        copies, knots = len(normal.precision) // len(self.loading), self.knots
        centring, loading, recoded = (
            np.concatenate([x] * copies) for x in (self.centring, self.loading, self.recoded)
        )
        own, count = knots.sized(sizes, centring), knots.places.size
        transition, start, noise = (
            np.pad(x, ((0, 0), (0, 2), (0, 2))) for x in (own.transition, own.start, own.noise)
        )
        step, kept = np.zeros_like(start[:, 0]), np.exp(-1 / sizes["common_life"])
        step[:, :count], step[:, -2] = knots.at_knots(loading), sizes["common_gain"]
        transition[:, :count, -2:] = step[:, :count, None]
        transition[:, -2, -2], transition[:, -1, -1] = kept, 1
        step *= sizes["common_step"][:, None]
        noise += step[:, :, None] * step[:, None] + _LEAST * np.eye(step.shape[1])
        start[:, -2, -2] = noise[:, -2, -2] / (1 - kept**2)
        start[:, -1, -1] = sizes["long_term_spread"] ** 2
        system = replace(
            own,
            transition=transition,
            start=start + knots.on_levels(knots.alike(1.0, 100.0, 0.5), start),
            noise=noise + knots.on_levels(self.others, noise),
            jump=knots.on_levels(knots.alike(0.3, 100.0, 0.1), start),
            jumps=recoded,
        )
        return Filter(system, normal.information(sizes["dispersion"]))

    def _step(
        self,
        found: Filter,
        cells: Normal,
        residuals: np.ndarray,
        sizes: Sizes,
        medians: Sizes,
        spreads: Mapping[str, float],
        shared: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The change (size, series) in the logarithms, and the slope of the log density in them."""
        names, series = list(spreads), len(self.loading)
        if not names:
            return np.zeros((0, series)), np.zeros((0, series))
        moved = {
            name: np.outer(np.exp(_DIFFERENCE * (np.array(names) == name)), own).ravel()
            for name, own in sizes.items()
        }
        copies = Normal(*(np.tile(x, (len(names), 1, 1)) for x in cells))
        slope, information = found.scores(residuals, self._filter(moved, copies))
        if shared:
            slope, information = (x.sum(axis=0, keepdims=True) for x in (slope, information))
        precision = np.array(list(spreads.values())) ** -2.0
        away = np.log([sizes[name] / medians[name] for name in names]).T[: len(slope)]
        slope = slope / _DIFFERENCE - precision * away
        information = information / _DIFFERENCE**2 + np.diag(precision)
        change = np.linalg.solve(information, slope[..., None])[..., 0]
        longest = np.maximum(abs(change).max(axis=1, keepdims=True) / _LONGEST, 1)
        return (change / longest).T, slope.T


def _odd_ages(left_out: Normal, noise: np.ndarray, deaths: np.ndarray) -> np.ndarray:
    """A better estimate of `noise` (series, 1, age), where about so many `deaths` are expected.

    One age can be far from its neighbours for years, as when a country starts to count all deaths
    from 105 on at that age. The departure cannot follow it, so the factors would bend to.
    """

    def summed(values: np.ndarray) -> np.ndarray:
        return (values * (precision > 0)).sum(axis=1, keepdims=True)

    squares, precision = left_out.estimate**2, left_out.precision
    excess = summed(squares * left_out.widened(-noise).precision - 1)
    odd = excess > _ODD * np.sqrt(summed(2 + 1 / np.maximum(deaths, 1e-9)))
    change = summed(precision * (precision * squares - 1)) / np.maximum(
        summed(precision**2), 1e-300
    )
    found = odd * np.maximum(noise + change, noise / 4)
    # What most ages have is the series' own overdispersion.
    return np.maximum(found - np.median(found, axis=2, keepdims=True), 0)
