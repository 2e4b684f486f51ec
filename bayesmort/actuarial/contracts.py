"""Premiums and reserves of one contract, in every scenario."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, asdict, dataclass
from itertools import chain, product
from numbers import Real
from typing import Any, Unpack, cast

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
from bayesmort.actuarial.increases import LINKS, margin_of
from bayesmort.actuarial.interest import Curves, Interest
from bayesmort.actuarial.legs import DEATH, MEMBER, PREMIUM, SPOUSE, Legs, neighbours
from bayesmort.actuarial.sources import are_joint
from bayesmort.actuarial.terms import KINDS, Kind, broken_rules, check_inflation, completed
from bayesmort.data.grid import chosen_causes
from bayesmort.errors import DataError, SpecificationError
from bayesmort.forecasting.forecast import Forecast
from bayesmort.lifetables.ungroup import MAX_AGE

_OPTIONAL = ("term", "premium_term", "spouse_age", "floor", "cap", "revaluation_cap")


class ContractOptions(BasisOptions, total=False):
    """With `spouse`, the second life's forecast, and `inflation`, given as `interest` is.

    The spouse's draws pair with the member's, one by one.
    """

    spouse: Forecast | None
    inflation: Interest | None


@dataclass(frozen=True)
class Contract:
    """A contract on one life or two. Death benefits are paid at the end of the year of death.

    Attributes:
        kind: "annuity" (due: paid at the start of each year), "annuity-immediate" (at the end),
            "term", "whole-life", "endowment" or "pure-endowment".
        age: The exact age at the valuation. It and every term may have a fraction.
        amount: The first yearly payment, or the sum assured in the first year of cover.
        term: The years of payments or of cover, after any deferral. None is for life.
        deferral: The years before payments or cover start.
        indexation: The yearly growth of `amount`, once payments or cover have started. An annuity's
            may be "inflation", or such as "inflation + 1%".
        floor, cap: The bounds of each year's increase, if it follows inflation.
        revaluation: The yearly growth of an annuity's `amount` in deferment, given in the same way.
        revaluation_cap: Its most by inflation, as a yearly rate over the whole deferment.
        causes: The causes of death that are covered. By default, all.
        multiplier, spouse_multiplier: Each life's force of mortality over the forecast's.
        premium_term: The years of level premiums, paid in advance. By default they run to the end
            of the cover, or through an annuity's deferral.
        frequency: The payments a year of an annuity, or of another contract's premiums. Amounts
            are still yearly.
        guarantee: The years for which an annuity is certain, once it has started.
        spouse_age: Of a second life, whose forecast the methods take as `spouse`.
        reversion: The share of the benefit that goes on while the spouse outlives the member.
        retained: The share that goes on while the member outlives the spouse. With 0 and no
            reversion, the contract ends at the first death; with 1 and 1, at the second.
        married: The chance that there is a spouse.
        lapse: The share of term or whole-life policies that end unpaid at each year's end.
        expense, expense_growth: The cost at the start of each year in force, and its growth.
    """

    kind: Kind
    age: float
    _: KW_ONLY
    amount: float = 1.0
    term: float | None = None
    deferral: float = 0
    indexation: float | str = 0.0
    floor: float | None = None
    cap: float | None = None
    revaluation: float | str = 0.0
    revaluation_cap: float | None = None
    causes: Sequence[str] | str | None = None
    multiplier: float = 1.0
    premium_term: float | None = None
    frequency: int = 1
    guarantee: float = 0
    spouse_age: float | None = None
    spouse_multiplier: float = 1.0
    reversion: float = 0.0
    retained: float = 1.0
    married: float = 1.0
    lapse: float = 0.0
    expense: float = 0.0
    expense_growth: float = 0.0

    def __post_init__(self) -> None:
        one_of("contract", self.kind, KINDS)
        if self.causes is not None and not isinstance(self.causes, str):
            object.__setattr__(self, "causes", tuple(self.causes))
        for name, value in self._fields().items():
            optional = name in ("kind", "causes") or (name in _OPTIONAL and value is None)
            is_number = isinstance(value, Real) and not isinstance(value, bool)
            if not optional and not (is_number and math.isfinite(value)):
                raise SpecificationError(f"{name} must be a number, not {value!r}.")
        for bad, name, problem in broken_rules(self._policy()):
            if bad.any():
                raise SpecificationError(f"{name} is {getattr(self, name)!r}: {problem}")

    def single_premium(
        self, forecast: Forecast, interest: Interest, **options: Unpack[ContractOptions]
    ) -> xr.DataArray:
        """The expected present value of benefits and expenses in each scenario (draw,).

        Args:
            interest: A flat yearly rate, or spot rates by maturity: a mapping, Series or file.
            options: `year` or `date`, `closing`, `max_age`, `spouse` and `inflation`.
        """
        benefits, _ = self._values(forecast, interest, options)
        return by_draw(benefits[0], forecast, "single_premium")

    def level_premium(
        self, forecast: Forecast, interest: Interest, **options: Unpack[ContractOptions]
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
        **options: Unpack[ContractOptions],
    ) -> xr.DataArray:
        """Future benefits less premiums (draw, duration), while every life is still alive.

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

    def _fields(self) -> dict[str, Any]:
        """With a margin and a mark for each that follows inflation."""
        fields = asdict(self)
        for name, mark in LINKS.items():
            if isinstance(fields[name], str) and (margin := margin_of(fields[name])) is not None:
                fields |= {name: margin, mark: 1}
        return fields

    def _policy(self) -> pd.DataFrame:
        fields = {**self._fields(), "contract": self.kind, "premium": 1.0}
        return completed(pd.DataFrame([fields]).astype(dict.fromkeys(_OPTIONAL, float)))

    def _values(
        self, forecast: Forecast, interest: Interest, options: ContractOptions
    ) -> tuple[np.ndarray, np.ndarray]:
        """The value (duration, draw) of the benefits, and of a premium of 1."""
        basis: Any = dict(options)
        known, spouse = require_forecast(forecast).causes, basis.pop("spouse", None)
        causes = [] if self.causes is None else chosen_causes(known, self.causes)
        check_inflation(policy := self._policy(), inflation := basis.pop("inflation", None))
        legs, increases = Legs.of(policy, np.array([len(causes)]))
        basis["younger"] = not (legs.kind == DEATH).any()
        max_age = whole_number("max_age", basis.get("max_age", MAX_AGE))
        lives = [(forecast, self.age)]
        if (legs.status != MEMBER).any():
            lives.append((_paired(spouse, forecast), cast(float, self.spouse_age)))
        if basis.get("year") is None and basis.get("date") is None:
            basis["year"] = int(max(own.years[0] for own, _ in lives))
        member, *partner = (_mixture(*life, legs, causes, max_age, basis) for life in lives)
        longest = max(len(force) for _, force, _ in (*member, *chain(*partner)))
        years = int(legs.stop[(legs.vests >= 0) & (legs.vests < longest)].max(initial=longest))
        (discount, prices), t = Curves.of(interest, inflation, years), np.arange(years)
        payments = legs.payments(discount, increases.paths(prices))
        values = np.zeros((2, years, forecast.rates.sizes["draw"]))
        for leg, kept, lost in zip(zip(*legs, strict=True), *payments, strict=True):
            own = Legs(*leg)
            mixtures = [member] * int(own.status != SPOUSE) + partner * int(own.status != MEMBER)
            for parts in product(*mixtures):
                weights, forces, shares = zip(*parts, strict=True)
                first = self.spouse_multiplier if own.status == SPOUSE else self.multiplier
                # Each life's last year, which nobody survives, is repeated to the end.
                force, *others = (each.take(t, axis=0, mode="clip") for each in forces)
                force = force * first + sum(others) * self.spouse_multiplier
                force[t >= (own.vests if own.vests >= 0 else years)] = 0
                covered = shares[0].take(t, axis=0, mode="clip") if own.cover else 1.0
                value = prospective_values(
                    force, covered, kept / discount[:-1], -lost / discount[1:], discount
                )
                presence = 1 if own.status == MEMBER else self.married
                values[int(own.kind == PREMIUM)] += presence * math.prod(weights) * value
        values /= ((1 - self.lapse) ** t)[:, None]
        return values[0], -values[1]


