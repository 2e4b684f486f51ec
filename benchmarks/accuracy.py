"""Held-out accuracy of every Bayesian model against its baselines.

It gives figures for docs/evidence/accuracy.md.

    python -m benchmarks.accuracy --out accuracy [--tasks series] [--models vecm arima]

Five countries, each sex, from 1950; origins 1995, 2000 and 2005; up to ten years ahead. Every
model is given the same ICD years. Bayesian models run with their defaults. Each baseline also runs
at its best settings, which are chosen on the very years that score it, and so flatter it.

Scores and Bayesian fits are kept under --out, and a rerun goes on from them. The tables cover
whatever that folder holds. After changing a model's code, name it with --again.
"""

import argparse
import json
import re
import shutil
import sys
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pandas as pd

import bayesmort as bm
from bayesmort._files import atomic_path
from bayesmort.catalog import make_model
from bayesmort.data.trends import TRENDS
from bayesmort.evaluation.results import paired_difference
from benchmarks import populations
from benchmarks.harness import print_table

ORIGINS, HORIZON = (1995, 2000, 2005), 10
CELL = ("population", "origin", "horizon", "year", "age", "cause")
#: What each task keeps of the data. The 12 oldest age groups start at 30.
TASKS = {
    "series": {"causes": ["infectious", "cancer", "circulatory", "respiratory", "external"]},
    "age": {"ages": (30, None)},
    "circulatory": {"ages": (30, None), "causes": ["circulatory"]},
}

_ICD = {"icd": ("dummies", "ratios", "none")}
_DYNAMICS = {"dynamics": ("random-walk", "arima", "johansen")}
_JUMP_OFF = {"jump_off": ("observed", "fitted")}
_LEE_CARTER = {"method": ("poisson", "svd"), **_ICD, **_DYNAMICS}
#: Label -> model, the options that define the row, and the settings to search.
ROWS = {
    "no-change": ("no-change", {}, _ICD),
    "arima": (
        "arima",
        {},
        {
            **_ICD,
            "trend": ("none", "constant", "trend"),
            "order": ("aicc", "pandit-wu", (0, 1, 0), (0, 1, 1), (1, 1, 0), (1, 1, 1), (0, 2, 2)),
        },
    ),
    "johansen": (
        "johansen",
        {},
        {
            "trend": tuple(TRENDS),
            "var_order": (1, 2, 3),
            "rank": (None, 0, 1, 2),
            **_ICD,
            "stationary": ((), "auto"),
        },
    ),
    "lee-carter-ml": ("lee-carter-ml", {}, _LEE_CARTER),
    "lee-carter-ml-observed": ("lee-carter-ml", {"jump_off": "observed"}, _LEE_CARTER),
    "cause-logit-ml": (
        "cause-logit-ml",
        {},
        {**_JUMP_OFF, **_ICD, "time": ("linear", "quadratic")},
    ),
    "heligman-pollard-ls": (
        "heligman-pollard-ls",
        {},
        {**_JUMP_OFF, **_DYNAMICS, **_ICD, "fixed": ({"B": 1.0, "F": "median"}, {"K": "median"})},
    ),
}


@dataclass(frozen=True)
class Target:
    """The most that a model's CRPS may be as a share of a baseline's, and its least coverage."""

    task: str
    model: str
    baseline: str
    ratio: float
    coverage: float = 0.85


TARGETS = (
    Target("series", "vecm", "johansen", 0.80),
    Target("series", "vecm", "arima", 0.95),
    Target("series", "ensemble", "arima", 0.90),
    Target("age", "lee-carter", "lee-carter-ml", 0.75),
    Target("age", "lee-carter", "lee-carter-ml-observed", 0.95),
    Target("age", "cause-logit", "cause-logit-ml", 0.85, coverage=0.80),
    Target("circulatory", "heligman-pollard", "heligman-pollard-ls", 0.85, coverage=0.80),
)
MAX_COVERAGE = 0.95
#: The task of each row, baselines first.
TASK_OF = {
    "no-change": "series",
    **{target.baseline: target.task for target in TARGETS},
    **{target.model: target.task for target in TARGETS},
}


@cache
def task_data(task, countries=populations.LONG_SERIES):
    """The populations of a task, by label."""
    return {
        f"{country} {sex}": populations.population(country, sex).select(**TASKS[task])
        for country in countries
        for sex in populations.SEXES
    }


