"""Tables in the shapes that offices publish. The numbers in `tests/cases` are made up."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli.main import main
from bayesmort.readers.tables import limits
from bayesmort.readers.tables.labels import parse_age

CASES = Path(__file__).parents[1] / "cases"
WPP = "WPP2024_{}ByAge5GroupSex_Medium.csv"
FILES = [
    ("age-labels", "deaths.csv", None),
    ("blocks-side-by-side", "deaths.xlsx", None),
    ("eurostat-sdmx", "demo_magec.csv", "demo_pjangroup.csv"),
    ("eurostat-sdmx", "demo_magec.tsv", "demo_pjangroup.csv"),
    ("footer-notes", "deaths.csv", None),
    ("genesis-flat", "deaths_flat.csv", "population_flat.csv"),
    ("header-extra-row", "deaths.csv", "population.csv"),
    ("ine-spain", "defunciones.csv", "poblacion.csv"),
    ("overlapping-ages", "deaths.csv", None),
    ("part-years", "deaths.csv", "population.csv"),
    ("part-years", "stmf.csv", "population.csv"),
    ("statcan-gender", "deaths.csv", "population.csv"),
    ("wpp-january", WPP.format("Deaths"), WPP.format("Population1January")),
]


def read(case, deaths, exposure, **options):
    folder = CASES / f"file-{case}"
    with warnings.catch_warnings(record=True, action="always") as caught:
        data = bm.read(
            folder / deaths, exposure=exposure and folder / exposure, sex="female", **options
        )
    return data, [str(each.message) for each in caught]


def assert_as_expected(data, case):
    expected = bm.read(CASES / f"file-{case}" / "expected.csv", sex="female")
    assert data.years.tolist() == expected.years.tolist()
    assert data.ages.tolist() == expected.ages.tolist()
    np.testing.assert_allclose(data.deaths, expected.deaths)
    np.testing.assert_allclose(data.exposure, expected.exposure)


@pytest.mark.parametrize(("case", "deaths", "exposure"), FILES)
def test_each_is_read_without_help(case, deaths, exposure):
    data, said = read(case, deaths, exposure)
    assert_as_expected(data, case)
    assert any("part of 2020" in text for text in said) == (case == "part-years")


@pytest.mark.parametrize(("case", "deaths", "exposure"), FILES)
@pytest.mark.slow
def test_the_recorded_and_the_drafted_layout_read_the_same(case, deaths, exposure, tmp_path):
    folder, recorded, drafted = CASES / f"file-{case}", tmp_path / "a.toml", tmp_path / "b.toml"
    recorded.write_text(read(case, deaths, exposure)[0].layout, "utf-8")
    line = ["check", folder / deaths, "--sex=female", "--write-layout", drafted]
    assert main([*map(str, line + (["--exposure", folder / exposure] if exposure else []))]) == 0
    assert "UNDECIDED" not in drafted.read_text("utf-8")
    for layout in (recorded, drafted):
        assert_as_expected(read(case, deaths, exposure, layout=layout)[0], case)


@pytest.mark.parametrize(
    ("labels", "group"),
    [
        (["Under one year", "Menores de un año", "Moins d'un an", "unter 1 Jahr", "Y_LT1"], (0, 1)),
        (["5 to 9 yrs.", "5 through 9", "T5-9", "De 5 a 9 años", "5 bis unter 10 Jahre"], (5, 10)),
        (["85 and upwards", "Más de 84 años", "ab 85", "85 ans et plus", "Y_GE85"], (85, np.inf)),
    ],
)
def test_ages_in_the_common_languages(labels, group):
    assert {tuple(parse_age(label)) for label in labels} == {group}


def test_a_large_file_of_many_countries_is_read_for_one(tmp_path, monkeypatch):
    folder, paths = CASES / "file-wpp-january", []
    for name in FILES[-1][1:]:
        own = pd.read_csv(folder / name, dtype=str)
        others = [own.assign(Location=f"Country {i}", LocID=str(i)) for i in range(30)]
        paths.append(tmp_path / f"{name}.gz")
        pd.concat([*others[:15], own, *others[15:]]).to_csv(paths[-1], index=False)
    monkeypatch.setattr(limits, "STREAMED_FROM", 10_000)
    monkeypatch.setattr(limits, "TABLE_CELLS", 5 * own.size)
    with warnings.catch_warnings(action="ignore", category=bm.DataWarning):
        data = bm.read(paths[0], exposure=paths[1], sex="female", country=own["Location"][0])
    assert_as_expected(data, "wpp-january")


@pytest.mark.parametrize(
    "text",
    [
        "Year,Deaths - Age: 60 - Variant: a,Deaths - Age: 61 - Variant: a,Deaths - Age: 62+ - "
        "Variant: a|2000,1,2,3|2001,4,5,6|2002,7,8,9",
        "AGE,ESTIMATE2000,ESTIMATE2001,ESTIMATE2002|60,1,4,7|61,2,5,8|62+,3,6,9",
        "AGE,Age,2000,2001,2002|A,Died (all) 60,1,4,7|B,Died (all) 61,2,5,8|C,Died (all) 62+,3,6,9",
        "Area,2000 60,2000 61,2000 62+,2001 60,2001 61,2001 62+,2002 60,2002 61,2002 62+"
        "|A,1,2,3,4,5,6,7,8,9",
    ],
)
def test_words_that_all_the_labels_share_do_not_hide_them(text, tmp_path):
    (path := tmp_path / "a.csv").write_text(text.replace("|", "\n") + "\n")
    cells = pd.MultiIndex.from_product([[2000, 2001, 2002], ["60", "61", "62+"]])
    exposure = cells.to_frame(False, ["year", "age"]).assign(exposure=500)
    assert bm.read(path, exposure=exposure).deaths.to_numpy().ravel().tolist() == [*range(1, 10)]
    path.write_text("age,Births2000,Births2001,Births2002\n60,1,4,7\n61,2,5,8\n62+,3,6,9\n")
    with pytest.raises(bm.DataError, match="has no year column"):
        bm.read(path, exposure=exposure)
