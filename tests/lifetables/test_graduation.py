"""The oldest ages of a fit's tables, and cohorts that began in the data."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import expit

import bayesmort as bm

AGES, YEARS = np.arange(60, 110), np.arange(1980, 2020)
TRUE = expit(-4.7 + 0.11 * (AGES + 0.5 - 60) - 0.01 * (YEARS[:, None] - 2020))


@pytest.fixture(scope="module")
def data():
    """Simulated from Kannisto's law, with a handful of deaths at the last ages."""
    lives = 2e5 * np.exp(-TRUE[-1].cumsum()) * np.ones((YEARS.size, 1)) + 3
    deaths = np.random.default_rng(0).poisson(lives * TRUE)[..., None]
    cells = {"year": YEARS, "age": AGES}
    return bm.MortalityData(
        xr.DataArray(deaths, cells | {"cause": ["all"]}), xr.DataArray(lives, cells)
    )


@pytest.fixture(scope="module")
def fit(data):
    return bm.baselines.LeeCarter().fit(data)


def test_exported_rates_rise_smoothly_to_the_last_age_and_follow_the_true_law(fit):
    forecast = fit.forecast(10, draws=200, seed=1)
    assert forecast.rates.mean("draw").diff("age").min() < 0
    table = bm.studies.tables(fit, horizon=10, draws=200).tables["tables"]
    q = table.query("age >= 90").set_index(["statistic", "year", "age"])["q"].to_xarray()
    assert 0 < q.diff("age").min() < q.diff("age").max() < 0.035
    truth = -np.expm1(-TRUE[-1, 35:])
    np.testing.assert_allclose(q.sel(statistic="best estimate", age=AGES[35:])[0], truth, rtol=0.03)


def test_life_tables_and_annuities_meet_the_same_rates_and_younger_ages_keep_theirs(fit):
    forecast = fit.forecast(25, draws=20, seed=1)
    single, young = forecast.ungroup(), {"age": slice(None, 92)}
    np.testing.assert_allclose(single.rates.sel(young), forecast.rates.sel(young))
    np.testing.assert_allclose(forecast.life_table(complete=True)["mx"], single.rates[..., 0])
    np.testing.assert_allclose(single.ungroup().rates, single.rates)
    np.testing.assert_allclose(*(bm.actuarial.annuity(x, 100, 0.02) for x in (forecast, single)))


def test_a_cohorts_table_joins_the_observed_years_to_the_forecast(data, fit):
    forecast = fit.forecast(55, draws=5, seed=1)
    later, whole = (forecast.life_table(cohort=1950, from_age=age) for age in (None, 62))
    observed = [data.rates.sel(year=1950 + age, age=age).item() for age in range(62, 70)]
    np.testing.assert_allclose(whole["mx"][0, :8], observed)
    np.testing.assert_allclose(whole["ex"].sel(age=slice(70, None)), later["ex"])
    assert whole["lx"].sel(age=70)[0] == pytest.approx(1e5 * np.exp(-sum(observed)), rel=1e-4)
    with pytest.raises(bm.DataError, match="needs observed rates for 1970-2019"):
        forecast.life_table(cohort=1910, from_age=60)
