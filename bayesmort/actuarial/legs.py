"""Every contract as a sum of legs: streams of payments, over whole years, while a status lasts.

A status is the member's life, the spouse's, or both together. A fraction of a year in a term is
a mixture of the whole years on either side. Within a year a status fails at an even pace.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmort.actuarial.increases import Increases, Rules, yearly_rule
from bayesmort.actuarial.terms import ANNUITIES, ASSURANCES, ENDOWMENTS, on_two_lives

MEMBER, SPOUSE, BOTH = range(3)
SURVIVAL, DEATH, PREMIUM, EXPENSE = range(4)
#: The length of a contract for life, in years.
_FOR_LIFE = 1000


class Legs(NamedTuple):
    """One entry a leg. Years count from the valuation, and a window excludes its stop.

    Year t of the window pays `amount` times the path of its `rule`: at its end if the status fails
    in it, for the kind DEATH, and otherwise while the status lasts.

    Attributes:
        policy: The position of its policy.
        amount: Negative for a premium.
        rule: The number of its `Increases`.
        frequency: Payments a year; negative if they are in arrears.
        late: Whether what it pays at a year's start is owed for the year before.
        vests: If not -1, the leg is certain once its status has lasted so many years.
        lapse: The share of policies that end, with no payment, at each year's end.
        cover: The number of the set of causes that it pays for, or 0 for all.
    """

    policy: np.ndarray
    status: np.ndarray
    amount: np.ndarray
    kind: np.ndarray
    rule: np.ndarray
    frequency: np.ndarray
    late: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    vests: np.ndarray
    lapse: np.ndarray
    cover: np.ndarray

    @classmethod
    def of(cls, policies: pd.DataFrame, cover: np.ndarray) -> tuple[Legs, Increases]:
        """Those of `completed` policies that break no rule, and how they grow."""
        fields = policies.select_dtypes("number").reset_index(drop=True)
        kind, couple = policies["contract"].to_numpy(), on_two_lives(policies)
        fields = fields.assign(
            policy=fields.index,
            weight=1.0,
            cover=cover,
            term=fields["term"].fillna(_FOR_LIFE),
            reversion=fields["reversion"] * couple,
            annuity=np.isin(kind, ANNUITIES),
            arrears=kind == "annuity-immediate",
            covered=np.isin(kind, (*ASSURANCES, "endowment")),
            endowment=np.isin(kind, ENDOWMENTS),
        )
        rules = Rules()
        parts = [
            legs.take(legs.stop > legs.start)
            for of_kind in (_annuities, _assurances, _charges)
            for legs in of_kind(fields, rules)
        ]
        return cls(*map(np.concatenate, zip(*parts, strict=True))), rules.increases()

    def take(self, rows: np.ndarray | slice) -> Legs:
        """Some of the legs."""
        return Legs(*(field[rows] for field in self))

    def distinct(self, *names: str) -> tuple[Legs, np.ndarray]:
        """One leg of amount 1 for each set of values of these fields, and each leg's set."""
        keys = pd.DataFrame({name: getattr(self, name) for name in names})
        which = keys.groupby(list(names), sort=False).ngroup().to_numpy()
        first = np.unique(which, return_index=True)[1]
        return self.take(first)._replace(amount=np.ones(first.size)), which

    @property
    def spans(self) -> np.ndarray:
        """The years of rates that each needs."""
        at_the_start = (self.frequency == 1) & (self.kind != DEATH)
        return np.where(self.vests >= 0, self.vests, self.stop - at_the_start)

    def due(self, years: int) -> np.ndarray:
        """The amount (leg, year) before increases, for a status that lasts."""
        t, (lapses, which) = np.arange(years), np.unique(self.lapse, return_inverse=True)
        during = (t >= self.start[:, None]) & (t < self.stop[:, None])
        return self.amount[:, None] * during * ((1 - lapses[:, None]) ** t)[which]

    def payments(self, discount: np.ndarray, paths: np.ndarray) -> np.ndarray:
        """(2, leg, year): the value of a year through which the status lasts, and its loss if not.

        `discount` is that of each year's start, and of the last one's end. `paths` are each rule's.
        """
        amounts = self.due(discount.size - 1) * paths[self.rule]
        return amounts * timings(self.frequency * (self.kind != DEATH), discount)

    def on_curve(self, discount: np.ndarray, paths: np.ndarray) -> np.ndarray:
        """(leg, time): the weight in its value of the chance that its status lasts so long.

        For cover of named causes, it is that of the chance of such a death in the next year.
        """
        kept, lost = (np.pad(x, ((0, 0), (0, 1))) for x in self.payments(discount, paths))
        weights = kept - lost + np.roll(lost, 1, axis=1) * (self.cover == 0)[:, None]
        vested = self.vests >= 0
        at_once = self.vests[vested, None] == np.arange(discount.size)
        weights[vested] = at_once * kept[vested].sum(axis=1, keepdims=True)
        return weights


def timing(frequency: int, discount: np.ndarray) -> np.ndarray:
    """(2, year): `Legs.payments` of 1 a year. A frequency of 0 is a payment on death."""
    if not frequency:
        return np.array([0 * discount[1:], -discount[1:]])
    times = (np.arange(abs(frequency))[:, None] + (frequency < 0)) / abs(frequency)
    values = discount[:-1] * (discount[1:] / discount[:-1]) ** times
    return np.array([values.mean(axis=0), (times * values).mean(axis=0)])


