"""A book run through its scenarios, a block of draws at a time."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple, TypeVar

import numpy as np

from bayesmort._random import stream
from bayesmort.actuarial.book import Book
from bayesmort.actuarial.cohorts import BasisOptions, years_before
from bayesmort.actuarial.expectation import Expectation, Met, Outcome, Scene
from bayesmort.actuarial.hedges import Hedge
from bayesmort.actuarial.interest import Curves
from bayesmort.actuarial.payments import Payments
from bayesmort.actuarial.stresses import Stress
from bayesmort.forecasting.forecast import Forecast

#: Scenarios that are held, and that share a random stream, at a time.
BLOCK = 250
#: Stresses are valued on this many blocks. Each is paired with the unstressed value, draw by draw.
_STRESSED_BLOCKS = 2
#: Of the years between the data and the valuation, earlier ones add nothing to these.
_REMEMBERED = 10
#: A scheme's level at these ages shows all that is drawn of it.
_LEVEL_AGES = [65, 90]

T = TypeVar("T")
#: The same draws of each population that a book needs.
Block = Sequence[Scene]


class Draws(NamedTuple):
    """What is kept of each scenario. Every array has the draws first.

    Attributes:
        flows: Net payments (draw, time) to simulated lives.
        run_off, expected: Their present value, and that averaged over lifetimes.
        years_lived: An index of the scenario's longevity.
        surprise: The loss from the first year's deaths being more or fewer than expected.
        unobserved, next_year: The rates (draw, cell) of the years between the data and the
            valuation, and of the first after it.
        parameter_set: The parameters behind each scenario, or -1 where that is not known.
        indices: For each hedge, what its index is: the book's value on the nation's rates, or the
            sum over its populations of a probability of death.
        gaps: If there are hedges, the first year's rates (draw, age) over the nation's.
    """

    flows: np.ndarray
    run_off: np.ndarray
    expected: np.ndarray
    years_lived: np.ndarray
    surprise: np.ndarray
    unobserved: np.ndarray
    next_year: np.ndarray
    parameter_set: np.ndarray
    indices: np.ndarray
    gaps: np.ndarray


@dataclass(frozen=True, eq=False)
class Projection:
    """The results for one book.

    Attributes:
        rows: Each policy's position in the portfolio.
        values: Each policy's best estimate.
        changes: What each stress adds to it (policy, stress).
        total_changes: What it adds to the book (stress, draw), in the scenarios that it is run on.
        payments, index_payments: Those that it expects, and the same on the nation's rates.
    """

    draws: Draws
    rows: np.ndarray
    values: np.ndarray
    changes: np.ndarray
    total_changes: np.ndarray
    payments: Payments
    index_payments: Payments


def project(
    book: Book,
    blocks: Iterator[Block],
    curves: Curves,
    stresses: Sequence[Stress],
    hedges: Sequence[Hedge],
    options: BasisOptions,
    *,
    seed: tuple[int, int],
    cores: int,
    advance: Callable[[int], None],
) -> Projection:
    """Value `book` in every scenario of `blocks`. The result does not depend on `cores`."""
    from bayesmort.actuarial.lifetimes import Lifetimes

    expectation, leading = Expectation(book, curves), list(islice(blocks, _STRESSED_BLOCKS))
    stresses, swapped = [Stress(), *stresses], any(hedge.kind == "index" for hedge in hedges)
    bases = [
        Expectation(book, curves.shifted(**x.shifts)) if x.shifts else expectation for x in stresses
    ]

    def under(block: Block, stress: Stress, own: Expectation) -> Outcome:
        if stress.shock:
            block = [x._replace(forecast=stress.shock(x.forecast)) for x in block]
        return own.outcome(Met.of(book, block, options), stress.flat)

    with ThreadPoolExecutor(cores) as pool:
        runs = [
            [pool.submit(under, block, *each) for block in leading]
            for each in zip(stresses, bases, strict=True)
        ]
        found = (_Mean(x.result() for x in run) for run in runs)
        totals, means = zip(*((each.values, each.curves) for each in found), strict=True)
        later = [x.after_first_year(own) for x, own in zip(book.cohorts, means[0], strict=True)]
        reserves, *stressed = expectation.values([later, *means]).T
        for i in (i for i, own in enumerate(bases) if own is not expectation):
            stressed[i] = bases[i].values([means[i]])[:, 0]
        changes = np.column_stack([expectation.by_policy(x - stressed[0]) for x in stressed[1:]])
        lifetimes = Lifetimes.of(expectation, reserves)
        released = [cohort.summed(reserves * book.amounts).sum(axis=0) for cohort in book.cohorts]
        del stressed, reserves, means  # A large book's would be much of the memory.

        def simulate(number: int, block: Block) -> tuple[Draws, Outcome, Outcome]:
            met, nation = Met.of(book, block, options), [x.nation or x for x in block]
            outcome = index = expectation.outcome(met, released=released)
            if swapped and any(x.nation for x in block):
                index = under(nation, Stress(), expectation)
            rng = stream(seed[0], 2, seed[1], number)
            flows, run_off, first_year = lifetimes.simulate(met, rng)
            known = outcome.value, outcome.years_lived, first_year - outcome.first_year
            news, hedging = _news(block, options, rng), _hedging(block, nation, hedges, index.value)
            return Draws(flows, run_off, *known, *news, _sets(block), *hedging), outcome, index

        parts, own, national = [], _Mean(), _Mean()
        for part, outcome, index in _in_order(pool, simulate, chain(leading, blocks), cores):
            parts.append(part)
            own.add(outcome)
            national.add(index)
            advance(part.expected.size * len(leading[0]))
    payments = expectation.payments(own.curves)
    return Projection(
        Draws(*map(np.concatenate, zip(*parts, strict=True))),
        rows=book.rows,
        values=expectation.by_policy(expectation.values([own.curves])[:, 0]),
        changes=changes,
        total_changes=np.array(totals[1:]) - totals[0],
        payments=payments,
        index_payments=expectation.payments(national.curves) if swapped else payments,
    )


class _Mean:
    """The book's value in each scenario so far, and each cohort's mean curves over them."""

    def __init__(self, outcomes: Iterable[Outcome] = ()) -> None:
        self.values: np.ndarray = np.zeros(0)
        self._sums: list[np.ndarray] = []
        for outcome in outcomes:
            self.add(outcome)

    def add(self, outcome: Outcome) -> None:
        self._sums = [*map(np.add, self._sums, outcome.curves)] or outcome.curves
        self.values = np.append(self.values, outcome.value)

    @property
    def curves(self) -> list[np.ndarray]:
        return [each / self.values.size for each in self._sums]


def _hedging(
    block: Block, nation: Block, hedges: Sequence[Hedge], value: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `indices` and `gaps` of `Draws`. `value` is the book's on the nation's rates."""
    if not hedges:
        return np.zeros((value.size, 0)), np.zeros((value.size, 0))
    indices = [
        value if hedge.year is None else sum(hedge.probabilities(x.forecast) for x in nation)
        for hedge in hedges
    ]
    gaps = []
    for own, other in zip(block, nation, strict=True):
        rates, theirs = (x.forecast.rates.data[:, 0].sum(axis=2) for x in (own, other))
        gaps.append(rates / np.maximum(theirs, 1e-300) * own.level[own.forecast.ages].T)
    return np.column_stack(indices), np.hstack(gaps)


