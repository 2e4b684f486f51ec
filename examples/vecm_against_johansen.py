"""The Bayesian VECM against Johansen and ARIMA, on published UK indices of six causes.

As in Passannante (2013-14), each model sees 1950-2001 and forecasts 2002-2009. Both VECMs
have a quadratic trend.
"""

import pandas as pd

import bayesmort as bm

indices = bm.datasets.uk_indices("female")
past = indices.loc[:2001]
fits = {
    "vecm": bm.VECM(dynamics="cointegrated", trend="trend").fit(past, seed=1),
    "johansen": bm.baselines.Johansen(trend="trend", stationary="auto").fit(past),
    "arima": bm.baselines.ARIMA().fit(past),
}

forecasts = {name: fit.forecast(8, seed=1) for name, fit in fits.items()}
scores = pd.concat({name: bm.score(f, indices, by="cause") for name, f in forecasts.items()})
scores = scores.rename_axis(["model", None]).reset_index()
for column, title in (("crps", "CRPS (lower is better)"), ("coverage_90", "90% coverage")):
    print(f"\n{title}\n{scores.pivot(index='cause', columns='model', values=column).round(2)}")
