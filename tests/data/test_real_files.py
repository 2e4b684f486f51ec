"""Files as their publishers give them, against figures computed without bayesmort."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

WHO_POP = {"exposure": "who_mdb/mort_pop.zip"}
PART_6 = "who_mdb/Morticd10_part6.CHE_SWE.SUBSET"
ODD = "who_mdb/Morticd10_part6.odd_formats.SUBSET"
CHAPTERS = "cdc_wonder/cmf_1968-1978_age_sex_race_year_chapter.txt"


@pytest.fixture
def read(real_data, monkeypatch):
    monkeypatch.chdir(real_data / "formats")
    return bm.read


def beside(data, path):
    """Each cell of `data`, with the expected deaths and exposure next to it."""
    expected = pd.read_csv(path).query("sex == @data.sex")
    assert len(expected) == data.deaths.size
    return data.to_frame().merge(expected, "left", ["year", "age", "cause"], suffixes=("", "_0"))


@pytest.mark.slow
def test_every_cell_of_the_swedish_who_folder(read):
    data = read("who_mdb/sweden", country="Sweden", sex="female")
    cells = beside(data, "who_mdb/expected_sweden.csv")
    np.testing.assert_allclose(cells[["deaths", "exposure"]], cells[["deaths_0", "exposure_0"]])
    assert data.icd_changes == (1969, 1987, 1997)


@pytest.mark.parametrize("sex", ["female", "male"])
def test_every_cell_of_the_wonder_export(read, sex):
    cells = beside(
        read(CHAPTERS, sex=sex, unknown_ages="drop"), "cdc_wonder/expected_1968-1978.corrected.csv"
    )
    np.testing.assert_array_equal(cells.deaths, cells.deaths_0)
    np.testing.assert_array_equal(cells.exposure, cells.exposure_0)


@pytest.mark.parametrize(
    ("path", "options", "year", "figures"),
    [
        ("hmd/USA", {"sex": "male"}, 2000, {"all": 1177577.96, "exposure": 138194641.46}),
        ("hmd", {"sex": "female", "country": "CHE"}, 2000, {"all": 32131, "exposure": 3672520.87}),
        (
            "hcd",
            {"sex": "female", "country": "USA"},
            2000,
            {"all": 1225773, "circulatory": 509873.44, "exposure": 143425400.9},
        ),
        (
            "hcd/USA_d_interm_idr.SUBSET.csv",
            {"sex": "female", "exposure": "hmd/USA/Exposures_5x1.txt"},
            2000,
            {"all": 1225773, "circulatory": 509873.45, "exposure": 143412731.43},
        ),
        (
            PART_6,
            {"sex": "male", "country": "Sweden", **WHO_POP},
            2022,
            {"all": 47558, "circulatory": 14181, "cancer": 12083},
        ),
        (
            PART_6,
            {"sex": "female", "country": 4300, "exposure": "hmd/CHE"},
            2021,
            {"all": 36085, "circulatory": 10530, "cancer": 7927},
        ),
        (
            ODD,
            {"sex": "male", "country": 1400, **WHO_POP},
            2021,
            {"all": 481, "circulatory": 123, "cancer": 62},
        ),
        (
            ODD,
            {"sex": "female", "country": "Finland", **WHO_POP},
            2021,
            {"all": 28492, "circulatory": 9179, "cancer": 6202},
        ),
        (CHAPTERS, {"sex": "female"}, 1970, {"circulatory": 471144}),
        (
            "cdc_wonder/cmf_1979-1998_year_age_sex_race_allcause.txt",
            {"sex": "female"},
            1995,
            {"all": 1139173},
        ),
        ("cdc_wonder/ucd_1999-2020_year_age10_mechanism_totals.txt", {}, 2020, {"all": 44968}),
        ("cdc_wonder/ucd_1999-2020_year_age5_neoplasms.csv", {}, 2010, {"cancer": 1169}),
    ],
)
def test_check_figures(read, path, options, year, figures):
    data = read(path, years=(year, year), **options)
    found = data.deaths.sum(("year", "age")).to_series().to_dict()
    found |= {"all": float(data.deaths.sum()), "exposure": float(data.exposure.sum())}
    assert {name: found[name] for name in figures} == pytest.approx(figures, abs=0.1)


def test_icd_9_groups_are_counted_once(read):
    path = "who_mdb/Morticd9.FRA_AUS_1991-1997.REBUILT.csv"
    rows = pd.read_csv(path).query("Country == 4080 and Sex == 1").groupby("Cause").Deaths1.sum()
    data = read(path, country="France", sex="male", **WHO_POP)
    assert data.deaths.sum() == pytest.approx(rows["B00"])
    assert data.deaths.sel(cause="cancer").sum() == pytest.approx(
        sum(rows[f"B{i:02}"] for i in range(8, 18))
    )


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ("hmd/CHE/Mx_5x1.txt", {}, "Download the matching Exposures_5x1"),
        ("hmd/USA/fltper_1x1.txt", {}, "Download Deaths_5x1"),
        ("hmd/USA/Population5.txt", {}, "Download HMD's Deaths_5x1"),
        ("hmd/USA/Exposures_5x1.txt", {}, "Download HMD's Deaths"),
        ("hmd/variants/JMD_Japan_Deaths_1x1.txt", {}, "Download the matching Exposures"),
        ("hcd/USA_e.csv", {}, "Download HCD's deaths"),
        ("hcd/BLR_d_interm_idr.SUBSET.csv", {}, "Download the country's exposures"),
        ("hcd/BLR_d_interm_idr.SUBSET.csv", {"exposure": "hcd/USA_e.csv"}, "same population"),
        ("who_mdb/mort_pop.zip", {}, "Download WHO's mortality files"),
        ("who_mdb/mort_country_codes.zip", {}, "Download WHO's mortality files"),
        ("who_mdb/sweden/morticd7.zip", {}, "Download WHO's population file"),
        (ODD, {"country": 2300, **WHO_POP}, "no breakdown by age"),
        (ODD, {"country": 3283, **WHO_POP}, "only parts of the country"),
        ("cdc_wonder/cmf_1968-1978_year_icd8code_latin1.SUBSET.txt", {}, "by age. Export it"),
        ("cdc_wonder/ucd_1999-2020_113list_age5_sex.txt", {}, "pools its years. Export it"),
        ("cdc_wonder/ucd_1999-2020_single_age_suppressed.txt", {}, "pools its years. Export it"),
        ("cdc_wonder/ucd_2018-2023_age5_year_month.xls", {}, "no population here.*Export it"),
    ],
)
def test_what_cannot_make_a_grid_is_refused(read, path, options, message):
    with pytest.raises(bm.DataError, match=message):
        read(path, **options)
