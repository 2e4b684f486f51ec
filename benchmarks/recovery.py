"""How often Lee-Carter's 90% intervals cover the parameters of the project's own simulator.

    python -m benchmarks.recovery [--simulations 60]

Within one data set the errors of a cause move together, κ's above all, so a rate of coverage needs
many. Unlike in calibration.py, the truth here is fixed and does not come from the prior.
"""

import argparse

import pandas as pd

import bayesmort as bm
from bayesmort.inference.sampling import Settings
from bayesmort.models.estimation import estimate
from bayesmort.terms.ages import BoundAges

# Short chains place a 90% interval well enough for a mean over many fits.
SETTINGS = Settings(draws=100, tune=100, chains=2)


def coverage(seed, **simulated):
    """The share of each parameter's elements that their intervals cover, constraints aside."""
    simulation = bm.datasets.simulate_population(seed=seed, **simulated)
    bound = BoundAges.of(bm.LeeCarter(misfit=False), simulation.data)  # The data have no departure.
    (posterior, *_), _ = estimate(bound, SETTINGS, attempts=1, seed=seed)
    shares = {}
    for name in ("alpha", "beta", "kappa", "delta", "dispersion"):
        lower, upper = posterior[name].quantile([0.05, 0.95], ("chain", "draw"))
        truth = simulation.truth[name]
        shares[name] = float(((lower <= truth) & (truth <= upper)).where(lower < upper).mean())
    return pd.Series(shares)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--simulations", type=int, default=60)
    seeds = range(parser.parse_args().simulations)
    for changes in ((1968, 1979, 1999), ()):
        table = pd.DataFrame(coverage(seed, icd_changes=changes) for seed in seeds)
        print(f"ICD changes: {changes}", table.agg(["mean", "sem"]).round(3), sep="\n")
