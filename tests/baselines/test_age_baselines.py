"""What all three classical models of rates by age have to do."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.baselines import CauseLogit, HeligmanPollard, LeeCarter

MODELS = [LeeCarter(), LeeCarter("svd"), HeligmanPollard("random-walk"), CauseLogit(icd="dummies")]
pytestmark = pytest.mark.parametrize("model", MODELS, ids=["poisson", "svd", "curve", "logit"])


@pytest.fixture(scope="module")
def adults(population):
    return population.select(years=(1985, None), ages=(40, None), causes=["cancer", "circulatory"])


def paths(fit):
    return fit.forecast(3, draws=50, seed=1).rates


def test_a_loaded_fit_forecasts_the_same(model, adults, tmp_path):
    fit = replace(model, jump_off="observed").fit(adults)
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    assert loaded.summary().equals(fit.summary())
    xr.testing.assert_identical(paths(loaded), paths(fit))


def test_an_observed_jump_off_carries_the_last_misfit(model, adults):
    fit, observed = (replace(model, jump_off=j).fit(adults) for j in ("fitted", "observed"))
    misfit = (adults.rates / fit.fitted().rates[0]).sel(year=2019)
    np.testing.assert_allclose(paths(observed), paths(fit) * misfit)


@pytest.mark.parametrize("year", [2005, 2019])
def test_an_exceptional_year_does_not_move_the_forecast(model, adults, year):
    marked = adults.replace(exceptional_years=[year])
    shocked = marked.replace(deaths=marked.deaths * xr.where(marked.deaths["year"] == year, 1.5, 1))
    model = replace(model, jump_off="observed")
    np.testing.assert_allclose(paths(model.fit(shocked)), paths(model.fit(marked)), rtol=1e-4)


@pytest.mark.parametrize("icd", ["dummies", "ratios"])
def test_a_step_in_one_cause_stays_in_the_fit_and_out_of_the_trend(model, adults, icd):
    data = adults.replace(icd_changes={"all": [1999], "cancer": [2008]})
    earlier = (data.deaths["year"] < 2008) & (data.deaths["cause"] == "cancer")
    step = xr.where(earlier, 1.25, 1)
    model = replace(model, icd=icd)
    plain, stepped = model.fit(data), model.fit(data.replace(deaths=data.deaths * step))
    ratio = stepped.fitted().rates / plain.fitted().rates / step
    np.testing.assert_allclose(ratio, 1, atol=0.02)
    np.testing.assert_allclose(paths(stepped), paths(plain), rtol=0.02)


@pytest.mark.filterwarnings("ignore:Do not rely on.*too few deaths")
def test_zero_fractional_and_missing_cells(model, adults):
    rng = np.random.default_rng(0)
    deaths = 0.9 * rng.poisson(adults.deaths / 500)
    deaths[rng.random(deaths.shape) < 0.05] = np.nan
    deaths[10] = deaths[-1, :, 0] = np.nan
    deaths[:, 0, 1] = 0
    data = adults.replace(deaths=adults.deaths.copy(data=deaths), exposure=adults.exposure / 500)
    by_svd = model == LeeCarter("svd")
    with pytest.warns(bm.DataWarning, match="left as the SVD") if by_svd else nullcontext():
        fit = replace(model, jump_off="observed").fit(data)
    fitted = (fit.fitted().rates[0] * data.exposure).where(data.deaths.notnull())
    assert fit.converged
    # Errors in logs or ratios weigh low counts most, which pulls a fit to sparse data down.
    lowest = 0.5 if by_svd or isinstance(model, HeligmanPollard) else 0.99
    assert lowest < fitted.sum() / data.deaths.sum() < 1.05
    assert (paths(fit) > 0).all()


def test_a_classification_of_one_year_or_of_exceptional_years_only(model, adults):
    for exceptional in ([], [2019]):
        data = adults.replace(icd_changes=[2019], exceptional_years=exceptional)
        first = paths(model.fit(data)).median("draw").sel(year=2020)
        np.testing.assert_allclose(first.sel(age=75), data.rates.sel(year=2019, age=75), rtol=0.25)


def test_data_that_cannot_be_fitted_are_refused(model, adults):
    with pytest.raises(bm.DataError, match="Too few years"):
        model.fit(adults.select(years=(2017, None)))
    with pytest.raises(bm.DataError, match="no deaths from 'cancer'"):
        model.fit(adults.replace(deaths=adults.deaths * [0, 1]))
    with pytest.raises(bm.DataError, match="by age"):
        model.fit(adults.standardize())
