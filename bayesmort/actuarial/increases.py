"""How amounts grow: by fixed steps, or with inflation between a floor and a cap."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmort.readers.tables.numerals import is_number, parse_number

#: An increase that follows an index of prices, with any margin: `inflation`, or `CPI + 1%`.
LINKED = re.compile(r"(?i)(?P<index>inflation|cpi|rpi|hicp)\s*(?P<margin>[-+−].*)?")
#: The fields that may be so written, each with the field that says that it was.
LINKS = {"indexation": "linked", "revaluation": "revaluation_linked"}


def margin_of(text: str) -> float | None:
    """That over inflation, of an increase that is written as following it."""
    found = LINKED.fullmatch(text.strip())
    margin = found and (found["margin"] or "0").replace(" ", "").replace(",", ".")
    return (
        parse_number(margin, ".", percent=True)
        if margin and is_number(margin.rstrip("%"))
        else None
    )


class Increases(NamedTuple):
    """One entry a rule. A fixed increase is one whose floor and cap are the same.

    Attributes:
        margin, floor, cap: Each year's increase is inflation plus the margin, within those bounds.
        since: The year whose amount is 1, but for revaluation.
        deferral: The years of revaluation by inflation plus `revaluation_margin`. Over all of them
            together, it lies between 0 and `revaluation_cap` a year.
    """

    margin: np.ndarray
    floor: np.ndarray
    cap: np.ndarray
    since: np.ndarray
    deferral: np.ndarray
    revaluation_margin: np.ndarray
    revaluation_cap: np.ndarray

    def paths(self, inflation: np.ndarray) -> np.ndarray:
        """The amount (rule, year), under each year's `inflation`."""
        rules = np.arange(self.margin.size)
        since, deferral = np.minimum([self.since, self.deferral], inflation.size - 1).astype(int)
        yearly = np.clip(inflation + self.margin[:, None], self.floor[:, None], self.cap[:, None])
        grown, prices = (
            _compounded(yearly),
            _compounded(inflation + self.revaluation_margin[:, None]),
        )
        revalued = np.clip(prices[rules, deferral], 0, deferral * np.log1p(self.revaluation_cap))
        return np.exp(grown + (revalued - grown[rules, since])[:, None])


class Rules:
    """Numbers the distinct rules of some legs."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[float, ...], int] = {}

    def numbered(self, rows: pd.DataFrame) -> np.ndarray:
        """The number of each row's rule. The columns are fields of `Increases`; the rest are 0."""
        rows = rows.reindex(columns=list(Increases._fields), fill_value=0.0).astype(float)
        which = rows.groupby(list(rows), sort=False).ngroup().to_numpy()
        distinct = rows.drop_duplicates().itertuples(index=False, name=None)
        known = self._numbers
        return np.array([known.setdefault(rule, len(known)) for rule in distinct], int)[which]

    def fixed(self, rates: pd.Series) -> np.ndarray:
        """The same for growth at these rates, from now."""
        return self.numbered(pd.DataFrame({"floor": rates, "cap": rates}))

    def increases(self) -> Increases:
        """Those that have been numbered."""
        return Increases(*np.reshape([*self._numbers], (-1, len(Increases._fields))).T)


def yearly_rule(policies: pd.DataFrame) -> pd.DataFrame:
    """The fields of `Increases` that do not depend on when payments start."""
    linked, rate = policies["linked"] > 0, policies["indexation"]
    revalued = policies["revaluation_linked"] > 0
    rule = {
        "margin": rate.where(linked, 0),
        "floor": policies["floor"].fillna(-1).where(linked, rate),
        "cap": policies["cap"].fillna(1).where(linked, rate),
        "revaluation_margin": policies["revaluation"].where(revalued, 0),
        "revaluation_cap": policies["revaluation_cap"].fillna(1).where(revalued, 0),
    }
    return pd.DataFrame(rule)


def _compounded(rates: np.ndarray) -> np.ndarray:
    """The logarithm of growth to the start of each year."""
    logs = np.log1p(rates)
    return logs.cumsum(axis=1) - logs