def _paired(spouse: Forecast | None, forecast: Forecast) -> Forecast:
    if spouse is None:
        raise SpecificationError(
            "This contract is on two lives. Give the second's forecast: spouse."
        )
    sizes = [require_forecast(each).rates.sizes["draw"] for each in (spouse, forecast)]
    if sizes[0] not in (1, sizes[1]):
        raise DataError(
            f"The spouse's forecast has {sizes[0]:,} draws, and the member's {sizes[1]:,}."
        )
    are_joint([forecast, spouse])  # It refuses draws of a joint fit that are not the same futures.
    return spouse


def _mixture(
    forecast: Forecast, age: float, legs: Legs, causes: Sequence[str], max_age: int, basis: Any
) -> list[tuple[float, np.ndarray, np.ndarray]]:
    """The whole ages that make up `age`: each one's weight, forces and covered share of deaths."""
    if age >= max_age:
        raise SpecificationError(f"The table ends at age {max_age}, and the life is {age}.")
    whole, older = (each.item() for each in neighbours(np.array([age]), max_age))
    weights = {whole: 1 - older} | ({whole + 1: older} if older else {})
    spans = {x: int(np.clip(legs.spans.max(), 1, max_age - x)) for x in weights}
    rates = CohortRates.of(forecast, spans, causes, **basis)
    return [
        (w, rates.force(x, spans[x]), rates.share(x, spans[x], causes)) for x, w in weights.items()
    ]


