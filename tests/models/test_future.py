"""The forecast is the posterior predictive of the graph, and the sum of its terms."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayesmort as bm
from examples.own_model import TwoFactor

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning"),
    pytest.mark.usefixtures("interpreted"),
]
BRIEF = {"seed": 1, "draws": 150, "tune": 60, "chains": 2}
HORIZON = 15


def cases():
    """Between them they have every term, and causes with and without a total."""
    men, women = (bm.datasets.example_population(sex, pandemic=True) for sex in ("male", "female"))
    old, wives = (x.select(years=(2004, 2021), ages=(65, None)) for x in (men, women))
    two = old.regroup(causes={"rest": [cause for cause in old.causes if cause != "cancer"]})
    return {
        "lee-carter": (bm.LeeCarter(), two),
        "textbook": (bm.LeeCarter(misfit=False, rotate=False, reconcile=False), two),
        "cause-logit": (bm.CauseLogit(), two.select(years=(None, 2019))),
        "cbd": (bm.CBD(cohort=True), old.total()),
        "heligman-pollard": (bm.HeligmanPollard(), two.select(years=(None, 2019))),
        "own": (TwoFactor(), old.total()),
        "vecm": (bm.VECM(), two),
        "joint": (bm.Joint(), {"men": two, "women": wives.total()}),
    }


@pytest.fixture(scope="module", params=cases())
def fit(request):
    model, data = cases()[request.param]
    return model.fit(data, **BRIEF)


def by_population(result):
    return result if isinstance(result, dict) else {None: result}


def test_future_rate_has_the_law_of_the_forecast(fit):
    graph = fit.model.build(fit.data, collapsed=False, horizon=HORIZON)
    posterior = fit.idata.posterior
    twice = xr.concat([xr.Dataset(dict(posterior.data_vars), posterior.coords)] * 2, "draw")
    drawn = pm.sample_posterior_predictive(
        twice.assign_coords(draw=range(twice.sizes["draw"])),
        model=graph,
        var_names=["future_rate"],
        random_seed=1,
        progressbar=False,
    ).posterior_predictive["future_rate"]
    drawn = drawn.stack(sample=("chain", "draw")).rename(future_year="year")
    for label, forecast in by_population(fit.forecast(HORIZON, draws=3000, seed=1)).items():
        own = drawn if label is None else drawn.sel(population=label, cause=forecast.causes)
        ours, theirs = np.log(forecast.rates), np.log(own)
        spread = ours.quantile(0.84, "draw") - ours.quantile(0.16, "draw")
        shift = (theirs.median("sample") - ours.median("draw")) / spread
        ratio = (theirs.quantile(0.84, "sample") - theirs.quantile(0.16, "sample")) / spread
        # With 600 draws, the standard errors of these are about 0.03 and 0.04.
        assert shift.shape == ours.shape[1:]
        assert abs(shift).max() < 0.16
        assert abs(ratio - 1).max() < 0.25
        assert float(ratio.mean()) == pytest.approx(1, abs=0.1)


def test_the_components_add_up_to_the_forecast(fit):
    forecasts = by_population(fit.forecast(HORIZON, draws=300, seed=2))
    for label, parts in by_population(fit.components(HORIZON, draws=300, seed=2)).items():
        rates = forecasts[label].rates
        assert parts.dims == ("draw", "term", *rates.dims[1:])
        np.testing.assert_allclose(parts.sum("term"), np.log(rates), atol=1e-10)
        assert not parts.sel(term="level").diff("year").any()


@pytest.mark.parametrize(
    ("options", "terms"),
    [
        ({}, ["period", "long term", "departure", "open group"]),
        ({"rotate": False, "cohort": True}, ["period", "cohort", "departure", "open group"]),
        ({"misfit": False, "rotate": False, "reconcile": False}, ["period"]),
    ],
)
def test_the_options_name_the_terms_of_both_graph_and_forecast(population, options, terms):
    data, model = (
        population.select(years=(2005, None), ages=(70, None)).total(),
        bm.LeeCarter(**options),
    )
    graph = model.build(data, collapsed=False, horizon=3)
    parts = model.fit(data, seed=1, draws=10, tune=20, chains=1).components(3, draws=5)
    assert list(parts["term"].data) == list(graph.coords["future_term"]) == ["level", *terms]
    free = {variable.name for variable in graph.free_RVs}
    assert ("departure" in free, "long_term_raw" in free) == (
        "departure" in terms,
        "long term" in terms,
    )


def test_a_change_to_a_parameter_moves_the_future_of_the_graph(population):
    data = population.select(years=(2005, None), ages=(70, 84)).total()
    graph = bm.LeeCarter().build(data, collapsed=False, horizon=10)
    point = {x.name: pm.draw(x, random_seed=1) for x in graph.free_RVs}
    changed = [pm.do(graph, point | {"long_term_raw": np.full((1, 1), z)}) for z in (0.0, 1.0)]
    before, after = (pm.draw([x["future_rate"], x["long_term_change"]]) for x in changed)
    expected = np.arange(1, 11)[:, None, None] * (after[1] - before[1])
    np.testing.assert_allclose(np.log(after[0] / before[0]), expected, atol=1e-9)


def test_a_horizon_needs_the_textbook_form_and_is_not_for_a_fit(population):
    data, model = population.select(years=(2005, None), ages=(70, None)).total(), bm.LeeCarter()
    with pytest.raises(bm.SpecificationError, match="collapsed=False, horizon"):
        model.build(data, horizon=5)
    with pytest.raises(bm.SpecificationError, match="without a horizon"):
        model.fit(data, graph=model.build(data, collapsed=False, horizon=5))


def test_a_saved_fit_has_the_same_components(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    ours, theirs = (
        by_population(x.components(3, draws=20, seed=1))
        for x in (fit, bm.load(tmp_path / "fit.nc"))
    )
    for label, parts in ours.items():
        xr.testing.assert_identical(parts, theirs[label])


def test_the_prior_seldom_has_more_deaths_than_lives(population):
    deaths = bm.LeeCarter().prior_predictive(population, draws=200, seed=1)["deaths"].sum("cause")
    assert (deaths > population.exposure).any(("year", "age")).mean() < 0.05
