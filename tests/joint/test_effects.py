"""Cohorts and covariates in the joint model, on simulated populations whose effects are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from matplotlib.figure import Figure

import bayesmort as bm
from bayesmort.inference.interpreter import uncompiled

YEARS, AGES = np.arange(1990, 2015), np.arange(60, 80)
EFFECTS = {"female": 0.004, "male": 0.008}
SMOKING = pd.Series(
    np.random.default_rng(1).normal(0, 4, 45).cumsum(), range(1990, 2035), name="smoking"
)


def gamma(born):
    return -0.08 * np.exp(-(((born - 1932) / 3) ** 2))


@pytest.fixture(scope="module")
def data():
    rng, found = np.random.default_rng(0), {}
    common = rng.normal(-0.015, 0.008, YEARS.size).cumsum()
    for place, (sex, effect) in enumerate(EFFECTS.items()):
        path = common + effect * SMOKING[YEARS].to_numpy() + rng.normal(0, 0.003, YEARS.size)
        logs = -5 + 0.5 * place + 0.1 * (AGES - 60) + path[:, None] + gamma(YEARS[:, None] - AGES)
        exposure = xr.DataArray(np.full(logs.shape, 4e5), {"year": YEARS, "age": AGES})
        deaths = exposure.copy(data=rng.poisson(np.exp(logs) * exposure))
        found[sex] = bm.MortalityData(
            deaths.expand_dims(cause=["all"], axis=2), exposure, name="a", sex=sex, age_limit=80
        )
    return found


@pytest.fixture(scope="module")
def fit(data):
    return bm.Joint(cohort=True, covariates=SMOKING).fit(data, seed=1)


@pytest.mark.slow
def test_a_golden_cohort_is_found_in_both_sexes(fit):
    found = fit.posterior["gamma"].mean(("chain", "draw")).sel(cohort=range(1920, 1945))
    true = gamma(found["cohort"])
    drawn = bm.plots.cohort_effect(fit["male"], ax=Figure().subplots()).lines[-1]
    assert 1930 <= drawn.get_xdata()[drawn.get_ydata().argmin()] <= 1934
    # Its level and trend belong to the other terms.
    for own in (found - true).T:
        line = np.polynomial.Polynomial.fit(own["cohort"], own, 1)(own["cohort"].to_numpy())
        assert abs(own - line).max() < 0.02


def test_a_covariate_moves_each_forecast_by_its_known_effect(fit):
    more = SMOKING.loc[2015:] + 10
    usual, moved = (fit.forecast(5, draws=500, seed=1, covariates=x) for x in (None, more))
    for sex, effect in EFFECTS.items():
        change = np.log(moved[sex].rates / usual[sex].rates).mean(("year", "age", "cause"))
        assert abs(change.mean() - 10 * effect) < 3 * change.std() < 0.025
    with pytest.raises(bm.DataError, match="covers 1990-2034"):
        fit.forecast(30)


def test_the_terms_add_up_to_the_forecast_and_fit_the_past(fit):
    parts = fit.components(8, draws=50, seed=2)["male"]
    assert {"cohort", "covariate"} <= set(parts["term"].data)
    rates = fit.forecast(8, draws=50, seed=2)["male"].rates
    np.testing.assert_allclose(parts.sum("term"), np.log(rates), atol=1e-5)
    assert fit.predictive_check(draws=100)["male"]["coverage"].item() > 0.85
    assert 0.6 < fit.residuals()["male"].std() < 1.2


@pytest.mark.slow
def test_a_saved_fit_has_the_same_forecast_and_past(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    xr.testing.assert_allclose(*(x.forecast(5, seed=1)["male"].rates for x in (fit, loaded)))
    xr.testing.assert_allclose(*(x.residuals()["male"] for x in (fit, loaded)))


def test_the_engine_has_the_gradient_of_its_density_in_the_effects(fit):
    target, rng = fit.model._setup(fit.data).hierarchy, np.random.default_rng(0)
    density, (point, direction) = target.density(exact=True), rng.normal(0, 0.5, (2, target.size))
    ahead, behind = (density(point + x * direction)[0] for x in (1e-5, -1e-5))
    assert density(point)[1] @ direction == pytest.approx((ahead - behind) / 2e-5, rel=1e-4)


@pytest.mark.slow
def test_the_graph_gives_the_forecast_and_takes_the_draws_back(fit, data):
    with uncompiled():
        few = fit.idata["posterior"].isel(draw=slice(None, None, 20))
        few = few.to_dataset() if hasattr(few, "to_dataset") else few
        graph = fit.model.build(data, collapsed=False, horizon=6)
        future = pm.sample_posterior_predictive(
            few, graph, var_names=["future_rate"], random_seed=1, progressbar=False
        )["posterior_predictive"]["future_rate"]
    theirs = np.log(future.sel(population="male").isel(future_year=-1, cause=0))
    ours = np.log(fit.forecast(6, seed=1)["male"].rates.isel(year=-1, cause=0))
    assert (abs(theirs.mean(("chain", "draw")) - ours.mean("draw")) / ours.std("draw")).max() < 0.4
    with pytest.warns(bm.ConvergenceWarning):
        back = fit.model.from_draws(few, data)
    np.testing.assert_allclose(back.posterior["gamma"], few["gamma"], atol=1e-9)
    assert "gamma_evidence" in fit.model.build(data).named_vars


def test_a_covariate_on_a_straight_line_is_refused(fit, data):
    line = pd.Series(np.arange(25.0), YEARS, name="income")
    with pytest.raises(bm.DataError, match="cannot be told from the trend"):
        replace(fit.model, cohort=False, covariates=line).fit(data)


@pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
def test_after_a_shock_a_covariate_is_needed_only_as_far_as_the_horizon(data):
    model = bm.Joint(covariates=SMOKING.loc[:2014], shock_years=[2013])
    fit = model.fit(data, seed=1, draws=20, tune=20, chains=1)
    forecast = fit.forecast(3, draws=10, seed=1, covariates=SMOKING.loc[2015:2017])
    assert np.isfinite(forecast["male"].rates).all()
