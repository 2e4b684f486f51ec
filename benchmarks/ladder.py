"""Each model's ladder over every country by cause.

It gives figures for docs/evidence/accuracy.md.

    python -m benchmarks.ladder --out ladder [--models vecm lee-carter]

Ten countries, each sex, for ten years after 1995 and after 2005. Each model's scores are kept under
--out, and the tables cover whatever that folder holds.
"""

import argparse
import pickle
import warnings
from pathlib import Path

import numpy as np

import bayesmort as bm
from bayesmort.catalog import make_model
from benchmarks import accuracy, populations
from benchmarks.harness import print_table

MODELS = ("vecm", "lee-carter", "cause-logit", "heligman-pollard")
ORIGINS, REFITS = (1995, 2005), 100


def climbed(name, jobs):
    data = accuracy.task_data(accuracy.TASK_OF[name], tuple(populations.ICD_CHANGES))
    models = bm.ladder(make_model(name), bootstrap=REFITS)
    options = {"sampling": populations.SHORT | {"cores": 1}, "draws": 1000, "jobs": jobs}
    return bm.backtest(models, data, origins=ORIGINS, horizon=10, progress=True, **options)


def step_rows(test):
    cells = test.cells.assign(country=test.cells["population"].map(populations.country))
    left_out = cells[~cells["country"].isin(populations.LONG_SERIES)].groupby("model")["crps"]
    usa = cells[cells["country"] == "usa"].groupby("model")["crps"].mean()
    for row in test.steps().itertuples():
        change = f"{row.change:+.4f} ({row.lower:+.4f} to {row.upper:+.4f})"
        yield {
            "Step": row.step,
            "CRPS": f"{row.crps:.4f}",
            "Change (95% interval)": "" if np.isnan(row.change) else change,
            "90% coverage": f"{row.coverage_90:.0%}",
            "Five that chose nothing": f"{left_out.mean()[row.step]:.4f}",
            "United States": f"{usa[row.step]:.4f}",
            "Failed": (test.fits["status"][test.fits["model"] == row.step] == "failed").sum(),
        }


def shared_era(tests):
    """The correlation between countries at one origin of a step's change, by a one-way ANOVA."""
    between, within, count = [], [], len(populations.ICD_CHANGES)
    for test in tests:
        keys = [test.cells["population"].map(populations.country), "origin", "model"]
        scores = test.cells.groupby(keys, sort=False)["crps"].mean().unstack(sort=False)
        changes = scores[test.steps()["step"]].diff(axis=1)
        eras = (changes / changes.std()).groupby("origin")
        between += [*(count * eras.mean().var()).dropna()]
        within += [*eras.var().mean().dropna()]
    between, within = np.mean(between), np.mean(within)
    return (between - within) / (between + (count - 1) * within)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True, help="the folder of results")
    parser.add_argument("--models", nargs="*", choices=MODELS, default=MODELS)
    parser.add_argument("--jobs", type=int, help="fits at a time")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    arguments.out.mkdir(exist_ok=True)
    for name in arguments.models:
        (arguments.out / f"{name}.pickle").write_bytes(pickle.dumps(climbed(name, arguments.jobs)))
    tests = {x.stem: pickle.loads(x.read_bytes()) for x in sorted(arguments.out.glob("*.pickle"))}
    for name, test in tests.items():
        print_table(name, step_rows(test))
    print(f"\nBetween countries in one era, changes correlate by {shared_era(tests.values()):.2f}.")


if __name__ == "__main__":
    main()
