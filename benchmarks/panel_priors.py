"""Estimate the default priors in bayesmort/dynamics/panel.json from many countries.

    python -m benchmarks.panel_priors [--last-year 1999 ...] [--write]

Each row reads the populations of the longevity task up to its last year, and none after it. A fit
takes the latest row that its own data reach, so a backtest never has priors from after its origin.
The estimates are modes under weak priors, which are the same for every row.
"""

import argparse
import json
from dataclasses import replace

import numpy as np
from scipy import optimize, signal, special

import bayesmort as bm
from bayesmort.data.populations import Populations
from bayesmort.dynamics.hierarchy import TERMS
from bayesmort.dynamics.options import INITIAL_DRIFT_SCALE
from bayesmort.dynamics.panel import AGES, TABLE
from bayesmort.fitting.likelihoods import Observations
from bayesmort.terms.departure_prior import Knots, Reference
from bayesmort.terms.populations import Setup
from bayesmort.terms.yearly_estimates import corrected
from benchmarks.longevity import task_data
from benchmarks.populations import every_age

SOURCE = "Estimated from the Human Mortality Database: 19 countries, each sex, from 1950."
#: The last is the last year before the pandemic.
LAST_YEARS = range(1969, 2020, 5)
_WEAK = {
    **{f"{term}_{part}": 0.005 for part in ("slope", "step", "noise") for term in TERMS},
    "country_level": 0.1,
    "own_level": 0.1,
    "trend_life": 20,
    "slope_life": 10,
    "gap_life": 50,
    "country_spread": 0.5,
    "log_scale": 1.0,
    "age_scale": [[0.5] * 3, [0.25] * 3],
}
_WEAK_DEPARTURE = {
    **dict.fromkeys(("step", "own_step", "winter", "common_step"), 0.01),
    **dict.fromkeys(("step_span", "slope_span", "slope_life", "common_life"), 20.0),
    **dict.fromkeys(("infant", "at_20", "at_45", "at_95", "winter_at_45", "winter_at_95"), 1.0),
    "slope": 0.003,
    "long_term_spread": 0.004,
    "common_gain": 0.2,
    "dispersion": 10_000.0,
}


def panel(last_year):
    """The populations that have ten years by then."""
    found = task_data().items()
    return {k: x.select(years=(None, last_year)) for k, x in found if x.years[9] <= last_year}


def yearly_changes(data):
    """Those of the mean log rate, with ages weighted by their deaths."""
    deaths = data.deaths.sum("cause")
    logs = np.log((deaths + 0.5) / data.exposure).weighted(deaths.sum("year")).mean("age")
    return np.diff(logs)


def innovations(changes, drift, passing, gain, persistence, scale):
    """One series' standardised innovations under the adaptive dynamics, and its -log likelihood.

    Its constant, its first drift and its variance are integrated out.
    """
    gain, years = gain * (1 - passing), np.arange(changes.size)
    lags = np.convolve([1, -passing], [1, -persistence]) + np.array([0, gain, 0])
    shocks, first = signal.lfilter([1, -persistence], lags, [changes - drift, persistence**years])
    others = np.column_stack([scale + 0 * years, INITIAL_DRIFT_SCALE * gain * first])
    precision = np.eye(2) + others.T @ others
    left = shocks - others @ np.linalg.solve(precision, others.T @ shocks)
    loss = changes.size * np.log(left @ shocks) + np.linalg.slogdet(precision)[1]
    return left / left.std(), loss / 2


def dynamics(series):
    """The priors of a single population's dynamics, from one model of all the series."""

    def named(z):
        return z[0] / 100, *special.expit(z[1:4]), np.exp(z[4])

    centre, spread = np.array([0, 0, 0, 2, np.log(0.1)]), np.array([10, 1.5, 1.5, 1.5, 1])

    def loss(z):
        prior = (((z - centre) / spread) ** 2).sum() / 2
        return prior + sum(innovations(changes, *named(z))[1] for changes in series)

    best = named(optimize.minimize(loss, centre).x)
    # A log-normal precision with the standard deviation s gives a kurtosis of 3 exp(s²).
    kurtosis = np.mean(np.concatenate([innovations(each, *best)[0] for each in series]) ** 4)
    names = ("long_term_drift", "transitory_share", "drift_gain", "drift_persistence")
    found = dict(zip((*names, "long_term_drift_scale"), best, strict=True))
    return found | {"tail_scale": np.sqrt(max(np.log(kurtosis / 3), 0))}


