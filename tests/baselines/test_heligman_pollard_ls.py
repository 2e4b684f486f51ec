import numpy as np
import pytest
import xarray as xr
from scipy.optimize import least_squares

import bayesmort as bm
from bayesmort.baselines import HeligmanPollard
from bayesmort.data.ages import ABRIDGED_AGES
from bayesmort.fitting.curve import group_rates

YEARS = np.arange(1980, 2010)


def curve_data(ages=ABRIDGED_AGES, **held):
    """Noiseless deaths from curves that drift, and the curves' parameters."""
    start = {"A": 8e-4, "C": 0.12, "D": 6e-4, "E": 8.0, "G": 6e-5, "H": 1.1, "K": 0.5}
    steps = np.random.default_rng(0).normal(-0.01, 0.02, (len(start), YEARS.size))
    paths = np.exp(steps.cumsum(axis=1))
    truth = {name: value * path for (name, value), path in zip(start.items(), paths, strict=True)}
    truth |= {"B": 1.0, "F": 22.0, "H": 1.1 * paths[5] ** 0.02, **held}
    cells = {"year": YEARS, "age": list(ages)}
    deaths = 1e7 * group_rates(truth, ages, None)[..., None]
    exposure = xr.DataArray(np.full(deaths.shape[:2], 1e7), cells)
    return bm.MortalityData(xr.DataArray(deaths, {**cells, "cause": ["all"]}), exposure), truth


def test_known_curves_are_recovered():
    data, truth = curve_data()
    fit = HeligmanPollard("random-walk").fit(data)
    for name, values in truth.items():
        np.testing.assert_allclose(fit.estimates[name][:, 0], values, rtol=0.02, err_msg=name)
    np.testing.assert_allclose(fit.fitted().rates[0], data.rates, rtol=0.002)


def test_adult_data_drop_two_terms_and_k_may_be_negative():
    data, truth = curve_data(ABRIDGED_AGES[8:], A=0.0, D=0.0, K=-0.3)
    estimates = HeligmanPollard("random-walk").fit(data).estimates
    assert estimates.attrs["moving"] == "G, H, K"
    for name in "ADGHK":
        np.testing.assert_allclose(estimates[name][:, 0], truth[name], rtol=0.01)


def test_without_a_separate_age_0_c_does_not_move():
    data, _ = curve_data(range(0, 90, 5), C=0.12)
    fit = HeligmanPollard("random-walk").fit(data)
    assert fit.estimates.attrs["moving"] == "A, D, E, G, H, K"
    np.testing.assert_allclose(fit.fitted().rates[0], data.rates, rtol=0.01)


def test_scipy_cannot_better_the_relative_errors():
    data, _ = curve_data()
    data = data.replace(
        deaths=data.deaths * np.random.default_rng(1).lognormal(0, 0.05, (30, 19, 1))
    )
    year = HeligmanPollard("random-walk").fit(data).estimates.sel(year=1990, cause="all")
    rates = data.rates.sel(year=1990, cause="all").to_numpy()
    found = {name: year[name].item() for name in "ABCDEFGHK"}

    def errors(factors):
        moved = {name: found[name] * f for name, f in zip("ACDEGHK", factors, strict=True)}
        fitted = group_rates(found | moved, data.ages, None)
        return fitted / (1 + fitted / 2) / (rates / (1 + rates / 2)) - 1

    best = least_squares(errors, np.ones(7))
    assert np.sum(errors(np.ones(7)) ** 2) == pytest.approx(2 * best.cost, rel=0.005)


@pytest.mark.filterwarnings("ignore::bayesmort.errors.ExplosiveDynamicsWarning")
@pytest.mark.slow
def test_the_papers_vecm_gives_valid_curves_far_ahead(population):
    fit = HeligmanPollard().fit(population.select(causes="circulatory"))
    with pytest.warns(bm.DataWarning, match="Do not rely"):  # Valid is not plausible.
        rates = fit.forecast(60, draws=200, seed=1).rates
    assert 0 < rates.min() < rates.max() < 2


@pytest.mark.parametrize("fixed", [{"G": 1e-5}, {"B": -1}, {"F": "mean"}, ["B"]])
def test_what_cannot_be_fixed_is_refused(fixed):
    with pytest.raises(bm.SpecificationError):
        HeligmanPollard(fixed=fixed)


def test_too_few_ages_are_refused(population):
    with pytest.raises(bm.DataError, match="at least 3 age groups"):
        HeligmanPollard().fit(population.select(ages=(80, None)))
