import numpy as np
import pytest
from statsmodels.tsa.vector_ar.vecm import VECM

import bayesmort as bm
from bayesmort.baselines import Johansen

UK = bm.datasets.uk_indices("female")
CODES = {
    "none": "n",
    "restricted-constant": "ci",
    "constant": "co",
    "restricted-trend": "coli",
    "trend": "colo",
}


@pytest.mark.filterwarnings("ignore::bayesmort.ExplosiveDynamicsWarning")
@pytest.mark.parametrize("trend", CODES)
@pytest.mark.parametrize(("var_order", "rank"), [(1, 1), (2, 6), (3, 2)])
def test_estimates_and_paths_match_statsmodels(trend, var_order, rank):
    fit = Johansen(rank, var_order, trend).fit(UK)
    other = VECM(
        UK.to_numpy(), k_ar_diff=var_order - 1, coint_rank=rank, deterministic=CODES[trend]
    ).fit()
    np.testing.assert_allclose(fit.estimates["loading"], other.alpha, atol=1e-6)
    np.testing.assert_allclose(fit.estimates["relation"], other.beta, atol=1e-6)
    assert fit.log_likelihood == pytest.approx(other.llf)

    exact = fit.estimates.assign(covariance=0 * fit.estimates["covariance"])
    path = fit.model._simulate(exact, 8, 1, np.random.default_rng(0))[0]
    np.testing.assert_allclose(path, other.predict(8), atol=1e-5)

    correction = fit.estimates["covariance"][0, 0].item() / other.sigma_u[0, 0]
    lower, upper = other.predict(8, alpha=0.3173)[1:]
    spread = fit.forecast(8, draws=5000, seed=1).rates.std("draw")
    np.testing.assert_allclose(spread, (upper - lower) / 2 * np.sqrt(correction), rtol=0.05)


def test_the_trace_test_finds_a_planted_relation():
    relation = np.array([[1.0], [-2], [0]])
    table = bm.datasets.simulate_vecm(
        np.array([[-0.3], [0.1], [0]]), relation, np.eye(3), years=600, seed=0
    )
    estimates = Johansen().fit(table).estimates
    assert estimates.attrs["rank"] == 1
    np.testing.assert_allclose(estimates["relation"], relation, atol=0.05)


def test_stationary_series_keep_an_equation_but_leave_the_relations():
    estimates = Johansen(rank=1, stationary="auto").fit(UK).estimates
    without = Johansen(rank=1).fit(UK.drop(columns="respiratory")).estimates
    assert estimates.attrs["stationary"] == "respiratory"
    assert estimates["relation"].sel(cause="respiratory") == 0
    assert estimates["loading"].sel(cause="respiratory") != 0
    np.testing.assert_allclose(
        estimates["relation"].sel(cause=without["cause"]), without["relation"]
    )


def test_one_series_is_an_autoregression():
    assert Johansen().fit(UK["respiratory"]).estimates.attrs["rank"] == 1
    assert Johansen(stationary="auto").fit(UK["respiratory"]).estimates.attrs["rank"] == 0


def test_explosive_estimates_warn():
    noise = np.random.default_rng(0).standard_normal((60, 2))
    table = np.column_stack([1.1 ** np.arange(60), np.zeros(60)]) + noise.cumsum(axis=0)
    with pytest.warns(bm.ExplosiveDynamicsWarning, match=r"largest root is 1\.\d+"):
        Johansen(rank=1).fit(table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": 7}, "only 6 series"),
        ({"rank": 6, "stationary": ["cancer"]}, "only 5 series with a unit root"),
        ({"rank": -1}, "whole number"),
        ({"stationary": "cancr"}, "Did you mean 'cancer'"),
        ({"icd": "ratio"}, "Did you mean 'ratios'"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        Johansen(**options).fit(UK)
