"""A portfolio's legs, pooled by cohort so that expected values are cheap.

Given a scenario, a leg's value is linear in the survival curve of its status. So lives of one age
and multiplier share one curve, and only their summed payments meet the scenarios. The curve of a
fractional age is the mixture of those on either side.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayesmort.actuarial.increases import Increases
from bayesmort.actuarial.legs import BOTH, MEMBER, SPOUSE, Legs, neighbours
from bayesmort.actuarial.payments import Payments
from bayesmort.actuarial.terms import on_two_lives
from bayesmort.readers.tables import labels

#: The error allowed in a survival probability that is interpolated between multipliers.
_TOLERANCE = 1e-7


class Lives(NamedTuple):
    """The members, and then the spouses.

    Attributes:
        key: The cohort of its whole age: see `cohort_key`.
        older: The weight of the cohort a year older.
        count: How many like lives it stands for.
        presence: The chance that it exists, which for a spouse is that of being married.
        span: The years of rates that it needs.
    """

    key: np.ndarray
    older: np.ndarray
    multiplier: np.ndarray
    count: np.ndarray  # type: ignore[assignment]
    presence: np.ndarray
    span: np.ndarray


def cohort_key(source: np.ndarray, is_spouse: bool, age: np.ndarray, duration: Any) -> np.ndarray:
    """A number for each population, role, age and whole `duration`, which may be NaN for none.

    The key of the next age is one more.
    """
    select = np.nan_to_num(np.floor(duration) + 1).astype(int)
    return (4 * select + 2 * source + is_spouse) * 1000 + age


def source_of(key: Any) -> Any:
    """The population in a `cohort_key`."""
    return key // 2000 % 2


def duration_of(key: int) -> int | None:
    """The duration in a `cohort_key`."""
    return key // 4000 - 1 if key >= 4000 else None


@dataclass(frozen=True, eq=False)
class Cohort:
    """The legs on the lives of one population, role and whole age.

    Its curves are (time, multiplier, channel). The first channel is the chance of being alive, the
    next are that of being alive with each of `partners`, and the last that of a death from each
    of `covers` in the next year.

    Attributes:
        partners: Each is a spouse's key times the book's `spouse_multipliers`, plus one of those.
        legs: Their positions in the book.
        shapes: The distinct ones among them, of amount 1.
        placing: (leg, shape · multiplier · channel): the weights that give each leg's value.
    """

    key: int
    span: int
    multipliers: np.ndarray
    partners: np.ndarray
    covers: np.ndarray
    legs: np.ndarray
    shapes: Legs
    placing: sparse.csr_array

    @property
    def statuses(self) -> int:
        """How many channels are chances of being alive."""
        return 1 + self.partners.size

    def summed(self, amounts: np.ndarray) -> np.ndarray:
        """(shape, multiplier, channel), from a number for each leg of the book."""
        sums = self.placing.T @ amounts[self.legs]
        return sums.reshape(self.shapes.kind.size, self.multipliers.size, -1)

    def weights(self, discount: np.ndarray, paths: np.ndarray) -> np.ndarray:
        """(shape, time): the weight of each point of its curves."""
        return self.shapes.on_curve(discount, paths)[:, : self.span + 1]

    def after_first_year(self, curves: np.ndarray) -> np.ndarray:
        """Its `curves` in the later years, given that the status lasts the first."""
        survivors = curves[1].copy()
        survivors[:, self.statuses :] = survivors[:, :1]
        return curves / np.maximum(survivors, 1e-300) * (np.arange(len(curves)) > 0)[:, None, None]

    def payments(self, book: Book, curves: np.ndarray, years: int) -> Payments:
        """The payments that it can expect under its mean `curves`."""
        shapes = self.shapes
        met = np.tensordot(self.summed(book.amounts), curves, ((1, 2), (1, 2)))
        met = np.pad(met, ((0, 0), (0, years + 1 - len(curves))))
        vested = shapes.vests >= 0
        met[vested] = met[vested, np.minimum(shapes.vests[vested], years), None]
        failing = np.where(shapes.cover[:, None] > 0, met[:, :-1], -np.diff(met))
        streams = {name: getattr(shapes, name) for name in ("kind", "frequency", "late")}
        streams |= {name: x[shapes.rule] for name, x in book.increases._asdict().items()}
        due = shapes.due(years)
        return Payments(pd.DataFrame(streams), due * met[:, :-1], due * failing)


@dataclass(frozen=True, eq=False)
class Book:
    """The policies that are valued together.

    Attributes:
        rows: Their positions in the portfolio.
        life, other: Each leg's lives. `other` is -1 for a status of one.
        covers: The sets of causes that are covered. The first is empty, which is every cause.
    """

    rows: np.ndarray
    legs: Legs
    increases: Increases
    lives: Lives
    life: np.ndarray
    other: np.ndarray
    covers: Sequence[tuple[str, ...]]
    max_age: int

    @classmethod
    def of(
        cls, policies: pd.DataFrame, rows: np.ndarray, sources: np.ndarray, max_age: int
    ) -> Book:
        """Of `completed` policies. `sources` (2, policy) are those of members and spouses."""
        own, sources = policies.iloc[rows], sources[:, rows]
        codes, covers = pd.factorize(pd.Series([(), *own["causes"]]))
        (legs, increases), names = Legs.of(own, codes[1:]), own["life"].to_numpy()
        member = pd.factorize(np.where(names == "", np.arange(len(own)), names))[0]
        first, couples = np.unique(member, return_index=True)[1], np.flatnonzero(on_two_lives(own))
        married, places = np.unique(member[couples], return_index=True)
        spouse = np.full(first.size, -1)
        spouse[married] = first.size + np.arange(married.size)
        parts = []
        for is_spouse, at in enumerate((first, couples[places])):
            fields, ones = own.iloc[at], np.ones(at.size)
            age, older = neighbours(
                fields["spouse_age" if is_spouse else "age"].to_numpy(), max_age
            )
            key = cohort_key(
                sources[is_spouse, at],
                bool(is_spouse),
                age,
                np.nan if is_spouse else fields["duration"].to_numpy(),
            )
            multiplier = fields["spouse_multiplier" if is_spouse else "multiplier"]
            parts.append(
                (key, older, multiplier, fields["count"], fields["married"] if is_spouse else ones)
            )
        key, *rest = map(np.concatenate, zip(*parts, strict=True))
        life = np.where(legs.status == SPOUSE, spouse[member[legs.policy]], member[legs.policy])
        other = np.where(legs.status == BOTH, spouse[member[legs.policy]], -1)
        spans = np.ones(key.size + 1, int)
        for each in (life, other):
            np.maximum.at(spans, each, legs.spans)
        lives = Lives._make([key, *rest, np.minimum(spans[:-1], max_age - key % 1000)])
        return cls(rows, legs, increases, lives, life, other, list(covers), max_age)

    @property
    def span(self) -> int:
        """The years of rates that the book needs."""
        return int(self.lives.span.max())

    @property
    def years(self) -> int:
        """The years in which it pays. A guarantee may outlast every life."""
        vested = (self.legs.vests >= 0) & (self.legs.vests <= self.span)
        return int(self.legs.stop[vested].max(initial=self.span + 1))

    @cached_property
    def amounts(self) -> np.ndarray:
        """Each leg's amount for all the lives that it stands for."""
        spouse = np.where(self.legs.status == BOTH, self.other, self.life)
        presence = np.where(self.legs.status == MEMBER, 1, self.lives.presence[spouse])
        return self.legs.amount * self.lives.count[self.life] * presence

    @cached_property
    def spans(self) -> dict[int, int]:
        """By key, the years for which each cohort is followed."""
        return self._spans(np.arange(self.lives.key.size), self.lives.span)

    @cached_property
    def cause_spans(self) -> dict[int, int]:
        """The same for cover of named causes."""
        named = self.legs.cover > 0
        return self._spans(self.life[named], self.legs.spans[named])

    @cached_property
    def spouse_multipliers(self) -> tuple[np.ndarray, np.ndarray]:
        """The multipliers at which couples' curves are found, and weights (life, multiplier)."""
        spouses = np.unique(self.other[self.other >= 0])
        points, shares = _interpolation(self.lives.multiplier[spouses if spouses.size else [0]])
        # The last row is that of a leg with no other life.
        weights = np.zeros((self.lives.key.size + 1, points.size))
        weights[spouses], weights[-1, 0] = shares[: spouses.size], 1
        return points, weights

    @cached_property
    def cohorts(self) -> list[Cohort]:
        """The cohorts that have legs, in order of their keys."""
        lives, parts, (points, shares) = self.lives, [], self.spouse_multipliers
        for up, partner_up, point in product((0, 1), (0, 1), range(points.size)):
            weight = lives.older[self.life] if up else 1 - lives.older[self.life]
            older = np.where(self.other < 0, 0, lives.older[self.other])
            weight = weight * (older if partner_up else 1 - older) * shares[self.other, point]
            leg = np.flatnonzero(weight)
            other = self.other[leg]
            partner = np.where(other < 0, -1, (lives.key[other] + partner_up) * points.size + point)
            parts.append((lives.key[self.life[leg]] + up, leg, partner, weight[leg]))
        key, *entries = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(key, kind="stable")
        keys, starts = np.unique(key[order], return_index=True)
        return [
            self._cohort(int(own), *(each[at] for each in entries))
            for own, at in zip(keys, np.split(order, starts[1:]), strict=False)
        ]

    def _spans(self, lives: np.ndarray, spans: np.ndarray) -> dict[int, int]:
        key, between = self.lives.key[lives], self.lives.older[lives] > 0
        longest = pd.Series(np.append(spans, spans[between]), np.append(key, key[between] + 1))
        found = longest.groupby(level=0).max().to_dict()
        return {key: min(span, self.max_age - key % 1000) for key, span in found.items()}

    def _cohort(self, key: int, leg: np.ndarray, partner: np.ndarray, weight: np.ndarray) -> Cohort:
        legs, row = np.unique(leg, return_inverse=True)
        shapes, shape = self.legs.take(legs).distinct(*Legs._fields[3:])
        partners, cover = np.unique(partner[partner >= 0]), self.legs.cover[leg]
        covers = np.unique(cover[cover > 0])
        channel = np.searchsorted(partners, partner, "right")
        channel = np.where(cover > 0, 1 + partners.size + np.searchsorted(covers, cover), channel)
        multipliers, shares = _interpolation(self.lives.multiplier[self.life[leg]])
        channels = 1 + partners.size + covers.size
        entry, node = np.nonzero(shares)
        column = (shape[row[entry]] * multipliers.size + node) * channels + channel[entry]
        placing = sparse.csr_array(
            (weight[entry] * shares[entry, node], (row[entry], column)),
            (legs.size, shapes.kind.size * multipliers.size * channels),
        )
        return Cohort(key, self.spans[key], multipliers, partners, covers, legs, shapes, placing)


