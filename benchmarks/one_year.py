"""The one-year view against nested refits, on simulated data and on those of US men to 2023.

python -m benchmarks.one_year [refits]
"""

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm
from benchmarks import populations
from benchmarks.harness import run_parts

AGE, TERM, INTEREST, LIVES, WORLDS = 70, 20, 0.02, 100_000, 120
MODEL, QUICK = bm.LeeCarter(), {"draws": 300, "tune": 120, "chains": 1}


def annuity(data, year, age, term):
    """Its best estimate in `year`, from a new fit to `data`."""
    fit = MODEL.fit(data, seed=1, **QUICK)
    forecast = fit.forecast(year - int(data.years[-1]) + term, draws=1500, seed=1)
    return float(bm.actuarial.annuity(forecast, age, INTEREST, term=term, year=year).mean())


def refits():
    """The standard deviation of each year's loss, as a share of the best estimate.

    Each world draws the rates and deaths of further years from the fit, and is fitted again with
    and without the valuation's year. The book is so large that its own deaths hardly count.
    """
    simulated = bm.datasets.example_population().total().select(years=(1980, 2009), ages=(65, None))
    recent = populations.all_causes()["usa male"].select(years=(1980, 2023), ages=(65, None))
    for data, gaps in ((simulated, (0, 3)), (recent, (0,))):
        for row in compared(data, gaps):
            yield {"Data": f"{data.label}, to {data.years[-1]}"} | row


def compared(data, gaps):
    """With the valuation each of `gaps` years after the first that the data lack."""
    fit, last = MODEL.fit(data, seed=1), int(data.years[-1])
    row = {"contract": "annuity", "age": AGE, "term": TERM, "amount": 1, "count": LIVES}
    book, worlds = (
        bm.actuarial.read_portfolio(pd.DataFrame([row])),
        fit.forecast(4, draws=WORLDS, seed=2),
    )
    exposure = data.exposure.reindex(year=np.arange(1980, last + 5), method="ffill")
    deaths = worlds.deaths(exposure, seed=3).reset_coords(drop=True)

    def known(world, year):
        later = deaths[world].drop_vars("draw").sel(year=slice(year))
        whole = xr.concat([data.deaths, later], "year")
        lives = exposure.sel(year=slice(year))
        return data.replace(deaths=whole, exposure=lives, incomplete_years={year: 1})

    for year in (last + 1 + gap for gap in gaps):
        valuation = book.value(fit, INTEREST, year=year, draws=4000, seed=1)
        survives = bm.actuarial.annuity(worlds, AGE, 0, due=False, term=1, year=year).to_numpy()
        after = [annuity(known(i, year), year + 1, AGE + 1, TERM - 1) for i in range(WORLDS)]
        before = [valuation.best_estimate / LIVES]
        if year > last + 1:
            before = [annuity(known(i, year - 1), year, AGE, TERM) for i in range(WORLDS)]
        nested = {"one-year": 1 + survives * after / (1 + INTEREST) - before, "unobserved": before}
        for view in list(valuation.views)[1:]:
            spread = np.std(nested[view], ddof=1) * LIVES / valuation.best_estimate
            yield {
                "Years unobserved": year - last - 1,
                "View": view,
                "By regression": f"{valuation.views[view].std() / valuation.best_estimate:.3%}",
                "By refits": f"{spread:.3%} ± {spread / np.sqrt(2 * WORLDS):.3%}",
            }


if __name__ == "__main__":
    run_parts(__doc__, refits)
