"""Observed series that follow the dynamics, once ICD steps, gaps and shocks are allowed for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesmort.data.breaks import coding_steps
from bayesmort.data.faults import allowed_for
from bayesmort.data.mortality import MortalityData
from bayesmort.data.pandemic import blanked
from bayesmort.data.series import (
    SeriesData,
    as_data,
    as_series,
    check_length,
    check_variation,
    interpolated,
)
from bayesmort.dynamics.options import check_long_term_drift
from bayesmort.dynamics.standardised import Dynamics, hidden_changes
from bayesmort.fitting.options import dynamics_of
from bayesmort.inference.arrays import Labelled, Values
from bayesmort.terms import factors
from bayesmort.terms.bound import Bound
from bayesmort.terms.predictor import variables_of

if TYPE_CHECKING:
    from bayesmort.engine.target import Target

# The prior standard deviation of a missing value about its interpolation, in yearly changes.
_GAP_SCALE = 30.0


@dataclass(frozen=True, eq=False)
class BoundSeries(Bound):
    """A `VECM`, bound to deaths or to a table."""

    @classmethod
    def checked(cls, model: Any, data: Any) -> "BoundSeries":
        check_long_term_drift(model.priors, data)
        bound = cls.of(model, allowed_for(as_data(data)))
        series = as_series(blanked(bound.data, bound.shock_years))
        count = len(series.causes)
        needed = dynamics_of(model).years_needed(count)
        check_length(series.years, needed, f"a VECM of {count} series")
        check_variation(series)
        return bound

    @property
    def coords(self) -> dict[str, Any]:
        table = _Table(series := as_series(self.data))
        shocks = {"shock_year": self.shock_years, "aftermath_year": self.shocks.years_after}
        return {"year": series.years, "cause": series.causes, **shocks} | {
            dim: [f"{series.causes[i]} {year}" for i, year in zip(*places, strict=True)]
            for dim, places in (("step", table.steps), ("gap", table.gaps))
            if places[0].size
        }

    def as_data(self, outcomes: np.ndarray) -> xr.DataArray:
        values = (series := as_series(self.data)).ordinary_values()
        paths = np.hstack([np.tile(values[0], (len(outcomes), 1, 1)), outcomes]) + 0 * values
        return xr.DataArray(paths, series.values.coords, ("sample", "year", "cause"), "observed")

    def future(self, draws: xr.Dataset, horizon: int, rng: Any, apart: bool) -> dict[str, Any]:
        return {k: x[:, :, 0] for k, x in super().future(draws, horizon, rng, apart).items()}

    def _stages(self, draws: xr.Dataset, horizon: int, rng: Any, apart: bool) -> dict[str, Any]:
        total = factors.future(self.model, draws, horizon, rng)[:, :, None]
        stages = {"level": draws["level"].data[:, -1:, None], "period": total}
        if self.shock_years or self.shocks.to_come:
            years = self.data.years[-1] + np.arange(1, horizon + 1)
            excess = self.shocks.future(variables_of(draws), years, len(total), rng)
            stages["shocks"] = total = total + excess
        return stages if apart else {"all": total}


class Series:
    """The structure of a `VECM`, with the methods of an age model's `Structure`."""

    departure = None

    def __init__(self, bound: BoundSeries) -> None:
        self.bound, self.table = bound, _Table(as_series(bound.data))

    @cached_property
    def dynamics(self) -> Dynamics:
        reference = self.bound.reference
        like = blanked(as_series(reference), self.bound.shock_years)
        hidden = hidden_changes(like.years, like.breaks, np.isfinite(like.ordinary_values()))
        changes = np.where(hidden, np.nan, np.diff(like.ordinary_values(), axis=0))
        return Dynamics(
            dynamics_of(self.bound.model),
            "cause",
            like.causes,
            like.years,
            rough=_Table(like).bridged(np.nanmean(changes, axis=0)),
            scale=np.nanstd(changes, axis=0),
            latent=False,
            hidden=np.asarray(hidden.all(axis=1)),
            effect=np.ones(len(like.causes)) if isinstance(reference, MortalityData) else None,
        )

    def add_to_graph(self, terms: Any) -> None:
        import pymc as pm

        sampled = {
            name: pm.Normal(name, 0, scale, dims=name.split("_")[-2])
            for name, scale in self._scales(terms.prior).items()
        }
        # y follows the dynamics: the data on the latest coding, less shocks, with gaps filled.
        sampled["path"] = terms.series(self.table.filled, self.table.shift(sampled))
        for name, (dims, value) in self._reported(sampled).items():
            pm.Deterministic(name, value, dims=dims)

    @cached_property
    def target(self) -> "Target":
        from bayesmort.engine.series import series_target

        shocks, typical = self.bound.shocks, replace(self.bound.shocks, fixed=True)

        def path(values: Values) -> np.ndarray:
            return self.table.filled + self.table.shift(values)

        def net(values: Values) -> np.ndarray:
            return path(values) - self._excess(typical.reported(typical.arrays(values)))

        return series_target(self.dynamics, shocks, self._scales(self.bound.prior), path, net)

    def posterior(self, arrays: Values) -> Labelled:
        shocks = self.bound.shocks.reported(arrays)
        return self._reported({**arrays, "path": arrays["path"] - self._excess(shocks)}) | shocks

    def sampled(self, draws: xr.Dataset) -> dict[str, np.ndarray]:
        gaps = np.asarray(draws.get("gap_value", 0)) - self.table.in_gaps
        return {"icd_step_raw": np.asarray(draws.get("icd_step", 0)), "gap_raw": gaps}

    def _reported(self, values: Values) -> Labelled:
        found: Labelled = {"level": (("year", "cause"), values["path"])}
        if "icd_step_raw" in values:
            found["icd_step"] = ("step",), values["icd_step_raw"]
        if "gap_raw" in values:
            found["gap_value"] = ("gap",), values["gap_raw"] + self.table.in_gaps
        return found

    def _excess(self, shocks: Labelled) -> np.ndarray:
        return self.bound.shocks.effect(shocks, self.bound.data.years)[..., 0, :]

    def _scales(self, prior: Any) -> dict[str, Any]:
        """The prior scale of each ICD step and gap, as a multiple of its series' yearly changes."""
        steps, gaps = (self.dynamics.scale[x[0]] for x in (self.table.steps, self.table.gaps))
        found = {"icd_step_raw": prior("icd_step_scale") * steps} if steps.size else {}
        return found | ({"gap_raw": _GAP_SCALE * gaps} if gaps.size else {})


