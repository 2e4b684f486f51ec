"""The fit of the joint model: a `Fit` that is also a mapping from label to population."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._cores import side_by_side
from bayesmort._random import resolve_seed, stream
from bayesmort.data.years import year_spans
from bayesmort.fitting.joint import JointFit, Member
from bayesmort.fitting.options import with_covariates
from bayesmort.forecasting.simulation import Simulator
from bayesmort.models.exactness import Outcome
from bayesmort.posterior.draws import by_chain, labelled, prefixed, some_draws
from bayesmort.posterior.fit import Fit
from bayesmort.posterior.predictive import PredictedPopulations
from bayesmort.terms.departure import Departure
from bayesmort.terms.population import BoundPopulation
from bayesmort.terms.population_effects import COVARIATE_EFFECT, GAMMA
from bayesmort.terms.populations import INNOVATIONS, PATHS, UNITS, Setup

# The draws whose paths are made at once, from one stream.
_CHUNK = 100
_STATES = ("departure_state", "population")


@dataclass(frozen=True, eq=False, repr=False)
class HierarchicalFit(JointFit, Fit):  # type: ignore[misc]
    """The posterior of `Joint`. Its checks and fitted rates come as a dictionary by population.

    Attributes:
        posterior: The scales, and any `gamma` and `covariate_effect`; the paths `common` and
            `sex`; and the states in the last year, of those two (`shared_state`), of each
            population's deviation from them (`own_state`) and of its departure. A fit from
            another sampler's draws also keeps the paths' innovations, such as `common_raw`.
        diagnostics: If a fit by cause did not converge, they are the worst of it and this one.
        ages: The age structure, and the yearly estimates of y that the sampler took.
    """

    ages: xr.Dataset = field(kw_only=True)

    converged = Fit.converged

    @classmethod
    def of(
        cls, setup: Setup, outcome: Outcome, seed: int, notes: tuple[str, ...] = ()
    ) -> "HierarchicalFit":
        """The fit from a sampler's `outcome`, with draws of whatever that had integrated out."""
        departure = setup.departure
        fit = cls(setup.model, setup.data, *outcome, seed, departure.table, notes, ages=setup.table)
        vars(fit)["_setup"] = setup

        def paths(values: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
            found = setup.paths(values)
            last = departure.last(setup.but_departure(found["y"][1], values), rng)
            return {k: (found | {"last_departure": (_STATES, last)})[k] for k in PATHS}

        drawn = by_chain(fit._drawn(paths), fit.posterior.sizes["chain"])
        order = [*fit.posterior.drop_vars(PATHS, errors="ignore"), *PATHS]
        return replace(fit, posterior=drawn.assign(fit.posterior)[order])

    @property
    def shock_years(self) -> tuple[int, ...]:
        """The years that were treated as passing shocks, in every population."""
        return tuple(self.data.years[self.ages["shocked"].to_numpy() > 0].tolist())

    @property
    def notes(self) -> tuple[str, ...]:
        """What the model assumed in order to fit these data, and what its forecasts leave out."""
        last, notes = self.data.years[-1], []
        if self.shock_years:
            notes.append(f"Treated as a passing shock: {year_spans(self.shock_years)}.")
        if waves := self._setup.to_come:
            years = year_spans(waves)
            notes.append(f"The data end within the pandemic, so {years} may have more of it.")
        if early := [label for label, own in self.data.items() if own.years[-1] < last]:
            who = "; ".join(early) if len(early) <= 3 else f"{len(early)} populations"
            notes.append(f"All forecasts start in {last + 1}. The data of {who} end before {last}.")
        if not self.ages["keeps_level"].all():
            notes.append(
                "Gaps in level between the countries partly close. Name any large portfolio, whose "
                "gap is there to stay, and its nation in own_level."
            )
        if covariates := ", ".join(self._setup.model.covariates):
            notes.append(
                f"Forecasts take the future of {covariates} as known, and its effect as causal."
            )
        if self.causes:
            notes.append("Each population's causes are shares of its joint total.")
        return (*notes, *self._cautions)

    def summary(
        self, variables: Iterable[str] | None = None, *, level: float = 0.9
    ) -> pd.DataFrame:
        """Mean, sd, central interval, R-hat and bulk ESS; by default of the estimated scales."""
        scales = [str(name) for name in self.posterior if name not in (*PATHS, *INNOVATIONS, GAMMA)]
        table = Fit.summary(self, scales if variables is None else variables, level=level)
        return table.dropna() if variables is None else table

    def components(self, horizon: int, *, draws: int = 2000, seed: int | None = None) -> Any:
        return self._each("components", horizon, draws=draws, seed=resolve_seed(seed))

    def excess_deaths(self) -> Any:
        return self._each("excess_deaths")

    def posterior_predictive(self, **options: Any) -> Any:
        return self._each("posterior_predictive", **options)

    def predictive_check(self, **options: Any) -> Any:
        return self._each("predictive_check", **options)

    def fitted(self, **options: Any) -> Any:
        return self._each("fitted", **options)

    def residuals(self, **options: Any) -> Any:
        return self._each("residuals", **options)

    def suspected_breaks(self, threshold: float = 4.0) -> Any:
        return self._each("suspected_breaks", threshold)

    @cached_property
    def totals(self) -> list[Fit]:
        """The fit of each population's total."""
        assert self.departure is not None
        run = self.sample_stats, self.diagnostics, self.seed
        found: list[Fit] = []
        for place in range(len(self)):
            bound = BoundPopulation(self._setup, place, self.departure, lambda: self._history)
            fit = _Total(self.model, bound.data, self._with_numbers(self.posterior, place), *run)
            vars(fit)["_bound"] = bound
            found.append(fit)
        return found

    def _with_covariates(self, future: Any) -> "HierarchicalFit":
        model = with_covariates(self.model, self.data, future)
        causes = {
            label: replace(part, model=replace(part.model, covariates=model.covariates))
            for label, part in self.causes.items()
        }
        return replace(self, model=model, causes=causes)

    def _each(self, verb: str, *given: Any, **options: Any) -> dict[str, Any]:
        return {label: getattr(own, verb)(*given, **options) for label, own in self.items()}

    @property
    def _member(self) -> type[Member]:
        return Population

    @cached_property
    def _setup(self) -> Setup:
        sized = None if self.departure is None else Departure(self.departure)
        return replace(Setup.of(self.model, self.data, self.ages), sized=sized)

    def _with_numbers(self, posterior: xr.Dataset, place: int) -> xr.Dataset:
        """`posterior` with each draw's number, and the dispersion of the population at `place`."""
        assert self.departure is not None
        numbers = np.arange(self._draw_count).reshape(posterior.sizes["chain"], -1)
        size = np.full((*numbers.shape, 1), self.departure["dispersion"].data[place])
        dims = ("chain", "draw")
        return posterior.assign(number=(dims, numbers), dispersion=((*dims, "total"), size))

    def _drawn(self, function: Any) -> xr.Dataset:
        """Apply `function` to each draw's scales and innovations, which the fit's seed fixes."""
        setup, scales = self._setup, self.posterior.drop_vars(PATHS, errors="ignore")
        chunks = np.split(np.arange(self._draw_count), range(_CHUNK, self._draw_count, _CHUNK))

        def of_chunk(number: int) -> xr.Dataset:
            values = {str(k): x.data for k, x in some_draws(scales, chunks[number]).items()}
            rng = stream(self.seed, 1, number)
            # Another sampler's paths may rest on information that the scales do not carry.
            if not values.keys() >= {*INNOVATIONS}:
                values |= setup.innovations(values, rng)
            return labelled(function(values, rng), {})

        jobs = [partial(of_chunk, number) for number in range(len(chunks))]
        found = xr.concat(side_by_side(jobs), "sample")
        assert self.departure is not None
        coords = setup.coords | {"departure_state": self.departure["departure_state"].data}
        return found.assign_coords({dim: x for dim, x in coords.items() if dim in found.dims})

    @cached_property
    def _history(self) -> dict[str, np.ndarray]:
        found = self._drawn(lambda x, _: {k: self._setup.paths(x)[k] for k in ("y", "excess")})
        return {str(name): x.data for name, x in found.items()}

    @cached_property
    def _for_pymc(self) -> xr.Dataset:
        assert self.departure is not None
        setup, departure = self._setup, Departure(self.departure)

        def free(values: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
            found = setup.paths(values) | setup.standardised(values)
            for term, units in UNITS.items():
                found[f"{term}_raw"] = (units, "component", "innovation"), values[f"{term}_raw"]
            return found

        sets, found = np.arange(self._draw_count), self._drawn(free)
        draws = some_draws(self.posterior, sets).assign(found)
        values = {str(name): x.data for name, x in draws.items()}
        others, last = setup.but_departure(values["y"], values), values["last_departure"]
        draws["departure"] = (
            ("sample", "year", *_STATES),
            departure.past(others, last, stream(self.seed, 3)),
        )
        for label, part in self.causes.items():
            draws.update(prefixed(part.free_variables(sets), f"{label}::"))
        return by_chain(draws, self.posterior.sizes["chain"])

    def _predicted(self, posterior: xr.Dataset) -> Any:
        wanted = "departure", "last_departure", GAMMA, COVARIATE_EFFECT
        own = posterior[[name for name in wanted if name in posterior]]
        parts = [x._predicted(self._with_numbers(own, p)) for p, x in enumerate(self.totals)]
        return PredictedPopulations(dict(zip(self, parts, strict=True)))

    def _groups(self) -> dict[str, xr.Dataset]:
        return Fit._groups(self) | {"ages": self.ages}

    def _facts(self) -> dict[str, str]:
        return Fit._facts(self)


@dataclass(frozen=True, eq=False, repr=False)
class _Total(Fit):
    @property
    def shock_years(self) -> tuple[int, ...]:
        return self._bound.setup.shock_years

    def _dispersions(self) -> np.ndarray:
        return self._bound.departure.table["dispersion"].data


@dataclass(frozen=True, eq=False, repr=False)
class Population(Member):
    """One population of the joint fit. Its checks are by cause if it has several causes."""

    joint: HierarchicalFit

    components = Fit.components

    def excess_deaths(self) -> xr.DataArray:
        """The deaths (draw, year, cause) that passing shocks added, from the first one on."""
        return self._sampled.excess_deaths()

    def posterior_predictive(self, **options: Any) -> xr.DataArray:
        """Deaths (draw, year, age, cause) simulated from the fit."""
        return self._sampled.posterior_predictive(**options)

    def predictive_check(self, **options: Any) -> pd.DataFrame:
        """Compare the observed deaths with simulated ones, as `Fit.predictive_check` does."""
        return self._sampled.predictive_check(**options)

    def _with_covariates(self, future: Any) -> Member:
        return self.joint._with_covariates(future)[self.label]

    def _dispersions(self) -> np.ndarray | None:
        return self._sampled._dispersions()

    def _simulator(self, horizon: int) -> Simulator:
        return self.model._simulator(self, horizon)

    @property
    def _unshocked(self) -> np.ndarray | None:
        return self.joint.totals[self.place]._unshocked

    @property
    def _sampled(self) -> Fit:
        return self.joint.causes.get(self.label) or self.joint.totals[self.place]
