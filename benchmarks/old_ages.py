"""The open age group: its closing, its shocks and its forecasts.

python -m benchmarks.old_ages [closing] [gains] [fading] [bias]
"""

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort.lifetables.open_group import GROWTH_YEARS, observed_rates, open_factor
from benchmarks import accuracy, populations
from benchmarks.harness import run_parts
from benchmarks.populations import SHORT

AGES, YEARS, GROUPS = [90, 95, 100], (1990, 2019), range(50, 90, 5)


def closing_errors(single, window):
    """Closed q at `AGES` over that of the single ages, less 1. Both are means over `YEARS`."""
    grouped = single.regroup(ages=GROUPS)
    rates = observed_rates(grouped).expand_dims(draw=[0]).expand_dims(cause=["all"], axis=-1)
    table = bm.Forecast(rates, open_factor=open_factor(grouped, window) if window else 1.0)
    q = table.select(years=YEARS).life_table(complete=True)["qx"].sel(age=AGES, draw=0)
    seen = single.select(years=YEARS)
    lived, died = seen.exposure.sel(age=AGES), seen.deaths.sum("cause").sel(age=AGES)
    closed = (-np.log1p(-q) * lived).sum("year")
    closed, actual = (-np.expm1(-each / lived.sum("year")) for each in (closed, died.sum("year")))
    return (closed / actual - 1).to_series()


def closing():
    """The error of q from data cut to 85+, by the years over which the group's growth is taken."""
    for window in (0, 1, 3, GROWTH_YEARS, 10):
        errors = pd.DataFrame(
            {k: closing_errors(data, window) for k, data in populations.single_ages().items()}
        ).T
        chosen_on = errors.index.map(populations.country).isin(populations.DEVELOPMENT)
        for name, part in {
            "development": errors[chosen_on],
            "left out": errors[~chosen_on],
        }.items():
            yield {"Years": window or "no growth", "Countries": name} | {
                f"q{age}: mean, absolute": f"{each.mean():+.1%}, {each.abs().mean():.1%}"
                for age, each in part.items()
            }


def gains():
    """The United States in 2018: years added to e65 by eliminating a cause, by the last group."""
    for sex in populations.SEXES:
        whole = bm.read(populations.DATA / "formats" / "hcd", sex=sex, country="USA")
        for cause in ("circulatory", "cancer", "respiratory"):
            row = {"Sex": sex, "Cause": cause}
            for last in (85, 100):
                data = whole.regroup(ages=whole.ages[whole.ages <= last])
                factor = open_factor(data).loc[2018].item()
                base = bm.Forecast.from_rates(data.rates.sel(year=[2018]), open_factor=factor)
                row[f"{last}+"] = f"{base.shock({cause: 0}).gain_over(base, 65).item():.3f}"
            yield row


def fading():
    """The median yearly fall over 30 years at single ages, from data to 2019 cut to 85+."""
    falls = []
    for data in populations.single_ages().values():
        fit = bm.LeeCarter().fit(
            data.select(years=(1970, 2019)).regroup(ages=GROUPS), seed=1, **SHORT
        )
        rates = fit.forecast(31, draws=250, seed=1).ungroup().rates.sel(age=range(70, 111, 10))
        falls.append(np.log(rates[:, 0] / rates[:, -1]).median("draw").squeeze().to_series() / 30)
    for name in ("min", "mean", "max"):
        yield {"Over populations": name} | pd.DataFrame(falls).agg(name).map(
            "{:.2%}".format
        ).to_dict()


def oldest_error(model, data, origin, truth=None):
    """The median log all-cause rate at 85+ ten years after `origin`, less the outcome's."""
    options = SHORT if isinstance(model, bm.AgeModel) else {}
    fit = model.fit(data.select(years=(None, origin)), seed=1, **options)
    year = min(origin + 10, int(data.years[-1]))
    median = fit.forecast(year - origin, draws=500, seed=1).rates.sum("cause").median("draw")
    outcome = (data.rates if truth is None else truth).sum("cause")
    return float(np.log(median / outcome).sel(year=year, age=85))


def bias():
    """The mean error of the log all-cause rate at 85+, ten years ahead."""
    models = {
        "Default": bm.LeeCarter(),
        "Twin": bm.baselines.LeeCarter(),
        "Twin from observed rates": bm.baselines.LeeCarter(jump_off="observed"),
    }
    simulated = [bm.datasets.simulate_population(seed=seed) for seed in range(20)]
    cases = {"Simulated": [(each.data, 2009, each.truth["rate"]) for each in simulated]}
    for name, countries in {
        "Five": populations.LONG_SERIES,
        "Left out": populations.LEFT_OUT,
    }.items():
        real = accuracy.task_data("age", countries).values()
        cases[name] = [(data, origin) for data in real for origin in accuracy.ORIGINS]
    for name, found in cases.items():
        row = {"Populations": name, "Cases": len(found)}
        for label, model in models.items():
            errors = np.array([oldest_error(model, *case) for case in found])
            row[f"{label}: mean, absolute"] = f"{errors.mean():+.3f}, {abs(errors).mean():.3f}"
        yield row


if __name__ == "__main__":
    run_parts(__doc__, closing, gains, fading, bias)