def fall_by_age(last_year):
    """Each age's yearly fall, in the median population, over the mean of those from age 50."""
    falls, shares = [], []
    for label in panel(last_year):
        data = every_age()[label].select(years=(None, last_year)).regroup(ages=AGES)
        deaths, exposure = (x.to_numpy() for x in (data.deaths.sum("cause"), data.exposure))
        first, last = (
            np.log((deaths[s].sum(axis=0) + 0.5) / exposure[s].sum(axis=0))
            for s in (slice(3), slice(-3, None))
        )
        falls.append((first - last) / (len(deaths) - 3))
        shares.append((old := deaths.sum(axis=0) * (data.ages >= 50)) / old.sum())
    fall = np.median(falls, axis=0)
    return fall / (fall @ np.mean(shares, axis=0))


def departure(last_year, fall, drift):
    """The sizes of the departure, and of the factor beside it, that all populations share."""
    years = np.arange(1950, last_year + 1)
    data = [every_age()[label].regroup(ages=AGES) for label in panel(last_year)]
    deaths, exposure = (
        np.dstack([np.nan_to_num(x.reindex(year=years)) for x in arrays])
        for arrays in ([x.deaths.sum("cause") for x in data], [x.exposure for x in data])
    )
    observations = Observations("negative-binomial", deaths, exposure, exposure > 0)
    knots, loading = Knots.of(data[0]), np.tile(fall, (len(data), 1))
    trend = drift * loading[:, None] * (years - last_year)[:, None]
    never = np.zeros(trend.shape[:2], bool)
    centring = knots.centring(deaths.sum(axis=0).T, loading)
    reference = Reference(knots, trend, loading, centring, never, never[0])
    medians = {name: np.full(len(data), value) for name, value in _WEAK_DEPARTURE.items()}
    spreads, fixed = dict.fromkeys(medians, 1.0), {"travel": np.ones(len(data))}
    found = reference.estimate(observations, medians | fixed, spreads, shared=True)
    return {name: found.sizes[name][0] for name in medians if name != "dispersion"}


def joint(populations, series, drift):
    """The medians of the joint model's scales, and the spread of the countries' own."""
    given = {"long_term_drift": drift, "drift_scale": np.std([x.mean() for x in series])}
    setup = Setup.of(bm.Joint(), Populations.of(populations))
    target = corrected(replace(setup, priors=setup.priors | _WEAK | given)).hierarchy
    mode = target.values(target.mode)
    found = {name: mode[name] for name in _WEAK if name in mode} | given
    spread = np.sqrt(np.mean(np.log(mode["country_scale"]) ** 2))
    return found | {"age_scale": mode["age_scale"][1:], "country_spread": spread}


def row(last_year):
    populations = panel(last_year)
    series = [yearly_changes(data) for data in populations.values()]
    alone = dynamics(series)
    found = {"dynamics": alone, "joint": joint(populations, series, alone["long_term_drift"])}
    found["ages"] = {"fall": fall_by_age(last_year)}
    found["departure"] = departure(last_year, found["ages"]["fall"], alone["long_term_drift"])
    rounded = np.vectorize(lambda value: float(f"{value:.3g}"))
    return {name: {k: rounded(x).tolist() for k, x in own.items()} for name, own in found.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--last-year", type=int, nargs="+", default=LAST_YEARS)
    parser.add_argument("--write", action="store_true", help="replace the package's table")
    arguments = parser.parse_args()
    rows = ",\n".join(f'  "{year}": {json.dumps(row(year))}' for year in arguments.last_year)
    text = f'{{"source": "{SOURCE}", "to_year": {{\n{rows}\n}}}}\n'
    print(text)
    if arguments.write:
        TABLE.write_text(text)


if __name__ == "__main__":
    main()
