"""A book run through its scenarios, a block of draws at a time."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple, TypeVar

import numpy as np

from bayesmort._random import stream
from bayesmort.actuarial.book import Book
from bayesmort.actuarial.cohorts import BasisOptions, years_before
from bayesmort.actuarial.expectation import Expectation, Flat, Met, Outcome, Scene
from bayesmort.forecasting.forecast import Forecast

#: Scenarios that are held, and that share a random stream, at a time.
BLOCK = 250
#: Stresses are valued on this many blocks. Each is paired with the unstressed value, draw by draw.
_STRESSED_BLOCKS = 2
#: Of the years between the data and the valuation, earlier ones add nothing to these.
_REMEMBERED = 10

T = TypeVar("T")
Shock = Callable[[Forecast], Forecast]
#: By name, in the order of their table: flat stresses, and functions that shock a forecast.
Stresses = Mapping[str, Flat | Shock]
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
    """

    flows: np.ndarray
    run_off: np.ndarray
    expected: np.ndarray
    years_lived: np.ndarray
    surprise: np.ndarray
    unobserved: np.ndarray
    next_year: np.ndarray
    parameter_set: np.ndarray


@dataclass(frozen=True, eq=False)
class Projection:
    """The results for one book.

    Attributes:
        rows: Each policy's position in the portfolio.
        values: Each policy's best estimate.
        changes: What each stress adds to it (policy, stress).
        total_changes: What it adds to the book (stress, draw), in the scenarios that it is run on.
        mean_flows: Expected survival benefits, death benefits, premiums and expenses (4, time).
    """

    draws: Draws
    rows: np.ndarray
    values: np.ndarray
    changes: np.ndarray
    total_changes: np.ndarray
    mean_flows: np.ndarray


def project(
    book: Book,
    blocks: Iterator[Block],
    discount: np.ndarray,
    stresses: Stresses,
    options: BasisOptions,
    *,
    seed: tuple[int, int],
    cores: int,
    advance: Callable[[int], None],
) -> Projection:
    """Value `book` in every scenario of `blocks`. The result does not depend on `cores`."""
    from bayesmort.actuarial.lifetimes import Lifetimes

    expectation, leading = Expectation(book, discount), list(islice(blocks, _STRESSED_BLOCKS))

    def under(block: Block, stress: Flat | Shock | None) -> Outcome:
        if stress is None or isinstance(stress, Flat):
            return expectation.outcome(Met.of(book, block, options), stress)
        return under([x._replace(forecast=stress(x.forecast)) for x in block], None)

    def by_policy(values: np.ndarray) -> np.ndarray:
        return np.bincount(book.legs.policy, values * book.amounts, book.rows.size)

    with ThreadPoolExecutor(cores) as pool:
        runs = [
            [pool.submit(under, x, each) for x in leading] for each in (None, *stresses.values())
        ]
        totals, curves = zip(*(_joined(x.result() for x in run) for run in runs), strict=True)
        later = [x.after_first_year(own) for x, own in zip(book.cohorts, curves[0], strict=True)]
        reserves, base, *stressed = expectation.values([later, *curves]).T
        lifetimes = Lifetimes.of(expectation, reserves)
        released = [cohort.summed(reserves * book.amounts).sum(axis=0) for cohort in book.cohorts]

        def simulate(number: int, block: Block) -> tuple[Draws, Outcome]:
            met = Met.of(book, block, options)
            outcome = expectation.outcome(met, released=released)
            rng = stream(seed[0], 2, seed[1], number)
            flows, run_off, first_year = lifetimes.simulate(met, rng)
            known = outcome.value, outcome.years_lived, first_year - outcome.first_year
            return Draws(flows, run_off, *known, *_news(block, options, rng), _sets(block)), outcome

        parts = []

        def outcomes() -> Iterator[Outcome]:
            for part, outcome in _in_order(pool, simulate, chain(leading, blocks), cores):
                parts.append(part)
                advance(part.expected.size * len(leading[0]))
                yield outcome

        means = _joined(outcomes())[1]
    flows = [
        x.flows(book.amounts, own, discount.size - 1)
        for x, own in zip(book.cohorts, means, strict=True)
    ]
    return Projection(
        Draws(*map(np.concatenate, zip(*parts, strict=True))),
        rows=book.rows,
        values=by_policy(expectation.values([means])[:, 0]),
        changes=np.column_stack([by_policy(each - base) for each in stressed]),
        total_changes=np.array(totals[1:]) - totals[0],
        mean_flows=np.sum(flows, axis=0) * [[1], [1], [-1], [1]] + 0.0,
    )


def _joined(outcomes: Iterable[Outcome]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The book's value in each scenario, and each cohort's mean curves."""
    values: list[np.ndarray] = []
    sums: list[np.ndarray] = []
    for outcome in outcomes:
        sums = list(map(np.add, sums, outcome.curves)) if values else outcome.curves
        values.append(outcome.value)
    return np.concatenate(values), [each / sum(map(len, values)) for each in sums]


def _news(
    block: Block, options: BasisOptions, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The rates before the valuation and in its year. A base table's level is news of that year."""
    earlier, now = [], []
    for forecast, _, level in block:
        year = int(years_before(options, forecast.years[0]) + 0.5)
        inside = np.reshape(np.asarray(forecast.rates.coords.get("level", 1.0)), (-1, 1, 1, 1))
        rates = forecast.rates.to_numpy()[:, max(year - _REMEMBERED, 0) : year + 1] / inside
        rates, size = as_counted(rates, forecast, rng), len(rates)
        earlier += [rates[:, :-2].sum(axis=3).reshape(size, -1), rates[:, -2:-1].reshape(size, -1)]
        now.append(rates[:, -1].reshape(size, -1))
        if np.ptp(levels := inside.ravel() * level):
            now.append(levels[:, None])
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
