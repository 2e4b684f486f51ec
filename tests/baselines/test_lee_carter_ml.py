import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.baselines import ARIMA, LeeCarter


@pytest.fixture(scope="module")
def simulation():
    return bm.datasets.simulate_population(seed=2)


@pytest.fixture(scope="module")
def exact(simulation):
    """Expected deaths, without noise."""
    data = simulation.data
    return data.replace(
        deaths=1000 * simulation.truth["rate"] * data.exposure, exposure=1000 * data.exposure
    )


@pytest.mark.parametrize(
    ("ages", "log_likelihood", "deviance", "parameters", "ends"),
    [
        ((0, 100), -36908.5074, 28750.3079, 251, [31.018577, -55.474692]),
        ((55, 89), -15163.7795, 11534.1398, 119, [11.422148, -21.758047]),
    ],
)
def test_poisson_fit_matches_stmomo(real_data, ages, log_likelihood, deviance, parameters, ends):
    table = pd.read_csv(real_data / "reference" / "england_wales_male_1x1.csv")
    cells = table.set_index(["year", "age"]).to_xarray()
    data = bm.MortalityData(cells["deaths"].expand_dims(cause=["all"]), cells["exposure"])
    fit = LeeCarter().fit(data.select(ages=ages))
    kappa = fit.estimates["kappa"].to_numpy()[:, 0]
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-3)
    assert fit.deviance == pytest.approx(deviance, abs=1e-3)
    assert fit.parameter_count == parameters
    assert (kappa - kappa.mean())[[0, -1]] == pytest.approx(ends, abs=1e-5)


@pytest.mark.parametrize("method", ["poisson", "svd"])
def test_noiseless_deaths_give_back_alpha_beta_and_the_rates(simulation, exact, method):
    fit = LeeCarter(method).fit(exact)
    for name in ("alpha", "beta"):
        np.testing.assert_allclose(fit.estimates[name], simulation.truth[name], atol=1e-6)
    np.testing.assert_allclose(fit.fitted().rates[0], simulation.truth["rate"], rtol=1e-6)
    assert not fit.estimates["kappa"][-1].any()
    assert not fit.estimates["delta"][-1].any()


def test_the_spline_tells_a_step_from_a_curved_trend(population):
    data = population.select(causes="cancer").replace(icd_changes=[1990])
    time = xr.DataArray(np.linspace(-1, 0, data.years.size), {"year": data.years})
    rates = 1e-3 * np.exp(-time - 0.5 * time**2 + 0.25 * (time["year"] < 1990))
    fit = LeeCarter().fit(data.replace(deaths=xr.ones_like(data.deaths) * data.exposure * rates))
    np.testing.assert_allclose(fit.estimates["delta"][0], 0.25, atol=0.002)


def test_the_second_stage_matches_each_years_deaths(population):
    data = population.select(causes=["circulatory", "infectious"])
    fit = LeeCarter("svd").fit(data)
    fitted = (fit.fitted().rates[0] * data.exposure).sum("age")
    np.testing.assert_allclose(fitted, data.deaths.sum("age"), rtol=1e-7)
    with pytest.raises(bm.FitError, match="least squares"):
        _ = fit.deviance


def test_a_match_that_would_wreck_the_young_ages_is_not_made():
    cells = {"year": 2000 + np.arange(20), "age": [20, 80]}
    logs = np.log([200, 20_000]) + np.outer(np.arange(20), [-0.05, 0])
    deaths = np.exp(logs + np.random.default_rng(0).normal(0, 0.03, logs.shape))
    data = bm.MortalityData(
        xr.DataArray(deaths[..., None], {**cells, "cause": ["all"]}),
        xr.DataArray(np.full(logs.shape, 1e6), cells),
    )
    with pytest.warns(bm.DataWarning, match="left as the SVD gives it"):
        fit = LeeCarter("svd").fit(data)
    np.testing.assert_allclose(fit.fitted().rates[0], data.rates, rtol=0.1)


def test_a_random_walk_forecast_has_the_closed_form_moments(population):
    fit = LeeCarter().fit(population.select(causes="circulatory"))
    alpha, beta = (fit.estimates[name].sel(age=70).item() for name in ("alpha", "beta"))
    steps = np.diff(fit.estimates["kappa"][:, 0])
    logs = np.log(fit.forecast(9, draws=4000, seed=1).rates.sel(age=70)[:, -1])
    assert logs.mean() == pytest.approx(alpha + 9 * beta * steps.mean(), abs=0.005)
    assert logs.std() == pytest.approx(3 * beta * steps.std(ddof=1), rel=0.05)


@pytest.mark.parametrize("dynamics", ["johansen", ARIMA(order=(1, 1, 0))])
def test_other_dynamics_are_saved_and_continue_the_trend(population, dynamics, tmp_path):
    data = population.select(causes=["circulatory", "respiratory"])
    fit = LeeCarter(dynamics=dynamics).fit(data.select(years=(None, 2009)))
    fit.save(tmp_path / "fit.nc")
    forecast = bm.load(tmp_path / "fit.nc").forecast(10, draws=200, seed=1)
    np.testing.assert_allclose(forecast.rates, fit.forecast(10, draws=200, seed=1).rates, 1e-12)
    assert bm.score(forecast, data, by=())["no_change_ratio"].item() < 1
