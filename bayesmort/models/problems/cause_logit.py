"""The cause logit bound to data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesmort.data.mortality import MortalityData
from bayesmort.inference.blocks import Block, Values
from bayesmort.models.problems.bilinear import BilinearProblem, Pinned

if TYPE_CHECKING:
    from bayesmort.models.cause_logit import CauseLogit

# Without pooling, slopes are this many times as widely spread as with it.
_VAGUE = 10.0


class CauseLogitProblem(BilinearProblem):
    """Sampled in decades from the first year, and reported in years from the last.

    With period effects, those carry the trend that all ages share, and the slopes and curvatures
    are departures from it.
    """

    def __init__(self, model: CauseLogit, data: MortalityData, reference: MortalityData) -> None:
        super().__init__(model, data, reference, same_loading=True)
        first, pooled = self.first, model.pool_slopes
        self.decades = (data.years - data.years[0]) / 10
        self.scales = {
            name: 10**power * model._prior(f"{name}_scale") * (1 if pooled else _VAGUE)
            for power, name in enumerate(model._time_terms, 1)
        }
        self.correlation = self.age_correlation("slope_span") if pooled else None
        start = {"icd_step": first.steps}
        self.dynamics, self.pinned = None, {}
        if model.period_effects:
            shape = self.age_covariance(1, "slope_span") if pooled else np.eye(data.ages.size)
            self.pinned = {
                k: Pinned.of(s**2 * shape, first.weight, 0) for k, s in self.scales.items()
            }
            ones = np.ones(len(data.causes))
            self._follow_dynamics(
                first.path, first.scale, dim="cause", labels=data.causes, log_rate_effect=ones
            )
            start["later_path"] = first.path[1:]
        self._set_terms({name: self.decades**power for power, name in enumerate(self.scales, 1)})
        self._prepare(start)

    def own_blocks(self) -> list[Block]:
        in_time = [
            self.pinned[name].block(f"{name}_raw", self.data.causes)
            if self.pinned
            else self.by_age(f"{name}_raw", 0.0, scale, correlation=self.correlation)
            for name, scale in self.scales.items()
        ]
        return [*super().own_blocks(), *in_time]

    def own_arrays(self, values: Values) -> Values:
        arrays = dict(super().own_arrays(values))
        for name in self.scales:
            raw = values[f"{name}_raw"]
            arrays[name] = self.pinned[name](raw) if self.pinned else raw
        return arrays | ({"loading": self.first.loading} if self.pinned else {})

    def report(self, values: Values, natural: Values) -> tuple[xr.Dataset, np.ndarray, Any]:
        last, slope, curvature = self.decades[-1], natural["slope"], natural.get("curvature", 0.0)
        path = natural.get("path", np.zeros((1, 1, 1)))
        terms = {
            "intercept": natural["level"]
            + last * slope
            + last**2 * curvature
            + path[:, -1, :, None],
            "slope": (slope + 2 * last * curvature) / 10,
            "curvature": curvature / 100,
        }
        own = self._reported(natural, **{name: terms[name] for name in ("intercept", *self.scales)})
        period = path - path[:, -1:]
        if self.pinned:
            own["period"] = ("sample", "year", "cause"), period
        return own, period, 1.0
