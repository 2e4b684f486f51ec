"""One table, written in many combinations of layouts and units. None may be misread."""

import csv

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

YEARS, AGES, SEXES = [2016, 2017, 2018, 2019], [50, 55, 60, 65, 70, 75], ["female", "male"]
_RNG = np.random.default_rng(0)
#: The population (year, sex, age) at the turn of each year.
STOCK = 20 * _RNG.integers(4000, 9000, (5, 2, 6))
EXPOSURE = (STOCK[1:] + STOCK[:-1]) / 2
DEATHS = _RNG.poisson(EXPOSURE * 0.01 * np.exp(0.1 * (np.array(AGES) - 63)))
SPELLINGS = [
    ("{0}-{1}", "{0}+", "female", "male", "Total"),
    ("Y{0}-{1}", "Y_OPEN", "F", "M", "TOTAL"),
    ("{0} bis unter {2} Jahre", "{0} Jahre und mehr", "weiblich", "männlich", "Insgesamt"),
    ("Age at death, {0} to {1} years", "{0} years and over", "Females", "Males", "All ages"),
    ("{0}-{2}", "{0}+", "Women", "Men", "All"),
    ("[{0}-{1}]", "[{0}+]", "Femmes", "Hommes", "[All]"),
]
UNITS = {
    "Deaths": ["", "", "thousands", "per 100,000", "percent"],
    "Population": ["", "thousands", "in millions", "person-months", "1 January", "31 December"],
}


def figures(kind, unit):
    """The years, and the values (year, sex, age) in that unit."""
    if unit in ("1 January", "31 December"):
        return np.arange(2016, 2021) - (unit == "31 December"), STOCK
    values = DEATHS if kind == "Deaths" else EXPOSURE
    factors = {"thousands": 1e-3, "in millions": 1e-6, "person-months": 12}
    factors |= {"per 100,000": 1e5 / EXPOSURE, "percent": 100 / EXPOSURE}
    return YEARS, values * factors.get(unit, 1)


def written(kind, rng):
    """The rows of a file, and the unit that it is in."""

    def pick(choices):
        return choices[rng.integers(len(choices))]

    unit, (closed, last, *sexes, total) = pick(UNITS[kind]), pick(SPELLINGS)
    years, values = figures(kind, unit)
    ages = [*(closed.format(x, x + 4, x + 5) for x in AGES[:-1]), last.format(AGES[-1])]
    if rng.random() < 0.4:
        ages, values = [*ages, total], np.dstack([values, values.sum(axis=2)])
    index = pd.MultiIndex.from_product([years, sexes, ages], names=["Year", "Sex", "Age"])
    across = pick([[], [], ["Year"], ["Sex"], ["Age"], ["Sex", "Year"], ["Year", "Sex"]])
    place = pick(["title", "footnote", "column", *["header"] * (not across)]) if unit else None
    place = "title" if place in ("footnote", "column") and unit[0].isdigit() else place
    table = pd.Series([f"{x:.12g}" + pick(["", "", " p"]) for x in values.ravel()], index)
    name = f"{kind} ({unit})" if place == "header" else pick([kind, "Value", "OBS_VALUE"])
    table = table.unstack(across, sort=False) if across else table.to_frame(name)
    stubs, rows = list(table.index.names), [[*np.atleast_1d(k), *x] for k, x in table.iterrows()]
    if len(stubs) > 1 and rng.random() < 0.3:
        table = table.loc[sorted(table.index, key=lambda key: key[0])]
        heads = table.index.get_level_values(0)
        rows = [
            [k[0] * (not x), *k[1:], *v]
            for (k, v), x in zip(table.iterrows(), heads.duplicated(), strict=True)
        ]
        rows = [[row[0] or "", *row[1:]] for row in rows]
    stubs = [""] * len(stubs) if across and rng.random() < 0.3 else stubs
    if place == "column":
        stubs, rows = [*stubs, "Unit"], [[*x[: len(stubs)], unit, *x[len(stubs) :]] for x in rows]
    levels = np.array(table.columns.tolist(), str).reshape(table.shape[1], -1).T.tolist()
    levels = (
        [[" ".join(parts) for parts in zip(*levels, strict=True)]] if rng.random() < 0.4 else levels
    )
    header = [[*[""] * len(stubs), *level] for level in levels[:-1]] + [[*stubs, *levels[-1]]]
    title = [[f"{kind} by age and sex" + f" ({unit})" * (place == "title")], []]
    footer = [[], [f"Note: figures are {unit}" if place == "footnote" else "Source: made up"]]
    return [*title, *header, *rows, *footer], unit


def outcome(seed, folder):
    rng, units = np.random.default_rng(seed), []
    for kind in UNITS:
        rows, unit = written(kind, rng)
        units.append(unit)
        encoding, delimiter = rng.choice(["utf-8", "utf-16", "cp1252"]), rng.choice(list(",;\t"))
        with (folder / f"{kind[0]}.csv").open("w", encoding=encoding, newline="") as file:
            csv.writer(file, delimiter=delimiter).writerows(rows)
    try:
        return bm.read(folder / "D.csv", exposure=folder / "P.csv", sex="male", decimal="."), units
    except bm.DataError as error:
        return str(error), units


@pytest.mark.parametrize("seeds", [range(10), pytest.param(range(10, 240), marks=pytest.mark.slow)])
def test_each_is_read_to_the_same_counts_or_refused_by_name(seeds, tmp_path):
    for seed in seeds:
        found, (unit, _) = outcome(seed, tmp_path)
        if unit == "percent" or "Note: figures are per" in str(found):
            assert isinstance(found, str), seed
            assert unit in found, seed
            continue
        assert not isinstance(found, str), (seed, found)
        assert (found.years.tolist(), found.ages.tolist(), found.age_limit) == (
            YEARS,
            AGES,
            None,
        ), seed
        np.testing.assert_allclose(found.deaths[..., 0], DEATHS[:, 1], 1e-9, err_msg=str(seed))
        np.testing.assert_allclose(found.exposure, EXPOSURE[:, 1], 1e-9, err_msg=str(seed))
