"""The PyMC graphs: their names, and the compiled kernels against them."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from pytensor.compile.mode import Mode
from scipy import stats

import bayesmort as bm
from bayesmort.graphs.graph import graph_of
from bayesmort.graphs.sampling import _density
from bayesmort.inference.flat_graph import FlatGraph
from tests.models.variants import VARIANTS

pytestmark = pytest.mark.usefixtures("interpreted")


def pytensors_own(graph):
    """The graph's density and gradient at a flat vector, with none of our evaluation."""
    outputs, as_written = [graph.logp(), graph.dlogp()], Mode("py", optimizer=None)
    function, places = (
        pytensor.function(graph.value_vars, outputs, as_written),
        FlatGraph(graph).places,
    )
    return lambda point: function(*(point[at] for at in places.values()))


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.slow
def test_kernel_has_the_density_and_gradient_of_the_graph(name, untidy):
    model = VARIANTS[name]
    data = untidy.select(causes=["external"]) if name.startswith("curve") else untidy
    data = untidy.total().replace(every_cause=True) if name.endswith("total") else data
    data = data.select(ages=(50, None)) if name == "cbd" else data
    target, graph = model.form.terms.of(model, data).structure.target, model.build(data)
    flat, function, density = FlatGraph(graph), pytensors_own(graph), target.density()
    assert set(flat.places) == set(target.layout.blocks)
    order, mixed, differences = np.argsort(target.layout.join(flat.places)), flat.density(), []
    for z, direction in np.random.default_rng(0).standard_normal((3, 2, target.layout.size)):
        points = target.whitening.parameters(z + np.outer([0, 1, -1], direction))
        points = points @ target.layout.to_graph().T
        theta, ahead, behind = points[:, order]
        (value, gradient), (fast_value, fast_gradient) = function(theta), density(z)
        # The whitening is at most quadratic, so this central difference is its exact derivative.
        assert fast_gradient @ direction == pytest.approx(gradient @ (ahead - behind) / 2, abs=1e-4)
        mixed_value, mixed_gradient = mixed(theta)
        assert mixed_gradient == pytest.approx(gradient, rel=1e-6, abs=1e-5)
        differences.append([fast_value - value, mixed_value - value])
    assert np.ptp(differences, axis=0).max() < 1e-5


@pytest.mark.parametrize(
    "priors",
    [
        {f"{name}_scale": pm.Gamma.dist(4, 8) for name in ("loading", "lag", "long_term_drift")}
        | {name: pm.Gamma.dist(6, 2) for name in ("covariance_years", "relation_odds")}
        | {"long_term_drift": pm.Normal.dist(0, 0.01), "tail_scale": pm.Gamma.dist(4, 8)},
        {f"{name}_scale": pm.Gamma.dist(4, 8) for name in ("level", "beta", "icd_step")}
        | {name: pm.LogNormal.dist(5, 1) for name in ("beta_span", "icd_step_span")},
    ],
    ids=["dynamics", "ages"],
)
@pytest.mark.slow
def test_kernels_follow_priors_that_are_parameters(priors, untidy):
    options = {"var_order": 2} if "lag_scale" in priors else {"dynamics": "random-walk"}
    model = bm.LeeCarter(priors=priors, **options)
    built = graph_of(model.form.terms.of(model, untidy), collapsed=True)
    flat, function, differences = FlatGraph(built.pymc), pytensors_own(built.pymc), []
    parts = [(built.parts[0], built.parts[0].built_in.target.for_graph())]
    whole = _density(built, flat, parts, exact={})
    for noise in np.random.default_rng(0).standard_normal((3, flat.start.size)):
        point = flat.start + noise / 20
        (value, gradient), (fast_value, fast_gradient) = function(point), whole(point)
        assert fast_gradient == pytest.approx(gradient, rel=1e-4, abs=1e-3)
        differences.append(fast_value - value)
    assert np.ptp(differences) < 1e-5


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (bm.LeeCarter(), {"alpha", "beta", "kappa", "delta", "dispersion"}),
        (bm.CauseLogit(), {"intercept", "slope", "period", "delta", "dispersion"}),
        (bm.HeligmanPollard(), {*"ABCDEFGHK", "coordinate", "dispersion"}),
        (bm.VECM(), {"level", "icd_step", "gap_value"}),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
@pytest.mark.slow
def test_graphs_have_the_names_and_dimensions_of_the_posterior(model, names, untidy):
    data = untidy.select(causes=["external"]) if model.name == "heligman-pollard" else untidy
    prior = model.prior_predictive(data, draws=2, seed=1)
    for collapsed, more in ((True, {"volatility"}), (False, {"Pi", "Phi", "Sigma"})):
        graph = model.build(data, collapsed=collapsed)
        for name in names | more:
            assert ("draw", *graph.named_vars_to_dims[name]) == prior[name].dims
        assert all(v.name in graph.named_vars_to_dims or not v.ndim for v in graph.basic_RVs)
        assert graph.coords["cause"] == tuple(data.causes)


@pytest.mark.slow
def test_causes_fitted_apart_are_submodels(untidy):
    graph = bm.HeligmanPollard().build(untidy)
    assert [v.name for v in graph.observed_RVs] == [f"{c}::deaths" for c in untidy.causes]
    terms = graph.compile_logp(vars=graph.observed_RVs, sum=False)(graph.initial_point())
    assert np.isfinite(terms).all()


@pytest.mark.slow
def test_the_prior_of_a_random_walk_is_the_closed_form():
    """Given Σ a change is normal about the drift, so it is Student's t over both."""
    values = np.cumsum(np.random.default_rng(0).normal(1, 2, 12))
    model = bm.VECM(dynamics="random-walk", priors={"drift_scale": 0.5, "covariance_years": 4})
    simulated = model.prior_predictive(values, draws=1500, seed=1)["observed"][:, :, 0].to_numpy()
    changes = np.diff(values)
    law = stats.t(6, changes.mean(), changes.std() * np.sqrt(4 / 6 * 1.25))
    assert stats.kstest(np.diff(simulated)[:, 5], law.cdf).pvalue > 0.01
    assert (simulated[:, 0] == values[0]).all()


@pytest.mark.parametrize("model", [bm.VECM(), bm.LeeCarter()], ids=lambda m: m.name)
def test_the_collapsed_graph_says_what_to_simulate_from(model, untidy):
    with pytest.raises(bm.SpecificationError, match=r"build\(data, collapsed=False\)"):
        pm.sample_prior_predictive(2, model=model.build(untidy))


def test_graphs_that_cannot_be_sampled_are_refused(adults, untidy):
    model = bm.VECM()
    with pytest.raises(bm.SpecificationError, match="discrete variable 'rank'"):
        model.fit(adults, graph=model.build(adults, collapsed=False))
    with pytest.raises(bm.SpecificationError, match=r"other data.*same model and data"):
        model.fit(adults, graph=model.build(untidy))
    with pytest.raises(bm.SpecificationError, match="other options or priors"):
        model.fit(adults, graph=bm.VECM(priors={"tail_scale": 1}).build(adults))
    with pytest.raises(bm.SpecificationError, match="must come from `build`"):
        model.fit(adults, graph=pm.Model())
