"""Files as statistical offices give them out. Those in `tests/cases` have made-up numbers."""

import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli.main import main
from bayesmort.readers.tables.labels import parse_age

CASES = Path(__file__).parents[1] / "cases"
FEMALE, AS_IT_IS = {"sex": "female"}, {"population_date": "middle"}
#: The file of deaths, that of exposures, and the options.
READ = {
    "eurostat-open-age": ("demo_magec.csv", "demo_pjan.csv", AS_IT_IS),
    "eurostat-tsv": ("estat_demo_magec.tsv", "estat_demo_pjan.tsv", AS_IT_IS),
    "extra-column-as-cause": ("deaths.csv", None, {}),
    "gbd-number-and-rate": ("IHME-GBD_DATA.csv", "population.csv", {}),
    "genesis": ("deaths.csv", "population.csv", FEMALE),
    "px-export": ("deaths.csv", "population.csv", FEMALE),
    "r-write-table": ("Dxt.txt", "Ext.txt", {}),
    "sheet-of-exposure-workbook": ("deaths.xlsx", "population.xlsx", FEMALE | {"sheet": "POPLNS"}),
    "statcan": ("deaths.csv", "population.csv", FEMALE),
    "who-portal": ("deaths.csv", "population.csv", FEMALE),
    "wpp-thousands": ("WPP_Deaths.csv", "WPP_Population.csv", FEMALE),
}


def read_case(name, deaths, exposure, options):
    return bm.read(CASES / name / deaths, exposure=exposure and CASES / name / exposure, **options)


def assert_expected(data, name):
    expected = pd.read_csv(CASES / name / "expected.csv", dtype={"age": str}).drop(columns="sex")
    pd.testing.assert_frame_equal(data.to_frame()[list(expected)], expected, check_dtype=False)


@pytest.mark.parametrize("name", READ)
def test_a_download_reads_as_expected(name):
    data = read_case(name, *READ[name])
    assert_expected(data, name)


@pytest.mark.parametrize("name", ["eurostat-open-age", "eurostat-tsv"])
def test_a_year_whose_end_has_no_population_is_left_out(name):
    counted = read_case(name, *READ[name]).exposure.to_numpy()
    with pytest.warns(bm.DataWarning, match="only one end of 2019|no exposure for 2019"):
        data = read_case(name, *READ[name][:2], {})
    assert data.years.tolist() == [2017, 2018]
    np.testing.assert_allclose(data.exposure, (counted[1:] + counted[:-1]) / 2)


def test_a_partial_year_is_left_out():
    with pytest.warns(bm.DataWarning, match="only part of '2023"):
        data = read_case("wonder-partial-year", "export.txt", None, {})
    assert_expected(data, "wonder-partial-year")


