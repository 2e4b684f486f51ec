"""What the Bayesian VECM learns of the rank and of other causes: figures of the manual.

python -m benchmarks.ranks [simulated] [sensitivity] [forecasts] [doubt] [explosive] [conditional]
"""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort.dynamics.options import LEARNED_LOADINGS
from benchmarks import accuracy, populations
from benchmarks.harness import run_parts
from benchmarks.populations import SHORT

FIVE = accuracy.TASKS["series"]
#: The model of Gaille and Sherris (2013), and its Bayesian counterpart.
PAPER = bm.baselines.Johansen(rank=1, trend="restricted-trend", icd="ratios")
OURS = bm.VECM(dynamics="cointegrated", trend="restricted-trend")


def planted(series, rank, seed):
    """Sixty years, with random relations whose departures close by 20 to 70% a year."""
    rng = np.random.default_rng([series, rank, seed])
    relation = np.linalg.qr(rng.standard_normal((series, series))).Q[:, :rank]
    aside = rng.normal(0, 0.2, (series, rank))
    loading = aside - relation @ (relation.T @ aside + np.diag(rng.uniform(0.2, 0.7, rank)))
    share = rng.uniform(0, 0.6)
    covariance = 0.03**2 * (share + (1 - share) * np.eye(series))
    # The drift is common to the sides of each relation, which then has no trend of its own.
    drift = (np.eye(series) - relation @ relation.T) @ rng.normal(-0.02, 0.02, series)
    return bm.datasets.simulate_vecm(
        loading, relation, covariance, years=60, drift=drift, seed=seed
    )


def simulated(model=bm.VECM(dynamics="cointegrated"), seeds=range(100, 120)):  # noqa: B008
    """How often the true rank is the mode, and how often the trace test finds it."""
    rows = []
    for series, rank, seed in product((3, 4, 5), (0, 1, 2), seeds):
        table = planted(series, rank, seed)
        fit = model.fit(table, seed=1, **SHORT)
        test = bm.cointegration.johansen(table, var_order=1, trend="constant")
        found = {
            "Mode": fit.rank_probabilities.idxmax() == rank,
            "Trace test": test.rank() == rank,
            "Its mean probability": fit.rank_probabilities[rank],
            "Explosive draws": fit.sample_stats.attrs.get("explosive_share", 0.0),
        }
        rows += [{"True rank": name, **found} for name in (rank, "All")]
    for rank, means in pd.DataFrame(rows).groupby("True rank", sort=False).mean().iterrows():
        yield {"True rank": rank} | means.map("{:.0%}".format).to_dict()


def sensitivity():
    """Swiss women to 2000: the rank's probabilities as each prior scale changes tenfold."""
    data = populations.population("switzerland", "female").select(years=(None, 2000), **FIVE)
    usual = OURS.default_priors() | LEARNED_LOADINGS
    changes = product(
        ("loading_scale", "drift_scale", "icd_step_scale", "covariance_years"), (0.1, 10)
    )
    own = OURS.fit(data, seed=1).rank_probabilities
    yield {"Prior": "Defaults", "Probabilities": own.round(2).tolist(), "Largest change": ""}
    for name, factor in changes:
        priors = LEARNED_LOADINGS | {name: usual[name] * factor}
        found = replace(OURS, priors=priors).fit(data, seed=1).rank_probabilities
        yield {
            "Prior": f"{name} × {factor}",
            "Probabilities": found.round(2).tolist(),
            "Largest change": f"{abs(found - own).max():.2f}",
        }


def forecasts(model=OURS):
    """CRPS seven years ahead, beside the paper's VECM: its own test, and every country."""
    swiss = populations.population("switzerland", "female").select(years=(None, 2007), **FIVE)
    others = (*populations.LEFT_OUT, "usa", "russia")
    cases = {
        "Swiss women from 2000": (swiss, [2000]),
        "Five countries": (accuracy.task_data("series"), accuracy.ORIGINS),
        "Five left out": (accuracy.task_data("series", others), accuracy.ORIGINS),
    }
    for name, (data, origins) in cases.items():
        models = {"ours": model, "paper": PAPER}
        test = bm.backtest(models, data, origins=origins, horizon=7, sampling=SHORT, seed=1)
        scores = test.summary([]).set_index("model")
        yield {"Cases": name} | {
            f"{label}: CRPS, coverage": f"{row['crps']:.4f}, {row['coverage_90']:.0%}"
            for label, row in scores.iterrows()
        }


def doubt():
    """The CRPS of each step from the paper's VECM to ours, and of ours at the paper's rank."""
    swiss = populations.population("switzerland", "female").select(years=(None, 2007), **FIVE)
    cases = {
        "Swiss women from 2000": (swiss, [2000]),
        "Five countries": (accuracy.task_data("series"), accuracy.ORIGINS),
    }
    models = {**bm.ladder(OURS, classical=PAPER, bootstrap=100), "rank 1": replace(OURS, rank=1)}
    for name, (data, origins) in cases.items():
        test = bm.backtest(models, data, origins=origins, horizon=7, sampling=SHORT, seed=1)
        scores = test.summary([]).set_index("model")["crps"]
        yield {"Cases": name} | {label: f"{scores[label]:.4f}" for label in models}


def explosive():
    """The share of the posterior's draws that forecasts leave out, in ten real populations."""
    data = accuracy.task_data("series").values()
    unpulled = replace(OURS, priors=LEARNED_LOADINGS | {"loading_pull": 0})
    for name, model in {"Cointegrated": OURS, "No pull": unpulled, "Adaptive": bm.VECM()}.items():
        forecasts = (model.fit(own, seed=1, **SHORT).forecast(1, draws=1) for own in data)
        shares = [forecast.attrs["explosive_share"] for forecast in forecasts]
        yield {"Dynamics": name, "Mean": f"{np.mean(shares):.0%}", "Most": f"{max(shares):.0%}"}


def conditional():
    """The other causes' CRPS in 2001-2010, without and with the circulatory path of those years."""
    countries = (*populations.LONG_SERIES, *populations.LEFT_OUT)
    for model, task in ((bm.VECM(), "series"), (bm.LeeCarter(), "age")):
        rows = []
        for data in accuracy.task_data(task, countries).values():
            fit = model.fit(data.select(years=(None, 2000)), seed=1, **SHORT)
            rates = data.standardize(2000).sel(cause="circulatory")
            path = (rates.sel(year=slice(2001, 2010)) / rates.sel(year=2000)).to_series().dropna()
            try:
                pair = [
                    fit.forecast(10, draws=1000, seed=1, given=given)
                    for given in (None, {"circulatory": path})
                ]
            except bm.SpecificationError:
                continue
            scores = [bm.score(x, data, by="cause").set_index("cause") for x in pair]
            others = [x.drop("circulatory")[["crps", "coverage_90"]].mean() for x in scores]
            rows.append(np.concatenate(others))
        plain, covered, given, covers = np.mean(rows, axis=0)
        yield {
            "Model": model.name,
            "Not refused": f"{len(rows)} of {2 * len(countries)}",
            "Unconditional": f"{plain:.4f}, {covered:.0%}",
            "Given": f"{given:.4f}, {covers:.0%}",
            "Better in": sum(row[2] < row[0] for row in rows),
        }


if __name__ == "__main__":
    run_parts(__doc__, simulated, sensitivity, forecasts, doubt, explosive, conditional)
