"""The compiled loops that give every life its own year of death, and pay every leg by it.

An exit counts half years: 2t + 1 is a death in year t, 2t a lapse just before it, and -1 a spouse
who never was.
"""

from typing import NamedTuple

import numpy as np

from bayesmort.inference.kernel import kernel

#: The leading bits of a 32-bit float number its cell in a look-up table, 16 cells to a doubling.
_SHIFT = 19
_FIRST_CELL, _CELLS = (127 - 12) * 16, 18 * 16
#: Where each cell starts. The first also takes every smaller hazard, and the last every larger.
_EDGES = ((_FIRST_CELL + np.arange(_CELLS, dtype=np.int32)) << _SHIFT).view(np.float32)
_EDGES[0] = 0
NEVER = 1000
# Unsigned indices spare the check for negative ones.
_ONE = np.uint64(1)


class Streams(NamedTuple):
    """Legs in runs that share a growth and a timing.

    Attributes:
        rows: (leg, 3), the exits of its life, its other life and its lapse. Row 0 never exits.
        count: How many like legs it stands for, whose rows follow each other.
        window: (leg, 3), twice its start, its stop and the year in which it vests.
        released: The reserve that it frees if its status fails in the first year.
        edges, growth, timing: Where each run starts, its amount by year, and its row of `values`.
        values: (timing, 5, year). A year's value and its loss on a death; the same not
            discounted; and what a death pays at the year's end.
        covered: (cover, cause)
    """

    rows: np.ndarray
    count: np.ndarray  # type: ignore[assignment]
    amount: np.ndarray
    window: np.ndarray
    cover: np.ndarray
    released: np.ndarray
    edges: np.ndarray
    growth: np.ndarray
    timing: np.ndarray
    values: np.ndarray
    covered: np.ndarray


@kernel
def find_exits(hazard: np.ndarray, borne: np.ndarray, older: np.ndarray, exits: np.ndarray) -> None:
    """A life dies in the year in which a cumulative force passes its limit in `borne`.

    `hazard` is (draw, 2, year), and the others are (draw, life). `older` picks the force.
    """
    guide, bits = np.empty((2, _CELLS), np.uint64), borne.view(np.int32)
    for s in range(len(hazard)):
        for table in range(2):
            year = np.uint64(0)
            for cell in range(_CELLS):
                while hazard[s, table, year] <= _EDGES[cell]:
                    year += _ONE
                guide[table, cell] = year
        for i in range(borne.shape[1]):
            cell = min(max((bits[s, i] >> _SHIFT) - _FIRST_CELL, 0), _CELLS - 1)
            own, limit = np.uint64(older[s, i]), borne[s, i]
            year = guide[own, np.uint64(cell)]
            # The first step is arithmetic, as a processor cannot predict it.
            year += np.uint64(hazard[s, own, year] <= limit)
            while hazard[s, own, year] <= limit:
                year += _ONE
            exits[s, i] = 2 * np.int64(year) + 1 - 2 * (limit < 0)


@kernel
def pay(
    streams: Streams, exits: np.ndarray, causes: np.ndarray, flows: np.ndarray, sums: np.ndarray
) -> None:
    """Add what the legs pay, given `exits` and `causes` (row, draw).

    Args:
        flows: (time, draw), not discounted.
        sums: (2, draw). The present value, and the cost of the first year's deaths less the
            reserves that they free.
    """
    years, draws = streams.values.shape[2], exits.shape[1]
    # A stream of payments is kept as its two ends, and is filled in once for many lives.
    ends, starts = np.zeros((2 * years + 1, draws)), np.zeros(2 * years + 1)
    end, in_force, first_year = np.empty(draws, np.int16), np.empty(draws), sums[1]
    for run in range(len(streams.growth)):
        values = streams.values[streams.timing[run]]
        for i in range(streams.edges[run], streams.edges[run + 1]):
            start, stop, vests = streams.window[i, 0], streams.window[i, 1], streams.window[i, 2]
            amount, cover, released = streams.amount[i], streams.cover[i], streams.released[i]
            starts[start] += amount * streams.count[i]
            for copy in range(streams.count[i]):
                life, other, lapse = streams.rows[i, 0], streams.rows[i, 1], streams.rows[i, 2]
                life, other, lapse = (
                    life + copy,
                    other + copy * (other > 0),
                    lapse + copy * (lapse > 0),
                )
                for s in range(draws):
                    end[s] = min(exits[life, s], exits[other, s], exits[lapse, s])
                    first_year[s] -= released * (end[s] == 1)
                if vests >= 0:
                    for s in range(draws):
                        end[s] = NEVER * (end[s] > vests)
                if cover:
                    claim = -amount * values[1, 0] * (start == 0)
                    for s in range(draws):
                        end[s] -= end[s] & (1 - streams.covered[cover, causes[life, s]])
                        first_year[s] += claim * (end[s] == 1)
                for s in range(draws):
                    ends[np.uint64(min(max(end[s], start), stop)), s] += amount
        in_force[:] = 0
        for t in range(years - 1, -1, -1):
            grown = streams.growth[run, t]
            for s in range(draws):
                dying = ends[2 * t + 1, s]
                in_force[s] += ends[2 * t + 2, s] - starts[2 * t + 2] + dying
                sums[0, s] += grown * (values[0, t] * in_force[s] - values[1, t] * dying)
                flows[t, s] += grown * (values[2, t] * in_force[s] - values[3, t] * dying)
                flows[t + 1, s] += grown * values[4, t] * dying
        ends[:], starts[:] = 0, 0