def test_years_in_steps_leave_the_others_missing():
    with pytest.warns(bm.DataWarning, match="lacks the deaths of 1971-1974"):
        data = read_case("five-year-steps", "deaths.csv", None, {})
    assert data.years[data.deaths.notnull().all(("age", "cause"))].tolist() == [
        *range(1970, 2016, 5)
    ]


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (("deaths-equal-exposure", "Dxt.csv", "Ext.csv"), "deaths equal the exposure"),
        (("eurostat-rates-as-deaths", "hlth_cd_acdr2.csv", "demo_pjangroup.csv"), "rates in place"),
        (("five-year-steps", "periods.csv", None), "not supported. Download single years"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(case, message):
    with pytest.raises(bm.DataError, match=message):
        read_case(*case, {})


def test_the_advice_works_when_followed(tmp_path):
    folder, tidy = CASES / "eurostat-rates-as-deaths", tmp_path / "tidy.csv"
    files = [str(folder / "hlth_cd_acdr2.csv"), "--exposure", str(folder / "demo_pjangroup.csv")]
    assert main(["check", *files, "--unit", "deaths=per 100,000", "--to", str(tidy)]) == 0
    assert pd.read_csv(tidy)["deaths"][0] == pytest.approx(207.97e-5 * 59743, rel=1e-5)
    folder = CASES / "sheet-of-exposure-workbook"
    files = [str(folder / "deaths.xlsx"), "--exposure", str(folder / "population.xlsx")]
    assert main(["check", *files, "--sex", "female", "--exposure-option", "sheet=POPLNS"]) == 0
    frame = pd.read_csv(CASES / "statcan" / "expected.csv")
    pd.concat([frame.assign(area="North"), frame.assign(area="All")]).to_csv(tidy, index=False)
    with pytest.raises(bm.DataError, match="--where 'area=All'"):
        bm.read(tidy)
    assert main(["check", str(tidy), "--where", "area=All"]) == 0


@pytest.mark.parametrize(
    ("label", "group"),
    [
        *[(x, (0, 1)) for x in ("Y_LT1", "unter 1 Jahr", "Moins de 1 an", "Menores de 1 año")],
        *[(x, (5, 10)) for x in ("Y5T9", "[5-9]", "5 bis unter 10 Jahre", "De 5 à 9 ans")],
        *[(x, (5, 10)) for x in ("De 5 a 9 años", "5-9 anni", "5 tot 10 jaar", "5–9 år", "[5,10)")],
        *[(x, (85, np.inf)) for x in ("85 Jahre und älter", "85 y más años", "85 anni e più")],
        *[(x, (85, np.inf)) for x in ("85 ans ou plus", "85 jaar of ouder", "85 e mais anos")],
    ],
)
def test_ages_in_the_offices_spellings(label, group):
    assert parse_age(label) == group


@pytest.mark.parametrize("name", ["...1", "birth_year", "age_width", "births", "cancer_pct", "k"])
def test_a_column_is_not_a_cause_for_holding_numbers(name):
    frame = pd.read_csv(CASES / "extra-column-as-cause" / "deaths.csv").drop(columns="cohort")
    assert bm.read(frame.rename(columns={"X": name})).causes == ["cancer", "other"]
    with pytest.raises(bm.DataError, match="'band' is the same in every year"):
        bm.read(frame.assign(band=frame.index % 19 // 3))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda x: x.assign(
                exposure=x.exposure / 12, deaths=x.deaths.clip(upper=x.exposure / 13)
            ),
            "usual",
        ),
        (lambda x: x.assign(deaths=x.deaths // (1 + 11 * (x.year == 2019))), "In 2019"),
        (lambda x: x.assign(deaths=x.deaths / 1000, exposure=x.exposure / 1000), "three decimals"),
        (lambda x: x.assign(year=x.year + 80), "holds projections"),
    ],
)
def test_implausible_levels_are_refused_until_they_are_confirmed(change, message):
    frame = change(pd.read_csv(CASES / "statcan" / "expected.csv"))
    with pytest.raises(bm.DataError, match=message):
        bm.read(frame)
    data = bm.read(frame, units={"exposure": 1}, years=(None, 2100), exceptional_years=[2019])
    assert data.deaths.sum() == pytest.approx(frame.deaths.sum())


def test_rates_below_any_nations_give_no_life_table():
    frame = pd.read_csv(CASES / "statcan" / "expected.csv")
    with pytest.warns(bm.DataWarning, match="times a usual population's"):
        assert not bm.read(frame.assign(exposure=12 * frame.exposure)).every_cause


def test_a_small_populations_zeros_are_not_implausible():
    frame = pd.read_csv(CASES / "statcan" / "expected.csv")
    deaths = np.random.default_rng(0).poisson(frame.deaths / 3000)
    assert (
        bm.read(frame.assign(deaths=deaths, exposure=frame.exposure / 3000)).deaths == 0
    ).mean() > 0.5


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
@pytest.mark.slow
def test_a_narrow_stream_gets_plain_characters(encoding):
    command = [sys.executable, "-m", "bayesmort", "check", CASES / "statcan" / "expected.csv"]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONIOENCODING": encoding}, capture_output=True
    )
    assert (done.returncode, b"?" in done.stdout) == (0, False)


