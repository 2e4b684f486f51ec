"""Heligman-Pollard with parameters that move over time."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort._checks import one_of, whole_number
from bayesmort._frozen import FrozenMapping
from bayesmort._random import resolve_seed, stream
from bayesmort.data.breaks import break_years
from bayesmort.data.mortality import MortalityData
from bayesmort.engine.coordinates import Coordinates, checked_value
from bayesmort.engine.curve_estimate import CurveEstimate, curve_estimate
from bayesmort.errors import SpecificationError
from bayesmort.fitting.curve import PARAMETERS, death_probability, group_rates
from bayesmort.inference.arrays import Labelled, Values, math_for
from bayesmort.inference.priors import Prior
from bayesmort.inference.sampling import Settings
from bayesmort.models.age_model import AGE_PRIORS, AgeModel
from bayesmort.models.fit import Fit

if TYPE_CHECKING:
    import pymc as pm

    from bayesmort.engine.target import Target
    from bayesmort.models.terms import Terms

# Keeps a rate that underflows from having no logarithm.
_SMALLEST_RATE = 1e-300


@dataclass(frozen=True, eq=False, repr=False)
class CurveFit(Fit):
    """The fit of `HeligmanPollard`, whose curves can be read at any age."""

    model: HeligmanPollard
    data: MortalityData

    def curves(
        self,
        ages: Sequence[float] | float,
        *,
        horizon: int = 0,
        draws: int = 500,
        seed: int | None = None,
    ) -> xr.DataArray:
        """The probability of dying within a year (draw, year, age, cause) at exact `ages`.

        The years are the data's, and `horizon` more. These are the curves alone: the misfit and
        the shocks that `forecast` adds belong to the data's age groups.
        """
        points = np.atleast_1d(ages)
        if points.ndim > 1 or points.dtype.kind not in "iuf" or not (points >= 0).all():
            raise SpecificationError(f"ages must be numbers from 0 up, not {ages!r}.")
        horizon, rng = whole_number("horizon", horizon), stream(resolve_seed(seed))
        data: Any = self._core.data

        def curves(chosen: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
            future = self.model.future(chosen, data, horizon, rng)
            values = {name: chosen[name].to_numpy() for name in PARAMETERS}
            values = {
                name: np.hstack([past, future[name]]) if name in future else past[:, None]
                for name, past in values.items()
            }
            return death_probability(values, points).mT

        simulator = self._simulator(curves)
        sets = np.resize(rng.permutation(simulator.parameter_sets), whole_number("draws", draws, 1))
        years = np.arange(self.data.years[0], self.data.years[-1] + horizon + 1)
        coords = {"draw": np.arange(draws), "year": years, "age": points, "cause": data.causes}
        return xr.DataArray(simulator.paths(sets, rng), coords, name="death_probability")


@dataclass(frozen=True, kw_only=True)
class HeligmanPollard(AgeModel):
    """The model of Gaille and Sherris (2011), with yearly parameters and deaths in one posterior.

        q_x = A^((x+B)^C) + D exp(-E (ln x - ln F)²) + G H^x / (1 + K G H^x)
        D_xt ~ NegativeBinomial(E_xt m_xt, φ), or Poisson;   m is q / (1 - q/2), averaged in a group

    The parameters that move follow the dynamics of `VECM`, and step at each ICD change. Each cause
    is fitted on its own. A term that the data's ages cannot show is dropped or fixed, and
    `fit.notes` says so.

    Args:
        rank: 0 by default, unlike in the other models; None infers it. Relations between these
            parameters mostly come out explosive, and slow the sampler.
        constant: The parameters that are estimated, but are the same in all years.
        fixed: Parameters with given values. A = 0 drops the child term and D = 0 the hump. The
            paper has {"B": 1}. Parameters that are neither constant nor fixed move.

    The other options are those of every `AgeModel`, and `default_priors()` lists its priors.
    """

    name: ClassVar[str] = "heligman-pollard"
    factors: ClassVar[str] = "coordinate"
    _continued: ClassVar = PARAMETERS
    _repeats: ClassVar[tuple[str, ...]] = ("coordinate",)
    _fit_class: ClassVar = CurveFit
    _settings: ClassVar[Settings] = Settings(draws=500, target_accept=0.93, thin=2)

    rank: int | None = 0
    constant: Sequence[str] = ("B", "F")
    fixed: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.fixed, Mapping):
            raise SpecificationError(
                f"fixed must map parameters to values, such as {{'B': 1}}, not {self.fixed!r}."
            )
        for name in (*self.constant, *self.fixed):
            one_of("parameter", name, PARAMETERS)
        values = {name: checked_value(name, value) for name, value in self.fixed.items()}
        object.__setattr__(self, "constant", tuple(self.constant))
        object.__setattr__(self, "fixed", FrozenMapping(values))

    #: The last three are in the units of `CurveEstimate`.
    _known_priors: ClassVar = {
        **AGE_PRIORS,
        "drift_persistence": Prior(0.93, "proper-share", "median"),
        "filter_scale": Prior(0.4),
        "tail_scale": Prior(0.4, "non-negative"),
        "covariance_years": Prior(30.0),
        "level_scale": Prior(1.0),
        "innovation_scale": Prior(0.025, role="guess"),
        "icd_step_scale": Prior(0.2),
    }

    def equations(self, data: MortalityData, terms: Terms) -> pm.Model:
        """Those of one cause. A to K are badly collinear, so the priors are on `Coordinates`."""
        import pymc as pm

        first, sampled = self._first(data), {}
        with pm.Model(terms.name) as graph:
            scale, dims = terms.prior("level_scale") * first.units, terms.dims("free_parameter")
            sampled["first_coordinate"] = pm.Normal(
                "first_coordinate", first.centre, scale, dims=dims
            )
            if data.icd_changes:
                scale, dims = terms.prior("icd_step_scale"), terms.dims("icd_change", "parameter")
                sampled["icd_step"] = pm.Normal(
                    "icd_step", 0, scale * first.moving_units, dims=dims
                )
            sampled["path"] = terms.path()  # It follows the dynamics, from zero in the first year.
            for name, (dims, value) in self._parameters(sampled, data).items():
                pm.Deterministic(name, value, dims=terms.dims(*dims))  # A to K, and coordinate.
            terms.deaths()  # NegativeBinomial(exposure · exp(predictor + shocks), dispersion).
        return graph

    def predictor(  # type: ignore[override]
        self, data: Any, A: Any, B: Any, C: Any, D: Any, E: Any, F: Any, G: Any, H: Any, K: Any
    ) -> Any:
        """The log central rate of each age group."""
        curve = dict(zip(PARAMETERS, (A, B, C, D, E, F, G, H, K), strict=True))
        rates = group_rates({k: x[..., 0, :] for k, x in curve.items()}, data.ages, data.age_limit)
        return math_for(rates).log(rates + _SMALLEST_RATE).mT

    def future(
        self, draws: xr.Dataset, data: MortalityData, horizon: int, rng: np.random.Generator
    ) -> Mapping[str, np.ndarray]:
        """The parameters that move, from the future of each cause's coordinates."""
        coordinates, parts = self._coordinates(data), []
        for own in (draws.sel(cause=cause) for cause in data.causes):
            moved = self._ahead(own, horizon, rng) @ coordinates.placement(coordinates.moving)
            parts.append(coordinates.parameters(coordinates.still(_by_year(own))[:, -1:] + moved))
        return {name: np.dstack([part[name] for part in parts]) for name in coordinates.moving}

    def _parameters(self, sampled: Values, data: MortalityData) -> Labelled:
        """A to K, each year's on its own coding, and the moving coordinates on the latest."""
        coordinates, rest = self._coordinates(data), self._rest(sampled, data)
        moving = coordinates.placement(coordinates.moving)
        found: Labelled = {}
        for name, value in coordinates.parameters(rest + sampled["path"] @ moving).items():
            found[name] = ("year", "cause"), value[..., None]
            if name not in coordinates.moving:
                last = value[..., -1:]
                found[name] = ("cause",), 0 * last + coordinates.fixed.get(name, last)
        path = sampled["path"] + rest[..., -1:, :] @ moving.T
        return found | {"coordinate": (("year", "parameter"), path)}

    def _rest(self, sampled: Values, data: MortalityData) -> Any:
        """The coordinates (year, 9) without the path: the first year's, less later ICD steps."""
        coordinates = self._coordinates(data)
        rest = coordinates.of_fixed() + np.zeros((data.years.size, 1))
        free = coordinates.placement(coordinates.moving + coordinates.constant)
        rest = rest + sampled["first_coordinate"][..., None, :] @ free
        if data.icd_changes:
            before = 1.0 * np.less.outer(data.years, break_years(data.breaks))
            rest = rest - before @ sampled["icd_step"] @ coordinates.placement(coordinates.moving)
        return rest

    def _coordinates(self, data: MortalityData) -> Coordinates:
        return Coordinates.of(data, self.constant, self.fixed)

    def _first(self, data: MortalityData) -> CurveEstimate:
        return curve_estimate(
            self._observations(self._ordinary(data)), data, self._coordinates(data)
        )

    def _notes(self, data: MortalityData) -> tuple[str, ...]:
        return self._coordinates(data).notes

    def _parts(self, data: MortalityData) -> dict[str, MortalityData]:
        if len(data.causes) == 1:
            return {"": data}
        names = [re.sub("[/:]", "_", cause) for cause in data.causes]
        names = [name if names.count(name) == 1 else f"{name} {i}" for i, name in enumerate(names)]
        return {k: data.select(causes=[cause]) for k, cause in zip(names, data.causes, strict=True)}

    def _coords(self, data: MortalityData) -> dict[str, Any]:
        coordinates = self._coordinates(data)
        return super()._coords(data) | {
            "parameter": coordinates.moving,
            "free_parameter": coordinates.moving + coordinates.constant,
            "icd_change": break_years(data.breaks),
        }

    # The same model for the engine, which tests hold to the density of the equations.

    def _target(self, data: MortalityData, reference: MortalityData) -> Target:
        from bayesmort.engine.curve import Curve

        first, steps = self._first(reference), len(break_years(data.breaks))
        priors = {
            "first_coordinate": (first.centre, self._prior("level_scale") * first.units),
            "icd_step": (
                np.zeros((steps, first.pace.size)),
                self._prior("icd_step_scale") * first.moving_units,
            ),
        }
        structure = Curve(data, self._coordinates(data), priors, lambda x: self._rest(x, data))
        scale = self._prior("innovation_scale") * first.pace
        dynamics = self._latent(reference, "parameter", first.path, scale, first.effect)
        return self._counted(structure, dynamics, data, reference)

    def _reported(self, arrays: Values, data: MortalityData) -> Labelled:
        return self._parameters(arrays, data) | super()._reported(arrays, data)

    def _sampled(self, draws: xr.Dataset, data: MortalityData) -> dict[str, np.ndarray]:
        coordinates, draws = self._coordinates(data), draws.squeeze("cause")
        every, path = coordinates.of_parameters(_by_year(draws)), draws["coordinate"].to_numpy()
        moving, still = (
            every[..., coordinates.placement(names).argmax(axis=1)]
            for names in (coordinates.moving, coordinates.constant)
        )
        steps = np.diff(moving - path, axis=1)[:, np.isin(data.years[1:], break_years(data.breaks))]
        return {"first_coordinate": np.hstack([path[:, 0], still[:, 0]]), "icd_step": steps}


def _by_year(draws: xr.Dataset) -> dict[str, np.ndarray]:
    """One cause's A to K, each as (sample, year)."""
    values = [draws[name].to_numpy().reshape(draws.sizes["sample"], -1) for name in PARAMETERS]
    return dict(zip(PARAMETERS, np.broadcast_arrays(*values), strict=True))
