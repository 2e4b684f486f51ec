"""Write the files of a simulated pension scheme, which `scheme.toml` values at two year-ends.

    python examples/simulated_scheme.py [FOLDER]
    bayesmort scheme FOLDER/scheme.toml

Its members die at about 75% of the simulated population's rates at 70, and less so the larger their
pension. The gap closes with age.
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "scheme_files")
folder.mkdir(exist_ok=True)
rng, count, start = np.random.default_rng(1), 8000, pd.Timestamp("2013-01-01")

nation = {sex: bm.datasets.example_population(sex).total() for sex in ("female", "male")}
pd.concat(own.to_frame() for own in nation.values()).to_csv(folder / "deaths.csv", index=False)


def date_after(years):
    return start + pd.to_timedelta(np.round(365.25 * years), "D")


# One in twenty joins after the records begin, as a deferred member.
joins = np.where(rng.random(count) < 0.05, rng.uniform(0, 7, count), 0)
ages = np.where(joins > 0, rng.uniform(35, 55, count), rng.triangular(35, 68, 95, count))
male, pension = rng.random(count) < 0.6, rng.lognormal(8.8, 0.7, count).round()

# Each life dies when its cumulative force, month by month, passes a random limit.
months = (np.arange(7 * 12) + 0.5) / 12
attained, forces = ages[:, None] + months, np.zeros((count, months.size))
for own, rows in ((nation["female"], ~male), (nation["male"], male)):
    single = bm.Forecast.from_rates(own.rates.sel(year=slice(start.year, None))).ungroup()
    forces[rows] = single.rates.data[0, months.astype(int), attained[rows].astype(int), 0]
gap = np.log(0.75) - 0.1 * np.log(pension / 6600)[:, None]
forces *= np.exp(gap * (100 - attained.clip(55, 100)) / 30) * (months > joins[:, None])
passed = forces.cumsum(axis=1) / 12 > rng.exponential(size=(count, 1))
dies = np.where(passed.any(axis=1), months[passed.argmax(axis=1)], np.nan)
leaves = joins + rng.exponential(40, count)
leaves[(ages + leaves > 65) | (leaves > 7) | (leaves > dies)] = np.nan
records = pd.DataFrame(
    {
        "life": [f"M{number:04}" for number in range(count)],
        "sex": np.where(male, "M", "F"),
        "birth": date_after(-ages),
        "entry": date_after(joins),
        "exit": date_after(leaves),
        "death": date_after(np.where(np.isnan(leaves), dies, np.nan)),
        "pension": pension,
    }
)
records.to_csv(folder / "records.csv", index=False)

# A third of each pension is flat. The rest follows prices, which rose by 2% in the second year.
for year, prices in ((2018, 1), (2019, 1.02)):
    end = pd.Timestamp(year, 12, 31)
    there = (records["entry"] <= end) & ~(records[["exit", "death"]] <= end).any(axis=1)
    members = records.loc[there, ["life", "sex", "birth", "pension"]]
    flat = members.assign(tranche="flat", pension=(members["pension"] / 3).round(2), indexation=0)
    linked = members.assign(
        tranche="linked", pension=(2 / 3 * prices * members["pension"]).round(2)
    )
    tranches = [flat.assign(revaluation=0), linked.assign(indexation="CPI", revaluation="CPI")]
    pd.concat(tranches).sort_index(kind="stable").to_csv(
        folder / f"members_{year}.csv", index=False
    )

for year, level in ((2018, 0.025), (2019, 0.022)):
    curve = pd.DataFrame(
        {"maturity": [1, 5, 10, 30], "rate": level + np.array([-8, -4, 0, 3]) / 1e3}
    )
    curve.round(4).to_csv(folder / f"curve_{year}.csv", index=False)

# Interest and inflation wander about their means, partly together.
steps, state, rows = rng.normal(0, 0.003, (40, 2, 200)), np.zeros((2, 200)), []
for year, (real, inflation) in enumerate(steps, 1):
    state = 0.85 * state + [real + inflation, inflation]
    rates = {"interest": 0.023 + state[0], "inflation": 0.025 + state[1]}
    rows.append(pd.DataFrame({"scenario": np.arange(1, 201), "year": year, **rates}))
pd.concat(rows).round(5).to_csv(folder / "economy.csv", index=False)

shutil.copy(Path(__file__).with_name("scheme.toml"), folder)
print(f"Wrote a simulated scheme of {count:,} members to {folder}.")
