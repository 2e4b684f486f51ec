"""A fit's passing shocks: their size, the deaths that they added, and how they go on fading."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bayesmort.data.mortality import MortalityData
from bayesmort.data.pandemic import PANDEMIC_YEARS, seen
from bayesmort.data.years import year_spans
from bayesmort.engine.excess import FADING_SCALE, spread_over_years, weights, years_since
from bayesmort.forecasting.simulation import Simulator

#: The mean and standard deviation of what a further year of the pandemic adds to the log death
#: rate. `benchmarks/pandemic_constants.py` estimates them from 2021.
WAVE = (0.053, 0.080)


@dataclass(frozen=True, eq=False)
class Passing:
    """What a fit needs to carry its shocks through any years.

    Attributes:
        model: As it was fitted: its `shock_years` are the fit's own.
        eve: (shock year, age, cause), the part of E that is the misfit which an age already had
            before the shock. It is no excess, and does not fade.
    """

    model: Any
    data: Any
    eve: np.ndarray | float = 0.0

    def notes(self, whole: Any) -> Iterator[str]:
        """What was treated as a shock in `whole`, the data with all their causes."""
        model, known = self.model, seen(whole, PANDEMIC_YEARS) * isinstance(whole, MortalityData)
        if model.shock_years:
            pace = (
                "at an estimated pace" if model.fading is None else f"by {model.fading:.0%} a year"
            )
            kept = f", but for {model.lasting_share:.0%} that stays" * bool(model.lasting_share)
            yield (
                f"Treated as a passing shock: {year_spans(model.shock_years)}. The trend is "
                f"learned net of the excess, which fades {pace}{kept}."
            )
        if model.passing_shocks and (plain := set(known) - set(model.shock_years)):
            yield f"No shock in {year_spans(plain)}: death rates were not above their trend."
        if waves := self._waves:
            years = year_spans(waves)
            yield f"The data end within the pandemic, so forecasts allow for more of it in {years}."
        for cause in (cause for cause in whole.causes if cause not in self.data.causes):
            yield f"The cause {cause!r} begins with the shock, so it is all excess, and fades too."

    @property
    def _waves(self) -> list[int]:
        """The years of the pandemic that are still to come, if the data end within it."""
        last, applies = int(self.data.years[-1]), isinstance(self.data, MortalityData)
        under_way = (
            self.model.passing_shocks and applies and last in seen(self.data, PANDEMIC_YEARS)
        )
        return [year for year in PANDEMIC_YEARS if under_way and year > last]

    def excess(self, draws: xr.Dataset, years: np.ndarray) -> Any:
        """X (sample, year, age, cause), with one age for series; 0 without shocks."""
        if "shock_excess" not in draws:
            return 0.0
        excess, fading = draws["shock_excess"].to_numpy(), draws["shock_fading"].to_numpy()
        excess = excess.reshape(*excess.shape[:2], -1, excess.shape[-1]) - self.eve
        since = years_since(self.model.shock_years, years)
        return spread_over_years(excess, fading, since, self.model.lasting_share)

    def ahead(self, draws: xr.Dataset, years: np.ndarray, rng: np.random.Generator) -> Any:
        """X in future `years`. If the data end within the pandemic, its other years add to it."""
        excess = self.excess(draws, years)
        if not self._waves:
            return excess
        count, lasting = draws.sizes["sample"], self.model.lasting_share
        fading = draws["shock_fading"].data if "shock_fading" in draws else self._fading(count, rng)
        return excess + further_waves(self._waves, years, fading, lasting, rng)

    def deaths(self, draws: xr.Dataset) -> xr.DataArray:
        """The deaths (sample, year, age, cause) that the shocks added, from the first on."""
        deaths = self.data.deaths.sel(year=slice(self.model.shock_years[0], None)).fillna(0)
        added = -np.expm1(-self.excess(draws, deaths["year"].to_numpy())) * deaths.to_numpy()
        return xr.DataArray(added, deaths.coords, ("sample", *deaths.dims))

    def with_emergent(self, simulator: Simulator, whole: Any, years: np.ndarray) -> Simulator:
        """`simulator` of log rates in `years`, with the causes of `whole` that the model lacks.

        Such a cause is all excess. It has its observed rates, and then fades from the last.
        """
        others = [cause for cause in whole.causes if cause not in self.data.causes]
        if not others:
            return simulator
        own = whole.select(causes=others)
        order = np.argsort([whole.causes.index(c) for c in (*self.data.causes, *others)])
        known = np.isfinite(own.rates.to_numpy())
        deaths = np.where(known, own.deaths, 0)
        exposure = np.where(known, own.exposure.to_numpy()[..., None], np.inf)
        begun = np.cumsum(deaths.sum(axis=1, keepdims=True), axis=0) > 0
        # A missing count takes the last that is known.
        latest = np.maximum.accumulate(known * np.arange(len(known))[:, None, None])
        deaths, exposure = (
            np.take_along_axis(x, latest, 0) for x in (deaths + begun / 2, exposure)
        )
        rows, since = np.minimum(years - own.years[0], own.years.size - 1), years - own.years[-1]
        after = own.standardize().sel(year=slice(max(self.model.shock_years), None)).to_numpy()

        def paths(sets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            modelled, first = simulator.paths(sets, rng), rows.min()
            rates = rng.gamma(
                deaths[first:], 1 / exposure[first:], (sets.size, *deaths[first:].shape)
            )
            fading = self._fading(sets.size, rng, 1 - after[1:] / after[:-1])
            left = weights(fading, np.maximum(since, 0)[None], self.model.lasting_share)
            rates = rates[:, rows - first] * left[:, 0, :, None]
            if modelled.ndim == 3:
                rates = own.standard_population().to_numpy() @ rates
            with np.errstate(divide="ignore"):
                return np.concatenate([modelled, np.log(rates)], axis=-1)[..., order]

        return replace(simulator, paths=paths)

    def _fading(self, count: int, rng: np.random.Generator, falls: Any = None) -> np.ndarray:
        """f (sample, cause) from its prior and any yearly `falls`, which each weigh as much."""
        falls = np.zeros((0, 1)) if falls is None else np.clip(falls, 0.05, 0.95)
        if self.model.fading is not None:
            return np.full((count, falls.shape[1]), self.model.fading)
        logits = special.logit(
            np.vstack([np.full(falls.shape[1], self.model._prior("shock_fading")), falls])
        )
        noise = FADING_SCALE * rng.standard_normal((count, falls.shape[1]))
        return special.expit(
            np.nanmean(logits, axis=0) + noise / np.sqrt(np.isfinite(logits).sum(0))
        )


def further_waves(
    waves: list[int],
    years: np.ndarray,
    fading: np.ndarray,
    lasting: float,
    rng: np.random.Generator,
) -> Any:
    """X (sample, year, 1, cause) from the pandemic's years that are to come, or 0."""
    mean, spread = WAVE
    sizes = rng.gamma((mean / spread) ** 2, spread**2 / mean, (len(waves), len(fading), 1, 1, 1))
    return sum(
        spread_over_years(size, fading, years_since([year], years), lasting)
        for year, size in zip(waves, sizes, strict=True)
    )


def summarised(passing: Passing, draws: xr.Dataset) -> xr.Dataset:
    """`shock_size` (year), the rise in all log rates together, and `shock_pattern` (age, cause).

    Their product is as near to the excess in the shock years as a product can be.
    """
    data, years = passing.data, np.array(passing.model.shock_years)
    excess, later = passing.excess(draws, years), data.years[data.years >= years[0]]
    if isinstance(data, MortalityData):
        shares = passing.deaths(draws).sum(("age", "cause")) / data.deaths.sum(("age", "cause"))
        sizes = -np.log1p(-shares.fillna(0).to_numpy())
    else:
        sizes = passing.excess(draws, later).mean(axis=(2, 3))
    own = sizes[:, np.isin(later, years)]
    pattern = np.einsum("ds,dsxc->dxc", own, excess) / (own**2).sum(axis=1)[:, None, None]
    size = np.pad(sizes, ((0, 0), (data.years.size - later.size, 0)))
    by_age = draws["shock_excess"].isel(shock_year=0, drop=True)
    return xr.Dataset(
        {
            "shock_size": (("sample", "year"), size),
            "shock_pattern": by_age.copy(data=pattern.reshape(by_age.shape)),
        }
    )
