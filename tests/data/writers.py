"""Made-up populations, written out in each layout that `read` knows."""

import zipfile

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm
from bayesmort.data.ages import ABRIDGED_AGES, age_labels
from bayesmort.data.causes import STANDARD_CAUSES


def random_data(seed=0, *, years=3, ages=(0, 1, 5, 15, 65), causes=STANDARD_CAUSES, whole=True):
    rng = np.random.default_rng(seed)
    cells = {"year": np.arange(2000, 2000 + years), "age": list(ages)}
    deaths = rng.integers(10, 3000, (years, len(ages), len(causes))) / (1 if whole else 4)
    exposure = rng.integers(100_000, 3_000_000, deaths.shape[:2]) / (1 if whole else 4)
    return bm.MortalityData(
        xr.DataArray(deaths, {**cells, "cause": list(causes)}),
        xr.DataArray(exposure, cells),
        sex="female",
    )


def assert_same(found, expected):
    xr.testing.assert_allclose(found.deaths, expected.deaths, rtol=1e-12)
    xr.testing.assert_allclose(found.exposure, expected.exposure, rtol=1e-12)
    assert found.age_limit == expected.age_limit


def saved(path, content):
    path.write_text(content if isinstance(content, str) else content.to_csv(index=False), "utf-8")
    return path


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return path


def hmd_text(data, kind="Deaths", country="Sweden"):
    values = data.deaths.sum("cause") if kind == "Deaths" else data.exposure
    grid = "1x1" if np.diff(data.ages).max() == 1 else "5x1"
    lines = [
        f"{country}, {kind} (period {grid}), \tLast modified: 01 Jan 2020;  Methods Protocol: v6",
        "",
        "  Year          Age             Female            Male           Total",
    ]
    for year, row in zip(data.years, values.to_numpy(), strict=True):
        for age, value in zip(age_labels(data.ages, None), row, strict=True):
            lines.append(f"  {year} {age:>12} {value:18.2f} {2 * value:15.2f} {3 * value:15.2f}")
    return "\n".join(lines) + "\n"


HCD_AGES = {agf: (0, 1, *range(5, 81 + 5 * agf, 5)) for agf in (1, 2, 3, 4)}
_HCD_SHORT = {
    "infectious": [1],
    "cancer": [2],
    "circulatory": [7, 8, 9],
    "respiratory": [10, 11],
    "external": [16],
    "other": [3, 4, 5, 6, 12, 13, 14, 15],
}


def hcd_frames(data, agf):
    """Deaths on the short list, and exposures, with the overlapping open groups filled in."""

    def row(prefix, values):
        cells = {f"{prefix}{age}": "." for age in HCD_AGES[4][:-1]}
        cells |= {f"{prefix}{a}": v for a, v in zip(data.ages[:-1], values, strict=False)}
        for age in (85, 90, 95, 100):
            cells[f"{prefix}{age}p"] = values[data.ages >= age].sum() if age in data.ages else "."
        return {"total": values.sum(), **cells}

    deaths, exposure = [], []
    for year in data.years:
        labels = {"country": "SWE", "year": year, "sex": 2, "agf": agf}
        own = data.deaths.sel(year=year)
        exposure.append(labels | row("e", data.exposure.sel(year=year).to_numpy()))
        parts = {0: own.sum("cause")}
        parts |= {n: own.sel(cause=c) / len(ns) for c, ns in _HCD_SHORT.items() for n in ns}
        deaths += [
            {**labels, "list": "short", "cause": n} | row("d", values.to_numpy())
            for n, values in parts.items()
        ]
    return pd.DataFrame(deaths), pd.DataFrame(exposure)


#: For each list: the total, an item of each standard cause, and items that repeat deaths.
WHO_ITEMS = {
    "07A": ("A000", ["A043", "A044", "A070", "A097", "A150", "A104"], ["162", "210+"]),
    "08A": ("A000", ["A044", "A061", "A080", "A089", "CH17", "A070"], ["0090"]),
    "09B": ("B00", ["B07", "B10", "B29", "B32", "B47", "B18"], ["B101", "B184", "1410"]),
    "09N": ("B00", ["CH01", "CH02", "CH07", "CH08", "CH17", "CH09"], ["B10", "S47"]),
    "09C": ("C001", ["C002", "C021", "C041", "C052", "C089", "C034"], ["C022"]),
    "101": ("1000", ["1001", "1026", "1064", "1072", "1095", "1903"], ["1034"]),
    "103": ("AAA", ["A00", "C34", "I99", "J00", "Y89", "U071"], []),
    "104": ("AAA", ["B999", "C349", "I10", "J189", "V010", "D500"], []),
    "UE1": ("CH00", ["CH01", "CH02", "CH09", "CH10", "CH20", "CH17"], ["UE02"]),
}
WHO_AGES = {
    "00": (0, 1, *range(5, 96, 5)),
    "01": ABRIDGED_AGES,
    "02": ABRIDGED_AGES,
    "03": ABRIDGED_AGES[:-2],
    "04": ABRIDGED_AGES[:-2],
    "05": ABRIDGED_AGES[:-3],
    "06": ABRIDGED_AGES[:-4],
    "07": (0, 1, *range(5, 76, 10)),
    "08": (0, 1, *range(5, 66, 10)),
}


