"""Long forecasts of the saved fits, as quantiles that any release can give.

`formats/long_run.csv` is what this printed under release 364a51b, or when a later fit was new.
"""

import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm

FORMATS = Path(__file__).parent / "formats"
YEARS_AHEAD = (10, 30, 50)


def measures(forecast):
    """Each cause's mean log rate over the ages, and life expectancy at 65 or the first age."""
    rates = forecast.rates
    logs = np.log(rates).mean("age") if "age" in rates.dims else np.log(rates)
    found = {f"log rate of {cause}": logs.sel(cause=cause) for cause in logs["cause"].to_numpy()}
    if "age" in rates.dims and forecast.every_cause:
        age = max(65, int(forecast.ages[0]))
        found[f"life expectancy at {age}"] = forecast.life_expectancy(age)
    return found


def quantiles(path):
    """The 5%, 50% and 95% points, by population, measure and years ahead."""
    fit, rows = bm.load(path), {}
    for label, own in fit.items() if isinstance(fit, Mapping) else [("one", fit)]:
        forecast = own.forecast(max(YEARS_AHEAD), draws=4000, seed=1)
        for name, draws in measures(forecast).items():
            for ahead in YEARS_AHEAD:
                points = np.quantile(draws.isel(year=ahead - 1), [0.05, 0.5, 0.95])
                rows[path.name, label, name, ahead] = points
    index = pd.MultiIndex.from_tuples(rows, names=["file", "population", "measure", "ahead"])
    return pd.DataFrame(rows.values(), index, ["lower", "median", "upper"])


if __name__ == "__main__":
    pd.concat(map(quantiles, sorted(FORMATS.glob("*.nc")))).to_csv(sys.stdout, float_format="%.3f")
