from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate

import bayesmort as bm
from bayesmort.models.bounds import open_group_ageing


def gompertz_rate(factor):
    """The stationary rate at 85 and over, when the hazard at each age is `factor` times today's."""
    years, _ = integrate.quad(lambda t: np.exp(-factor * 0.07 * np.expm1(0.12 * t) / 0.12), 0, 80)
    return 1 / years


def test_life_expectancy_in_the_open_group_grows_in_line_with_the_fall():
    """As it does under Gompertz's law, where each halving of the hazard adds about as much."""
    start, falls = np.log([gompertz_rate(1)]), np.array([0.0, 0.5, 1.0, 1.5])
    future = start - falls[:, None]
    years = np.exp(-(future + open_group_ageing(future, start, 0)))[:, 0]
    assert np.diff(years) == pytest.approx(np.diff(years)[0])
    # The fall at single ages that gives the first step, repeated.
    factors = np.geomspace(1, 1e-3, 200)
    gompertz = np.array([1 / gompertz_rate(factor) for factor in factors])
    step = np.interp(years[1], gompertz, np.log(factors))
    assert years[3] == pytest.approx(1 / gompertz_rate(np.exp(3 * step)), rel=0.15)


def test_a_rise_or_a_small_cause_does_not_age_the_group():
    total, small = np.log([0.1, 0.05]), np.log([0.002])
    assert open_group_ageing(total + 0.5, total, 0) == 0
    assert open_group_ageing(small - 2, small, 0.15) < 1e-3


def test_no_rate_of_an_age_model_passes_five_times_its_last(adult_fit):
    wild = adult_fit.posterior.assign(Sigma=1e4 * adult_fit.posterior["Sigma"])
    rates = (
        replace(adult_fit, posterior=wild).forecast(50, seed=1).rates.sel(age=85, cause="cancer")
    )
    last = adult_fit.data.rates.sel(age=85, cause="cancer")[-1]
    assert float(rates.max() / last) == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize(("dynamics", "bounded"), [("adaptive", True), ("random-walk", False)])
def test_only_the_default_vecm_is_bounded(population, dynamics, bounded):
    data = population.select(years=(2000, None), causes=["cancer", "respiratory"])
    fit = bm.VECM(dynamics=dynamics).fit(data, seed=1)
    with nullcontext() if bounded else pytest.warns(bm.ExplosiveDynamicsWarning, match="2219"):
        rates = fit.forecast(200, seed=1).rates
    growth = rates.max(("draw", "year")) / data.standardize()[-1]
    assert bool(growth.max() < 5.001) == bounded
    assert growth.max() > 4.999
