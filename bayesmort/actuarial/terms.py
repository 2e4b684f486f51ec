"""The fields of a contract, their defaults, and the rules that they must keep."""

from collections.abc import Iterator
from typing import Literal, get_args

import numpy as np
import pandas as pd

from bayesmort.actuarial.increases import LINKS
from bayesmort.actuarial.interest import RATE_RULE, is_rate
from bayesmort.errors import SpecificationError

Kind = Literal["annuity", "annuity-immediate", "term", "whole-life", "endowment", "pure-endowment"]
KINDS = get_args(Kind)
ANNUITIES, ASSURANCES, ENDOWMENTS = KINDS[:2], KINDS[2:4], KINDS[4:]
#: Payments a year, by name.
FREQUENCIES = {"yearly": 1, "half-yearly": 2, "quarterly": 4, "monthly": 12, "weekly": 52}
#: The numeric fields, with what a missing one stands for.
DEFAULTS: dict[str, float] = {
    **dict.fromkeys(("age", "amount", "term", "premium_term", "spouse_age", "duration"), np.nan),
    **dict.fromkeys(("deferral", "indexation", "premium", "guarantee", "reversion"), 0),
    **dict.fromkeys(("lapse", "expense", "expense_growth", "dependant"), 0),
    **dict.fromkeys(("revaluation", "linked", "revaluation_linked"), 0),
    **dict.fromkeys(("floor", "cap", "revaluation_cap"), np.nan),
    "spouse_multiplier": 1,
    **dict.fromkeys(("multiplier", "count", "frequency", "retained", "married"), 1),
}
_MULTIPLIERS = (0.01, 20)
_BOUNDS = {"floor": "indexation", "cap": "indexation", "revaluation_cap": "revaluation"}


def completed(policies: pd.DataFrame) -> pd.DataFrame:
    """With every field that the table lacks at its default."""
    usual = {**DEFAULTS, "life": "", "sex": "", "spouse_sex": ""}
    return policies.assign(**{k: value for k, value in usual.items() if k not in policies})


def on_two_lives(policies: pd.DataFrame) -> np.ndarray:
    """Which policies' payments depend on a spouse."""
    shared = (policies["reversion"] > 0) | (policies["retained"] < 1)
    return (shared & (policies["married"] > 0)).to_numpy()


def sexes_of(policies: pd.DataFrame) -> np.ndarray:
    """(2, policy): each member's sex and each spouse's, which is the member's if not given."""
    own, spouse = policies[["sex", "spouse_sex"]].to_numpy(object).T
    return np.array([own, np.where(spouse == "", own, spouse)])


def lives_in(policies: pd.DataFrame) -> pd.Series:
    """Each row's `count`, or 0 if an earlier row has the same `life`."""
    return policies["count"] * ((policies["life"] == "") | ~policies["life"].duplicated())


def check_inflation(policies: pd.DataFrame, inflation: object) -> None:
    """Refuse to value benefits that follow inflation without a curve of it."""
    waiting = policies["revaluation_linked"] * policies["deferral"]
    if inflation is None and (policies["linked"].any() or waiting.any()):
        raise SpecificationError(
            "Some benefits follow inflation. Give its rate or its curve: inflation (--inflation)."
        )


def broken_rules(policies: pd.DataFrame) -> Iterator[tuple[np.ndarray, str, str]]:
    """Each rule of a contract's fields: the policies that break it, the field, and the problem."""
    kind, term, deferral = policies["contract"], policies["term"], policies["deferral"]
    by_cause, couple = policies["causes"].map(bool), on_two_lives(policies)
    annuity = kind.isin(ANNUITIES)
    rules = [
        ((policies[name] < 0) | (policies[name] > 150), name, "give years, from 0 to 150.")
        for name in ("age", "spouse_age", "deferral", "guarantee", "duration")
    ]
    rules += [
        ((policies[name] <= 0) | (policies[name] > 150), name, "give years, from above 0 to 150.")
        for name in ("term", "premium_term")
    ]
    rules += [
        (~policies[name].between(0, 1e15), name, "give an amount of money that is not negative.")
        for name in ("amount", "premium", "expense")
    ]
    rules += [
        (~is_rate(policies[name].fillna(0)), name, RATE_RULE)
        for name in (*LINKS, *_BOUNDS, "expense_growth")
    ]
    rules += [
        (
            policies[name].notna() & (not policies[LINKS[field]].any()),
            name,
            f"this bounds {field} that follows inflation. Give the {field} as 'inflation'.",
        )
        for name, field in _BOUNDS.items()
    ]
    rules += [
        (
            ~policies[name].between(*_MULTIPLIERS),
            name,
            "a multiplier must lie between {} and {}. For 85% of the forecast's mortality, write "
            "0.85.".format(*_MULTIPLIERS),
        )
        for name in ("multiplier", "spouse_multiplier")
    ]
    rules += [
        (~policies[name].between(0, 1), name, "give a share from 0 to 1. Write 50% as 0.5.")
        for name in ("reversion", "retained", "married")
    ]
    rules += [
        (policies["floor"] > policies["cap"], "floor", "the floor is above the cap."),
        (policies["revaluation_cap"] < 0, "revaluation_cap", "a revaluation is never negative."),
        ((policies["linked"] > 0) & ~annuity, "indexation", "only an annuity follows inflation."),
        (
            policies[["revaluation", "revaluation_linked"]].any(axis=1) & (deferral > 0) & ~annuity,
            "revaluation",
            "only a deferred annuity is revalued.",
        ),
        (
            ~policies["frequency"].isin(range(1, 53)),
            "frequency",
            "give the number of payments a year, from 1 to 52.",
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
            by_cause & ~kind.isin((*ASSURANCES, "endowment")),
            "causes",
            "this kind of contract pays nothing on death, so it cannot name causes.",
        ),
        (by_cause & couple, "causes", "cover of named causes is on one life."),
        (
            policies["premium_term"] > deferral + term,
            "premium_term",
            "premiums cannot run for longer than the contract.",
        ),
        ((policies["guarantee"] > 0) & ~annuity, "guarantee", "only an annuity has a guarantee."),
        (policies["guarantee"] > term, "guarantee", "a guarantee cannot outlast the term."),
        (
            couple & policies["spouse_age"].isna(),
            "spouse_age",
            "a benefit on two lives needs the spouse's age. In a portfolio, a date of birth or an "
            "age_gap will do.",
        ),
        (
            (policies["retained"] < 1) & (policies["married"] < 1),
            "married",
            "a benefit that falls at the spouse's death needs a spouse for certain.",
        ),
        (~policies["lapse"].between(0, 0.9), "lapse", "give a yearly share from 0 to 0.9."),
        (
            (policies["lapse"] > 0) & ~kind.isin(ASSURANCES),
            "lapse",
            "a lapse pays nothing here, so only term and whole-life cover can have one.",
        ),
    ]
    return ((np.asarray(bad, dtype=bool), name, problem) for bad, name, problem in rules)
