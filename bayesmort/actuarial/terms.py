"""What each kind of contract pays and when, for any number of policies at once."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from bayesmort.actuarial.interest import RATE_RULE, is_rate

Kind = Literal["annuity", "annuity-immediate", "term", "whole-life", "endowment", "pure-endowment"]
KINDS = get_args(Kind)
ANNUITIES, ASSURANCES, ENDOWMENTS = KINDS[:2], KINDS[2:4], KINDS[4:]

#: The length of a contract for life, in years.
_FOR_LIFE = 1000
_MULTIPLIERS = (0.01, 20)


def broken_rules(policies: pd.DataFrame) -> Iterator[tuple[np.ndarray, str, str]]:
    """Each rule of a contract's fields: the policies that break it, the field, and the problem.

    A missing `term` or `premium_term` is NaN.
    """
    kind, term, deferral = policies["contract"], policies["term"], policies["deferral"]
    rules = [
        (
            (policies[name] % 1 > 0) | (policies[name] < least) | (policies[name] > 150),
            name,
            f"give a whole number of years from {least} to 150.",
        )
        for name, least in (("age", 0), ("term", 1), ("deferral", 0), ("premium_term", 1))
    ]
    rules += [
        (~policies[name].between(0, 1e15), name, "give an amount of money that is not negative.")
        for name in ("amount", "premium")
    ]
    rules += [
        (~is_rate(policies["indexation"]), "indexation", RATE_RULE),
        (
            ~policies["multiplier"].between(*_MULTIPLIERS),
            "multiplier",
            "a multiplier must lie between {} and {}. For 85% of the forecast's mortality, write "
            "0.85.".format(*_MULTIPLIERS),
        ),
        (
            kind.isin(("term", *ENDOWMENTS)) & term.isna(),
            "term",
            "this kind of contract needs a term, in years.",
        ),
        (
            (kind == "whole-life") & term.notna(),
            "term",
            "whole-life assurance has no term. Leave it out, or use the contract 'term'.",
        ),
        (kind.isin(ENDOWMENTS) & (deferral > 0), "deferral", "an endowment cannot be deferred."),
        (
            policies["causes"].map(bool) & ~kind.isin((*ASSURANCES, "endowment")),
            "causes",
            "this kind of contract pays nothing on death, so it cannot name causes.",
        ),
        (
            policies["premium_term"] > deferral + term,
            "premium_term",
            "premiums cannot run for longer than the contract.",
        ),
    ]
    return ((np.asarray(bad, dtype=bool), name, problem) for bad, name, problem in rules)


class Terms(NamedTuple):
    """One entry a policy. Times count years from the valuation, and a window excludes its stop.

    A life alive at time t in the annuity window is paid `annuity × growth^t`, and pays `premium`
    before `premium_stop`. Death in year t of the cover window pays `assured × growth^t` at t + 1.
    """

    annuity: np.ndarray
    annuity_start: np.ndarray
    annuity_stop: np.ndarray
    assured: np.ndarray
    cover_start: np.ndarray
    cover_stop: np.ndarray
    premium: np.ndarray
    premium_stop: np.ndarray
    growth: np.ndarray
    multiplier: np.ndarray

    @classmethod
    def of(cls, policies: pd.DataFrame) -> Terms:
        """The terms of policies that break no rule."""
        kind = policies["contract"]
        annuity, endowment = kind.isin(ANNUITIES).to_numpy(), kind.isin(ENDOWMENTS).to_numpy()
        covered = kind.isin((*ASSURANCES, "endowment")).to_numpy()
        amount, premium, indexation, multiplier = (
            policies[name].to_numpy(float, copy=True)
            for name in ("amount", "premium", "indexation", "multiplier")
        )
        deferral = policies["deferral"].to_numpy(int)
        term = policies["term"].fillna(_FOR_LIFE).to_numpy(int)
        start = annuity * (deferral + (kind == "annuity-immediate").to_numpy()) + endowment * term
        usual = np.where(annuity, np.maximum(deferral, 1), deferral + term)
        stated = policies["premium_term"].to_numpy(float)
        growth = 1 + indexation
        return cls(
            # An endowment matures for the sum assured of its last year.
            annuity=(annuity * growth ** -start.astype(float) + endowment / growth) * amount,
            annuity_start=start,
            annuity_stop=start + annuity * term + endowment,
            assured=covered * amount / growth**deferral,
            cover_start=covered * deferral,
            cover_stop=covered * (deferral + term),
            premium=premium,
            premium_stop=np.where(np.isnan(stated), usual, stated).astype(int),
            growth=growth,
            multiplier=multiplier,
        )

    def take(self, rows: np.ndarray | slice) -> Terms:
        """Some of the policies."""
        return Terms(*(field[rows] for field in self))

    def spans(self, ages: np.ndarray | int, max_age: int) -> np.ndarray:
        """The years of rates that each policy needs."""
        stops = [self.annuity_stop - 1, self.cover_stop, self.premium_stop - 1]
        return np.maximum(np.minimum(np.max(stops, axis=0), max_age - ages), 1)

    def payments(self, span: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Survival benefits, death benefits and premiums (policy, year), for years 0 to `span`."""
        t = np.arange(span + 1)
        rates, which = np.unique(self.growth, return_inverse=True)
        grown = (rates[:, None] ** t)[which]

        def during(amount: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
            return amount[:, None] * ((t >= start[:, None]) & (t < stop[:, None]))

        return (
            during(self.annuity, self.annuity_start, self.annuity_stop) * grown,
            during(self.assured, self.cover_start, self.cover_stop) * grown,
            during(self.premium, np.zeros(1), self.premium_stop),
        )
