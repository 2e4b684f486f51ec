"""The joint model bound to its data: all that its graph and its sampler start from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesmort._checks import one_of
from bayesmort.data import pandemic
from bayesmort.data.populations import Populations
from bayesmort.data.series import check_length
from bayesmort.dynamics.hierarchy import AGE_GROUPS, STATES, TERMS, Scale
from bayesmort.dynamics.options import check_long_term_drift
from bayesmort.dynamics.panel import panel_priors
from bayesmort.engine.age_components import AgeComponents
from bayesmort.engine.excess import FADING_SCALE
from bayesmort.errors import DataError

#: Fewer countries cannot tell a gap that lasts from one that closes, so each keeps its own level.
FEWEST_TO_CONVERGE = 5
#: The dimensions of the scales that are not single numbers.
SCALE_DIMS = {"age_scale": ("component", "age_group"), "country_scale": ("country",)}
_SETTINGS = ("long_term_drift", "country_spread", "log_scale", "age_scale")
_FEWEST_YEARS = 10
_SEX_LOADINGS = {"female": -0.5, "male": 0.5}


@dataclass(frozen=True, eq=False)
class Setup:
    """The priors, the age structure and the yearly estimates.

    Attributes:
        estimates, variances: Of y (population, year, component). A missing one's is infinite.
    """

    model: Any
    data: Populations
    priors: dict[str, Any]
    shock_years: tuple[int, ...]
    ages: AgeComponents
    estimates: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, model: Any, data: Populations) -> "Setup":
        for label in model.own_level:
            one_of("population in own_level", label, list(data))
        check_long_term_drift(model.priors, data.like)
        deaths, exposure = data.counts()
        found = (pandemic.shock_years(own, model.shock_years) for own in data.values())
        years = tuple(sorted(set().union(*found))) if model.passing_shocks else ()
        ordinary = ~np.isin(data.years, years)
        check_length(data.years[ordinary & deaths.any(axis=(0, 2))], _FEWEST_YEARS, "a joint model")
        for label, own in zip(data, deaths, strict=True):
            if not own[ordinary].any():
                raise DataError(f"{label} has deaths only in shock years, so no level of its own.")
        ages = AgeComponents.of(deaths, exposure, data.like.ages, ordinary)
        taught = panel_priors("joint", data.years[-1])
        priors = taught | model.default_priors(data) | dict(model.priors)
        return cls(model, data, priors, years, ages, *ages.estimates(deaths, exposure))

    @cached_property
    def coords(self) -> dict[str, Any]:
        return {
            "population": list(self.data),
            "country": list(self.data.countries),
            "year": self.data.years,
            "component": ["rise", "tilt", "bend"][: self.estimates.shape[2]],
            "age_group": list(AGE_GROUPS),
            "term": list(TERMS[:2]),
            "state": list(STATES),
        }

    @property
    def shocked(self) -> np.ndarray:
        return np.isin(self.data.years, self.shock_years)

    @property
    def sexes(self) -> np.ndarray:
        return sex_loadings(self.data)

    @property
    def country_of(self) -> np.ndarray:
        return country_of(self.data)

    @property
    def flat(self) -> np.ndarray:
        """(population,): whether it keeps a level of its own."""
        few = len(self.data.countries) < FEWEST_TO_CONVERGE
        return np.isin(list(self.data), self.model.own_level) | few

    @property
    def drift(self) -> np.ndarray:
        """(year, component): the prior mean of the common path, which is 0 in the middle year."""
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
            if name not in _SETTINGS
        }
        ages = np.array([[1.0] * 3, *priors["age_scale"]])[: self.estimates.shape[2]]
        found["age_scale"] = Scale(ages, width * (np.indices(ages.shape)[0] > 0))
        ones = np.ones(len(self.data.countries))
        return found | {"country_scale": Scale(ones, priors["country_spread"] * ones)}

    def variable(self, name: str) -> Any:
        """A scale, in the PyMC model that is open."""
        import pymc as pm
        import pytensor.tensor

        (median, spread), dims = self.scales[name], SCALE_DIMS.get(name)
        if not spread.any():
            return pytensor.tensor.as_tensor(median)
        noise = spread * pm.Normal(f"{name}_raw", dims=dims)
        if name == "shock_fading":
            return pm.Deterministic(name, pm.math.sigmoid(special.logit(median) + noise))
        return pm.Deterministic(name, median * pm.math.exp(noise), dims=dims)


def sex_loadings(data: Populations) -> np.ndarray:
    """(population,), on the sex term. One of both sexes, or of none that is known, has 0."""
    return np.array([_SEX_LOADINGS.get(own.sex or "", 0.0) for own in data.values()])


def country_of(data: Populations) -> np.ndarray:
    """(population,), the number of its country."""
    found = {place: c for c, places in enumerate(data.countries.values()) for place in places}
    return np.array([found[place] for place in range(len(data))])
