"""Each age's persistent misfit: filtered up to the last year, and carried into forecasts.

No age structure fits every age, and what it misses in one year it still misses in the next. So the
gap between observed and fitted log rates is modelled, for each age and cause, as

    gap_t   = level_t + passing noise + count noise
    level_t = level_{t-1} + slope_{t-1} + noise
    slope_t = ρ · (slope_{t-1} + what ageing brings) + noise

A rate of improvement, the fitted trend plus the slope, belongs either to an age or to a cohort. If
to a cohort, ageing brings a group that of the group below. Which it is, and the three scales of
noise, are averaged over a grid by their likelihood, which is pooled over neighbouring ages.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bayesmort.data.ages import age_widths
from bayesmort.data.mortality import MortalityData
from bayesmort.data.pandemic import episodes
from bayesmort.fitting.likelihoods import ordinary_cells
from bayesmort.models.bounds import ceiling

# `benchmarks/forecast_constants.py` estimates these two.
#: ρ, the share that is left a year later: of a slope, of a surprise, and of a year's evidence.
PERSISTENCE = 0.93
#: The years of age over which gaps are alike, in their evidence and in their future noise.
SPAN = 6.0
# Standard deviations of the level's noise, the slope's noise and the passing noise.
_GRID = np.array(
    list(product([0.004, 0.01, 0.025, 0.064], 0.001 * 2 ** np.arange(5), [0.004, 0.016, 0.064]))
)
# The variance of a level that nothing is known of: in the first year, and after an ICD change.
_UNKNOWN = 1.0


def estimate_misfit(
    data: MortalityData, fitted: np.ndarray, persistence: float = PERSISTENCE, span: float = SPAN
) -> xr.Dataset:
    """The misfit's state in the last year, given `fitted` log rates (year, age, cause)."""
    evidence, state = _filtered(data, fitted, _UNKNOWN, persistence, span)
    return state(evidence)


def pooled_misfits(
    populations: Sequence[MortalityData], fitted: np.ndarray, variances: np.ndarray
) -> list[xr.Dataset]:
    """Each population's state. Its noise is judged by its own evidence and by their mean.

    `variances` (population, age, cause) are those of the fitted levels.
    """
    found = [
        _filtered(*each, PERSISTENCE, SPAN)
        for each in zip(populations, fitted, variances, strict=True)
    ]
    shared = np.mean([evidence for evidence, _ in found], axis=0)
    return [state(evidence + shared) for evidence, state in found]


def _filtered(
    data: MortalityData, fitted: np.ndarray, start: Any, persistence: float, span: float
) -> tuple[np.ndarray, Callable[[np.ndarray], xr.Dataset]]:
    """The log likelihood at each point of the grid, and what gives the state for such evidence."""
    gaps, count_noise = _gaps(data, fitted)
    # States are (whether improvement ages, scales of noise, age, cause).
    distance = np.diff(mean_ages(data, fitted[-1]), prepend=-np.inf)
    turnover = np.array([0, 1])[:, None, None, None] / np.maximum(distance, 1)[:, None]
    level_noise, slope_noise, passing = (_GRID.T**2)[..., None, None]
    level, slope, evidence = np.zeros((3, 2, len(_GRID), *fitted.shape[1:]))
    both = np.zeros(level.shape[1:])
    level_variance, slope_variance = both + start, both + slope_noise / (1 - persistence**2)
    trend, changes = np.zeros(fitted.shape[1:]), np.diff(fitted, axis=0, prepend=fitted[:1])
    for year, gap, noise, change in zip(data.years, gaps, count_noise, changes, strict=True):
        recoded = np.array([year in years for years in data.breaks.values()])
        level, slope = level + slope, persistence * (slope + _ageing(slope + trend, turnover))
        trend = np.where(recoded, trend, change + persistence * (trend - change))
        # The variances leave out the mixing of ages, which keeps the cost linear in the cells.
        level_variance = level_variance + 2 * both + slope_variance + level_noise
        level_variance += recoded * _UNKNOWN
        both = persistence * (both + slope_variance)
        slope_variance = persistence**2 * slope_variance + slope_noise
        precision, surprise = 1 / (level_variance + passing + noise), gap - level
        fit = np.log(precision, where=precision > 0, out=np.zeros_like(precision))
        evidence = persistence * evidence + (fit - precision * surprise**2) / 2
        gain = level_variance * precision
        level, slope = level + gain * surprise, slope + both * precision * surprise
        slope_variance = slope_variance - both**2 * precision
        level_variance, both = (1 - gain) * level_variance, (1 - gain) * both

    def state(evidence: np.ndarray) -> xr.Dataset:
        weights = special.softmax(_likeness(data.ages, span) @ evidence, axis=(0, 1))

        def mean(values: np.ndarray) -> np.ndarray:
            return (weights * values).sum(axis=(0, 1))

        levels, slopes = level - mean(level), slope - mean(slope)
        variables = {
            "fitted": fitted[-1],
            "ceiling": ceiling(fitted, fitted[-1] + mean(level)),
            "trend": trend,
            "turnover": mean(turnover),
            "gain": mean(gain),
            "level": mean(level),
            "slope": mean(slope),
            "level_variance": mean(level_variance + levels**2),
            "slope_variance": mean(slope_variance + slopes**2),
            "covariance": mean(both + levels * slopes),
            "level_noise": mean(level_noise),
            "slope_noise": mean(slope_noise),
            "passing_noise": mean(passing),
        }
        # Some of the causes do not tell how much older the open group grows.
        others = 0.0 if data.every_cause else np.inf
        return xr.Dataset(
            {name: (("age", "cause"), values) for name, values in variables.items()},
            {"age": data.ages, "cause": data.causes},
            {
                "damping": persistence,
                "memory": persistence,
                "correlation_span": span,
                "others": others,
            },
        )

    return evidence, state