def _who_values(values, ages, frmat):
    cells = [values.sum(), *[""] * 24, 0]
    for age, value in zip(ages, values, strict=True):
        cells[age + 1 if age < 5 else age // 5 + 5] = value
    if frmat in ("00", "01", "03"):
        cells[2:6] = [cells[2] / 4] * 4
    return ",".join(cell if cell == "" else f"{cell:.12g}" for cell in cells)


def who_texts(data, lists="104", frmat="01", code=4290):
    """The deaths file and the population file. Each holds another country too."""
    lists = [lists] * data.years.size if isinstance(lists, str) else lists
    deaths = ["Country,Admin1,SubDiv,Year,List,Cause,Sex,Frmat,IM_Frmat"]
    deaths[0] += "".join(f",Deaths{i}" for i in range(1, 27))
    pop = ["Country,Admin1,SubDiv,Year,Sex,Frmat" + "".join(f",Pop{i}" for i in range(1, 27))]
    for area, scale in ((f"{code},,", 1), (f"{code},,A30", 2), ("4300,,", 3)):
        for i, (year, name) in enumerate(zip(data.years, lists, strict=True)):
            total, items, repeats = WHO_ITEMS[name]
            values = scale * data.deaths[i].to_numpy()
            rows = {total: values.sum(axis=1), **dict(zip(items, values.T, strict=True))}
            for cause, row in (rows | dict.fromkeys(repeats, values[:, 1])).items():
                cells = _who_values(row, data.ages, frmat)
                deaths.append(f"{area},{year},{name},{cause},2,{frmat},01,{cells}")
            cells = _who_values(scale * data.exposure[i].to_numpy(), data.ages, frmat)
            pop.append(f"{area},{year},2,{frmat},{cells}")
    return "\r\n".join(deaths) + "\r\n", "\r\n".join(pop) + "\r\n"


WONDER_CHAPTERS = {
    "infectious": ("Infections", "A00-B99"),
    "cancer": ("Neoplasms", "C00-D48"),
    "circulatory": ("Circulatory diseases", "I00-I99"),
    "respiratory": ("Respiratory diseases", "J00-J98"),
    "external": ("External causes", "V01-Y89"),
    "other": ("Digestive diseases", "K00-K92"),
}


def wonder_text(data, *, delimiter="\t", chapters=WONDER_CHAPTERS, zeros=True, messages=()):
    """An export by year, age, race and chapter, with totals. One race has one death a cell."""

    def line(note, labels, *numbers):
        return delimiter.join([f'"{x}"' if x else "" for x in (note, *labels)] + list(numbers))

    names = ["Year", "Ten-Year Age Groups", "Race", "ICD Chapter"]
    header = [name + suffix for name in names for suffix in ("", " Code")]
    lines = [line("Notes", header, "Deaths", "Population", "Crude Rate")]
    for row in data.to_frame().itertuples():
        age = ("< 1 year", "1") if row.age == "0" else (f"{row.age} years ", row.age)
        one = min(row.deaths, 1)
        for race, deaths, size in (("A", one, 1000), ("B", row.deaths - one, row.exposure - 1000)):
            labels = [f"{row.year} ", f"{row.year}", *age, race, race, *chapters[row.cause]]
            count = "Suppressed" if np.isnan(deaths) else f"{deaths:.0f}"
            if zeros or deaths:
                lines.append(line("", labels, count, f"{size:.0f}", "Unreliable"))
    lines.append(line("Total", [""] * 8, f"{float(data.deaths.sum()):.0f}", "1", "1.0"))
    footer = ["---", "Dataset: Made up", "Query Parameters:", "Sex: Female", "States: All"]
    footer += [f"Show Zero Values: {zeros}", "Show Suppressed: False", "---", *messages]
    return "\n".join(lines + [f'"{text}"' for text in footer]) + "\n"
