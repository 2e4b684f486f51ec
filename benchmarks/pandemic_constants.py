"""Estimate the constants of bayesmort/terms/shocks.py and bayesmort/terms/aftermath.py.

    python -m benchmarks.pandemic_constants [wave] [aftermath]

Both read a year's gap: its log age-standardised rate from age 50, less the trend before 2020.
The waves read no year after 2021.
"""

import numpy as np
from scipy import stats

import bayesmort as bm
from bayesmort.data.pandemic import PANDEMIC_YEARS, departures, pandemic_years
from bayesmort.terms.aftermath import Aftermath, left_of
from benchmarks import populations
from benchmarks.harness import run_parts

LEFT = 1 - bm.LeeCarter.default_priors()["shock_fading"]


def wave():
    """`WAVE`: the gap of 2021, less what the prior's median fading leaves of 2020's."""
    waves = []
    for data in populations.all_causes(reaching=2021).values():
        first, second = departures(data.select(years=(None, 2021)), [2020, 2021])[0][:, 0]
        waves.append(second - LEFT * first)
    mean, spread = np.mean(waves), np.std(waves, ddof=1)
    yield {"Populations": len(waves), "Mean": f"{mean:.3f}", "Sd": f"{spread:.3f}"}


def gaps_and_errors(data):
    """The gaps from 2020 on, against the model's forecast from 2019, and that one's covariance."""
    fit = bm.LeeCarter().fit(data.select(years=(None, 2019)), seed=1, **populations.SHORT)
    forecast = fit.forecast(int(data.years[-1]) - 2019, seed=1)
    standard = fit.data.standard_population()
    draws = np.log(forecast.standardize(standard).rates.data[..., 0])
    seen = data.regroup(ages=fit.data.ages).standardize(standard).sel(year=forecast.years)
    return np.log(seen.data[:, 0]) - draws.mean(axis=0), np.cov(draws.T)


def log_likelihood(gaps, errors, size, after):
    """Of the gaps from 2023 on, given the pandemic's."""
    years = np.arange(2023, 2020 + gaps.size)
    weights = after.deficits(years).T
    weights[:, -1] += LEFT ** (years - 2022)
    surprise, new = np.hstack([-weights, np.eye(years.size)]), left_of(years, years).T
    new = size * new * after.sizes(years)
    law = stats.multivariate_normal(cov=surprise @ errors @ surprise.T + new @ new.T)
    return law.logpdf(surprise @ gaps)


def aftermath():
    """The deficit and the scale, by maximum likelihood on the development countries."""
    cases = []
    for label, data in populations.recent().items():
        if populations.country(label) in populations.DEVELOPMENT and pandemic_years(data):
            gaps, spreads = departures(data, PANDEMIC_YEARS)
            size = np.sqrt(np.maximum(gaps**2, spreads**2).mean())
            cases.append((*gaps_and_errors(data), size))
    grids = {"deficit": np.arange(-0.2, 0.2, 0.01), "scale": np.arange(0, 0.8, 0.025)}
    surface = np.array(
        [
            [
                sum(
                    log_likelihood(*case, Aftermath(PANDEMIC_YEARS, deficit, scale))
                    for case in cases
                )
                for scale in grids["scale"]
            ]
            for deficit in grids["deficit"]
        ]
    )
    # A country's two sexes are nearly one observation.
    surface = (surface - surface.max()) / 2
    for axis, (name, grid) in enumerate(grids.items()):
        profile = surface.max(axis=1 - axis)
        inside = grid[profile > -stats.chi2.ppf(0.95, 1) / 2]
        yield {
            "Constant": name,
            "Populations": len(cases),
            "Estimate": f"{grid[profile.argmax()]:.2f}",
            "95% interval": f"{inside[0]:.2f} to {inside[-1]:.2f}",
        }


if __name__ == "__main__":
    run_parts(__doc__, wave, aftermath)
