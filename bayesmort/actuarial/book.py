"""The policies of one population, pooled by cohort so that expected values are cheap.

Given a scenario, a policy's value is linear in its survival curve. So policies of one age and
multiplier share one curve, and only their summed payments meet the scenarios.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmort.actuarial.cohorts import BasisOptions, CohortRates
from bayesmort.actuarial.terms import Terms
from bayesmort.scenarios.forecast import Forecast
from bayesmort.scenarios.ungroup import MAX_AGE

#: Policies whose payments are laid out at a time.
_BATCH = 5000
#: The error allowed in a survival probability that is interpolated between multipliers.
_TOLERANCE = 1e-7


class Flat(NamedTuple):
    """A stress on every probability of death: a lasting factor, and a rise in the first year."""

    factor: float = 1.0
    first_year: float = 0.0


class Curves(NamedTuple):
    """Probabilities for each of a cohort's multipliers, averaged or summed over scenarios.

    Attributes:
        alive: Of being alive at the start of each year (year, multiplier).
        claims: Of a covered death in each year (year, cover, multiplier).
    """

    alive: np.ndarray
    claims: np.ndarray

    def after_first_year(self) -> Curves:
        """Those of the later years, for a life that survives the first."""
        survivors = np.maximum(self.alive[1], 1e-300)
        alive, claims = self.alive / survivors, self.claims / survivors
        alive[0] = claims[0] = 0
        return Curves(alive, claims)


class Outcome(NamedTuple):
    """What a cohort can expect in each of some scenarios.

    Attributes:
        value: The present value of benefits less premiums (draw,).
        years_lived: The years that its lives spend alive, on average over multipliers (draw,).
        curves: Summed over the scenarios.
    """

    value: np.ndarray
    years_lived: np.ndarray
    curves: Curves


@dataclass(frozen=True, eq=False)
class Cohort:
    """The lives of one age, in order of their benefits' growth.

    Attributes:
        rows: Each life's position in the portfolio.
        covers: The sets of causes that are covered. The first is empty, which is every cause.
        cover: Each life's position in `covers`.
    """

    age: int
    span: int
    rows: np.ndarray
    terms: Terms
    covers: Sequence[tuple[str, ...]]
    cover: np.ndarray

    @cached_property
    def multipliers(self) -> np.ndarray:
        """The lives' multipliers, or Chebyshev points between them if those are fewer."""
        distinct = np.unique(self.terms.multiplier)
        if distinct.size <= 2:
            return distinct
        low, high = np.log(distinct[[0, -1]])
        # Survival is analytic and bounded within π/2 of the real line of the log multiplier.
        decay = np.arcsinh(np.pi / max(high - low, 1e-9))
        count = int(np.ceil(-np.log(_TOLERANCE) / decay)) + 1
        if distinct.size <= count:
            return distinct
        return np.exp((low + high - (high - low) * np.cos(np.linspace(0, np.pi, count))) / 2)

    def weights(self, lives: slice) -> np.ndarray:
        """The Lagrange weights (life, multiplier) that give each life's curve from the shared."""
        nodes, own = np.log(self.multipliers), np.log(self.terms.multiplier[lives])
        weights = np.ones((own.size, nodes.size))
        for j, node in enumerate(nodes):
            others = np.arange(nodes.size) != j
            weights[:, others] *= (own[:, None] - node) / (nodes[others] - node)
        return weights

    def batches(self) -> Iterator[slice]:
        """The lives, a few thousand at a time."""
        return (slice(start, start + _BATCH) for start in range(0, self.rows.size, _BATCH))

    @cached_property
    def pooled(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Survival benefits, death benefits and premiums, in the shapes of `Curves`."""
        survival, premiums = np.zeros((2, self.span + 1, self.multipliers.size))
        deaths = np.zeros((self.span + 1, len(self.covers), self.multipliers.size))
        for lives in self.batches():
            on_survival, on_death, due = self.terms.take(lives).payments(self.span)
            weights = self.weights(lives)
            survival += on_survival.T @ weights
            premiums += due.T @ weights
            for c in range(len(self.covers)):
                deaths[:, c] += on_death.T @ (weights * (self.cover[lives, None] == c))
        return survival, deaths, premiums

    def shares(self, rates: CohortRates) -> np.ndarray:
        """The share of deaths (year, cover, draw) that each cover pays for."""
        return np.stack([rates.share(self.age, self.span, cover) for cover in self.covers], axis=1)

    def outcome(
        self,
        hazard: np.ndarray,
        shares: np.ndarray,
        discount: np.ndarray,
        stress: Flat | None = None,
    ) -> Outcome:
        """Expectations in some scenarios."""
        alive = np.empty((self.span + 2, self.multipliers.size, hazard.shape[1]))
        alive[0], later_years, alive[-1] = 1, alive[1:-1], 0
        if stress is None:
            np.multiply(-self.multipliers[:, None], hazard[:-1, None], out=later_years)
            np.exp(later_years, out=later_years)
        else:
            force = np.diff(hazard[:-1], axis=0, prepend=0)
            dying = -stress.factor * np.expm1(-self.multipliers[:, None] * force[:, None])
            dying[:1] += stress.first_year
            np.cumprod(1 - np.minimum(dying, 1), axis=0, out=later_years)
        alive, dying = alive[:-1], alive[:-1] - alive[1:]
        survival, deaths, premiums = self.pooled
        now, later = discount[: self.span + 1, None], discount[1 : self.span + 2, None, None]
        value = ((survival - premiums) * now).ravel() @ alive.reshape(-1, alive.shape[-1])
        if deaths.any():
            value += np.einsum("tcn,tcn->n", (deaths * later) @ dying, shares)
        curves = Curves(alive.sum(axis=2), shares @ dying.transpose(0, 2, 1))
        return Outcome(value, self.rows.size * alive.sum(axis=0).mean(axis=0), curves)

    def values(self, curves: Sequence[Curves], discount: np.ndarray) -> np.ndarray:
        """Each life's present value (life, basis) under each of several mean curves."""
        now, later = discount[: self.span + 1, None, None], discount[1 : self.span + 2]
        alive = np.stack([each.alive for each in curves], axis=1) * now
        claims = np.stack([each.claims for each in curves], axis=1) * later[:, None, None, None]
        values = np.empty((self.rows.size, len(curves)))
        for lives in self.batches():
            on_survival, on_death, due = self.terms.take(lives).payments(self.span)
            shared = np.tensordot(on_survival - due, alive, 1)
            for c in range(len(self.covers)):
                covered = self.cover[lives] == c
                shared[covered] += np.tensordot(on_death[covered], claims[:, :, c], 1)
            values[lives] = np.einsum("lbk,lk->lb", shared, self.weights(lives))
        return values


@dataclass(frozen=True, eq=False)
class Book:
    """The cohorts of one population.

    Attributes:
        cause_spans: By age, the years for which cover of named causes runs.
    """

    cohorts: Sequence[Cohort]
    cause_spans: Mapping[int, int]
    options: BasisOptions

    @classmethod
    def of(cls, policies: pd.DataFrame, rows: np.ndarray, options: BasisOptions) -> Book:
        """Pool the policies at `rows`. One that stands for several lives is repeated."""
        terms, ages = Terms.of(policies), policies["age"].to_numpy()
        # A premium of nothing needs no rates.
        terms = terms._replace(premium_stop=terms.premium_stop * (terms.premium > 0))
        spans = terms.spans(ages, options.get("max_age", MAX_AGE))
        codes, covers = pd.factorize(policies["causes"])
        named = policies["causes"].map(bool).to_numpy()
        # Lives with like terms are simulated faster side by side.
        keys = (terms.cover_stop, terms.annuity > 0, terms.growth, ages)
        rows = rows[np.lexsort([key[rows] for key in keys])]
        rows = np.repeat(rows, policies["count"].to_numpy()[rows])
        cohorts, cause_spans = [], {}
        for own in np.split(rows, np.flatnonzero(np.diff(ages[rows])) + 1):
            age, span, taken = int(ages[own[0]]), int(spans[own].max()), terms.take(own)
            for edge in (taken.annuity_start, taken.annuity_stop, taken.premium_stop):
                np.minimum(edge, span + 1, out=edge)
            used = np.unique(codes[own][named[own]])
            cover = (np.searchsorted(used, codes[own]) + 1) * named[own]
            cohorts.append(Cohort(age, span, own, taken, [(), *covers[used]], cover))
            if used.size:
                cause_spans[age] = int(spans[own][named[own]].max())
        return cls(cohorts, cause_spans, options)

    @property
    def span(self) -> int:
        """The years of rates that the book needs."""
        return max(cohort.span for cohort in self.cohorts)

    def meet(self, forecast: Forecast) -> Iterator[tuple[Cohort, np.ndarray, np.ndarray]]:
        """Each cohort with its cumulative force (year, draw) to each year's end, and `shares`."""
        spans = {cohort.age: cohort.span for cohort in self.cohorts}
        causes = {cause for cohort in self.cohorts for cover in cohort.covers for cause in cover}
        rates = CohortRates.of(forecast, spans, causes, self.cause_spans, **self.options)
        for cohort in self.cohorts:
            force = rates.force(cohort.age, cohort.span)
            yield cohort, force.cumsum(axis=0), cohort.shares(rates)
