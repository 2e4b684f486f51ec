"""Loans whose outstanding debt is insured, after chapter III of Passannante (2013-14)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal, Unpack, get_args

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._checks import one_of, positive_number, whole_number
from bayesmort.actuarial.cohorts import (
    BasisOptions,
    CohortRates,
    prospective_values,
    require_forecast,
)
from bayesmort.actuarial.contracts import by_draw
from bayesmort.actuarial.diagnosis import diagnosis_forces
from bayesmort.actuarial.interest import Interest, discount_factors, yearly_rate
from bayesmort.data.grid import chosen_causes
from bayesmort.errors import SpecificationError
from bayesmort.forecasting.forecast import Forecast

Cover = Literal["SIL", "SpeIL", "SCILsa", "SCILa", "SpeCILa"]
COVERS: tuple[Cover, ...] = get_args(Cover)
#: The covers that pay on death from named causes only, and those that pay on diagnosis.
NEED_CAUSES, NEED_DIAGNOSIS = ("SpeIL", "SpeCILa"), ("SCILsa", "SCILa", "SpeCILa")


@dataclass(frozen=True)
class Loan:
    """A loan of `amount`, repaid over `term` years by equal instalments at each year's end."""

    amount: float
    term: int
    rate: float

    def __post_init__(self) -> None:
        positive_number("amount", self.amount)
        if whole_number("term", self.term, 1) > 100:
            raise SpecificationError(f"term is in years, and can be at most 100, not {self.term}.")
        yearly_rate("rate", self.rate)

    @property
    def instalment(self) -> float:
        """What the borrower pays the lender each year."""
        return float(self.amount / self._annuities()[0])

    def schedule(self) -> pd.DataFrame:
        """By year: the `instalment`, its `interest` and `principal`, and the `balance` after it.

        `benefit` is what the insurer pays at the end of the year of a claim: the whole debt, with
        that year's interest.
        """
        owed = self.instalment * self._annuities()
        columns = {
            "instalment": self.instalment,
            "interest": self.rate * owed,
            "principal": self.instalment - self.rate * owed,
            "balance": np.append(owed[1:], 0),
            "benefit": (1 + self.rate) * owed,
        }
        return pd.DataFrame(columns, pd.RangeIndex(1, self.term + 1, name="year"))

    def price(
        self,
        forecast: Forecast,
        age: int,
        interest: Interest,
        cover: Cover = "SIL",
        *,
        causes: Sequence[str] | str | None = None,
        diagnosis: pd.Series | Mapping[int, float] | None = None,
        overlap: float = 0.0,
        premium_term: int | None = None,
        multiplier: float = 1.0,
        **options: Unpack[BasisOptions],
    ) -> xr.Dataset:
        """The `single_premium`, yearly `premium` and total yearly `payment` in each scenario.

        Death and diagnosis compete within each year. Premiums are paid in advance, and stop at
        death or at the first claim. `payment` is the instalment plus the premium.

        Args:
            interest: The insurer's rate or yield curve, as opposed to the loan's rate.
            cover: What clears the debt. "SIL": any death. "SpeIL": death from `causes`. "SCILsa":
                diagnosis. "SCILa": diagnosis or any death. "SpeCILa": diagnosis, or death from
                `causes`.
            diagnosis: The yearly probability of a first diagnosis by age; see `read_diagnosis`.
            overlap: The share of the deaths from `causes` that follow a diagnosis, and so are
                not a second claim. The default, 0, gives the dearest accelerated cover.
            premium_term: The years of premiums. By default, the loan's term.
            multiplier: The borrower's force of mortality over the forecast's.
            options: `year`, `closing` and `max_age`; see `BasisOptions`.
        """
        one_of("cover", cover, COVERS)
        age, known = whole_number("age", age), require_forecast(forecast).causes
        paying = (
            self.term if premium_term is None else whole_number("premium_term", premium_term, 1)
        )
        if paying > self.term:
            raise SpecificationError(f"premium_term is {paying}, beyond the term of {self.term}.")
        if not isinstance(overlap, Real) or not 0 <= overlap <= 1:
            raise SpecificationError(f"overlap is a share, from 0 to 1, not {overlap!r}.")
        if causes is None and (cover in NEED_CAUSES or (overlap and cover in NEED_DIAGNOSIS)):
            subject = f"{cover} cover" if cover in NEED_CAUSES else "An overlap"
            raise SpecificationError(f"{subject} needs causes, from: {', '.join(known)}.")
        named = [] if causes is None else chosen_causes(known, causes)
        illness = np.zeros((self.term, 1))
        if cover in NEED_DIAGNOSIS:
            if diagnosis is None:
                raise SpecificationError(f"{cover} cover needs a table of diagnosis rates.")
            illness[:, 0] = diagnosis_forces(diagnosis, age, self.term)
        rates = CohortRates.of(forecast, {age: self.term}, named, **options)
        death = positive_number("multiplier", multiplier) * rates.force(age, self.term)[:-1]
        specific = death * rates.share(age, self.term, named)[:-1]
        # No more people can die after a diagnosis than are diagnosed.
        counted = np.minimum(overlap * specific, illness)
        leaving = illness + death - counted
        claiming = illness
        if cover != "SCILsa":
            claiming = illness + (specific if cover in NEED_CAUSES else death) - counted
        covered = claiming / np.maximum(leaving, 1e-300)
        discount = discount_factors(interest, self.term)
        benefit, due = self.schedule()["benefit"].to_numpy(), np.arange(self.term) < paying
        single = prospective_values(leaving, covered, 0 * benefit, benefit, discount)[0]
        premium = single / prospective_values(leaving, 0, due, benefit, discount)[0]
        values = {
            "single_premium": single,
            "premium": premium,
            "payment": self.instalment + premium,
        }
        return xr.Dataset({name: by_draw(each, forecast, name) for name, each in values.items()})

    def _annuities(self) -> np.ndarray:
        """The value, at the start of each year, of 1 at the end of it and of each later year."""
        return np.cumsum((1 + self.rate) ** -np.arange(1.0, self.term + 1))[::-1]
