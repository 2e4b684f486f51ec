"""How a VECM may trend: Johansen's five cases for its deterministic terms, and its roots."""

from typing import Literal, NamedTuple

Trend = Literal["none", "restricted-constant", "constant", "restricted-trend", "trend"]
#: A root counts as explosive beyond this modulus, which rounding does not reach.
EXPLOSIVE = 1 + 1e-5


class TrendTerms(NamedTuple):
    """Which of "constant" and "trend" enter the cointegrating relations, and which are free."""

    restricted: tuple[str, ...]
    unrestricted: tuple[str, ...]


#: The papers call the last three NT, TC and QT.
TRENDS: dict[str, TrendTerms] = {
    "none": TrendTerms((), ()),
    "restricted-constant": TrendTerms(("constant",), ()),
    "constant": TrendTerms((), ("constant",)),
    "restricted-trend": TrendTerms(("trend",), ("constant",)),
    "trend": TrendTerms((), ("constant", "trend")),
}
