"""Causes that add up to a model of all causes together."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.forecasting.reconciliation import reconciled
from bayesmort.forecasting.simulation import Simulator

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


def test_conditioning_matches_the_normal_closed_form():
    """Two equal causes: the uncertain one takes the gap to the total, and the other stays."""
    sd = np.array([0.03, 0.003])

    def causes(sets, rng):
        return np.log(0.01) + sd * rng.standard_normal((sets.size, 1, 1, 2))

    def total(sets, rng):
        return np.full((sets.size, 1, 1, 1), np.log(0.02) + 0.01)

    paths = reconciled(Simulator(causes), Simulator(total)).paths
    draws = paths(np.zeros(5000, int), np.random.default_rng(0))[:, 0, 0]
    np.testing.assert_allclose(np.exp(draws).sum(axis=1), 0.02 * np.exp(0.01))
    expected = 0.02 * sd**2 / (sd**2).sum()
    assert draws.mean(axis=0) - np.log(0.01) == pytest.approx(expected, abs=0.001)
    assert draws.std(axis=0) == pytest.approx(sd.prod() / np.hypot(*sd), rel=0.1)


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
    xr.testing.assert_equal(own.posterior, fit.posterior)


@pytest.mark.usefixtures("interpreted")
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
def test_a_graph_with_outside_information_says_that_it_has_no_total(whole):
    data, model = whole.select(years=(2005, None), ages=(75, None)), bm.LeeCarter()
    with model.build(data) as graph:
        pm.Normal("expert", graph["log_dispersion"][0], 0.1, observed=6.0)
    with pytest.warns(bm.ExtensionWarning, match="forecast on their own.*reconcile=True"):
        fit = model.fit(data, graph=graph, seed=1, draws=10, tune=20, chains=1)
    assert fit.total is None


def test_some_of_the_causes_have_no_total(adult_fit):
    assert adult_fit.total is None


def test_a_missing_count_does_not_lower_the_total(whole):
    deaths = whole.deaths.copy()
    deaths[-1, 2, 0] = np.nan
    total = bm.LeeCarter().fit(whole.replace(deaths=deaths), **SHORT).total.data
    np.testing.assert_allclose(total.deaths, whole.total().deaths, rtol=0.05)
