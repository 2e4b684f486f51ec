"""The compiled loop that gives every life its own year of death in every scenario."""

import numpy as np

from bayesmort.actuarial.book import Cohort
from bayesmort.actuarial.terms import Terms
from bayesmort.inference.kernel import kernel

#: The leading bits of a 32-bit float number its cell in a look-up table, 16 cells to a doubling.
_SHIFT = 19
_FIRST_CELL, _CELLS = (127 - 12) * 16, 18 * 16
#: Where each cell starts. The first also takes every smaller hazard, and the last every larger.
_EDGES = ((_FIRST_CELL + np.arange(_CELLS, dtype=np.int32)) << _SHIFT).view(np.float32)
_EDGES[0] = 0
#: Lifetimes that are drawn at a time.
_LIFETIMES = 100_000
# Unsigned indices spare the check for negative ones.
_ONE = np.uint64(1)


def add_cash_flows(
    cohort: Cohort,
    released: np.ndarray,
    hazard: np.ndarray,
    shares: np.ndarray,
    rng: np.random.Generator,
    flows: np.ndarray,
    first_year: np.ndarray,
) -> None:
    """Simulate the lives of one cohort, and add what they are paid, net of premiums, to `flows`.

    Args:
        released: The reserve that each life frees by a death in the first year.
        hazard, shares: As `Book.meet` gives them.
        flows: Net payments (draw, time).
        first_year: Receives (draw, 2) the claims of the first year and the reserves freed in it.
    """
    hazard, size = np.ascontiguousarray(hazard.T), cohort.rows.size
    step, frailty = max(_LIFETIMES // size, 1), (1 / cohort.terms.multiplier).astype(np.float32)
    for draws in (slice(start, start + step) for start in range(0, len(hazard), step)):
        borne = _exponentials(rng, len(hazard[draws]) * size).reshape(-1, size)
        borne *= frailty
        covered = np.ascontiguousarray(shares[..., draws])
        lives = (cohort.terms, cohort.cover, released)
        _simulate(*lives, hazard[draws], covered, borne, rng, flows[draws], first_year[draws])


def _exponentials(rng: np.random.Generator, count: int) -> np.ndarray:
    """Standard exponential draws in single precision, several times faster than NumPy's own."""
    values = rng.bit_generator.random_raw(count // 2 + 1).view(np.uint32)[:count].astype(np.float32)
    values += 0.5
    values *= 2.0**-32
    return np.abs(np.log(values, out=values), out=values)


@kernel
def _simulate(
    terms: Terms,
    cover: np.ndarray,
    released: np.ndarray,
    hazard: np.ndarray,
    shares: np.ndarray,
    borne: np.ndarray,
    rng: np.random.Generator,
    flows: np.ndarray,
    first_year: np.ndarray,
) -> None:
    """`hazard` is the cumulative force (draw, year) at each year's end; nobody outlives the last.

    A life dies in the year in which that passes its own limit in `borne` (draw, life).
    `terms` are in order of growth, with no window that starts or ends beyond the last year.
    """
    draws, years = hazard.shape
    annuity, annuity_start, annuity_stop, assured, cover_start, cover_stop = terms[:6]
    premium, premium_stop, growth = terms[6:9]
    size = cover.size
    edges = np.flatnonzero(growth[1:] != growth[:-1]) + 1
    edges = np.concatenate((np.zeros(1, np.int64), edges, np.full(1, size)))
    guide, deaths = np.empty(_CELLS, np.int64), np.empty(size, np.int64)
    # A stream of payments is kept as its two ends, and is filled in once for many lives.
    starts = np.zeros((edges.size - 1, years + 1))
    for run in range(edges.size - 1):
        for i in range(edges[run], edges[run + 1]):
            starts[run, annuity_start[i]] -= annuity[i]
    ends, premium_ends, claims = np.zeros(years + 1), np.zeros(years + 1), np.zeros(years + 1)
    for s in range(draws):
        _find_deaths(hazard[s], borne[s], guide, deaths)
        for run in range(edges.size - 1):
            for t in range(years + 1):
                ends[t], premium_ends[t], claims[t] = starts[run, t], 0, 0
            for i in range(np.uint64(edges[run]), np.uint64(edges[run + 1])):
                death = deaths[i]
                if annuity[i]:
                    ends[np.uint64(min(max(death + 1, annuity_start[i]), annuity_stop[i]))] += (
                        annuity[i]
                    )
                if premium[i]:
                    premium_ends[np.uint64(min(death + 1, premium_stop[i]))] += premium[i]
                if death < cover_stop[i] and death >= cover_start[i]:
                    paid = not cover[i] or rng.random() < shares[death, cover[i], s]
                    claims[death] += assured[i] * paid
                if death == 0:
                    first_year[s, 1] += released[i]
            first_year[s, 0] += claims[0]
            _settle(ends, premium_ends, claims, growth[edges[run]], flows[s])


@kernel
def _find_deaths(
    hazard: np.ndarray, borne: np.ndarray, guide: np.ndarray, deaths: np.ndarray
) -> None:
    """Search `hazard` for each limit, from the earliest year that its cell of the table allows."""
    year = np.uint64(0)
    for cell in range(_CELLS):
        year += np.uint64(hazard[year] <= _EDGES[cell])
        while hazard[year] <= _EDGES[cell]:
            year += _ONE
        guide[cell] = year
    bits = borne.view(np.int32)
    for i in range(deaths.size):
        cell = min(max((bits[i] >> _SHIFT) - _FIRST_CELL, 0), _CELLS - 1)
        year = np.uint64(guide[np.uint64(cell)])
        # The first step is arithmetic, as a processor cannot predict it.
        year += np.uint64(hazard[year] <= borne[i])
        while hazard[year] <= borne[i]:
            year += _ONE
        deaths[i] = year


@kernel
def _settle(
    ends: np.ndarray, premium_ends: np.ndarray, claims: np.ndarray, growth: float, flows: np.ndarray
) -> None:
    """Turn the tallies of policies with one rate of growth into payments."""
    annuities, premiums, grown = 0.0, 0.0, growth ** (ends.size - 2)
    for t in range(ends.size - 2, -1, -1):
        annuities += ends[t + 1]
        premiums += premium_ends[t + 1]
        flows[t] += annuities * grown - premiums
        flows[t + 1] += claims[t] * grown
        grown /= growth
