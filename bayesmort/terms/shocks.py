"""Passing shocks: an excess in some years, which fades in those after them.

    X_txc = Σ_s w_st E_sxc,   w_ss = 1,   w_st = lasting + (1 - lasting) (1 - f_c)^(t - s)

The second weight is that of the last year s of a run of shock years, in each later year t.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bayesmort.data.mortality import MortalityData
from bayesmort.data.pandemic import PANDEMIC_YEARS, departures, seen
from bayesmort.data.years import year_spans
from bayesmort.engine.blocks import AFTER_AGES, Block
from bayesmort.inference.arrays import Labelled, Values, expit

#: The prior standard deviation of the logit of f.
FADING_SCALE = 1.0
#: The mean and standard deviation of what a further year of the pandemic adds to the log death
#: rate. `benchmarks/pandemic_constants.py` estimates them from 2021.
WAVE = (0.053, 0.080)
# The share of the prior variance over ages that the sampled patterns hold.
_KEPT = 0.999
# The prior scale of a cause's excess, as a multiple of its rough size. It is weak on purpose, as
# what the prior shrinks away would go to the trend.
_ROOM = 2.0


@dataclass(frozen=True, eq=False)
class Shocks:
    """The term, with its prior scaled to `data`. Without `years` it has no parameters.

    Attributes:
        span: The years of age over which E is smooth, or None for series without ages.
        median: Of the prior of f, or f itself if it is `fixed`.
        to_come: The years of the pandemic after the data, if those end within it.
    """

    data: Any
    years: tuple[int, ...]
    span: float | None
    median: float
    fixed: bool
    lasting: float
    to_come: Sequence[int]

    @cached_property
    def since(self) -> np.ndarray:
        return years_since(self.years, self.data.years)

    @property
    def blocks(self) -> list[Block]:
        """The free parameters."""
        causes = self._scale.size * bool(self.years)
        shape = (causes, len(self.years), len(self._patterns))
        fadings = (causes * (not self.fixed),)
        return [
            Block("shock_raw", shape, order=AFTER_AGES),
            Block("shock_fading_logit", fadings, self._logit, FADING_SCALE, order=AFTER_AGES),
        ]

    def arrays(self, values: Values) -> Values:
        """The engine's natural arrays: E (cause, shock year, age), and the logit of f."""
        causes = self.blocks[0].shape[0]
        fading = np.full(causes, self._logit) if self.fixed else values["shock_fading_logit"]
        excess = self._scale[:causes, None, None] * values["shock_raw"] @ self._patterns
        return {"shock": excess, "fading_logit": fading}

    def reported(self, arrays: Values) -> Labelled:
        """E and f under the posterior's names."""
        if not self.years:
            return {}
        excess, fading = arrays["shock"].swapaxes(-3, -2).mT, expit(arrays["fading_logit"])
        by_age = (("shock_year", "age", "cause"), excess)
        own = by_age if self.span else (("shock_year", "cause"), excess[..., 0, :])
        return {"shock_excess": own, "shock_fading": (("cause",), fading)}

    def sampled(self, draws: xr.Dataset) -> dict[str, np.ndarray]:
        """The inverse of `reported`."""
        if not self.years:
            return {}
        excess = draws["shock_excess"].data
        excess = (excess if self.span else excess[..., None, :]).mT.swapaxes(-3, -2)
        raw = excess @ np.linalg.pinv(self._patterns) / self._scale[:, None, None]
        return {"shock_raw": raw, "shock_fading_logit": special.logit(draws["shock_fading"].data)}

    def add_to_graph(self, priors: Any) -> Labelled:
        """Add E and f to the PyMC model that is open, and give them."""
        import pymc as pm

        from bayesmort.inference.variables import dims_for, report

        if not self.years:
            return {}
        shapes = dims_for({"shock_shape": range(len(self._patterns))})
        sampled = {"shock_raw": pm.Normal("shock_raw", dims=("cause", "shock_year", *shapes))}
        if not self.fixed:
            if (fading := priors.replacing("shock_fading", "shock_fading", ("cause",))) is None:
                pm.Normal("shock_fading_logit", self._logit, FADING_SCALE, dims="cause")
            logits = None if fading is None else pm.math.logit(fading)
            sampled["shock_fading_logit"] = report("shock_fading_logit", logits, ("cause",))
        found = self.reported(self.arrays(sampled))
        return {name: (dims, report(name, x, dims)) for name, (dims, x) in found.items()}

    def effect(self, variables: Labelled, years: np.ndarray) -> Any:
        """X (..., year, age, cause), with one age for series, from draws or PyMC variables."""
        if not self.years:
            return np.zeros((1, 1, 1))
        (dims, excess), (_, fading) = variables["shock_excess"], variables["shock_fading"]
        excess = excess if "age" in dims else excess[..., None, :]
        return spread_over_years(excess, fading, years_since(self.years, years), self.lasting)

    def future(self, variables: Labelled, years: np.ndarray, count: int, rng: Any) -> np.ndarray:
        """X in future `years`, for `count` draws. The pandemic's years `to_come` add to it."""
        excess = self.effect(variables, years)
        if not self.to_come:
            return excess
        fading = variables["shock_fading"][1] if self.years else self.fadings(count, rng)
        return excess + further_waves(self.to_come, years, fading, self.lasting, rng)

    def fadings(self, count: int, rng: np.random.Generator, falls: Any = None) -> np.ndarray:
        """f (sample, cause) from its prior and any yearly `falls`, which each weigh as much."""
        falls = np.zeros((0, 1)) if falls is None else np.clip(falls, 0.05, 0.95)
        if self.fixed:
            return np.full((count, falls.shape[1]), self.median)
        logits = special.logit(np.vstack([np.full(falls.shape[1], self.median), falls]))
        noise = FADING_SCALE * rng.standard_normal((count, falls.shape[1]))
        return expit(np.nanmean(logits, axis=0) + noise / np.sqrt(np.isfinite(logits).sum(0)))

    def notes(self) -> Iterator[str]:
        """What was treated as a shock."""
        if self.years:
            pace = f"by {self.median:.0%} a year" if self.fixed else "at an estimated pace"
            kept = f", but for {self.lasting:.0%} that stays" * bool(self.lasting)
            yield (
                f"Treated as a passing shock: {year_spans(self.years)}. The trend is learned net "
                f"of the excess, which fades {pace}{kept}."
            )
        if self.to_come:
            years = year_spans(self.to_come)
            yield f"The data end within the pandemic, so forecasts allow for more of it in {years}."

    @cached_property
    def _patterns(self) -> np.ndarray:
        """(pattern, age): smooth shapes, of which E is a standard normal combination."""
        ages = self.data.ages / self.span if self.span else np.zeros(1)
        sizes, shapes = np.linalg.eigh(np.exp(-(np.subtract.outer(ages, ages) ** 2) / 2))
        kept = np.cumsum(sizes) > (1 - _KEPT) * sizes.sum()
        shapes = shapes[:, kept] * np.sqrt(sizes[kept])
        return (shapes * np.where(shapes[-1] < 0, -1, 1)).T[::-1]

    @cached_property
    def _scale(self) -> np.ndarray:
        """(cause,), which multiplies that."""
        if not self.years:
            return np.ones(len(self.data.causes))
        gaps, spreads = np.nan_to_num(departures(self.data, self.years))
        scale = _ROOM * np.sqrt(np.maximum(gaps**2, spreads**2).mean(axis=0))
        return np.where(scale > 0, scale, 1)

    @property
    def _logit(self) -> float:
        return float(np.clip(special.logit(self.median), -40, 40))


