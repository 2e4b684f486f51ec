"""A model bound to data: the terms that it then has, and their sum for any draws and years."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data import pandemic
from bayesmort.data.mortality import MortalityData
from bayesmort.data.years import year_spans
from bayesmort.fitting.options import all_priors, prior_of, with_panel_priors
from bayesmort.inference.priors import as_number
from bayesmort.terms import emergent
from bayesmort.terms.aftermath import Aftermath
from bayesmort.terms.predictor import variables_of
from bayesmort.terms.shocks import AHEAD, Shocks

# The last years, whose rates weight the causes.
_RECENT = 5


@dataclass(frozen=True, eq=False)
class Bound(ABC):
    """A model bound to data. This holds what models of ages and of series share.

    Attributes:
        asked: The model as the user gave it.
        model: The same model, with its shock years and the panel's priors filled in.
        whole, data: The data with and without the causes that begin with a shock, or have ended.
        reference: The data that priors are scaled to. Only calibration makes that other data.
        table: The departure's table, where a fit has it already.
        among: The reference of all the causes, for one that is fitted apart from them.
    """

    asked: Any
    model: Any
    whole: Any
    data: Any
    reference: Any
    table: xr.Dataset | None = None
    among: Any = None

    @classmethod
    def of(
        cls,
        model: Any,
        data: Any,
        *,
        shock_years: Sequence[int] | None = None,
        reference: Any = None,
        table: xr.Dataset | None = None,
        causes: Collection[str] = (),
    ) -> Any:
        """Bind `model` to `data`. A fit gives its `shock_years` and `causes`; else the data do."""
        if shock_years is None:
            shock_years = pandemic.shock_years(data, model.shock_years) * model.passing_shocks
        modelled = cls._modelled(model, pandemic.without_emergent(data, shock_years), causes)
        named = replace(with_panel_priors(model, reference or data), shock_years=shock_years)
        return cls(model, named, data, modelled, reference or modelled, table)

    @classmethod
    @abstractmethod
    def checked(cls, model: Any, data: Any) -> Any:
        """Bind `model` to a user's data, or raise an error if it cannot take them."""

    @staticmethod
    def _modelled(model: Any, data: Any, causes: Collection[str]) -> Any:
        """The part of `data` that the model can follow, which has at least these `causes`."""
        return data

    @property
    @abstractmethod
    def coords(self) -> dict[str, Any]:
        """The labels of the dimensions of the model's own variables."""

    @abstractmethod
    def as_data(self, outcomes: np.ndarray) -> xr.DataArray:
        """Draws of the graph's observed variable along `sample`, with NaN where data have none."""

    def completed(self, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """`draws` along `sample`, with any variables that a posterior leaves out for their size."""
        return draws

    @abstractmethod
    def _stages(self, draws: xr.Dataset, horizon: int, rng: Any, apart: bool) -> dict[str, Any]:
        """The future (sample, year, age, cause) as each term joins, or unless `apart` the sum."""

    @property
    def shock_years(self) -> tuple[int, ...]:
        return self.model.shock_years

    def prior(self, name: str) -> Any:
        """A prior as a number: the median, if it is a distribution."""
        return prior_of(self.model, name)

    @cached_property
    def structure(self) -> Any:
        """The structure of a built-in model."""
        return self.model.form.structure(self)

    @cached_property
    def shocks(self) -> Shocks:
        model, span = self.model, as_number(all_priors(self.model).get("shock_span"))
        fixed = model.fading is not None
        median = model.fading if fixed else self.prior("shock_fading")
        last, of_deaths = int(self.data.years[-1]), isinstance(self.data, MortalityData)
        under_way = model.passing_shocks and of_deaths and bool(pandemic.seen(self.data, [last]))
        to_come = pandemic.years_to_come(last) * under_way
        # Only deaths can come early, and a run of shock years may go on after the data.
        follows = bool(self.shock_years) and of_deaths
        after = Aftermath.of((*self.shock_years, *to_come) * follows, self.prior)
        return Shocks(
            self.reference,
            self.shock_years,
            span,
            median,
            fixed,
            model.lasting_share,
            to_come,
            after,
        )

    @cached_property
    def total(self) -> Any:
        """The same model bound to all causes together, if the causes are its shares."""
        return None

    def with_table(self, table: xr.Dataset | None) -> Any:
        """A copy whose departure is given by this `table`, as a finished fit's is."""
        return replace(self, table=table)

    @property
    def parts(self) -> dict[str, "Bound"]:
        """The parts that are fitted apart, by the prefix of their variables. By default, one."""
        return {"": self}

    def future(self, draws: xr.Dataset, horizon: int, rng: Any, apart: bool) -> dict[str, Any]:
        """The future log rates, or a plain table's values, for `draws` along `sample`.

        They are what each term adds if `apart`, and otherwise their sum under one name.
        """
        found: dict[str, Any] = {}
        before = 0.0
        for name, stage in self._stages(draws, horizon, rng, apart).items():
            found[name], before = stage - before if found else stage, stage
        years = self.data.years[-1] + np.arange(1, horizon + 1)
        return self.with_emergent(found, years, draws.sizes["sample"], rng)

    def with_emergent(self, terms: dict[str, Any], years: np.ndarray, count: int, rng: Any) -> Any:
        """`terms` with every cause of the data. One that is not modelled is in the last term."""
        causes = self.whole.causes
        if not (others := [cause for cause in causes if cause not in self.data.causes]):
            return terms
        own = emergent.log_rates(self.whole.select(causes=others), self.shocks, years, count, rng)
        order = np.argsort([causes.index(cause) for cause in (*self.data.causes, *others)])
        shape = reduce(np.broadcast_shapes, map(np.shape, terms.values()))
        added = dict.fromkeys(terms, np.zeros(own.shape)) | {[*terms][-1]: own}
        return {
            name: np.concatenate([np.broadcast_to(x, shape), added[name]], axis=-1)[..., order]
            for name, x in terms.items()
        }

    def notes(self) -> Iterator[str]:
        """What the model has to assume in order to fit the data."""
        if self.model.passing_shocks and isinstance(self.whole, MortalityData):
            known = pandemic.seen(self.whole, pandemic.PANDEMIC_YEARS)
            if plain := set(known) - set(self.shock_years):
                yield f"No shock in {year_spans(plain)}: death rates were not above their trend."
        yield from self.shocks.notes()
        for cause in pandemic.emergent_causes(self.whole, self.shock_years):
            yield f"The cause {cause!r} begins with the shock, so it is all excess, and fades too."
        if covariates := ", ".join(self.model.covariates):
            yield f"Forecasts take the future of {covariates} as known, and its effect as causal."

    def excess_deaths(self, draws: xr.Dataset) -> xr.DataArray:
        """The deaths (sample, year, cause) that the shocks added, from the first on."""
        deaths = self.whole.deaths.sel(year=slice(self.shock_years[0], None)).fillna(0)
        own = deaths.sel(cause=self.data.causes)
        excess = self.shocks.effect(variables_of(draws), own["year"].to_numpy())
        added = xr.DataArray(-np.expm1(-excess) * own.data, own.coords, ("sample", *own.dims))
        return added.sum("age").reindex(cause=self.whole.causes).fillna(deaths.sum("age"))

    @property
    def has_shocks(self) -> bool:
        """Whether a passing shock is in the death rates of the years after the data."""
        of_deaths = isinstance(self.data, MortalityData)
        return of_deaths and bool(self.shock_years or self.shocks.to_come)

    def unshocked(self, draws: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
        """The share (year, age) of the next years' mean rates that is no passing shock."""
        years, count = self.data.years[-1] + AHEAD, draws.sizes["sample"]
        excess = self.shocks.future(variables_of(draws), years, count, rng)
        calm = self.data.rates if self.shocks.span else self.data.standardize()
        calm = calm.tail(year=_RECENT).mean("year").fillna(0).data
        rates = self.with_emergent({"": np.log(calm + 1e-30) + excess}, years, count, rng)[""]
        means = np.exp(rates).sum(axis=-1).mean(axis=0)
        return means[-1] / means[:-1]

    def shock_summary(self, draws: xr.Dataset) -> xr.Dataset:
        """`shock_size` (year), the rise in all log rates as one, and `shock_pattern` (age, cause).

        Their product is as near to the excess in the shock years as a product can be.
        """
        data, years, variables = self.data, np.array(self.shock_years), variables_of(draws)
        excess, later = self.shocks.effect(variables, years), data.years[data.years >= years[0]]
        if isinstance(data, MortalityData):
            added = self.excess_deaths(draws).sel(cause=data.causes).sum("cause")
            sizes = -np.log1p(-(added / data.deaths.sum(("age", "cause"))).fillna(0).to_numpy())
        else:
            sizes = self.shocks.effect(variables, later).mean(axis=(2, 3))
        own = sizes[:, np.isin(later, years)]
        pattern = np.einsum("ds,dsxc->dxc", own, excess) / (own**2).sum(axis=1)[:, None, None]
        size = np.pad(sizes, ((0, 0), (data.years.size - later.size, 0)))
        by_age = draws["shock_excess"].isel(shock_year=0, drop=True)
        by_age = by_age.copy(data=pattern.reshape(by_age.shape))
        return xr.Dataset({"shock_size": (("sample", "year"), size), "shock_pattern": by_age})
