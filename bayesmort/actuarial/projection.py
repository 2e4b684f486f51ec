"""One population's policies run through its scenarios, a block of draws at a time."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from bayesmort._random import stream
from bayesmort.actuarial.book import Book, Curves, Flat, Outcome
from bayesmort.actuarial.cohorts import years_before
from bayesmort.scenarios.forecast import Forecast

#: Scenarios that are held, and that share a random stream, at a time.
BLOCK = 250
#: Stresses are valued on this many blocks. Each is paired with the unstressed value, draw by draw.
_STRESSED_BLOCKS = 2

Shock = Callable[[Forecast], Forecast]


#: By name, in the order of their table: flat stresses, and functions that shock a forecast.
Stresses = Mapping[str, Flat | Shock]


class Draws(NamedTuple):
    """What is kept of each scenario. Every array has the draws first.

    Attributes:
        flows: Net payments (draw, time) to simulated lives.
        expected: Their present value, averaged over lifetimes.
        years_lived: An index of the scenario's longevity.
        surprise: The loss from the first year's deaths being more or fewer than expected.
        next_year: The first year's rates (draw, cell).
        parameter_set: The parameters behind each scenario, or -1 where that is not known.
    """

    flows: np.ndarray
    expected: np.ndarray
    years_lived: np.ndarray
    surprise: np.ndarray
    next_year: np.ndarray
    parameter_set: np.ndarray


@dataclass(frozen=True, eq=False)
class Projection:
    """The results for one population.

    Attributes:
        rows: Each life's position in the portfolio.
        values: Each life's best estimate.
        changes: What each stress adds to it (life, stress).
        total_changes: What it adds to the book (stress, draw), in the scenarios that it is run on.
        mean_flows: Expected survival benefits, death benefits and premiums (3, time).
    """

    draws: Draws
    rows: np.ndarray
    values: np.ndarray
    changes: np.ndarray
    total_changes: np.ndarray
    mean_flows: np.ndarray


def project(
    book: Book,
    blocks: Iterator[Forecast],
    discount: np.ndarray,
    stresses: Stresses,
    *,
    seed: tuple[int, int],
    cores: int,
    advance: Callable[[int], None],
) -> Projection:
    """Value `book` in every scenario of `blocks`. The result does not depend on `cores`."""
    leading = list(islice(blocks, _STRESSED_BLOCKS))
    with ThreadPoolExecutor(cores) as pool:
        flat = {name: each for name, each in stresses.items() if isinstance(each, Flat)}
        shocks = {name: each for name, each in stresses.items() if not isinstance(each, Flat)}
        jobs: list[tuple[Shock | None, list[Flat | None]]] = [(None, [None, *flat.values()])]
        jobs += [(shock, [None]) for shock in shocks.values()]
        runs = [
            [pool.submit(_expectations, book, block, discount, *job) for block in leading]
            for job in jobs
        ]
        (base, base_curves), *stressed = [
            _joined(parts)
            for run in runs
            for parts in zip(*(each.result() for each in run), strict=True)
        ]
        stressed = [stressed[[*flat, *shocks].index(name)] for name in stresses]

        def life_values(c: int) -> np.ndarray:
            curves = [base_curves[c].after_first_year(), base_curves[c]]
            return book.cohorts[c].values(curves + [each[c] for _, each in stressed], discount)

        values = list(pool.map(life_values, range(len(book.cohorts))))
        simulation = _Simulation(book, discount, [each[:, 0].copy() for each in values], seed)
        parts, curves = [], _Mean()
        for part, sums in _in_order(pool, simulation.run, chain(leading, blocks), cores):
            parts.append(part)
            curves.add(sums, part.expected.size)
            advance(part.expected.size)
    means = list(zip(book.cohorts, curves.mean(), strict=True))
    flows = np.zeros((3, discount.size))
    for cohort, own in means:
        survival, deaths, premiums = cohort.pooled
        flows[0, : cohort.span + 1] += (survival * own.alive).sum(axis=1)
        flows[1, 1 : cohort.span + 2] += (deaths * own.claims).sum(axis=(1, 2))
        flows[2, : cohort.span + 1] += (premiums * own.alive).sum(axis=1)
    return Projection(
        Draws(*map(np.concatenate, zip(*parts, strict=True))),
        rows=np.concatenate([cohort.rows for cohort in book.cohorts]),
        values=np.concatenate([cohort.values([own], discount)[:, 0] for cohort, own in means]),
        changes=np.concatenate([each[:, 2:] - each[:, 1:2] for each in values]),
        total_changes=np.array([total - base for total, _ in stressed]),
        mean_flows=flows,
    )


class _Mean:
    """A running mean of each cohort's curves."""

    def __init__(self) -> None:
        self._sums: list[Curves] = []
        self._count = 0

    def add(self, sums: list[Curves], draws: int) -> None:
        for new, old in zip(sums, self._sums, strict=False):
            new.alive[...] += old.alive
            new.claims[...] += old.claims
        self._sums, self._count = sums, self._count + draws

    def mean(self) -> list[Curves]:
        return [Curves(alive / self._count, claims / self._count) for alive, claims in self._sums]


