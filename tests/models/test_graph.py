"""The compiled kernels against the plain PyMC graph, and what users can do with that graph."""

import numpy as np
import pymc as pm
import pytensor
import pytest

import bayesmort as bm

PAPER_LOGIT = {"likelihood": "multinomial", "period_effects": False, "pool_slopes": False}
MODELS = {
    "vecm": bm.VECM(var_order=3, trend="restricted-trend"),
    "vecm-plain": bm.VECM(dynamics="cointegrated", rank=2, trend="none"),
    "lee-carter": bm.LeeCarter(),
    "lee-carter-poisson": bm.LeeCarter(likelihood="poisson", dynamics="random-walk"),
    "logit": bm.CauseLogit(time="quadratic", trend="restricted-constant"),
    "logit-paper": bm.CauseLogit(**PAPER_LOGIT),
    "curve": bm.HeligmanPollard(constant=(), trend="trend", rank=1),
    "curve-held": bm.HeligmanPollard(constant="AGKF", fixed={"B": 1}, dynamics="cointegrated"),
}


@pytest.fixture
def interpreted():
    """Graphs here run a few times each, so compiling them would be all of the wait."""
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


@pytest.mark.parametrize("name", MODELS)
def test_kernel_has_the_density_and_gradient_of_the_graph(name, untidy, interpreted):
    model = MODELS[name]
    data = untidy.select(causes=["external"]) if name.startswith("curve") else untidy
    (problem,), graph = model._problems(data), model.build(data)
    variables = [graph[block] for block in problem.layout.blocks]
    function = graph.compile_fn([graph.logp(), graph.dlogp(variables)], inputs=graph.value_vars)
    density, differences = problem.density(), []
    for z, direction in np.random.default_rng(0).standard_normal((3, 2, problem.layout.size)):
        theta, ahead, behind = problem.whitening.parameters(z + np.outer([0, 1, -1], direction))
        value, gradient = function({v.name: problem.layout.split(theta)[v.name] for v in variables})
        fast_value, fast_gradient = density(z)
        differences.append(fast_value - value)
        # The whitening is at most quadratic, so this central difference is its exact derivative.
        assert fast_gradient @ direction == pytest.approx(gradient @ (ahead - behind) / 2, abs=1e-4)
    assert np.ptp(differences) < 1e-5


def test_graph_has_named_dimensions(untidy):
    graph = bm.LeeCarter().build(untidy)
    assert graph.named_vars_to_dims["deaths"] == ("year", "age", "cause")
    assert all(variable.name in graph.named_vars_to_dims for variable in graph.basic_RVs)
    assert graph.coords["cause"] == tuple(untidy.causes)


def test_causes_fitted_apart_are_submodels(untidy, interpreted):
    graph = bm.HeligmanPollard().build(untidy)
    assert [v.name for v in graph.observed_RVs] == [f"{c}::deaths" for c in untidy.causes]
    terms = graph.compile_logp(vars=graph.observed_RVs, sum=False)(graph.initial_point())
    assert np.isfinite(terms).all()


@pytest.mark.parametrize("model", [bm.VECM(var_order=2), bm.LeeCarter()], ids=lambda m: m.name)
def test_pymc_prior_sampling_agrees_with_prior_predictive(model, untidy, interpreted):
    name = "observed" if model.name == "vecm" else "deaths"
    with model.build(untidy, collapsed=False):
        theirs = pm.sample_prior_predictive(300, random_seed=1).prior_predictive[name][0].to_numpy()
    ours = model.prior_predictive(untidy, draws=2000, seed=1)[name].to_numpy()
    # The last year, and for deaths the oldest age.
    ours, theirs = (x.reshape(len(x), -1)[:, -3:] for x in (ours, theirs))
    for quartile in (0.25, 0.5, 0.75):
        below = (theirs <= np.quantile(ours, quartile, axis=0)).mean(axis=0)
        assert below == pytest.approx(quartile, abs=0.1)


def test_an_extended_graph_gives_a_fit_with_the_new_variables(adults):
    data = adults.select(years=(2000, None), causes=["circulatory"])
    model = bm.LeeCarter(dynamics="random-walk")
    with model.build(data) as graph:
        spread = pm.HalfNormal("spread", 2.0, dims="cause")
        pm.Deterministic("double", 2 * spread, dims="cause")
        pm.Normal("expert", graph["log_dispersion"], 0.01, observed=[np.log(50)])
    fit = model.fit(data, graph=graph, seed=1)
    assert float(fit.posterior["dispersion"].mean()) == pytest.approx(50, rel=0.02)
    assert fit.posterior["double"].dims == ("chain", "draw", "cause")
    assert float(fit.posterior["double"].mean()) == pytest.approx(4 * np.sqrt(2 / np.pi), rel=0.07)
    assert fit.forecast(2, draws=10, seed=1).rates.shape == (10, 2, 8, 1)


def test_graphs_that_cannot_be_sampled_are_refused(adults, untidy):
    model = bm.VECM()
    with pytest.raises(bm.SpecificationError, match="discrete variable 'rank'"):
        model.fit(adults, graph=model.build(adults, collapsed=False))
    with pytest.raises(bm.SpecificationError, match="same model and data"):
        model.fit(adults, graph=model.build(untidy))
