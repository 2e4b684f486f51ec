import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.baselines import CauseLogit
from benchmarks.populations import ICD_CHANGES


def logit_data(log_odds, initial, rng=None):
    """Multinomial deaths from log odds (year, age, cause), or their means without `rng`."""
    odds = np.dstack([np.exp(log_odds), np.ones(log_odds.shape[:2])])
    shares = odds / odds.sum(axis=2, keepdims=True)
    deaths = (initial * shares if rng is None else rng.multinomial(initial, shares))[..., :-1]
    cells = {"year": 1990 + np.arange(len(odds)), "age": 80 + np.arange(odds.shape[1])}
    return bm.MortalityData(
        xr.DataArray(deaths, {**cells, "cause": ["a", "b"]}),
        xr.DataArray(initial - deaths.sum(axis=2) / 2, cells),
    )


TIME = np.arange(-14.0, 1)[:, None, None]
LINEAR = np.array([[-2.0, -3.0], [-1.0, -2.5]]) + TIME * np.array([[-0.02, 0.01], [-0.03, 0.0]])


def test_estimates_and_standard_errors_match_statsmodels():
    from statsmodels.discrete.discrete_model import MNLogit

    data = logit_data(LINEAR[:, 1:], 200, np.random.default_rng(0))
    deaths = data.deaths.to_numpy()[:, 0].astype(int)
    counts = np.column_stack([200 - deaths.sum(axis=1), deaths]).ravel()
    outcome = np.repeat(np.tile([0, 1, 2], 15), counts)
    design = np.column_stack([np.ones(3000), np.repeat(TIME.ravel(), 200)])
    reference = MNLogit(outcome, design).fit(disp=False)
    estimates = CauseLogit().fit(data).estimates
    for k, term in enumerate(["intercept", "slope"]):
        np.testing.assert_allclose(estimates[term][0], reference.params[k], atol=1e-7)
        np.testing.assert_allclose(estimates[f"{term}_se"][0], reference.bse[k], rtol=1e-5)


def test_the_log_likelihood_is_the_multinomials():
    from scipy.stats import multinomial

    data = logit_data(LINEAR, 500, np.random.default_rng(1))
    fit = CauseLogit().fit(data)
    rates = fit.fitted().rates[0].to_numpy()
    q = rates / (1 + rates.sum(axis=2, keepdims=True) / 2)
    counts = np.dstack([data.deaths, 500 - data.deaths.sum("cause")])
    expected = multinomial.logpmf(counts, 500, np.dstack([q, 1 - q.sum(axis=2)])).sum()
    assert fit.log_likelihood == pytest.approx(expected)
    assert fit.parameter_count == 8


def test_quadratic_time_and_a_break_in_one_cause_are_recovered():
    step = (TIME < -6) * np.array([0.0, 0.3])
    data = logit_data(LINEAR + 0.001 * TIME**2 + step, 10_000).replace(icd_changes={"b": [1998]})
    fit = CauseLogit("quadratic", icd="dummies").fit(data)
    np.testing.assert_allclose(fit.estimates["curvature"], 0.001, atol=1e-9)
    np.testing.assert_allclose(fit.estimates["delta"], [[[0, 0.3]] * 2, [[0, 0]] * 2], atol=1e-8)
    assert fit.deviance == pytest.approx(0, abs=1e-6)


def test_paths_vary_by_the_sampling_error_of_the_trend():
    replicates = logit_data(np.tile(LINEAR[:, :1], (1, 300, 1)), 5000, np.random.default_rng(2))
    logs = np.log(CauseLogit().fit(replicates).forecast(5, draws=200, seed=1).rates[:, -1])
    np.testing.assert_allclose(logs.std("draw").mean("age"), logs.mean("draw").std("age"), 0.12)


def test_a_cell_without_survivors_is_refused():
    data = logit_data(LINEAR, 100)
    with pytest.raises(bm.DataError, match=r"year 1990, age 80.*no survivors"):
        CauseLogit().fit(data.replace(exposure=data.exposure / 100))


def test_eliminating_cancer_in_france(real_data):
    data = bm.read(
        real_data / "causes" / "france.csv",
        sex="female",
        years=(1958, 2008),
        icd_changes=ICD_CHANGES["france"],
    )
    fitted = CauseLogit().fit(data.comparable("earliest")).fitted().select(years=(2008, 2008))
    shocked = fitted.shock({"cancer": 0.0}, method="odds", closing="constant")
    for age, gain in ((0, 3.63), (65, 2.38)):
        found = shocked.gain_over(fitted, age, ax=0.5)
        assert found.item() == pytest.approx(gain, abs=0.05)
