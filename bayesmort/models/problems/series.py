"""The VECM bound to observed series."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from bayesmort.data.series import SeriesData, check_length, check_variation, interpolated
from bayesmort.dynamics.kernel import path_density
from bayesmort.dynamics.options import DynamicsOptions
from bayesmort.dynamics.standardised import Dynamics, standardise, years_needed
from bayesmort.inference.blocks import Block, Values
from bayesmort.inference.density_kernel import CompiledDensity
from bayesmort.inference.sampling import Density
from bayesmort.inference.whitening import Cholesky, Whitening
from bayesmort.models.problems.base import Problem, hidden_changes

# The prior standard deviation of a missing value about its interpolation, in yearly changes.
_GAP_SCALE = 30.0


class SeriesProblem(Problem):
    """The path is the observed series, put on the latest coding and with their gaps filled.

    Each ICD step and each missing or exceptional value is a parameter that adds a fixed pattern.
    """

    dynamics: Dynamics

    def __init__(
        self,
        options: DynamicsOptions,
        series: SeriesData,
        *,
        is_mortality: bool,
        reference: SeriesData | None = None,
    ) -> None:
        count, years = len(series.causes), series.years
        check_length(years, years_needed(options, count), f"a VECM of {count} series")
        check_variation(series)
        self.series = series
        self.observed = interpolated(series.ordinary_values())
        self.steps = [(year, i) for i, ys in enumerate(series.breaks.values()) for year in ys]
        self.gaps = [(years[t], i) for t, i in np.argwhere(np.isnan(series.ordinary_values()))]
        self.patterns = {
            "icd_step_raw": self._patterns(self.steps, np.less),
            "gap_raw": self._patterns(self.gaps, np.equal),
        }
        path, scale = self._first_estimate(reference or series)
        self.dynamics = standardise(
            options,
            path,
            dim="cause",
            labels=series.causes,
            years=years,
            scale=scale,
            latent=False,
            hidden=hidden_changes(years, series.breaks, np.isfinite(series.ordinary_values())),
            log_rate_effect=np.ones(count) if is_mortality else None,
        )
        self.whitening = self._whitening()

    def _patterns(self, places: list[tuple[int, int]], touches: np.ufunc) -> np.ndarray:
        """(series, year, place): where each parameter enters the path."""
        patterns = np.zeros((len(self.series.causes), self.series.years.size, len(places)))
        for j, (year, i) in enumerate(places):
            patterns[i, :, j] = touches(self.series.years, year)
        return patterns

    def _first_estimate(self, series: SeriesData) -> tuple[np.ndarray, np.ndarray]:
        """The path with an average change in each break year, and the size of other changes."""
        values = series.ordinary_values()
        filled = interpolated(values)
        breaks = np.diff(self.patterns["icd_step_raw"], axis=1).any(axis=2).T
        changes = np.where(breaks, np.nan, np.diff(values, axis=0))
        adjusted = np.where(breaks, np.nanmean(changes, axis=0), np.diff(filled, axis=0))
        path = np.cumsum([np.zeros(values.shape[1]), *adjusted], axis=0)
        return path - path[-1] + filled[-1], np.nanstd(changes, axis=0)

    def blocks(self) -> list[Block]:
        blocks = []
        for name, dim, places, width in (
            ("icd_step_raw", "step", self.steps, self.dynamics.options._prior("icd_step_scale")),
            ("gap_raw", "gap", self.gaps, _GAP_SCALE),
        ):
            labels = [f"{self.series.causes[i]} {year}" for year, i in places]
            scale = width * self.dynamics.regression.scale[[i for _, i in places]]
            blocks.append(Block(name, {dim: labels}, scale=scale))
        return blocks

    def _shift(self, values: Values) -> Any:
        """What the parameters add to the observed values (..., year, series)."""
        shift = np.zeros_like(self.observed)
        for name, patterns in self.patterns.items():
            if patterns.size:
                shift = shift + (patterns.swapaxes(0, 1) * values[name][..., None, None, :]).sum(-1)
        return shift

    def arrays(self, values: Values) -> Values:
        return {"path": self.observed + self._shift(values)}

    def _whitening(self) -> Whitening:
        """Whiten by the posterior that a random walk with the average drift would give."""
        model, positions = self.dynamics.regression, self.natural.positions("path")
        later, earlier = positions[1:].ravel(), positions[:-1].ravel()
        weight = np.resize(1 / model.scale, later.size)
        walk = sparse.diags_array(weight) @ (
            self.natural.matrix[later] - self.natural.matrix[earlier]
        )
        residual = weight * (self.natural.offset[later] - self.natural.offset[earlier])
        residual -= np.resize(model.lag_centre, later.size)
        root = self.layout.prior_root()
        cholesky = Cholesky.of((walk.T @ walk + root.T @ root).tocsr(), self.layout.order())
        return Whitening(self.layout.join({}) - cholesky.solve(walk.T @ residual), cholesky)

    def density(self) -> Density:
        expansion = self.whitening.expansion(self.layout, self.natural)
        return CompiledDensity(path_density, expansion, self.dynamics.regression)

    def report(self, values: Values, natural: Values) -> tuple[xr.Dataset, np.ndarray, Any]:
        own = xr.Dataset({"level": self._labelled(natural["path"])})
        for name, dim, source in (
            ("icd_step", "step", "icd_step_raw"),
            ("gap_value", "gap", "gap_raw"),
        ):
            if source in self.layout.blocks:
                own[name] = ("sample", dim), values[source]
                own.coords[dim] = self.layout.blocks[source].coords[dim]
        if self.gaps:
            rows, columns = np.transpose(self.gaps)
            own["gap_value"] += self.observed[rows - self.series.years[0], columns]
        return own, natural["path"], 1.0

    def observe(self, values: Values, natural: Values, rng: np.random.Generator) -> xr.DataArray:
        observed = self._labelled(natural["path"] - self._shift(values)).rename("observed")
        return observed.where(np.isfinite(self.series.ordinary_values()))

    def _labelled(self, path: np.ndarray) -> xr.DataArray:
        return xr.DataArray(path, self.series.values.coords, ("sample", "year", "cause"))

    def add_to_graph(self, values: dict[str, Any], *, collapsed: bool) -> None:
        from bayesmort.dynamics import graph

        shift = self._shift(values)
        graph.observed_path(self.dynamics, values, self.observed, shift, collapsed=collapsed)
