"""Estimate the constants of bayesmort/models/misfit.py and bounds.py.

    python -m benchmarks.forecast_constants [misfit] [growth]

Only the five countries on which defaults are chosen are read.
"""

from dataclasses import replace
from functools import cache

import numpy as np

import bayesmort as bm
from bayesmort.models.misfit import estimate_misfit
from benchmarks import accuracy, populations
from benchmarks.harness import run_parts

PERSISTENCES, SPANS = (0.87, 0.9, 0.93, 0.96), (3.0, 6.0, 9.0, 15.0, 25.0)


@cache
def cases():
    """The data, fit and mean fitted log rates of each case of the ten-year protocol by age."""
    found = []
    for data in accuracy.task_data("age").values():
        for origin in accuracy.ORIGINS:
            past = data.select(years=(None, origin))
            fit = bm.LeeCarter(reconcile=False).fit(past, seed=1, **populations.SHORT)
            found.append((data, fit, np.log(fit.fitted(draws=200).rates).mean("draw").to_numpy()))
    return found


@cache
def loss(persistence, span):
    """The mean CRPS of log rates, with the misfit at these constants."""
    scores = []
    for data, fit, fitted in cases():
        state = estimate_misfit(fit.data, fitted, persistence, span)
        forecast = replace(fit, misfit=state).forecast(accuracy.HORIZON, draws=500, seed=1)
        scores.append(bm.score(forecast, data, by="horizon")["crps"].to_numpy())
    return np.concatenate(scores).mean()


def misfit():
    """The CRPS at each `PERSISTENCE` and `SPAN` tried, one at a time, best first."""
    best, previous, tried = (PERSISTENCES[2], SPANS[2]), None, set()
    while best != previous:
        previous = best
        tried |= {(each, best[1]) for each in PERSISTENCES} | {(best[0], each) for each in SPANS}
        best = min(tried, key=lambda pair: loss(*pair))
    for pair in sorted(tried, key=lambda pair: loss(*pair)):
        yield {"Persistence": pair[0], "Span": pair[1], "CRPS": f"{loss(*pair):.5f}"}


def growth():
    """`MOST_GROWTH`: the most that a rate reached in the next 50 years, as a multiple of it."""
    multiples = []
    for country in populations.LONG_SERIES:
        for sex in populations.SEXES:
            data = populations.population(country, sex).comparable()
            # Fewer deaths than this would show the noise of the counts.
            rates = data.rates.where(data.deaths >= 100).to_numpy()
            windows = np.lib.stride_tricks.sliding_window_view(rates, 51, axis=0)
            multiples.append((np.fmax.reduce(windows, axis=-1) / windows[..., 0]).ravel())
    levels = (0.99, 0.999, 1.0)
    quantiles = np.nanquantile(np.concatenate(multiples), levels)
    yield {f"{level:.1%}": f"{q:.2f}" for level, q in zip(levels, quantiles, strict=True)}


if __name__ == "__main__":
    run_parts(__doc__, misfit, growth)
