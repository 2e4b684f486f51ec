"""The joint model beyond the longevity task.

It gives figures for docs/evidence/accuracy.md.

python -m benchmarks.joint [sexes] [portfolio] [thinned] [pandemic] [speed] [growth]
"""

import resource
import time

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm
from benchmarks import longevity, populations
from benchmarks.harness import run_parts
from benchmarks.populations import SHORT


def men_ahead(fit):
    """By country, the share of draws in which men's e65 is above women's in fifty years."""
    last = {
        k: own.forecast(50, draws=4000, seed=1).life_expectancy(65)[:, -1] for k, own in fit.items()
    }
    countries = dict.fromkeys(map(populations.country, fit))
    return pd.Series(
        {c: float((last[f"{c} male"] > last[f"{c} female"]).mean()) for c in countries}
    )


def sexes():
    """How often men's e65 is above women's in fifty years, over all 21 countries."""
    data = populations.all_causes(first=1950)
    each = [
        {k: x for k, x in data.items() if populations.country(k) == c}
        for c in dict.fromkeys(map(populations.country, data))
    ]
    fits = {
        "All countries together": [bm.Joint().fit(data, seed=1, **SHORT)],
        "Each country's two sexes": [bm.Joint().fit(own, seed=1, **SHORT) for own in each],
    }
    for name, found in fits.items():
        shares = pd.concat(map(men_ahead, found))
        over = [f"{c} {share:.1%}" for c, share in shares[shares >= 0.01].items()]
        yield {
            "Fit": name,
            "Mean": f"{shares.mean():.2%}",
            "Most": f"{shares.max():.2%}",
            "1% or more": ", ".join(over),
        }


def beside(small, nation, origin):
    """Forecasts to the end of `small`, from a joint fit with `nation`, and from its own fit."""
    past = {
        "small": small.select(years=(None, origin)),
        "nation": nation.select(years=(None, origin)),
    }
    fits = {
        "Beside its nation": bm.Joint().fit(past, seed=1, **SHORT)["small"],
        "Alone": bm.LeeCarter().fit(past["small"], seed=1, **SHORT),
    }
    return {k: fit.forecast(int(small.years[-1]) - origin, seed=1) for k, fit in fits.items()}


def portfolio():
    """Insured male pensioners aged 60-95, fitted to 1983-1998 and scored on 1999-2003."""
    file = populations.DATA / "insured" / "uk_cmi_male_pensioners.csv"
    small = bm.read(file, ages=(60, 95)).replace(sex="male")
    nation = populations.single_ages()["england_wales male"].select(ages=(60, 95))
    for name, forecast in beside(small, nation, 1998).items():
        row = bm.score(forecast, small, by=()).iloc[0]
        yield {
            "Fit": name,
            "CRPS": f"{row['crps']:.4f}",
            "90% coverage": f"{row['coverage_90']:.0%}",
            "e65: CRPS": f"{row['life_expectancy_crps']:.3f}",
            "Its coverage": f"{row['life_expectancy_coverage_90']:.0%}",
        }


def thinned():
    """100 deaths a year from a nation, at 0.8 of its rates, for 15 years; then ten years ahead."""
    rng, rows = np.random.default_rng(0), []
    for number, nation in enumerate(longevity.task_data().values()):
        if nation.deaths.sum("age").min() < 5000:
            continue
        origin = (1989, 1999, 2009)[number % 3]
        own = nation.select(years=(origin - 14, origin + 10))
        exposure = own.exposure * 100 / float(0.8 * own.deaths.sum() / own.years.size)
        truth = 0.8 * own.rates
        deaths = truth.copy(data=rng.poisson(truth * exposure))
        small = own.replace(deaths=deaths, exposure=exposure, name="thinned")
        # The same rates, with so many lives that they are known.
        known = small.replace(deaths=truth * exposure * 1e6, exposure=exposure * 1e6)
        for name, forecast in beside(small, nation, origin).items():
            for against, data in {"Its counts": small, "Its true rates": known}.items():
                scores = bm.score(forecast, data, by=()).iloc[0]
                rows.append({"Against": against, "Fit": name, **scores})
    groups = pd.DataFrame(rows).groupby(["Against", "Fit"], sort=False)
    for (against, name), row in groups.mean().iterrows():
        yield {
            "Against": against,
            "Fit": name,
            "Cases": groups.size()[against, name],
            "CRPS": f"{row['crps']:.3f}",
            "90% coverage": f"{row['coverage_90']:.0%}",
            "e65: CRPS": f"{row['life_expectancy_crps']:.3f}",
            "Its coverage": f"{row['life_expectancy_coverage_90']:.0%}",
        }


