"""Causes that add up to a model of all causes together."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.forecasting.shares import log_shares

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
SHORT = {"seed": 1, "draws": 100, "tune": 150, "chains": 2}
LEVELS = (0.05, 0.5, 0.95)


@pytest.fixture(scope="module")
def whole(population):
    data = population.select(years=(1985, None), ages=(60, None))
    return data.regroup(causes={"rest": ["infectious", "respiratory", "external", "other"]})


@pytest.fixture(scope="module")
def fit(whole):
    return bm.LeeCarter().fit(whole, **SHORT)


def test_the_sum_of_the_causes_is_distributed_as_an_all_cause_fit(whole, fit):
    alone = bm.LeeCarter().fit(whole.total(), **SHORT)
    xr.testing.assert_equal(fit.total.posterior, alone.posterior)
    ours, theirs = (
        each.forecast(40, draws=4000, seed=1).life_expectancy(65)[:, -1].quantile(LEVELS)
        for each in (fit, alone)
    )
    np.testing.assert_allclose(ours, theirs, atol=0.08 * float(theirs[2] - theirs[0]))


def test_the_causes_add_up_to_the_total_in_every_draw(fit):
    shares = np.exp(fit.components(20, draws=50, seed=1).sel(term="shares"))
    np.testing.assert_allclose(shares.sum("cause"), 1)
    rates, total = (x.forecast(20, draws=50, seed=1).rates.sum("cause") for x in (fit, fit.total))
    np.testing.assert_allclose(rates, total)


def test_the_unsteady_cause_takes_a_turn_of_the_total():
    """Two equal causes share a small gap as their standard deviations do."""
    variances, causes = np.array([0.03, 0.003]) ** 2, np.log([0.01, 0.01])
    total = np.log(0.02) + 0.01
    moved = total + log_shares(causes, total, variances) - causes
    assert moved == pytest.approx(0.02 * np.sqrt(variances) / np.sqrt(variances).sum(), abs=1e-4)


@pytest.mark.slow
def test_the_total_is_saved_and_chunks_do_not_matter(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    chunks = bm.load(tmp_path / "fit.nc").forecast_chunks(5, draws=300, chunk_size=70, seed=2)
    again = xr.concat([chunk.rates for chunk in chunks], "draw")
    xr.testing.assert_equal(again, fit.forecast(5, draws=300, seed=2).rates)


def test_a_scenario_for_one_cause_still_moves_the_total(fit):
    forecast = fit.forecast(5, draws=50, seed=1)
    assert (forecast.shock({"cancer": 0.5}).gain_over(forecast, 65) > 0.5).all()


@pytest.mark.parametrize("options", [{"reconcile": False}, {"misfit": False}])
def test_the_papers_models_have_no_total(whole, fit, options):
    own = bm.LeeCarter(**options).fit(whole, **SHORT)
    assert own.total is None
    assert own.posterior.equals(fit.posterior) == own.model.misfit


@pytest.mark.usefixtures("interpreted")
@pytest.mark.slow
def test_a_deterministic_changes_no_forecast(whole):
    data, model = whole.select(years=(2005, None), ages=(75, None)), bm.LeeCarter()
    brief = {"seed": 1, "draws": 10, "tune": 20, "chains": 1}
    plain = model.fit(data, graph=model.build(data), **brief)
    with model.build(data) as graph:
        pm.Deterministic("last_rate", pm.math.exp(graph["alpha"]), dims=("age", "cause"))
    fit = model.fit(data, graph=graph, **brief)
    assert (fit.notes, fit.total is None) == (plain.notes, False)
    xr.testing.assert_allclose(*(x.forecast(30, draws=50, seed=1).rates for x in (fit, plain)))


@pytest.mark.usefixtures("interpreted")
@pytest.mark.slow
def test_outside_information_can_bear_on_the_total(whole):
    data, model = whole.select(years=(2005, None), ages=(75, None)), bm.LeeCarter()
    with model.build(data) as graph:
        pm.Normal("expert", graph["total::long_term_change"][0, 0], 1e-5, observed=-0.02)
    fit = model.fit(data, graph=graph, seed=1, draws=20, tune=60, chains=1)
    change = fit.total.posterior["long_term_change"].sel(age=75)
    np.testing.assert_allclose(change, -0.02, atol=1e-4)


@pytest.mark.slow
def test_some_of_the_causes_have_no_total(adult_fit):
    assert adult_fit.total is None


def test_a_missing_count_does_not_lower_the_total(whole):
    deaths = whole.deaths.copy()
    deaths[-1, 2, 0] = np.nan
    total = bm.LeeCarter().fit(whole.replace(deaths=deaths), **SHORT).total.data
    np.testing.assert_allclose(total.deaths, whole.total().deaths, rtol=0.05)
