"""Fits from the draws of other samplers."""

import warnings

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.inference.containers import arviz_container, groups_of
from bayesmort.inference.interpreter import uncompiled

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("interpreted"),
    pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning"),
]
WALK = bm.LeeCarter(dynamics="random-walk")


def sampled(graph, draws=8, **options):
    """A few draws of PyMC's own NUTS, whose steps are kept few since nothing is compiled."""
    with graph, uncompiled(), warnings.catch_warnings(action="ignore"):
        nuts = pm.NUTS(
            graph.continuous_value_vars, max_treedepth=2, early_max_treedepth=2, step_scale=0.01
        )
        return pm.sample(
            draws, tune=5, chains=2, cores=1, step=nuts, random_seed=1, progressbar=False,
            compute_convergence_checks=False, **options,
        )  # fmt: skip


@pytest.fixture(scope="module")
def data(adults):
    return adults.select(years=(1995, 2006), ages=(70, None))


@pytest.fixture(scope="module")
def trace(data):
    return sampled(WALK.build(data, collapsed=False))


def test_pymcs_draws_become_a_fit_that_forecasts_and_saves(data, trace, tmp_path):
    with pytest.warns(bm.ConvergenceWarning, match="did not converge"):
        fit = WALK.from_draws(trace, data)
    for name in ("alpha", "beta", "kappa", "delta", "Sigma", "Phi", "dispersion"):
        assert fit.posterior[name].to_numpy() == pytest.approx(trace.posterior[name].to_numpy())
    fit.save(tmp_path / "fit.nc")
    forecast = bm.load(tmp_path / "fit.nc").forecast(3, seed=1)
    assert forecast.rates[:, 0].median("draw").to_numpy() == pytest.approx(data.rates[-1], rel=0.3)


def test_the_free_variables_are_enough(data, trace):
    names = [variable.name for variable in WALK.build(data, collapsed=False).free_RVs]
    alone = WALK.from_draws(groups_of(trace)["posterior"][names], data)
    xr.testing.assert_allclose(alone.posterior, WALK.from_draws(trace, data).posterior)


@pytest.mark.parametrize("collapsed", [True, False])
def test_a_rank_that_was_summed_out_or_sampled_is_in_the_fit(collapsed, data):
    model = bm.VECM(dynamics="cointegrated", priors={"relation_odds": 1})
    trace = sampled(model.build(data, collapsed=collapsed), draws=20)
    fit = model.from_draws(trace, data)
    assert fit.rank_probabilities.sum() == pytest.approx(1)
    assert (fit.posterior["Pi"].any(("cause", "regressor")) == fit.posterior["rank"]).all()
    # Each draw is one of the sampler's. The explosive ones are not among them.
    if not collapsed:
        ours, theirs = (x.posterior["Sigma"].data[..., 0, 0].ravel() for x in (fit, trace))
        source = abs(ours[:, None] - theirs).argmin(axis=1)
        assert (
            fit.posterior["rank"].data.ravel() == trace.posterior["rank"].data.ravel()[source]
        ).all()


@pytest.mark.parametrize(
    "model", [bm.VECM(), bm.CauseLogit(), bm.HeligmanPollard()], ids=lambda model: model.name
)
def test_a_fits_own_draws_give_it_back(model, adults):
    data = adults.select(years=(1995, 2006))
    fit = model.fit(data, seed=1, draws=10, tune=60, chains=2)
    again = model.from_draws(fit.idata, data)
    for name, values in fit.posterior.items():
        assert again.posterior[name].dims == values.dims
        if name != "rank_probability":
            assert again.posterior[name].to_numpy() == pytest.approx(values, rel=1e-6, abs=1e-9)


def without_its_record(trace):
    return arviz_container({k: v for k, v in groups_of(trace).items() if k != "constant_data"})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t, d: bm.CauseLogit().from_draws(t, d), "of another model"),
        (lambda t, d: bm.LeeCarter().from_draws(t, d), "other options or priors"),
        (lambda t, d: WALK.from_draws(t, d.replace(exposure=2 * d.exposure)), "of other data"),
        (
            lambda t, d: WALK.from_draws(without_its_record(t), d.replace(deaths=d.deaths + 1)),
            "of other data",
        ),
        (
            lambda t, d: WALK.from_draws(
                t.posterior, d.replace(deaths=d.deaths[:, :, ::-1].assign_coords(cause=d.causes))
            ),
            "are not what this model",
        ),
        (
            lambda t, d: WALK.from_draws(t.posterior, d.select(ages=(75, None))),
            "no 'level' of shape",
        ),
        (lambda t, d: bm.LeeCarter().from_draws(t.posterior, d), "have no 'relation_raw'"),
        (
            lambda t, d: bm.LeeCarter(dynamics="random-walk", likelihood="poisson").from_draws(
                t.posterior, d
            ),
            "dispersion', and this model has not",
        ),
        (lambda t, d: WALK.from_draws(groups_of(t)["posterior"].shift(draw=1), d), "interrupted"),
        (lambda t, d: WALK.from_draws({"alpha": np.zeros(3)}, d), "what pymc.sample returns"),
    ],
)
def test_draws_of_something_else_get_a_clear_error(data, trace, call, message):
    with pytest.raises(bm.SpecificationError, match=message):
        call(trace, data)


def test_draws_of_an_extended_graph_do_not_pass_in_silence(data):
    with WALK.build(data) as graph:
        kappa = graph["kappa"]
        pm.Potential(
            "tails", pm.logp(pm.StudentT.dist(3, sigma=0.01), kappa[1:] - kappa[:-1]).sum()
        )
    trace = sampled(graph)
    with pytest.warns(bm.ExtensionWarning, match="terms that this model lacks"):
        WALK.from_draws(trace, data)
    with pytest.warns(bm.ExtensionWarning, match="'tails' bears on the years"):
        WALK.from_draws(trace, data, graph=graph)


def test_a_deterministic_in_the_draws_is_no_extension(data):
    with WALK.build(data) as graph:
        pm.Deterministic("last_rate", pm.math.exp(graph["alpha"]), dims=("age", "cause"))
    trace = sampled(graph)
    fit = WALK.from_draws(trace, data)
    assert "last_rate" in fit.posterior
    assert not any("this model lacks" in note for note in fit.notes)
    # Without the sampler's log density, it might be a parameter.
    with pytest.warns(bm.ExtensionWarning, match="terms that this model lacks"):
        WALK.from_draws(groups_of(trace)["posterior"], data)


def test_a_variable_of_ones_own_may_be_named_for_the_future(data):
    with WALK.build(data) as graph:
        pm.Normal("future_cost", graph["alpha"].mean())
    trace = sampled(graph)
    fit = WALK.from_draws(trace, data, graph=graph)
    np.testing.assert_allclose(fit.posterior["future_cost"], trace.posterior["future_cost"])
