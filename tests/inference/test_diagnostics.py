import arviz as az
import numpy as np
import pytest
import xarray as xr

from bayesmort.inference.diagnostics import Diagnostics, convergence_table


def autoregressive(persistence, draws, rng):
    values = rng.standard_normal((4, draws))
    for t in range(1, draws):
        values[:, t] += persistence * values[:, t - 1]
    return values


@pytest.mark.parametrize("draws", [101, 600])
def test_rhat_and_ess_equal_arviz(draws):
    rng = np.random.default_rng(0)
    samples = {
        "independent": autoregressive(0, draws, rng),
        "sticky": autoregressive(0.9, draws, rng),
        "antithetic": autoregressive(-0.5, draws, rng),
        "apart": autoregressive(0.3, draws, rng) + np.arange(4)[:, None],
        "unequal_spread": autoregressive(0, draws, rng) * np.arange(1, 5)[:, None],
        "tied": np.round(autoregressive(0.6, draws, rng)),
    }
    posterior = xr.Dataset({name: (("chain", "draw"), v) for name, v in samples.items()})
    posterior = posterior.assign_coords(chain=range(4), draw=range(draws))
    table = convergence_table(posterior, samples)
    rhat, ess = az.rhat(posterior), az.ess(posterior)
    assert table["r_hat"].to_numpy() == pytest.approx([float(rhat[name]) for name in samples])
    assert table["ess_bulk"].to_numpy() == pytest.approx([float(ess[name]) for name in samples])


def test_a_constant_is_not_judged():
    posterior = xr.Dataset({"fixed": (("chain", "draw"), np.ones((2, 50)))})
    assert convergence_table(posterior, ["fixed"]).isna().all(axis=None)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_one_draw_that_is_not_a_number_is_not_converged(value):
    draws = np.random.default_rng(0).normal(size=(4, 1000, 2))
    facts = {"divergences": 0, "attempts": 1, "target_accept": 0.8, "steps_per_draw": 7}

    def verdict():
        posterior = xr.Dataset({"x": (("chain", "draw", "i"), draws)})
        return Diagnostics.of(posterior, seconds=1, **facts)

    assert verdict().converged
    draws[2, 5, 1] = value
    assert (verdict().converged, verdict().worst_rhat) == (False, "x[1]")
