"""The traps of each database's layout, on made-up numbers."""

import io
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.data.ages import ABRIDGED_AGES
from tests.data import writers
from tests.data.writers import assert_same, random_data, saved

DATA = random_data(years=4, ages=ABRIDGED_AGES)
SMALL = random_data()
LISTS = ["08A", "09B", "103", "104"]
DEATHS, POP = writers.who_texts(DATA, LISTS)


@pytest.fixture
def who(tmp_path):
    def read(deaths=DEATHS, pop=POP, country="Sweden", **options):
        saved(tmp_path / "deaths", deaths)
        saved(tmp_path / "pop", pop)
        return bm.read(tmp_path, country=country, **options)

    return read


def without(text, start):
    return "".join(line for line in text.splitlines(True) if not line.startswith(start))


def test_who_changes_of_revision_are_found_and_can_be_added_to(who):
    assert who().icd_changes == (2001, 2002)
    assert who(icd_changes={"cancer": [2003]}).breaks["cancer"] == (2001, 2002, 2003)
    assert who(icd_changes=[]).icd_changes == ()


def test_who_country_by_code_or_by_its_own_list(who, tmp_path):
    texts = writers.who_texts(DATA, code=9999)
    assert_same(who(*texts, country=9999), DATA)
    with pytest.raises(bm.DataError, match="file of country codes"):
        who(*texts, country="Utopia")
    writers.zipped(tmp_path / "c.zip", {"country_codes": 'country,name\n9999,"Utopia, Former"\n'})
    assert who(*texts, country="utopia former").name == "Utopia, Former"
    with pytest.raises(bm.DataError, match="several countries: Switzerland, Utopia"):
        who(*texts, country=None)


def test_who_files_saved_by_a_spreadsheet(tmp_path):
    for name, text in (("a.xlsx", DEATHS), ("b.xlsx", POP)):
        pd.read_csv(io.StringIO(text)).to_excel(tmp_path / name, index=False)
    assert_same(bm.read(tmp_path, country="SWE"), DATA)


def test_who_zip_beside_its_unpacked_copy_counts_once(who, tmp_path):
    writers.zipped(tmp_path / "again.zip", {"deaths": DEATHS})
    assert_same(who(), DATA)
    with pytest.raises(bm.DataError, match="duplicate of"):
        who(writers.who_texts(random_data(1, years=4, ages=ABRIDGED_AGES), LISTS)[0])


def test_who_age_formats_are_merged_to_the_coarsest(who):
    coarse = DATA.regroup(ages=writers.WHO_AGES["08"])
    assert_same(who(pop=writers.who_texts(coarse, frmat="08")[1]), coarse)


def test_who_gap_stays_missing(who):
    with pytest.warns(bm.DataWarning, match="lacks the deaths of 2001"):
        data = who(without(DEATHS, "4290,,,2001"))
    assert data.deaths.isnull().all(["age", "cause"]).values.tolist() == [False, True, False, False]
    assert_same(bm.read(data.to_frame()), data)


def test_who_population_that_ends_early(who):
    short = without(POP, "4290,,,2003")
    with pytest.warns(bm.DataWarning, match="no exposure for 2003"):
        assert_same(who(pop=short), DATA.select(years=(None, 2002)))
    with pytest.raises(bm.DataError, match=r"no exposure for 2003.*HMD"):
        who(pop=short, years=(2000, 2003))


def test_who_incomplete_files_are_noticed(who):
    with pytest.raises(bm.DataError, match="its causes add up to"):
        who(without(DEATHS, "4290,,,2003,104,C349"))
    with pytest.raises(bm.DataError, match="no row for all causes"):
        who(without(DEATHS, "4290,,,2001,09B,B00,"))
    with pytest.raises(bm.DataError, match="cut short"):
        who(DEATHS[:-40])


