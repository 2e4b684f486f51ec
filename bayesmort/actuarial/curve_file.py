"""A yield curve's table, as yearly effective spot rates by maturity in years."""

import re

import numpy as np
import pandas as pd

from bayesmort.errors import DataError
from bayesmort.readers.tables import units
from bayesmort.readers.tables.layout import unclear
from bayesmort.readers.tables.table import Table

MATURITY = ("maturity", "term", "tenor", "duration", "year", "years", "months")
RATE = ("rate", "spot", "spot rate", "zero rate", "yield", "interest")
_FORWARDS = ("forward", "forward rate", "fwd")

_IN_PERIODS = re.compile(
    r"(?i)\b(maturit|term|tenor|duration)\w*\W+((are|is|in|of|units?)\W+)*(months|weeks|days|quarters)\b"
    r"|\bin (months|weeks|days|quarters)\b|\bmonthly (maturit|term|tenor)"
)
_FORWARD = re.compile(r"(?i)(?<!ultimate )\b(forwards?|fwd)\b")
_SPOT = re.compile(r"(?i)\b(spot|zero)\b")
# Forward rates of another length than a year, and the yields of bonds that pay coupons.
_UNUSABLE = re.compile(
    r"(?i)\binstantaneous|\b(\d+\W?m(onth)?|([2-9]|\d\d)\W?y(ear)?)\W+(forward|fwd)|\bpar\b"
    r"|yields? to maturity|\bytm\b|redemption yield|\bswap (rate|yield)|per (month|quarter)"
)
#: The words that a remark in a header may have, besides its units.
_UNDERSTOOD = re.compile(
    rf"{units.CURRENCIES}|spot|zero|coupon|forwards?|fwd|one|y|effective|continuous(ly)?|cont|cc"
    r"|compound\w*|convertible|bps?|basis|points?|pct|decimal|real|nominal|no|with(out)?|va|risk|free"
)
_COMPOUNDING = re.compile(r"(?i)compound|convertible|semi\W?annual")


def spot_curve(table: Table) -> tuple[pd.Series, str, str]:
    """The rates in the order of the rows, and the columns of the maturity and the rate."""
    maturity, rate = table.require(*MATURITY), table.find(*RATE)
    rate = rate or table.find(*_FORWARDS) or table.require(*RATE)
    for column in (maturity, rate):
        remark = units.remark_in(column)
        if not all(map(_UNDERSTOOD.fullmatch, re.findall(r"[^\W\d_]+", remark))):
            raise _unusable(table, column)
    around = [text.replace("_", " ") for text in (*table.headings, *table.footnotes)]
    header = rate.replace("_", " ")
    stated = (found[0] for text in around if (found := _IN_PERIODS.search(text)))
    periods = units.periods_in(maturity) or units.periods_in(next(stated, "")) or 1
    years = table.numbers(maturity, missing=False) / periods
    # A title's "UFR 3.3%" is a rate, and not the unit.
    said = (_per(re.sub(r"\d ?(%|bp)", "", text)) for text in (header, *around))
    rates = table.fractions(rate, next(filter(None, said), 1))
    for text in (header, *around):
        if _UNUSABLE.search(text) and (text == header or not _SPOT.search(f"{header} {text}")):
            raise _unusable(table, text)
    if (units.periods_in(header) or 1) > 1 and not _COMPOUNDING.search(header):
        raise _unusable(table, header)  # It may be a month's rate, or a year's.
    rates = _effective(rates, [header, *around])
    kinds = [text for text in (header, *around) if _FORWARD.search(text) or _SPOT.search(text)]
    if kinds and _FORWARD.search(kinds[0]):
        if _SPOT.search(kinds[0]) or not np.array_equal(years, np.arange(1, years.size + 1)):
            raise _unusable(table, kinds[0])
        with np.errstate(all="ignore"):
            rates = np.expm1(np.cumsum(np.log1p(rates)) / years)
    return pd.Series(rates, years), maturity, rate


def _per(text: str) -> float | None:
    return 1e4 if re.search(r"(?i)\bbps?\b|basis points?", text) else units.per_in(text)


def _effective(rates: np.ndarray, texts: list[str]) -> np.ndarray:
    """From the compounding that the nearest of `texts` states."""
    for text in texts:
        if re.search(r"(?i)\bcontinuous|\bcont\b|\bcc\b|force of interest", text):
            return np.expm1(np.minimum(rates, 10))
        if times := _COMPOUNDING.search(text) and units.periods_in(text):
            return (1 + rates / times) ** times - 1 if times > 1 else rates
    return rates


def _unusable(table: Table, text: str) -> DataError:
    return unclear(
        f"{table.name} says {text[:80]!r}. A curve must hold yearly spot rates, or the one-year "
        "forward rate of each year that ends at maturity 1, 2, 3 and so on. Convert it, or say in "
        "the column's name which of these it is.",
        "columns",
        "units",
    )
