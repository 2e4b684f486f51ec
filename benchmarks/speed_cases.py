"""The jobs that speed.py times. Each runs in a process of its own, and prints one line of JSON.

python -m benchmarks.speed_cases NAME
"""

import json
import sys
import time
import warnings
from unittest.mock import patch

import numpy as np
import xarray as xr

import bayesmort as bm
from benchmarks import populations

#: The model that lee_carter.stan states.
PLAIN = {"dynamics": "random-walk", "misfit": False}


def one_cause_data():
    """England and Wales males, ages 50-90."""
    return bm.read(populations.DATA / "reference" / "england_wales_male_1x1.csv", ages=(50, 90))


def six_cause_data():
    return populations.population("france", "female")


def large_data():
    """Simulated: 101 single ages and 12 causes, which are the bundled ones of both sexes."""
    truths = [
        bm.datasets.simulate_population(sex, seed=0).truth["rate"] for sex in populations.SEXES
    ]
    rates = xr.concat(truths, "cause").assign_coords(cause=[f"cause {i + 1}" for i in range(12)])
    rates = np.exp(np.log(rates / 2).interp(age=np.linspace(0, 85, 101))).assign_coords(
        age=range(101)
    )
    exposure = 4e5 * np.exp(-((rates["age"] / 85) ** 6)) * xr.ones_like(rates["year"])
    rng = np.random.default_rng(0)
    mean = rates * exposure * rng.gamma(500, 1 / 500, rates.shape)
    return bm.MortalityData(
        mean.copy(data=rng.poisson(mean)), exposure, icd_changes=[1968, 1979, 1999]
    )


def fitted(model, data):
    """The figures of a fit, and the clock's time when its sampler first ran."""
    from bayesmort.inference.hamiltonian import Hamiltonian

    starts, run = [], Hamiltonian.advance
    with patch.object(Hamiltonian, "advance", lambda *x: starts.append(time.time()) or run(*x)):
        fit = model.fit(data, seed=1)
    outcome = fit.diagnostics
    figures = {"sampling": outcome.seconds, "ess": outcome.min_ess_bulk, "r_hat": outcome.max_rhat}
    return figures | {
        "divergences": outcome.divergences,
        "steps": outcome.steps_per_draw,
        "first_draw": starts[0] if starts else None,
        "drift": float(fit.posterior["Phi"].mean()),
    }


def textbook(model, data, draws):
    """The textbook form on PyMC's default sampler. ESS is of the quantities that a fit reports."""
    import pymc as pm

    with model.build(data, collapsed=False):
        trace = pm.sample(
            draws, tune=draws, chains=2, cores=2, random_seed=1, progressbar=False,
            compute_convergence_checks=False,
        )  # fmt: skip
    with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
        outcome = model.from_draws(trace, data).diagnostics  # The table has its figures.
    figures = {"sampling": outcome.seconds, "ess": outcome.min_ess_bulk, "r_hat": outcome.max_rhat}
    return figures | {"divergences": outcome.divergences, "steps": outcome.steps_per_draw}


def replaced_prior(name):
    """Four causes, with one prior a distribution: sampled through the graph."""
    import pymc as pm

    laws = {
        "dispersion": pm.Gamma.dist(mu=500, sigma=200),
        "loading_scale": pm.HalfNormal.dist(0.05),
    }
    data = six_cause_data().select(causes=["cancer", "circulatory", "external", "other"])
    return fitted(bm.LeeCarter(priors={name: laws[name]}), data)


def scenarios():
    """The best of three: 10,000 scenarios of 50 years, and as many exponentiated normals."""
    fit, times = bm.LeeCarter().fit(six_cause_data(), seed=1), {"ours": [], "numpy": []}
    for _ in range(3):
        for name, job in {
            "ours": lambda: fit.forecast(50, draws=10_000, seed=1),
            "numpy": lambda: np.exp(np.random.default_rng(1).standard_normal((10_000, 50, 19, 6))),
        }.items():
            started = time.perf_counter()
            job()
            times[name].append(time.perf_counter() - started)
    return {name: min(seconds) for name, seconds in times.items()}


def origins():
    """A backtest, for counting what it adds to the cache."""
    data = six_cause_data().select(ages=(60, None), causes=["cancer", "circulatory"])
    test = bm.backtest(
        {"model": bm.LeeCarter()}, data, origins=[1975, 1990, 2005], horizon=5, jobs=1
    )
    return {"fits": int(test.fits["converged"].sum())}


CASES = {
    "one-cause": lambda: fitted(bm.LeeCarter(**PLAIN), one_cause_data()),
    "one-cause-textbook": lambda: textbook(bm.LeeCarter(**PLAIN), one_cause_data(), 1000),
    "six-cause": lambda: fitted(bm.LeeCarter(), six_cause_data()),
    "six-cause-textbook": lambda: textbook(bm.LeeCarter(), six_cause_data(), 500),
    "dispersion": lambda: replaced_prior("dispersion"),
    "loading-scale": lambda: replaced_prior("loading_scale"),
    "bundled": lambda: fitted(bm.LeeCarter(), bm.datasets.example_population()),
    "large": lambda: fitted(bm.LeeCarter(), large_data()),
    "scenarios": scenarios,
    "origins": origins,
}

if __name__ == "__main__":
    print(json.dumps(CASES[sys.argv[1]]()))
