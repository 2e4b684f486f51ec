"""Data that end in or after the pandemic.

It gives figures for docs/evidence/accuracy.md.

    python -m benchmarks.pandemic [annuities] [outcomes] [causes] [turns] [recovery]

The rivals are the same model with `passing_shocks=False`, which takes the years for a trend, and
with those years as exceptional ones.
"""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm
from bayesmort.evaluation import proper
from benchmarks import populations
from benchmarks.harness import run_parts
from benchmarks.populations import SHORT

PLAIN = bm.LeeCarter(passing_shocks=False)


@cache
def fitted(label, last, model=bm.LeeCarter(), blank=False):  # noqa: B008
    data = populations.all_causes()[label].select(years=(None, last))
    data = data.replace(exceptional_years=[2020, 2021, 2022] * blank)
    return model.fit(data, seed=1)


def annuity(fit):
    forecast = fit.forecast(62, seed=1)
    return float(bm.actuarial.annuity(forecast, age=65, interest=0.02, year=2024).median())


def annuities():
    """The annuity at 65 in 2024, from data to 2020 and to 2021, against that from data to 2019."""
    for label, data in populations.all_causes(reaching=2020).items():
        before = fitted(label, 2019)
        row = {"Population": label, "To 2019": f"{annuity(before):.2f}"}
        for last in (2020, 2021):
            row[f"To {last}"] = ""
            if data.years[-1] >= last:
                fit = fitted(label, last)
                marks = " none" * (not fit.shock_years) + " not converged" * (not fit.converged)
                row[f"To {last}"] = f"{annuity(fit) / annuity(before) - 1:+.1%}{marks}"
        yield row


def outcomes():
    """Life expectancy at 65 in 2022 and 2023, forecast from data to 2021."""
    rivals = {"Default": {}, "No shocks": {"model": PLAIN}, "Years blanked": {"blank": True}}
    for name, options in rivals.items():
        scores = []
        for label, data in populations.all_causes(reaching=2022).items():
            forecast = fitted(label, 2021, **options).forecast(2, seed=1).life_expectancy(65)
            for year in range(2022, data.years[-1] + 1):
                draws = np.sort(forecast.sel(year=year).to_numpy())
                outcome = float(bm.life_expectancy(data, 65).sel(year=year))
                lower, median, upper = np.quantile(draws, [0.05, 0.5, 0.95])
                crps = proper.crps(draws, np.asarray(outcome))
                scores.append((crps, median - outcome, lower <= outcome <= upper))
        crps, error, inside = np.mean(scores, axis=0)
        yield {
            "Model": name,
            "CRPS": f"{crps:.3f}",
            "Mean error": f"{error:+.2f}",
            "Inside 90%": f"{inside * len(scores):.0f} of {len(scores)}",
        }


def trends(fit):
    """Each cause's median yearly change in its log age-standardised rate, over 2030-2050."""
    forecast = fit.forecast(2050 - fit.data.years[-1], seed=1)
    if "age" in forecast.rates.dims:
        forecast = forecast.standardize(fit.data.standard_population(2019))
    return np.log(forecast.rates.sel(year=2050) / forecast.rates.sel(year=2030)).median("draw") / 20


def causes():
    """The United States by cause: long-run trends from data to 2022, less those from 2019."""
    for model in (bm.VECM(), bm.LeeCarter(), bm.CauseLogit(), bm.HeligmanPollard()):
        for sex in populations.SEXES:
            data = bm.read(populations.DATA / "causes" / "usa_2022.csv", sex=sex)
            fit = model.fit(data, seed=1)
            now = trends(fit)
            before = trends(model.fit(data.select(years=(None, 2019)), seed=1, **SHORT))
            yield {
                "Model": model.name,
                "Sex": sex,
                "Converged": f"{fit.converged}, at run {fit.diagnostics.attempts}",
                "Largest change in a trend": f"{float(abs(now - before).max()):.2%}",
                "Of": (now - before).pipe(abs).idxmax().item(),
                "Changes of sign": int((now * before < 0).sum()),
            }


def turns():
    """Russia's real turns: whether any fit has a shock, without which it is the plain model."""
    for sex in populations.SEXES:
        data = bm.read(populations.DATA / "causes" / "russia.csv", sex=sex, ages=(30, None))
        models = {"default": bm.LeeCarter(), "plain": PLAIN}
        test = bm.backtest(models, data, origins=[1995, 2000], horizon=10, sampling=SHORT, seed=1)
        yield {
            "Sex": sex,
            "CRPS over the plain model's": f"{test.compare(*models)['ratio'].item():.3f}",
        }


def simulated(seed, last):
    """A Lee-Carter population with a shock in 2020-2022, the shock's true size, and its fading."""
    rng, years, ages = np.random.default_rng(seed), np.arange(1985, last + 1), np.arange(50, 90, 5)
    fading = rng.uniform(0.25, 0.75)
    pattern = 1 + rng.normal(0, 0.15) * np.linspace(-1, 1, ages.size)
    size = np.zeros(years.size)
    for t in range(1, years.size):
        size[t] = (1 - fading) * size[t - 1] + (2020 <= years[t] <= 2022) * rng.uniform(0.05, 0.2)
    kappa = np.cumsum(rng.normal(-0.015, 0.012, years.size))
    trend = -5 + 0.09 * (ages - 50) + np.outer(kappa, np.linspace(1.3, 0.7, ages.size))
    usual = 5e5 * np.exp(trend - 0.05 * (ages - 50))
    mean = usual * np.exp(np.outer(size, pattern))
    cells = {"year": years, "age": ages}
    deaths = rng.poisson(mean * rng.gamma(5000, 1 / 5000, mean.shape))
    data = bm.MortalityData(
        xr.DataArray(deaths[..., None], {**cells, "cause": ["all"]}),
        xr.DataArray(usual / np.exp(trend), cells),
    )
    return data, pd.Series(np.log(mean.sum(axis=1) / usual.sum(axis=1)), years), fading


def coverage(model, seed, last):
    """Whether the 90% intervals hold each shock year's size and the fading, and their errors."""
    data, size, fading = simulated(seed, last)
    posterior = model.fit(data, seed=seed, **SHORT).posterior
    draws = {
        "size": posterior["shock_size"].sel(year=[2020, 2021, 2022]),
        "fading": posterior["shock_fading"],
    }
    found = {}
    for (name, values), truth in zip(
        draws.items(), (size.loc[2020:2022].to_numpy(), fading), strict=True
    ):
        lower, median, upper = values.quantile([0.05, 0.5, 0.95], ("chain", "draw")).to_numpy()
        found[f"{name} inside"] = np.mean((lower <= truth) & (truth <= upper))
        found[f"{name} error"] = np.mean(median - truth)
        found[f"{name} width"] = np.mean(upper - lower)
    return found


def recovery():
    """Simulated shocks of known size and fading, 100 times, with none or five years after them."""
    for model in (bm.LeeCarter(), bm.VECM()):
        for last in (2022, 2027):
            means = pd.DataFrame(coverage(model, seed, last) for seed in range(100)).mean()
            yield {"Model": model.name, "Last year": last} | means.map("{:.3f}".format).to_dict()


if __name__ == "__main__":
    run_parts(__doc__, annuities, outcomes, causes, turns, recovery)
