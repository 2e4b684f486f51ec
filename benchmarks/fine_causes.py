"""Nineteen causes, many of which rise.

It gives figures for docs/evidence/accuracy.md.

    python -m benchmarks.fine_causes [task] [grouping] [rising] [smoking] [speed]

The task fits each sex of three countries at ages 50 and over, to 10 and to 20 years before the last
year. It scores that year's log rates at 50-84, in cells with 20 deaths or more at both ends.
"""

import time
import warnings
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm
from bayesmort.evaluation import proper
from bayesmort.studies.study import read_study
from benchmarks import populations
from benchmarks.harness import run_parts
from benchmarks.populations import SEXES, SHORT

COUNTRIES, HORIZONS = ("usa", "russia", "estonia"), (10, 20)


@cache
def fine(country, sex):
    return bm.read(populations.DATA / "fine_causes" / f"{country}.csv", sex=sex)


def cells(forecast, data):
    """The scores of the last year of `forecast`, whose data are all those of `data`."""
    year, origin = int(forecast.years[-1]), int(forecast.years[0]) - 1
    draws = np.sort(np.log(forecast.rates.sel(year=year, age=slice(80)).to_numpy()), axis=0)
    own = data.select(ages=(None, 80), causes=forecast.causes)
    counted = (own.deaths.sel(year=[origin, year]) >= 20).all("year")
    with np.errstate(divide="ignore"):
        before, seen = np.log(own.rates.sel(year=[origin, year]).where(counted).to_numpy())
    lower, median, upper = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    scores = {
        "crps": proper.crps(np.moveaxis(draws, 0, -1), seen),
        "error": median - seen,
        "inside": (lower <= seen) & (seen <= upper),
        "rose": seen > before,
    }
    table = xr.Dataset({k: counted.copy(data=x) for k, x in scores.items()}).to_dataframe()
    return table.dropna().reset_index()


def summary(table):
    groups = {
        "All": table,
        **dict([*table.groupby("country")]),
        "Rates that rose": table[table["rose"]],
        "Rates that fell": table[~table["rose"]],
        **{c: table[table["cause"] == c] for c in ("dementia", "stroke", "ischaemic_heart")},
    }
    for name, own in groups.items():
        yield {
            "Cells": name,
            "Count": len(own),
            "CRPS": f"{own['crps'].mean():.3f}",
            "Mean error": f"{own['error'].mean():+.2f}",
            "Inside 90%": f"{own['inside'].mean():.0%}",
        }


def task():
    """The log rates of nineteen causes, 10 and 20 years ahead."""
    tables = []
    for country, sex, horizon in product(COUNTRIES, SEXES, HORIZONS):
        data = fine(country, sex).select(ages=(50, None))
        known = data.select(years=(None, data.years[-1] - horizon))
        forecast = bm.LeeCarter().fit(known, seed=1, **SHORT).forecast(horizon, seed=1)
        tables.append(cells(forecast, data).assign(country=country))
    return summary(pd.concat(tables))


def grouping():
    """A cause's median standardised rate in 25 years, as the other causes are merged."""
    broad = {
        "cancer": ["lung_cancer", "colorectal_cancer", "breast_prostate_cancer", "other_cancer"],
        "circulatory": ["ischaemic_heart", "stroke", "other_circulatory"],
        "respiratory": ["acute_respiratory", "other_respiratory"],
        "external": ["alcohol", "drugs", "suicide", "other_external"],
        "other": [
            "infectious",
            "endocrine",
            "dementia",
            "other_nervous_mental",
            "digestive",
            "other",
        ],
    }
    for country, sex in (("usa", "female"), ("usa", "male"), ("estonia", "female")):
        data = fine(country, sex).select(ages=(50, None))

        def medians(own, standard=data.standard_population()):  # noqa: B008
            forecast = bm.LeeCarter().fit(own, seed=1, **SHORT).forecast(25, draws=4000, seed=1)
            return forecast.standardize(standard).rates[:, -1].median("draw")

        split = medians(data)
        for cause in ("dementia", "lung_cancer", "stroke"):
            merged = {k: [x for x in parts if x != cause] for k, parts in broad.items()}
            rest = {"other": [x for x in data.causes if x != cause]}
            six, two = (
                float(
                    medians(data.regroup(causes=groups)).sel(cause=cause) / split.sel(cause=cause)
                )
                for groups in (merged, rest)
            )
            yield {
                "Population": data.label,
                "Cause": cause,
                "Among 6, against 19": f"{six - 1:+.0%}",
                "Among 2": f"{two - 1:+.0%}",
            }


def simulated(lives, seed=0):
    """Three causes, of which the first and smallest rises by 4% a year, and their last rates."""
    years, ages = np.arange(1980, 2020), np.arange(50, 90, 5)
    trends = np.exp(np.outer(years - years[-1], [0.04, -0.025, -0.01])) * [1e-4, 1e-3, 1.5e-3]
    rates = trends[:, None] * np.exp(0.09 * (ages - 50))[:, None]
    exposure = np.tile(lives * np.exp(-0.04 * (ages - 50)), (years.size, 1))
    deaths, cells = (
        np.random.default_rng(seed).poisson(rates * exposure[..., None]),
        {"year": years, "age": ages},
    )
    data = bm.MortalityData(
        xr.DataArray(deaths, cells | {"cause": ["rising", "heart", "other"]}),
        xr.DataArray(exposure, cells),
    )
    return data, rates[-1]


def rising():
    """The growth in 30 years of a simulated cause that truly grows 3.32-fold, at age 70."""
    for lives in (1e5, 1e6, 1e7):
        data, last = simulated(lives)
        growth = bm.LeeCarter().fit(data, seed=1).forecast(30, seed=1).rates[:, -1] / last
        lower, median, upper = growth.sel(age=70, cause="rising").quantile([0.05, 0.5, 0.95]).data
        yield {
            "Deaths from it in the last year": int(data.deaths[-1, :, 0].sum()),
            "Median": f"{median:.2f}",
            "90% interval": f"{lower:.2f} to {upper:.2f}",
        }


def smoking():
    """Lung cancer in the United States, with cigarette sales as in examples/smoking.toml."""
    study = read_study(str(Path(__file__).parents[1] / "examples" / "smoking.toml"))
    sales = pd.read_csv(populations.DATA / "drivers" / "cigarette_sales.csv")
    sales = sales[sales["country"] == "usa"].set_index("year")["cigarettes"]
    models = {"With smoking": replace(study.model, covariates=sales), **study.baselines}
    for sex, origin in product(SEXES, (1998, 2003, 2008)):
        data = bm.read(populations.DATA / "fine_causes" / "usa.csv", sex=sex, **study.data)
        test = bm.backtest(models, data, origins=[origin], horizon=10, seed=1, jobs=1)
        scores = test.scores.groupby("model", sort=False)["crps"].mean()
        yield {"Sex": sex, "From": origin, **scores.map("{:.3f}".format)}


def speed():
    """A default fit of nineteen causes at all ages to 85+."""
    for country, sex in product(COUNTRIES, SEXES):
        data, started = fine(country, sex), time.perf_counter()
        fit = bm.LeeCarter().fit(data.regroup(ages=data.ages[data.ages <= 85]), seed=1)
        seconds = f"{time.perf_counter() - started:.0f}"
        yield {"Population": data.label, "Seconds": seconds, "Converged": fit.converged}


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.DataWarning)
    run_parts(__doc__, task, grouping, rising, smoking, speed)
