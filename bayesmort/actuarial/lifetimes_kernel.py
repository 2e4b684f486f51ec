"""The compiled loop that gives every life its own year of death in every scenario."""

import numpy as np

from bayesmort.actuarial.book import Cohort
from bayesmort.actuarial.terms import Terms
from bayesmort.inference.kernel import kernel

#: The cumulative hazard up to which the look-up table reaches; 98% of lives die below it.
_REACH = 4.0
#: Lifetimes that are drawn at a time.
_LIFETIMES = 1_000_000
# Unsigned indices spare the check for negative ones.
_ONE = np.uint64(1)


def add_cash_flows(
    cohort: Cohort,
    released: np.ndarray,
    force: np.ndarray,
    shares: np.ndarray,
    rng: np.random.Generator,
    flows: np.ndarray,
    first_year: np.ndarray,
) -> None:
    """Simulate the lives of one cohort, and add what they are paid, net of premiums, to `flows`.

    Args:
        released: The reserve that each life frees by a death in the first year.
        force, shares: As `Book.meet` gives them.
        flows: Net payments (draw, time).
        first_year: Receives (draw, 2) the claims of the first year and the reserves freed in it.
    """
    hazard, size = np.ascontiguousarray(force.cumsum(axis=0).T), cohort.rows.size
    step = max(_LIFETIMES // size, 1)
    for draws in (slice(start, start + step) for start in range(0, len(hazard), step)):
        # NumPy's vectorised logarithm makes these faster than its exponential sampler does.
        borne = -np.log(1 - rng.random((len(hazard[draws]), size), np.float32))
        covered = np.ascontiguousarray(shares[..., draws])
        lives = (cohort.terms, cohort.cover, released)
        _simulate(*lives, hazard[draws], covered, borne, rng, flows[draws], first_year[draws])


@kernel
def _simulate(
    terms: Terms,
    cover: np.ndarray,
    released: np.ndarray,
    hazard: np.ndarray,
    shares: np.ndarray,
    exponentials: np.ndarray,
    rng: np.random.Generator,
    flows: np.ndarray,
    first_year: np.ndarray,
) -> None:
    """`hazard` is the cumulative force (draw, year) at each year's end; nobody outlives the last.

    `terms` are in order of growth, with no window that starts or ends beyond the last year.
    """
    draws, years = hazard.shape
    annuity, annuity_start, annuity_stop, assured, cover_start, cover_stop = terms[:6]
    premium, premium_stop, growth, multiplier = terms[6:]
    size, frailty = cover.size, 1 / multiplier
    edges = np.flatnonzero(growth[1:] != growth[:-1]) + 1
    edges = np.concatenate((np.zeros(1, np.int64), edges, np.full(1, size)))
    cells = min(max(size // 2, 1), 1024)
    guide, deaths = np.empty(cells, np.int64), np.empty(size, np.int64)
    # A stream of payments is kept as its two ends, and is filled in once for many lives.
    starts = np.zeros((edges.size - 1, years + 1))
    for run in range(edges.size - 1):
        for i in range(edges[run], edges[run + 1]):
            starts[run, annuity_start[i]] -= annuity[i]
    ends, premium_ends, claims = np.zeros(years + 1), np.zeros(years + 1), np.zeros(years + 1)
    for s in range(draws):
        _draw_deaths(hazard[s], frailty, exponentials[s], guide, deaths)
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
def _draw_deaths(
    hazard: np.ndarray,
    frailty: np.ndarray,
    exponentials: np.ndarray,
    guide: np.ndarray,
    deaths: np.ndarray,
) -> None:
    """Each life dies in the year in which its hazard passes its exponential draw."""
    # The earliest year of death for each range of hazards, so that the search is short.
    cells, year = guide.size, np.uint64(0)
    for cell in range(cells):
        while hazard[year] < cell * (_REACH / cells):
            year += _ONE
        guide[cell] = year
    for i in range(deaths.size):
        borne = exponentials[i] * frailty[i]
        year = np.uint64(guide[np.uint64(min(int(borne * (cells / _REACH)), cells - 1))])
        # The first step is arithmetic, as a processor cannot predict it.
        year += np.uint64(hazard[year] < borne)
        while hazard[year] < borne:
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
