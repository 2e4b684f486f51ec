from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import bayesmort as bm
from bayesmort import baselines
from bayesmort.baselines import bootstrap

MODELS = [
    baselines.NoChange(),
    baselines.ARIMA((1, 1, 0)),
    baselines.Johansen(rank=1, var_order=2),
    baselines.LeeCarter(jump_off="observed"),
    baselines.CauseLogit(),
    baselines.HeligmanPollard("random-walk"),
    baselines.APC(),
    baselines.CBD(),
]


@pytest.fixture(scope="module")
def small(population):
    return population.select(years=(1985, None), ages=(50, None), causes=["cancer", "circulatory"])


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
@pytest.mark.slow
def test_replicates_are_the_parameter_sets_and_are_saved(model, small, tmp_path):
    fit = replace(model, bootstrap=4).fit(small, seed=1)
    plain = model.fit(small).estimates
    for name in (name for name in plain if not name.endswith("_se")):
        assert fit.estimates[name].equals(plain[name])
    forecast = fit.forecast(5, draws=40, seed=1)
    assert sorted(set(forecast.rates["parameter_set"].data)) == [0, 1, 2, 3]
    fit.save(tmp_path / "fit.nc")
    again = bm.load(tmp_path / "fit.nc").forecast(5, draws=40, seed=1)
    np.testing.assert_allclose(again.rates, forecast.rates, rtol=1e-12)


@pytest.mark.slow
def test_lee_carter_standard_errors_are_those_of_the_inverse_information(population):
    data = population.select(years=(2000, None), ages=(60, None), causes=["circulatory"])
    found = baselines.LeeCarter(bootstrap=200).fit(data, seed=1, cores=1).estimates.squeeze()
    alpha, beta, kappa = (found[name].to_numpy() for name in ("alpha", "beta", "kappa"))
    ages, years = np.eye(beta.size), np.eye(kappa.size)
    slopes = np.hstack(
        [
            np.kron(np.ones((kappa.size, 1)), ages),
            np.kron(kappa[:, None], ages),
            np.kron(years, beta[:, None]),
        ]
    )
    mean = (data.exposure.to_numpy() * np.exp(alpha + np.outer(kappa, beta))).ravel()
    constraints = linalg.block_diag(np.zeros((0, beta.size)), np.ones(beta.size), years[-1])
    free = linalg.null_space(constraints)
    information = free.T @ slopes.T @ (mean[:, None] * slopes) @ free
    expected = np.sqrt(np.diag(free @ np.linalg.inv(information) @ free.T))
    errors = np.concatenate([found[f"{name}_se"] for name in ("alpha", "beta", "kappa")])
    np.testing.assert_allclose(errors[:-1], expected[:-1], rtol=0.15)


@pytest.mark.slow
def test_a_drift_has_the_standard_error_of_a_mean():
    steps = np.random.default_rng(0).normal(-0.02, 0.03, 30)
    table = pd.Series(steps.cumsum(), range(1970, 2000))
    fit = baselines.Johansen(rank=0, trend="constant", bootstrap=300).fit(table, seed=1, cores=1)
    error = steps[1:].std(ddof=1) / np.sqrt(29)
    assert fit.estimates["deterministic_se"].item() == pytest.approx(error, rel=0.12)
    # The variance h years ahead is h σ² from the steps, and h² σ² / n from the drift.
    spread = fit.forecast(29, draws=3000, seed=1).rates[:, -1].std().item()
    assert spread == pytest.approx(np.sqrt(2 * 29) * steps[1:].std(ddof=1), rel=0.1)


@pytest.mark.slow
def test_the_result_does_not_depend_on_the_cores(small, monkeypatch):
    monkeypatch.setattr(bootstrap, "_START_UP", 1e-9)
    one, two = (baselines.NoChange(bootstrap=6).fit(small, seed=1, cores=n) for n in (1, 2))
    assert one.replicates["estimates"].identical(two.replicates["estimates"])


def test_populations_of_a_replicate_share_one_future(small):
    total = small.total()
    fit = baselines.LiLee(bootstrap=5).fit({"a": total, "b": total}, seed=1)
    a, b = (
        np.log(x.rates[:, -1]).mean("age") for x in fit.forecast(30, draws=200, seed=1).values()
    )
    assert np.corrcoef(a.squeeze(), b.squeeze())[0, 1] > 0.99


@pytest.mark.parametrize("count", [1, -1, 2.5, True])
def test_a_bootstrap_needs_several_refits(count):
    with pytest.raises(bm.SpecificationError, match="bootstrap"):
        baselines.LeeCarter(bootstrap=count)
