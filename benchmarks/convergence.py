"""Every Bayesian model with its defaults on every real population, and its forecast at 50 years.

    python -m benchmarks.convergence [--models lee-carter] [--countries japan]

Fits run one at a time on all cores. The kernel cache starts empty, so each model's first fit, which
is usually its slowest, includes compilation.
"""

import argparse
import os
import resource
import sys
import tempfile
import time
import warnings

import numpy as np
import pandas as pd

import bayesmort as bm
from benchmarks import populations
from benchmarks.harness import print_table

HORIZON = 50
CASES = {
    "vecm": (bm.VECM(), lambda data: data),
    "lee-carter": (bm.LeeCarter(), lambda data: data),
    "cause-logit": (bm.CauseLogit(), lambda data: data),
    "heligman-pollard-all": (bm.HeligmanPollard(), lambda data: data.total()),
    "heligman-pollard-circulatory": (
        bm.HeligmanPollard(),
        lambda data: data.select(causes=["circulatory"]),
    ),
}


def measure(model, data):
    """The diagnostics of one fit, and how its forecast ends."""
    started = time.perf_counter()
    fit = model.fit(data, seed=1)
    row = {
        "wall": time.perf_counter() - started,
        "converged": fit.converged,
        **vars(fit.diagnostics),
    }
    forecast = fit.forecast(HORIZON, seed=1)
    by_age = "age" in forecast.rates.dims
    rates = (forecast.standardize(data.standard_population()) if by_age else forecast).rates
    growth = rates[:, -1].quantile([0.5, 0.95], "draw") / data.standardize()[-1]
    row |= dict(zip(("median_growth", "upper_growth"), growth.max("cause").to_numpy(), strict=True))
    row["explosive"] = forecast.attrs["explosive_share"]
    if by_age and data.causes != ["circulatory"]:
        now = float(bm.life_expectancy(data)[-1])
        gains = forecast.life_expectancy().quantile([0.05, 0.5, 0.95], "draw").to_numpy() - now
        row |= dict(zip(("lower", "median", "upper"), gains[:, -1], strict=True))
        row["widens"] = bool((np.diff((gains[2] - gains[0])[4::5]) > 0).all())
    return row


def span(values, form):
    """The lowest and the highest of `values`."""
    return f"{values.min():{form}} to {values.max():{form}}" if values.notna().any() else ""


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", nargs="+", choices=CASES, default=CASES)
    countries = (*populations.LONG_SERIES, "usa")
    parser.add_argument("--countries", nargs="+", choices=countries, default=countries)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bm.ConvergenceWarning)  # The table counts them.
    rows = []
    for name in arguments.models:
        model, prepare = CASES[name]
        for country in arguments.countries:
            for sex in populations.SEXES:
                row = measure(model, prepare(populations.population(country, sex)))
                rows.append({"model": name, "population": f"{country} {sex}", **row})
                print(
                    *(
                        f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}"
                        for k, v in rows[-1].items()
                    ),
                    file=sys.stderr,
                )
    table = pd.DataFrame(rows).reindex(
        columns=[*{**rows[0], **dict.fromkeys(["lower", "median", "upper", "widens"])}]
    )
    groups = list(table.groupby("model", sort=False))
    print_table(
        "Convergence",
        (
            {
                "Model": name,
                "Converged": f"{own['converged'].sum()} of {len(own)}",
                "At the first run": (own["converged"] & (own["attempts"] == 1)).sum(),
                "Highest R-hat": f"{own['max_rhat'].max():.3f}",
                "Lowest ESS": f"{own['min_ess_bulk'].min():.0f}",
                "Divergences": own["divergences"].sum(),
                "Median seconds": f"{own['wall'].median():.0f}",
                "Most seconds": f"{own['wall'].max():.0f}",
                "Explosive draws": span(own["explosive"], ".0%"),
            }
            for name, own in groups
        ),
    )
    print_table(
        f"After {HORIZON} years",
        (
            {
                "Model": name,
                "Highest median rate": f"{own['median_growth'].max():.2f}",
                "Highest 95% rate": f"{own['upper_growth'].max():.1f}",
                "Life expectancy, 5%": span(own["lower"], "+.1f"),
                "Median": span(own["median"], "+.1f"),
                "95%": span(own["upper"], "+.1f"),
                "Widens": f"{own['widens'].sum()} of {len(own)}" if own["widens"].count() else "",
            }
            for name, own in groups
        ),
    )
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["BAYESMORT_CACHE"]:
        main()
