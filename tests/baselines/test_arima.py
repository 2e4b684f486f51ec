import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA as Reference

import bayesmort as bm
from bayesmort.baselines import ARIMA


def integrated(ar=(), ma=(), drift=0.0, years=300):
    noise = np.random.default_rng(0).standard_normal(years)
    return (drift + lfilter([1, *ma], [1, *-np.array(ar)], noise)).cumsum()


@pytest.mark.parametrize(
    ("order", "trend", "powers"),
    [
        ((1, 1, 1), "constant", [0, 1]),
        ((0, 1, 2), "trend", [0, 1, 1]),
        ((2, 2, 0), "none", "n"),
        ((2, 0, 0), "trend", "ct"),
    ],
)
@pytest.mark.filterwarnings("ignore:Non-stationary starting")
def test_paths_match_statsmodels_in_levels(order, trend, powers):
    values = integrated([0.5], [0.3], drift=-0.5, years=80)
    reference = Reference(values, order=order, trend=powers).fit()
    fit = ARIMA(order, trend).fit(values)
    paths, expected = fit.forecast(8, draws=20_000, seed=1).rates[..., 0], reference.get_forecast(8)
    assert (abs(paths.mean("draw") - expected.predicted_mean) < 0.04 * expected.se_mean).all()
    np.testing.assert_allclose(paths.std("draw"), expected.se_mean, rtol=0.03)
    assert fit.log_likelihood == pytest.approx(reference.llf, abs=0.02)


def test_a_break_is_a_step_dummy():
    values = integrated([0.5], drift=-0.5, years=200) + 30 * (np.arange(200) >= 90)
    reference = Reference(values, 1.0 * (np.arange(200) >= 90), (1, 1, 0), trend="t").fit()
    estimates = ARIMA((1, 1, 0)).fit(bm.SeriesData(values, icd_changes=[90])).estimates
    assert estimates["ar"].item() == pytest.approx(reference.arparams[0], abs=0.01)
    assert estimates["deterministic"].item() == pytest.approx(reference.params[0], abs=0.01)
    assert estimates["ar_se"].item() == pytest.approx(np.sqrt((1 - 0.5**2) / 200), rel=0.15)


@pytest.mark.parametrize("order", ["aicc", "pandit-wu"])
def test_searches_find_planted_coefficients(order):
    table = np.column_stack([integrated([0.5, -0.6], drift=1), integrated(drift=1)[::-1]])
    estimates = ARIMA(order).fit(table).estimates
    np.testing.assert_allclose(estimates["ar"][0, :2], [0.5, -0.6], atol=0.12)
    assert (estimates["ar_order"][1], estimates["ma_order"][1]) == (0, 0)
    np.testing.assert_allclose(estimates["deterministic"][:, 0], [1, -1], atol=0.15)


@pytest.mark.parametrize("order", ["aicc", "pandit-wu"])
def test_searches_drop_a_drift_that_is_not_there(order):
    assert "deterministic" not in ARIMA(order, "trend").fit(integrated()).estimates


def test_paths_are_correlated_as_the_residuals_are():
    steps = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 300)
    first = ARIMA((1, 1, 0)).fit(steps.cumsum(axis=0)).forecast(1, seed=1).rates[:, 0]
    assert np.corrcoef(first.T)[0, 1] == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize(
    "options", [{"order": "aic"}, {"order": (1, 1)}, {"order": (1, -1, 0)}, {"trend": "t"}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(bm.SpecificationError):
        ARIMA(**options)