def _news(
    block: Block, options: BasisOptions, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The rates before the valuation and in its year. A base table's level is news of that year."""
    earlier, now = [], []
    for forecast, _, level, _ in block:
        year = int(years_before(options, forecast.years[0]) + 0.5)
        inside = np.reshape(np.asarray(forecast.rates.coords.get("level", 1.0)), (-1, 1, 1, 1))
        rates = forecast.rates.to_numpy()[:, max(year - _REMEMBERED, 0) : year + 1] / inside
        rates, size = as_counted(rates, forecast, rng), len(rates)
        earlier += [rates[:, :-2].sum(axis=3).reshape(size, -1), rates[:, -2:-1].reshape(size, -1)]
        now.append(rates[:, -1].reshape(size, -1))
        if np.ptp(levels := inside.reshape(-1, 1) * level[_LEVEL_AGES].T, axis=0).any():
            now.append(levels)
    return np.hstack(earlier), np.hstack(now)


def as_counted(rates: np.ndarray, forecast: Forecast, rng: np.random.Generator) -> np.ndarray:
    """Some years of a forecast's `rates` as a refit would see them: with the chance in the counts.

    The population is taken to be that of the data's last year.
    """
    data = forecast.history
    if data is None or not np.isin(forecast.ages, data.ages).all():
        return rates
    lives = data.exposure.sel(age=forecast.ages).dropna("year", how="all").fillna(0).data[-1]
    deaths = rates.mean(axis=0) * lives[:, None]
    return rates * np.exp(rng.standard_normal(rates.shape) / np.sqrt(deaths + 1))


def _sets(block: Block) -> np.ndarray:
    unknown = np.full(block[0].forecast.rates.sizes["draw"], -1)
    sets = [np.asarray(x.forecast.rates.coords.get("parameter_set", unknown)) for x in block]
    return sets[0] if np.min(sets) >= 0 else unknown


def _in_order(
    pool: ThreadPoolExecutor, work: Callable[[int, Block], T], blocks: Iterable[Block], ahead: int
) -> Iterator[T]:
    """Like `pool.map`, but it takes blocks only as they are needed, which bounds the memory."""
    running: deque[Future] = deque()
    for number, block in enumerate(blocks):
        running.append(pool.submit(work, number, block))
        if len(running) > ahead:
            yield running.popleft().result()
    while running:
        yield running.popleft().result()
