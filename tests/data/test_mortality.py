"""Selecting from, regrouping and preparing a population."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.data.preparation import spread_unknown_ages
from bayesmort.data.series import as_series
from tests.data.writers import random_data

DATA = random_data(years=8).replace(icd_changes={"all": [2002], "cancer": [2005]})


def from_rates(rates, exposure=1000.0, **attributes):
    """One cause, from rates (year, age)."""
    rates = np.asarray(rates, dtype=float)
    cells = {"year": 2000 + np.arange(len(rates)), "age": 10 * np.arange(rates.shape[1])}
    sizes = xr.DataArray(np.broadcast_to(exposure, rates.shape), cells)
    return bm.MortalityData((sizes * rates).expand_dims(cause=["a"]), sizes, **attributes)


def test_selection_is_inclusive_and_keeps_what_still_applies():
    part = DATA.select(years=(2002, 2006), ages=(1, 15), causes=["other", "cancer"])
    assert part.years.tolist() == [2002, 2003, 2004, 2005, 2006]
    assert (part.ages.tolist(), part.age_limit) == ([1, 5, 15], 65)
    assert dict(part.breaks) == {"other": (), "cancer": (2005,)}
    assert part.deaths[0, 0, 1] == DATA.deaths.sel(year=2002, age=1, cause="cancer")


@given(
    starts=st.sets(st.sampled_from([1, 5, 15, 65])),
    merged=st.sets(st.sampled_from(DATA.causes), min_size=1),
)
def test_regrouping_keeps_every_death_and_break(starts, merged):
    data = DATA.regroup(ages=[0, *starts], causes={"new": sorted(merged)})
    np.testing.assert_allclose(data.exposure.sum("age"), DATA.exposure.sum("age"))
    np.testing.assert_allclose(
        data.deaths.sel(cause="new").sum("age"),
        DATA.deaths.sel(cause=list(merged)).sum(("age", "cause")),
    )
    assert data.deaths.sum() == DATA.deaths.sum()
    assert (2005 in data.breaks["new"]) == ("cancer" in merged)


def test_a_sum_with_a_missing_part_is_missing():
    data = from_rates([[0.1, np.nan], [0.1, 0.2]])
    np.testing.assert_allclose(data.regroup(ages=[0]).deaths[:, 0, 0], [np.nan, 300])
    np.testing.assert_allclose(data.standardize()[:, 0], [np.nan, 0.15])


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: DATA.select(years=(1990, 1995)), "data run from 2000 to 2007"),
        (lambda: DATA.select(ages=25), "must be a pair"),
        (lambda: DATA.select(causes=["cancr"]), "Did you mean 'cancer'"),
        (lambda: DATA.regroup(ages=[0, 3]), "must start where an existing one does"),
        (lambda: DATA.regroup(causes={"a": ["cancer"], "b": ["cancer"]}), "counted twice"),
        (lambda: DATA.replace(icd_changes="1979"), "must be calendar years"),
        (lambda: DATA.replace(exposure=DATA.exposure[1:]), "only one has 2000"),
        (lambda: DATA.replace(deaths=DATA.deaths[::2]), "years jump"),
        (lambda: DATA.replace(deaths=-DATA.deaths), "year 2000, age 0, cause infectious"),
        (lambda: DATA.replace(exposure=0 * DATA.exposure), "deaths but exposure is 0"),
        (lambda: DATA.standardize([1, 2]), "needs 5 age groups"),
        (lambda: DATA.standardize(1990), "standard year 1990"),
    ],
)
def test_bad_requests(action, message):
    with pytest.raises(bm.DataError, match=message):
        action()


def test_counts_cannot_be_changed_in_place():
    with pytest.raises(ValueError, match="read-only"):
        DATA.deaths.values[0] = 0


def test_unknown_ages_follow_their_cause_or_else_all_causes():
    deaths = np.array([[[30.0, 0], [10, 0]], [[0, 0], [0, 0]]])
    spread = spread_unknown_ages(deaths, np.array([[4.0, 8], [2, 0]]))
    np.testing.assert_allclose(spread, [[[33, 6], [11, 2]], [[1, 0], [1, 0]]])


def test_standardisation_by_hand():
    data = from_rates([[0.01, 0.1], [0.02, 0.2]], exposure=[[100, 100], [300, 100]])
    np.testing.assert_allclose(data.standardize()[:, 0], [0.0325, 0.065])
    np.testing.assert_allclose(data.standardize(2000)[:, 0], [0.055, 0.11])
    np.testing.assert_allclose(data.standardize({10: 1, 0: 0})[:, 0], [0.1, 0.2])


def test_a_finer_standard_population_is_merged_to_the_groups_of_the_data():
    data = from_rates([[0.01, 0.1]])
    standard = {0: 1, 5: 2, 10: 0.5, 15: 0.5}
    assert data.standardize(standard).item() == pytest.approx(0.0325)
    closed = data.replace(age_limit=15).standard_population(standard)
    np.testing.assert_allclose(closed, np.array([3, 0.5]) / 3.5)
    with pytest.raises(bm.DataError, match="no group that starts at 10"):
        data.standardize({0: 1, 15: 1})


@pytest.mark.parametrize(
    ("country", "sex", "published"),
    [
        ("australia", "female", (1.4781, 0.4747)),
        ("england_wales", "male", (2.6498, 0.6787)),
        ("france", "female", (1.6852, 0.5020)),
        ("japan", "male", (2.0147, 1.0982)),
    ],
)
def test_standardisation_matches_table_a1_of_arnold_and_glushko(
    real_data, us_males, country, sex, published
):
    data = bm.read(real_data / "causes" / f"{country}.csv", sex=sex, years=(1960, 1960))
    rates = data.standardize(us_males).sel(year=1960, cause=["cancer", "external"])
    np.testing.assert_allclose(1000 * rates, published, rtol=0.03)


@pytest.fixture(scope="module")
def us_males(real_data):
    deaths, exposure = (real_data / f"formats/hmd/USA/{n}_5x1.txt" for n in ("Deaths", "Exposures"))
    return bm.read(deaths, exposure=exposure, sex="male").exposure.sel(year=2007)


def test_comparability_ratios_by_hand():
    rates = np.array([9, 1, 3, 4, 8, 2, 4])[:, None] / 100
    data = from_rates(rates, icd_changes=[2003, 2005])
    np.testing.assert_allclose(data.comparability_ratios()[:, 0, 0], [3, 0.5])
    earliest, latest = (data.comparable(coding).rates[:, 0, 0] for coding in ("earliest", "latest"))
    np.testing.assert_allclose(100 * earliest, [9, 1, 3, 4 / 3, 8 / 3, 4 / 3, 8 / 3])
    np.testing.assert_allclose(100 * latest, [13.5, 1.5, 4.5, 2, 4, 2, 4])
    assert data.comparable().icd_changes == ()


def test_an_age_without_deaths_takes_the_ratio_of_all_ages():
    data = from_rates([[0, 0.1], [0, 0.1], [0.02, 0.2]], icd_changes=[2002])
    np.testing.assert_allclose(data.comparability_ratios()[0, :, 0], [2.2, 2])


def test_a_break_in_one_cause_leaves_the_others_alone():
    ratios = DATA.comparability_ratios().sel(change=2005)
    assert (ratios != 1).any("age").values.tolist() == [cause == "cancer" for cause in DATA.causes]


def test_a_year_without_deaths_has_a_logarithm():
    values = as_series(from_rates([[0.0], [0.01]])).values
    np.testing.assert_allclose(values[:, 0], np.log([0.5 / 1000, 0.01]))


def test_summaries():
    data = DATA.replace(name="<b>", simulated=True, exceptional_years=[2006, 2007])
    for text in ("(simulated)", "2000-2007", "0, 1-4, 5-14, 15-64, 65+", "2002; cancer: 2005"):
        assert text in repr(data)
        assert text in data._repr_html_()
    assert "<b>" not in data._repr_html_()