def own_labels(names: Sequence[str], causes: Sequence[str]) -> tuple[str, ...]:
    """The causes that `names` mean, whatever their case. A comma outside a label separates two."""
    known = {labels.key(cause): cause for cause in causes}
    parts = [p for x in names for p in ([x] if labels.key(x) in known else x.split(","))]
    found = {p if p in causes else known.get(labels.key(p), p.strip()) for p in parts if p.strip()}
    return tuple(sorted(found))


def _interpolation(multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct multipliers, or Chebyshev points if those are fewer, and Lagrange's weights."""
    points = np.unique(multipliers)
    low, high = np.log(points[[0, -1]])
    # Survival is analytic and bounded within π/2 of the real line of the log multiplier.
    decay = np.arcsinh(np.pi / max(high - low, 1e-9))
    count = max(int(np.ceil(-np.log(_TOLERANCE) / decay)) + 1, 2)
    if points.size > count:
        points = np.exp((low + high - (high - low) * np.cos(np.linspace(0, np.pi, count))) / 2)
    nodes, own = np.log(points), np.log(multipliers)
    weights = np.ones((own.size, nodes.size))
    for j, node in enumerate(nodes):
        others = np.arange(nodes.size) != j
        weights[:, others] *= (own[:, None] - node) / (nodes[others] - node)
    return points, weights
