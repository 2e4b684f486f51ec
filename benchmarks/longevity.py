"""What users buy, decades ahead: life expectancy at 65, and the annuity paid to those aged 70.

    python -m benchmarks.longevity [task] [young_ages] [spread] [causes]

The task has 19 countries, each sex, from 1950, at ages 50-54 to 95+.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort.dynamics.panel import AGES
from benchmarks import populations
from benchmarks.harness import run_parts
from benchmarks.populations import SHORT

ORIGINS, HORIZON = (1979, 1989, 1999, 2009), 20


def task_data():
    """Russia's and Korea's series are too short or too unlike the others."""
    found = populations.all_causes(first=1950).items()
    return {k: data for k, data in found if populations.country(k) not in ("russia", "korea")}


def all_ages():
    """The same populations at ages 0, 1-4, 5-9 and so on."""
    return {k: populations.every_age()[k].regroup(ages=AGES) for k in task_data()}


def yearly(models, data, origins):
    """The scores of each model, population and origin at each horizon."""
    test = bm.backtest(models, data, origins=origins, horizon=HORIZON, sampling=SHORT, seed=1)
    if (test.fits["status"] == "failed").any():
        raise SystemExit("A fit failed, so the models would be scored on different cases.")
    return test.summary(["population", "origin", "horizon"])


def figures(rows):
    far, near = (rows[rows["horizon"] == years] for years in (HORIZON, 10))
    lives = far.filter(like="life_expectancy_").rename(columns=lambda name: name[16:]).mean()
    found = {
        "e65 at 20 years: CRPS": f"{lives['crps']:.3f}",
        "Bias": f"{lives['bias']:+.2f}",
        "90% coverage": f"{lives['coverage_90']:.0%}",
        "Above": f"{lives['above']:.0%}",
        "At 10": f"{near['life_expectancy_crps'].mean():.3f}",
        "From 2009": f"{near['life_expectancy_crps'][near['origin'] == 2009].mean():.3f}",
        "Annuity: CRPS": f"{far['annuity_crps'].mean():.3f}",
        "Its coverage": f"{far['annuity_coverage_90'].mean():.0%}",
    }
    return {name: "" if "nan" in text else text for name, text in found.items()}


def task():
    """The longevity task: all cases, each origin, and the countries left out of any tuning."""
    models = {
        "Classical Lee-Carter": bm.baselines.LeeCarter(jump_off="observed"),
        "Li-Lee": bm.baselines.LiLee(),
        "Product-ratio": bm.baselines.LiLee("product-ratio"),
        "Lee-Carter": bm.LeeCarter(),
        "Joint": bm.Joint(),
    }
    young = yearly({"Lee-Carter, all ages": bm.LeeCarter()}, all_ages(), ORIGINS)
    scores = pd.concat([yearly(models, task_data(), ORIGINS), young])
    scores = scores[scores["origin"] + scores["horizon"] < 2020]
    for model, rows in scores.groupby("model", sort=False):
        left_out = ~rows["population"].map(populations.country).isin(populations.DEVELOPMENT)
        parts = {"All": rows, "Left out": rows[left_out], **dict(list(rows.groupby("origin")))}
        for name, part in parts.items():
            yield {"Model": model, "Cases": name} | figures(part)


def shift(data):
    """How far the young ages move Lee-Carter's median e65, 25 years ahead."""
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    fits = (
        bm.LeeCarter().fit(x, seed=1, cores=1, **SHORT)
        for x in (data, data.select(ages=(50, None)))
    )
    whole, old = (fit.forecast(25, seed=1).life_expectancy(65)[:, -1].median() for fit in fits)
    return float(whole - old)


def young_ages():
    """Median e65 in 25 years from a fit to all ages, less that from a fit to ages 50 and over."""
    paths = sorted((populations.DATA / "recent").glob("*.csv"))
    cases = {
        "The task": [
            data.select(years=(None, origin))
            for data in all_ages().values()
            for origin in ORIGINS
            if data.years[9] <= origin <= data.years[-1]
        ],
        "To 2021-2024": [bm.read(path, sex=sex) for path in paths for sex in populations.SEXES],
    }
    for name, data in cases.items():
        with ProcessPoolExecutor() as pool:
            shifts = np.array(list(pool.map(shift, data)))
        yield {
            "Data": name,
            "Cases": shifts.size,
            "Mean": f"{shifts.mean():+.2f}",
            "Within 0.3 years": f"{(abs(shifts) < 0.3).mean():.0%}",
            "Largest": f"{abs(shifts).max():.2f} ({data[abs(shifts).argmax()].label})",
        }


def spread():
    """The standard deviation of a log rate's change in 60 years: past, and forecast from 2019."""
    ages, past, ahead = [0, 20, 50, 70, 85], [], []
    for data in (x for x in all_ages().values() if x.years[0] == 1950 and x.years[-1] >= 2019):
        decades = (data.select(years=(first, first + 9)) for first in (1950, 2010))
        first, last = (
            np.log(x.deaths.sum(("year", "cause")) / x.exposure.sum("year")) for x in decades
        )
        past.append((last - first).sel(age=ages))
        fit = bm.LeeCarter().fit(data.select(years=(None, 2019)), seed=1, **SHORT)
        ahead.append(np.log(fit.forecast(60, seed=1).rates[:, -1, :, 0].sel(age=ages)).std("draw"))
    rows = {
        f"Among {len(past)} populations": np.std(past, axis=0),
        "Lee-Carter": np.median(ahead, axis=0),
    }
    for name, row in rows.items():
        yield {"": name} | {f"Age {age}": f"{x:.2f}" for age, x in zip(ages, row, strict=True)}


def margin(model, data):
    """The 99.5% quantile of an annuity at 65 over its mean, less 1, from all the data."""
    forecast = model.fit(data, seed=1, **SHORT).forecast(56, draws=10_000, seed=1)
    values = bm.actuarial.annuity(forecast, 65, 0.02)
    return float(values.quantile(0.995) / values.mean() - 1)


def causes():
    """Six causes against all as one, from age 50: e65 from 1985 and 1990, and annuity margins."""
    for name, countries in {
        "Five": populations.LONG_SERIES,
        "Left out": populations.LEFT_OUT,
    }.items():
        data = {
            f"{country} {sex}": populations.population(country, sex).select(ages=(50, None))
            for country in countries
            for sex in populations.SEXES
        }
        totals = {label: each.total() for label, each in data.items()}
        rivals = {
            "All causes": (bm.LeeCarter(), totals),
            "By cause": (bm.LeeCarter(), data),
            "Unreconciled": (bm.LeeCarter(reconcile=False), data),
        }
        margins = pd.DataFrame(
            {
                k: [margin(model, each) for each in own.values()]
                for k, (model, own) in rivals.items()
            }
        )
        for label, (model, own) in rivals.items():
            rows = yearly(model, own, (1985, 1990)).query("horizon == @HORIZON")
            ratios = np.array(margins[label] / margins["All causes"])
            yield {
                "Countries": name,
                "Fit": label,
                "e65 at 20 years: CRPS": f"{rows['life_expectancy_crps'].mean():.3f}",
                "Margin": f"{margins[label].min():.1%} to {margins[label].max():.1%}",
                "Over all causes'": f"{ratios.min():.2f} to {ratios.max():.2f}",
            }


if __name__ == "__main__":
    run_parts(__doc__, task, young_ages, spread, causes)
