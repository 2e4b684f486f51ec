"""A joint fit answers to the calls of any other."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.inference.containers import groups_of
from bayesmort.inference.interpreter import uncompiled
from bayesmort.terms.departure import Departure

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")


@pytest.fixture(scope="module")
def calm():
    """Women by two causes, and men in total from a later year."""
    women, men = (
        bm.datasets.example_population(sex).select(years=(2000, None), ages=(65, None))
        for sex in ("female", "male")
    )
    rest = [cause for cause in women.causes if cause != "cancer"]
    return {
        "women": women.regroup(causes={"rest": rest}),
        "men": men.total().select(years=(2004, None)),
    }


@pytest.fixture(scope="module")
def data(calm):
    """Both have a fifth more deaths in 2015."""
    return {
        label: own.replace(deaths=own.deaths.where(own.deaths["year"] != 2015, 1.2 * own.deaths))
        for label, own in calm.items()
    }


@pytest.fixture(scope="module")
def fit(data):
    return bm.Joint(shock_years=[2015]).fit(data, seed=1, draws=60, tune=80, chains=2)


def test_it_is_a_fit(fit):
    assert isinstance(fit, bm.Fit)


def test_excess_deaths_are_those_that_were_added(fit, calm):
    for label, excess in fit.excess_deaths().items():
        added = 0.2 * float(calm[label].deaths.sel(year=2015).sum())
        assert list(excess["cause"].data) == calm[label].causes
        found = float(excess.sel(year=2015).sum("cause").median())
        assert found == pytest.approx(added, rel=0.3)


def test_simulated_deaths_are_like_the_observed(fit, data):
    for label, deaths in fit.posterior_predictive(draws=50, seed=1).items():
        np.testing.assert_allclose(
            deaths.mean("draw").sum("age"), data[label].deaths.sum("age"), rtol=0.05
        )
    for check in fit.predictive_check().values():
        assert (check["coverage"] > 0.85).all()
    assert fit.residuals()["men"].shape == data["men"].deaths.shape


def test_residuals_allow_for_overdispersion(calm):
    rng, data = np.random.default_rng(0), {}
    for label, own in calm.items():
        data[label] = own.replace(deaths=own.deaths * rng.gamma(200, 1 / 200, own.deaths.shape))
    fit = bm.Joint().fit(data, seed=1, draws=20, tune=30, chains=1)
    for residuals in fit.residuals().values():
        assert 0.6 < residuals.std() < 1.2


def test_one_population_has_no_plug_in_of_its_own(fit):
    with pytest.raises(bm.SpecificationError, match="whole Bayesian fit"):
        bm.PlugIn.of(fit["men"])


@pytest.mark.slow
def test_the_log_likelihood_is_that_of_the_graph(fit):
    groups = groups_of(trace := fit.to_arviz(log_likelihood=True, posterior_predictive=True))
    graph, draw = fit.model.build(fit.data, collapsed=False), {"chain": 1, "draw": 7}
    point = {x.name: groups["posterior"][x.name].isel(draw).data for x in graph.free_RVs}
    with uncompiled():
        fixed = pm.do(graph, point)
        expected = fixed.compile_logp([fixed["deaths"]])({})
    cells = groups["log_likelihood"]["deaths"]
    assert float(cells.isel(draw).sum()) == pytest.approx(float(expected))
    assert cells.groupby("population").count().isel(draw).to_series().to_dict() == {
        "women": 100,
        "men": 80,
    }
    assert groups["posterior_predictive"]["deaths"].shape == cells.shape
    with pytest.warns(UserWarning, match="Pareto"):  # Each cell has states of its own.
        assert az.loo(trace).se > 0


@pytest.mark.slow
def test_its_own_draws_give_it_back(fit):
    with uncompiled():
        again = fit.model.from_draws(fit.idata, fit.data)
    for label, own in fit.forecast(5, draws=50, seed=1).items():
        xr.testing.assert_allclose(again.forecast(5, draws=50, seed=1)[label].rates, own.rates)


@pytest.mark.slow
def test_draws_of_the_collapsed_graph_make_a_fit(calm):
    data, model = {label: own.total() for label, own in calm.items()}, bm.Joint()
    with uncompiled():
        trace = pm.sample_prior_predictive(20, model.build(data), random_seed=1)
        fit = model.from_draws(draws := groups_of(trace)["prior"], data)
        with pytest.raises(bm.SpecificationError, match="same model and data"):
            bm.Joint(shock_years=[2015]).from_draws(draws, data)
    np.testing.assert_allclose(fit.posterior["own_state"], draws["own_state"])
    assert np.isfinite(fit["men"].components(3, draws=10, seed=1)).all()


@pytest.mark.slow
def test_the_prior_gives_deaths_where_the_data_have_them(calm):
    deaths = bm.Joint().prior_predictive(calm, draws=10, seed=1)["deaths"]
    assert deaths.notnull().all(("draw", "age")).sum("year").data.tolist() == [20, 16]


def test_slopes_age_as_the_departures_do(fit):
    """A slope at the youngest age alone has reached the next ones ten years on."""
    table = fit.totals[0]._bound.departure.table.copy(deep=True)
    table["transition"][0, :5, :5] = np.eye(5)  # Other terms' levels need not return.
    term = Departure(table)
    slope, count = np.eye(5)[:1] * -0.01, 5
    state = np.zeros((1, 2 * count + 1, 1))
    state[:, count + 1 :, 0] = slope
    quiet = [term.future(x, 10, np.random.default_rng(0)) for x in (state, 0 * state)]
    kept = term.system.transition[0, count + 1, count + 1]
    in_place = (1 - kept**10) / (1 - kept) * slope
    moved = (in_place + term.ageing(slope, 10)[:, -1, :, 0]) @ term.system.reading[0, :, :count].T
    np.testing.assert_allclose(moved, (quiet[0] - quiet[1])[:, -1, :, 0], atol=1e-7)
    assert (term.ageing(slope, 10)[0, -1, 1:3] < 0).all()
