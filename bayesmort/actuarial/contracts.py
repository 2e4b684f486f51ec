"""Premiums and reserves of one contract on one life, in every scenario."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, asdict, dataclass
from numbers import Real
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._checks import one_of, whole_number
from bayesmort.actuarial.cohorts import (
    BasisOptions,
    CohortRates,
    prospective_values,
    require_forecast,
)
from bayesmort.actuarial.interest import Interest, discount_factors
from bayesmort.actuarial.terms import KINDS, Kind, Terms, broken_rules
from bayesmort.data.grid import chosen_causes
from bayesmort.errors import SpecificationError
from bayesmort.scenarios.forecast import Forecast
from bayesmort.scenarios.ungroup import MAX_AGE


@dataclass(frozen=True)
class Contract:
    """A yearly contract on one life. Death benefits are paid at the end of the year of death.

    Attributes:
        kind: "annuity" (due: paid at the start of each year), "annuity-immediate" (at the end),
            "term", "whole-life", "endowment" or "pure-endowment".
        age: The exact age at the valuation.
        amount: The first yearly payment, or the sum assured in the first year of cover.
        term: The years of payments or of cover, after any deferral. None is for life.
        deferral: The years before payments or cover start.
        indexation: The yearly growth of `amount`, once payments or cover have started.
        causes: The causes of death that are covered. By default, all.
        multiplier: The life's force of mortality over the forecast's.
        premium_term: The years of level premiums, paid in advance. By default they run to the end
            of the cover, or through an annuity's deferral.
    """

    kind: Kind
    age: int
    _: KW_ONLY
    amount: float = 1.0
    term: int | None = None
    deferral: int = 0
    indexation: float = 0.0
    causes: Sequence[str] | str | None = None
    multiplier: float = 1.0
    premium_term: int | None = None

    def __post_init__(self) -> None:
        one_of("contract", self.kind, KINDS)
        if self.causes is not None and not isinstance(self.causes, str):
            object.__setattr__(self, "causes", tuple(self.causes))
        for name, value in asdict(self).items():
            optional = name in ("kind", "causes") or (name.endswith("term") and value is None)
            is_number = isinstance(value, Real) and not isinstance(value, bool)
            if not optional and not (is_number and math.isfinite(value)):
                raise SpecificationError(f"{name} must be a number, not {value!r}.")
        for bad, name, problem in broken_rules(self._policy()):
            if bad.any():
                raise SpecificationError(f"{name} is {getattr(self, name)!r}: {problem}")

    def single_premium(
        self, forecast: Forecast, interest: Interest, **options: Unpack[BasisOptions]
    ) -> xr.DataArray:
        """The expected present value of the benefits in each scenario (draw,).

        Args:
            interest: A flat yearly rate, or spot rates by maturity: a mapping, Series or file.
            options: `year`, `closing` and `max_age`; see `BasisOptions`.
        """
        benefits, _ = self._values(forecast, interest, options)
        return by_draw(benefits[0], forecast, "single_premium")

    def level_premium(
        self, forecast: Forecast, interest: Interest, **options: Unpack[BasisOptions]
    ) -> xr.DataArray:
        """The yearly net premium that pays for the benefits in each scenario (draw,)."""
        benefits, premiums = self._values(forecast, interest, options)
        return by_draw(benefits[0] / premiums[0], forecast, "level_premium")

    def reserves(
        self,
        forecast: Forecast,
        interest: Interest,
        *,
        premium: float | xr.DataArray | None = None,
        **options: Unpack[BasisOptions],
    ) -> xr.DataArray:
        """Future benefits less premiums (draw, duration), for a life that is still alive.

        Each is taken just before the premium and the survival benefit of its duration.

        Args:
            premium: The yearly premium: a number, or one a draw. By default it is the one that
                makes the mean reserve at issue zero.
        """
        benefits, premiums = self._values(forecast, interest, options)
        charged = np.asarray(
            benefits[0].mean() / premiums[0].mean() if premium is None else premium
        )
        fits = charged.dtype.kind in "iuf" and charged.shape in ((), benefits[0].shape)
        if not fits or not ((charged >= 0) & (charged < np.inf)).all():
            raise SpecificationError(
                "premium must be an amount of 0 or more, or one for each draw."
            )
        coords = {**forecast.rates["draw"].coords, "duration": np.arange(len(benefits))}
        values = (benefits - charged * premiums).T
        return xr.DataArray(values, coords, ("draw", "duration"), name="reserve")

    def _policy(self) -> pd.DataFrame:
        fields = {**asdict(self), "contract": self.kind, "premium": 1.0}
        return pd.DataFrame([fields]).astype({"term": float, "premium_term": float})

    def _values(
        self, forecast: Forecast, interest: Interest, options: BasisOptions
    ) -> tuple[np.ndarray, np.ndarray]:
        """The value (duration, draw) of the benefits, and of a premium of 1."""
        known, age = require_forecast(forecast).causes, int(self.age)
        causes = [] if self.causes is None else chosen_causes(known, self.causes)
        terms = Terms.of(self._policy())
        max_age = whole_number("max_age", options.get("max_age", MAX_AGE))
        if age >= max_age:
            raise SpecificationError(f"The table ends at age {max_age}, and the life is {age}.")
        span = int(terms.spans(age, max_age)[0])
        discount = discount_factors(interest, span + 1)
        rates = CohortRates.of(forecast, {age: span}, causes, **options)
        force, covered = self.multiplier * rates.force(age, span), rates.share(age, span, causes)
        on_survival, on_death, premiums = (each[0] for each in terms.payments(span))
        return (
            prospective_values(force, covered, on_survival, on_death, discount),
            prospective_values(force, 0, premiums, on_death, discount),
        )


def annuity(
    forecast: Forecast,
    age: int,
    interest: Interest,
    *,
    due: bool = True,
    term: int | None = None,
    deferral: int = 0,
    indexation: float = 0.0,
    multiplier: float = 1.0,
    **options: Unpack[BasisOptions],
) -> xr.DataArray:
    """The value (draw,) of 1 a year, paid in advance if `due` and else in arrears.

    By default it is for life, from the first forecast year. See `Contract` for the arguments.
    """
    kind: Kind = "annuity" if due else "annuity-immediate"
    contract = Contract(
        kind, age, term=term, deferral=deferral, indexation=indexation, multiplier=multiplier
    )
    return contract.single_premium(forecast, interest, **options).rename("annuity")


def assurance(
    forecast: Forecast,
    age: int,
    interest: Interest,
    *,
    term: int | None = None,
    causes: Sequence[str] | str | None = None,
    multiplier: float = 1.0,
    **options: Unpack[BasisOptions],
) -> xr.DataArray:
    """The value (draw,) of 1 paid at the end of the year of death.

    By default it is for life and any cause. See `Contract` for the arguments.
    """
    kind: Kind = "whole-life" if term is None else "term"
    contract = Contract(kind, age, term=term, causes=causes, multiplier=multiplier)
    return contract.single_premium(forecast, interest, **options).rename("assurance")


def by_draw(values: np.ndarray, forecast: Forecast, name: str) -> xr.DataArray:
    """Label one value a scenario."""
    return xr.DataArray(values, forecast.rates["draw"].coords, "draw", name=name)
