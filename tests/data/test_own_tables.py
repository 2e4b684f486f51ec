"""Users' own tables: ordinary variation is read, and mistakes are named."""

import datetime

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from tests.data.writers import assert_same, random_data, saved, zipped

DATA = random_data(causes=("cancer", "circulatory", "other"), ages=(0, 1, 5, 10, 15))
TIDY = DATA.to_frame()


def changed(row, **values):
    frame = TIDY.astype(object)
    frame.loc[row, list(values)] = list(values.values())
    return frame


def relabelled(column, *labels):
    return TIDY.assign(
        **{column: TIDY[column].map(dict(zip(TIDY[column].unique(), labels, strict=True)))}
    )


def with_sum(label, causes=DATA.causes):
    sums = TIDY[TIDY.cause.isin(causes)].groupby(["year", "sex", "age", "exposure"]).deaths.sum()
    return pd.concat([TIDY, sums.reset_index().assign(cause=label)])


def grouped_digits(separator):
    return TIDY.assign(
        **{
            name: [f"{x:,.0f}".replace(",", separator) for x in TIDY[name]]
            for name in ("deaths", "exposure")
        }
    )


SAME = {
    "synonyms": TIDY.set_axis(
        [" YEAR", "Gender", "Age group", "Cause of death", "Dx", "Person-years"], axis=1
    ),
    "worded ages": relabelled("age", "<1", "1–4", "5 to 9", "10-14 years", "15 and over"),
    "first ages": relabelled("age", 0, 1, 5, 10, 15),
    "ages as dates": relabelled("age", "0", "04-Jan", "09-May", "Oct-14", "15+"),
    "case": TIDY.assign(
        cause=[c.upper() if i % 2 else f" {c.title()}" for i, c in enumerate(TIDY.cause)], sex="F"
    ),
    "commas": grouped_digits(","),
    "spaces": grouped_digits("\u00a0"),
    "points": grouped_digits(".").to_csv(sep=";", index=False),
    "titles": f"Deaths, by cause\n\n{TIDY.to_csv(index=False)}\n,,,\nSource: made up, 2020\n",
    "index and rates": TIDY.assign(rate=TIDY.deaths / TIDY.exposure).to_csv(),
    "thousands": TIDY.assign(exposure=TIDY.exposure / 1000).rename(
        columns={"exposure": "Population (thousands)"}
    ),
    "exposure once": TIDY.assign(exposure=TIDY.exposure.where(TIDY.cause == "other")),
}


@pytest.mark.parametrize("name", SAME)
def test_ordinary_variation_changes_nothing(tmp_path, name):
    assert_same(bm.read(saved(tmp_path / "t.csv", SAME[name])), DATA)


