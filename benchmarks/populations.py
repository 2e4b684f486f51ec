"""The real populations that the benchmarks run on."""

import os
from functools import cache
from pathlib import Path

import bayesmort as bm

DATA = Path(os.environ.get("BAYESMORT_DATA", Path(__file__).parents[2] / "shared" / "data"))
SEXES = ("female", "male")
ICD_CHANGES = {
    "australia": (1958, 1968, 1979, 1997),
    "england_wales": (1968, 1979, 2001),
    "france": (1968, 1979, 2000),
    "italy": (1968, 1979, 2003),
    "japan": (1968, 1979, 1995),
    "netherlands": (1969, 1979, 1996),
    "russia": (),
    "sweden": (1969, 1987, 1997),
    "switzerland": (1969, 1995),
    "usa": (),
}
#: The countries by cause on which defaults were chosen. Their series start in the 1950s.
LONG_SERIES = ("australia", "england_wales", "france", "japan", "sweden")
#: Series as long, on which nothing was chosen.
LEFT_OUT = ("italy", "netherlands", "switzerland")
#: The countries of `all_causes` on which designs were compared. The others were only scored.
DEVELOPMENT = (
    *("belgium", "england_wales", "finland", "iceland", "japan"),
    *("netherlands", "poland", "slovakia", "sweden", "usa"),
)
# Short chains place a median, or a 90% interval, well enough for a mean over many fits.
SHORT = {"draws": 250, "tune": 200, "chains": 2}


def population(country: str, sex: str) -> bm.MortalityData:
    """One sex of one country, from 1950 or its first year, with its ICD changes."""
    return bm.read(
        DATA / "causes" / f"{country}.csv",
        sex=sex,
        years=(1950, None),
        icd_changes=ICD_CHANGES[country],
    )


@cache
def every_age() -> dict[str, bm.MortalityData]:
    """Each sex of each country, from 1950 or its first year, all causes together."""
    return {
        f"{path.stem} {sex}": bm.read(path, sex=sex, years=(1950, None))
        for path in sorted((DATA / "all_causes").glob("*.csv"))
        for sex in SEXES
    }


@cache
def single_ages() -> dict[str, bm.MortalityData]:
    """The same from age 50."""
    return {label: data.select(ages=(50, None)) for label, data in every_age().items()}


@cache
def all_causes(reaching: int = 0, first: int = 1970) -> dict[str, bm.MortalityData]:
    """Those whose data reach a year, from the `first` on, at ages 50-54 to 95+."""
    return {
        label: data.select(years=(first, None)).regroup(ages=range(50, 100, 5))
        for label, data in single_ages().items()
        if data.years[-1] >= reaching
    }


@cache
def recent() -> dict[str, bm.MortalityData]:
    """Each sex of the countries of `recent` and of the United States, from 1970, at 50 and over."""
    paths = [*sorted((DATA / "recent").glob("*.csv")), DATA / "all_causes" / "usa.csv"]
    return {
        f"{path.stem} {sex}": bm.read(path, sex=sex, years=(1970, None), ages=(50, None))
        for path in paths
        for sex in SEXES
    }


def country(label: str) -> str:
    """The country of a population's label."""
    return label.split()[0]
