"""How often each classical model's 90% intervals cover on data that it simulated itself.

    python -m benchmarks.bootstrap [series] [ages]

The truth is the model's fit to the simulated population. One path of its forecast gives 30 years to
fit and 10 to score, and an age model sees Poisson deaths about that path.
"""

import warnings
from dataclasses import replace

import numpy as np

import bayesmort as bm
from bayesmort import baselines
from benchmarks.harness import run_parts

FITTED, SCORED = 30, 10


def histories(model, data, count):
    """Each simulation's data, and the true rates after them."""
    fit = model.fit(data)
    forecasts = fit.forecast(FITTED + SCORED, draws=count, seed=1)
    several = isinstance(forecasts, dict)
    for draw in range(count):
        given, truths = {}, []
        for place, (label, forecast) in enumerate(
            (forecasts if several else {0: forecasts}).items()
        ):
            rates = forecast.rates[draw].reset_coords(drop=True)
            # Dated long ago, so that no year is taken for one of the pandemic.
            past = rates[:FITTED].assign_coords(year=1960 + np.arange(FITTED))
            given[label] = past
            if "age" in rates.dims:
                lives = (data[label] if several else data).exposure[-1].drop_vars("year")
                exposure = (0 * past[..., 0].drop_vars("cause")) + lives
                deaths = np.random.default_rng([draw, place]).poisson(past * exposure)
                given[label] = bm.MortalityData(
                    past.copy(data=deaths), exposure, age_limit=forecast.age_limit
                )
            truths.append(rates[FITTED:].to_numpy())
        yield given if several else given[0], np.array(truths)


def coverage(model, data, simulations, refits):
    found = []
    for seed, (history, truth) in enumerate(histories(model, data, simulations)):
        for own in (model, replace(model, bootstrap=refits)):
            forecasts = own.fit(history, seed=seed).forecast(SCORED, draws=10 * refits, seed=seed)
            each = forecasts.values() if isinstance(forecasts, dict) else [forecasts]
            lower, upper = np.quantile([x.rates for x in each], [0.05, 0.95], axis=1)
            found.append(np.mean((lower <= truth) & (truth <= upper)))
    plain, booted = np.reshape(found, (-1, 2)).T
    return {
        "Model": model.name,
        "Simulations, refits": f"{simulations}, {refits}",
        "Without": f"{plain.mean():.1%}",
        "With the bootstrap": f"{booted.mean():.1%} ± {booted.std() / np.sqrt(simulations):.1%}",
    }


def series():
    """The series models, on three causes."""
    rates = bm.datasets.example_population().comparable().standardize()
    table = np.log(rates.sel(cause=["cancer", "circulatory", "external"]))
    yield coverage(baselines.NoChange(), table, 100, 40)
    yield coverage(baselines.ARIMA(), table, 40, 20)
    yield coverage(baselines.Johansen(rank=1), table, 80, 30)


def ages():
    """The age models, on ages 50 and over."""
    both = {sex: bm.datasets.example_population(sex).comparable() for sex in ("female", "male")}
    both = {sex: data.select(ages=(50, 80)) for sex, data in both.items()}
    data = both["female"].select(causes=["cancer", "circulatory"])
    yield coverage(baselines.LeeCarter(), data, 60, 30)
    yield coverage(baselines.CauseLogit(), data, 30, 60)
    yield coverage(baselines.HeligmanPollard("random-walk", {"K": "median"}), data, 40, 20)
    for model in (baselines.CBD(), baselines.APC(), baselines.M7(), baselines.Plat()):
        yield coverage(model, data, 40, 20)
    yield coverage(baselines.RenshawHaberman(), data, 20, 15)
    yield coverage(baselines.LiLee(), {sex: x.total() for sex, x in both.items()}, 60, 30)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    run_parts(__doc__, series, ages)