def timings(frequencies: np.ndarray, discount: np.ndarray) -> np.ndarray:
    """(2, leg, year): the `timing` of each."""
    distinct, which = np.unique(frequencies, return_inverse=True)
    values = np.reshape([timing(each, discount) for each in distinct], (-1, 2, discount.size - 1))
    return values.swapaxes(0, 1)[:, which]


def _whole(fields: pd.DataFrame, *names: str) -> pd.DataFrame:
    """The rows with each fraction in these columns shared between the years on either side."""
    for name in names:
        below = np.floor(fields[name] + 1e-9)
        part = (fields[name] - below).where(lambda x: x > 1e-9, 0)
        lower = fields.assign(weight=fields["weight"] * (1 - part), **{name: below})
        upper = fields.assign(weight=fields["weight"] * part, **{name: below + 1})
        fields = pd.concat([lower, upper[part > 0]], ignore_index=True)
    return fields


def _legs(f: pd.DataFrame, kind: int, amount: Any, start: Any, stop: Any, **given: Any) -> Legs:
    """A leg for each row and each status that it depends on."""
    own: dict[str, Any] = {"frequency": 1, "late": 0, "vests": -1, "cover": 0} | given
    own |= {"policy": f["policy"], "kind": kind, "start": start, "stop": stop, "lapse": f["lapse"]}
    kept, passed = (np.asarray(given.get(k, f[k]), float) for k in ("retained", "reversion"))
    shares = np.array([kept, passed, 1 - kept - passed])
    status, rows = np.nonzero(abs(shares) > 1e-12)
    found = {
        "status": status.astype(np.int32),
        "amount": (amount * f["weight"]).to_numpy()[rows] * shares[status, rows],
    }
    for name in Legs._fields[:1] + Legs._fields[3:]:
        values = np.broadcast_to(own[name], len(f))[rows]
        found[name] = values.astype(float if name == "lapse" else np.int32)
    return Legs(**found)


def _annuities(fields: pd.DataFrame, rules: Rules) -> list[Legs]:
    f = _whole(fields[fields["annuity"]], "deferral", "term", "guarantee")
    # A yearly payment in arrears is one at the start of the next year.
    late = f["arrears"] & (f["frequency"] == 1)
    start, frequency = f["deferral"] + late, f["frequency"] * (1 - 2 * (f["arrears"] & ~late))
    sure = start + np.minimum(f["guarantee"], f["term"])
    # Fixed growth goes into the amount, so that legs with any start can share a rule.
    linked, revalued = f["linked"] > 0, f["revaluation_linked"] > 0
    amount = f["amount"] * (1 + f["revaluation"]) ** (f["deferral"] * ~revalued)
    amount /= (1 + f["indexation"]) ** (start * ~linked)
    rule = yearly_rule(f).assign(since=start * linked, deferral=f["deferral"] * revalued)
    how = {"rule": rules.numbered(rule), "frequency": frequency, "late": late}
    return [
        _legs(f, SURVIVAL, amount, start, sure, vests=f["deferral"], **how),
        _legs(f, SURVIVAL, amount, sure, start + f["term"], **how),
    ]


def _assurances(fields: pd.DataFrame, rules: Rules) -> list[Legs]:
    f, e = (_whole(fields[fields[k]], "deferral", "term") for k in ("covered", "endowment"))
    start, covered, matured = f["deferral"], *(rules.fixed(x["indexation"]) for x in (f, e))
    amount, stop = f["amount"] / (1 + f["indexation"]) ** start, start + f["term"]
    # An endowment matures for the sum assured of its last year.
    last = e["amount"] / (1 + e["indexation"])
    return [
        _legs(f, DEATH, amount, start, stop, rule=covered, cover=f["cover"]),
        _legs(e, SURVIVAL, last, e["term"], e["term"] + 1, rule=matured, late=1),
    ]


def _charges(fields: pd.DataFrame, rules: Rules) -> list[Legs]:
    fields = fields.assign(end=fields["deferral"] + fields["term"])
    usual = fields["end"].mask(fields["annuity"], np.maximum(fields["deferral"], 1))
    fields["premium_term"] = fields["premium_term"].fillna(usual)
    f, e = _whole(fields[fields["premium"] > 0], "premium_term"), fields[fields["expense"] > 0]
    # An annuity's premiums are yearly, and the member's alone.
    own = {"frequency": 1, "retained": 1, "reversion": 0}
    payers = {name: f[name].mask(f["annuity"], value) for name, value in own.items()}
    e = _whole(e, "end")
    in_force = {name: e[name] > 0 for name in ("retained", "reversion")}
    level, growing = rules.fixed(0 * f["premium"]), rules.fixed(e["expense_growth"])
    return [
        _legs(f, PREMIUM, -f["premium"], 0, f["premium_term"], rule=level, **payers),
        _legs(e, EXPENSE, e["expense"], 0, e["end"], rule=growing, **in_force),
    ]


def neighbours(ages: np.ndarray, max_age: int) -> tuple[np.ndarray, np.ndarray]:
    """The whole age below each, and the weight of the one above it."""
    whole = np.floor(ages + 1e-9)
    return whole.astype(int), np.where(
        (ages - whole > 1e-9) & (whole + 1 < max_age), ages - whole, 0
    )
