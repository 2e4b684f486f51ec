"""The whole wait for a converged fit, against Stan and the textbook form.

It gives figures for docs/evidence/speed.md.

    python -m benchmarks.speed [--skip stan textbook priors large]

Run it on an idle machine. Every row is a new process. Stan needs R with rstan; on Debian, install
r-cran-rstan, r-base-dev and libboost-dev.
"""

import argparse
import json
import os
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness import print_table, run_timed
from benchmarks.speed_cases import one_cause_data

HERE = Path(__file__).parent
BAYESMORT = [sys.executable, "-m", "bayesmort"]


def timed(command, cache):
    """Wall time, the peak memory of the largest process, and the figures that `command` prints."""
    compiled = f"base_compiledir={cache / 'pytensor'}"
    environment = os.environ | {"BAYESMORT_CACHE": str(cache), "PYTENSOR_FLAGS": compiled}
    started = time.time()
    seconds, memory, printed = run_timed(command, environment)
    result, last = {"started": started, "wall": seconds, "memory": memory}, printed.splitlines()[-1]
    result |= json.loads(last) if last.startswith("{") else {}
    print(*command[1:], result, file=sys.stderr)
    return result


def case(name, cache):
    return timed([sys.executable, "-m", "benchmarks.speed_cases", name], cache)


def stan(folder):
    """Stan with its compilation, and without."""
    data = one_cause_data()
    data.to_frame().assign(age=lambda t: t["age"].astype(int)).to_csv(folder / "cells.csv")
    command = ["Rscript", HERE / "lee_carter.R", HERE / "lee_carter.stan", folder]
    compiling, warm = timed([*command, "compile"], folder), timed([*command, "sample"], folder)
    memory = max(compiling["memory"], warm["memory"])
    return warm | {"wall": compiling["wall"] + warm["wall"], "memory": memory}, warm


def row(name, run):
    return {
        "Run": name,
        "Wall, s": f"{run['wall']:.1f}",
        "Sampling, s": f"{run['sampling']:.1f}",
        "Memory, GB": f"{run['memory']:.2f}",
        "Lowest ESS": f"{run['ess']:.0f}",
        "R-hat": f"{run['r_hat']:.3f}",
        "Divergences": run["divergences"],
        "Gradients a draw": f"{run['steps']:.0f}",
        "ESS/s, sampling": f"{run['ess'] / run['sampling']:.4g}",
        "ESS/s, whole": f"{run['ess'] / run['wall']:.3g}",
    }


def ratio(ours, theirs, seconds):
    return f"{ours['ess'] / ours[seconds] / (theirs['ess'] / theirs[seconds]):.0f} times"


def measure(folder, skip):
    """The runs of each fit, and the figures that have targets."""
    cache, runs, figures = folder / "cache", {}, {}
    runs["One cause, empty cache"] = case("one-cause", cache)
    one = runs["One cause"] = case("one-cause", cache)
    kept = set(cache.rglob("*"))
    six = runs["Six causes"] = case("six-cause", cache)
    case("origins", cache)
    figures["Kernels compiled for other data and three origins"] = len(set(cache.rglob("*")) - kept)
    for name, run in (("one cause", one), ("six causes", six)):
        figures[f"Start-up, {name}"] = f"{run['first_draw'] - run['started']:.1f} s"
    if "stan" not in skip:
        runs["One cause, Stan with compilation"], theirs = stan(folder)
        runs["One cause, Stan"] = theirs
        figures["ESS/s against Stan, sampling"] = ratio(one, theirs, "sampling")
        figures["ESS/s against Stan, whole process"] = ratio(one, theirs, "wall")
        figures["Drift of κ, ours and Stan's"] = f"{one['drift']:.3f}, {theirs['drift']:.3f}"
    if "textbook" not in skip:
        runs["One cause, textbook, empty cache"] = case("one-cause-textbook", cache)
        theirs = runs["Six causes, textbook, empty cache"] = case(
            "six-cause-textbook", folder / "new"
        )
        figures["ESS/s against the textbook form, six causes"] = ratio(six, theirs, "sampling")
    for name in () if "priors" in skip else ("dispersion", "loading-scale"):
        runs[f"Four causes, a distribution for {name}, empty cache"] = case(name, folder / name)
    if "large" not in skip:
        runs["Simulated, 7,410 cells"] = case("bundled", cache)
        runs["Simulated, 78,780 cells"] = case("large", cache)
    paths = case("scenarios", cache)
    figures["10,000 scenarios, and NumPy"] = f"{paths['ours']:.2f} s, {paths['numpy']:.2f} s"
    figures["`bayesmort --help`"] = f"{timed([*BAYESMORT, '--help'], cache)['wall']:.1f} s"
    return runs, figures


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--skip", nargs="+", choices=["stan", "textbook", "priors", "large"], default=()
    )
    with tempfile.TemporaryDirectory() as folder:
        runs, figures = measure(Path(folder), parser.parse_args().skip)
    print_table("Lee-Carter fits", (row(name, run) for name, run in runs.items()))
    print_table("Figures", ({"What": name, "Measured": value} for name, value in figures.items()))


if __name__ == "__main__":
    main()
