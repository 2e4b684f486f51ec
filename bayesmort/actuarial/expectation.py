"""What a book can expect in each scenario, averaged over its lifetimes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from bayesmort.actuarial.book import Book, Cohort, duration_of, source_of
from bayesmort.actuarial.cohorts import BasisOptions, CohortRates
from bayesmort.actuarial.interest import Curves
from bayesmort.actuarial.payments import Payments
from bayesmort.forecasting.base_table import at_durations, rebased_forces
from bayesmort.forecasting.experience import AGES
from bayesmort.forecasting.forecast import Forecast


class Flat(NamedTuple):
    """A stress on every probability of death: a lasting factor, and a rise in the first year."""

    factor: float = 1.0
    first_year: float = 0.0


class Scene(NamedTuple):
    """Some scenarios of one population, and what a base table does to them.

    Attributes:
        factors: On the probability of death at each (duration, age) from 0.
        level: (age, draw), a further factor on the force, with `factors`.
        nation: The same futures as a hedge's index has them.
    """

    forecast: Forecast
    factors: np.ndarray | None = None
    level: np.ndarray = np.ones((AGES.size, 1))
    nation: Scene | None = None


class Met(NamedTuple):
    """What each cohort meets, by its key.

    Attributes:
        hazards: The cumulative force (year, draw) to each year's end. Nobody outlives the last.
        shares: (year, cause, draw), of the deaths. The causes are `causes_of` the book.
    """

    hazards: Mapping[int, np.ndarray]
    shares: Mapping[int, np.ndarray]

    @classmethod
    def of(cls, book: Book, scenes: Sequence[Scene], options: BasisOptions) -> Met:
        hazards, shares, causes = {}, {}, causes_of(book)
        for source, (forecast, factors, level, _) in enumerate(scenes):
            spans, named = (_by_age(each, source) for each in (book.spans, book.cause_spans))
            if not spans:
                continue
            known = [cause for cause in causes if named and cause in forecast.causes]
            rates = CohortRates.of(forecast, spans, known, named, younger=True, **options)
            for key in (key for key in book.spans if source_of(key) == source):
                age, span = key % 1000, book.spans[key]
                force = rates.force(age, span)
                if factors is not None:
                    met = at_durations(factors, duration_of(key), span).diagonal(age)
                    force[:-1] = rebased_forces(force[:-1], met[:, None]) * level[age : age + span]
                hazards[key] = force.cumsum(axis=0)
                if key in book.cause_spans:
                    own = [rates.share(age, span, [c]) if c in known else 0 * force for c in causes]
                    shares[key] = np.stack(own, axis=1)
        return cls(hazards, shares)


class Outcome(NamedTuple):
    """What a book can expect in some scenarios.

    Attributes:
        value: The present value of benefits less premiums (draw,).
        years_lived: An index of the scenario's longevity (draw,).
        curves: Each cohort's, summed over the scenarios.
        first_year: What the first year's deaths are expected to cost, less the reserves they free.
    """

    value: np.ndarray
    years_lived: np.ndarray
    curves: list[np.ndarray]
    first_year: np.ndarray


@dataclass(frozen=True, eq=False)
class Expectation:
    """A book with its discounting and inflation."""

    book: Book
    curves: Curves

    @cached_property
    def paths(self) -> np.ndarray:
        """(rule, year): how its amounts grow."""
        return self.book.increases.paths(self.curves.inflation)

    def payments(self, means: Sequence[np.ndarray]) -> Payments:
        """Those to be expected under each cohort's mean curves."""
        book, years = self.book, self.curves.inflation.size
        pairs = zip(book.cohorts, means, strict=True)
        return Payments.pooled(cohort.payments(book, own, years) for cohort, own in pairs)

    def by_policy(self, values: np.ndarray) -> np.ndarray:
        """From the `values` of each leg's amount of 1."""
        return np.bincount(self.book.legs.policy, values * self.book.amounts, self.book.rows.size)

    def outcome(
        self, met: Met, stress: Flat | None = None, released: Sequence[np.ndarray] | None = None
    ) -> Outcome:
        """`released` is each cohort's reserves (multiplier, channel) after a year, if alive."""
        draws, curves = next(iter(met.hazards.values())).shape[1], []
        value, years_lived, first_year = np.zeros((3, draws))
        keys, points = self._partners, self.book.spouse_multipliers[0]
        partners = np.zeros((self.curves.discount.size, keys.size, draws))
        for j, (key, point) in enumerate(zip(*np.divmod(keys, points.size), strict=True)):
            own = _alive(met.hazards[key], points[[point]], stress)
            partners[: len(own), j] = own[:, 0]
        for c, (cohort, weights) in enumerate(zip(self.book.cohorts, self._pooled, strict=True)):
            whole, count = (
                _alive(met.hazards[cohort.key], cohort.multipliers, stress),
                cohort.statuses,
            )
            alive = whole[:-1]
            value += weights[..., 0].ravel() @ alive.reshape(-1, draws)
            years_lived += self._sizes[cohort.key] * alive.sum(axis=0).mean(axis=0)
            sums, lasting = [alive.sum(axis=2, keepdims=True)], alive[1, :, None]
            if cohort.partners.size:
                others = partners[: len(alive), np.searchsorted(keys, cohort.partners)]
                value += np.einsum("tkn,tkn->n", weights[..., 1:count] @ others, alive)
                sums.append(alive @ others.mT)
                lasting = lasting * np.vstack([np.ones(draws), others[1]])
            if cohort.covers.size:
                dying, shares = (
                    alive - whole[1:],
                    self.covered[cohort.covers] @ met.shares[cohort.key],
                )
                claims = np.einsum("tkn,tkn->tn", weights[..., count:] @ shares, dying)
                value, first_year = value + claims.sum(axis=0), first_year + claims[0]
                sums.append(dying @ shares.mT)
            if released is not None:
                first_year -= np.einsum("kc,kcn->n", released[c][:, :count], 1 - lasting)
                first_year -= released[c][:, count:].sum(axis=1) @ (1 - alive[1])
            curves.append(np.concatenate(sums, axis=2))
        return Outcome(value, years_lived, curves, first_year)

    def values(self, bases: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
        """The value (leg, basis) of an amount of 1, under each list of the cohorts' mean curves."""
        values = np.zeros((self.book.amounts.size, len(bases)))
        for c, (cohort, weights) in enumerate(self._weighted()):
            shared = np.tensordot(weights, np.stack([each[c] for each in bases], axis=-1), 1)
            values[cohort.legs] += cohort.placing @ shared.reshape(-1, len(bases))
        return values

    @cached_property
    def covered(self) -> np.ndarray:
        """(cover, cause): 1 where it pays."""
        causes = causes_of(self.book)
        return np.array([np.isin(causes, cover) for cover in self.book.covers], float)

    def _weighted(self) -> Iterator[tuple[Cohort, np.ndarray]]:
        return ((x, x.weights(self.curves.discount, self.paths)) for x in self.book.cohorts)

    @cached_property
    def _pooled(self) -> list[np.ndarray]:
        """The weight in the book's value of each point of each cohort's curves."""
        amounts = self.book.amounts
        return [np.tensordot(x.T, cohort.summed(amounts), 1) for cohort, x in self._weighted()]

    @cached_property
    def _partners(self) -> np.ndarray:
        keys = (cohort.partners for cohort in self.book.cohorts)
        return reduce(np.union1d, keys, np.zeros(0, int))

    @cached_property
    def _sizes(self) -> np.ndarray:
        """The lives of each key."""
        return np.append(np.bincount(self.book.lives.key, self.book.lives.count), 0)


def causes_of(book: Book) -> list[str]:
    """Those that any of its cover names."""
    return sorted({cause for cover in book.covers for cause in cover})


def _by_age(spans: Mapping[int, int], source: int) -> dict[int, int]:
    own = sorted((span, key % 1000) for key, span in spans.items() if source_of(key) == source)
    return {age: span for span, age in own}


def _alive(hazard: np.ndarray, multipliers: np.ndarray, stress: Flat | None) -> np.ndarray:
    """The chance (time, multiplier, draw) of being alive, from 1 to the final 0."""
    alive = np.empty((len(hazard) + 1, multipliers.size, hazard.shape[1]))
    alive[0], later_years, alive[-1] = 1, alive[1:-1], 0
    if stress is None:
        np.multiply(-multipliers[:, None], hazard[:-1, None], out=later_years)
        np.exp(later_years, out=later_years)
    else:
        force = np.diff(hazard[:-1], axis=0, prepend=0)
        dying = -stress.factor * np.expm1(-multipliers[:, None] * force[:, None])
        dying[:1] += stress.first_year
        np.cumprod(1 - np.minimum(dying, 1), axis=0, out=later_years)
    return alive
