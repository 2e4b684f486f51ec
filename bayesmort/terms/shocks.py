"""Passing shocks: an excess in some years, which fades in those after them.

    X_txc = Σ_s w_st E_sxc,   w_ss = 1,   w_st = lasting + (1 - lasting) (1 - f_c)^(t - s)

The second weight is that of the last year s of a run of shock years, in each later year t. The
aftermath of `aftermath.py` adds to X. The engine takes each of its years as one more row of E.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bayesmort.data.pandemic import departures
from bayesmort.data.years import year_spans
from bayesmort.engine.blocks import AFTER_AGES, Block
from bayesmort.inference.arrays import Labelled, Values, expit
from bayesmort.terms.aftermath import Aftermath, left_of

#: The prior standard deviation of the logit of f.
FADING_SCALE = 1.0
#: The years after the data in which a shock may still be passing, and one by which it has.
AHEAD = np.append(np.arange(1, 21), 1000)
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
    """The passing shocks, with a prior scaled to `data`. Without `years` there are no parameters.

    Attributes:
        span: The years of age over which E is smooth, or None for series without ages.
        median: The median of the prior of f, or f itself if it is `fixed`.
        to_come: The years of the pandemic after the data, if those end within it.
    """

    data: Any
    years: tuple[int, ...]
    span: float | None
    median: float
    fixed: bool
    lasting: float
    to_come: Sequence[int]
    aftermath: Aftermath

    @cached_property
    def years_after(self) -> np.ndarray:
        """The years of the aftermath that lie within the data."""
        return self.aftermath.years[self.aftermath.years <= self.data.years[-1]]

    @cached_property
    def since(self) -> np.ndarray:
        """`years_since` (row, year). The rows are the shock years, and then `years_after`."""
        own = years_since(self.years, self.data.years)
        return np.pad(own, ((0, self.years_after.size), (0, 0)), constant_values=-1)

    @cached_property
    def steady(self) -> np.ndarray:
        """The weights (row, year) that do not depend on the fading f."""
        years = self.data.years
        return np.vstack([self._deficits(years), left_of(self.years_after, years)])

    @property
    def blocks(self) -> list[Block]:
        """The free parameters."""
        causes = self._scale.size * bool(self.years)
        shape = (causes, len(self.since), len(self._patterns))
        fadings = (causes * (not self.fixed),)
        return [
            Block("shock_raw", shape, order=AFTER_AGES),
            Block("shock_fading_logit", fadings, self._logit, FADING_SCALE, order=AFTER_AGES),
        ]

    def arrays(self, values: Values) -> Values:
        """The engine's natural arrays: E (cause, row, age), and the logit of f."""
        causes = self.blocks[0].shape[0]
        fading = np.full(causes, self._logit) if self.fixed else values["shock_fading_logit"]
        excess = self._scales[:causes] * values["shock_raw"] @ self._patterns
        return {"shock": excess, "fading_logit": fading}

    def reported(self, arrays: Values) -> Labelled:
        """E and f under the posterior's names."""
        if not self.years:
            return {}
        excess, fading = arrays["shock"].swapaxes(-3, -2).mT, expit(arrays["fading_logit"])
        found: Labelled = {"shock_fading": (("cause",), fading)}
        for name, (dim, rows) in self._rows.items():
            own = excess[..., rows, :, :]
            by_age = ((dim, "age", "cause"), own)
            found[name] = by_age if self.span else ((dim, "cause"), own[..., 0, :])
        return found

    def sampled(self, draws: xr.Dataset) -> dict[str, np.ndarray]:
        """The draws of the free parameters, from those of the posterior's variables."""
        if not self.years:
            return {}
        excess = np.concatenate([draws[name].data for name in self._rows], axis=1)
        excess = (excess if self.span else excess[..., None, :]).mT.swapaxes(-3, -2)
        raw = excess @ np.linalg.pinv(self._patterns) / self._scales
        return {"shock_raw": raw, "shock_fading_logit": special.logit(draws["shock_fading"].data)}

    def add_to_graph(self, priors: Any) -> Labelled:
        """Add E and f to the PyMC model that is open, and give them."""
        import pymc as pm

        from bayesmort.inference.variables import dims_for, report

        if not self.years:
            return {}
        rows = [*self.years, *self.years_after.tolist()]
        dims = dims_for({"shock_row": rows, "shock_shape": range(len(self._patterns))})
        sampled = {"shock_raw": pm.Normal("shock_raw", dims=("cause", *dims))}
        if not self.fixed:
            if (fading := priors.replacing("shock_fading", "shock_fading", ("cause",))) is None:
                pm.Normal("shock_fading_logit", self._logit, FADING_SCALE, dims="cause")
            logits = None if fading is None else pm.math.logit(fading)
            sampled["shock_fading_logit"] = report("shock_fading_logit", logits, ("cause",))
        found = self.reported(self.arrays(sampled))
        return {name: (dims, report(name, x, dims)) for name, (dims, x) in found.items()}

    def effect(self, variables: Labelled, years: np.ndarray) -> Any:
        """The excess X (..., year, age, cause), as draws or in PyMC. Series have one age."""
        if not self.years:
            return np.zeros((1, 1, 1))
        own = weights(variables["shock_fading"][1], years_since(self.years, years), self.lasting)
        by_row = own + self._deficits(years)[..., None], left_of(self.years_after, years)[..., None]
        sizes = (variables[name][1] for name in self._rows)
        return sum(
            spread_over_years(x if self.span else x[..., None, :], w)
            for x, w in zip(sizes, by_row, strict=False)
        )

    def future(self, variables: Labelled, years: np.ndarray, count: int, rng: Any) -> np.ndarray:
        """The excess X in future `years`, for `count` draws, with any waves that are `to_come`."""
        excess = self.effect(variables, years)
        if (later := np.intersect1d(self.aftermath.years, years)).size:
            raw = rng.standard_normal((count, later.size, self._scale.size, len(self._patterns)))
            sizes = np.outer(self.aftermath.sizes(later), self._scale)[:, None]
            new = sizes * (raw @ self._patterns).mT
            excess = excess + spread_over_years(new, left_of(later, years)[..., None])
        if not self.to_come:
            return excess
        fading = variables["shock_fading"][1] if self.years else self.fadings(count, rng)
        return excess + further_waves(self.to_come, years, fading, self.lasting, rng)

    def fadings(self, count: int, rng: np.random.Generator, falls: Any = None) -> np.ndarray:
        """Draw f (sample, cause) from its prior and any yearly `falls`, all weighted alike."""
        falls = np.zeros((0, 1)) if falls is None else np.clip(falls, 0.05, 0.95)
        if self.fixed:
            return np.full((count, falls.shape[1]), self.median)
        logits = special.logit(np.vstack([np.full(falls.shape[1], self.median), falls]))
        noise = FADING_SCALE * rng.standard_normal((count, falls.shape[1]))
        return expit(np.nanmean(logits, axis=0) + noise / np.sqrt(np.isfinite(logits).sum(0)))

    def notes(self) -> Iterator[str]:
        """A fit's notes on the years that were treated as a shock."""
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
        """The smooth shapes (pattern, age) of which E is a standard normal combination."""
        ages = self.data.ages / self.span if self.span else np.zeros(1)
        sizes, shapes = np.linalg.eigh(np.exp(-(np.subtract.outer(ages, ages) ** 2) / 2))
        kept = np.cumsum(sizes) > (1 - _KEPT) * sizes.sum()
        shapes = shapes[:, kept] * np.sqrt(sizes[kept])
        return (shapes * np.where(shapes[-1] < 0, -1, 1)).T[::-1]

    def _deficits(self, years: np.ndarray) -> np.ndarray:
        """The weights (shock year, year) of the later deficit, for the shock years in the data."""
        own = self.aftermath.deficits(years)[: len(self.years)]
        return np.pad(own, ((0, len(self.years) - len(own)), (0, 0)))

    @property
    def _rows(self) -> dict[str, tuple[str, slice]]:
        """The posterior's variables that hold the rows of E: each one's dimension, and its rows."""
        count = len(self.years)
        after = {"shock_aftermath": ("aftermath_year", slice(count, None))}
        return {"shock_excess": ("shock_year", slice(count))} | (
            after if self.years_after.size else {}
        )

    @cached_property
    def _scales(self) -> np.ndarray:
        """The prior scale (cause, row, 1) that multiplies the patterns."""
        rows = np.append(np.full(len(self.years), _ROOM), self.aftermath.sizes(self.years_after))
        return np.outer(self._scale, rows)[..., None]

    @cached_property
    def _scale(self) -> np.ndarray:
        """The rough size of each cause's excess."""
        if not self.years:
            return np.ones(len(self.data.causes))
        gaps, spreads = np.nan_to_num(departures(self.data, self.years))
        scale = np.sqrt(np.maximum(gaps**2, spreads**2).mean(axis=0))
        return np.where(scale > 0, scale, 1 / _ROOM)

    @property
    def _logit(self) -> float:
        return float(np.clip(special.logit(self.median), -40, 40))


