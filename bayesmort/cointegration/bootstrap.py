"""Samples under a null rank, by the bootstrap of Cavaliere, Rahbek and Taylor (2012)."""

from collections.abc import Iterator

import numpy as np

from bayesmort.cointegration.design import Design, build_design, reduced_rank, regress
from bayesmort.data.series import SeriesData, interpolated
from bayesmort.data.trends import Trend

#: Samples held in memory at once.
_BATCH = 200


def samples_at_rank(
    series: SeriesData,
    var_order: int,
    trend: Trend,
    rank: int,
    count: int,
    rng: np.random.Generator,
) -> Iterator[Design]:
    """Yield batches of designs, simulated from the estimates at `rank` with resampled residuals.

    Each sample has the first years, the breaks and the gaps of the data.
    """
    design = build_design(series, var_order, trend)
    relations = reduced_rank(design).relations[:, :rank]
    coefficients, _, residuals = regress(design, relations)
    # A year with a dummy is fitted exactly, so its residual is no sample of the noise.
    pool = residuals[~np.isin(series.years[design.rows], design.dummy_years)]
    pool = pool - pool.mean(axis=0)

    values = interpolated(series.ordinary_values())
    years, n = values.shape
    lagged = n * (var_order - 1)
    long_run, short_run = relations @ coefficients[:rank], coefficients[rank:]
    whole = build_design(series, var_order, trend, rows=np.arange(var_order, years))
    terms = whole.short_run[:, lagged:]
    estimated = np.isin(whole.dummy_years, design.dummy_years)
    terms = terms[:, np.r_[np.ones(terms.shape[1] - estimated.size, dtype=bool), estimated]]
    deterministic = whole.levels[:, n:] @ long_run[n:] + terms @ short_run[lagged:]

    for start in range(0, count, _BATCH):
        paths = np.tile(values, (min(_BATCH, count - start), 1, 1))
        shocks = pool[rng.integers(len(pool), size=(years - var_order, len(paths)))]
        for t, fixed, shock in zip(whole.rows, deterministic, shocks, strict=True):
            steps = np.diff(paths[:, t - var_order : t], axis=1)[:, ::-1].reshape(
                len(paths), lagged
            )
            change = fixed + paths[:, t - 1] @ long_run[:n] + steps @ short_run[:lagged]
            paths[:, t] = paths[:, t - 1] + change + shock
        yield build_design(series, var_order, trend, values=paths)