@pytest.mark.slow
def test_the_notes_and_the_layout_are_the_same_in_every_process(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("year,age,deaths (thousands),exposure (thousands)\n2000,60-64,2,250\n", "utf-8")
    code = (
        "import sys, bayesmort as bm; data = bm.read(sys.argv[1]); print(data.notes, data.layout)"
    )
    command = [sys.executable, "-c", code, path]
    first, second = (
        subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12"
    )
    assert first == second


@pytest.mark.slow
def test_the_german_files(real_data):
    deaths, people = (
        real_data / "formats" / "offices" / f"destatis_{name}.csv"
        for name in ("12613-0003_deaths", "12411-0005_population")
    )
    both = bm.read(deaths, exposure=people, sex="both", years=(1991, None))
    assert both.deaths.sel(year=2019).sum() == pytest.approx(465_885 + 473_635)
    assert both.exposure.sel(year=2019).sum() == (83_019_213 + 83_166_711) / 2
    halves = both.replace(exposure=both.exposure / 2).to_frame().drop(columns="deaths")
    for sex, total in {"male": 465_885, "female": 473_635}.items():
        own = bm.read(deaths, exposure=halves.assign(sex=sex), sex=sex, years=(2019, 2019))
        assert own.deaths.sum() == pytest.approx(total)


@pytest.mark.parametrize(("sex", "total"), [("male", 1169), ("female", 1139)])
def test_the_icelandic_files(real_data, sex, total):
    people, deaths = sorted((real_data / "formats" / "offices").glob("MAN*"))
    assert bm.read(deaths, exposure=people, sex=sex).deaths.sel(year=2020).sum() == total


def test_rates_and_populations_of_the_hmd_give_its_own_counts(real_data):
    swiss, us = (real_data / "formats" / "hmd" / name for name in ("CHE", "USA"))
    own = {"sex": "female", "years": (1955, 2000), "ages": (0, 94)}
    rated = bm.read(swiss / "Mx_5x1.txt", exposure=swiss / "Exposures_5x1.txt", **own)
    np.testing.assert_allclose(rated.deaths, bm.read(swiss, **own).deaths, atol=0.3, rtol=1e-4)
    counted = bm.read(us / "Deaths_5x1.txt", exposure=us / "Population5.txt", **own)
    published = bm.read(us / "Deaths_5x1.txt", exposure=us / "Exposures_5x1.txt", **own)
    np.testing.assert_allclose(
        counted.exposure.sum("age"), published.exposure.sum("age"), rtol=1e-3
    )


def test_suppressing_small_counts_loses_no_cell_and_little_else(real_data, tmp_path):
    """The export by chapter, thinned to a state's size, with counts of 1 to 9 suppressed."""
    source = real_data / "formats" / "cdc_wonder" / "cmf_1968-1978_age_sex_race_year_chapter.txt"
    lines, rng, found = source.read_text("latin-1").splitlines(), np.random.default_rng(0), []
    place = lines[0].split("\t").index("Deaths")
    rows = [line.split("\t") for line in lines[1:] if line.startswith("\t")]
    counts = rng.binomial([int(row[place]) for row in rows], 0.03)
    for shown in (counts, np.where((counts > 0) & (counts < 10), "Suppressed", counts)):
        body = [
            "\t".join([*x[:place], str(n), *x[place + 1 :]])
            for x, n in zip(rows, shown, strict=True)
        ]
        footer = lines[lines.index('"---"') :]
        (tmp_path / "export.txt").write_text("\n".join([lines[0], *body, *footer]))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found.append(bm.read(tmp_path / "export.txt", sex="female").deaths)
    assert "imputed by its mean within its bounds" in " ".join(str(x.message) for x in caught)
    assert found[1].notnull().all()
    np.testing.assert_allclose(*(x.sum(("year", "age")) for x in found), rtol=0.02)


def test_the_complete_causes_of_belarus(real_data):
    path = real_data / "formats" / "hcd" / "BLR_d_interm_idr.SUBSET.csv"
    totals = pd.read_csv(path, na_values=".").query("cause == 0").drop(columns=["list", "cause"])
    made_up = totals.rename(columns=lambda name: re.sub("^d", "e", name))
    made_up.iloc[:, 4:] = 300_000 + 0 * made_up.iloc[:, 4:]
    with pytest.warns(bm.DataWarning, match="--causes cancer,external,infectious"):
        bm.read(path, exposure=made_up, sex="female")
    whole = bm.read(path, exposure=made_up, sex="female", causes=["cancer", "external"])
    assert whole.deaths.notnull().all()
    with pytest.warns(bm.DataWarning, match="no figures"):
        data = bm.read(path, exposure=made_up, sex="female", groups={"cancer": "10-34"})
    assert data.deaths.sel(year=2000).sum() == pytest.approx(64708.05, abs=0.1)
