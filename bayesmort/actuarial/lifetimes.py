"""Simulating every life of a book in every scenario."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesmort.actuarial.book import Book
from bayesmort.actuarial.expectation import Expectation, Met
from bayesmort.actuarial.legs import DEATH, SURVIVAL, timing
from bayesmort.actuarial.lifetimes_kernel import NEVER, Streams, find_exits, pay

#: Lifetimes that are drawn at a time, and that are held at a time.
_DRAWN, _HELD = 100_000, 2**26


@dataclass(frozen=True, eq=False)
class Lifetimes:
    """The rows of exits: one that never does, each life in order of its cohort, and then lapses.

    Attributes:
        key, older, frailty, absence, by_cause: For each row of a life. `older` is in 256ths, and
            a spouse whose limit is below `absence` never was.
        lapses: The force of lapsing of each later row.
    """

    streams: Streams
    key: np.ndarray
    older: np.ndarray
    frailty: np.ndarray
    absence: np.ndarray
    by_cause: np.ndarray
    lapses: np.ndarray

    @classmethod
    def of(cls, expectation: Expectation, released: np.ndarray) -> Lifetimes:
        """`released` is the reserve for each leg's amount of 1, if its status lasts a year."""
        book, discount = expectation.book, expectation.curves.discount
        legs, lives, order = book.legs, book.lives, _order(book)
        first = np.zeros(order.size + 1, int)
        first[order] = 1 + np.cumsum(lives.count[order]) - lives.count[order]
        count, lapsing = lives.count[book.life], np.flatnonzero(legs.lapse)
        _, one, policy = np.unique(legs.policy[lapsing], return_index=True, return_inverse=True)
        sizes, lapse_rows = count[lapsing[one]], np.zeros(count.size, int)
        lapse_rows[lapsing] = (1 + lives.count.sum() + np.cumsum(sizes) - sizes)[policy]
        runs, run = legs._replace(frequency=legs.frequency * (legs.kind != DEATH)).distinct(
            "rule", "frequency"
        )
        timings, which = np.unique(runs.frequency, return_inverse=True)
        values = np.zeros((timings.size, 5, discount.size - 1))
        for own, frequency in zip(values, timings, strict=True):
            own[:2], own[4] = timing(frequency, discount), frequency == 0
            own[2:4] = timing(frequency, discount**0) * (frequency != 0)
        window = 2 * np.minimum([legs.start, legs.stop, legs.vests], discount.size - 1).T
        rows = np.column_stack([first[book.life], first[book.other], lapse_rows])
        by_run = np.argsort(run, kind="stable")
        fields = rows, count, legs.amount, window, legs.cover, released * legs.amount
        ordered = [np.ascontiguousarray(field[by_run]) for field in fields]
        edges = np.cumsum([0, *np.bincount(run)])
        covered = np.pad(expectation.covered, ((0, 0), (0, 1))).astype(np.int16)
        streams = Streams._make(
            [*ordered, edges, expectation.paths[runs.rule], which, values, covered]
        )
        each = np.repeat(order, lives.count[order])
        return cls(
            streams,
            lives.key[each],
            np.round(256 * lives.older).astype(np.uint16)[each],
            (1 / lives.multiplier).astype(np.float32)[each],
            -np.log(lives.presence).astype(np.float32)[each],
            np.isin(each, book.life[legs.cover > 0]),
            np.repeat(-np.log1p(-legs.lapse[lapsing[one]]), sizes).astype(np.float32),
        )

    def simulate(self, met: Met, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """The payments (draw, time), their present value, and `Outcome.first_year` as it fell."""
        rows, draws = 1 + self.key.size + self.lapses.size, met.hazards[self.key[0]].shape[1]
        keys, starts = np.unique(self.key, return_index=True)
        parts, tile = [], max(_HELD // rows, 1)
        for some in (slice(start, min(start + tile, draws)) for start in range(0, draws, tile)):
            size = some.stop - some.start
            exits, causes = np.empty((rows, size), np.int16), np.zeros((rows, size), np.uint16)
            exits[0] = NEVER
            for key, start, stop in zip(keys, starts, [*starts[1:], self.key.size], strict=True):
                own = exits[1 + start : 1 + stop], causes[1 + start : 1 + stop]
                self._draw(met, int(key), some, slice(start, stop), rng, *own)
            step = max(_DRAWN // size, 1)
            for start in range(0, self.lapses.size, step):
                forces = self.lapses[start : start + step, None]
                years = _exponentials(rng, (forces.size, size))[0] / forces
                place = 1 + self.key.size + start
                exits[place : place + forces.size] = 2 * np.minimum(years + 1, 200).astype(np.int16)
            flows, sums = np.zeros((self.streams.values.shape[2] + 1, size)), np.zeros((2, size))
            pay(self.streams, exits, causes, flows, sums)
            parts.append((flows.T, *sums))
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def _draw(
        self,
        met: Met,
        key: int,
        draws: slice,
        lives: slice,
        rng: np.random.Generator,
        exits: np.ndarray,
        causes: np.ndarray,
    ) -> None:
        """Fill in the `exits` and `causes` (life, draw) of one cohort."""
        pair = key, key + bool(self.older[lives].any())
        hazard = np.ascontiguousarray(_paired([met.hazards[k][:, draws] for k in pair]).T)
        named, step = np.flatnonzero(self.by_cause[lives]), max(_DRAWN // len(exits), 1)
        if named.size:
            shares = _paired([met.shares.get(k, met.shares[key])[..., draws] for k in pair])
            shares = np.ascontiguousarray(shares.cumsum(axis=2).transpose(3, 1, 0, 2))
        found = np.empty(exits.shape[::-1], np.int16)
        for some in (slice(start, start + step) for start in range(0, len(hazard), step)):
            borne, spare = _exponentials(rng, found[some].shape)
            borne -= self.absence[lives]
            borne *= self.frailty[lives]
            older = (spare < self.older[lives]).view(np.uint8)
            find_exits(hazard[some], borne, older, found[some])
            if named.size:
                at = np.arange(len(borne))[:, None], older[:, named], found[some, named] // 2
                chance = rng.random((len(borne), named.size, 1), np.float32)
                causes[named, some] = (shares[some][at] <= chance).sum(axis=2).T
        exits[:] = found.T


def _order(book: Book) -> np.ndarray:
    """The lives by cohort. The order within one is part of what a seed means."""
    legs, keys = book.legs, np.zeros((3, book.lives.key.size))
    for row, kind in ((0, DEATH), (1, SURVIVAL)):
        own = legs.kind == kind
        keys[row, book.life[own]] = legs.stop[own] if kind == DEATH else legs.amount[own] > 0
        keys[2, book.life[own]] = legs.rule[own]
    return np.lexsort([*keys, book.lives.key])


def _paired(arrays: list[np.ndarray]) -> np.ndarray:
    """Two arrays (year, ...) as (year, 2, ...). The shorter repeats its last year."""
    years = np.arange(max(map(len, arrays)))
    return np.stack([each[np.minimum(years, len(each) - 1)] for each in arrays], axis=1)


def _exponentials(
    rng: np.random.Generator, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Standard exponential draws, several times faster than NumPy's own, and a byte for each.

    The byte is the part of the random bits that single precision drops.
    """
    count = int(np.prod(shape))
    bits = rng.bit_generator.random_raw(count // 2 + 1).view(np.uint32)[:count].reshape(shape)
    values = bits.astype(np.float32)
    values += 0.5
    values *= 2.0**-32
    return np.abs(np.log(values, out=values), out=values), bits.astype(np.uint8)
