"""PyMC's and ArviZ's own functions, on fits of all four models."""

import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats

import bayesmort as bm
from bayesmort.inference.containers import groups_of
from tests.models.variants import VARIANTS

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]
DRAWS = ("chain", "draw")
FORMATS = Path(__file__).parent / "formats"
BAYESIAN = ["vecm", "lee-carter", "heligman-pollard", "cause-logit"]


@pytest.fixture(scope="module")
def short_fit(untidy):
    """Too short to converge, which none of these comparisons needs."""

    @cache
    def fit(name):
        causes = {"curve": ["external"], "curve-held": ["cancer", "external"]}.get(name)
        ages = (50, None) if name == "cbd" else None
        with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
            return VARIANTS[name].fit(
                untidy.select(causes=causes, ages=ages), seed=1, draws=20, tune=100, chains=2
            )

    return fit


def assert_graph_gives_the_posterior(fit):
    """From the free variables alone, PyMC computes the draws that the fit reports."""
    graph = fit.model.build(fit.data, collapsed=False)
    given = groups_of(fit.idata)["posterior"].isel(draw=slice(4))
    free = given[[variable.name for variable in graph.free_RVs]]
    compared = 0
    for name, values in pm.compute_deterministics(free, model=graph, progressbar=False).items():
        cause, _, own = name.rpartition("::")
        # PyMC simulates the data again for this one, which is a function of them.
        if own in given and (own, fit.model.name) != ("level", "vecm"):
            expected = (given[own].sel(cause=cause) if cause else given[own]).to_numpy()
            assert values.to_numpy().ravel() == pytest.approx(expected.ravel(), rel=1e-6, abs=1e-9)
            compared += 1
    assert compared >= 3


@pytest.mark.parametrize("name", VARIANTS)
def test_idata_has_the_free_variables_of_the_textbook_graph(name, short_fit):
    assert_graph_gives_the_posterior(short_fit(name))


@pytest.mark.parametrize("name", BAYESIAN)
def test_so_has_that_of_a_fit_in_the_first_format(name):
    assert_graph_gives_the_posterior(bm.load(FORMATS / f"version-1-{name}.nc"))


def test_the_first_drift_is_recovered_where_a_file_lacks_it(short_fit):
    fit = short_fit("vecm")
    older = replace(fit, posterior=fit.posterior.drop_vars("first_drift"))
    ours, theirs = (groups_of(f.idata)["posterior"]["initial_drift"] for f in (fit, older))
    # In a draw whose filter forgets at once, nothing of it reaches the last year.
    assert (abs(theirs - ours) < 1e-3).mean() > 0.95


@pytest.mark.parametrize("name", ["lee-carter", "logit", "logit-paper", "curve", "curve-held"])
def test_pymc_simulates_deaths_from_the_posterior(name, short_fit):
    fit = short_fit(name)
    graph = fit.model.build(fit.data, collapsed=False)
    names = [variable.name for variable in graph.observed_RVs]
    trace = pm.sample_posterior_predictive(fit.idata, model=graph, random_seed=1, progressbar=False)
    theirs = np.concatenate([trace.posterior_predictive[name] for name in names], -1)
    ours = fit.posterior_predictive(draws=40, seed=1)
    totals = theirs.sum(axis=(2, 3)).reshape(40, -1)
    assert totals.mean(axis=0) == pytest.approx(ours.sum(("year", "age")).mean("draw"), rel=0.02)
    assert (totals.std(axis=0) < 0.05 * totals.mean(axis=0)).all()


def test_pymc_simulates_series_from_the_posterior(adults):
    fit = bm.VECM().fit(adults.select(years=(1990, None)), seed=1)
    graph, some = fit.model.build(fit.data, collapsed=False), fit.idata.isel(draw=slice(500))
    trace = pm.sample_posterior_predictive(some, model=graph, random_seed=1, progressbar=False)
    theirs = trace.posterior_predictive["observed"][:, :, -1].to_numpy().reshape(2000, -1)
    ours = fit.posterior_predictive(draws=4000, seed=1)[:, -1]
    for quartile in (0.25, 0.5, 0.75):
        below = (theirs <= ours.quantile(quartile, "draw").to_numpy()).mean(axis=0)
        assert below == pytest.approx(quartile, abs=0.05)
    lower, upper = ours.quantile([0.01, 0.99], "draw")
    last = np.log(fit.data.standardize()[-1])
    assert ((lower < last) & (last < upper)).all()
    with pytest.raises(bm.SpecificationError, match=r"collapsed=False"):
        pm.sample_posterior_predictive(some, model=fit.model.build(fit.data), progressbar=False)


@pytest.mark.parametrize("name", ["vecm-plain", "lee-carter", "logit-paper", "curve"])
def test_pymc_computes_the_log_likelihood_that_a_fit_gives(name, short_fit):
    fit = short_fit(name)
    graph = fit.model.build(fit.data, collapsed=False)
    (theirs,) = pm.compute_log_likelihood(
        fit.idata, model=graph, progressbar=False
    ).log_likelihood.values()
    both = fit.to_arviz(log_likelihood=True, posterior_predictive=True)
    ours = both.log_likelihood[theirs.name]
    theirs = theirs.sel({dim: ours[dim] for dim in theirs.dims[2:]})
    assert ours.to_numpy() == pytest.approx(theirs.to_numpy())
    assert both.posterior_predictive[ours.name].shape[2:] == both.observed_data[ours.name].shape


def test_a_years_likelihood_is_normal_with_its_precision_integrated_out():
    changes = np.random.default_rng(0).standard_t(3, (29, 2))
    priors = {"drift_gain": 0, "transitory_share": 0}
    fit = bm.VECM(rank=0, priors=priors).fit(np.cumsum([[0, 0], *changes], axis=0), seed=1)
    draw, year = fit.posterior.isel(chain=1, draw=5), abs(changes).max(axis=1).argmax()

    def density(log_weight):
        law = stats.multivariate_normal(draw["Phi"][:, 0], draw["Sigma"] / np.exp(log_weight))
        return law.pdf(changes[year]) * stats.norm.pdf(log_weight, 0, 0.7)

    ours = fit.to_arviz(log_likelihood=True).log_likelihood["observed"][1, 5, year]
    assert float(ours) == pytest.approx(np.log(integrate.quad(density, -6, 6)[0]), abs=1e-4)


def test_arviz_prefers_the_vecm_that_made_the_data():
    table = bm.datasets.simulate_vecm(
        np.c_[[-0.4, 0.2]], np.c_[[1.0, -1.0]], np.eye(2), years=150, seed=1
    )
    options = {"dynamics": "cointegrated", "priors": {"loading_scale": 1}}
    fits = {f"rank {r}": bm.VECM(rank=r, **options).fit(table, seed=1) for r in (0, 1)}
    ranking = az.compare({k: fit.to_arviz(log_likelihood=True) for k, fit in fits.items()})
    assert ranking.index[0] == "rank 1"
    assert ranking["weight"].iloc[0] > 0.8


@pytest.mark.filterwarnings("ignore:.*Pareto")
def test_arviz_compares_the_three_age_models(short_fit):
    names = ("lee-carter", "logit", "lee-carter-poisson")
    ranking = az.compare({k: short_fit(k).to_arviz(log_likelihood=True) for k in names})
    assert set(ranking.index) == set(names)
    assert ranking["weight"].sum() == pytest.approx(1, abs=0.02)
