"""Estimate how the trends of single causes move: the table in bayesmort/dynamics/causes.json.

    python -m benchmarks.cause_priors [--write]

Every cause of every population is one series of the departure's rough model: a factor with a
lasting and a fading drift, and what each age adds to it. The sizes of its noise are its own, and
the rest is shared. The data end before the first origin of any test by cause.
"""

import argparse
import json
import warnings
from itertools import product, starmap

import numpy as np

import bayesmort as bm
from bayesmort.dynamics.panel import CAUSE_TABLE, panel_priors
from bayesmort.engine.first_estimate import first_estimate
from bayesmort.fitting.likelihoods import Observations
from bayesmort.terms.cause_trends import SMALLEST_SHARE
from bayesmort.terms.departure_prior import OWN_SIZES, Knots, Reference
from benchmarks import fine_causes, populations

YEARS, AGES = np.arange(1950, 1995), range(0, 90, 5)
SHARED = ("long_term_spread", "common_gain", "common_life", "slope_life", "step_span", "slope_span")
# A cause with fewer deaths in a year says little of its trend.
FEWEST = 300


def whole_data():
    """Each population, up to 1994 or to 20 years before its last."""
    broad = starmap(populations.population, product(populations.LONG_SERIES, populations.SEXES))
    fine = starmap(fine_causes.fine, product(fine_causes.COUNTRIES, populations.SEXES))
    for data in (*broad, *(x.select(years=(None, x.years[-1] - 20)) for x in fine)):
        yield data.select(years=(None, YEARS[-1])).regroup(ages=AGES)


def large_causes(data):
    return [c for c in data.causes if data.deaths.sel(cause=c).sum("age").median() >= FEWEST]


def by_size():
    """A line in the log share through each cause's yearly gain on all causes, over its last half.

    The share is that of the years before, so that a cause is not small because it has fallen.
    """
    points = []
    for data in (x.comparable().select(ages=(50, None)) for x in whole_data()):
        middle, rates = data.years.size // 2, data.standardize()
        shares = (rates / rates.sum("cause")).sel(cause=large_causes(data))
        before, after = (shares[t - 3 : t].mean("year") for t in (middle, data.years.size))
        gains = np.log(after / before) / (data.years.size - middle)
        points += zip(np.log(np.maximum(before.data, SMALLEST_SHARE)), gains.data, strict=True)
    slope, level = np.polyfit(*np.transpose(points), 1)
    return {"lead_of_small": -slope, "even_share": np.exp(-level / slope)}


def rough_model(each, drift):
    """The series side by side, over all `YEARS`."""
    deaths, exposure = (
        np.dstack([np.nan_to_num(x.reindex(year=YEARS)) for x in arrays])
        for arrays in ([x.deaths for x in each], [x.exposure for x in each])
    )
    firsts = [first_estimate(Observations.of(x, "poisson", x.exposure), x) for x in each]
    knots, loading = Knots.of(each[0]), np.vstack([first.loading for first in firsts])
    reference = Reference(
        knots,
        drift * loading[:, None] * (YEARS - YEARS.mean())[:, None],
        loading,
        knots.centring(deaths.sum(axis=0).T, np.ones_like(loading)),
        np.array([np.isin(YEARS, *x.breaks.values()) for x in each]),
        np.zeros(YEARS.size, bool),
    )
    return reference, Observations("negative-binomial", deaths, exposure, exposure > 0)


def sizes_of_causes():
    """By turns, each series' own sizes about their medians, and the sizes that all share."""
    each = [data.select(causes=[c]) for data in whole_data() for c in large_causes(data)]
    drift = panel_priors("dynamics", YEARS[-1])["long_term_drift"]
    reference, observations = rough_model(each, drift)
    start = panel_priors("departure", YEARS[-1]) | {"dispersion": 500.0, "travel": 1.0}
    start |= {"long_term_spread": 0.01, "common_gain": 0.1}
    sizes = {name: np.full(len(each), float(value)) for name, value in start.items()}
    medians = dict(sizes)
    for _ in range(2):
        own = dict.fromkeys(OWN_SIZES, 1.0) | {"dispersion": 2.0}
        sizes = reference.estimate(observations, sizes | {k: medians[k] for k in own}, own).sizes
        medians = {k: np.full(len(each), np.median(x)) for k, x in sizes.items()}
        shared = dict.fromkeys(SHARED, 1.0)
        sizes = reference.estimate(observations, sizes, shared, shared=True).sizes
    return {name: np.median(sizes[name]) for name in (*OWN_SIZES, *SHARED)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--write", action="store_true", help="replace the package's table")
    write = parser.parse_args().write
    warnings.simplefilter("ignore", bm.DataWarning)
    found = sizes_of_causes() | by_size()
    print(text := json.dumps({name: float(f"{x:.3g}") for name, x in found.items()}, indent=2))
    if write:
        CAUSE_TABLE.write_text(text + "\n")


if __name__ == "__main__":
    main()