def annuity(
    forecast: Forecast,
    age: float,
    interest: Interest,
    *,
    due: bool = True,
    term: float | None = None,
    deferral: float = 0,
    indexation: float | str = 0.0,
    floor: float | None = None,
    cap: float | None = None,
    revaluation: float | str = 0.0,
    revaluation_cap: float | None = None,
    multiplier: float = 1.0,
    frequency: int = 1,
    guarantee: float = 0,
    spouse_age: float | None = None,
    spouse_multiplier: float = 1.0,
    reversion: float | None = None,
    retained: float = 1.0,
    married: float = 1.0,
    **options: Unpack[ContractOptions],
) -> xr.DataArray:
    """The value (draw,) of 1 a year, paid in advance if `due` and else in arrears.

    By default it is for life, from the first forecast year. See `Contract` for the arguments.
    """
    has_spouse = spouse_age is not None or options.get("spouse")
    if has_spouse and reversion is None and retained == 1:
        raise SpecificationError(
            "Say what the spouse changes: a reversion, such as 0.5, or retained=0 for an annuity "
            "that ends at the first death."
        )
    terms: Any = {"term": term, "deferral": deferral, "indexation": indexation, "married": married}
    terms |= {"multiplier": multiplier, "frequency": frequency, "guarantee": guarantee}
    terms |= {"floor": floor, "cap": cap, "spouse_multiplier": spouse_multiplier}
    terms |= {"revaluation": revaluation, "revaluation_cap": revaluation_cap}
    terms |= {"spouse_age": spouse_age, "reversion": reversion or 0.0, "retained": retained}
    contract = Contract("annuity" if due else "annuity-immediate", age, **terms)
    return contract.single_premium(forecast, interest, **options).rename("annuity")


def assurance(
    forecast: Forecast,
    age: float,
    interest: Interest,
    *,
    term: float | None = None,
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