def misfit_before(data: MortalityData, fitted: np.ndarray, years: Sequence[int]) -> np.ndarray:
    """The misfit's level (year, age, cause) on the eve of the run of `years` that each lies in."""
    levels = []
    for run in episodes(years):
        earlier, level = int(run[0] - data.years[0]), np.zeros(fitted.shape[1:])
        if earlier:
            state = estimate_misfit(data.select(years=(None, int(run[0]) - 1)), fitted[:earlier])
            level = state["level"].to_numpy()
        levels += [level] * run.size
    return np.array(levels)


def mean_ages(data: MortalityData, log_rates: np.ndarray) -> np.ndarray:
    """The middle of each group. An open one's follows from `log_rates` (age, cause)."""
    widths = age_widths(data.ages, data.age_limit)
    if data.age_limit is None:
        widths[-1] = 2 / np.exp(log_rates[-1]).sum()
    return data.ages + widths / 2


def _ageing(improvement: np.ndarray, turnover: np.ndarray) -> np.ndarray:
    """The change in `improvement` (..., age, cause) as the share `turnover` of a group is new."""
    return turnover * (np.roll(improvement, 1, axis=-2) - improvement)


def _likeness(ages: np.ndarray, span: float) -> np.ndarray:
    return np.exp(-abs(np.subtract.outer(ages, ages)) / span)


def _gaps(data: MortalityData, fitted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Observed less fitted log rates, and their Poisson variance: infinite in a skipped cell.

    The logarithm is softened so that a gap is unbiased where deaths are few or none.
    """
    used = ordinary_cells(data)
    mean = np.where(used, np.maximum(data.exposure.to_numpy()[..., None] * np.exp(fitted), 1e-9), 1)
    gaps = np.log((data.deaths.to_numpy() + 1) / (mean + 1)) * (1 + 1 / mean) + 0.5 / (mean + 1)
    return np.where(used, gaps, 0), np.where(used, 1 / mean, np.inf)


@dataclass(frozen=True, eq=False)
class Misfit:
    """The distribution of the misfit over a horizon.

    Attributes:
        fitted, gain: (age, cause). The misfit is measured from `fitted`. A draw that lies above
            that has a misfit that is lower, by the share `gain` of the difference.
        mean, long_term: (year, age, cause). The second is the effect of one standard deviation of
            the long-term fall, if the state has one.
        over_years: (age · cause, year, year), transposed Cholesky factors.
        over_ages: (age, age), the Cholesky factor of the correlation between ages.
    """

    fitted: np.ndarray
    gain: np.ndarray
    mean: np.ndarray
    over_years: np.ndarray
    over_ages: np.ndarray
    long_term: np.ndarray | None

    @classmethod
    def of(cls, state: xr.Dataset, horizon: int) -> "Misfit":
        """From what `estimate_misfit` returned."""
        years, ages = np.arange(1, horizon + 1), state["age"].to_numpy()
        damping = state.attrs["damping"]
        lag = np.subtract.outer(years, years)
        kept, damped = (np.tril(rate ** abs(lag)) for rate in (state.attrs["memory"], damping))
        carried, later = kept @ damped[:, 0], kept @ np.eye(horizon, k=-1) @ damped
        shapes = {
            "level_variance": np.ones((horizon, horizon)),
            "slope_variance": np.outer(carried, carried),
            "covariance": np.add.outer(carried, carried),
            "level_noise": kept @ kept.T,
            "slope_noise": later @ later.T,
            "passing_noise": np.eye(horizon),
        }
        sizes = np.stack([state[name].to_numpy().ravel() for name in shapes], axis=1)
        covariance = np.tensordot(sizes, np.array(list(shapes.values())), 1)
        correlation = _likeness(ages, state.attrs["correlation_span"])
        level, slope, trend, turnover = (
            state[k].to_numpy().reshape(ages.size, -1)
            for k in ("level", "slope", "trend", "turnover")
        )
        means = []
        for fading in damping ** (years - 1):
            level, slope = (
                level + slope,
                damping * (slope + _ageing(slope + fading * trend, turnover)),
            )
            means.append(level)
        mean, long_term = np.array(means), None
        if "long_term" in state:
            reached = np.cumsum(1 - damping**years)[:, None, None]
            mean += reached * state["long_term"].to_numpy()
            long_term = reached * state["long_term_spread"].to_numpy()
        return cls(
            state["fitted"].to_numpy(),
            state["gain"].to_numpy(),
            mean,
            np.linalg.cholesky(covariance).mT.astype(np.float32, order="C"),
            np.linalg.cholesky(correlation).astype(np.float32),
            long_term,
        )

    def added(self, log_rates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Add the misfit to log rates (draw, year, age, cause), and drop the jump-off year."""
        draws, future = len(log_rates), log_rates[:, 1:]
        future += self.mean
        future -= self.gain * (log_rates[:, :1] - self.fitted)
        # Single precision is ample for noise, and halves the memory that it passes through.
        noise = rng.standard_normal(
            (len(self.over_ages), future.size // len(self.over_ages)), np.float32
        )
        noise = (self.over_ages @ noise).reshape(len(self.over_years), draws, -1) @ self.over_years
        future += noise.reshape(len(noise), -1).T.reshape(future.shape)
        if self.long_term is not None:
            future += rng.standard_normal((draws, 1, 1, 1)) * self.long_term
        return future
