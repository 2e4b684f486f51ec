"""Simulation-based calibration (Talts et al., 2018) of the Bayesian models.

    python -m benchmarks.calibration [--simulations 200] [--models vecm lee-carter]

Parameters are drawn from a model's prior and data from those, and the model is fitted to the data.
If prior, density, sampler and exact conditional draws all agree, the rank of each true value among
its posterior draws is uniform. The same holds for a future that is simulated from the true
parameters, among the fit's forecasts. Priors are scaled to one fixed reference population, so that
they do not depend on the data that they judge.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort.data.populations import Populations
from bayesmort.data.series import as_series
from bayesmort.dynamics.options import LEARNED_LOADINGS
from bayesmort.inference.sampling import Settings
from bayesmort.models.estimation import estimate, until_converged
from bayesmort.models.finishing import completed_fit
from bayesmort.models.joint import kernel_run
from bayesmort.models.joint_fit import HierarchicalFit
from bayesmort.posterior.draws import some_draws
from bayesmort.terms.population import BoundPopulation
from bayesmort.terms.populations import Setup
from bayesmort.terms.yearly_estimates import corrected

# Narrower than the defaults, whose tails give populations with no deaths or no survivors.
_TAME = {"level_scale": 0.3, "covariance_years": 10.0}
MODELS = {
    "vecm-cointegrated": bm.VECM(
        dynamics="cointegrated",
        priors={
            **LEARNED_LOADINGS,
            "relation_odds": 1,
            "loading_scale": 0.1,
            "loading_spread": 0.5,
        },
    ),
    "vecm": bm.VECM(var_order=2, priors={"relation_odds": 1, "loading_scale": 0.1}),
    "lee-carter": bm.LeeCarter(priors={**_TAME, "beta_scale": 0.7}),
    "lee-carter-total": bm.LeeCarter(),
    "heligman-pollard": bm.HeligmanPollard(priors={"level_scale": 0.3}),
    "lee-carter-cohort": bm.LeeCarter(cohort=True, priors={**_TAME, "beta_scale": 0.7}),
    "cbd-cohort": bm.CBD(cohort=True, priors=_TAME),
    "cause-logit": bm.CauseLogit(priors=_TAME),
}
#: Of each fit: the draws that a true value is ranked among, and the steps between them.
DRAWS, THIN = 49, 6


def reference_for(name):
    """Twenty years of the simulated population, with one ICD change."""
    data = bm.datasets.example_population().select(years=(1990, 2009))
    if name == "heligman-pollard":
        return data.total().replace(icd_changes=[1999])
    if name.endswith("total"):
        return data.select(ages=(50, None)).total()
    return data.select(ages=(50, 75), causes=["cancer", "circulatory", "external"])


def simulated_data(model, reference, draw):
    """The data of one prior draw, as the model takes them."""
    if model.name == "vecm":
        return replace(
            as_series(reference), values=draw["observed"].drop_vars("draw", errors="ignore")
        )
    deaths, exposure = draw["deaths"].reset_coords(drop=True), reference.exposure
    if model.name in (
        "cause-logit",
        "cbd",
    ):  # The counts were drawn given the reference's survivors.
        exposure = exposure + (deaths - reference.deaths).sum("cause") / 2
    return reference.replace(deaths=deaths, exposure=exposure)


def ahead(bound, draws, rng):
    """For each draw, 10 and 30 years on: e65 if the data have all deaths, or the mean log rate."""
    log_rates = bound.future(draws, 30, rng, False)["all"][:, [9, 29]]
    if log_rates.ndim == 3 or not bound.data.every_cause:
        values, name = log_rates.reshape(len(log_rates), 2, -1).mean(axis=2), "log rate"
    else:
        coords = {"year": [1, 2], "age": bound.data.ages, "cause": ["all"]}
        rates = xr.DataArray(np.exp(log_rates), coords, ("draw", *coords))
        values, name = bm.Forecast.from_rates(rates).life_expectancy(65).to_numpy(), "e65"
    return {f"{name} in {years} years": own for years, own in zip((10, 30), values.T, strict=True)}


def ranks_ahead(bound, truth, posterior, rng):
    """Those of one future from the `truth`, among one from each draw of the `posterior`."""
    true, drawn = (
        ahead(bound, truth, rng),
        ahead(bound, some_draws(posterior, np.arange(DRAWS)), rng),
    )
    return {k: ((x < true[k]).sum() + rng.random()) / (DRAWS + 1) for k, x in drawn.items()}


def ranks(name, simulations, seed=0):
    """(simulation, variable): ranks on a scale from 0 to 1, and the count of divergent fits.

    Each simulation gives the rank of one element of each variable, chosen at random, so the ranks
    in a column are independent. Ties are broken at random, so a variable that the prior holds
    constant would test nothing but the random numbers, and is left out.
    """
    model, reference, rng = MODELS[name], reference_for(name), np.random.default_rng(seed)
    prior = model.prior_predictive(reference, draws=simulations, seed=seed)
    settings = Settings(draws=DRAWS, thin=THIN, tune=150, chains=1, target_accept=0.9)
    rows, divergent = [], 0
    for number in range(simulations):
        truth = prior.isel(draw=number)
        data = simulated_data(model, reference, truth)
        bound = model.form.terms.of(model, data, reference=reference)
        outcome, table = estimate(bound, settings, attempts=1, seed=number)
        posterior = completed_fit(bound := bound.with_table(table), outcome, number).posterior
        divergent += outcome[2].divergences > 0
        rows.append(
            ranks_ahead(bound, prior.isel(draw=[number]).rename(draw="sample"), posterior, rng)
        )
        for variable in [v for v in posterior if v in truth]:
            draws = posterior[variable].to_numpy().reshape(DRAWS, -1)
            element = rng.integers(draws.shape[1])
            value = truth[variable].to_numpy().ravel()[element]
            ties = np.isclose(draws[:, element], value, rtol=1e-9, atol=1e-14)
            below = ((draws[:, element] < value) & ~ties).sum()
            rows[-1][variable] = (below + rng.random() * (ties.sum() + 1)) / (DRAWS + 1)
    varying = [v for v in rows[0] if v not in prior or (prior[v] != prior[v][0]).any()]
    return pd.DataFrame(rows)[varying], divergent


def joint_ranks(simulations, seed=0):
    """The same for `Joint`, whose data are simulated from its PyMC graph as yearly estimates.

    There are two sexes of one country, and a third population with fewer deaths and years.
    """
    data = {sex: bm.datasets.example_population(sex).total() for sex in ("female", "male")}
    data = {sex: own.select(years=(1994, 2009), ages=(60, None)) for sex, own in data.items()}
    small = data["male"].select(years=(1999, 2007))
    data["small"] = small.replace(
        deaths=small.deaths / 50, exposure=small.exposure / 50, name="small"
    )
    model, rng = bm.Joint(shock_years=[2003]), np.random.default_rng(seed)
    setup, graph = corrected(Setup.of(model, Populations.of(data))), model.build(data)
    names = [x.name for x in (*graph.deterministics, *graph.observed_RVs)]
    drawn = pm.draw(
        [graph[name] for name in names], simulations, random_seed=seed, mode="FAST_COMPILE"
    )
    settings = Settings(draws=DRAWS, thin=3, tune=100, chains=1)
    rows, divergent = [], 0
    for number in range(simulations):
        truth = {name: values[number] for name, values in zip(names, drawn, strict=True)}
        estimates = np.zeros(setup.estimates.shape)
        estimates[np.isfinite(setup.variances)] = truth.pop("estimate")
        own = replace(setup, estimates=estimates)
        outcome = until_converged(own.model, kernel_run(own, False), settings, 1, number)
        fit = HierarchicalFit.of(own, outcome, number)
        divergent += fit.diagnostics.divergences > 0
        # The estimates say nothing of the departure, so both futures start it from zero.
        posterior = fit.posterior.assign(last_departure=0 * fit.posterior["last_departure"])
        true = some_draws(posterior, np.zeros(1, int))
        true = true.assign({k: true[k].copy(data=truth[k][None]) for k in truth.keys() & set(true)})
        rows.append(ranks_ahead(BoundPopulation(own, 1, fit.departure), true, posterior, rng))
        for variable in sorted(truth.keys() & set(posterior)):
            draws = posterior[variable].to_numpy().reshape(DRAWS, -1)
            if draws.std(axis=0).max() < 1e-12:
                continue
            element = rng.choice(np.flatnonzero(draws.std(axis=0) > 1e-12))
            below = (draws[:, element] < truth[variable].ravel()[element]).sum()
            rows[-1][variable] = (below + rng.random()) / (DRAWS + 1)
    return pd.DataFrame(rows), divergent


def p_values(table):
    """For each variable, tests of a shift (first row) and of a wrong spread (second row)."""
    folded = (2 * table - 1).abs()
    return pd.DataFrame(
        [stats.kstest(t, "uniform").pvalue for t in (table, folded)], columns=table.columns
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--simulations", type=int, default=200)
    names = [*MODELS, "joint"]
    parser.add_argument("--models", nargs="+", choices=names, default=names)
    arguments = parser.parse_args()
    print(
        "| Model | Variables | 90% coverage | Forecasts' | Lowest p-value, Bonferroni | Diverged |"
    )
    print("| --- | --- | --- | --- | --- | --- |")
    for name in arguments.models:
        count = arguments.simulations
        table, divergent = joint_ranks(count) if name == "joint" else ranks(name, count)
        tests, coverage = p_values(table), ((table - 0.5).abs() < 0.45).mean(axis=None)
        lowest = f"{min(1, tests.min(axis=None) * tests.size):.2g} ({tests.min().idxmin()})"
        later = ((table.filter(like=" years") - 0.5).abs() < 0.45).mean(axis=None)
        cells = name, table.shape[1], f"{coverage:.1%}", f"{later:.1%}", lowest, divergent
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
