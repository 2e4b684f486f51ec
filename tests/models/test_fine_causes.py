"""Causes that rise, begin or end, and causes that are fitted apart."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.inference.interpreter import uncompiled
from bayesmort.terms.ages import fitted_apart
from benchmarks.fine_causes import simulated
from benchmarks.populations import SHORT

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
DATA, LAST = simulated(1e6)


def growth(fit, horizon):
    """Of the rising cause, over its true rates in the data's last year: (draw, age)."""
    return fit.forecast(horizon, seed=1).rates[:, -1].sel(cause="rising") / LAST[:, 0]


def without_rising(cells):
    """The data in which the first cause's deaths in those cells go to the last."""
    moved = DATA.deaths.sel(cause="rising", drop=True) * cells
    return DATA.replace(deaths=DATA.deaths + moved * xr.DataArray([-1, 0, 1], dims="cause"))


@pytest.fixture(scope="module")
def together():
    return bm.LeeCarter().fit(DATA, seed=1, **SHORT)


@pytest.fixture(scope="module")
def apart():
    data = DATA.replace(icd_changes={"heart": [1995], "other": [2001]})
    return bm.LeeCarter(together=False).fit(data, seed=1, **SHORT)


def test_a_cause_that_has_long_risen_goes_on_rising(together):
    lower, median, upper = growth(together, 30).sel(age=70).quantile([0.05, 0.5, 0.95])
    assert median > 2
    assert lower < np.exp(0.04 * 30) < upper


@pytest.mark.slow
def test_causes_fitted_apart_forecast_as_they_do_together(together, apart, tmp_path):
    ours, theirs = (x.forecast(20, seed=1).rates[:, -1].median("draw") for x in (apart, together))
    np.testing.assert_allclose(ours, theirs, rtol=0.08)
    assert apart.rank_probabilities.tolist() == [1]
    assert (apart.posterior["delta"].sel(cause="rising") == 0).all()
    assert (apart.posterior["delta"].sel(cause="heart", classification=1995) == 0).all()
    apart.save(tmp_path / "fit.nc")
    assert (
        bm.load(tmp_path / "fit.nc")
        .forecast(3, seed=1)
        .rates.equals(apart.forecast(3, seed=1).rates)
    )


@pytest.mark.slow
def test_their_graph_has_the_same_future(apart):
    graph = apart.model.build(apart.data, collapsed=False, horizon=15)
    draws = apart.idata.posterior.isel(draw=slice(100))
    with uncompiled():
        found = pm.sample_posterior_predictive(
            xr.Dataset(dict(draws.data_vars), draws.coords),
            graph,
            var_names=["future_rate"],
            random_seed=1,
            progressbar=False,
        )
    theirs = np.log(found.posterior_predictive["future_rate"].data[:, :, -1]).reshape(200, -1)
    ours = np.log(apart.forecast(15, seed=1).rates.data[:, -1]).reshape(2000, -1)
    assert abs((theirs.mean(axis=0) - ours.mean(axis=0)) / ours.std(axis=0)).max() < 0.3
    np.testing.assert_allclose(theirs.std(axis=0), ours.std(axis=0), rtol=0.25)


def test_many_causes_are_apart_unless_relations_are_asked_for():
    assert [fitted_apart(bm.LeeCarter(), count) for count in (8, 9)] == [False, True]
    assert not fitted_apart(bm.LeeCarter(rank=1), 19)
    with pytest.raises(bm.SpecificationError, match="have no relations"):
        bm.LeeCarter(together=False, rank=1)


@pytest.mark.slow
def test_a_cause_that_begins_late_is_learned_from_its_own_years():
    data = without_rising(DATA.deaths["year"] < 2005).replace(icd_changes={"other": [2005]})
    fit = bm.LeeCarter().fit(data, seed=1, **SHORT)
    assert growth(fit, 1).sel(age=70).median() == pytest.approx(np.exp(0.04), rel=0.06)
    assert growth(fit, 20).sel(age=70).quantile(0.05) > 1
    assert "begins in about 2005" in " ".join(fit.notes)


@pytest.mark.slow
def test_a_cause_that_has_ended_and_ages_that_never_had_one_stay_near_zero():
    ended = without_rising(DATA.deaths["year"] >= 2010).replace(icd_changes=[2010])
    fit = bm.LeeCarter().fit(ended, seed=1, **SHORT)
    assert growth(fit, 20).quantile(0.95) < 0.01
    assert "has ended" in " ".join(fit.notes)
    old_only = bm.LeeCarter().fit(without_rising(DATA.deaths["age"] < 65), seed=1, **SHORT)
    found = growth(old_only, 20)
    assert found.sel(age=50).quantile(0.95) < 0.01 < 1.3 < found.sel(age=75).median()


def test_a_view_of_one_cause_leaves_the_others(together):
    forecast = together.forecast(30, draws=200, seed=1)
    viewed = forecast.with_long_term_rate(-0.04, years=5, taper=None, cause="rising")
    logs = np.log(viewed.rates.sel(cause="rising")).mean("draw")
    np.testing.assert_allclose(logs[-1] - logs[-2], np.log(1.04))
    assert viewed.rates[..., 1:].equals(forecast.rates[..., 1:])


def test_a_lagged_covariate_is_the_same_series_moved_later():
    series = pd.Series(np.sin(np.arange(60) / 5), np.arange(1965, 2025), name="smoking")
    data = DATA.select(causes=["heart"])
    lagged = bm.VECM(covariates=series, covariate_lag=10).fit(data, seed=1)
    moved = bm.VECM(covariates=series.rename(lambda year: year + 10)).fit(data, seed=1)
    assert lagged.forecast(15, seed=1).rates.equals(moved.forecast(15, seed=1).rates)
