"""The time and memory of valuing a large portfolio, and of exporting many scenarios.

Run as `python -m benchmarks.reserving [--model lee-carter] [--scale 0.1]`. The policies and the
population are simulated. Each case runs in a process of its own, and its time includes starting
Python, loading the fits and reading the policies.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort.catalog import make_model
from benchmarks.harness import run_timed

SEXES = ("female", "male")


def simulated_policies(count, seed=0):
    """A mixed book: both sexes, ages 20 to 95, every kind of contract, three rating classes."""
    rng = np.random.default_rng(seed)
    shares = {"annuity": 0.4, "annuity-immediate": 0.1, "term": 0.25}
    shares |= {"whole-life": 0.1, "endowment": 0.1, "pure-endowment": 0.05}
    kind = rng.choice(list(shares), count, p=list(shares.values()))
    annuity = np.char.startswith(kind, "annuity")
    age = np.where(annuity, rng.integers(45, 96, count), rng.integers(20, 66, count))
    amount = (np.where(annuity, 8e3, 1e5) * rng.lognormal(0, 0.7, count)).round(-1)
    specific = (kind == "term") & (rng.random(count) < 0.2)
    return pd.DataFrame(
        {
            "id": [f"P{i:07}" for i in range(count)],
            "contract": kind,
            "sex": rng.choice(SEXES, count),
            "age": age,
            "amount": amount,
            "term": np.where(annuity | (kind == "whole-life"), np.nan, rng.integers(5, 31, count)),
            "deferral": annuity * np.maximum(65 - age, 0),
            "indexation": annuity * rng.choice([0, 0.02], count),
            "causes": np.where(specific, rng.choice(["cancer", "cancer;circulatory"], count), ""),
            "multiplier": rng.choice([0.8, 1, 1.5], count),
            "premium": (~annuity * amount * 0.004).round(2),
        }
    )


def simulated_couples(count, seed=0):
    """Members with dates of birth and monthly pensions, of which half passes to a spouse."""
    rng, today = np.random.default_rng(seed), pd.Timestamp("2019-12-31")
    age, male = rng.uniform(45, 96, count), rng.random(count) < 0.5
    ages = {"birth": age, "spouse_birth": age + np.where(male, -3, 3) + rng.uniform(-8, 8, count)}
    fields = {k: (today - pd.to_timedelta(np.round(365.25 * x), "D")).date for k, x in ages.items()}
    fields |= {"sex": np.where(male, "M", "F"), "indexation": rng.choice([0, 0.02], count)}
    fields |= {"monthly pension": rng.lognormal(6.5, 0.7, count).round(2)}
    return pd.DataFrame(fields).assign(retirement_age=65, reversion=0.5, married=0.8)


def in_tranches(couples):
    """Each member's pension as a flat part and a part that follows prices, also in deferment."""
    halves = couples.assign(life=couples.index)
    halves["monthly pension"] /= 2
    linked = halves.assign(indexation="CPI", revaluation="CPI", cap=0.05, floor=0)
    return pd.concat([halves.assign(indexation=0, revaluation=0), linked])


def simulated_records(count, seed=0):
    """Lives with dates of birth, entry, exit and death, over five years."""
    rng, start = np.random.default_rng(seed), np.datetime64("2015-01-01")
    entry, fate = start + rng.integers(-9000, 1500, count).astype("m8[D]"), rng.random(count)
    last = np.maximum(entry, start) + rng.integers(0, 1826, count).astype("m8[D]")
    birth = start - rng.integers(50 * 365, 95 * 365, count).astype("m8[D]")
    records = pd.DataFrame({"birth": birth, "entry": entry, "exit": last, "death": last})
    return records.assign(
        exit=records["exit"].where(fate < 0.05),
        death=records["death"].where(fate > 0.85),
        id=records.index,
        sex=rng.choice(["F", "M"], count),
        pension=rng.lognormal(8.8, 0.7, count).round(2),
    )


def measure(name, *arguments):
    """Run a command, and print its wall time and peak memory."""
    seconds, memory, _ = run_timed([sys.executable, "-m", "bayesmort", *map(str, arguments)])
    print(f"{name:62}{seconds:7.1f} s{memory:7.2f} GB", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", default="lee-carter")
    parser.add_argument("--scale", type=float, default=1, help="a share of the scenarios")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        fits = [folder / f"{sex}.nc" for sex in SEXES]
        for sex, path in zip(SEXES, fits, strict=True):
            make_model(options.model).fit(bm.datasets.example_population(sex), seed=1).save(path)
        draws, book = round(10_000 * options.scale), folder / "book.csv"
        # The first, small run also compiles the simulation of lifetimes.
        for count in (1000, 100_000, 1_000_000):
            simulated_policies(count).to_csv(book, index=False)
            measure(
                f"reserve: {count:,} policies, {draws:,} scenarios of each sex",
                *("reserve", *fits, book, "--interest", 0.02, "--draws", draws),
                *("--baseline", "none", "--out", folder / "out"),
            )
        joint = folder / "joint.nc"
        sexes = [
            bm.datasets.example_population(sex).total().select(ages=(30, None)) for sex in SEXES
        ]
        bm.Joint().fit(sexes, seed=1).save(joint)
        simulated_couples(100_000).to_csv(book, index=False)
        for name, files in {"a joint fit": [joint], "two fits by cause": fits}.items():
            measure(
                f"reserve: 100,000 couples, {draws:,} scenarios of {name}",
                *("reserve", *files, book, "--interest", 0.02, "--draws", draws),
                *("--date", "2019-12-31", "--baseline", "none", "--out", folder / "out"),
            )
        in_tranches(simulated_couples(100_000)).to_csv(book, index=False)
        measure(
            f"reserve: 100,000 couples in two tranches, {draws:,} scenarios",
            *("reserve", joint, book, "--interest", 0.02, "--inflation", 0.02, "--draws", draws),
            *("--date", "2019-12-31", "--baseline", "none", "--out", folder / "out"),
        )
        simulated_records(1_000_000).to_csv(book, index=False)
        call = f"bm.actuarial.read_experience({str(book)!r}, start='2015-01-01', end='2020-01-01')"
        seconds, memory, _ = run_timed([sys.executable, "-c", f"import bayesmort as bm; {call}"])
        print(f"{'read_experience: 1,000,000 records':62}{seconds:7.1f} s{memory:7.2f} GB")
        for suffix in ("parquet", "nc"):
            file = folder / f"scenarios.{suffix}"
            measure(
                f"scenarios: {10 * draws:,} of 50 years, 19 ages and 6 causes, .{suffix}",
                *("scenarios", fits[0], "--horizon", 50, "--draws", 10 * draws, "--out", file),
            )
            file.unlink()


if __name__ == "__main__":
    main()
