"""The cause logit's structure: intercept_x + slope_x t [+ curvature_x t²] [+ period_t]."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.dynamics.standardised import Dynamics
from bayesmort.engine.first_estimate import FirstEstimate, first_estimate
from bayesmort.engine.patterns import Pinned, Smooth, smooth_covariance
from bayesmort.inference.arrays import Labelled, Values
from bayesmort.terms.factors import latent_dynamics
from bayesmort.terms.structure import Patterns

#: The terms in time, and their powers of it.
POWERS = {"linear": {"slope": 1}, "quadratic": {"slope": 1, "curvature": 2}}
# Without pooling, slopes are this many times as widely spread as with it.
_VAGUE = 10.0
# The years in the unit of time that is sampled.
_DECADE = 10


class Slopes(Patterns):
    """The cause logit's structure. Beside period effects, slopes have a weighted mean of zero."""

    @cached_property
    def first(self) -> FirstEstimate:
        return first_estimate(
            self.bound.ordinary, self.bound.reference, np.ones(self.data.ages.size)
        )

    @cached_property
    def dynamics(self) -> Dynamics | None:
        first, causes = self.first, self.data.causes
        if not self.model.period_effects:
            return None
        return latent_dynamics(
            self.bound, "cause", causes, first.path, first.scale, np.ones(len(causes))
        )

    def add_to_graph(self, terms: Any) -> None:
        sampled, ages = {"level": self.level_variable(terms)}, self.data.ages
        for name, values in self._values.items():
            spread = self._spread(name, terms.prior)
            if isinstance(values, Pinned):
                sampled[name] = values.variable(f"{name}_raw", smooth_covariance(ages, *spread))
            else:
                sampled[name] = spread.variable(f"{name}_raw", ages, ("cause",))
        if self.dynamics is not None:
            path = terms.path()
            sampled["path"] = path - path[-1]
        self.name(sampled)

    def predictor(self) -> Any:
        from bayesmort.engine.bilinear import Trend

        time = (self.data.years - self.data.years[-1]) / _DECADE
        trends = [Trend(k, time ** self._powers[k], values) for k, values in self._values.items()]
        return self.bilinear(None if self.dynamics is None else self.first.loading, trends)

    def reported(self, arrays: Values) -> Labelled:
        terms = {name: arrays[name] / _DECADE**power for name, power in self._powers.items()}
        by_age = {"intercept": arrays["level"], **terms}
        found: Labelled = {name: (("age", "cause"), x.mT) for name, x in by_age.items()}
        return found | ({"period": (("year", "cause"), arrays["path"])} if "path" in arrays else {})

    def sampled(self, draws: xr.Dataset) -> dict[str, np.ndarray]:
        found = {"level": draws["intercept"].to_numpy().mT}
        for name, values in self._values.items():
            own = _DECADE ** self._powers[name] * draws[name].to_numpy().mT
            found[f"{name}_raw"] = values.raw(own) if isinstance(values, Pinned) else own
        return found

    @property
    def _powers(self) -> dict[str, int]:
        return POWERS[self.model.time]

    @cached_property
    def _values(self) -> dict[str, Pinned | Smooth]:
        """The prior of each term in time."""
        spreads = {name: self._spread(name, self.prior) for name in self._powers}
        if self.dynamics is None:
            return {**spreads}
        ages, weight = self.data.ages, self.first.weight
        return {k: Pinned.of(smooth_covariance(ages, *x), weight, 0) for k, x in spreads.items()}

    def _spread(self, name: str, prior: Callable[[str], Any]) -> Smooth:
        scale = _DECADE ** self._powers[name] * prior(f"{name}_scale")
        return (
            Smooth(scale, prior("slope_span")) if self.model.pool_slopes else Smooth(_VAGUE * scale)
        )
