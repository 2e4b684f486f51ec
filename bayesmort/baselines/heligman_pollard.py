"""The Heligman-Pollard model in two steps: a curve for each year, then its parameters' forecast."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import ClassVar, Literal

import numpy as np
import xarray as xr

from bayesmort._checks import one_of, positive_number
from bayesmort._frozen import FrozenMapping
from bayesmort.baselines.age_model import AgeBaseline, ClassicalAgeFit
from bayesmort.baselines.johansen import Johansen
from bayesmort.baselines.second_step import Dynamics, series_model
from bayesmort.baselines.series_model import SeriesModel
from bayesmort.baselines.yearly_curves import Curves, unseen_terms
from bayesmort.data.mortality import MortalityData
from bayesmort.data.series import SeriesData, interpolated
from bayesmort.errors import DataError, SpecificationError
from bayesmort.fitting.curve import PARAMETERS
from bayesmort.forecasting.simulation import Paths

_FIXABLE = ("B", "C", "E", "F", "K")
_NAMES = np.array(PARAMETERS)


@dataclass(frozen=True)
class HeligmanPollard(AgeBaseline):
    """The two steps of Gaille and Sherris (2011), for each cause on its own.

        q_x = A^((x+B)^C) + D exp(-E (ln x - ln F)²) + G H^x / (1 + K G H^x)

    Each year's curve minimises the squared relative error of q. The parameters are then forecast
    on log scales, so that every simulated curve is valid. Data that start at age 5 or later have
    no child term (A = 0), and at 25 or later no hump (D = 0). Without a separate age 0, C is held
    at its median.

    Attributes:
        dynamics: "johansen", the paper's VECM: order 1, a free constant, and stationary
            parameters left out of the relations. Or "arima", "random-walk" (with drift), or an
            `ARIMA` or `Johansen` with options of its own.
        fixed: Those of B, C, E, F and K that do not move: a value, or "median" for the median
            over the years of a first fit in which the parameter moves.
        icd: "ratios" applies comparability ratios, as the paper does. "dummies" lets the
            parameters jump at each change, and "none" ignores the changes.
        jump_off: Whether forecasts start from the "fitted" or the last "observed" rates.
    """

    name: ClassVar[str] = "heligman-pollard-ls"
    dynamics: Dynamics = "johansen"
    fixed: Mapping[str, float | Literal["median"]] = field(
        default_factory=lambda: {"B": 1.0, "F": "median"}
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._second_step()
        if not isinstance(self.fixed, Mapping):
            raise SpecificationError(
                f"fixed must be a mapping, such as {{'B': 1, 'F': 'median'}}, not {self.fixed!r}."
            )
        for name, value in self.fixed.items():
            one_of("parameter to fix", name, _FIXABLE)
            any_sign = name == "K" and isinstance(value, Real) and math.isfinite(value)
            if value != "median" and not any_sign:
                positive_number(f"{name}, unless it is 'median',", value)
        object.__setattr__(self, "fixed", FrozenMapping(self.fixed))

    def _second_step(self) -> SeriesModel:
        return series_model(self.dynamics, Johansen(trend="constant", stationary="auto"))

    def _estimate(self, data: MortalityData) -> xr.Dataset:
        parameters, coordinates, moving, converged = [], [], [], True
        for cause in data.causes:
            curves, found, settled = self._first_step(data, cause)
            parameters.append(curves.parameters(found))
            coordinates.append(found)
            moving.append(curves.moving)
            converged &= settled
        fitted_years = np.isfinite(coordinates).all(axis=2).sum(axis=1)
        return xr.Dataset(
            {
                name: (("year", "cause"), np.column_stack([values[name] for values in parameters]))
                for name in PARAMETERS
            },
            coords={
                "year": data.years,
                "cause": data.causes,
                "parameter": _NAMES,
                "coordinates": (("cause", "year", "parameter"), np.array(coordinates)),
            },
            attrs={
                "moving": ", ".join(_NAMES[moving[0]]),
                "parameter_count": int(fitted_years @ np.sum(moving, axis=1)),
                "converged": int(converged),
            },
        )

    def _series(self, estimates: xr.Dataset, data: MortalityData) -> list[SeriesData]:
        moves = np.isin(_NAMES, estimates.attrs["moving"].split(", "))
        return [
            SeriesData(
                xr.DataArray(found[:, moves], {"year": data.years, "cause": _NAMES[moves]}),
                icd_changes=data.breaks[cause],
                exceptional_years=data.exceptional_years,
                name=f"the curve of {cause} in {data.label}",
            )
            for cause, found in zip(data.causes, estimates["coordinates"].data, strict=True)
        ]

    def _first_step(self, data: MortalityData, cause: str) -> tuple[Curves, np.ndarray, bool]:
        """The curves' coordinates (year, 9), NaN in a year that has too few ages to fit."""
        by_year = {} if data.ages[:2].tolist() == [0, 1] else {"C": "median"}
        fixed = {**by_year, **self.fixed, **unseen_terms(data.ages)}
        given = {name: float(value) for name, value in fixed.items() if value != "median"}
        deaths = data.deaths.sel(cause=cause).clip(min=0.5)
        rates = (deaths / data.exposure.where(data.exposure > 0)).to_numpy()
        needed = len(PARAMETERS) - len(fixed)
        fittable = np.isfinite(rates).sum(axis=1) >= needed
        if not fittable.any() or data.ages[-1] < 50:
            raise DataError(
                f"The Heligman-Pollard curve needs at least {needed} age groups in a year, and "
                f"ages above 50. The data have {data.ages.size}, from {data.ages[0]} to "
                f"{data.ages[-1]}. Use more ages, or LeeCarter."
            )
        ordinary = ~np.isin(data.years, data.exceptional_years)
        curves = Curves(data.ages, data.age_limit, given)
        anchor = curves.pooled(rates[ordinary])
        found, converged = curves.yearly(rates[fittable], anchor)
        if len(given) < len(fixed):
            first = curves.parameters(found[ordinary[fittable]])
            medians = {name: float(np.median(first[name])) for name in fixed}
            curves = Curves(data.ages, data.age_limit, medians)
            anchor = np.median(found[ordinary[fittable]], axis=0)
            found, converged = curves.yearly(rates[fittable], anchor)
        coordinates = np.full((data.years.size, len(PARAMETERS)), np.nan)
        coordinates[fittable] = found
        return curves, coordinates, converged

    def _log_rates(self, estimates: xr.Dataset, data: MortalityData) -> np.ndarray:
        rates = [
            _curves(estimates, data, c).rates(interpolated(coordinates))
            for c, coordinates in enumerate(estimates["coordinates"].to_numpy())
        ]
        return np.log(np.stack(rates, axis=-1))

    def _paths(self, fit: ClassicalAgeFit, data: MortalityData, horizon: int) -> Paths:
        def paths(sets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            rates, simulate = [], self._second_step()._simulate
            for c, dynamics in enumerate(fit.dynamics):
                last = interpolated(fit.estimates["coordinates"].to_numpy()[c])[-1]
                coordinates = np.tile(last, (sets.size, horizon, 1))
                moves = np.isin(_NAMES, dynamics["cause"].to_numpy().tolist())
                coordinates[..., moves] = simulate(dynamics, horizon, sets.size, rng)
                rates.append(_curves(fit.estimates, data, c).rates(coordinates))
            return np.log(np.stack(rates, axis=-1))

        return paths


def _curves(estimates: xr.Dataset, data: MortalityData, c: int) -> Curves:
    still = set(PARAMETERS) - set(estimates.attrs["moving"].split(", "))
    fixed = {name: float(estimates[name][0, c]) for name in still}
    return Curves(data.ages, data.age_limit, fixed)
