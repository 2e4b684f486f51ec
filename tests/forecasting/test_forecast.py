from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm


def test_own_rates_are_put_in_order_and_completed():
    rates = xr.DataArray([[4, 3], [2, 1]], {"age": [70, 60], "year": [2021, 2020]}) / 100
    forecast = bm.Forecast.from_rates(rates)
    assert forecast.rates.dims == ("draw", "year", "age", "cause")
    assert forecast.causes == ["all"]
    np.testing.assert_array_equal(forecast.rates.squeeze(), [[0.01, 0.03], [0.02, 0.04]])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda r: r.where(r["age"] != 65, -1), "age 65.*not negative"),
        (lambda r: r.where(r["year"] != 1990), "year 1990.*finite"),
        (lambda r: r.drop_sel(year=1990), "jump from 1989 to 1991"),
        (lambda r: r.rename(year="time"), "dimensions"),
        (lambda r: r.drop_vars("age"), "labels on its age"),
        (lambda r: r.values, "must be a DataArray"),
    ],
)
def test_bad_rates_are_refused(scenarios, spoil, message):
    with pytest.raises(bm.DataError, match=message):
        bm.Forecast.from_rates(spoil(scenarios.rates))


def test_selecting_ages_closes_the_last_group(scenarios):
    part = scenarios.select(years=(2000, 2001), ages=(60, 70), causes=["other", "cancer"])
    assert part.rates.shape == (8, 2, 3, 2)
    assert (part.age_limit, part.causes, part.sex) == (75, ["other", "cancer"], "female")
    assert "60-64 to 70-74 (3 groups)" in repr(part)


def test_standardised_totals_are_weighted_sums(scenarios):
    sizes = np.arange(1.0, 20)
    got = scenarios.total().standardize(xr.DataArray(sizes, {"age": scenarios.ages})).rates
    assert got.dims == ("draw", "year", "cause")
    np.testing.assert_allclose(got[..., 0], scenarios.rates.values.sum(-1) @ sizes / sizes.sum())


def test_deaths_have_poisson_noise_and_follow_their_seed(scenarios):
    exposure = xr.DataArray(np.linspace(2e6, 1e6, 19), {"age": scenarios.ages})
    deaths, expected = scenarios.deaths(exposure, seed=1), scenarios.rates * exposure
    residual = (deaths - expected) / np.sqrt(expected)
    assert abs(residual.mean()) < 0.02
    assert residual.std() == pytest.approx(1, abs=0.02)
    assert deaths.equals(scenarios.deaths(exposure[::-1], seed=1))
    assert not deaths.equals(scenarios.deaths(exposure, seed=2))


@pytest.mark.parametrize(
    ("exposure", "message"),
    [
        (-1, "not negative"),
        (np.ones(19), "labelled"),
        (xr.DataArray([1.0], {"age": [0]}), "no age 1"),
        (xr.DataArray([1.0], {"region": [0]}), "'region'"),
    ],
)
def test_bad_exposure_is_refused(scenarios, exposure, message):
    with pytest.raises(bm.DataError, match=message):
        scenarios.deaths(exposure)


def test_a_plain_table_has_no_deaths(scenarios):
    with pytest.raises(bm.DataError, match="plain table"):
        replace(scenarios, is_mortality=False).deaths(1.0)


def test_the_summary_has_one_row_a_cell(scenarios):
    table = scenarios.summary(0.8)
    assert list(table) == ["year", "age", "cause", "mean", "median", "lower", "upper"]
    row = table.set_index(["year", "age", "cause"]).loc[2000, 65, "cancer"]
    draws = scenarios.rates.sel(year=2000, age=65, cause="cancer").values
    np.testing.assert_allclose(row, [draws.mean(), *np.quantile(draws, [0.5, 0.1, 0.9])])
    with pytest.raises(bm.SpecificationError, match="between 0 and 1"):
        scenarios.summary(90)


def test_a_forecast_shows_its_first_and_last_years(scenarios):
    lower, median, upper = scenarios.life_expectancy(65)[:, -1].quantile([0.05, 0.5, 0.95]).values
    for shown in (repr(scenarios), scenarios._repr_html_()):
        assert f"{median:.1f} ({lower:.1f} to {upper:.1f})" in shown
        assert "Deaths per 100,000 at ages 65-69" in shown


def test_any_forecast_can_be_shown_and_its_labels_stay_text():
    rates = xr.DataArray([[0.0, 0.002]], {"year": [2020], "cause": ["<b>", "b"]})
    series = bm.Forecast.from_rates(rates)
    young = bm.Forecast.from_rates(rates.expand_dims(age=[20]), age_limit=25)
    for forecast in (series, young):
        assert repr(forecast).split()[-4:] == ["<b>", "0", "b", "200"]
        assert "<b>" not in forecast._repr_html_()
    assert repr(replace(series, is_mortality=False)).endswith("0.00200")
