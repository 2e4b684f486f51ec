"""A scheme's level, young lives and hedges.

It gives figures for docs/evidence/accuracy.md.

python -m benchmarks.scheme [slopes] [prices] [calibration] [younger] [hedges] [portfolios]
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm
from bayesmort.actuarial import BaseTable, annuity, read_experience, read_portfolio
from bayesmort.forecasting.experience import CLOSED_BY, SLOPE_SCALE
from bayesmort.lifetables.ungroup import YOUNGER_SLOPE
from benchmarks import populations
from benchmarks.harness import run_parts

SEXES, AGES = ("female", "male"), np.arange(50, 121)
GOMPERTZ = xr.DataArray(0.008 * np.exp(0.1 * (AGES + 0.5 - 65)), {"age": AGES})
#: A simulated nation whose rates stand still.
NATION = bm.Forecast.from_rates(GOMPERTZ.expand_dims(year=np.arange(2018, 2091)))


def simulated_records(count, level, slope, rng):
    """Three years of lives at `level` times `NATION` at 80, and the function of that by age."""

    def factors(ages):
        return level * np.exp(slope * (ages.clip(55, 95) - 80) / 10)

    entry = rng.triangular(55, 68, 92, count)
    age, limit = entry.copy(), rng.exponential(size=count)
    for _ in range(4):
        force = factors(age // 1 + 0.5) * GOMPERTZ.data[age.astype(int) - AGES[0]]
        span = np.minimum(age // 1 + 1, entry + 3) - age
        age, limit = age + np.clip(limit / force, 0, span), limit - force * span
    lives = {"entry_age": entry, "exit_age": age, "death": limit < 0}
    return pd.DataFrame(lives).assign(amount=rng.lognormal(0, 0.8, count)), factors


def calibration_of(lives, simulations):
    """How often the 90% intervals hold the truth, which is drawn from the prior."""
    rng, found = np.random.default_rng(lives), []
    for _ in range(simulations):
        level = rng.gamma(25, 1 / 25)
        usual = -np.log(level) * 10 / (CLOSED_BY - 80)
        slope = rng.normal(usual, np.hypot(SLOPE_SCALE, usual))
        records, factors = simulated_records(lives, level, slope, rng)
        experience, row = read_experience(records, start="2018-01-01", end="2021-01-01"), {}
        table = experience.table
        expected = table["exposure"] * GOMPERTZ.data[table["age"] - AGES[0]]
        mean = np.average(factors(table["age"] + 0.5), weights=expected)
        for weighting in ("lives", "amounts"):
            base = BaseTable(None, year=2019, experience=experience, weighting=weighting)
            own = base.actual_against_expected(NATION).attrs
            for name, truth in (("level", mean), ("slope", slope)):
                row[f"{name} by {weighting}"] = (
                    abs(own[name] - truth) < 1.645 * own[f"{name}_error"]
                )
        found.append(row)
    return pd.DataFrame(found).mean().to_dict()


def calibration():
    """Cover of 90% intervals, in 400 simulated schemes of each size."""
    for lives in (1000, 10_000, 50_000):
        yield {"Lives": lives} | {k: f"{x:.0%}" for k, x in calibration_of(lives, 400).items()}


def groups(name, sex):
    """Each group's data from 60, and those of all together."""
    rows = pd.read_csv(populations.DATA / "groups" / name).query("sex == @sex and year >= 2001")
    first = rows["age"].astype(str).str.extract(r"(\d+)")[0].astype(int)
    rows = rows.assign(age=(first // 5 * 5).clip(upper=90), single=first).query("age >= 60")
    cells = ["group", "year", "age"]
    rows = rows.groupby([*cells, "single"]).agg({"deaths": "sum", "exposure": "first"})
    rows = rows.groupby(cells).sum()
    each = {label: rows.loc[label] for label in rows.index.unique(0)}
    each["nation"] = rows.groupby(cells[1:]).sum()
    return {k: bm.read(x.reset_index(), sex=sex).replace(name=str(k)) for k, x in each.items()}


def slopes():
    """The age at which a group's gap to its nation closes, and how far slopes stray from that."""
    for name in ("england_deprivation.csv", "sweden_counties.csv.gz"):
        found = []
        for sex in SEXES:
            each = groups(name, sex)
            nation = each.pop("nation")
            for own in each.values():
                actual = own.deaths[..., 0].sum("year").data
                expected = (own.exposure * nation.rates[..., 0]).sum("year").data
                ages = own.ages + 2.5
                mean = np.average(ages, weights=expected)
                line = np.polyfit((ages - mean) / 10, np.log(actual / expected), 1, w=expected**0.5)
                found.append((*line, mean))
        slope, level, mean = np.transpose(found)
        pull = -(slope @ level) / (level @ level)
        usual = -level * 10 / (CLOSED_BY - mean)
        yield {
            "Groups": name,
            "Closed by": f"{mean.mean() + 10 / pull:.0f}",
            "Spread about the prior": f"{np.sqrt(np.mean((slope - usual) ** 2)):.3f}",
            "About no slope": f"{np.sqrt(np.mean(slope**2)):.3f}",
        }


def prices():
    """The largest error of an annuity at 2%, over England's tenths of deprivation in 2011-2015."""

    def still(data):
        rates = data.deaths.sum("year") / data.exposure.sum("year")
        return bm.Forecast.from_rates(rates.expand_dims(year=np.arange(2011, 2080)))

    errors = []
    for sex in SEXES:
        each = groups("england_deprivation.csv", sex)
        each = {label: own.select(years=(2011, None)) for label, own in each.items()}
        nation = still(each.pop("nation"))
        for own, age in product(each.values(), (65, 75, 85)):
            table = BaseTable(None, year=2013, experience=own).actual_against_expected(nation)
            level = annuity(nation, age, 0.02, multiplier=table["ratio"]["all"])
            sloped = annuity(nation.rebase(None, year=2013, experience=own), age, 0.02)
            truth = annuity(still(own), age, 0.02).item()
            errors.append((age, level.item() / truth - 1, sloped.item() / truth - 1))
    for age, rows in pd.DataFrame(errors).abs().groupby(0):
        yield {
            "Age": age,
            "One level": f"{rows[1].max():.1%}",
            "With a slope": f"{rows[2].max():.1%}",
        }


def younger():
    """The error in the chance of living from 30 to the first age, in each nation in 2010-2019."""
    tables = [own.select(years=(2010, 2019)) for own in populations.every_age().values()]
    rates = np.array([(x.deaths[..., 0].sum("year") / x.exposure.sum("year"))[:80] for x in tables])
    for first in (50, 60, 65):
        gaps, true = np.arange(first - 30, 0, -1), rates[:, 30:first].sum(axis=1)
        tried = np.arange(0.05, 0.13, 0.001)
        errors = true - np.outer(np.exp(-np.outer(tried, gaps)).sum(axis=1), rates[:, first])
        own = true - np.exp(-YOUNGER_SLOPE * gaps).sum() * rates[:, first]
        yield {
            "First age": first,
            "Best slope": f"{tried[abs(errors).mean(axis=1).argmin()]:.3f}",
            "Median error": f"{np.median(abs(own)):.2%}",
            "Largest": f"{abs(own).max():.1%}",
        }


def hedges():
    """Hedges on England's rates, of men's pensions from 65 to 90 in its least deprived tenth."""
    each = groups("england_deprivation.csv", "male")
    fit = bm.Joint().fit({"scheme": each[10], "nation": each["nation"]}, seed=1)
    ages, shares = np.arange(65, 91), np.linspace(1, 0.2, 26) / np.linspace(1, 0.2, 26).sum()
    cases = [("nation", 200_000), *(("scheme", lives) for lives in (200_000, 10_000, 1000))]
    for whose, lives in cases:
        book = {"contract": "annuity", "age": ages, "amount": 1, "count": (lives * shares).round()}
        valuation = read_portfolio(pd.DataFrame(book)).value(
            fit[whose],
            0.02,
            draws=4000,
            seed=1,
            hedges=["index", "q-forward:2030"],
            index=fit["nation"],
        )
        for name, row in valuation.hedges().iterrows():
            ratio = f"{row['hedge_ratio']:.2f}" if name == "index swap" else ""
            shown = {k: f"{x:.0%}" for k, x in row[2:].items()}
            yield {"Mortality": whose, "Lives": lives, "Hedge": name, "Ratio": ratio} | shown


def portfolios():
    """The rates of a simulated portfolio at 70% of England's, over England's, in a joint fit."""
    rng, options = np.random.default_rng(1), {"ages": (60, None), "years": (1970, 2015)}
    nations = {
        name: bm.read(
            populations.DATA / "all_causes" / f"{name}.csv",
            sex="male",
            age_groups=range(60, 95, 5),
            **options,
        )
        for name in ("england_wales", "france", "sweden", "usa", "japan")
    }
    recent = nations["england_wales"].select(years=(2006, None))
    deaths = recent.deaths.copy(data=rng.poisson(0.7 * 0.002 * recent.deaths))
    own = {"portfolio": recent.replace(deaths=deaths, exposure=0.002 * recent.exposure, name="own")}
    for others in (["england_wales"], list(nations)):
        future = bm.Joint().fit(own | {k: nations[k] for k in others}, seed=1).forecast(40, seed=1)
        ratios = (future["portfolio"].rates / future["england_wales"].rates).median("draw")
        yield {"Nations": len(others)} | {
            f"Year {n}": f"{ratios[n - 1].mean():.2f}" for n in (1, 20, 40)
        }


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.DataWarning)
    run_parts(__doc__, slopes, prices, calibration, younger, hedges, portfolios)
