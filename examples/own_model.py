"""A two-factor Lee-Carter model, written in PyMC and taken to the value of an annuity."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import xarray as xr

import bayesmort as bm


@dataclass(frozen=True, kw_only=True)
class TwoFactor(bm.AgeModel):
    """log μ_xt = α_x + β_x1 κ_t1 + β_x2 κ_t2, for all causes together."""

    name = "two-factor"
    pattern_scale: float = 0.1

    def equations(self, data, terms):
        # The singular vectors of the log rates give rough age patterns, and the factors' paths.
        rates = ((data.deaths + 0.5) / data.exposure).squeeze("cause")
        logs = np.log(rates.interpolate_na("year", fill_value="extrapolate").to_numpy())
        patterns = np.linalg.svd(logs - logs.mean(axis=0)).Vh.T * np.sqrt(data.ages.size)
        patterns *= np.where(patterns.sum(axis=0) < 0, -1, 1)
        leading, others = patterns[:, :2], patterns[:, 2:]
        rough = xr.DataArray(logs @ leading / data.ages.size, dims=("year", "factor"))

        with pm.Model(coords={**terms.coords, "factor": ["level", "tilt"]}) as graph:
            pm.Normal("alpha", logs[-1], 1, dims="age")
            # Patterns may turn away from the leading two but not among them, which identifies β.
            turn = pm.Normal("turn", 0, self.pattern_scale, shape=(others.shape[1], 2))
            pm.Deterministic("beta", leading + others @ turn, dims=("age", "factor"))
            terms.factors(rough, effect=leading.mean(axis=0))  # kappa (year, factor)
            terms.departure()  # Each age may part from this structure.
            terms.deaths()
        return graph

    def predictor(self, alpha, beta, kappa):
        return alpha + (beta * kappa).sum(axis=-1)


if __name__ == "__main__":
    data = bm.datasets.example_population().select(years=(1985, None), ages=(50, None)).total()
    fit = TwoFactor().fit(data, seed=1)
    print(fit)
    print(fit.summary("beta").round(3).head(4))

    forecast = fit.forecast(60, seed=1)
    print(bm.summarize(forecast.life_expectancy(65).sel(year=[2030, 2050])))
    print(bm.summarize(bm.actuarial.annuity(forecast, age=65, interest=0.02)))