def protocol(models, task, countries=populations.LONG_SERIES, **options):
    """The backtest of any models on a task. `options` are those of `bayesmort.backtest`."""
    data = task_data(task, tuple(countries))
    return bm.backtest(models, data, origins=ORIGINS, horizon=HORIZON, **options)


class Results:
    """The scores of each row at each setting tried, in a folder a row."""

    def __init__(self, folder, **running):
        self.folder, self.running = folder, running

    def path(self, label, settings):
        """Where the cells of one setting are kept."""
        words = re.sub(r"[^\w.]+", "-", json.dumps(settings, sort_keys=True)).strip("-")
        return self.folder / label / f"{words or 'defaults'}.parquet"

    def cells(self, label, settings):
        """The scored cells of a row, computed unless they are on disk."""
        path = self.path(label, settings)
        # A sampler's failure may have been the machine's, so it is tried again.
        if not path.is_file() or (label not in ROWS and pd.read_parquet(path).attrs["failed"]):
            name, given, _ = ROWS.get(label, (label, {}, {}))
            # A classical fit is quicker to repeat than to save, or to send to another process.
            running = {"out": path.parent / "fits", "progress": True, **self.running}
            test = protocol(
                make_model(name, given | settings),
                TASK_OF[label],
                **({"jobs": 1} if label in ROWS else running),
            )
            cells = test.cells.filter([*CELL, "crps", "coverage_90"])
            cells.attrs = {
                "settings": settings,
                "failed": int((test.fits["status"] == "failed").sum()),
                "not converged": int((~test.fits["converged"]).sum()),
            }
            with atomic_path(path) as scratch:
                cells.to_parquet(scratch)
            print(f"{label} {settings}: CRPS {cells['crps'].mean():.4f}", file=sys.stderr)
        return pd.read_parquet(path)

    def search(self, label):
        """From the defaults, try each value of one setting at a time until none does better."""
        name, _, choices = ROWS.get(label, (label, {}, {}))
        best, previous, defaults = {}, None, make_model(name)
        self.cells(label, best)
        while best != previous:
            previous = best
            for option, values in choices.items():
                tried = [
                    {k: v for k, v in (best | {option: value}).items() if v != getattr(defaults, k)}
                    for value in values
                ]
                best = min([best, *tried], key=lambda settings: _loss(self.cells(label, settings)))

    def tried(self, label):
        """The cells of each setting on disk: the defaults first, then from best to worst."""
        found = [pd.read_parquet(path) for path in (self.folder / label).glob("[!.]*.parquet")]
        return sorted(found, key=lambda cells: (bool(cells.attrs["settings"]), _loss(cells)))


def _loss(cells):
    """A setting at which a fit fails cannot win by leaving that case out. Ties go to defaults."""
    return cells.attrs["failed"], round(cells["crps"].mean(), 6), len(cells.attrs["settings"])


def _pairs(ours, theirs):
    keys = [key for key in CELL if key in ours]
    pairs = ours.merge(theirs[[*keys, "crps"]], on=keys, suffixes=("", "_baseline"))
    return pairs.assign(
        place=pairs["population"].str.split().str[0],
        difference=pairs["crps"] - pairs["crps_baseline"],
    )


def _ratio(pairs):
    return pairs["crps"].mean() / pairs["crps_baseline"].mean()


def _scores(cells):
    return {
        "CRPS": f"{cells['crps'].mean():.4f}",
        "90% coverage": f"{cells['coverage_90'].mean():.1%}",
    }


def _described(cells):
    return ", ".join(f"{k}={v}" for k, v in cells.attrs["settings"].items()) or "defaults"


def score_rows(tried, best):
    """Each row at its defaults, and at its best settings if they differ."""
    for label, found in tried.items():
        for cells in [found[0], *([best[label]] if best[label] is not found[0] else [])]:
            yield {
                "Task": TASK_OF[label],
                "Model": label,
                "Settings": _described(cells),
                **_scores(cells),
                "Settings tried": len(found),
                "Failed": cells.attrs["failed"],
                "Not converged": cells.attrs["not converged"] - cells.attrs["failed"],
            }


