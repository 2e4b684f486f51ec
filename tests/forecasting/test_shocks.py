import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm

RATES = st.lists(st.floats(1e-6, 1.5), min_size=3, max_size=3)
FACTORS = st.lists(st.just(0) | st.floats(1e-3, 50), min_size=3, max_size=3).filter(any)
METHODS = st.sampled_from(["odds", "hazard"])


def cell(rates):
    coords = {"year": [2020], "age": [70], "cause": list("abc")}
    return bm.Forecast.from_rates(xr.DataArray([[rates]], coords))


def probabilities(forecast):
    """Of death from each cause within a year, and of survival."""
    rates = forecast.rates.values.ravel()
    return rates / rates.sum() * -np.expm1(-rates.sum()), np.exp(-rates.sum())


@given(RATES, FACTORS)
def test_odds_follow_the_papers_equation(rates, factors):
    q, p = probabilities(cell(rates))
    odds = np.array(factors) * q / p
    new_q, new_p = probabilities(cell(rates).shock(dict(zip("abc", factors, strict=True))))
    np.testing.assert_allclose(new_q, odds / (1 + odds.sum()), rtol=1e-8)
    assert new_p == pytest.approx(1 / (1 + odds.sum()))


@given(RATES)
def test_elimination_by_hazard_follows_chiang(rates):
    q, p = probabilities(cell(rates))
    survival = probabilities(cell(rates).shock({"a": 0}, method="hazard"))[1]
    assert survival == pytest.approx(p ** (1 - q[0] / q.sum()))


@given(RATES, FACTORS, METHODS)
def test_probabilities_sum_to_one_under_any_shock(rates, factors, method):
    q, p = probabilities(cell(rates).shock(dict(zip("abc", factors, strict=True)), method=method))
    assert (q >= 0).all()
    assert q.sum() + p == pytest.approx(1)


@given(RATES, METHODS)
def test_a_shock_of_one_changes_nothing(rates, method):
    assert cell(rates).shock({"a": 1, "c": 1}, method=method).rates.equals(cell(rates).rates)


@given(RATES, st.sampled_from(["a", "b", "ab", "bc"]))
def test_elimination_by_hazard_saves_at_least_as_many_as_by_odds(rates, causes):
    base, gone = cell(rates), dict.fromkeys(causes, 0)
    odds, hazard = (probabilities(base.shock(gone, method=m))[1] for m in ("odds", "hazard"))
    assert probabilities(base)[1] < odds <= hazard


def test_gains_are_paired_draw_by_draw(scenarios):
    odds, hazard = (scenarios.shock({"cancer": 0}, method=m) for m in ("odds", "hazard"))
    gain = odds.gain_over(scenarios, 65)
    assert gain.dims == ("draw", "year")
    np.testing.assert_allclose(gain, odds.life_expectancy(65) - scenarios.life_expectancy(65))
    assert ((gain > 0) & (gain < hazard.gain_over(scenarios, 65))).all()
    with pytest.raises(bm.DataError, match="same draws"):
        odds.gain_over(scenarios.select(years=(2000, None)))


def test_a_shock_keeps_to_its_ages_and_is_phased_in(scenarios):
    shocked = scenarios.shock(
        {"cancer": 0.2}, method="hazard", ages=(65, 79), start=2000, phase_in=4
    )
    ratio = shocked.rates / scenarios.rates
    inside = ratio.sel(cause="cancer", age=[65, 70, 75], year=slice(1999, 2004))
    np.testing.assert_allclose(inside.mean(("draw", "age")), [1, 0.8, 0.6, 0.4, 0.2, 0.2])
    assert (ratio.drop_sel(age=[65, 70, 75]) == 1).all()
    assert (ratio.drop_sel(cause="cancer") == 1).all()
    assert "cancer ×0.2 by hazard, ages 65-79, from 2000, phased in over 4" in repr(shocked)


def test_all_stands_for_the_causes_not_named():
    shocked = cell([0.1, 0.2, 0.3]).shock({"all": 2, "b": 1}, method="hazard")
    np.testing.assert_allclose(shocked.rates.squeeze(), [0.2, 0.2, 0.6])


@pytest.mark.parametrize(
    ("factors", "options", "message"),
    [
        ({"a": 0, "b": 0, "c": 0}, {}, "eliminates every cause"),
        ({"all": 0}, {}, "eliminates every cause"),
        ({"aa": 0}, {}, "Unknown cause 'aa'. Did you mean 'a'"),
        ({"a": -0.2}, {}, "not negative"),
        ({"a": float("nan")}, {}, "finite"),
        ({"a": "half"}, {}, "finite"),
        ("a", {}, "maps causes to factors"),
        ({"a": 0}, {"method": "force"}, "odds, hazard"),
        ({"a": 0}, {"start": 2021}, "after the last year"),
        ({"a": 0}, {"phase_in": 0}, "at least 1"),
        ({"a": 0}, {"ages": (80, None)}, "No ages"),
    ],
)
def test_bad_shocks_are_refused(factors, options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        cell([0.1, 0.2, 0.3]).shock(factors, **options)


def test_eliminating_the_last_cause_in_a_second_shock_is_refused():
    with pytest.raises(bm.SpecificationError, match="every cause"):
        cell([0.1, 0.2, 0.3]).shock({"a": 0, "b": 0}).shock({"c": 0})


def test_a_series_forecast_cannot_be_shocked(scenarios):
    with pytest.raises(bm.DataError, match="series model"):
        bm.Forecast.from_rates(scenarios.rates.sum("age")).shock({"cancer": 0})