def further_waves(
    waves: Sequence[int], years: np.ndarray, fading: np.ndarray, lasting: float, rng: Any
) -> Any:
    """The excess X (sample, year, 1, cause) from the pandemic's years that are to come, or 0."""
    mean, spread = WAVE
    sizes = rng.gamma((mean / spread) ** 2, spread**2 / mean, (len(waves), len(fading), 1, 1, 1))
    return sum(
        spread_over_years(size, weights(fading, years_since([year], years), lasting))
        for year, size in zip(waves, sizes, strict=True)
    )


def years_since(shock_years: Sequence[int] | np.ndarray, years: np.ndarray) -> np.ndarray:
    """The years (shock year, year) for which each excess has faded, or -1 where it adds nothing."""
    shocks = np.asarray(shock_years, dtype=int)
    since = years - shocks[:, None]
    last = ~np.isin(shocks + 1, shocks)[:, None]
    return np.where((since == 0) | (last & (since > 0)), since, -1)


def weights(fading: Any, since: np.ndarray, lasting: float) -> Any:
    """The share w (shock year, year, cause) of each excess that is left, as draws or in PyMC."""
    left = (1 - fading)[..., None, None, :] ** np.maximum(since, 1.0)[..., None]
    return (since == 0)[..., None] + (since > 0)[..., None] * (lasting + (1 - lasting) * left)


def spread_over_years(excess: Any, weight: Any) -> Any:
    """The excess X (year, age, cause), from E (row, age, cause) and w (row, year, cause)."""
    by_cause = weight.swapaxes(-1, -3) @ excess.swapaxes(-1, -3).mT
    return by_cause.swapaxes(-3, -2).mT
