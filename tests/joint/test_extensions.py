"""Distributions as the joint model's priors, and outside information in its graph."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.inference.containers import groups_of
from bayesmort.inference.interpreter import uncompiled

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
SHORT = {"seed": 1, "draws": 150, "tune": 100, "chains": 2}
TINY = {"seed": 1, "draws": 20, "tune": 30, "chains": 1}


@pytest.fixture(scope="module")
def totals(sexes):
    return {label: own.total() for label, own in sexes.items()}


def test_the_likelihoods_slopes_are_its_differences(totals):
    smoking = dict(zip(range(2000, 2020), np.random.default_rng(0).random(20), strict=True))
    setup = bm.Joint(covariates={"smoking": smoking}, shock_years=[2015])._setup(totals)
    point = np.random.default_rng(1).normal(0, 0.5, (1, setup.hierarchy.size))
    values = {name: x[0] for name, (_, x) in setup.posterior(point).items()}
    for name, slope in setup.likelihood(values)[1].items():
        up, down = (
            setup.likelihood(values | {name: values[name] * (1 + x)})[0] for x in (1e-4, -1e-4)
        )
        assert (slope * values[name]).sum() == pytest.approx((up - down) / 2e-4, abs=1e-4), name


@pytest.mark.slow
def test_a_prior_and_outside_information_give_the_reweighted_posterior(totals, tmp_path):
    """The compiled fit's draws, weighted by the ratio of the priors and by the information."""
    usual = bm.Joint().fit(totals, seed=1).posterior
    life, noise = (usual[name].data.ravel() for name in ("gap_life", "common_noise"))
    before = stats.lognorm(0.5, scale=bm.Joint.default_priors(totals)["gap_life"])
    weights = stats.uniform(10, 10).pdf(life) / before.pdf(life)
    weights *= stats.norm.pdf(np.log(guess := 1.3 * noise.mean()), np.log(noise), 0.2)

    model = bm.Joint(priors={"gap_life": pm.Uniform.dist(10, 20)})
    with model.build(totals) as graph:
        pm.Normal("expert", pm.math.log(graph["common_noise"]), 0.2, observed=np.log(guess))
        pm.Deterministic("half_life", np.log(2) * graph["gap_life"])
    model.fit(totals, graph=graph, **SHORT).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    for name, draws in {"gap_life": life, "common_noise": noise}.items():
        found = fit.posterior[name].data
        expected = np.average(draws, weights=weights)
        assert found.mean() == pytest.approx(expected, abs=0.3 * found.std())
    np.testing.assert_allclose(fit.posterior["half_life"], np.log(2) * fit.posterior["gap_life"])
    assert "Uniform" in fit.summary().loc["gap_life", "prior"]
    assert np.isfinite(fit.forecast(5, draws=20, seed=1)["male"].rates).all()
    with uncompiled():
        again = model.from_draws(fit.idata, totals)
    np.testing.assert_allclose(again.posterior["half_life"], fit.posterior["half_life"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["common", "kappa"])
def test_information_on_the_paths_or_the_causes_is_refused_and_not_lost(three, sexes, name):
    model, data = bm.Joint(), {"female": sexes["female"], "male": three["men"]}
    with model.build(data) as graph:
        found = next(x for key, x in graph.named_vars.items() if key.endswith(name))
        pm.Potential("view", -(found**2).sum())
    with pytest.raises(bm.SpecificationError, match="from_draws"):
        model.fit(data, graph=graph)


@pytest.mark.slow
def test_draws_with_more_terms_get_a_warning(totals):
    with bm.Joint().build(totals) as graph, uncompiled():
        pm.Normal("bias", graph["common"][-1, 0])
        draws = groups_of(pm.sample_prior_predictive(10, random_seed=1))["prior"]
    with pytest.warns(bm.ExtensionWarning, match="terms that this model lacks"), uncompiled():
        fit = bm.Joint().from_draws(draws, totals)
    np.testing.assert_allclose(fit.posterior["bias"], draws["bias"])
    assert any("this model lacks" in note for note in bm.PlugIn.of(fit).notes)


def test_a_setting_takes_no_distribution():
    with pytest.raises(bm.SpecificationError, match="takes a number"):
        bm.Joint(priors={"log_scale": pm.HalfNormal.dist(1)})


@pytest.fixture(scope="module")
def with_causes(sexes, totals):
    return {"female": sexes["female"], "male": totals["male"]}


@pytest.mark.slow
def test_information_under_a_populations_label_is_used(with_causes):
    with bm.Joint().build(with_causes) as graph:
        pm.Normal("female::view", pm.math.log(graph["gap_life"]), 0.05, observed=np.log(5))
    fit = bm.Joint().fit(with_causes, graph=graph, **TINY)
    assert fit.posterior["gap_life"].median() == pytest.approx(5, rel=0.2)


@pytest.mark.slow
def test_a_graph_that_a_fit_would_misread_is_refused(totals):
    model = bm.Joint()
    with pytest.raises(bm.SpecificationError, match="other labels"):
        model.fit(totals, graph=model.build(list(totals.values())))
    graph = model.build(totals)
    seen = pm.observe(graph, {"sex_raw": np.zeros(graph["sex_raw"].type.shape)})
    with pytest.raises(bm.SpecificationError, match="from_draws"):
        model.fit(totals, graph=seen)
    with graph:
        pm.Deterministic("departure", 2 * graph["gap_life"])
    with pytest.raises(bm.SpecificationError, match="uses the name 'departure'"):
        model.fit(totals, graph=graph)


@pytest.mark.slow
def test_another_samplers_paths_are_kept_and_each_population_gets_its_own_causes(sexes, tmp_path):
    data = {"sample": sexes["female"], "male": sexes["male"]}
    fit = bm.Joint().fit(data, **TINY)
    with uncompiled():
        bm.Joint().from_draws(fit.idata, data, seed=2).save(tmp_path / "fit.nc")
    again = bm.load(tmp_path / "fit.nc")
    assert list(again.summary().index) == list(fit.summary().index)
    handed_on = groups_of(again.idata)["posterior"]
    np.testing.assert_allclose(handed_on["common"], fit.posterior["common"], atol=1e-9)
    assert "common_raw" not in bm.PlugIn.of(again).posterior


@pytest.mark.slow
def test_the_prior_predictive_has_a_parameter_whose_prior_is_a_distribution(totals):
    model = bm.Joint(priors={"gap_life": pm.Uniform.dist(10, 20)})
    lives = model.prior_predictive(totals, draws=5, seed=1)["gap_life"]
    assert ((lives > 10) & (lives < 20)).all()
