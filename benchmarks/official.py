"""Our forecasts beside the United Nations' projections.

It gives figures for docs/evidence/accuracy.md.

    python -m benchmarks.official [revisions]

Each revision meets a fit to all ages, with data and priors that end two years before it. The target
is the mean life expectancy over those of 2015-2019 that come after that.
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort.data.faults import allowed_for
from benchmarks import populations
from benchmarks.harness import run_parts

REVISIONS, FIRST, LAST = (2008, 2010, 2012, 2015, 2017, 2019), 2015, 2019
BOUNDS = ["lower80", "upper80", "lower95", "upper95"]


def projection(revision, data):
    """The revision's figures as published, and moved to start from what was observed.

    Its periods run from mid-year to mid-year, so they are interpolated to calendar years.
    """
    origin, published, moved = revision - 2, [], []
    years = np.arange(max(FIRST, origin + 1), LAST + 1)
    for age, (label, own) in product((0, 65), data.items()):
        table = pd.read_csv(populations.DATA / "official" / f"un_e{age}.csv")
        table = table[
            (table["vintage"] == revision) & (table["country"] + " " + table["sex"] == label)
        ]
        middles = table["period"].str[:4].astype(int) + 2.5
        # Before its projections start, a revision has no interval.
        widths = (
            table.filter(BOUNDS).dropna(axis=1, how="all").sub(table["value"], axis=0).fillna(0)
        )
        median = np.interp(years, middles, table["value"]).mean()
        bounds = {k: np.interp(years, middles, x).mean() for k, x in widths.items()}
        observed = float(bm.life_expectancy(allowed_for(own), age).sel(year=origin))
        offset = observed - np.interp(origin, middles, table["value"])
        for rows, centre in ((published, median), (moved, median + offset)):
            target = {"population": label, "period": f"{years[0]}-{LAST}", "age": age}
            rows.append(
                target | {"life_expectancy": centre} | {k: centre + x for k, x in bounds.items()}
            )
    return {"UN": pd.DataFrame(published), "UN, from our start": pd.DataFrame(moved)}


def revisions():
    """Life expectancy at birth and at 65, in years. Errors are the median less the outcome."""
    covered = set(pd.read_csv(populations.DATA / "official" / "un_e0.csv")["country"])
    data = {
        label: own.select(years=(None, LAST)).regroup(ages=[0, 1, *range(5, 100, 5)])
        for label, own in populations.every_age().items()
        if populations.country(label) in covered and own.years[0] < 1990 and own.years[-1] >= LAST
    }
    for revision in REVISIONS:
        test = bm.backtest(
            {"ours": bm.LeeCarter()},
            data,
            origins=[revision - 2],
            horizon=LAST - revision + 2,
            outside=projection(revision, data),
            sampling=populations.SHORT,
        )
        for age, rows in test.against_outside().groupby("age"):
            theirs, ours, moved, against = rows.itertuples()
            yield {
                "Revision": revision,
                "Age": int(age),
                "Cases": ours.targets,
                **{
                    f"{name}: error, absolute": f"{row.bias:+.2f}, {row.absolute_error:.2f}"
                    for name, row in (("UN", theirs), ("UN from our start", moved), ("Ours", ours))
                },
                "Scores": f"{theirs.score:.2f}, {moved.score:.2f}, {ours.score:.2f}",
                "Ours less the second": f"{against.lower:+.2f} to {against.upper:+.2f}",
                "Inside 95%": f"{theirs.coverage:.0%}, {moved.coverage:.0%}, {ours.coverage:.0%}",
            }


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.DataWarning)
    run_parts(__doc__, revisions)
