"""Whole processes of this checkout beside those of an earlier commit.

It gives figures for docs/evidence/speed.md.

    python -m benchmarks.speed_against [--commit 364a51b] [--skip-large]

Run it on an idle machine. The two take turns at each job, and each has a cache of its own.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks import longevity, populations
from benchmarks.harness import print_table, run_timed
from benchmarks.speed_cases import large_data, six_cause_data

FIT = """
import json, sys
import bayesmort as bm
data = bm.read(sys.argv[1], icd_changes=json.loads(sys.argv[2]))
fit = bm.LeeCarter().fit(data, seed=int(sys.argv[-1]))
print(json.dumps([fit.converged, fit.diagnostics.min_ess_bulk]))
"""
JOINT = """
import json, sys
from pathlib import Path
import bayesmort as bm
files, changes = sorted(Path(sys.argv[1]).iterdir()), json.loads(sys.argv[2])
data = [bm.read(x, sex=sex, icd_changes=changes) for x in files for sex in ("female", "male")]
fit = bm.Joint().fit(data, seed=int(sys.argv[-1]))
print(json.dumps([fit.converged, fit.diagnostics.min_ess_bulk]))
"""
#: These short jobs are timed with three seeds, and shown at the middle ratio.
REPEATED = ("`run`", "Fit, six causes")


def by_country(folder, data):
    """`folder`, with a file for each country among `data`."""
    folder.mkdir()
    for name in {own.name for own in data}:
        frames = [own.to_frame() for own in data if own.name == name]
        pd.concat(frames).to_csv(folder / f"{name}.csv", index=False)
    return folder


def jobs(folder, large):
    """Python's arguments for each, in an order that leaves the cache warm after the first."""
    files = {}
    for name, data in {"six": six_cause_data(), "large": large_data()}.items():
        data.to_frame().to_csv(path := folder / f"{name}.csv", index=False)
        files[name] = path, sorted({year for years in data.breaks.values() for year in years})
    path, changes = files["six"]
    run = ["-m", "bayesmort", "run", path, "--icd-changes", ",".join(map(str, changes))]
    found = {"`run`, empty cache": run, "`run`": run}
    found["Fit, six causes"] = ["-c", FIT, path, json.dumps(changes)]
    sexes = [populations.population("france", sex) for sex in populations.SEXES]
    two = ["-c", JOINT, by_country(folder / "two", sexes), json.dumps(changes)]
    # The first of each pair compiles a kernel of the joint model.
    found |= {"Two sexes by six causes, first time": two, "Two sexes by six causes": two}
    if large:
        many = by_country(folder / "many", longevity.task_data().values())
        for name in ("38 populations, first time", "38 populations"):
            found[name] = ["-c", JOINT, many, "[]"]
        found["Fit, 101 ages by 12 causes"] = ["-c", FIT, files["large"][0], str(files["large"][1])]
    return found


def measured(arguments, package, folder, seed):
    """Seconds, the figures of the result, and the seconds of each phase."""
    folder.mkdir(exist_ok=True)
    environment = os.environ | {
        "PYTHONPATH": str(package),
        "BAYESMORT_CACHE": str(folder / "cache"),
    }
    out = ["--out", folder / "out"] if "run" in arguments else []
    command = [sys.executable, "-P", Path(__file__).with_name("phases.py"), *arguments, *out]
    command += ["--seed", str(seed)]
    seconds, memory, printed = run_timed(command, environment)
    *_, last, phases = printed.splitlines()
    if out:
        result = f"fit.nc {(folder / 'out' / 'fit.nc').stat().st_size / 1e6:.1f} MB"
    else:
        result = "converged {}, ESS {:.0f}, {:.1f} GB".format(*json.loads(last), memory)
    return seconds, result, json.loads(phases)


def rows(folder, commit, large):
    here, earlier = Path(__file__).parents[1], folder / "earlier"
    earlier.mkdir()
    archive = subprocess.check_output(["git", "archive", commit, "bayesmort"], cwd=here)
    subprocess.run(["tar", "x"], input=archive, cwd=earlier, check=True)
    for name, arguments in jobs(folder, large).items():
        turns = [
            (
                measured(arguments, earlier, folder / "then", seed),
                measured(arguments, here, folder / "now", seed),
            )
            for seed in (range(1, 4) if name in REPEATED else (1,))
        ]
        turns.sort(key=lambda turn: turn[1][0] / turn[0][0])
        (then, its, _), (now, own, phases) = turns[len(turns) // 2]
        yield {
            "Job": name,
            "Now, s": f"{now:.1f}",
            f"{commit}, s": f"{then:.1f}",
            "Ratios": ", ".join(f"{ours[0] / theirs[0]:.2f}" for theirs, ours in turns),
            "Now": own,
            commit: its,
            "Profile, s": ", ".join(f"{k} {x:.1f}" for k, x in phases.items()),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--commit", default="364a51b")
    parser.add_argument("--skip-large", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        print_table("Whole processes", rows(Path(folder), options.commit, not options.skip_large))


if __name__ == "__main__":
    main()