def target_rows(targets, tried, best):
    """Each target, judged against the baseline's best settings."""
    for target in targets:
        ours = best[target.model]
        pairs = _pairs(ours, best[target.baseline])
        test, scale = paired_difference(pairs, 0.95), pairs["crps_baseline"].mean()
        coverage = ours["coverage_90"].mean()
        met = _ratio(pairs) <= target.ratio and target.coverage <= coverage <= MAX_COVERAGE
        yield {
            "Model": target.model,
            "Baseline": target.baseline,
            "Ratio at its defaults": f"{_ratio(_pairs(ours, tried[target.baseline][0])):.3f}",
            "Ratio at its best": f"{_ratio(pairs):.3f}",
            "95% interval": f"{1 + test['lower'] / scale:.2f}-{1 + test['upper'] / scale:.2f}",
            "Target": f"{target.ratio:.2f}",
            "90% coverage": f"{coverage:.1%}",
            "Target coverage": f"{100 * target.coverage:.0f}-{MAX_COVERAGE:.0%}",
            "Met": "yes" if met and not ours.attrs["failed"] else "no",
        }


def country_rows(best):
    """CRPS and coverage in each country."""
    for label, cells in best.items():
        countries = cells.groupby(cells["population"].str.split().str[0])
        yield {"Model": label} | {
            name: ", ".join(_scores(part).values()) for name, part in countries
        }


def loss_rows(targets, best):
    """Where a baseline's CRPS is lower, with the ratio."""
    for target in targets:
        pairs = _pairs(best[target.model], best[target.baseline])
        cases = pairs.groupby(["population", "origin"])["difference"].mean()
        row = {
            "Model": target.model,
            "Baseline": target.baseline,
            "Fits": f"{(cases > 0).sum()} of {len(cases)}",
        }
        for key in ("population", "origin", "cause", "horizon"):
            ratios = {name: _ratio(part) for name, part in pairs.groupby(key)}
            lost = [f"{name} ({ratio:.2f})" for name, ratio in ratios.items() if ratio > 1]
            row[key.capitalize()] = ", ".join(lost) or "none"
        yield row


def left_out_rows(targets, best, results):
    """The United States, on which no default and no baseline's setting was chosen."""
    for target in targets:
        name, given, _ = ROWS[target.baseline]
        baseline = make_model(name, given | best[target.baseline].attrs["settings"])
        models = {"ours": make_model(target.model), "theirs": baseline}
        out = results.folder / target.model / "left-out"
        test = protocol(models, target.task, ["usa"], out=out, **results.running)
        ours, theirs = (test.cells[test.cells["model"] == label] for label in models)
        yield {
            "Model": target.model,
            "Baseline": target.baseline,
            "Ratio": f"{_ratio(_pairs(ours, theirs)):.2f}",
            **_scores(ours),
            "Baseline's coverage": _scores(theirs)["90% coverage"],
            "Failed or not converged": int((~test.fits["converged"]).sum()),
        }


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--out", type=Path, required=True, help="the folder of results")
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=TASKS)
    parser.add_argument(
        "--models", nargs="*", choices=TASK_OF, default=TASK_OF, help="none: print only"
    )
    parser.add_argument(
        "--again", nargs="+", choices=TASK_OF, default=(), help="discard their results"
    )
    parser.add_argument("--jobs", type=int, help="Bayesian fits at a time")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    arguments = parser.parse_args()

    # The tables count the fits that failed or did not converge.
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    results = Results(arguments.out, jobs=arguments.jobs, scheduler=arguments.scheduler)
    labels = [label for task in arguments.tasks for label in TASK_OF if TASK_OF[label] == task]
    for label in arguments.again:
        shutil.rmtree(arguments.out / label, ignore_errors=True)
    for label in labels:
        if label in arguments.models or label in arguments.again:
            results.search(label)

    tried = {label: found for label in labels if (found := results.tried(label))}
    best = {label: min(found, key=_loss) for label, found in tried.items()}
    targets = [target for target in TARGETS if {target.model, target.baseline} <= set(tried)]
    print_table("Scores", score_rows(tried, best))
    print_table("Targets", target_rows(targets, tried, best))
    print_table("CRPS and 90% coverage by country, at the best settings", country_rows(best))
    print_table("Where the baseline wins", loss_rows(targets, best))
    asked = [target for target in targets if target.model in arguments.models]
    print_table("A country left out", left_out_rows(asked, best, results))


if __name__ == "__main__":
    main()
