"""Longevity hedges: what each pays, how much risk it removes, and what kind of risk is left."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmort._checks import one_of, whole_number
from bayesmort.actuarial.risk import risk_measures, updated_estimates
from bayesmort.errors import DataError, SpecificationError
from bayesmort.forecasting.forecast import Forecast

_KINDS = ("indemnity", "index", "q-forward")


@dataclass(frozen=True)
class Hedge:
    """A contract that exchanges a fixed leg, set at its best estimate, for a floating one.

    Attributes:
        kind: An "indemnity" swap pays what the scheme really pays. An "index" swap pays what the
            scheme's members would be paid if they died exactly as the nation's rates say. A
            "q-forward" pays its fixed rate less the nation's probability of death.
        year, ages: A q-forward's year, at whose end it pays, and its first and last age.
    """

    kind: str
    year: int | None = None
    ages: tuple[int, int] = (70, 89)

    def __post_init__(self) -> None:
        one_of("hedge", self.kind, _KINDS)
        if (self.kind == "q-forward") != (self.year is not None):
            raise SpecificationError(
                "A q-forward has a year, as in q-forward:2035. A swap has none."
            )
        whole_number("year", self.year or 0)

    @classmethod
    def of(cls, given: Hedge | str) -> Hedge:
        """From text such as `index` or `q-forward:2035:75-84`."""
        if isinstance(given, Hedge):
            return given
        if not (found := re.fullmatch(r"([^:]+)(?::(\d{4})(?::(\d+)-(\d+))?)?", str(given))):
            raise SpecificationError(
                f"A hedge is indemnity, index or such as q-forward:2035:75-84, not {given!r}."
            )
        ages = (int(found[3]), int(found[4])) if found[3] else cls.ages
        return cls(found[1], int(found[2]) if found[2] else None, ages)

    def __str__(self) -> str:
        if self.year is None:
            return f"{self.kind} swap"
        return f"q-forward on ages {self.ages[0]}-{self.ages[1]} in {self.year}"

    def probabilities(self, nation: Forecast) -> np.ndarray:
        """A q-forward's index (draw,): the mean over the age groups that start within its ages."""
        within = (nation.ages >= self.ages[0]) & (nation.ages <= self.ages[1])
        if self.year not in nation.years or not within.any():
            raise DataError(
                f"The {self} is outside the scenarios, which run from {nation.years[0]} to "
                f"{nation.years[-1]} and from age {nation.ages[0]} to {nation.ages[-1]}."
            )
        rates = nation.rates.sel(year=self.year).to_numpy()[:, within].sum(axis=2)
        return -np.expm1(-rates).mean(axis=1)


class Hedged(NamedTuple):
    """One hedge in every scenario.

    Attributes:
        floating: The present value (draw,) that one unit of it pays the scheme.
        fixed: What the scheme pays for that unit, by year.
        ratio: The units that leave the least variance.
    """

    name: str
    floating: np.ndarray
    fixed: np.ndarray
    ratio: float

    @classmethod
    def of(cls, hedge: Hedge, floating: np.ndarray, fixed: np.ndarray, cost: np.ndarray) -> Hedged:
        """The ratio is the regression of the liability's `cost` on the floating leg."""
        centred = floating - floating.mean()
        varies = centred.std() > 1e-12 * abs(floating.mean())
        ratio = float(cost @ centred / (centred @ centred)) if varies else 0.0
        return cls(str(hedge), floating, fixed, 1.0 if hedge.kind == "indemnity" else ratio)


def effectiveness(
    hedges: Sequence[Hedged],
    run_off: np.ndarray,
    systematic: np.ndarray,
    gaps: np.ndarray,
    discount: np.ndarray,
    level: float,
) -> pd.DataFrame:
    """As `Valuation.hedges` gives it. `gaps` (draw, age) are today's rates over the nation's."""

    def capital(losses: np.ndarray) -> float:
        return float(risk_measures(losses, level)["value"]["capital"])

    rows, whole = {}, run_off.var() or np.nan
    for name, floating, fixed, ratio in hedges:
        hedged, parts = run_off - ratio * floating, np.zeros(3)
        if left := hedged.var():
            missed = systematic - ratio * floating
            of_level = updated_estimates(missed[:, None], gaps)[0].var()
            parts = np.array([of_level, missed.var() - of_level, (run_off - systematic).var()])
            # They are independent, so only the chance of the draws keeps them from adding up.
            parts *= left / whole / parts.sum()
        rows[name] = {
            "fixed_leg": abs(ratio * fixed @ discount),
            "hedge_ratio": ratio,
            "variance_removed": 1 - left / whole,
            "capital_removed": 1 - capital(hedged) / (capital(run_off) or np.nan),
            **dict(zip(("level", "trend", "chance"), parts, strict=True)),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("hedge")
