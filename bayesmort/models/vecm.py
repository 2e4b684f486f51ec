"""A Bayesian vector error correction model of a few yearly series."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort.data.breaks import coding_steps
from bayesmort.data.mortality import MortalityData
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
from bayesmort.forecasting.simulation import Simulator
from bayesmort.inference.arrays import Labelled, Values
from bayesmort.inference.priors import Prior
from bayesmort.models.bayesian import SHARED_PRIORS, BayesianModel
from bayesmort.models.bounds import ceiling
from bayesmort.models.fit import Fit

if TYPE_CHECKING:
    import pymc as pm

    from bayesmort.engine.target import Target
    from bayesmort.models.terms import Terms

# The prior standard deviation of a missing value about its interpolation, in yearly changes.
_GAP_SCALE = 30.0


@dataclass(frozen=True, kw_only=True)
class VECM(BayesianModel):
    """The VECM of Gaille and Sherris (2013), with a reduced-rank prior and an inferred rank.

        Δy_t = α β' (y_{t-1}, restricted terms) + Σ_i Γ_i Δy_{t-i} + Φ d_t + ε_t,  ε_t ~ N(0, Σ)

    y is the log age-standardised rate of each cause, or any year-by-series table as it is. The
    prior is on the space that β spans (Koop, León-González and Strachan, 2010), with α shrunk
    toward zero. Each ICD change is a step dummy in each series that it affects, so y is on the
    latest coding throughout.

    The equation above is `dynamics="cointegrated"`. The default, "adaptive", adds a moving drift,
    one-year shocks and heavy tails. Its options are those of every `BayesianModel`, and
    `default_priors()` lists its priors.
    """

    name: ClassVar[str] = "vecm"
    factors: ClassVar[str] = "level"
    _repeats: ClassVar[tuple[str, ...]] = ("level",)
    _known_priors: ClassVar = {**SHARED_PRIORS, "icd_step_scale": Prior(20.0)}

    def equations(self, data: Any, terms: Terms) -> pm.Model:
        import pymc as pm

        table, sampled = _Table(as_series(data)), {}
        steps, gaps = table.scales(terms.dynamics)
        with pm.Model(coords=terms.coords) as graph:
            if steps.size:
                steps = steps * terms.prior("icd_step_scale")
                sampled["icd_step_raw"] = pm.Normal("icd_step_raw", 0, steps, dims="step")
            if gaps.size:
                sampled["gap_raw"] = pm.Normal("gap_raw", 0, _GAP_SCALE * gaps, dims="gap")
            # y follows the dynamics: the data on the latest coding, less shocks, with gaps filled.
            sampled["path"] = terms.series(table.filled, table.shift(sampled))
            for name, (dims, value) in self._reported(sampled, data).items():
                pm.Deterministic(name, value, dims=dims)  # level (y), icd_step and gap_value.
        return graph

    def _projection(self, fit: Fit, years: np.ndarray) -> Simulator:
        highest: Any = np.inf
        if isinstance(fit.data, MortalityData) and self.dynamics == "adaptive":
            past = fit.posterior["level"].mean(("chain", "draw")).to_numpy()
            highest = ceiling(past, past[-1])

        def paths(draws: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
            trend = np.minimum(self._ahead(draws, years.size, rng), highest)
            excess = fit._passing.ahead(draws, years, rng)
            return trend + excess[:, :, 0] if np.ndim(excess) else trend

        return fit._simulator(paths)

    def _accept(self, data: Any) -> Any:
        check_long_term_drift(self.priors, data)
        model, modelled = self._bound(as_data(data))
        series = as_series(model._ordinary(modelled))
        count = len(series.causes)
        check_length(series.years, self._dynamics.years_needed(count), f"a VECM of {count} series")
        check_variation(series)
        return as_data(data)

    def _coords(self, data: Any) -> dict[str, Any]:
        table = _Table(series := as_series(data))
        return {"year": series.years, "cause": series.causes, "shock_year": self.shock_years} | {
            dim: [f"{series.causes[i]} {year}" for i, year in zip(*places, strict=True)]
            for dim, places in (("step", table.steps), ("gap", table.gaps))
            if places[0].size
        }

    def _predicted(self, fit: Fit) -> Any:
        from bayesmort.models.graph import Graph
        from bayesmort.models.predictive_series import PredictedSeries

        graph = Graph.of(fit.model, fit.data, collapsed=False)
        return PredictedSeries(as_series(fit.data), fit._for_pymc, graph)

    def _as_data(self, outcomes: np.ndarray, data: Any) -> xr.DataArray:
        values = (series := as_series(data)).ordinary_values()
        paths = np.hstack([np.tile(values[0], (len(outcomes), 1, 1)), outcomes]) + 0 * values
        return xr.DataArray(paths, series.values.coords, ("draw", "year", "cause"), "observed")

    # The same model for the engine, which tests hold to the density of the equations.

    def _target(self, data: Any, reference: Any) -> Target:
        from bayesmort.engine.series import series_target

        table, like = _Table(as_series(data)), self._ordinary(as_series(reference))
        hidden = hidden_changes(like.years, like.breaks, np.isfinite(like.ordinary_values()))
        changes = np.where(hidden, np.nan, np.diff(like.ordinary_values(), axis=0))
        dynamics = Dynamics(
            self._dynamics,
            "cause",
            like.causes,
            like.years,
            rough=_Table(like).bridged(np.nanmean(changes, axis=0)),
            scale=np.nanstd(changes, axis=0),
            latent=False,
            hidden=np.asarray(hidden.all(axis=1)),
            effect=np.ones(len(like.causes)) if isinstance(reference, MortalityData) else None,
        )
        steps, gaps = table.scales(dynamics)
        scales = {
            "icd_step_raw": self._prior("icd_step_scale") * steps,
            "gap_raw": _GAP_SCALE * gaps,
        }
        return series_target(
            dynamics,
            self._excess(reference),
            scales,
            lambda values: table.filled + table.shift(values),
        )

    def _reported(self, arrays: Values, data: Any) -> Labelled:
        table = _Table(as_series(data))
        shocks = self._excess(data).over_years(arrays)[..., 0, :] if "shock" in arrays else 0
        found: Labelled = {"level": (("year", "cause"), arrays["path"] - shocks)}
        if table.steps[0].size:
            found["icd_step"] = ("step",), arrays["icd_step_raw"]
        if table.gaps[0].size:
            found["gap_value"] = ("gap",), arrays["gap_raw"] + table.in_gaps
        return found

    def _sampled(self, draws: xr.Dataset, data: Any) -> dict[str, np.ndarray]:
        gaps = np.asarray(draws.get("gap_value", 0)) - _Table(as_series(data)).in_gaps
        return {"icd_step_raw": np.asarray(draws.get("icd_step", 0)), "gap_raw": gaps}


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

    def scales(self, dynamics: Any) -> tuple[np.ndarray, np.ndarray]:
        """The size of a yearly change in the series of each step, and of each gap."""
        return dynamics.scale[self.steps[0]], dynamics.scale[self.gaps[0]]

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
