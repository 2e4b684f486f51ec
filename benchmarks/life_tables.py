"""Life tables and annuities from HMD deaths and exposures, against the published life tables.

Run as `python -m benchmarks.life_tables`.
"""

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort.data.ages import ABRIDGED_AGES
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


def annuities(folder, year, interest, closing="kannisto"):
    """A US woman's annuity-due at 65: from rates grouped to 85+, and from the published table."""
    rates = hmd_data(folder, "USA", "5x1", "female").regroup(ages=ABRIDGED_AGES).rates
    held = rates.sel(year=year, drop=True).expand_dims(year=year + np.arange(55))
    grouped = bm.actuarial.annuity(bm.Forecast.from_rates(held), 65, interest, closing=closing)
    alive = published(folder, "USA", "1x1", "female").lx.sel(year=year, age=slice(65, None)).values
    return grouped.item(), (alive / alive[0] / (1 + interest) ** np.arange(alive.size)).sum()


def main():
    print("Life expectancy at birth less the published one, over all years since 1950")
    for table in TABLES:
        data, target = hmd_data(DATA, *table), published(DATA, *table).ex.sel(age=0)
        for name, source in {"as given": data, "to 85+": data.regroup(ages=ABRIDGED_AGES)}.items():
            error = (bm.life_expectancy(source) - target).values
            print(f"  {' '.join(table):15} {name:9} {error.min():+.3f} to {error.max():+.3f}")
    print("Annuity-due at 65 at 2%, US women: from groups to 85+, and from single ages")
    for year in (1980, 2000, 2019):
        grouped, single = annuities(DATA, year, 0.02)
        print(f"  {year}  {grouped:.3f}  {single:.3f}  {grouped / single - 1:+.2%}")


if __name__ == "__main__":
    main()
