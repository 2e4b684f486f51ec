"""What each cause contributes, named standard populations, and levels of causes."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.data.standards import STANDARDS

LEVELS = {"disease": ["chronic", "infectious"], "chronic": ["cancer", "circulatory", "respiratory"]}


@pytest.fixture(scope="module")
def forecast(population):
    data = population.replace(hierarchy=LEVELS)
    return bm.baselines.LeeCarter().fit(data).forecast(10, draws=20, seed=1)


def constant(*rates):
    """Two causes with the same rates at all ages, in consecutive years."""
    values = np.array(rates, float)[:, None] * np.ones((3, 1))
    cells = {"year": 2000 + np.arange(len(rates)), "age": [0, 1, 2], "cause": ["a", "other"]}
    return bm.Forecast.from_rates(xr.DataArray(values, cells))


@pytest.mark.parametrize("age", [0, 65])
def test_the_decomposition_is_arriagas(population, age):
    one, two = (bm.life_table(population).sel(year=y, age=slice(age, None)) for y in (1990, 2019))
    (l1, lived1, left1), (l2, lived2, left2) = (
        [x[name].data for name in ("lx", "Lx", "Tx")] for x in (one, two)
    )
    direct = l1 / l1[0] * (lived2 / l2 - lived1 / l1)
    indirect = left2[1:] / l1[0] * (l1[:-1] / l2[:-1] - l1[1:] / l2[1:])
    ours = bm.decompose(population, 1990, 2019, age=age)
    np.testing.assert_allclose(ours.sum("cause"), direct + np.append(indirect, 0), atol=1e-12)
    assert ours.sum() == pytest.approx(left2[0] / l2[0] - left1[0] / l1[0], abs=1e-9)
    change = (population.rates.sel(year=2019) - population.rates.sel(year=1990)).sel(age=70)
    np.testing.assert_allclose(ours.sel(age=70) / ours.sel(age=70).sum(), change / change.sum())


@given(st.integers(0, 100), st.sampled_from([2005, 2019, 2021]))
@pytest.mark.slow
def test_it_adds_up_in_every_draw_from_any_age_and_from_the_data(forecast, age, start):
    source = forecast.history if start < 2020 else forecast
    change = forecast.life_expectancy(age).sel(year=2029) - bm.life_expectancy(source, age).sel(
        year=start
    )
    ours = bm.decompose(forecast, start, 2029, age)
    assert ours.dims == ("draw", "age", "cause")
    np.testing.assert_allclose(ours.sum(("age", "cause")), change, atol=1e-9)


def test_causes_that_cancel_still_show_their_parts():
    level, near = (
        bm.decompose(constant([0.1, 0.1], [0.05, x]), 2000, 2001) for x in (0.15, 0.15001)
    )
    assert abs(level.sum()) < 1e-12
    np.testing.assert_allclose(level, near, rtol=0.01)


def test_the_chances_of_dying_of_each_cause_add_up_and_have_their_closed_form(population, forecast):
    np.testing.assert_allclose(bm.death_probabilities(constant([0.02, 0.06]))[0, 0], [0.25, 0.75])
    for source in (population, forecast):
        np.testing.assert_allclose(bm.death_probabilities(source, age=65).sum("cause"), 1)
    early = bm.death_probabilities(population, 30, until=70).sum("cause")
    alive = bm.life_table(population)["lx"]
    np.testing.assert_allclose(early, 1 - alive.sel(age=70) / alive.sel(age=30))


def test_years_lost_are_deaths_times_the_years_left(population, forecast):
    # Under a constant force, everyone has 1/m years left.
    lost = bm.years_of_life_lost(constant([0.02, 0.06]), xr.DataArray(1000.0))
    np.testing.assert_allclose(lost[0, 0], [[250, 750]] * 3, rtol=0.01)
    each = (bm.years_of_life_lost(population) / population.deaths).sel(year=2019, age=60)
    table = bm.life_table(population).sel(year=2019)["ex"]
    assert ((table.sel(age=65) < each) & (each < table.sel(age=60))).all()
    now = bm.years_of_life_lost(population).sel(year=2019).sum()
    assert bm.years_of_life_lost(forecast)[:, 0].sum() / 20 == pytest.approx(float(now), rel=0.1)


def test_a_year_without_rates_is_named(population, forecast):
    for source, years in ((population, "1955-2019"), (forecast, "1955-2029")):
        with pytest.raises(bm.DataError, match=f"no rates for 2050: the years are {years}"):
            bm.decompose(source, 2000, 2050)


def test_the_standards_have_their_published_totals():
    totals = {name: int(sizes.sum()) for name, sizes in STANDARDS.items()}
    assert totals == {"esp2013": 100_000, "who2000": 100_035, "us2000": 1_000_000}


def test_groups_finer_than_a_standards_give_the_rate_of_its_own(real_data):
    data = bm.read(real_data / "fine_causes" / "usa.csv", sex="female")
    coarse = data.regroup(ages=STANDARDS["us2000"].index)
    xr.testing.assert_allclose(data.standardize("us2000"), coarse.standardize("us2000"))


def test_a_named_standard_is_its_table_for_data_and_forecasts(population, forecast):
    sizes = STANDARDS["esp2013"]
    xr.testing.assert_allclose(population.standardize("esp2013"), population.standardize(sizes))
    xr.testing.assert_allclose(*(forecast.standardize(x).rates for x in ("esp2013", sizes)))
    with pytest.raises(bm.SpecificationError, match="esp2013"):
        population.standardize("esp2012")


def test_results_are_read_at_any_level_of_a_hierarchy(forecast, tmp_path):
    data = forecast.history
    assert data.regroup(causes=1).causes == ["disease", "external", "other"]
    middle = forecast.regroup(causes=2)
    assert middle.causes == ["infectious", "chronic", "external", "other"]
    xr.testing.assert_allclose(middle.regroup(causes=1).rates, forecast.regroup(causes=1).rates)
    parts = bm.decompose(forecast, 2019, 2029).sel(cause=LEVELS["chronic"]).sum("cause")
    np.testing.assert_allclose(bm.decompose(middle, 2019, 2029).sel(cause="chronic"), parts)
    assert data.select(causes=["cancer", "other"]).regroup(causes=2).causes == ["chronic", "other"]
    bm.baselines.LeeCarter().fit(data).save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").data.hierarchy == data.hierarchy


@pytest.mark.parametrize(
    ("hierarchy", "words"),
    [
        ({"a": ["cancr"]}, "cancer"),
        ({"a": ["cancer"], "b": ["cancer"]}, "counted twice"),
        ({"a": ["b"], "b": ["a"]}, "part of itself"),
        ({"cancer": ["other"]}, "a cause already"),
    ],
)
def test_a_hierarchy_that_cannot_be_is_refused(population, hierarchy, words):
    with pytest.raises(bm.DataError, match=words):
        population.replace(hierarchy=hierarchy)
