"""Several populations that share a trend: the joint model's priors, paths and graph."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse, special

from bayesmort._checks import one_of
from bayesmort._cores import one_thread
from bayesmort.data import pandemic
from bayesmort.data.populations import Populations
from bayesmort.data.series import check_length
from bayesmort.dynamics.hierarchy import AGE_GROUPS, FLAT, STATES, TERMS, Path, Scale, Terms
from bayesmort.dynamics.options import check_long_term_drift
from bayesmort.dynamics.panel import panel_priors
from bayesmort.engine.age_components import AgeComponents
from bayesmort.errors import DataError
from bayesmort.fitting.likelihoods import Observations
from bayesmort.inference.arrays import Labelled, Values, math_for
from bayesmort.inference.distributions import Distribution
from bayesmort.inference.priors import as_number
from bayesmort.terms.aftermath import Aftermath
from bayesmort.terms.cohorts import COHORT_PRIORS
from bayesmort.terms.departure import DEPARTURE_PRIORS, Departure
from bayesmort.terms.population_effects import GAMMA, Effects, effects_of
from bayesmort.terms.shocks import FADING_SCALE

#: Fewer countries cannot tell a gap that lasts from one that closes, so each keeps its own level.
FEWEST_TO_CONVERGE = 5
#: Fewer deaths a year than either sex of any nation in the panel has, so those of a portfolio.
PORTFOLIO_DEATHS = 500
#: The dimensions of the scales that are not single numbers.
SCALE_DIMS = {"age_scale": ("component", "age_group"), "country_scale": ("country",)}
#: The priors that are no parameter's median.
SETTINGS = (
    *("long_term_drift", "country_spread", "log_scale", "age_scale", "dispersion"),
    *("aftermath_scale", "aftermath_deficit", "cause_trend_spread", "covariate_scale"),
    *COHORT_PRIORS,
)
_FEWEST_YEARS = 10
#: The dimension that lists each term's paths.
UNITS = dict(zip(TERMS, ("shared", "shared", "country", "population"), strict=True))
#: The posterior's variables besides the scales and the effects.
PATHS = ("common", "sex", "shared_state", "own_state", "last_departure")
#: The standard normal variables that the paths are made of.
INNOVATIONS = tuple(f"{term}_raw" for term in TERMS)
_AGES = {
    "weight": ("age",),
    "loading": ("age", "component"),
    "trend": ("age",),
    "level": ("population", "age"),
}
_SEX_LOADINGS = {"female": -0.5, "male": 0.5}


@dataclass(frozen=True, eq=False)
class Setup:
    """The joint model bound to data: its priors, age structure and yearly estimates.

    Attributes:
        flat: (population,), whether it keeps a level of its own.
        estimates, variances: The yearly estimates of y (population, year, component), and their
            variances. A missing estimate has an infinite variance. They are rough until
            `yearly_estimates.corrected` has made them agree with the whole likelihood.
        born: (population, year, age), a first estimate of any cohort term, or zero. The age
            structure and the departure's sizes are estimated net of it.
        sized: The departure, if that has been sized already.
        near: A point of `hierarchy` that is near its mode, if one is known.
    """

    model: Any
    data: Populations
    priors: dict[str, Any]
    shock_years: tuple[int, ...]
    ages: AgeComponents
    flat: np.ndarray
    estimates: np.ndarray
    variances: np.ndarray
    born: Any
    sized: Departure | None = None
    near: np.ndarray | None = None

    @classmethod
    def of(cls, model: Any, data: Populations, table: xr.Dataset | None = None) -> "Setup":
        """Bind `model` to `data`. A fit's `table` gives the age structure and the shock years."""
        for label in model.own_level:
            one_of("population in own_level", label, list(data))
        check_long_term_drift(model.priors, data.like)
        deaths, exposure = data.counts()
        if table is None:
            found = (pandemic.shock_years(own, model.shock_years) for own in data.values())
            years = tuple(sorted(set().union(*found))) if model.passing_shocks else ()
        else:
            years = tuple(data.years[table["shocked"].data > 0].tolist())
        ordinary = ~np.isin(data.years, years)
        check_length(data.years[ordinary & deaths.any(axis=(0, 2))], _FEWEST_YEARS, "a joint model")
        for label, own in zip(data, deaths, strict=True):
            if not own[ordinary].any():
                raise DataError(f"{label} has deaths only in shock years, so no level of its own.")
        flat = (
            _keeping_level(model, data, deaths) if table is None else table["keeps_level"].data > 0
        )
        taught = panel_priors("joint", data.years[-1])
        priors = taught | model.default_priors(data)
        priors |= {name: as_number(value) for name, value in model.priors.items()}

        def net_of(born: Any) -> "Setup":
            counts = deaths, exposure * np.exp(born)
            ages = AgeComponents.of(*counts, data.like.ages, ordinary)
            if table is not None:
                ages = replace(ages, **{name: table[name].data for name in _AGES})
            if table is not None and "estimates" in table:
                estimates = table["estimates"].data, table["variances"].data
            else:
                estimates = ages.estimates(*counts)
            return cls(model, data, priors, years, ages, flat, *estimates, born)

        if not model.cohort:
            return net_of(0.0)
        if table is not None:
            return net_of(table["born"].data)
        gamma = net_of(0.0).effects[0]
        with one_thread():
            return net_of(np.moveaxis(gamma.cells({GAMMA: gamma.given_evidence[0]}), -1, 0))

    @cached_property
    def effects(self) -> list[Effects]:
        """The cohort and covariate terms, if the model has them."""
        return effects_of(self)

    @property
    def parameters(self) -> list[str]:
        """The names of the sampled variables: the scales, and any effects."""
        return [*self.scales, *(term.name for term in self.effects)]

    @cached_property
    def coords(self) -> dict[str, Any]:
        sizes = self.shock_sizes(self.data.years)
        return {
            "population": list(self.data),
            "country": list(self.data.countries),
            "year": self.data.years,
            "component": ["rise", "tilt", "bend"][: self.estimates.shape[2]],
            "age_group": list(AGE_GROUPS),
            "term": list(TERMS[:2]),
            "state": list(STATES),
            "age": self.data.like.ages,
            "shared": ["all"],
            "innovation": np.arange(3 * self.data.years.size + 1 + np.count_nonzero(sizes)),
            **{dim: labels for term in self.effects for dim, labels in term.coords.items()},
        }

    @property
    def table(self) -> xr.Dataset:
        """The age structure and the yearly estimates, as a fit keeps them."""
        arrays = {name: (dims, getattr(self.ages, name)) for name, dims in _AGES.items()}
        arrays["estimates"] = ("population", "year", "component"), self.estimates
        arrays["variances"] = ("population", "year", "component"), self.variances
        arrays["shocked"] = ("year",), self.shocked.astype(np.int8)
        arrays["keeps_level"] = ("population",), self.flat.astype(np.int8)
        if self.model.cohort:
            arrays["born"] = ("population", "year", "age"), self.born
        return xr.Dataset(
            arrays, {k: self.coords[k] for k in ("population", "year", "age", "component")}
        )

    @cached_property
    def observations(self) -> Observations:
        """The populations' total deaths, with a population in the place of each cause."""
        deaths, exposure = (np.moveaxis(x, 0, -1) for x in self.data.counts())
        return Observations("negative-binomial", deaths, exposure, exposure > 0)

    @cached_property
    def departure(self) -> Departure:
        """The departure, sized to the data."""
        return self.sized or Departure.of_populations(self, self.observations)

    def but_departure(self, y: Any, values: Values) -> Any:
        """The log rates (..., year, age, population) without the departure, as draws or in PyMC."""
        time = self.data.years - self.data.years[-1]
        log_rates = (
            self.ages.level[:, None] + np.outer(time, self.ages.trend) + y @ self.ages.loading.T
        )
        return sum((term.cells(values) for term in self.effects), log_rates.swapaxes(-3, -2).mT)

    def as_estimated(self, y: Any, values: Values) -> Any:
        """The mean of the estimates: y, and what the effects in `values` seem to add to it."""
        return sum((term.in_estimates(values) for term in self.effects), y)

    @cached_property
    def hierarchy(self) -> Any:
        """The model as the engine takes it, about the prior mean of the common path."""
        from bayesmort.engine.hierarchy import Hierarchy

        shocked = self.shock_sizes(self.data.years)
        given = list(self.data.countries.values()), self.sexes, self.flat, shocked, self.scales
        means = {term.name: term.given_evidence[0] for term in self.effects}
        regressors = [sparse.csr_array((self.estimates.size, 0))]
        regressors += [term.regressors() for term in self.effects]
        estimates = self.estimates - self.as_estimated(self.drift, means)
        matrix = sparse.hstack(regressors, format="csr")
        return Hierarchy(estimates, self.variances, *given, matrix, self.near)

    def posterior(self, z: np.ndarray) -> Labelled:
        """The parameters at points (sample, size) of `hierarchy`."""
        values = self.hierarchy.values(z)
        found: Labelled = {name: (SCALE_DIMS.get(name, ()), x) for name, x in values.items()}
        start = self.hierarchy.size - self.hierarchy.regressors.shape[1]
        for term in self.effects:
            end = start + term.given_evidence[1].shape[1]
            found[term.name] = (term.dims[0], "population"), term.drawn(z[:, start:end])
            start = end
        return found

    def likelihood(self, values: Values) -> tuple[float, dict[str, np.ndarray]]:
        """The estimates' log density without the paths, and its slopes in the parameters."""
        errors = self.estimates - self.as_estimated(self.drift, values)
        value, slopes, pulls = self.hierarchy.likelihood(values, errors)
        return value, slopes | {term.name: term.slopes(pulls) for term in self.effects}

    def paths(self, values: Values) -> Labelled:
        """The paths and last states from the scales and innovations, as draws or in PyMC."""
        found = {k: path.states(values[f"{k}_raw"]) for k, path in self._paths(values).items()}
        stack, drift = math_for(*values.values()).stack, self.drift

        def by_population(arrays: Any) -> Any:
            """(..., population, year, component)."""
            shared = arrays["common"] + self.sexes[:, None, None] * arrays["sex"]
            return (shared + arrays["country"][..., self.country_of, :, :] + arrays["own"]).mT

        last = {k: stack([x[..., -1] for x in states], axis=-1) for k, (_, states) in found.items()}
        common = (
            last["common"]
            + np.outer(drift[-1], [1, 0, 0, 0])
            + np.outer(drift[-1] - drift[-2], [0, 0, 1, 0])
        )
        by_year, of_states = ("year", "component"), ("component", "state")
        return {
            "common": (by_year, found["common"][0][..., 0, :, :].mT + drift),
            "sex": (by_year, found["sex"][0][..., 0, :, :].mT),
            "shared_state": (
                ("term", *of_states),
                stack([common, last["sex"]], axis=-3)[..., 0, :, :, :],
            ),
            "own_state": (
                ("population", *of_states),
                last["country"][..., self.country_of, :, :] + last["own"],
            ),
            "y": (
                ("population", *by_year),
                by_population({k: x[0] for k, x in found.items()}) + drift,
            ),
            "excess": (
                ("population", *by_year),
                by_population({k: x[1][3] for k, x in found.items()}),
            ),
        }

    def innovations(self, scales: Values, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Draw the paths' innovations exactly, given the `scales` (Durbin and Koopman, 2002)."""
        count, sizes = len(scales["gap_life"]), {k: len(x) for k, x in self.coords.items()}
        shape = sizes["component"], sizes["innovation"]
        raw = {f"{k}_raw": rng.standard_normal((count, sizes[x], *shape)) for k, x in UNITS.items()}
        y = self.as_estimated(self.paths({**scales, **raw})["y"][1], scales)
        y += np.sqrt(np.nan_to_num(self.variances, posinf=0)) * rng.standard_normal(y.shape)
        pulls = self.hierarchy.pulls(scales, self.estimates - y).mT
        members = np.eye(sizes["country"])[self.country_of].T
        sums = np.ones((1, self.sexes.size)), self.sexes[None], members, np.eye(self.sexes.size)
        for (term, path), matrix in zip(self._paths(scales).items(), sums, strict=True):
            raw[f"{term}_raw"] += path.transposed(
                np.einsum("up,dp...->du...", matrix, pulls, optimize=True)
            )
        return raw

    def add_to_graph(self, collapsed: bool) -> Values:
        """Add the parameters and the paths to the PyMC model that is open, and give them."""
        import pymc as pm

        values = {name: self._variable(name) for name in self.scales}
        for term, units in UNITS.items():
            dims = units, "component", "innovation"
            shape = [len(self.coords[dim]) for dim in dims]
            values[f"{term}_raw"] = pm.Normal(f"{term}_raw", shape=shape, dims=dims)
        paths = {k: pm.Deterministic(k, x, dims=d) for k, (d, x) in self.paths(values).items()}
        return paths | {term.name: term.add_to_graph(collapsed) for term in self.effects}

    def standardised(self, scales: Values) -> Labelled:
        """The standard normal variables of the graph that give these draws of the parameters."""
        found: Labelled = {
            f"{term.name}_raw": ((term.dims[1], "population"), term.raw(scales))
            for term in self.effects
        }
        for name, (median, spread) in self.scales.items():
            link = special.logit if name == "shock_fading" else np.log
            if spread.any() and not self._own_law(name):
                raw = (link(scales[name]) - link(median)) / np.where(spread > 0, spread, np.inf)
                found[f"{name}_raw"] = SCALE_DIMS.get(name, ()), raw
        return found

    def _paths(self, values: Values) -> dict[str, Path]:
        terms, each = Terms.of(values), {"country": values["country_scale"][..., None, None]}
        flat = {"own": FLAT * self.flat[:, None, None]}
        shocked = self.shock_sizes(self.data.years)
        return {k: Path(terms, k, shocked, each.get(k, 1.0), flat.get(k, 0.0)) for k in TERMS}

    def shock_sizes(self, years: np.ndarray) -> np.ndarray:
        """A shock's relative size in each of `years`: 1 in a shock year, less in the aftermath."""
        run = (*self.shock_years, *self.to_come) * bool(self.shock_years)
        after = Aftermath(run, scale=self.priors["aftermath_scale"])
        return np.isin(years, self.shock_years) + after.sizes(years)

    @property
    def to_come(self) -> tuple[int, ...]:
        """The years of the pandemic after the data, if those end within it."""
        return pandemic.years_to_come(self.data.years[-1]) * self.model.passing_shocks

    @property
    def shocked(self) -> np.ndarray:
        return np.isin(self.data.years, self.shock_years)

    @property
    def sexes(self) -> np.ndarray:
        """Each population's loading on the sex term. It is 0 for both sexes, or an unknown one."""
        return np.array([_SEX_LOADINGS.get(own.sex or "", 0.0) for own in self.data.values()])

    @property
    def country_of(self) -> np.ndarray:
        """The number of each population's country."""
        found = {p: c for c, places in enumerate(self.data.countries.values()) for p in places}
        return np.array([found[place] for place in range(len(self.data))])

    @property
    def drift(self) -> np.ndarray:
        """The common path's prior mean (year, component), which is 0 in the middle year."""
        unit = np.eye(self.estimates.shape[2])[0] / (self.ages.weight @ self.ages.loading[:, 0])
        time = self.data.years - self.data.years.mean()
        return np.outer(time, self.priors["long_term_drift"] * unit)

    @cached_property
    def scales(self) -> dict[str, Scale]:
        """The prior of each scale. One that the data could say nothing of is held at its median."""
        priors, width, fading = self.priors, self.priors["log_scale"], self.model.fading
        estimated = fading is None and bool(self.shock_years)
        spreads = {"drift_scale": 0.0, "shock_fading": FADING_SCALE * estimated}
        spreads |= {f"{term}_shock": width * bool(self.shock_years) for term in TERMS}
        spreads |= {name: width * (not self.flat.all()) for name in ("country_level", "own_level")}
        medians = (
            priors if fading is None else priors | {"shock_fading": np.clip(fading, 1e-9, 1 - 1e-9)}
        )
        found = {
            name: Scale(np.array(float(median)), np.array(spreads.get(name, width)))
            for name, median in medians.items()
            if name not in (*SETTINGS, *DEPARTURE_PRIORS)
        }
        ages = np.array([[1.0] * 3, *priors["age_scale"]])[: self.estimates.shape[2]]
        found["age_scale"] = Scale(ages, width * (np.indices(ages.shape)[0] > 0))
        ones = np.ones(len(self.data.countries))
        return found | {"country_scale": Scale(ones, priors["country_spread"] * ones)}

    def _own_law(self, name: str) -> Distribution | None:
        """The user's distribution for a scale, if there is one and `fading` does not fix it."""
        prior, fixed = self.model.priors.get(name), self.model.fading is not None
        estimated = not (name == "shock_fading" and fixed)
        return prior if isinstance(prior, Distribution) and estimated else None

    def _variable(self, name: str) -> Any:
        import pymc as pm
        import pytensor.tensor

        (median, spread), dims = self.scales[name], SCALE_DIMS.get(name)
        if law := self._own_law(name):
            return law.variable(name)
        if not spread.any():
            return pm.Deterministic(name, pytensor.tensor.as_tensor(median), dims=dims)
        noise = spread * pm.Normal(f"{name}_raw", shape=median.shape, dims=dims)
        if name == "shock_fading":
            return pm.Deterministic(name, pm.math.sigmoid(special.logit(median) + noise))
        return pm.Deterministic(name, median * pm.math.exp(noise), dims=dims)


def _keeping_level(model: Any, data: Populations, deaths: np.ndarray) -> np.ndarray:
    """Which populations' gaps to the others do not close.

    A portfolio stays apart from its nation only if neither closes a gap. So beside one that the
    user has not named, whose nation is unknown, none does. Nor does one with a short history.
    """
    yearly, named = deaths.sum(axis=2), np.isin(list(data), model.own_level)
    small = (yearly.max(axis=1) < PORTFOLIO_DEATHS) & data.like.every_cause
    short = 2 * np.count_nonzero(yearly, axis=1) < data.years.size
    return named | short | (len(data.countries) < FEWEST_TO_CONVERGE) | (small & ~named).any()
