"""How often the 5% rank tests reject a true null of no cointegration.

python -m benchmarks.rank_tests
"""

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort._random import stream
from bayesmort.cointegration.bootstrap import samples_at_rank
from bayesmort.cointegration.design import build_design, reduced_rank
from bayesmort.cointegration.limits import TESTS
from bayesmort.cointegration.rank import rank_statistics
from bayesmort.data.trends import TRENDS, Trend

BATCH = 100


def random_walks(trend: Trend, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Independent walks (..., year, series), with the deterministic trend that the case assumes."""
    degree = len(TRENDS[trend].unrestricted)
    drift = np.arange(shape[-2])[:, None] ** (degree - 1) if degree else 0
    return (drift + rng.standard_normal(shape)).cumsum(axis=-2)


def rejection_rates(
    trend: Trend, *, series: int, years: int, trials: int, var_order: int = 1
) -> list[float]:
    """The shares of trials in which the asymptotic trace and maximum-eigenvalue tests reject."""
    rng, layout = stream(0), bm.SeriesData(np.zeros((years, series)))
    critical = [bm.cointegration.critical_values(trend, test).loc[series, "5%"] for test in TESTS]
    rejected = []
    for _ in range(trials // BATCH):
        values = random_walks(trend, (BATCH, years, series), rng)
        solution = reduced_rank(build_design(layout, var_order, trend, values=values))
        rejected.append(critical < rank_statistics(solution, 0).T)
    return np.concatenate(rejected).mean(axis=0).tolist()


def bootstrap_rates(
    trend: Trend, *, series: int, years: int, trials: int, var_order: int
) -> list[float]:
    """The same for the bootstrap tests, with 99 samples a trial."""
    rng, rejected = stream(0), []
    for values in random_walks(trend, (trials, years, series), rng):
        data = bm.SeriesData(values)
        observed = rank_statistics(reduced_rank(build_design(data, var_order, trend)), 0)
        (samples,) = samples_at_rank(data, var_order, trend, 0, 99, rng)
        beyond = (observed <= rank_statistics(reduced_rank(samples), 0).T).sum(axis=0)
        rejected.append(1 + beyond <= 5)
    return np.mean(rejected, axis=0).tolist()


def main() -> None:
    rows = {}
    for trend in TRENDS:
        for series, years, trials in ((3, 400, 10_000), (14, 1000, 1000)):
            rows["asymptotic", trend, series, years, 1, trials] = rejection_rates(
                trend, series=series, years=years, trials=trials
            )
    for method, rates, trials in (
        ("asymptotic", rejection_rates, 10_000),
        ("bootstrap", bootstrap_rates, 400),
    ):
        for order in (1, 2):
            rows[method, "restricted-trend", 5, 60, order, trials] = rates(
                "restricted-trend", series=5, years=60, trials=trials, var_order=order
            )
    names = ["method", "trend", "series", "years", "var_order", "trials"]
    table = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=names), TESTS)
    print(table.to_string(float_format="{:.1%}".format))


if __name__ == "__main__":
    main()
