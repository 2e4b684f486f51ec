"""Life tables and annuities from HMD deaths and exposures, against the published life tables.

Run as `python -m benchmarks.life_tables`.
"""

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort.data.ages import ABRIDGED_AGES
from bayesmort.lifetables.open_group import open_factor
from benchmarks.populations import DATA

TABLES = [
    ("USA", "1x1", "female"),
    ("USA", "5x1", "female"),
    ("USA", "5x1", "male"),
    ("CHE", "5x1", "female"),
]


def hmd_data(folder, country, grouping, sex):
    """Deaths and exposures since 1950."""
    files = folder / "formats" / "hmd" / country
    return bm.read(
        files / f"Deaths_{grouping}.txt",
        exposure=files / f"Exposures_{grouping}.txt",
        sex=sex,
        years=(1950, None),
    )


def published(folder, country, grouping, sex):
    """The published period life tables since 1950, by year and age."""
    path = folder / "formats" / "hmd" / country / f"{sex[0]}ltper_{grouping}.txt"
    table = pd.read_csv(path, sep=r"\s+", skiprows=2).rename(columns={"Year": "year"})
    table["age"] = table.pop("Age").str.extract(r"(\d+)")[0].astype(int)
    return table[table["year"] >= 1950].set_index(["year", "age"]).to_xarray()


def held(rates, year, factor=1.0):
    """One scenario, in which the rates (age,) of `year` last for 55 years."""
    rates = rates.expand_dims(year=year + np.arange(55))
    return bm.Forecast.from_rates(rates, sex="female", open_factor=factor)


def regrouped(table, ages):
    """The rates (..., age) that a life table's own stationary population has in wider groups."""
    group = table["age"].copy(
        data=np.asarray(ages)[np.searchsorted(ages, table["age"], "right") - 1]
    )
    sums = table[["dx", "Lx"]].groupby(group.rename("group")).sum().rename(group="age")
    return sums["dx"] / sums["Lx"]


def annuities(folder, interest):
    """A US woman's annuity-due at 65, by year, from three sources.

    They are the published single-age table, its own rates grouped to 85+, and deaths over
    exposures in those groups.
    """
    crude = hmd_data(folder, "USA", "5x1", "female").regroup(ages=ABRIDGED_AGES)
    tables, rows = published(folder, "USA", "1x1", "female"), {}
    for year in (1980, 2000, 2019):
        table = tables.sel(year=year, drop=True)
        alive = table["lx"].sel(age=slice(65, None)).values
        rows[year] = [(alive / alive[0] / (1 + interest) ** np.arange(alive.size)).sum()] + [
            bm.actuarial.annuity(scenario, 65, interest).item()
            for scenario in (
                held(regrouped(table, ABRIDGED_AGES), year),
                held(
                    crude.rates.sel(year=year, drop=True), year, open_factor(crude).loc[year].item()
                ),
            )
        ]
    return pd.DataFrame.from_dict(rows, "index", columns=["single ages", "regrouped", "crude"])


def main():
    print("Life expectancy at birth less the published one, over all years since 1950")
    for table in TABLES:
        data, target = hmd_data(DATA, *table), published(DATA, *table).ex.sel(age=0)
        for name, source in {"as given": data, "to 85+": data.regroup(ages=ABRIDGED_AGES)}.items():
            error = (bm.life_expectancy(source) - target).values
            print(f"  {' '.join(table):15} {name:9} {error.min():+.3f} to {error.max():+.3f}")
    for interest in (0.02, 0):
        values = annuities(DATA, interest)
        errors = values.iloc[:, 1:].div(values["single ages"], axis=0) - 1
        print(f"Annuity-due at 65 at {interest:.0%}, US women, and its error from groups to 85+")
        print(values.iloc[:, :1].round(3).join(errors.map("{:+.2%}".format)))


if __name__ == "__main__":
    main()