WRONG = {
    "line 47: duplicate of line 9 .year 2000": pd.concat([TIDY, TIDY.iloc[[7]]]),
    "not used .region.": pd.concat([TIDY.assign(region="N"), TIDY.assign(region="S")]),
    "line 8: the age group 5-9 overlaps 1-5 .line 5.": relabelled(
        "age", "0", "1-5", "5-9", "10-14", "15+"
    ),
    "line 23: the age group 5-9 in 2001 .female. is missing": TIDY.drop([21, 22, 23]),
    "age group 1-4 in 2000 .* is missing": TIDY[TIDY.age != "1-4"],
    "age 15 seems to be missing": relabelled("age", 0, 5, 10, 20, 25),
    "line 17: the years jump to 2002, and 2001 is missing": TIDY[TIDY.year != 2001],
    "line 6: deaths is -3, and cannot be negative": changed(4, deaths=-3),
    "line 5: exposure is 0 but deaths is": changed([3, 4, 5], exposure=0),
    "line 5: exposure is missing but deaths is": changed([3, 4, 5], exposure=""),
    "line 6: exposure is 7, but": changed(4, exposure=7),
    "line 6, column 'deaths': '12o' is not a number": changed(4, deaths="12o"),
    "line 6, column 'deaths': a dash": changed(4, deaths="-"),
    "line 6, column 'year': '20O0' is not a calendar year": changed(4, year="20O0"),
    "line 6, column 'cause': the cause is empty": changed(4, cause=""),
    "line 6, column 'age': .* is a date": changed(4, age="2020-03-07"),
    "line 6, column 'age': '43834' is not a possible age": changed(4, age=43834),
    "line 2: .* look like rates": TIDY.assign(deaths=TIDY.deaths / TIDY.exposure),
    "has rates .'mx'. in place of counts": TIDY.rename(columns={"deaths": "mx"}),
    "in place of counts": TIDY.rename(columns={"deaths": "Deaths (%)"}),
    "may be rates": TIDY.assign(unit="per 100,000"),
    "not swapped": TIDY.assign(exposure=TIDY.exposure / 1000),
    "line 47: the cause 'Main' is the sum of 'cancer', 'circulatory'": with_sum(
        "Main", DATA.causes[:2]
    ),
    "the cause '.*' is nested in or overlaps": relabelled(
        "cause", "Cancer (C00-C49)", "Lung and more (C34-C97)", "x"
    ),
    "line 47: this row is a total over ages": pd.concat([TIDY, TIDY.head(1).assign(age="Total")]),
    "more than one sex": pd.concat([TIDY, TIDY.assign(sex="M")]),
    "sources number the sexes differently": TIDY.assign(sex=2),
    "several populations: A, B": pd.concat([TIDY.assign(country="A"), TIDY.assign(country="B")]),
    "has no exposure. Name its file": TIDY.drop(columns="exposure"),
    "has no age column": TIDY.drop(columns="age"),
    "could both be the exposure": TIDY.assign(pyears=1),
    "every count of deaths is missing": TIDY.assign(deaths=""),
    "line 46: the row has fewer cells": TIDY.to_csv(index=False)[:-20],
    "is empty": "",
    "has no rows under its header": TIDY.head(0),
    "web page": "<!DOCTYPE html><html>Sign in</html>",
}


