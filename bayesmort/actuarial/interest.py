"""Discounting and inflation, at a flat rate or along a curve."""

import os
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayesmort._files import PathLike
from bayesmort.actuarial.curve_file import MATURITY, RATE, spot_curve
from bayesmort.errors import SpecificationError
from bayesmort.readers.tables.opening import read_table
from bayesmort.readers.tables.table import Table

#: A yearly effective rate; or spot rates by maturity in years, as a mapping, Series or file.
Interest: TypeAlias = float | Mapping[float, float] | pd.Series | PathLike

INFLATION = ("inflation", "inflation rate", "cpi", "rpi", "hicp")
#: A yearly rate beyond these is taken for a percentage written without its sign.
LOWEST_RATE, HIGHEST_RATE = -0.2, 0.5
RATE_RULE = (
    f"a yearly rate must lie between {LOWEST_RATE:.0%} and {HIGHEST_RATE:.0%}. Write 2% as 0.02."
)


def yearly_rate(name: str, value: object) -> float:
    """Return `value` as a float, refusing what cannot be a rate of interest or growth."""
    if isinstance(value, bool) or not isinstance(value, Real) or not is_rate(float(value)):
        raise SpecificationError(f"{name} is {value!r}, but {RATE_RULE}")
    return float(value)


def is_rate(value: np.ndarray | float) -> np.ndarray:
    """Whether each value is a plausible yearly rate."""
    return np.logical_and(value >= LOWEST_RATE, value <= HIGHEST_RATE)


def spot_rates(interest: Interest, name: str = "interest") -> pd.Series:
    """Checked spot rates in order of maturity. A flat rate is a curve of one point.

    Args:
        name: "interest" or "inflation". One table may have a column for each.
    """
    if isinstance(interest, str | os.PathLike):
        table = read_table(interest, [MATURITY, RATE])
        if name == "inflation" and (column := table.find(*INFLATION)):
            columns = {"rate": column, **table.layout.columns}
            table = replace(table, layout=replace(table.layout, columns=columns))
    elif isinstance(interest, Mapping | pd.Series):
        points = pd.DataFrame(list(interest.items()), columns=["maturity", "rate"])
        table = Table.from_frame(points, "The yield curve")
    else:
        return pd.Series({1.0: yearly_rate(name, interest)})
    curve, maturity, rate = spot_curve(table)
    years, rates = curve.index.to_numpy(), curve.to_numpy()
    table.refuse(
        (years <= 0) | (years > 200),
        "a maturity is a number of years, from above 0 to 200.",
        maturity,
    )
    table.refuse(pd.Index(years).duplicated(), "this maturity is given twice.", maturity)
    table.refuse(~is_rate(rates), RATE_RULE, rate)
    return curve.sort_index()


def discount_factors(interest: Interest, years: int) -> np.ndarray:
    """The value now of 1 paid after 0, 1, ..., `years` years.

    The forward rate is constant between two maturities, and stays at its last value beyond them.
    """
    curve = spot_rates(interest)
    knots = np.append(0, curve.index)
    logs = -knots * np.append(0, np.log1p(curve.to_numpy()))
    times = np.arange(years + 1)
    forward = (logs[-1] - logs[-2]) / (knots[-1] - knots[-2])
    return np.exp(np.interp(times, knots, logs) + forward * np.maximum(times - knots[-1], 0))


class Curves(NamedTuple):
    """The value now of 1 after 0, 1, 2, ... years, and the inflation of each year between."""

    discount: np.ndarray
    inflation: np.ndarray

    @classmethod
    def of(cls, interest: Interest, inflation: Interest | None, years: int) -> "Curves":
        """From spot rates. Without `inflation`, prices stand still."""
        real = discount_factors(
            spot_rates(0 if inflation is None else inflation, "inflation"), years
        )
        return cls(discount_factors(interest, years), real[:-1] / real[1:] - 1)

    def after(self, years: float) -> "Curves":
        """The forward curves that these imply, so many years on. They are that much shorter."""
        times = np.arange(self.discount.size)
        later = years + times[: int(times.size - years)]
        discount, prices = (
            np.interp(later, times, logs)
            for logs in (np.log(self.discount), np.append(0, np.log1p(self.inflation).cumsum()))
        )
        return Curves(np.exp(discount - discount[0]), np.expm1(np.diff(prices)))

    def shifted(self, interest: float = 0, inflation: float = 0) -> "Curves":
        """With these added to each year's rate."""
        yearly = self.discount[:-1] / self.discount[1:] + interest
        return Curves(np.append(1, 1 / yearly.cumprod()), self.inflation + inflation)
