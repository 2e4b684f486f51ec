"""The sum of an age model's terms, in the years of the data and after them.

η = predictor(structure, coding, cohorts) + long term + departure + shocks
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data import pandemic
from bayesmort.data.breaks import break_years
from bayesmort.data.cohorts import cohorts_of
from bayesmort.data.lifespans import ended_causes, first_years, from_their_first_years
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import check_length, interpolated
from bayesmort.dynamics.options import check_long_term_drift
from bayesmort.dynamics.panel import MOST_TOGETHER, is_total
from bayesmort.errors import SpecificationError
from bayesmort.fitting.base import counts_to_fit, require_counts
from bayesmort.fitting.likelihoods import Observations
from bayesmort.fitting.odds import central_log_rates, odds_observations
from bayesmort.fitting.options import asks_for_relations, dynamics_of
from bayesmort.inference.arrays import Labelled, is_symbolic
from bayesmort.terms import open_group
from bayesmort.terms.bound import Bound
from bayesmort.terms.departure import Departure
from bayesmort.terms.long_term import CHANGE, split_steady_fall
from bayesmort.terms.predictor import CELLS, arguments, predict, variables_of

_FEWEST_YEARS = 10


@dataclass(frozen=True, eq=False)
class BoundAges(Bound):
    """An `AgeModel`, bound to counts of deaths."""

    @classmethod
    def checked(cls, model: Any, data: Any) -> "BoundAges":
        data = counts_to_fit(data, model.name, odds=model.form.of_odds)
        check_long_term_drift(model.priors, data)
        bound = cls.of(model, data)
        require_counts(pandemic.blanked(bound.data, bound.shock_years), model.name)
        check_length(data.years, _FEWEST_YEARS, f"the {model.name} model")
        if model.form.structure is not None:
            model.form.structure.check(data)
        return bound

    @staticmethod
    def _modelled(model: Any, data: MortalityData, causes: Collection[str]) -> MortalityData:
        if ended := {*ended_causes(data)} - {*causes}:
            kept = data.select(causes=[cause for cause in data.causes if cause not in ended])
            data = kept.replace(every_cause=data.every_cause)
        # A multinomial would lose the other causes' years too.
        return data if model.likelihood == "multinomial" else from_their_first_years(data)

    @property
    def coords(self) -> dict[str, Any]:
        data = self.data
        return {
            "year": data.years,
            "age": data.ages,
            "cause": data.causes,
            "classification": [data.years[0], *break_years(data.breaks)],
            "shock_year": self.shock_years,
            "aftermath_year": self.shocks.years_after,
            "cohort": cohorts_of(data),
        }

    @cached_property
    def parts(self) -> dict[str, Bound]:
        causes = self.data.causes
        if len(causes) == 1 or not fitted_apart(self.model, len(causes)):
            return {"": self}
        names = [re.sub("[/:]", "_", cause) for cause in causes]
        found: dict[str, Bound] = {}
        for number, (name, cause) in enumerate(zip(names, causes, strict=True)):
            data = self.data.select(causes=[cause])
            like = data if self.reference is self.data else self.reference.select(causes=[cause])
            table = self.table and self.table.sel(cause=[cause])
            prefix = f"{name} {number}::" if [*names, "total"].count(name) > 1 else f"{name}::"
            found[prefix] = replace(
                self, whole=data, data=data, reference=like, table=table, among=self.reference
            )
        return found

    @cached_property
    def total(self) -> "BoundAges | None":
        model, data = self.asked, self.whole
        wanted = model.misfit and data.every_cause if model.reconcile is None else model.reconcile
        if not wanted or len(data.causes) == 1:
            return None
        # A shock may show in one cause and not in the sum.
        model = replace(model, shock_years=self.shock_years)
        if model.form.relates_causes and (model.rank is not None or "rank" in model.priors):
            others = {name: prior for name, prior in model.priors.items() if name != "rank"}
            model = replace(model, rank=0, priors=others)  # Relations are between causes.
        return self.of(model, _summed(data))

    def observed(self, data: MortalityData) -> Observations:
        """`data` as the model's likelihood takes them."""
        if self.model.form.of_odds:
            return odds_observations(data, self.model.likelihood)
        return Observations.of(data, self.model.likelihood, data.exposure)

    @cached_property
    def observations(self) -> Observations:
        plain = self.observed(self.data)
        return plain if self.departure is None else self.departure.observed(plain)

    @cached_property
    def ordinary(self) -> Observations:
        """The reference without its shock years, for first estimates of the trend."""
        return self.observed(pandemic.blanked(self.reference, self.shock_years))

    @property
    def allows_long_term(self) -> bool:
        """Whether the long-term term applies. Without a departure it would misfit the past."""
        fades = dynamics_of(self.model).long_term_drift is not None
        return bool(is_total(self.data) and self.model.misfit and fades)

    @cached_property
    def departure(self) -> Departure | None:
        """The departure of a finished fit, from its table."""
        return None if self.table is None else Departure(self.table)

    def predictor(self, variables: Labelled, years: np.ndarray) -> Any:
        """η (..., year, age, cause) less departure and shocks, for draws or PyMC variables."""
        variables, fall = split_steady_fall(
            variables, self.model.factors, years - self.data.years[-1]
        )
        first = next(iter(variables.values()))[1]
        if is_symbolic(first):
            return predict(self.model.predictor, variables, self.data, years) + fall
        shape = (len(first), years.size, *self.data.deaths.shape[1:])
        try:
            values = predict(self.model.predictor, variables, self.data, years)
            return np.broadcast_to(values + fall if np.ndim(fall) else values, shape)
        except (ValueError, IndexError) as error:
            raise SpecificationError(
                f"The predictor of {self.model.name} does not give (draw, year, age, cause) = "
                f"{shape} for {years[0]}-{years[-1]}. It must count axes from the end, and take "
                f"whatever depends on the year as an argument. {error}"
            ) from error

    def log_rates(self, predictor: np.ndarray) -> np.ndarray:
        """The log central death rates that the values of a `predictor` stand for."""
        return central_log_rates(predictor) if self.model.form.of_odds else predictor

    def but_departure(self, variables: Labelled) -> Any:
        """The predictor η in the years of the data, with shocks and without the departure."""
        values = self.predictor(variables, self.data.years)
        return (
            values + self.shocks.effect(variables, self.data.years) if self.shock_years else values
        )

    def completed(self, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        if self.departure is None or "departure" in draws:
            return draws
        others, last = self.but_departure(variables_of(draws)), draws["last_departure"]
        states = self.departure.past(others, last.data, rng)
        return draws.assign(departure=(("sample", "year", *last.dims[1:]), states))

    def past(self, draws: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
        """η (sample, year, age, cause) of the likelihood, with each year on its own coding."""
        values = self.but_departure(variables_of(draws))
        if self.departure is None:
            return np.array(values)
        return values + self.departure.effect(self.completed(draws, rng)["departure"].data)

    def fitted(self, draws: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
        """The fitted log rates of every cause, including any that the model leaves out."""
        own = {"all": self.log_rates(self.past(draws, rng))}
        return self.with_emergent(own, self.data.years, draws.sizes["sample"], rng)["all"]

    @property
    def variances(self) -> Any:
        """How unsteady (age, cause) each rate is, which sets its share of a total; 1 if unknown."""
        if self.table is None:
            return 1.0
        # A cause that began with a shock is wholly unsure while it fades at an unknown pace.
        fading = float(not (self.shocks.fixed or self.shocks.lasting))
        own = self.table["variance_ahead"]
        return own.reindex(cause=self.whole.causes, fill_value=fading).data.T

    def as_data(self, outcomes: np.ndarray) -> xr.DataArray:
        deaths = np.where(self.observations.used, outcomes, np.nan)
        return xr.DataArray(deaths, self.data.deaths.coords, ("sample", *CELLS), "deaths")

    def witness(self, draws: xr.Dataset) -> np.ndarray:
        """What the model's own predictor gives for `draws` in the years of the data."""
        return self.predictor(
            variables_of(draws.drop_vars(CHANGE, errors="ignore")), self.data.years
        )

    def notes(self) -> Iterator[str]:
        if self.model.form.structure is not None:
            yield from self.structure.notes
        for cause, year in first_years(self.whole).items():
            if cause in self.data.causes and self.model.likelihood != "multinomial":
                yield f"The cause {cause!r} begins in about {year}, and its trend starts there."
        for cause in ended_causes(self.whole):
            if cause not in self.data.causes:
                yield f"The cause {cause!r} has ended, so it is forecast to stay near zero."
        yield from super().notes()

    def _stages(self, draws: xr.Dataset, horizon: int, rng: Any, apart: bool) -> dict[str, Any]:
        variables = self._continued(draws, horizon, rng)
        years, stages = self.data.years[-1] + np.arange(horizon + 1), {}
        if apart:
            plain = {name: x for name, x in variables.items() if name != CHANGE}
            dims, gamma = plain.get("gamma", ((), np.zeros(0)))
            by_period = self.predictor(
                plain | {"gamma": (dims, 0 * gamma)} if "cohort" in dims else plain, years
            )
            stages = {"level": by_period[:, :1], "period": by_period[:, 1:]}
            if "cohort" in dims:
                stages["cohort"] = self.predictor(plain, years)[:, 1:]
        start, total = np.split(self.predictor(variables, years), [1], axis=1)
        if CHANGE in variables:
            stages["long term"] = total
        if self.departure is not None:
            last = draws["last_departure"].data
            start = start + self.departure.lasting(last)
            stages["departure"] = total = total + self.departure.future(last, horizon, rng)
        stages = {name: self.log_rates(x) for name, x in stages.items()} if apart else {}
        calm = now = self.log_rates(total)
        if self.departure is not None and open_group.applies(self.data):
            stages["open group"] = now = open_group.aged(calm, self.log_rates(start))
        if self.has_shocks:
            excess = self.shocks.future(variables, years[1:], len(total), rng)
            stages["shocks"] = now = now + (self.log_rates(total + excess) - calm)
        return stages if apart else {"all": np.require(now, requirements=["W", "C"])}

    def _continued(self, draws: xr.Dataset, horizon: int, rng: np.random.Generator) -> Labelled:
        """The variables, with the yearly ones in the last year of the data and `horizon` more."""
        variables, future = variables_of(draws), self.model.future(draws, self.data, horizon, rng)
        for name in {*arguments(self.model.predictor), *future} & variables.keys():
            dims, past = variables[name]
            if "year" in dims or "cohort" in dims:
                axis = 1 + dims.index("year" if "year" in dims else "cohort")
                shape = (*past.shape[:axis], horizon, *past.shape[axis + 1 :])
                if np.shape(future.get(name, ())) != shape:
                    raise SpecificationError(f"`future` must give {name!r}, in the shape {shape}.")
                kept = past.take([-1], axis) if "year" in dims else past
                variables[name] = dims, np.concatenate([kept, future[name]], axis)
            elif name in future:
                variables[name] = dims, np.asarray(future[name])
        return variables


def fitted_apart(model: Any, causes: int) -> bool:
    """Whether each of that many causes is fitted on its own."""
    together = getattr(model, "together", model.form.relates_causes)
    if together is None:
        return causes > MOST_TOGETHER and not asks_for_relations(model)
    return not together


def _summed(data: MortalityData) -> MortalityData:
    """All causes as one. A missing count is at its neighbours' rate, unless its cell has none."""
    rates = interpolated(data.rates.to_numpy().reshape(data.years.size, -1))
    expected = data.deaths.copy(data=rates.reshape(data.deaths.shape)) * data.exposure
    wanted = data.deaths.isnull() & data.deaths.notnull().any("cause")
    return data.replace(deaths=data.deaths.where(~wanted, expected)).total()
