"""A part never passes for the whole, and what a file says of its counts is used or refused.

The files in `tests/cases` have made-up numbers. Each is followed by others of its kind.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.cli.main import main
from bayesmort.readers.assembly.coverage import seems_closed
from tests.data.writers import saved

CASES = Path(__file__).parents[1] / "cases"
TO_84 = pd.read_csv(CASES / "closed-last-group" / "to_84.csv")
WIDE = pd.read_csv(CASES / "code-as-deaths" / "code.csv").drop(columns="icd_list")
ALL = WIDE.assign(deaths=WIDE.cancer + WIDE.circulatory + WIDE.other)
ALL = ALL[["year", "sex", "age", "deaths", "exposure"]]
YEARLY = pd.read_csv(CASES / "year-of-zeros" / "deaths.csv").query("year < 2019")


@pytest.fixture
def read(tmp_path):
    def read(frame, title="", name="t.csv", **options):
        text = f'"{title}"\n' * bool(title) + frame.to_csv(index=False)
        return bm.read(saved(tmp_path / name, text), **options)

    return read


def last_expectancy(data, age):
    return bm.life_expectancy(data, age)[-1].item()


# The last age group


def test_a_last_group_ends_where_its_file_says():
    data = bm.read(CASES / "closed-last-group" / "to_84.csv")
    assert (data.age_limit, last_expectancy(data, 0)) == (85, pytest.approx(83.4, abs=0.05))


@pytest.mark.parametrize("name", ["to_64.csv", "starts_only.csv"])
def test_rates_that_stop_at_64_give_no_whole_life_table(name):
    data = bm.read(CASES / "closed-last-group" / name)
    with pytest.raises(bm.DataError, match=r"age 64.*until=65"):
        bm.life_expectancy(data, 0)
    assert 63 < bm.life_expectancy(data, 0, until=65).item() < 65


@pytest.mark.parametrize(
    ("frame", "limit"),
    [
        (TO_84.assign(age_end=TO_84.age_end + 1), 85),
        (TO_84.rename(columns={"age_start": "Age from", "age_end": "Age to"}), 85),
        (TO_84.drop(columns="age_end").assign(width=5), 85),
        (TO_84.drop(columns="age_end"), 85),
        (TO_84.drop(columns="age_end")[:-1], 80),
        *[(TO_84.assign(age_end=[*TO_84.age_end[:-1], x]), None) for x in ("", "+", 999, -1)],
    ],
)
def test_other_ways_to_show_the_end(read, frame, limit):
    assert read(frame).age_limit == limit


def test_a_closed_group_is_told_from_an_open_one_in_real_data(real_data):
    for country in ("japan", "russia", "iceland"):
        data = bm.read(real_data / "all_causes" / f"{country}.csv", sex="male")
        for last in range(50, 100, 5):
            starts = range(0, last + 1, 5)
            assert not seems_closed(data.regroup(ages=starts)), (country, last)
            closed = data.select(ages=(0, last + 4)).regroup(ages=starts)
            assert seems_closed(closed) or last >= 80, (country, last)


def test_own_rates_that_only_stop_are_not_an_open_group():
    ages = np.arange(40, 65)
    rates = xr.DataArray(0.008 * np.exp(0.1 * (ages - 65)), {"age": ages})
    forecast = bm.Forecast.from_rates(rates.expand_dims(year=np.arange(2020, 2110)))
    for call in (forecast.life_expectancy, lambda x: bm.actuarial.annuity(forecast, x, 0.02)):
        with pytest.raises(bm.DataError, match=r"last age, 64.*age_limit.*until"):
            call(40)
    assert 0 < bm.actuarial.assurance(forecast, 40, 0.02, term=20).item() < 0.1


# Some of the causes


@pytest.mark.parametrize(("name", "held"), [("three_causes", "Neoplasms"), ("stroke", "stroke")])
def test_some_causes_give_no_life_table_until_they_are_declared_all(name, held, capsys):
    path = CASES / "some-causes" / f"{name}.csv"
    with pytest.raises(bm.DataError, match=f"holds only.*{held}.*every_cause=True"):
        bm.life_expectancy(bm.read(path), 65)
    assert bm.read(path, every_cause=True).every_cause
    for options in ([], ["--every-cause"]):
        assert main(["check", str(path), *options]) == 0
        assert ("not all deaths" in capsys.readouterr().out) != bool(options)


@pytest.mark.parametrize(
    ("frame", "options", "whole"),
    [
        (ALL, {"title": "Cancer mortality, women"}, False),
        (ALL, {"title": "Deaths due to liver disease"}, False),
        (ALL, {"title": "Deaths from falls"}, False),
        (ALL, {"title": "Underlying cause: Sepsis"}, False),
        (ALL.assign(cause="All causes excluding external"), {}, False),
        (ALL, {"title": "Deaths from Sweden; deaths from the national register"}, True),
        (ALL.assign(note="Cause of death: all"), {}, True),
        (ALL, {"title": "Deaths, ICD-10 I00-I99"}, False),
        (ALL, {"title": "Deaths excluding external causes"}, False),
        (ALL, {"name": "lung_cancer_deaths.csv"}, False),
        (ALL.assign(diagnosis="Stroke"), {}, False),
        (ALL.rename(columns={"deaths": "Deaths (circulatory)"}), {}, False),
        (WIDE.drop(columns="other"), {"groups": {"other": "circulatory"}}, False),
        (WIDE.assign(total=2 * ALL.deaths), {}, False),
        (WIDE.rename(columns={"other": "other cancers"}), {}, False),
        (WIDE.rename(columns={"cancer": "lung"}), {"title": "Cancer deaths by site"}, False),
        (ALL, {"title": "Deaths from all causes (A00-Y89), including COVID-19 deaths"}, True),
        (ALL, {"title": "Deaths from 2017 to 2019, excluding stillbirths"}, True),
        (ALL, {"title": "Deaths. Source: National Cancer Institute"}, True),
        (WIDE, {"title": "Deaths from cancer, circulatory and other causes"}, True),
        (WIDE.rename(columns={"other": "All other causes"}), {}, True),
        (WIDE.rename(columns={"other": "sundry"}).assign(total=ALL.deaths), {}, True),
        (
            WIDE.set_axis([*WIDE.columns[:3], "A00-D48", "D50-I99", "J00-Y89", "pop"], axis=1),
            {},
            True,
        ),
    ],
)
def test_a_file_must_show_that_it_holds_every_death(read, frame, options, whole):
    assert read(frame, **options).every_cause is whole


@pytest.mark.parametrize(("name", "left_out"), [("total", "A-R_V-Y"), ("nested", "C33_C34")])
def test_eurostats_total_and_nested_codes_are_not_more_causes(name, left_out):
    folder = CASES / "eurostat-total"
    data = bm.read(folder / f"{name}.csv", exposure=folder / "population.csv")
    assert left_out not in data.causes
    assert left_out in " ".join(data.notes)
    assert data.deaths.sum() == 80_353
    assert data.every_cause == (name == "total")
    assert 83.15 < last_expectancy(data.replace(every_cause=True), 0) < 83.35


@pytest.mark.parametrize(
    "label",
    [
        "Total, all causes of death [A00-Y89]",
        "All causes of death (A00-Y89) excluding S00-T98",
        "001-102 Todas las causas",
        "Lung [C33-C34]",
        "of which: lung",
        "C33_C34: Lung",
    ],
)
def test_other_totals_and_parts(read, label):
    frame = WIDE.rename(columns={"cancer": "Neoplasms [C00-D48]"}).assign(**{label: ALL.deaths + 7})
    frame = frame.melt(["year", "sex", "age", "exposure"], var_name="cause", value_name="deaths")
    beyond = 0 if "lung" in label.lower() else 7
    assert read(frame).deaths.sum() == (ALL.deaths + beyond).sum()
    with pytest.raises(bm.DataError, match="counted twice"):
        read(frame, causes=[label, "Neoplasms [C00-D48]"])


def test_a_total_is_known_by_its_size_though_it_holds_a_few_more(population):
    frame = population.select(years=(2010, None)).to_frame()
    total = population.select(years=(2010, None)).total().to_frame()
    with pytest.raises(bm.DataError, match="'1000' is the sum of"):
        bm.read(pd.concat([frame, total.assign(cause="1000", deaths=1.01 * total.deaths)]))


def test_a_cause_whose_name_is_part_of_anothers(read):
    frame = WIDE.assign(lung_cancer=WIDE.cancer // 4)
    with pytest.raises(bm.DataError, match="'lung_cancer' seems to be part of 'cancer'"):
        read(frame)
    assert len(read(frame.rename(columns={"cancer": "other cancer"})).causes) == 4


# Zeros


def test_a_year_of_zeros_is_missing():
    with pytest.warns(bm.DataWarning, match="0 deaths in 2019"):
        data = bm.read(CASES / "year-of-zeros" / "deaths.csv")
    forecast = bm.baselines.LeeCarter().fit(data).forecast(60, draws=500, seed=1)
    assert forecast.life_expectancy(65).sel(year=2025).median() == pytest.approx(22.0, abs=0.05)
    assert bm.actuarial.annuity(forecast, 65, 0.03).mean() == pytest.approx(16.86, abs=0.01)


@pytest.mark.parametrize(
    "cells", ["year > 2013", "year == 2000", "year == 2009", "year == 2018 and age == '70-74'"]
)
def test_zeros_are_missing_wherever_they_cannot_be_true(read, cells):
    zero = YEARLY.eval(cells)
    with pytest.warns(bm.DataWarning, match="taken as missing"):
        data = read(YEARLY.assign(deaths=YEARLY.deaths.mask(zero, 0)))
    assert data.deaths.isnull().to_numpy().ravel().tolist() == zero.tolist()


def test_the_zeros_of_one_sex_do_not_leave_the_other_as_both(read):
    men = YEARLY.assign(sex="male", deaths=YEARLY.deaths.mask(YEARLY.year == 2018, 0))
    with pytest.warns(bm.DataWarning, match="only zeros for a sex in 2018"):
        assert read(pd.concat([YEARLY, men]), sex="both").deaths[-1].isnull().all()


@pytest.mark.parametrize("model", [bm.LeeCarter(), bm.VECM(), bm.baselines.LeeCarter()])
def test_no_model_fits_a_year_or_a_steady_cause_of_zeros(population, model):
    year, cancer = population.deaths["year"] == 2019, population.deaths["cause"] == "cancer"
    for cells, message in (
        (year, "no deaths in 2019, at ages"),
        (year & cancer, "'cancer' has no"),
    ):
        with pytest.raises(bm.DataError, match=message):
            model.fit(population.replace(deaths=population.deaths.where(~cells, 0)))


def test_rows_that_may_be_left_out_zeros_need_a_word(read):
    frame = pd.concat([YEARLY.assign(cause="other"), YEARLY[::3].assign(cause="rare", deaths=1)])
    with pytest.raises(bm.DataError, match="--absent zero or --absent missing"):
        read(frame)
    assert read(frame, absent="zero").deaths.notnull().all()


# Exposure


def test_finer_exposure_is_added_up_and_nobody_is_dropped():
    rates = xr.DataArray([[0.01, 0.03, 0.09]], {"year": [2020], "age": [60, 70, 80]})
    forecast = bm.Forecast.from_rates(rates, age_limit=90)
    table = pd.read_csv(CASES / "finer-exposure" / "exposure.csv", index_col="age")
    exposure = table["exposure"].to_xarray()
    assert forecast.deaths(exposure, seed=1).sum() == pytest.approx(12_575, abs=3 * 112)
    for age in (59, 90):
        with pytest.raises(bm.DataError, match=f"people of age {age}"):
            forecast.deaths(exposure.reindex(age=[*table.index, age], fill_value=10))


def test_initial_exposure_is_made_central(read):
    data = bm.read(path := CASES / "initial-exposure" / "deaths.csv")
    assert data.rates.sel(age=95).item() == pytest.approx(0.3172, abs=1e-4)
    assert bm.life_expectancy(data, 65, until=100).item() == pytest.approx(17.54, abs=0.005)
    frame = pd.read_csv(path).rename(columns={"exposure (initial)": "exposure"})
    for own in (
        read(frame.rename(columns={"exposure": "initial_exposure"})),
        read(frame.rename(columns={"exposure": "Initial exposed to risk"})),
        read(frame.rename(columns={"exposure": "exposure（initial）"})),
        read(frame, title="Deaths and initial exposed to risk"),
        read(frame.assign(exposure_type="Initial")),
    ):
        assert own.exposure.equals(data.exposure)
    assert (read(frame, title="Initial release: central exposure").exposure == 10_000).all()
    with pytest.raises(bm.DataError, match=r"nearest birthday.*age last birthday"):
        read(frame.rename(columns={"age": "age (nearest birthday)"}))


@pytest.mark.parametrize(
    ("name", "shift"),
    [("WPP2024_Population1JanuaryByAge.csv", 0), ("pop_jan1.csv", 0), ("pop_31dec.csv", -1)],
)
def test_a_population_is_dated_by_its_files_name(tmp_path, name, shift):
    folder = CASES / "file-wpp-january"
    deaths, people = sorted(folder.glob("WPP*"))
    frame = pd.read_csv(people, dtype={"PopFemale": str})
    path = saved(tmp_path / name, frame.assign(Time=frame.Time + shift))
    expected = pd.read_csv(folder / "expected.csv").query("sex == 'female'")
    found = bm.read(deaths, exposure=path, sex="female").to_frame()
    np.testing.assert_allclose(found[["deaths", "exposure"]], expected[["deaths", "exposure"]])


def test_exposure_of_another_name_needs_a_word():
    deaths, people = ALL.drop(columns="exposure"), ALL.drop(columns="deaths")
    files = {"source": deaths.assign(country="Chile"), "exposure": people.assign(country="CHL")}
    with pytest.raises(bm.DataError, match="--exposure-option 'country=CHL'"):
        bm.read(**files)
    assert bm.read(**files, exposure_options={"country": "CHL"}).name == "Chile"


# Columns and titles


@pytest.mark.parametrize(("name", "deaths"), [("code", 11_155), ("thousands", 1_121_550)])
def test_a_code_is_no_cause_and_a_titles_unit_is_of_every_column(name, deaths):
    data = bm.read(CASES / "code-as-deaths" / f"{name}.csv")
    assert data.deaths.sum() == pytest.approx(deaths)
    assert last_expectancy(data, 65) == pytest.approx(21.2, abs=0.05)


def test_other_codes_and_titles(read):
    coded = WIDE.assign(scheme=np.where(WIDE.year < 2019, 9, 10))
    with pytest.raises(bm.DataError, match="'scheme' is the same in every age"):
        read(coded)
    assert read(coded, causes=["cancer", "circulatory", "other"]).every_cause
    assert read(WIDE.assign(entry=7 * WIDE.index**2 + 1)).deaths.sum() == 11_155
    with pytest.raises(bm.DataError, match=r"says 'Deaths and population \(thousands\)'"):
        read(ALL, title="Deaths and population (thousands)")
    small = ALL.assign(exposure=ALL.exposure / 1000)
    assert read(small, title="Deaths (number) and population (thousands)").deaths.sum() == 11_155


def test_parts_of_a_year_are_not_causes(read):
    quarters = WIDE.rename(columns={"cancer": "Q1", "circulatory": "Q2", "other": "Q3"})
    for frame in (quarters, ALL.assign(month=1), ALL.assign(Quarter="Q4")):
        with pytest.raises(bm.DataError, match="parts of a year"):
            read(frame)
    with pytest.raises(bm.DataError, match="says 'Deaths, January to June'"):
        read(ALL, title="Deaths, January to June")
    assert read(ALL, title="Deaths, January to December. Published in March").every_cause


@pytest.mark.slow
def test_row_numbers_are_not_covariates_or_series(tmp_path):
    folder = CASES / "row-numbers-covariate"
    line = ["run", folder / "deaths.csv", "--model=vecm", "--covariates", folder / "covariates.csv"]
    with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
        main([*map(str, line), "--holdout=0", "--horizon=5", "--draws=20", f"--out={tmp_path}"])
    assert bm.load(tmp_path / "fit.nc").posterior["term"].values.tolist() == ["constant", "smoking"]
    table = pd.read_csv(folder / "covariates.csv")
    for name in ("Unnamed: 0", "index", "ID", "country_code"):
        renamed = table.rename(columns={"Unnamed: 0": name})
        assert list(bm.VECM(covariates=renamed).covariates) == ["smoking"]
    assert bm.SeriesData(table.assign(year=range(2000, 2007))).causes == ["smoking"]
    with pytest.raises(bm.DataError, match="has no name"):
        bm.VECM(covariates=table.assign(**{"Unnamed: 0": table.smoking}))