@pytest.mark.parametrize("message", WRONG)
def test_mistakes_are_named_with_their_place(tmp_path, message):
    with pytest.raises(bm.DataError, match=message) as error:
        bm.read(saved(tmp_path / "t.csv", WRONG[message]))
    assert "t.csv" in str(error.value)


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (with_sum("All causes"), {}),
        (with_sum("All causes"), {"causes": ["Cancer", "circulatory", "other"]}),
        (pd.concat([TIDY, TIDY.head(1).assign(age="Total")]), {"ages": (0, None)}),
        (
            pd.concat([TIDY, changed(0, deaths="?").head(1).assign(year=1990)]),
            {"years": (2000, None)},
        ),
        (
            pd.concat([TIDY.assign(sex=2), TIDY.assign(sex=1, deaths=5)]),
            {"sex": "f", "columns": {"female": 2, "male": 1}},
        ),
        (pd.concat([TIDY.assign(country="SWE"), TIDY.assign(country="B")]), {"country": "Sweden"}),
        (
            TIDY.rename(columns={"deaths": "Obs", "age": "a"}),
            {"columns": {"deaths": "obs", "age": "a"}},
        ),
        (TIDY.set_index(["year", "age"]), {}),
    ],
)
def test_the_way_out_works(frame, options):
    assert_same(bm.MortalityData.from_frame(frame, **options), DATA)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sex": "femal"}, "Did you mean 'female'"),
        ({"sex": "male"}, "no deaths for the sex 'male'"),
        ({"causes": ["cancr"]}, "Did you mean 'cancer'"),
        ({"icd_changes": {"cancr": [2001]}}, "Did you mean 'cancer'"),
        ({"columns": {"deaths": "Obs"}}, "Unknown column 'Obs'"),
        ({"columns": {"death": "deaths"}}, "Did you mean 'deaths'"),
        ({"years": "2000-2001"}, "must be a pair"),
        ({"years": (1900, 1950)}, "data run from 2000 to 2002"),
        ({"age_groups": [0, 3]}, "must start where one of the data's does"),
        ({"groups": {"a": "cancer", "b": "cancer"}}, "counted twice"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.read(TIDY, **options)


@pytest.mark.parametrize("every", ["all", "All"])
def test_icd_changes_of_all_causes_are_kept_whatever_the_case(every):
    data = bm.read(TIDY, icd_changes={every: [2001], "Cancer": [2002]})
    assert dict(data.breaks) == {"cancer": (2001, 2002), "circulatory": (2001,), "other": (2001,)}


def test_an_ambiguous_number_needs_the_decimal_mark(tmp_path):
    path = saved(tmp_path / "t.csv", "year;age;deaths;exposure\n2000;60-64;12;250.125\n")
    with pytest.raises(bm.DataError, match=r"line 2.*decimal mark or a thousands separator"):
        bm.read(path)
    assert [bm.read(path, decimal=mark).exposure.item() for mark in ".,"] == [250.125, 250125]


def test_zero_fractional_and_missing_cells_are_ordinary():
    frame = changed([0, 1, 2], deaths=0, exposure=0)
    frame.loc[3:5, "deaths"] = [0, 2.5, "NA"]
    data = bm.read(frame)
    np.testing.assert_array_equal(data.deaths[0, :2], [[0, 0, 0], [0, 2.5, np.nan]])
    assert data.rates[0, 0].isnull().all()


def test_a_cause_without_a_row_is_missing_unless_said_to_be_zero():
    with pytest.warns(bm.DataWarning, match="1 cell has no row .the first: 2000, age 1, circ"):
        assert np.isnan(bm.read(TIDY.drop(4)).deaths[0, 1, 1])
    assert bm.read(TIDY.drop(4), absent="zero").deaths[0, 1, 1] == 0


def test_unknown_ages_are_spread_over_all_ages_before_any_are_chosen():
    frame = pd.concat([TIDY, TIDY.head(1).assign(age="Not stated", deaths=100, exposure=np.nan)])
    known = DATA.deaths[0, :, 0]
    found = bm.read(frame, ages=(5, None)).deaths[0, :, 0]
    np.testing.assert_allclose(found, (known * (1 + 100 / known.sum()))[2:])
    assert_same(bm.read(frame, unknown_ages="drop"), DATA)


def test_both_sexes_are_added_unless_the_file_has_their_total():
    two = pd.concat([TIDY, TIDY.assign(sex="male")])
    for frame, factor in ((two, 2), (pd.concat([two, TIDY.assign(sex="Total")]), 1)):
        expected = DATA.replace(deaths=factor * DATA.deaths, exposure=factor * DATA.exposure)
        assert_same(bm.read(frame, sex="both"), expected)


def test_one_exposure_is_not_lent_to_two_sexes():
    deaths = pd.concat([TIDY, TIDY.assign(sex="male")]).drop(columns="exposure")
    with pytest.raises(bm.DataError, match="does not say which sex"):
        bm.read(deaths, exposure=TIDY.drop(columns=["sex", "deaths"]), sex="male")


def test_a_column_for_each_sex():
    one = DATA.total().to_frame().drop(columns=["sex", "cause"])
    frame = one.rename(columns={"deaths": "Female deaths", "exposure": "pop_female"})
    assert_same(bm.read(frame.assign(deaths_male=1, pop_male=9), sex="female"), DATA.total())


@pytest.mark.parametrize("total", ["Total", "Deaths"])
def test_a_total_column_is_not_a_cause(total):
    frame = TIDY.pivot(index=["year", "age", "exposure"], columns="cause", values="deaths")
    assert_same(bm.read(frame.assign(**{total: frame.sum(axis=1)})), DATA)


def test_an_age_column_that_is_not_understood_is_not_dropped():
    frame = TIDY.pivot(index=["year", "cause"], columns="age", values="deaths")
    with pytest.raises(bm.DataError, match="'15 i wiecej' is not an age group"):
        bm.read(frame.rename(columns={"15+": "15 i wiecej"}), exposure=TIDY)


def test_finer_exposures_are_merged_to_the_groups_of_the_deaths():
    coarse = DATA.regroup(ages=[0, 5, 15])
    assert_same(bm.read(coarse.to_frame().drop(columns="exposure"), exposure=TIDY), coarse)
    assert_same(bm.read(TIDY, age_groups=[0, 5, 15]), coarse)


@pytest.mark.parametrize(("last", "limit"), [(900, 63), (5000, None)])
def test_a_last_single_age_is_open_only_if_its_exposure_shows_it(last, limit):
    frame = pd.DataFrame({"year": 2000, "age": [60, 61, 62], "deaths": 9, "pop": [990, 950, last]})
    data = bm.read(frame)
    assert data.age_limit == limit
    assert "The last age, 62" in data.notes[-1]


def test_a_workbook_with_notes_two_sheets_and_ages_turned_into_dates(tmp_path):
    dates = [datetime.date(2021, 1, 4), datetime.date(2021, 9, 5), datetime.date(2014, 10, 1)]
    frame = relabelled("age", 0, *dates, "15+").rename(columns={"deaths": "value"})
    sizes = frame.drop_duplicates(["year", "age"])[["year", "age", "exposure"]]
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame({"About": ["Made up"]}).to_excel(book, sheet_name="Read me", index=False)
        frame.drop(columns="exposure").to_excel(book, sheet_name="Deaths", startrow=2, startcol=1)
        sizes.rename(columns={"exposure": "value"}).to_excel(book, sheet_name="Population")
    assert_same(bm.read(tmp_path / "t.xlsx"), DATA)


def test_a_zip_with_a_file_for_each_year_and_a_read_me(tmp_path):
    members = {f"{year}.csv": part.to_csv(index=False) for year, part in TIDY.groupby("year")}
    members["README"] = "These are made up, all of them.\nAsk, if need be, for more, or less.\n"
    assert_same(bm.read(zipped(tmp_path / "t.zip", members)), DATA)


def test_groups_by_label_and_by_code(tmp_path):
    merged = bm.read(TIDY, groups={"main": ["Cancer", "circulatory"]})
    assert_same(merged, DATA.regroup(causes={"main": DATA.causes[:2]}))
    coded = relabelled("cause", "C33", "C34.9 Bronchus", "Stroke (I60-I69)")
    groups = saved(tmp_path / "groups.csv", "group,cause\nmain,C33-C34\n")
    assert_same(bm.read(coded, groups=groups), merged)
    with pytest.raises(bm.DataError, match="only partly in the group"):
        bm.read(coded, groups={"bleeding": "I60-I62"})


def test_a_nested_cause_is_counted_once_in_its_group():
    coded = relabelled("cause", "Cancer (C00-C97)", "Lung (C34)", "Stroke (I60-I69)")
    assert_same(
        bm.read(coded, groups={"cancer": "C00-D48"}), DATA.select(causes=["cancer", "other"])
    )


def test_a_spreadsheet_error_is_not_an_empty_cell(tmp_path):
    changed(4, deaths="#DIV/0!").to_excel(tmp_path / "t.xlsx", index=False)
    with pytest.raises(bm.DataError, match="row 6, column 'deaths': '#DIV/0!' is not a number"):
        bm.read(tmp_path / "t.xlsx")


def test_a_code_page_that_may_be_wrong_is_pointed_out(tmp_path):
    path = tmp_path / "t.csv"
    relabelled("cause", "рак", "b", "c").to_csv(path, index=False, encoding="cp1251")
    with pytest.warns(bm.DataWarning, match="name its encoding"):
        bm.read(path)
    assert "рак" in bm.read(path, encoding="cp1251").causes


def test_a_last_row_that_starts_like_a_footnote_is_data(tmp_path):
    frame = relabelled("cause", "a", "b", "#c").set_index("cause").assign(note="")
    assert bm.read(saved(tmp_path / "t.csv", frame.to_csv())).deaths.sum() == DATA.deaths.sum()
