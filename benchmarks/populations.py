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
    "japan": (1968, 1979, 1995),
    "sweden": (1969, 1987, 1997),
    "usa": (),
}
#: The countries whose series start in the 1950s.
LONG_SERIES = tuple(country for country in ICD_CHANGES if country != "usa")


def population(country: str, sex: str) -> bm.MortalityData:
    """One sex of one country, from 1950 or its first year, with its ICD changes."""
    return bm.read(
        DATA / "causes" / f"{country}.csv",
        sex=sex,
        years=(1950, None),
        icd_changes=ICD_CHANGES[country],
    )


@cache
def all_causes(reaching: int = 0) -> dict[str, bm.MortalityData]:
    """Each sex of each country whose data reach a year: from 1970, at ages 50-54 to 95+."""
    found = {}
    for path in sorted((DATA / "all_causes").glob("*.csv")):
        for sex in SEXES:
            data = bm.read(path, sex=sex, years=(1970, None), ages=(50, None))
            if data.years[-1] >= reaching:
                found[f"{path.stem} {sex}"] = data.regroup(ages=range(50, 100, 5))
    return found
