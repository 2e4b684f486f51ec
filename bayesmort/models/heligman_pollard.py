"""Heligman-Pollard with parameters that move over time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort._checks import one_of, whole_number
from bayesmort._frozen import FrozenMapping
from bayesmort._random import resolve_seed, stream
from bayesmort.data.mortality import MortalityData
from bayesmort.dynamics.stability import is_stable
from bayesmort.engine.coordinates import checked_value
from bayesmort.errors import SpecificationError
from bayesmort.fitting.curve import PARAMETERS, death_probability, group_rates
from bayesmort.inference.arrays import math_for
from bayesmort.inference.priors import Prior
from bayesmort.inference.sampling import Settings
from bayesmort.models.age_model import AGE_PRIORS, BuiltIn
from bayesmort.models.form import Form
from bayesmort.posterior.draws import some_draws
from bayesmort.posterior.fit import Fit
from bayesmort.terms import curve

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

        The years are the data's, and `horizon` more. These are the curves alone: the departure and
        the shocks that `forecast` adds belong to the data's age groups.
        """
        points = np.atleast_1d(ages)
        if points.ndim > 1 or points.dtype.kind not in "iuf" or not (points >= 0).all():
            raise SpecificationError(f"ages must be numbers from 0 up, not {ages!r}.")
        horizon, rng = whole_number("horizon", horizon), stream(resolve_seed(seed))
        data, count = self._bound.data, whole_number("draws", draws, 1)
        sets = np.resize(rng.permutation(np.flatnonzero(is_stable(self.posterior))), count)
        chosen = some_draws(self.posterior, sets)
        future = self.model.future(chosen, data, horizon, rng)
        values = {name: chosen[name].to_numpy() for name in PARAMETERS}
        values = {
            name: np.hstack([past, future[name]]) if name in future else past[:, None]
            for name, past in values.items()
        }
        years = np.arange(data.years[0], data.years[-1] + horizon + 1)
        coords = {"draw": np.arange(count), "year": years, "age": points, "cause": data.causes}
        return xr.DataArray(death_probability(values, points).mT, coords, name="death_probability")


@dataclass(frozen=True, kw_only=True)
class HeligmanPollard(BuiltIn):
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
    form: ClassVar[Form] = replace(
        BuiltIn.form,
        structure=curve.Curve,
        priors={
            **AGE_PRIORS,
            "drift_persistence": Prior(0.93, "proper-share", "median"),
            "filter_scale": Prior(0.4),
            "tail_scale": Prior(0.4, "non-negative"),
            "covariance_years": Prior(30.0),
            # These three are in the units of `CurveEstimate`.
            "level_scale": Prior(1.0),
            "innovation_scale": Prior(0.025, role="guess"),
            "icd_step_scale": Prior(0.2),
        },
        fit_class=CurveFit,
        settings=Settings(draws=500, target_accept=0.93, thin=2),
        relates_causes=False,
        continued=PARAMETERS,
        repeats=("coordinate",),
    )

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

    def predictor(  # type: ignore[override]
        self, data: Any, A: Any, B: Any, C: Any, D: Any, E: Any, F: Any, G: Any, H: Any, K: Any
    ) -> Any:
        """The log central rate of each age group."""
        named = dict(zip(PARAMETERS, (A, B, C, D, E, F, G, H, K), strict=True))
        rates = group_rates({k: x[..., 0, :] for k, x in named.items()}, data.ages, data.age_limit)
        return math_for(rates).log(rates + _SMALLEST_RATE).mT

    def future(
        self, draws: xr.Dataset, data: MortalityData, horizon: int, rng: np.random.Generator
    ) -> Mapping[str, np.ndarray]:
        """The parameters that move, from the future of each cause's coordinates."""
        return curve.future(self, draws, data, horizon, rng)
