"""The models with cohorts, at single ages 55-89.

It gives figures for docs/evidence/accuracy.md.

python -m benchmarks.cohorts [priors] [held_out] [convergence]
"""

import time
from itertools import product

import numpy as np
from scipy import linalg, optimize, stats

import bayesmort as bm
from bayesmort.data.cohorts import cohort_shares
from bayesmort.fitting.checks import CLEAR_COHORTS, cohort_signal
from bayesmort.terms.cohorts import COHORT_PRIORS, cohort_covariance
from benchmarks import longevity, populations
from benchmarks.harness import run_parts
from benchmarks.populations import SHORT

ORIGINS, HORIZON = (1999, 2009), 10
MODELS = {
    "Lee-Carter with cohorts": bm.LeeCarter(cohort=True),
    "Lee-Carter": bm.LeeCarter(),
    "CBD with cohorts": bm.CBD(cohort=True),
    "CBD": bm.CBD(),
    "Cause logit": bm.CauseLogit(),
    "Heligman-Pollard": bm.HeligmanPollard(),
}
CLASSICAL = (
    "LeeCarter",
    "CBD",
    "APC",
    "RenshawHaberman",
    "M7",
    "Plat",
    "CauseLogit",
    "HeligmanPollard",
)


def task_data(development):
    """The populations of the longevity task in 1961-2019: of `DEVELOPMENT`, or the rest."""
    return {
        label: populations.single_ages()[label].select(years=(1961, 2019), ages=(55, 89))
        for label in longevity.task_data()
        if (populations.country(label) in populations.DEVELOPMENT) == development
    }


def priors():
    """The prior of γ, by maximum likelihood on Plat's estimates, to the first origin."""
    found = []
    for data in task_data(development=True).values():
        data = data.select(years=(None, ORIGINS[0]))
        gamma = bm.baselines.Plat().fit(data).estimates["gamma"].to_numpy()[:, 0]
        deaths = np.tensordot(data.deaths[..., 0], cohort_shares(data, data.years, gamma.size))
        known = np.isfinite(gamma)
        # Its constraints take away a parabola, and its counts add their own noise.
        contrasts = linalg.null_space(np.vander(np.linspace(-1, 1, known.sum()), 3).T)
        found.append((gamma[known], np.diag(1 / deaths[known]), contrasts))

    def named(logs):
        scale, noise = np.exp(logs)
        span = COHORT_PRIORS["cohort_span"].default  # Without a parabola, γ cannot tell it.
        return {"cohort_scale": scale, "cohort_span": span, "cohort_noise": noise}

    def loss(logs):
        prior = named(logs).get
        return -sum(
            stats.multivariate_normal.logpdf(
                gamma @ free, cov=free.T @ (cohort_covariance(gamma.size, prior) + noise) @ free
            )
            for gamma, noise, free in found
        )

    best = optimize.minimize(loss, np.log([0.05, 0.01]), method="Nelder-Mead").x
    yield {name: f"{value:.3g}" for name, value in named(best).items()}


def held_out():
    """Every model on the countries left out of every choice, for ten years after each origin."""
    data, models = task_data(development=False), dict(MODELS)
    for name, start in product(CLASSICAL, ("fitted", "observed")):
        models[f"baselines.{name}, {start}"] = getattr(bm.baselines, name)(jump_off=start)
    options = {"origins": ORIGINS, "horizon": HORIZON, "draws": 500, "sampling": SHORT, "seed": 1}
    found = {}
    for name, model in models.items():
        test = bm.backtest(model, data, **options)
        if (test.fits["status"] == "failed").any():
            raise SystemExit("A fit failed, so the models would be scored on different cases.")
        rows = found[name] = test.summary(["population", "origin"])
        yield _row(name, rows)
    past = (data[k].select(years=(None, t)) for k, t in rows[["population", "origin"]].to_numpy())
    signals = (cohort_signal(bm.baselines.LeeCarter().fit(x).residuals(), x).item() for x in past)
    clear = np.array(list(signals)) >= CLEAR_COHORTS
    for name in list(MODELS)[:2]:
        yield _row(f"{name}, in the {clear.sum()} cases that call for cohorts", found[name][clear])


def _row(name, rows):
    means, by_origin = rows.mean(numeric_only=True), rows.groupby("origin")["crps"].mean()
    return {
        "Model": name,
        "CRPS": f"{means['crps']:.4f}",
        **{f"From {origin}": f"{crps:.4f}" for origin, crps in by_origin.items()},
        "90% coverage": f"{means['coverage_90']:.0%}",
        "e65: CRPS": f"{means['life_expectancy_crps']:.3f}",
    }


def convergence():
    """Default fits of men in ten countries, from 1961 to their last year, on an idle machine."""
    labels = [f"{country} male" for country in populations.DEVELOPMENT[::2]]
    labels += [
        f"{country} male" for country in ("australia", "france", "italy", "spain", "bulgaria")
    ]
    data = [populations.single_ages()[k].select(years=(1961, None), ages=(55, 89)) for k in labels]
    for model in (bm.LeeCarter(cohort=True), bm.CBD(cohort=True)):
        model.fit(data[0], seed=1, draws=8, tune=5, chains=1)
        seconds, verdicts = [], []
        for own in data:
            started = time.perf_counter()
            verdicts.append(model.fit(own, seed=1).diagnostics)
            seconds.append(time.perf_counter() - started)
        yield {
            "Model": model.name,
            "Converged": sum(each.converged for each in verdicts),
            "At the first run": sum(each.converged and each.attempts == 1 for each in verdicts),
            "Seconds": f"{min(seconds):.0f} to {max(seconds):.0f}",
        }


if __name__ == "__main__":
    run_parts(__doc__, priors, held_out, convergence)
