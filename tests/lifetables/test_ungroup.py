import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.data.ages import ABRIDGED_AGES

CLOSINGS = ["kannisto", "gompertz", "constant"]


def regrouped(single, ages):
    """Deaths by cause over person-years in each group, for rates (..., age, cause)."""
    force = single.sum(axis=-1)
    alive = np.exp(force - force.cumsum(axis=-1))
    years = alive * -np.expm1(-force) / force
    years[..., -1] = alive[..., -1] / force[..., -1]
    starts = np.asarray(ages) - ages[0]
    deaths = np.add.reduceat(years[..., None] * single, starts, axis=-2)
    return deaths / np.add.reduceat(years, starts, axis=-1)[..., None]


@pytest.mark.parametrize("closing", CLOSINGS)
def test_each_cause_keeps_its_rate_in_each_group(scenarios, closing):
    single = scenarios.ungroup(closing)
    assert single.ages.tolist() == list(range(121))
    np.testing.assert_allclose(
        regrouped(single.rates.values, scenarios.ages), scenarios.rates, 1e-7
    )


def test_causes_add_up_to_the_ungrouped_total(scenarios):
    np.testing.assert_allclose(
        scenarios.ungroup().total().rates, scenarios.total().ungroup().rates, rtol=1e-10
    )


def test_the_curve_has_no_steps_at_the_edges_of_groups():
    truth = bm.datasets.simulate_population(seed=0).truth["rate"].sel(year=[2019])
    single = bm.Forecast.from_rates(truth).ungroup().rates.squeeze()
    rise = np.diff(np.log(single.sum("cause").sel(age=slice(40, None))))
    assert rise.min() > 0
    assert abs(np.diff(rise)).max() < 0.03
    assert abs(np.diff(np.log(single.sel(age=slice(40, 84))), 2, axis=0)).max() < 0.06


@pytest.mark.parametrize("closing", ["kannisto", "gompertz"])
@pytest.mark.parametrize("limit", [None, 90])
def test_each_closing_recovers_its_own_law(from_ages, closing, limit):
    law = 0.1 * np.exp(0.11 * (np.arange(50, 121) - 84.5))
    law = law / (1 + law) if closing == "kannisto" else law
    ages = np.arange(50, 91, 5)
    grouped = regrouped(law[:, None], ages)[:, 0]
    kept = ages < 90 if limit else ages > 0
    single = from_ages(grouped[kept], ages[kept], age_limit=limit).ungroup(closing)
    np.testing.assert_allclose(single.rates.squeeze()[:51], law[:51], rtol=0.03)


@given(st.lists(st.sampled_from([0, 1e-6, 1e-3, 0.05, 0.6]), min_size=38, max_size=38))
def test_ragged_and_empty_groups_give_valid_rates(values):
    coords = {"year": [2020], "age": list(ABRIDGED_AGES), "cause": ["a", "b"]}
    rates = xr.DataArray(np.reshape(values, (1, 19, 2)), coords)
    single = bm.Forecast.from_rates(rates).ungroup().rates[0]
    assert np.isfinite(single).all()
    assert ((single > 0).values == (rates.sel(age=single["age"], method="ffill") > 0).values).all()
    assert (single >= 0).all()


def test_single_ages_are_left_alone(from_ages):
    rates = np.random.default_rng(0).uniform(0.01, 0.3, 41)
    single = from_ages(rates, range(60, 101)).ungroup(max_age=110)
    assert single.ages[-1] == 110
    np.testing.assert_array_equal(single.rates.squeeze()[:40], rates[:40])


def test_rates_that_stop_early_are_not_extended(scenarios):
    single = scenarios.select(ages=(20, 55)).ungroup()
    assert (single.ages[0], single.ages[-1], single.age_limit) == (20, 59, 60)
