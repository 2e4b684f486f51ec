import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import bayesmort as bm
from bayesmort.data.ages import ABRIDGED_AGES
from bayesmort.forecasting.intervals import summarize
from benchmarks.life_tables import TABLES, hmd_data, published, regrouped


def gompertz_survival(x):
    return np.exp(-3e-5 / 0.095 * np.expm1(0.095 * x))


def gompertz_rates(ages, limit=130):
    edges = [*ages, limit]
    lived = [quad(gompertz_survival, *pair)[0] for pair in zip(ages, edges[1:], strict=True)]
    return -np.diff(gompertz_survival(np.array(edges))) / lived


@pytest.mark.parametrize(("country", "grouping", "sex"), TABLES)
def test_life_expectancy_matches_the_published_tables(real_data, country, grouping, sex):
    data = hmd_data(real_data, country, grouping, sex)
    error = bm.life_expectancy(data) - published(real_data, country, grouping, sex).ex.sel(age=0)
    assert error.size >= 72
    assert abs(error).max(skipna=False) < {"1x1": 0.05, "5x1": 0.2}[grouping]


@pytest.mark.parametrize("sex", ["female", "male"])
def test_infant_ax_matches_the_published_tables(real_data, sex):
    ours = bm.life_table(hmd_data(real_data, "USA", "5x1", sex)).ax.sel(age=0)
    assert abs(ours - published(real_data, "USA", "5x1", sex).ax.sel(age=0)).max() < 0.0051


def test_a_first_group_of_0_to_4_loses_little(real_data):
    """The rates are the life table's, as a crude one at 0-4 also moves with the birth rate."""
    table = published(real_data, "USA", "5x1", "female")
    apart, merged = (
        bm.Forecast.from_rates(regrouped(table, ages), sex="female").life_expectancy()
        for ages in (ABRIDGED_AGES, range(0, 90, 5))
    )
    assert abs(merged - apart).max() < 0.03


@pytest.mark.parametrize("ages", [ABRIDGED_AGES, range(101), range(0, 90, 5), [0]])
@pytest.mark.parametrize("options", [{}, {"ax": 0.5}, {"cohort": True}, {"age": 67}])
def test_a_constant_force_gives_its_reciprocal(from_ages, ages, options):
    forecast = from_ages(0.04, ages, years=120)
    np.testing.assert_allclose(forecast.life_expectancy(**options), 25, rtol=1e-9)


@pytest.mark.parametrize("age", [0, 65, 67])
@pytest.mark.parametrize("ages", [ABRIDGED_AGES, range(101)])
def test_gompertz_law_gives_its_integral(from_ages, ages, age):
    expected = quad(gompertz_survival, age, 130)[0] / gompertz_survival(age)
    got = from_ages(gompertz_rates(ages), ages).life_expectancy(age)
    assert got.item() == pytest.approx(expected, abs=0.005)


def test_a_table_that_stops_at_90_is_extrapolated(from_ages):
    ages = range(55, 90, 5)
    forecast = from_ages(gompertz_rates(ages, 90), ages, age_limit=90)
    expected = quad(gompertz_survival, 65, 130)[0] / gompertz_survival(65)
    got = forecast.life_expectancy(65, closing="gompertz")
    assert got.item() == pytest.approx(expected, abs=0.05)
    assert forecast.life_table()["age"][-1] == 90


@pytest.mark.parametrize("until", [60, 53])
def test_a_table_that_stops_early_gives_temporary_expectancies_only(from_ages, until):
    ages = range(20, 60, 5)
    forecast = from_ages(gompertz_rates(ages, 60), ages, age_limit=60)
    with pytest.raises(bm.DataError, match="until=60"):
        forecast.life_expectancy(20)
    expected = quad(gompertz_survival, 20, until)[0] / gompertz_survival(20)
    assert forecast.life_expectancy(20, until=until).item() == pytest.approx(expected, abs=0.002)


def test_the_papers_ax_by_hand(from_ages):
    q = 5 * 0.02 / (1 + 2.5 * 0.02)
    table = from_ages([0.02, 0.1], [60, 65]).life_table(ax=0.5).squeeze()
    np.testing.assert_allclose(table.qx, [q, 1])
    np.testing.assert_allclose(table.ex, [5 * (1 - q / 2) + (1 - q) * 10, 10])


