import numpy as np
import pytest
from scipy import integrate

from bayesmort.terms.open_group import aged


def gompertz_rate(factor):
    """The stationary rate at 85 and over, when the hazard at each age is `factor` times today's."""
    years, _ = integrate.quad(lambda t: np.exp(-factor * 0.07 * np.expm1(0.12 * t) / 0.12), 0, 80)
    return 1 / years


def test_life_expectancy_in_the_open_group_grows_in_line_with_the_fall():
    """As it does under Gompertz's law, where each halving of the hazard adds about as much."""
    start, falls = np.log([gompertz_rate(1)]), np.array([0.0, 0.5, 1.0, 1.5])
    years = np.exp(-aged(start - falls[:, None, None], start[None]))[:, 0, 0]
    assert np.diff(years) == pytest.approx(np.diff(years)[0])
    # The fall at single ages that gives the first step, repeated.
    factors = np.geomspace(1, 1e-3, 200)
    gompertz = np.array([1 / gompertz_rate(factor) for factor in factors])
    step = np.interp(years[1], gompertz, np.log(factors))
    assert years[3] == pytest.approx(1 / gompertz_rate(np.exp(3 * step)), rel=0.15)


def test_a_rise_does_not_age_the_group_and_younger_ages_never_do():
    start = np.log([[0.01, 0.02], [0.1, 0.05]])
    assert (aged(start + 0.5, start) == start + 0.5).all()
    assert (aged(start - 0.5, start)[0] == start[0] - 0.5).all()
