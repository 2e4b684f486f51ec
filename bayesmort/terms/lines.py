"""The structure of Cairns, Blake and Dowd: in each year, each cause is a line in age."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.cohorts import middle_ages
from bayesmort.data.mortality import MortalityData
from bayesmort.dynamics.standardised import Dynamics
from bayesmort.engine.first_estimate import FirstEstimate, first_lines
from bayesmort.engine.patterns import Pinned
from bayesmort.errors import DataError
from bayesmort.fitting.checks import refuse_young_ages
from bayesmort.inference.arrays import Labelled, Values
from bayesmort.terms.departure import Beside
from bayesmort.terms.factors import latent_dynamics
from bayesmort.terms.structure import Patterns

_FACTORS = ("level", "slope")


class Lines(Patterns):
    """The CBD structure, sampled as the last year's lines and a path that is zero in that year."""

    free_levels = False
    # A parabola in γ would stand in for the curve over ages that the line lacks, and then age.
    cohort_constraints = 3

    @staticmethod
    def check(data: MortalityData) -> None:
        if data.ages.size < 3:
            raise DataError("The cbd model is a line in age, so it needs at least 3 age groups.")
        refuse_young_ages(data, "cbd")

    @cached_property
    def first(self) -> FirstEstimate:
        return first_lines(self.bound.ordinary, self.bound.reference, loadings(self.data))

    @cached_property
    def dynamics(self) -> Dynamics:
        causes, first = self.data.causes, self.first
        prefixes = [f"{cause} " for cause in causes] if len(causes) > 1 else [""]
        labels = [prefix + name for prefix in prefixes for name in _FACTORS]
        effect = np.tile([1.0, 0.0], len(causes))
        return latent_dynamics(self.bound, "factor", labels, first.path, first.scale, effect)

    @property
    def beside(self) -> Beside:
        tilt = loadings(self.data)[1]
        return super().beside._replace(second=tilt / tilt.std())

    def add_to_graph(self, terms: Any) -> None:
        import pymc as pm

        path, (mean, spread) = terms.path(), self._last_year
        last = mean + terms.prior("level_scale") * spread * pm.Normal("level_raw", dims="factor")
        pm.Deterministic("kappa", last + path - path[-1], dims=("year", "factor"))

    def predictor(self) -> Any:
        lines, (mean, spread) = loadings(self.data), self._last_year
        basis = self.prior("level_scale") * spread.reshape(-1, 1, 2) * lines.T
        return self.bilinear(self.first.loading, level=Pinned(mean.reshape(-1, 2) @ lines, basis))

    def reported(self, arrays: Values) -> Labelled:
        last = arrays["level"] @ np.linalg.pinv(loadings(self.data))
        return {"kappa": (("year", "factor"), last.reshape(len(last), 1, -1) + arrays["path"])}

    def sampled(self, draws: xr.Dataset) -> dict[str, np.ndarray]:
        (mean, spread), last = self._last_year, draws["kappa"].to_numpy()[:, -1]
        scale = np.reshape(np.asarray(draws.get("level_scale", self.prior("level_scale"))), (-1, 1))
        return {"level_raw": (last - mean) / (scale * spread)}

    @cached_property
    def _last_year(self) -> tuple[np.ndarray, np.ndarray]:
        """Each factor's prior mean in the last year, and its share of `level_scale`."""
        lines, (mean, share) = loadings(self.data), self.level
        units = np.outer(share.min(axis=1), (lines**2).mean(axis=1) ** -0.5)
        return (mean @ np.linalg.pinv(lines)).ravel(), units.ravel()


def loadings(data: MortalityData) -> np.ndarray:
    """The loadings (2, age) of the level and the slope: 1, and x - x̄."""
    ages = middle_ages(data)
    return np.array([np.ones(ages.size), ages - ages.mean()])