@given(st.lists(st.floats(1e-6, 3), min_size=19, max_size=19), st.sampled_from([None, 0.5]))
def test_the_columns_are_consistent_for_any_rates(from_ages, rates, ax):
    table = from_ages(rates, ABRIDGED_AGES).life_table(ax=ax).squeeze()
    assert ((table.qx >= 0) & (table.qx <= 1)).all()
    assert table.dx.sum() == pytest.approx(100_000)
    np.testing.assert_allclose(table.dx, table.mx * table.Lx, atol=1e-6)
    np.testing.assert_allclose(table.Tx, table.Lx.values[::-1].cumsum()[::-1], atol=1e-6)


def test_a_cohort_follows_the_diagonal():
    years, ages = np.arange(2020, 2090), np.arange(60, 121)
    force = xr.DataArray(np.where(years < 2030, 0.05, 0.1), {"year": years})
    forecast = bm.Forecast.from_rates(force.expand_dims(age=ages))
    expectancy = forecast.life_expectancy(65, cohort=True)
    assert expectancy["year"].values.tolist() == list(range(2020, 2036))
    survive = np.exp(-0.05 * np.maximum(2030 - expectancy["year"].values, 0))
    np.testing.assert_allclose(expectancy[0], (1 - survive) * 20 + survive * 10, atol=0.005)
    table = forecast.life_table(cohort=1955)
    assert table.ex.dims == ("draw", "age")
    assert table["year"].sel(age=75) == 2030
    assert table.ex.sel(age=65).item() == pytest.approx(expectancy[0, 0].item())


def test_a_short_horizon_names_the_one_needed(from_ages):
    with pytest.raises(bm.DataError, match="horizon of 55 years"):
        from_ages(0.04, ABRIDGED_AGES, years=54).life_expectancy(65, cohort=True)


def test_complete_and_abridged_tables_agree(scenarios):
    complete, abridged = scenarios.life_table(complete=True), scenarios.life_table()
    assert complete.ex.dims == ("draw", "year", "age")
    assert complete["age"].values.tolist() == list(range(121))
    assert abs(complete.ex - abridged.ex).max() < 0.05


def test_observed_old_ages_without_people_are_pooled_and_gaps_stay_missing():
    cells = {"year": [2000, 2001, 2002], "age": [90, 95, 100]}
    deaths = xr.DataArray([[20, 4, 0], [20, 0, 0], [np.nan, 4, 1]], cells)
    exposure = xr.DataArray([[100, 10, 0], [100, 10, 2], [100, 10, 2]], cells)
    table = bm.life_table(bm.MortalityData(deaths.expand_dims(cause=["all"]), exposure))
    np.testing.assert_allclose(table.ex.sel(year=2000)[1:], 2.5)
    np.testing.assert_allclose(table.ex.sel(year=2001), 112 / 20)
    assert table.ex.sel(year=2002).isnull().values.tolist() == [True, False, False]


def test_intervals_are_quantiles_of_the_draws(scenarios):
    expectancy = scenarios.life_expectancy(65)
    row = summarize(expectancy, 0.5).set_index("year").loc[2000]
    expected = np.quantile(expectancy.sel(year=2000), [0.25, 0.5, 0.75])
    np.testing.assert_allclose(row[["lower", "median", "upper"]], expected)
    assert len(summarize(expectancy.sel(year=2000))) == 1
    with pytest.raises(bm.DataError, match="draw"):
        summarize(expectancy.mean("draw"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"age": 20}, "start at 60"),
        ({"age": 121}, "ends at age 120"),
        ({"age": 65.5}, "whole number"),
        ({"age": 65, "ax": 2.5}, "between 0 and 1"),
        ({"age": 65, "until": 65}, "above the age"),
        ({"age": 65, "cohort": 1950}, "True or False"),
        ({"age": 65, "closing": "kanisto"}, "Did you mean 'kannisto'"),
    ],
)
def test_bad_options_are_refused(from_ages, options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        from_ages([0.02, 0.1], [60, 65]).life_expectancy(**options)


def test_sources_without_a_life_table_are_refused(from_ages, scenarios):
    with pytest.raises(bm.DataError, match="Nobody dies"):
        from_ages([0.02, 0], [60, 65]).life_expectancy(60)
    with pytest.raises(bm.DataError, match="series model"):
        bm.Forecast.from_rates(scenarios.rates.sum("age")).life_expectancy()
    with pytest.raises(bm.DataError, match="needs a Forecast"):
        bm.life_table(scenarios.rates)
