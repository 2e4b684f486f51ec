"""The sum of the joint model's terms for one population's total, in the past and the future."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._random import stream
from bayesmort.data.mortality import MortalityData
from bayesmort.dynamics.hierarchy import Terms, onward
from bayesmort.fitting.likelihoods import Observations
from bayesmort.inference.arrays import Values
from bayesmort.terms import open_group
from bayesmort.terms.departure import Departure
from bayesmort.terms.populations import Setup
from bayesmort.terms.sex_gap import kept_open
from bayesmort.terms.shocks import AHEAD, further_waves


@dataclass(frozen=True, eq=False)
class BoundPopulation:
    """One population's terms, with the methods of `BoundAges`, for draws of the joint posterior.

    Attributes:
        table: The table of every population's departure.
        history: Gives y and its excess (sample, population, year, component) for every draw. The
            variable `number` says which of those each of some draws is.
    """

    setup: Setup
    place: int
    table: xr.Dataset
    history: Callable[[], Any] | None = None

    @cached_property
    def data(self) -> MortalityData:
        """The population's total, from its own first year to the last year of any population."""
        populations = self.setup.data
        first = int([*populations.values()][self.place].years[0])
        return [*populations.totals()][self.place].select(years=(first, None))

    @cached_property
    def observations(self) -> Observations:
        plain = Observations.of(self.data, "negative-binomial", self.data.exposure)
        return self.departure.observed(plain)

    @cached_property
    def departure(self) -> Departure:
        return Departure(self.table).of_series(self.place)

    def past(self, draws: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
        """The log rates (sample, year, age, 1) in the years of the data."""
        values = {str(name): x.data for name, x in draws.items()}
        others, own = self.setup.but_departure(self._drawn("y", draws), values), [self.place]
        if "departure" in draws:
            states = draws["departure"].data[..., own]
        else:
            states = self.departure.past(
                others[..., own], draws["last_departure"].data[..., own], rng
            )
        return (others[..., own] + self.departure.effect(states))[:, -self.data.years.size :]

    fitted = past

    def excess_deaths(self, draws: xr.Dataset) -> xr.DataArray:
        """The deaths (sample, year, cause) that the shocks added, from the first on."""
        deaths = self.data.deaths.sel(year=slice(self.setup.shock_years[0], None)).fillna(0)
        excess = (
            self._drawn("excess", draws)[:, self.place, -len(deaths) :] @ self.setup.ages.loading.T
        )
        added = -np.expm1(-excess[..., None]) * deaths.data
        return xr.DataArray(added, deaths.coords, ("sample", *deaths.dims)).sum("age")

    def future(self, draws: xr.Dataset, horizon: int, rng: Any, apart: bool) -> dict[str, Any]:
        """The future log rates, as in `Bound.future`. Populations share a shared term's noise."""
        setup, place, seed = self.setup, self.place, int(rng.integers(2**63))
        values = {str(name): x.data for name, x in draws.items()}
        found, start, excess = self._linear(values, place, horizon, seed)
        pair, sign = np.flatnonzero(setup.country_of == setup.country_of[place]), setup.sexes[place]
        if setup.data.like.every_cause and pair.size == 2:
            other, its_start, _ = self._linear(values, pair.sum() - place, horizon, seed)
            gap = 2 * sign * (sum(found.values()) - sum(other.values()))
            found["gap kept open"] = sign * kept_open(gap, 2 * sign * (start - its_start))
        if open_group.applies(setup.data.like):
            calm: Any = sum(found.values())
            found["open group"] = open_group.aged(calm, start) - calm
        if self.has_shocks:
            found["shocks"] = excess + self._waves(values, horizon, seed)
        return found if apart else {"all": sum(found.values())}

    @property
    def has_shocks(self) -> bool:
        return bool(self.setup.shock_years or self.setup.to_come)

    def unshocked(self, draws: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
        """The share (year, age) of the next years' mean rates that is no passing shock."""
        values, seed = {str(name): x.data for name, x in draws.items()}, int(rng.integers(2**63))
        # The other terms stay out of it, as covariates may not be known so far ahead.
        _, _, excesses = self._paths(values, self.place, AHEAD.size, seed)
        excess = np.sum(excesses, axis=0) + self._waves(values, AHEAD.size, seed)
        means = np.exp(excess[..., 0]).mean(axis=0)
        return means[-1] / means[:-1]

    def _waves(self, values: Values, horizon: int, seed: int) -> Any:
        """The excess from any years of the pandemic that are still to come."""
        years = self.setup.data.years[-1] + np.arange(1, horizon + 1)
        fading = values["shock_fading"][:, None]
        return further_waves(self.setup.to_come, years, fading, 0.0, stream(seed, 5))

    def _paths(self, values: Values, place: int, horizon: int, seed: int) -> Iterator[Any]:
        """The starts, moves and excesses of the common, sex, country and own terms, by age."""
        setup, terms, ages = self.setup, Terms.of(values), self.setup.ages
        shared, country = values["shared_state"], int(setup.country_of[place])
        shocked = setup.shock_sizes(setup.data.years[-1] + np.arange(1, horizon + 1))

        def term(name: str, state: np.ndarray, *key: int, scale: Any = 1.0) -> list[np.ndarray]:
            noise = stream(seed, *key).standard_normal((horizon, 4, *state.shape[:2]))
            parts = onward(terms, name, state, scale * noise, shocked)
            return [(x @ ages.loading.T)[..., None] for x in parts]

        sign, scale = setup.sexes[place], values["country_scale"][:, [country]]
        return zip(
            term("common", shared[:, 0], 0),
            term("sex", sign * shared[:, 1], 1, scale=sign),
            term("country", 0 * shared[:, 0], 2, country, scale=scale),
            term("own", values["own_state"][:, place], 3, place),
            strict=True,
        )

    def _linear(
        self, values: Values, place: int, horizon: int, seed: int
    ) -> tuple[dict[str, Any], np.ndarray, np.ndarray]:
        """Any population's Gaussian terms but for shocks, where they start from, and its excess."""
        setup, ages = self.setup, self.setup.ages
        shared, sign = values["shared_state"], setup.sexes[place]
        starts, moves, excesses = self._paths(values, place, horizon, seed)
        departure = Departure(self.table).of_series(place)
        last = values["last_departure"][..., [place]]
        slope = (shared[:, 0] + sign * shared[:, 1] + values["own_state"][:, place])[..., 1]
        found = {
            "level": ages.level[place, :, None] + sum(starts),
            "common": moves[0] + np.outer(np.arange(1, horizon + 1), ages.trend)[..., None],
            "sex": moves[1],
            "country and own": moves[2] + moves[3],
            "slopes ageing": departure.ageing(slope @ ages.loading.T, horizon),
            "departure": departure.future(last, horizon, stream(seed, 4, place)),
        }
        for effects in setup.effects:
            own = effects.future(
                values[effects.name][..., [place]], horizon, stream(seed, 6, place)
            )
            found["level"] = found["level"] + own[:, :1]
            found[effects.dims[0]] = own[:, 1:] - own[:, :1]
        return found, found["level"] + departure.lasting(last), np.sum(excesses, axis=0)

    def _drawn(self, name: str, draws: xr.Dataset) -> np.ndarray:
        assert self.history is not None
        return self.history()[name][draws["number"].data]
