"""Numbers, lists and names as the reports' sentences give them."""

import textwrap
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bayesmort.data.causes import ALL_CAUSES


def number(value: float, figures: int = 4) -> str:
    """A number to some significant figures, with all its whole digits and thousands separated."""
    size = abs(value)
    if not 1e-5 <= size < 1e15:
        return f"{value:.{figures}g}"
    decimals = figures - 1 - int(np.floor(np.log10(float(f"{size:.{figures}g}"))))
    return f"{value:,.{max(decimals, 0)}f}"


def listed(items: Iterable[object]) -> str:
    """Items as in a sentence: `a, b and c`."""
    words = [str(item) for item in items]
    return " and ".join(part for part in (", ".join(words[:-1]), *words[-1:]) if part)


def bullet(text: str) -> str:
    """An item of a list, wrapped for a terminal."""
    return textwrap.fill(
        text, 100, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
    )


def chance(probability: float) -> str:
    """A probability estimated from draws, which cannot show that anything is certain."""
    if probability > 0.99:
        return "over 99%"
    return "under 1%" if probability < 0.01 else f"{probability:.0%}"


def span(years: Sequence[int] | np.ndarray) -> str:
    """`1950–2016`, or the one year."""
    return f"{years[0]}–{years[-1]}" if years[0] != years[-1] else str(years[0])


def cause_name(cause: str) -> str:
    """A cause as a sentence or a table names it."""
    return "all causes" if cause == ALL_CAUSES else cause


def money(value: float) -> str:
    """An amount as in a sentence."""
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if abs(value) >= size:
            return f"{number(value / size, 4)} {word}"
    return _amount(value)


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 2) + 0:.2f}"


def money_formats(table: pd.DataFrame) -> dict:
    """Formats for the columns of money: whole units, unless all the sums are small."""
    money = table.select_dtypes(float)
    decimals = 0 if np.nanmax(money.abs().to_numpy(), initial=0) >= 1000 else 2
    return dict.fromkeys(money, lambda value: f"{round(value, decimals) + 0:,.{decimals}f}")
