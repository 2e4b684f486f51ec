import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm, spearmanr

import bayesmort as bm
from bayesmort.actuarial import risk_measures
from bayesmort.actuarial.risk import paired_order, parameter_variance, updated_estimates


@pytest.mark.parametrize("run", [1, 10])
def test_measures_and_their_errors_match_a_normal_distribution(run):
    """Draws come in runs that share half of their variance."""
    rng, sets, z = np.random.default_rng(0), np.arange(4000) // run, norm.ppf(0.95)
    tables = []
    for _ in range(300):
        losses = (rng.standard_normal(4000)[sets] + rng.standard_normal(4000)) / np.sqrt(2)
        tables.append(
            risk_measures(xr.DataArray(losses, {"parameter_set": ("draw", sets)}, "draw"), 0.95)
        )
    values, errors = np.moveaxis(np.array(tables), 2, 0)
    np.testing.assert_allclose(values.mean(axis=0), [0, z, norm.pdf(z) / 0.05, z], atol=0.012)
    np.testing.assert_allclose(errors.mean(axis=0), values.std(axis=0), rtol=0.12)


def test_a_thin_tail_has_no_error_and_a_certain_loss_has_none_to_speak_of():
    assert risk_measures(np.arange(999.0))["error"].isna().tolist() == [False, True, True, True]
    assert risk_measures(np.ones(1000)).to_numpy().tolist() == [[1, 0], [1, 0], [1, 0], [0, 0]]


@pytest.mark.parametrize("losses", [np.ones((2, 2)), [], [1, np.nan], ["a"]])
def test_bad_losses_are_refused(losses):
    with pytest.raises(bm.DataError):
        risk_measures(losses)


def test_the_variance_between_parameter_sets_is_recovered():
    rng, sets = np.random.default_rng(0), np.arange(40_000) // 2
    values = 2 * rng.standard_normal(20_000)[sets] + 3 * rng.standard_normal(40_000)
    assert parameter_variance(values, sets) == pytest.approx(4, abs=0.3)
    assert parameter_variance(values, 0 * sets) == 0
    assert np.isnan(parameter_variance(values, np.arange(40_000)))


def test_many_idle_regressors_do_not_inflate_the_update():
    rng, spreads, errors = np.random.default_rng(0), [], []
    for _ in range(100):
        news = rng.standard_normal((1000, 60))
        update, error = updated_estimates(
            news[:, :1] + 3 * rng.standard_normal((1000, 1)), np.exp(news)
        )
        spreads.append(update.std())
        errors.append(error[0])
    assert np.mean(spreads) == pytest.approx(1, abs=0.04)
    assert np.mean(errors) == pytest.approx(np.std(spreads), rel=0.2)


@pytest.mark.parametrize("correlation", [0, 0.6, 1])
def test_pairing_keeps_every_draw_and_gives_the_rank_correlation(correlation):
    rng = np.random.default_rng(0)
    leader, follower = rng.standard_exponential((2, 20_000))
    order = paired_order(leader, follower, correlation, rng)
    assert np.unique(order).size == 20_000
    expected = 6 / np.pi * np.arcsin(correlation / 2)
    assert spearmanr(leader, follower[order]).statistic == pytest.approx(expected, abs=0.02)
