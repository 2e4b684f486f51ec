"""Change a prior, then add outside information in PyMC, on the simulated population."""

import numpy as np
import pymc as pm

import bayesmort as bm

data = bm.datasets.example_population("female").select(years=(1985, None), causes=["infectious"])


def describe(label, fit):
    rates = fit.forecast(30, seed=1).rates.sel(year=2049) * 100_000
    lower, median, upper = np.quantile(rates, [0.05, 0.5, 0.95])
    step = float(fit.posterior["icd_step"].mean())
    print(f"{label:22} step {step:+.3f}, rate in 2049 {median:.1f} ({lower:.1f} to {upper:.1f})")


describe("Defaults", bm.VECM().fit(data, seed=1))

# Priors are data. This one expects rates to fall by 3% a year in the long run.
model = bm.VECM(priors={"long_term_drift": -0.03})
describe("Faster in the long run", model.fit(data, seed=1))

# Suppose that a study coded 1999 both ways, and found 10% fewer deaths under the new rules.
model = bm.VECM(dynamics="random-walk")
describe("Random walk", model.fit(data, seed=1))
with model.build(data) as graph:
    ratio = pm.Deterministic("ratio", pm.math.exp(graph["icd_step_raw"][0]))
    pm.Normal("bridge_study", ratio, 0.01, observed=0.90)
fit = model.fit(data, graph=graph, seed=1)
describe("With the bridge study", fit)
print(fit.summary("ratio").round(3))
