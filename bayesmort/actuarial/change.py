"""Why a reserve moved between two valuations, one change at a time."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort._files import PathLike
from bayesmort.actuarial.increases import yearly_rule
from bayesmort.actuarial.interest import Curves
from bayesmort.actuarial.position import Position
from bayesmort.actuarial.terms import ANNUITIES, lives_in, on_two_lives
from bayesmort.actuarial.valuation import Valuation
from bayesmort.errors import DataError, SpecificationError
from bayesmort.lifetables.ungroup import MAX_AGE
from bayesmort.readers.tables.labels import text_of

Valued = Valuation | Position | PathLike
# Without ids, a row is the same person's if its age is this near to what it should be.
_SAME_AGE = 0.05


def explain_change(
    before: Valued, after: Valued, *, exits: Collection[object] = ()
) -> pd.DataFrame:
    """The `change` in the best estimate at each step from one valuation to a later one.

    The steps add up to the whole. Each is valued after those above it: interest and the expected
    payments; what happened to the members, on the old basis; and then each part of the new basis.
    Those are on the scenarios' mean rates, so `other` is the change in what their spread adds.

    Args:
        before, after: Valuations, or the folders that `reserve` wrote them to.
        exits: The ids of lives that left alive. Others that have gone are taken to have died,
            unless the later valuation's records show that they left.
    """
    old, new = (_position(each) for each in (before, after))
    if (years := new.time - old.time) < 0:
        raise SpecificationError("The second valuation is the earlier. Give them in order.")
    # A sex that only one of the books has meets the same rates on both bases.
    sexes = sorted({*old.bases, *new.bases} - {""}) or [""]
    old, new = (
        replace(
            x,
            bases={
                k: x.bases.get(k) or x.bases.get("") or y.bases.get(k) or y.bases[""] for k in sexes
            },
        )
        for x, y in ((old, new), (new, old))
    )
    curves, forward = old.curves, old.curves.after(years)
    values, payments = old.projected(curves)
    owed = payments.outstanding(curves)
    unpaid = payments.outstanding(curves._replace(discount=curves.discount**0))
    times = np.arange(curves.discount.size)
    paid = unpaid[0] - np.interp(years, times[: unpaid.size], unpaid)
    expected = np.interp(years, times[: owed.size], owed / curves.discount[: owed.size])
    steps = {"interest": expected - values.sum() + paid, "payments": -paid}

    def on(position: Position, policies: pd.DataFrame) -> np.ndarray:
        moved = replace(position, policies=policies, time=new.time)
        return moved.projected(forward)[0] if len(policies) else np.zeros(0)

    aged = _aged(old.policies, years, curves)
    running = ~(aged["term"] <= 1e-6) & (aged["age"] < old.options.get("max_age", MAX_AGE))
    aged["value"] = 0.0
    aged.loc[running, "value"] = on(old, aged[running])
    members = new.policies.assign(value=on(old, new.policies))
    left = {*map(text_of, [exits] if isinstance(exits, str) else exits)}
    steps |= _of_members(aged, members, left, set(new.left))
    steps["deaths against expected"] -= expected
    levelled = {k: basis.on_level_of(new.bases[k]) for k, basis in old.bases.items()}
    payments = new.projected(new.curves)[1]
    reached = {
        "": members["value"].sum(),
        "base level": on(replace(old, bases=levelled), new.policies).sum(),
        "trend": payments.values(forward).sum(),
        "discount curve": payments.values(forward._replace(discount=new.curves.discount)).sum(),
        "inflation curve": payments.values(new.curves).sum(),
    }
    steps |= pd.Series(reached).diff()[1:].to_dict()
    steps["other"] = (
        new.best_estimate - reached["inflation curve"] - old.best_estimate + values.sum()
    )
    table = pd.Series(steps, name="change").rename_axis("step").to_frame()
    table.attrs = {"before": old.best_estimate, "after": new.best_estimate, "years": years}
    return table


def _position(given: Valued) -> Position:
    if isinstance(given, Valuation):
        return given.position.at_single_ages()
    return given if isinstance(given, Position) else Position.load(given)


def _aged(policies: pd.DataFrame, years: float, curves: Curves) -> pd.DataFrame:
    """The policies so many `years` on, if every life lasts and prices rise as `curves` expect."""
    waited, rule = policies["deferral"].clip(upper=years), yearly_rule(policies)
    paid = years - waited
    prices = np.expm1(np.log1p(curves.inflation[: max(round(years), 1)]).mean())
    increase = (prices + rule["margin"]).clip(rule["floor"], rule["cap"])
    revaluation = (prices + rule["revaluation_margin"]).clip(0, rule["revaluation_cap"])
    revaluation = revaluation.where(policies["revaluation_linked"] > 0, policies["revaluation"])
    # An annuity's premiums stop when it starts, and another contract's when it ends.
    usual = policies["deferral"].clip(lower=1).where(policies["contract"].isin(ANNUITIES))
    paying = policies["premium_term"].fillna(usual) - years
    return policies.assign(
        **{name: policies[name] + years for name in ("age", "spouse_age", "duration")},
        amount=policies["amount"] * (1 + revaluation) ** waited * (1 + increase) ** paid,
        deferral=policies["deferral"] - waited,
        term=policies["term"] - paid,
        guarantee=(policies["guarantee"] - paid).clip(lower=0),
        premium=policies["premium"].mask(paying <= 0, 0),
        premium_term=paying.where(paying > 0),
        expense=policies["expense"] * (1 + policies["expense_growth"]) ** years,
    )


def _of_members(
    old: pd.DataFrame, new: pd.DataFrame, exits: set[str], recorded: set[str]
) -> dict[str, float]:
    """Steps that add up to the `value` of the `new` policies, given that of the aged `old`."""
    keys = _keys(old, new)
    was, now = _lives(old, keys[0]), _lives(new, keys[1])
    if strangers := exits - set(was.index):
        raise DataError(f"The exit {min(strangers)!r} is no id of the earlier valuation.")
    was, now = was.align(now, axis=0)
    before, after = was["value"].fillna(0), now["value"].fillna(0)
    same = (was["sex"] == now["sex"]) & (abs(was["age"] - now["age"]) < 1.01)
    kept = (now["count"] / was["count"]).clip(upper=1).where(same, 0)
    stayed = (was["count"] / now["count"]).clip(upper=1).where(same, 0)
    # A spouse's new pension, and the loss of a spouse, both come of a death.
    succeeded = ~same & now["count"].notna() & (was["count"].notna() | (now["dependant"] > 0))
    widowed = same & (was["couple"] > 0) & (now["couple"] == 0)
    gone = (before * (1 - kept)).where(was.index.isin(exits | recorded) & ~succeeded, 0).sum()
    revised = after * stayed - before * kept
    survivors = (before * kept).sum() + after[succeeded].sum() + revised[widowed].sum()
    return {
        "deaths against expected": survivors + gone,
        "exits": 0.0 - gone,
        "entrants": (after * (1 - stayed))[~succeeded].sum(),
        "changes to benefits": revised[~widowed].sum(),
    }


def _keys(old: pd.DataFrame, new: pd.DataFrame) -> list[pd.Series]:
    """What names each row's life in both: its `life` or `id`, or else its sex and age."""
    named = [x["life"].mask(x["life"] == "", x["id"]) for x in (old, new)]
    if all((names != "").all() for names in named):
        return named
    ages = np.unique(old["age"])
    nearest = pd.Index(ages).get_indexer(new["age"], method="nearest", tolerance=_SAME_AGE)
    matched = new["age"].where(nearest < 0, ages[nearest])
    return [x["sex"] + age.map(" {:.4f}".format) for x, age in ((old, old["age"]), (new, matched))]


def _lives(policies: pd.DataFrame, keys: pd.Series) -> pd.DataFrame:
    rows = policies.assign(count=lives_in(policies), couple=on_two_lives(policies) * 1.0)
    how = {"value": "sum", "count": "sum", "sex": "first", "age": "mean"}
    return rows.groupby(keys).agg(how | {"couple": "max", "dependant": "max"})