def test_who_groups_across_revisions(who):
    lung = ["C33-C34", "09B:B101", "08A:A061"]
    data = who(groups={"lung": lung, "heart": "circulatory"})
    assert data.causes == ["heart", "lung", "other"]
    np.testing.assert_allclose(
        data.deaths[..., :2], DATA.deaths.sel(cause=["circulatory", "cancer"])
    )
    np.testing.assert_allclose(data.deaths.sum("cause"), DATA.deaths.sum("cause"))
    merged = {"rest": ["other", "infectious"]}
    assert_same(
        who(groups=merged, causes="rest"), DATA.regroup(causes=merged).select(causes="rest")
    )


@pytest.mark.parametrize(
    ("groups", "years", "message"),
    [
        ({"lung": "C33-C34"}, None, "2000 use WHO's list 08A"),
        ({"lung": "09B:B101", "rest": "cancer"}, (2001, 2001), "counted twice"),
        ({"lung": "C34.1"}, (2002, 2002), "only partly"),
        ({"lung": "162"}, None, "give standard causes"),
    ],
)
def test_who_groups_that_would_mislead(who, groups, years, message):
    with pytest.raises(bm.DataError, match=message):
        who(groups=groups, years=years)


def test_who_deaths_with_hmd_exposures_of_the_same_country(who, tmp_path):
    other = DATA.replace(exposure=DATA.exposure + 5)
    path = saved(tmp_path / "hmd", writers.hmd_text(other, "Exposure to risk"))
    assert_same(who(), other)
    saved(path, writers.hmd_text(other, "Exposure to risk", "Japan"))
    with pytest.raises(bm.DataError, match=r"are for Sweden, but .* are for Japan"):
        who(exposure=path)


@pytest.mark.parametrize("kind", ["Death rates", "Life tables"])
def test_other_hmd_files_are_no_exposure(tmp_path, kind):
    deaths = saved(tmp_path / "a", writers.hmd_text(DATA))
    with pytest.raises(bm.DataError, match=r"Download .*Exposures_5x1\.txt"):
        bm.read(deaths, exposure=saved(tmp_path / "b", writers.hmd_text(DATA, kind)), sex="male")


def test_hcd_missing_cause_is_not_zero():
    deaths, exposure = writers.hcd_frames(DATA, 1)
    deaths = deaths.astype(object)
    deaths.loc[deaths.cause == 8, "total":] = "."
    with pytest.warns(bm.DataWarning, match="no figures for the causes numbered 8"):
        data = bm.read(deaths, exposure=exposure)
    assert data.deaths.sel(cause="circulatory").isnull().all()
    assert_same(data.select(causes="cancer"), DATA.select(causes="cancer"))


def test_hcd_list_of_another_length_needs_groups():
    deaths, exposure = writers.hcd_frames(DATA, 1)
    deaths["cause"] = deaths.cause.replace(16, 17)
    with pytest.raises(bm.DataError, match="known lists"):
        bm.read(deaths, exposure=exposure)
    data = bm.read(deaths, exposure=exposure, groups={"circulatory": "7-9"})
    np.testing.assert_allclose(data.deaths[..., 0], DATA.deaths.sel(cause="circulatory"))
    np.testing.assert_allclose(data.deaths.sum("cause"), DATA.deaths.sum("cause"))


def with_first_cell(value):
    deaths = SMALL.deaths.copy()
    deaths[0, 0, 0] = value
    return SMALL.replace(deaths=deaths)


def test_wonder_suppressed_can_be_left_missing(tmp_path):
    data = with_first_cell(np.nan)
    with pytest.warns(bm.DataWarning, match="suppresses 2 small counts"):
        found = bm.read(saved(tmp_path / "a", writers.wonder_text(data)), suppressed="missing")
    assert_same(found, data)


@pytest.mark.parametrize(("hidden", "value"), [(["zero"], 0), (["zero", "suppressed"], np.nan)])
def test_wonder_hidden_row_is_zero_only_if_none_is_suppressed(tmp_path, hidden, value):
    messages = [f"1. Rows with {what} Deaths are hidden." for what in hidden]
    text = writers.wonder_text(with_first_cell(0), zeros=False, messages=messages)
    with pytest.warns(bm.DataWarning, match="suppresses") if value else nullcontext():
        found = bm.read(saved(tmp_path / "a", text), suppressed="missing")
    assert_same(found, with_first_cell(value))


