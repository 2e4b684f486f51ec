"""Heligman-Pollard bound to the deaths of one cause."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import sparse

from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import interpolated
from bayesmort.inference.blocks import Block, Values
from bayesmort.models.heligman_pollard.coordinates import TYPICAL
from bayesmort.models.heligman_pollard.curve import (
    PARAMETERS,
    RECIPROCAL_FLOOR,
    group_nodes,
    group_rates,
)
from bayesmort.models.problems import curve_kernel
from bayesmort.models.problems.ages import LAST, AgeProblem

if TYPE_CHECKING:
    from bayesmort.models.heligman_pollard.model import HeligmanPollard

# About how far each coordinate, A to K, must move to change some log rates by one. The scales of
# the priors are multiples of these.
_UNITS = np.array([0.12, 1.0, 0.6, 1.0, 0.6, 1.0, 1.0, 0.025, 1.0])
# C and E shape terms that a cause may all but lack, and would then wander, so they move slowly.
_PACE = np.array([1, 1, 0.4, 1, 0.4, 1, 1, 1, 1])
# The hump's share of the death rate of young adults, for a first estimate.
_HUMP_SHARE = 0.3


class HeligmanPollardProblem(AgeProblem):
    """The coordinates are their values in the first year, plus the path, less later ICD steps."""

    add_likelihood = staticmethod(curve_kernel.add_likelihood)
    posterior_density = staticmethod(curve_kernel.posterior_density)

    def __init__(self, model: HeligmanPollard, data: MortalityData, reference: MortalityData):
        super().__init__(model, data, reference)
        self.coordinates = coordinates = model._coordinates(data)
        self.free = coordinates.moving + coordinates.constant
        self.changes = next(iter(data.breaks.values()))
        nodes, weights = group_nodes(data.ages, data.age_limit)
        moving = coordinates.placement(coordinates.moving).argmax(axis=1)
        self.curve = curve_kernel.Curve(
            nodes, weights.sum(1), weights.argmax(1), moving, coordinates.pivots, RECIPROCAL_FLOOR
        )
        self.constants = (self.curve,)
        self.rough, self.units = self._first_estimate(nodes @ weights)
        path = (self.rough - self.rough[0])[:, moving]
        effect = np.zeros(len(PARAMETERS))
        effect[[0, 3, 6]] = -np.exp(-self.rough[:, 0].mean()), 1, 1
        self._follow_dynamics(
            path,
            model._prior("innovation_scale") * (_PACE * self.units)[moving],
            dim="parameter",
            labels=coordinates.moving,
            log_rate_effect=effect[moving],
            correlated=True,
        )
        self._prepare({"later_path": path[1:]})

    def _first_estimate(self, middles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rough coordinates (year, 9) from the rates at a few ages, and their units."""
        deaths, exposure = self.observations.deaths[..., 0], self.observations.exposure[..., 0]
        pivots, fixed = self.coordinates.pivots, self.coordinates.fixed

        def log_rate(age: float) -> tuple[np.ndarray, float]:
            """In each year, of the two groups nearest to `age`; and their age."""
            near = np.argsort(abs(middles - age))[:2]
            people = np.where(exposure[:, near] > 0, exposure[:, near], np.nan)
            values = np.log(np.minimum((deaths[:, near] + 0.25) / people, 0.5))
            return interpolated(values).mean(axis=1), middles[near].mean()

        (middle, middle_age), (old, old_age) = log_rate(45), log_rate(middles[-2])
        slope = np.clip((old - middle).mean() / max(old_age - middle_age, 5), 0.02, 0.15)
        slope = np.log(fixed["H"]) if "H" in fixed else slope
        typical = TYPICAL | dict(fixed)
        child, child_age = log_rate(7)
        b, c = typical["B"], typical["C"]
        columns = np.broadcast_arrays(
            np.log(-child) - c * (np.log(child_age + b) - pivots.child_at_one * np.log1p(b)),
            *np.log([b, c]),
            log_rate(typical["F"])[0] + np.log(_HUMP_SHARE),
            np.log(typical["E"] - pivots.lowest_e),
            0.0,
            old + slope * (pivots.senescent_age - old_age),
            slope,
            0.0,
        )
        units = _UNITS.copy()
        if not pivots.relative_k:
            units[-1] = np.exp(-old.mean() - slope * (pivots.oldest_age - old_age))
        return np.column_stack(columns), units

    def own_blocks(self) -> list[Block]:
        free, moving = self.coordinates.placement(self.free), self.curve.moving
        centre = np.where(
            np.isin(PARAMETERS, self.coordinates.moving), self.rough[0], self.rough.mean(0)
        )
        return [
            Block(
                "first_coordinate",
                {"free_parameter": self.free},
                free @ centre,
                self.model._prior("level_scale") * free @ self.units,
                order=2 * LAST,
            ),
            Block(
                "icd_step",
                {"icd_change": self.changes, "parameter": self.coordinates.moving},
                scale=self.model._prior("icd_step_scale") * self.units[moving],
                order=2 * LAST,
            ),
        ]

    def own_arrays(self, values: Values) -> Values:
        place = self.coordinates.placement
        rest = self.coordinates.of_fixed() + np.zeros((self.data.years.size, 1))
        rest = rest + values["first_coordinate"][..., None, :] @ place(self.free)
        if self.changes:
            before = 1.0 * np.less.outer(self.data.years, self.changes)
            rest = rest - before @ values["icd_step"] @ place(self.coordinates.moving)
        return {"rest": rest}

    def _parameters(self, natural: Values, math: Any = np) -> dict[str, Any]:
        moving = self.coordinates.placement(self.coordinates.moving)
        return self.coordinates.parameters(natural["rest"] + natural["path"] @ moving, math)

    def predictor(self, natural: Values) -> Any:
        ages = self.data.ages, self.data.age_limit
        if isinstance(natural["path"], np.ndarray):
            return np.log(group_rates(self._parameters(natural), *ages))[..., None]
        import pytensor.tensor as pt

        from bayesmort.models.problems.curve_graph import curve_rates

        rates = curve_rates(
            self._parameters(natural, pt), *group_nodes(*ages), self.coordinates.pivots
        )
        return pt.log(rates)[..., None]

    def jacobian(self, flat: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        predictor, slopes = curve_kernel.log_rates(flat, self.natural.cuts(), self.curve)
        values = np.concatenate([slopes[:, self.curve.moving], slopes], axis=1)
        cells = np.arange(predictor.size).reshape(len(predictor), 1, -1)
        places = np.hstack([self.natural.positions("path"), self.natural.positions("rest")]).T
        entries, rows, columns = (a.ravel() for a in np.broadcast_arrays(values, cells, places))
        return predictor[None], sparse.csr_array(
            (entries, (rows, columns)), (cells.size, flat.size)
        )

    def report(self, values: Values, natural: Values) -> tuple[xr.Dataset, np.ndarray, Any]:
        own = xr.Dataset(coords={"year": self.data.years, "cause": self.data.causes})
        for name, value in self._parameters(natural).items():
            if name in self.coordinates.moving:
                own[name] = ("sample", "year", "cause"), value[..., None]
            else:
                fixed = self.coordinates.fixed.get(name)
                still = value[:, -1:] if fixed is None else np.full((len(value), 1), fixed)
                own[name] = ("sample", "cause"), still
        path = natural["path"] + natural["rest"][:, -1:, self.curve.moving]
        own["coordinate"] = ("sample", "year", "parameter"), path
        return own.assign(self._dispersion(natural)), path, 1.0