def _expectations(
    book: Book,
    block: Forecast,
    discount: np.ndarray,
    shock: Shock | None,
    stresses: Sequence[Flat | None],
) -> list[list[Outcome]]:
    """Each cohort's outcome after a shock, under each flat stress."""
    cohorts = list(book.meet(shock(block) if shock else block))
    return [
        [cohort.outcome(hazard, shares, discount, stress) for cohort, hazard, shares in cohorts]
        for stress in stresses
    ]


def _joined(blocks: Iterable[list[Outcome]]) -> tuple[np.ndarray, list[Curves]]:
    """The book's value in each scenario, and each cohort's mean curves."""
    totals, curves = [], _Mean()
    for outcomes in blocks:
        totals.append(np.sum([outcome.value for outcome in outcomes], axis=0))
        curves.add([outcome.curves for outcome in outcomes], totals[-1].size)
    return np.concatenate(totals), curves.mean()


@dataclass(frozen=True, eq=False)
class _Simulation:
    """`released` holds, for each cohort, the reserve that each life needs if it survives a year."""

    book: Book
    discount: np.ndarray
    released: Sequence[np.ndarray]
    seed: tuple[int, int]

    @cached_property
    def _pooled(self) -> list[np.ndarray]:
        """`released`, summed for each multiplier."""
        return [
            np.sum([own[lives] @ cohort.weights(lives) for lives in cohort.batches()], axis=0)
            for cohort, own in zip(self.book.cohorts, self.released, strict=True)
        ]

    def run(self, number: int, block: Forecast) -> tuple[Draws, list[Curves]]:
        from bayesmort.actuarial.lifetimes_kernel import add_cash_flows

        rng, size = stream(self.seed[0], 2, self.seed[1], number), block.rates.sizes["draw"]
        flows, first_year = np.zeros((size, self.discount.size)), np.zeros((size, 2))
        expected, years_lived, usual = np.zeros((3, size))
        sums = []
        for c, (cohort, hazard, shares) in enumerate(self.book.meet(block)):
            outcome = cohort.outcome(hazard, shares, self.discount)
            expected += outcome.value
            years_lived += outcome.years_lived
            sums.append(outcome.curves)
            add_cash_flows(cohort, self.released[c], hazard, shares, rng, flows, first_year)
            dying = -np.expm1(-cohort.multipliers[:, None] * hazard[0])
            claims = (cohort.pooled[1][0] @ dying * shares[0]).sum(axis=0)
            usual += self.discount[1] * claims - self._pooled[c] @ dying
        surprise = first_year @ [self.discount[1], -1] - usual
        year = years_before(self.book.options.get("year"), block.years[0])
        rates = block.rates.to_numpy()[:, year].reshape(size, -1).copy()
        sets = np.asarray(block.rates.coords.get("parameter_set", np.full(size, -1)))
        return Draws(flows, expected, years_lived, surprise, rates, sets), sums


def _in_order(
    pool: ThreadPoolExecutor,
    work: Callable[[int, Forecast], tuple[Draws, list[Curves]]],
    blocks: Iterable[Forecast],
    ahead: int,
) -> Iterator[tuple[Draws, list[Curves]]]:
    """Like `pool.map`, but it takes blocks only as they are needed, which bounds the memory."""
    running: deque[Future] = deque()
    for number, block in enumerate(blocks):
        running.append(pool.submit(work, number, block))
        if len(running) > ahead:
            yield running.popleft().result()
    while running:
        yield running.popleft().result()