def pandemic():
    """The annuity at 65 in 2024 from data to 2021, against that from 2019, and e65 in 2022-2023."""
    data = populations.all_causes(reaching=2021)
    fits = {
        last: bm.Joint().fit(
            {k: x.select(years=(None, last)) for k, x in data.items()}, seed=1, **SHORT
        )
        for last in (2019, 2021)
    }
    changes, scores = [], []
    for label, own in data.items():
        before, now = (fit[label].forecast(62, seed=1) for fit in fits.values())
        values = [bm.actuarial.annuity(x, 65, 0.02, year=2024).median() for x in (before, now)]
        changes.append(float(values[1] / values[0] - 1))
        if own.years[-1] > 2021:
            scores.append(bm.score(now, own))
    means = pd.concat(scores).mean()
    yield {
        "Populations": len(changes),
        "Change in the annuity": f"{min(changes):+.1%} to {max(changes):+.1%}",
        "e65: CRPS": f"{means['life_expectancy_crps']:.3f}",
        "Its coverage": f"{means['life_expectancy_coverage_90']:.0%}",
    }


def timed(name, data, **options):
    """One fit, after a short one that loads the kernels."""
    bm.Joint().fit(dict(list(data.items())[:1]), seed=1, draws=8, tune=5, chains=1)
    started = time.perf_counter()
    fit = bm.Joint().fit(data, seed=1, **options)
    return {
        "Fit": name,
        "Seconds": f"{time.perf_counter() - started:.0f}",
        "Peak so far, GB": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f}",
        "Converged": f"{fit.converged}, at run {fit.diagnostics.attempts}",
        "R-hat": f"{fit.diagnostics.max_rhat:.3f}",
        "ESS": f"{fit.diagnostics.min_ess_bulk:.0f}",
        "Gradients a draw": f"{fit.diagnostics.steps_per_draw:.1f}",
    }


def speed():
    """Default fits, on an idle machine."""
    yield timed(
        "France, two sexes by six causes",
        {x: populations.population("france", x) for x in populations.SEXES},
    )
    yield timed("The 38 populations, to their last years", longevity.task_data())


def simulated(countries, years=30):
    """Both sexes of some simulated countries, which stray from a common random walk."""
    rng, ages = np.random.default_rng(countries), np.arange(50, 100, 5)
    cells, common = {"year": 1990 + np.arange(years), "age": ages}, rng.normal(-0.015, 0.01, years)
    found = {}
    for country in range(countries):
        steps = common + rng.normal(0, 0.01, years)
        for place, sex in enumerate(populations.SEXES):
            path = np.cumsum(steps + rng.normal(0, 0.004, years))
            rates = np.exp(-5.8 + 0.4 * place + 0.1 * (ages - 50) + path[:, None])
            exposure = xr.DataArray(np.tile(1e5 * np.exp(-0.07 * (ages - 50)), (years, 1)), cells)
            deaths = exposure.copy(data=rng.poisson(rates * exposure)).expand_dims(
                cause=["all"], axis=2
            )
            found[f"{country} {sex}"] = bm.MortalityData(
                deaths, exposure, name=str(country), sex=sex, simulated=True
            )
    return found


def growth():
    """Default fits of more and more simulated populations of 30 years."""
    bm.Joint().fit(simulated(5), seed=1)  # So that neither time includes compiling.
    for count in (38, 380):
        yield timed(f"{count} populations", simulated(count // 2))


if __name__ == "__main__":
    run_parts(__doc__, sexes, portfolio, thinned, pandemic, speed, growth)
