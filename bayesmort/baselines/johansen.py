"""The papers' VECM, by maximum likelihood."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
import xarray as xr

from bayesmort._checks import one_of, probability, whole_number
from bayesmort.baselines.bootstrap import resampled_rows
from bayesmort.baselines.paths import recent_values, var_paths, var_sample
from bayesmort.baselines.series_model import SeriesModel
from bayesmort.cointegration.coding import coded_series, spliced
from bayesmort.cointegration.design import check_model
from bayesmort.cointegration.estimates import estimate_vecm, intercepts, var_matrices
from bayesmort.cointegration.rank import johansen
from bayesmort.cointegration.stationarity import left_out, unit_roots
from bayesmort.data.grid import cause_labels
from bayesmort.data.series import SeriesData
from bayesmort.data.trends import EXPLOSIVE, TRENDS, Trend
from bayesmort.errors import ExplosiveDynamicsWarning, FitError


@dataclass(frozen=True)
class Johansen(SeriesModel):
    """A vector error-correction model, as in Gaille and Sherris (2013).

        Δy_t = α β' (y_{t-1}, restricted terms) + Σ_i Γ_i Δy_{t-i} + Φ d_t + ε_t,   ε_t ~ N(0, Σ)

    Attributes:
        rank: The number of cointegrating relations, or None for the trace test to choose.
        var_order: The order of the VAR in levels; 1 means no lagged differences.
        trend: One of Johansen's five cases for the constant and trend.
        level: The size of the trace test and of the unit-root tests.
        stationary: Series that keep their equation but stay out of the relations and the rank
            test, as in Gaille and Sherris (2011), or "auto" for the unit-root tests to choose.
        icd: "dummies" gives each ICD change an impulse dummy, and removes its jump from the levels
            so that it does not shift the relations. "ratios" applies comparability ratios, and
            "none" ignores the changes.
    """

    name: ClassVar[str] = "johansen"
    rank: int | None = None
    var_order: int = 1
    trend: Trend = "restricted-trend"
    level: float = 0.05
    stationary: Sequence[str] | Literal["auto"] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rank is not None:
            whole_number("rank", self.rank)
        whole_number("var_order", self.var_order, 1)
        one_of("trend", self.trend, TRENDS)
        probability("level", self.level)
        if not isinstance(self.stationary, str):
            object.__setattr__(self, "stationary", tuple(cause_labels(self.stationary)))

    def _estimate(self, series: SeriesData) -> xr.Dataset:
        """The parameters, in the names of `cointegration.estimates.estimate_vecm`."""
        series = coded_series(series, self.icd)
        check_model(series, self.var_order, self.trend)
        series = spliced(series)
        stationary = left_out(
            series, self.stationary, lambda: unit_roots(series, level=self.level, icd="dummies")
        )
        kept = [name for name in series.causes if name not in stationary]
        rank = self.rank
        if rank is None and kept:
            rank = johansen(series.select(causes=kept), self.var_order, self.trend).rank(self.level)
        estimates = estimate_vecm(series, self.var_order, self.trend, rank or 0, stationary)
        if (root := estimates.attrs["largest_root"]) > EXPLOSIVE:
            warnings.warn(
                f"The Johansen estimates for {series.label} are explosive: at rank {rank} the "
                f"largest root is {root:.4f}, so long forecasts diverge. Lower the rank or the "
                "order, or use the Bayesian VECM.",
                ExplosiveDynamicsWarning,
                stacklevel=3,
            )
        if stationary:
            estimates.attrs["stationary"] = ", ".join(stationary)
        return estimates.assign_coords(recent=recent_values(series, self.var_order))

    def _replicate(
        self, series: SeriesData, like: xr.Dataset, rng: np.random.Generator
    ) -> xr.Dataset:
        series, rank = spliced(coded_series(series, self.icd)), int(like.attrs["rank"])
        outside = [c for c in series.causes if rank and not like["relation"].sel(cause=c).any()]
        model = replace(self, rank=rank, stationary=outside)
        own = model._estimate(series)
        scale = np.sqrt(np.diag(own["covariance"]))
        shocks = resampled_rows(own["residual"].to_numpy(), scale, series.years.size, rng)
        sample = var_sample(series, var_matrices(own), intercepts(own, series.years), shocks)
        found = model._estimate(sample)
        if found.attrs["largest_root"] > EXPLOSIVE >= own.attrs["largest_root"]:
            raise FitError("Its estimates were explosive. Lower the rank or the order.")
        return found.assign_coords(recent=own["recent"]).drop_dims("residual_year")

    def _simulate(
        self, estimates: xr.Dataset, horizon: int, draws: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Paths (draw, year, series) of the years after the data, on the latest coding."""
        recent = estimates["recent"].to_numpy()
        years = int(estimates["recent_year"][0]) + np.arange(len(recent) + horizon)
        covariance = estimates["covariance"].to_numpy()
        matrices = var_matrices(estimates)
        return var_paths(recent, matrices, intercepts(estimates, years), covariance, draws, rng)