def test_wonder_deleted_rows_are_not_zero(tmp_path):
    text = writers.wonder_text(SMALL, zeros=False, messages=["Rows with zero Deaths are hidden."])
    header, _, *rest = text.splitlines(True)
    with pytest.warns(bm.DataWarning, match="hidden or deleted rows"):
        data = bm.read(saved(tmp_path / "a", "".join([header, *rest])))
    assert_same(data, with_first_cell(np.nan))


def test_wonder_population_is_not_added_over_some_races_only(tmp_path):
    text = without(writers.wonder_text(SMALL), '\t"2000 "\t"2000"\t"< 1 year"\t"1"\t"A"')
    with pytest.raises(bm.DataError, match="population cannot be added up"):
        bm.read(saved(tmp_path / "a", text))


def test_wonder_nested_list(tmp_path):
    labels = ["#Tuberculosis (A16-A19)", "#Cancer (C00-C97)", "Lung (C33-C34)", "a", "b", "c"]
    chapters = {cause: (label, "GR113") for cause, label in zip(SMALL.causes, labels, strict=True)}
    text = writers.wonder_text(SMALL, chapters=chapters).replace("Chapter", "113 Cause List")
    path = saved(tmp_path / "a", text)
    data = bm.read(path)
    assert "parts of other causes: Lung (C33-C34)" in " ".join(data.notes)
    assert data.deaths.sum() == SMALL.deaths.drop_isel(cause=2).sum()
    data = bm.read(path, groups={"cancer": "C00-C97"}, causes=["cancer"])
    assert_same(data, SMALL.select(causes="cancer"))


def test_wonder_footer_that_lost_its_quotes(tmp_path):
    text = writers.wonder_text(SMALL, delimiter=",", messages=["1. In 1999, 2000, rates are low."])
    assert bm.read(saved(tmp_path / "a.csv", text.replace('"', ""))).sex == "female"


def test_codes_that_a_spreadsheet_gave_decimals(who):
    frames = (pd.read_csv(io.StringIO(text)) for text in (DEATHS, POP))
    assert_same(
        who(*(f.astype({"Country": float, "Sex": float, "Frmat": float}) for f in frames)), DATA
    )


def test_wonder_exports_of_two_periods_show_the_change_of_revision(tmp_path):
    codes = ["001-139", "140-239", "390-459", "460-519", "E800-E999", "520-579"]
    icd_9 = {cause: (cause, code) for cause, code in zip(SMALL.causes, codes, strict=True)}
    early, late = (SMALL.select(years=(year, year)) for year in (2000, 2001))
    saved(tmp_path / "a", writers.wonder_text(early, chapters=icd_9).replace('"2000', '"1998'))
    saved(tmp_path / "b", writers.wonder_text(late).replace('"2001', '"1999'))
    data = bm.read(tmp_path)
    np.testing.assert_array_equal(data.deaths, SMALL.deaths[:2])
    assert data.icd_changes == (1999,)


def test_wonder_exports_of_the_same_deaths_are_not_added(tmp_path):
    lung = {"cancer": ("Lung (C33-C34)", "GR113")}
    text = writers.wonder_text(SMALL.select(causes="cancer"), chapters=lung)
    saved(tmp_path / "a", text.replace("Chapter", "113 Cause List"))
    saved(tmp_path / "b", writers.wonder_text(SMALL))
    with pytest.raises(bm.DataError, match="covers all causes"):
        bm.read(tmp_path)


def test_wonder_exports_pasted_into_one_file_lose_no_rows_unseen(tmp_path):
    early, late = (writers.wonder_text(SMALL.select(years=(y, y))) for y in (2000, 2001))
    with pytest.raises(bm.DataError, match="Use the export as it came"):
        bm.read(saved(tmp_path / "a", early + late))