def pandemic_to_come(data: Any) -> list[int]:
    """The years of the pandemic that are still to come, if data of deaths end within it."""
    last = int(data.years[-1])
    under_way = isinstance(data, MortalityData) and last in seen(data, PANDEMIC_YEARS)
    return [year for year in PANDEMIC_YEARS if under_way and year > last]


def further_waves(
    waves: Sequence[int], years: np.ndarray, fading: np.ndarray, lasting: float, rng: Any
) -> Any:
    """X (sample, year, 1, cause) from the pandemic's years that are to come, or 0."""
    mean, spread = WAVE
    sizes = rng.gamma((mean / spread) ** 2, spread**2 / mean, (len(waves), len(fading), 1, 1, 1))
    return sum(
        spread_over_years(size, fading, years_since([year], years), lasting)
        for year, size in zip(waves, sizes, strict=True)
    )


def years_since(shock_years: Sequence[int] | np.ndarray, years: np.ndarray) -> np.ndarray:
    """(shock year, year): for how long its excess has faded, or -1 where it adds nothing."""
    shocks = np.asarray(shock_years, dtype=int)
    since = years - shocks[:, None]
    last = ~np.isin(shocks + 1, shocks)[:, None]
    return np.where((since == 0) | (last & (since > 0)), since, -1)


def weights(fading: Any, since: np.ndarray, lasting: float) -> Any:
    """w (shock year, year, cause), for draws or PyMC variables."""
    left = (1 - fading)[..., None, None, :] ** np.maximum(since, 1.0)[..., None]
    return (since == 0)[..., None] + (since > 0)[..., None] * (lasting + (1 - lasting) * left)


def spread_over_years(excess: Any, fading: Any, since: np.ndarray, lasting: float) -> Any:
    """X (year, age, cause) from E (shock year, age, cause) and f (cause,)."""
    by_cause = weights(fading, since, lasting).swapaxes(-1, -3) @ excess.swapaxes(-1, -3).mT
    return by_cause.swapaxes(-3, -2).mT