class _Table:
    """The observed series, in which each ICD step and each gap is a parameter that shifts them.

    Attributes:
        filled: (year, series), with missing and exceptional values interpolated.
        steps, gaps: The series and the year of each.
    """

    def __init__(self, series: SeriesData) -> None:
        values, self._years = series.ordinary_values(), series.years
        rows, columns = np.nonzero(np.isnan(values))
        self.filled = interpolated(values)
        self.in_gaps = self.filled[rows, columns]
        self.steps, self.gaps = coding_steps(series.breaks), (columns, series.years[rows])

    def shift(self, values: Values) -> Any:
        """What the parameters add to `filled`."""
        shift, every = np.zeros_like(self.filled), np.eye(self.filled.shape[1])
        for name, (series, years), touches in (
            ("icd_step_raw", self.steps, np.less),
            ("gap_raw", self.gaps, np.equal),
        ):
            if years.size:
                pattern = 1.0 * touches.outer(self._years, years)
                shift = shift + (pattern * values[name][..., None, :]) @ every[series]
        return shift

    def bridged(self, usual: np.ndarray) -> np.ndarray:
        """A first estimate of the path, in which a series makes its `usual` change at a break."""
        changes, (series, years) = np.diff(self.filled, axis=0), self.steps
        changes[years - self._years[1], series] = usual[series]
        path = np.cumsum([0 * usual, *changes], axis=0)
        return path - path[-1] + self.filled[-1]
