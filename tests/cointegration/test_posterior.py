"""Equilibrium errors, common factors and impulse responses from a Bayesian fit."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.cointegration import common_factors, equilibrium_errors, impulse_responses
from bayesmort.dynamics.process import Process
from bayesmort.posterior.draws import some_draws


@pytest.fixture(scope="module")
def table(planted):
    return planted.simulate(150)


@pytest.fixture(scope="module")
def fit(table):
    """Only a quarter of the draws have rank 1, and the medians below need thousands."""
    model = bm.VECM(dynamics="cointegrated", priors={"loading_scale": 0.3, "relation_odds": 1})
    return model.fit(table, seed=1, draws=8000)


def changed(fit, **variables):
    return replace(fit, posterior=fit.posterior.assign(variables))


def covered(draws, truth):
    lower, upper = draws.quantile([0.025, 0.975], "draw").to_numpy()
    return np.mean((lower - 1e-9 <= truth) & (truth <= upper + 1e-9))


@pytest.mark.slow
def test_equilibrium_errors_cover_the_planted_ones(fit, table):
    errors = equilibrium_errors(fit, 1, normalize="a").sel(vector=1)
    truth = (table["a"] - 2 * table["b"]).to_numpy()
    assert covered(errors, truth - truth.mean()) > 0.85
    assert np.corrcoef(errors.median("draw"), truth)[0, 1] > 0.99
    assert {"year", "median", "lower", "upper"} <= set(bm.summarize(errors))


def test_equilibrium_errors_depend_on_pi_alone(fit, table):
    errors = equilibrium_errors(fit, 1, normalize="b")
    row = fit.posterior["Pi"].to_numpy().reshape(-1, 3, 3)[errors["draw"], 0]
    expected = (row / row[:, [1]]) @ (table - table.mean()).to_numpy().T
    np.testing.assert_allclose(errors[..., 0], expected, atol=1e-8)


@pytest.mark.slow
def test_factors_agree_with_maximum_likelihood(fit, table):
    parts, classical = common_factors(fit, 1), common_factors(table, 1, trend="constant")
    for name in ("factor", "component", "variance_share", "permanent"):
        assert covered(parts[name], classical[name].to_numpy()) > 0.95
    agreement = xr.corr(parts["factor"], classical["factor"], "year")
    assert (agreement > 0).all()
    assert (agreement.median("draw") > 0.99).all()
    np.testing.assert_allclose(xr.dot(parts["weight"], parts["loading"], dim="cause"), 0, atol=1e-9)
    xr.testing.assert_allclose(parts["permanent"] + parts["transitory"], parts["observed"])


@pytest.mark.slow
def test_rotating_a_draw_changes_no_factor(fit):
    class Rotated(type(fit)):
        def relations(self, rank, *, normalize):
            pairs = super().relations(rank, normalize=normalize)
            turn = np.random.default_rng(0).standard_normal((pairs.sizes["sample"], rank, rank))
            alpha, beta = pairs["alpha"].to_numpy(), pairs["beta"].to_numpy()
            return pairs.copy(data={"alpha": alpha @ np.linalg.inv(turn).mT, "beta": beta @ turn})

    plain, rotated = common_factors(fit, 2), common_factors(Rotated(**vars(fit)), 2)
    assert not np.allclose(plain["relation"], rotated["relation"])
    for name in ("factor", "weight", "component", "variance_share", "transitory"):
        np.testing.assert_allclose(rotated[name], plain[name], rtol=1e-5, atol=1e-5)


def test_under_adaptive_dynamics_the_transitory_part_leaves_no_trace(fit):
    like = xr.ones_like(fit.posterior["level"].isel(year=0, drop=True))
    fit = changed(
        fit,
        transitory_share=like * [0.1, 0.5, 0.3],
        drift_gain=like * [0.05, 0.2, 0.0],
        drift_persistence=like * 0.7,
    )
    parts = common_factors(fit, 1).isel(draw=slice(20), year=-1)
    draws = some_draws(fit.posterior, parts["draw"].to_numpy())
    process = Process.after(draws, draws["level"].to_numpy())
    ends = [
        replace(process, level=parts[start].to_numpy()).run(np.zeros((20, 300, 3)))[:, -1]
        for start in ("observed", "permanent")
    ]
    assert abs(parts["transitory"]).max() > 0.1
    np.testing.assert_allclose(*ends, atol=1e-6)


def test_responses_cover_the_planted_ones(fit, planted):
    step = np.eye(3) + planted.loading @ planted.relation.T
    truth = np.array([np.linalg.matrix_power(step, h) for h in range(9)])
    assert covered(impulse_responses(fit, 8, shock="unit"), truth) > 0.85
    classical = impulse_responses(bm.baselines.Johansen(1, trend="constant").fit(fit.data), 8)
    assert covered(impulse_responses(fit, 8, rank=1), classical.to_numpy()) > 0.95


def test_the_default_rank_is_the_commonest_among_stable_draws(fit):
    for rank in (1, 2):
        stable = changed(fit, largest_root=1 + 0.1 * (fit.posterior["rank"] != rank))
        assert equilibrium_errors(stable).attrs["rank"] == rank


def test_explosive_draws_are_left_out_and_counted(fit):
    fit = replace(fit, posterior=fit.posterior.isel(draw=slice(1000)))

    def with_stable(count):
        roots = np.where(np.arange(4000) < count, 1.0, 1.1).reshape(4, -1)
        return changed(fit, largest_root=(("chain", "draw"), roots))

    responses = impulse_responses(with_stable(1000), 1)
    assert responses["draw"].to_numpy().tolist() == list(range(1000))
    assert responses.attrs["explosive_share"] == 0.75
    with pytest.warns(bm.ExplosiveDynamicsWarning, match="Only 50 of 4,000"):
        impulse_responses(with_stable(50), 1)
    with pytest.raises(bm.FitError, match="explosive"):
        equilibrium_errors(with_stable(0))


@pytest.mark.slow
def test_at_rank_zero_everything_is_permanent(fit):
    walks = changed(fit, rank=0 * fit.posterior["rank"], Pi=0 * fit.posterior["Pi"])
    parts = common_factors(walks)
    assert parts.sizes["number"] == 3
    assert not parts["transitory"].any()
    with pytest.raises(bm.SpecificationError, match="no posterior draws of rank 1"):
        equilibrium_errors(walks)


def test_bad_input_is_explained(fit, table):
    for call, message in [
        (lambda: equilibrium_errors(table), "Bayesian VECM fit"),
        (lambda: equilibrium_errors(fit, 0), "at least 1"),
        (lambda: common_factors(fit, var_order=2), "its own var_order"),
        (lambda: impulse_responses(table), "needs a VECM fit"),
        (lambda: impulse_responses(bm.baselines.NoChange().fit(table)), "needs a VECM fit"),
        (lambda: impulse_responses(fit, shock="cholesky"), "Unknown shock"),
        (lambda: impulse_responses(fit, rank=3), "ranks drawn"),
    ]:
        with pytest.raises(bm.SpecificationError, match=message):
            call()
