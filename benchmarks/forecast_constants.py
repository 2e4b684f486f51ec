"""Estimate `MOST_GROWTH` in bayesmort/fitting/plausibility.py, beyond which a forecast is absurd.

    python -m benchmarks.forecast_constants

Only the five countries on which defaults are chosen are read.
"""

import numpy as np

from benchmarks import populations
from benchmarks.harness import run_parts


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
    run_parts(__doc__, growth)
