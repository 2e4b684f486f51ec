"""The structure of Heligman and Pollard: one cause's curve over ages, whose parameters move."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.breaks import break_years
from bayesmort.dynamics.standardised import Dynamics
from bayesmort.engine.coordinates import Coordinates
from bayesmort.engine.curve_estimate import CurveEstimate, curve_estimate
from bayesmort.fitting.curve import PARAMETERS
from bayesmort.inference.arrays import Labelled, Values
from bayesmort.terms import factors
from bayesmort.terms.ages import BoundAges
from bayesmort.terms.structure import Structure


class Curve(Structure):
    """The curve's structure. A to K are collinear, so priors and dynamics use `Coordinates`."""

    def __init__(self, bound: BoundAges) -> None:
        super().__init__(bound)
        self.coordinates = Coordinates.of(self.data, self.model.constant, self.model.fixed)
        self.notes = self.coordinates.notes

    @cached_property
    def first(self) -> CurveEstimate:
        return curve_estimate(self.bound.ordinary, self.bound.reference, self.coordinates)

    @cached_property
    def dynamics(self) -> Dynamics:
        first, labels = self.first, self.coordinates.moving
        scale = self.prior("innovation_scale") * first.pace
        return factors.latent_dynamics(
            self.bound, "parameter", labels, first.path, scale, first.effect
        )

    def add_to_graph(self, terms: Any) -> None:
        import pymc as pm

        from bayesmort.inference.variables import dims_for

        moving, breaks = self.coordinates.moving, break_years(self.data.breaks)
        dims: dict[str, Any] = {
            "first_coordinate": {"free_parameter": moving + self.coordinates.constant},
            "icd_step": {"icd_change": breaks, "parameter": moving},
        }
        sampled = {
            name: pm.Normal(name, mean, scale, dims=dims_for(dims[name]))
            for name, (mean, scale) in self._priors(terms.prior).items()
        }
        self.name(sampled | {"path": terms.path()})

    def predictor(self) -> Any:
        from bayesmort.engine import curve

        return curve.Curve(self.data, self.coordinates, self._priors(self.prior), self._rest)

    def reported(self, arrays: Values) -> Labelled:
        """A to K, each year's on its own coding, and the moving coordinates on the latest."""
        coordinates, rest = self.coordinates, self._rest(arrays)
        moving = coordinates.placement(coordinates.moving)
        found: Labelled = {}
        for name, value in coordinates.parameters(rest + arrays["path"] @ moving).items():
            found[name] = ("year", "cause"), value[..., None]
            if name not in coordinates.moving:
                last = value[..., -1:]
                found[name] = ("cause",), 0 * last + coordinates.fixed.get(name, last)
        path = arrays["path"] + rest[..., -1:, :] @ moving.T
        return found | {"coordinate": (("year", "parameter"), path)}

    def sampled(self, draws: xr.Dataset) -> dict[str, np.ndarray]:
        coordinates, draws, data = self.coordinates, draws.squeeze("cause"), self.data
        every, path = coordinates.of_parameters(_by_year(draws)), draws["coordinate"].to_numpy()
        moving, still = (
            every[..., coordinates.placement(names).argmax(axis=1)]
            for names in (coordinates.moving, coordinates.constant)
        )
        steps = np.diff(moving - path, axis=1)[:, np.isin(data.years[1:], break_years(data.breaks))]
        return {"first_coordinate": np.hstack([path[:, 0], still[:, 0]]), "icd_step": steps}

    def _priors(self, prior: Any) -> dict[str, tuple[Any, Any]]:
        """The mean and scale of each normal variable."""
        first, steps = self.first, len(break_years(self.data.breaks))
        found = {"first_coordinate": (first.centre, prior("level_scale") * first.units)}
        if steps:
            scale = prior("icd_step_scale") * first.moving_units
            found["icd_step"] = np.zeros((steps, first.pace.size)), scale
        return found

    def _rest(self, sampled: Values) -> Any:
        """The coordinates (year, 9) without the path: the first year's, less later ICD steps."""
        coordinates, data = self.coordinates, self.data
        rest = coordinates.of_fixed() + np.zeros((data.years.size, 1))
        free = coordinates.placement(coordinates.moving + coordinates.constant)
        rest = rest + sampled["first_coordinate"][..., None, :] @ free
        if "icd_step" in sampled:
            before = 1.0 * np.less.outer(data.years, break_years(data.breaks))
            rest = rest - before @ sampled["icd_step"] @ coordinates.placement(coordinates.moving)
        return rest


def future(
    model: Any, draws: xr.Dataset, data: Any, horizon: int, rng: Any
) -> dict[str, np.ndarray]:
    """The parameters that move, from the future of each cause's coordinates."""
    coordinates, parts = Coordinates.of(data, model.constant, model.fixed), []
    for own in (draws.sel(cause=cause) for cause in data.causes):
        moved = factors.future(model, own, horizon, rng) @ coordinates.placement(coordinates.moving)
        parts.append(coordinates.parameters(coordinates.still(_by_year(own))[:, -1:] + moved))
    return {name: np.dstack([part[name] for part in parts]) for name in coordinates.moving}


def _by_year(draws: xr.Dataset) -> dict[str, np.ndarray]:
    """One cause's A to K, each as (sample, year)."""
    values = [draws[name].to_numpy().reshape(draws.sizes["sample"], -1) for name in PARAMETERS]
    return dict(zip(PARAMETERS, np.broadcast_arrays(*values), strict=True))
