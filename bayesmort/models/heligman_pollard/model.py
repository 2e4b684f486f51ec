"""Heligman-Pollard with parameters that move over time."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort._checks import one_of, whole_number
from bayesmort._frozen import FrozenMapping
from bayesmort._random import resolve_seed, stream
from bayesmort.data.mortality import MortalityData
from bayesmort.errors import SpecificationError
from bayesmort.inference.priors import Prior
from bayesmort.inference.sampling import Settings
from bayesmort.models.age_fit import AgeFit
from bayesmort.models.age_model import AGE_PRIORS, BayesianAgeModel
from bayesmort.models.fit import future_paths, stacked
from bayesmort.models.heligman_pollard.coordinates import Coordinates
from bayesmort.models.heligman_pollard.curve import PARAMETERS, death_probability, group_rates
from bayesmort.scenarios.simulation import Simulator

if TYPE_CHECKING:
    from bayesmort.models.problems.base import Problem

# Keeps a rate that underflows from having no logarithm.
_SMALLEST_RATE = 1e-300


@dataclass(frozen=True, eq=False, repr=False)
class CurveFit(AgeFit):
    """The fit of `HeligmanPollard`, whose curves can be read at any age."""

    model: HeligmanPollard

    @property
    def notes(self) -> tuple[str, ...]:
        """The terms that were dropped or fixed because the data's ages cannot show them."""
        return self.model._coordinates(self.data).notes

    def curves(
        self,
        ages: Sequence[float] | float,
        *,
        horizon: int = 0,
        draws: int = 500,
        seed: int | None = None,
    ) -> xr.DataArray:
        """The probability of dying within a year (draw, year, age, cause) at exact `ages`.

        The years are the data's, and `horizon` more. These are the curves alone: the misfit that
        `forecast` adds belongs to the data's age groups.
        """
        points = np.atleast_1d(ages)
        if points.ndim > 1 or points.dtype.kind not in "iuf" or not (points >= 0).all():
            raise SpecificationError(f"ages must be numbers from 0 up, not {ages!r}.")
        horizon, rng = whole_number("horizon", horizon), stream(resolve_seed(seed))
        future = self.model._future(
            self, horizon, lambda p: death_probability(p, points), past=True
        )
        sets = np.resize(rng.permutation(future.parameter_sets), whole_number("draws", draws, 1))
        years = np.arange(self.data.years[0], self.data.years[-1] + horizon + 1)
        coords = {"draw": np.arange(draws), "year": years, "age": points, "cause": self.data.causes}
        return xr.DataArray(future.paths(sets, rng), coords, name="death_probability")


@dataclass(frozen=True, kw_only=True)
class HeligmanPollard(BayesianAgeModel):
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

    See `DynamicsOptions` and `BayesianAgeModel` for the other options, and `default_priors()` for
    the priors.
    """

    name: ClassVar[str] = "heligman-pollard"
    _path: ClassVar[str] = "coordinate"
    _fit_class: ClassVar = CurveFit
    _settings: ClassVar[Settings] = Settings(target_accept=0.93, thin=2)
    _known_priors: ClassVar = {
        **AGE_PRIORS,
        "drift_persistence": Prior(0.93, "proper-share"),
        "filter_scale": Prior(0.4),
        "tail_scale": Prior(0.4, "non-negative"),
        "covariance_years": Prior(30.0),
        "level_scale": Prior(1.0),
        "innovation_scale": Prior(0.025),
        "icd_step_scale": Prior(0.2),
    }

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
        values = {name: _checked_value(name, value) for name, value in self.fixed.items()}
        object.__setattr__(self, "constant", tuple(self.constant))
        object.__setattr__(self, "fixed", FrozenMapping(values))

    def _coordinates(self, data: MortalityData) -> Coordinates:
        return Coordinates.of(data, self.constant, self.fixed)

    def _problems(self, data: Any, reference: Any = None) -> list[Problem]:
        from bayesmort.models.problems.heligman_pollard import HeligmanPollardProblem

        problems: list[Problem] = []
        for cause in data.causes:
            own = data.select(causes=[cause])
            like = reference.select(causes=[cause]) if reference else own
            problems.append(HeligmanPollardProblem(self, own, like))
        return problems

    def _assemble(self, parts: list[xr.Dataset], data: Any) -> xr.Dataset:
        if len(parts) == 1:
            return parts[0]
        return xr.concat(parts, "cause", data_vars="all", join="exact").transpose(..., "cause")

    def _predictor(self, draws: xr.Dataset, data: MortalityData) -> np.ndarray:
        return _log_rates(_by_year(draws), data).swapaxes(2, 3)

    def _projection(self, fit: AgeFit, horizon: int) -> Simulator:
        return self._future(fit, horizon, lambda parameters: _log_rates(parameters, fit.data))

    def _future(
        self,
        fit: AgeFit,
        horizon: int,
        read: Callable[[Mapping[str, np.ndarray]], np.ndarray],
        *,
        past: bool = False,
    ) -> Simulator:
        """What `read` gives for the curves from the last year on, or from the first with `past`."""
        coordinates = self._coordinates(fit.data)
        moving = coordinates.placement(coordinates.moving)
        causes = [fit.posterior.sel(cause=cause) for cause in fit.data.causes]
        futures = [future_paths(own, self._path, horizon) for own in causes]

        def paths(sets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            parts = []
            for own, future in zip(causes, futures, strict=True):
                # The causes are independent, so each may skip its own explosive draws.
                chosen = future.parameter_sets[sets % future.parameter_sets.size]
                fitted = _by_year({name: stacked(own[name])[chosen] for name in PARAMETERS}, 2)
                still = coordinates.still({name: value[:, -1:] for name, value in fitted.items()})
                parameters = coordinates.parameters(still + future.paths(chosen, rng) @ moving)
                if past:
                    parameters = {
                        k: np.hstack([fitted[k][:, :-1], v]) for k, v in parameters.items()
                    }
                parts.append(read(parameters))
            return np.stack(parts, axis=-1)

        share = max(future.attrs["explosive_share"] for future in futures)
        sets = np.arange(max(future.parameter_sets.size for future in futures))
        return Simulator(paths, sets, {"explosive_share": share})


def _by_year(draws: Any, dimensions: int = 3) -> dict[str, np.ndarray]:
    """A to K, each with the dimension of years after that of draws."""
    values = [np.asarray(draws[name]) for name in PARAMETERS]
    yearly = np.broadcast_arrays(*(v if v.ndim == dimensions else v[:, None] for v in values))
    return dict(zip(PARAMETERS, yearly, strict=True))


def _log_rates(parameters: Mapping[str, np.ndarray], data: MortalityData) -> np.ndarray:
    return np.log(group_rates(parameters, data.ages, data.age_limit) + _SMALLEST_RATE)


def _checked_value(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise SpecificationError(f"The fixed value of {name} must be a number, not {value!r}.")
    number = float(value)
    wording, holds = {
        "A": ("at least 0 and below 1", 0 <= number < 1),
        "D": ("at least 0 and below 1", 0 <= number < 1),
        "K": ("a number", True),
    }.get(name, ("positive", number > 0))
    if not holds:
        raise SpecificationError(f"The fixed value of {name} must be {wording}, not {value!r}.")
    return number
