import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.actuarial import Contract, annuity, assurance
from benchmarks.life_tables import annuities

AGES, RATES = st.integers(30, 110), st.floats(-0.01, 0.1)
P, V = np.exp(-0.05), 1 / 1.03


def geometric(ratio, first, count):
    return ratio**first * (1 - ratio**count) / (1 - ratio)


@pytest.fixture(scope="module")
def makeham():
    """The Standard Ultimate Life Table, μ = 0.00022 + 2.7e-6 × 1.124^x, over each year of age."""
    ages = np.arange(20, 121)
    force = 0.00022 + 2.7e-6 * 1.124**ages * 0.124 / np.log(1.124)
    rates = xr.DataArray(force, {"age": ages}).expand_dims(year=2020 + np.arange(100))
    return bm.Forecast.from_rates(rates)


@pytest.mark.parametrize(
    ("kind", "fields", "expected"),
    [
        ("annuity", {}, geometric(P * V, 0, 61)),
        ("annuity-immediate", {}, geometric(P * V, 1, 60)),
        ("annuity", {"term": 1}, 1),
        ("annuity", {"term": 10, "amount": 3}, 3 * geometric(P * V, 0, 10)),
        ("annuity-immediate", {"term": 10, "deferral": 5}, geometric(P * V, 6, 10)),
        ("annuity", {"deferral": 70}, 0),
        ("annuity", {"deferral": 5, "indexation": 0.02}, geometric(P * V * 1.02, 5, 56) / 1.02**5),
        ("annuity", {"multiplier": 2}, geometric(P**2 * V, 0, 61)),
        ("term", {"term": 10}, (1 - P) * V * geometric(P * V, 0, 10)),
        ("term", {"term": 10, "causes": "a"}, 0.2 * (1 - P) * V * geometric(P * V, 0, 10)),
        ("term", {"term": 9, "deferral": 2}, (1 - P) * V * geometric(P * V, 2, 9)),
        ("term", {"term": 9, "indexation": 0.1}, (1 - P) * V * geometric(P * V * 1.1, 0, 9)),
        ("whole-life", {}, (1 - P) * V * geometric(P * V, 0, 60) + P**60 * V**61),
        ("pure-endowment", {"term": 10}, (P * V) ** 10),
        ("endowment", {"term": 10}, (1 - P) * V * geometric(P * V, 0, 10) + (P * V) ** 10),
    ],
)
def test_a_constant_force_gives_the_closed_forms(constant, kind, fields, expected):
    value = Contract(kind, 60, **fields).single_premium(constant(a=0.01, b=0.04), 0.03)
    assert value.dims == ("draw",)
    assert value.item() == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("age", "due", "whole_life"),
    [(20, 19.9664, 0.04922), (40, 18.4578, 0.12106), (65, 13.5498, 0.35477), (80, 8.5484, 0.59293)],
)
def test_makehams_law_gives_the_standard_ultimate_life_table(makeham, age, due, whole_life):
    assert annuity(makeham, age=age, interest=0.05).item() == pytest.approx(due, abs=5e-5)
    assert assurance(makeham, age, 0.05).item() == pytest.approx(whole_life, abs=5e-6)


def test_makehams_law_gives_the_reserves_of_its_survival_function(makeham):
    def due(x):
        t = np.arange(121 - x)
        return (
            np.exp(-0.00022 * t - 2.7e-6 * 1.124**x * (1.124**t - 1) / np.log(1.124)) / 1.05**t
        ).sum()

    reserves = Contract("whole-life", 50).reserves(makeham, 0.05)[0]
    expected = [1 - due(50 + t) / due(50) for t in range(71)]
    np.testing.assert_allclose(reserves, expected, atol=1e-12)


@given(AGES, RATES, st.none() | st.integers(1, 60))
@pytest.mark.slow
def test_assurance_is_one_less_d_times_the_annuity_in_every_draw(forecast, age, rate, term):
    contract = Contract("whole-life" if term is None else "endowment", age, term=term)
    expected = 1 - rate / (1 + rate) * annuity(forecast, age, rate, term=term)
    np.testing.assert_allclose(contract.single_premium(forecast, rate), expected, atol=1e-12)


@pytest.mark.parametrize(("age", "term"), [(33, 20), (62, None), (97, None)])
@pytest.mark.slow
def test_single_premiums_by_cause_add_up(forecast, age, term):
    parts = [assurance(forecast, age, 0.02, term=term, causes=c) for c in forecast.causes]
    np.testing.assert_allclose(sum(parts), assurance(forecast, age, 0.02, term=term), rtol=1e-12)
    pair = assurance(forecast, age, 0.02, term=term, causes=forecast.causes[:2])
    np.testing.assert_allclose(pair, parts[0] + parts[1], rtol=1e-12)


@pytest.mark.parametrize(
    "contract",
    [
        Contract("term", 40, term=25, causes=["cancer"]),
        Contract("whole-life", 50, premium_term=15),
        Contract("endowment", 45, term=20, indexation=0.02),
        Contract("annuity", 45, deferral=20),
    ],
)
def test_the_reserve_at_issue_is_zero_on_the_pricing_basis(forecast, contract):
    own = contract.reserves(forecast, 0.02, premium=contract.level_premium(forecast, 0.02))
    assert own.dims == ("draw", "duration")
    np.testing.assert_allclose(own[:, 0], 0, atol=1e-12)
    shared = contract.reserves(forecast, 0.02)[:, 0]
    assert shared.mean() == pytest.approx(0, abs=1e-12)
    assert shared.std() > 1e-5


def test_an_endowments_reserve_grows_to_its_sum_assured(forecast):
    reserves = Contract("endowment", 45, term=20, amount=1000).reserves(forecast, 0.02)
    assert (reserves.diff("duration") > 0).all()
    np.testing.assert_allclose(reserves.sel(duration=20), 1000)


def test_an_annuity_from_groups_to_85_matches_the_single_age_table(real_data):
    values = annuities(real_data, 0.02)
    np.testing.assert_allclose(values["crude"], values["single ages"], rtol=0.01)
    np.testing.assert_allclose(values["regrouped"], values["single ages"], rtol=0.001)


def test_a_life_follows_its_cohort_from_the_year_of_valuation(forecast):
    single = forecast.ungroup().rates.sum("cause")
    force = np.array([single.sel(year=2030 + t, age=63 + t) for t in range(57)])
    expected = 1 + (np.exp(-force.cumsum(axis=0)).T / 1.02 ** np.arange(1, 58)).sum(axis=1)
    np.testing.assert_allclose(annuity(forecast, 63, 0.02, year=2030), expected, rtol=1e-12)


def test_the_closing_can_be_changed(forecast):
    laws = [
        annuity(forecast, 100, 0.02, closing=law) for law in ("gompertz", "kannisto", "constant")
    ]
    assert (laws[0] < laws[1]).all()
    assert (laws[1] < laws[2]).all()
    np.testing.assert_allclose(assurance(forecast, 100, 0, max_age=105), 1)


def test_a_yield_curve_has_constant_forward_rates(constant, tmp_path):
    forward = (1.03**4 / 1.01**2) ** 0.5
    discount = [1, 1 / 1.01, *(forward ** -np.arange(5.0) / 1.01**2)]
    (tmp_path / "a.csv").write_text("Maturity;Spot rate (%)\n4;3,0\n2;1,0\n")
    (tmp_path / "b.csv").write_text("term,rate\n2,1%\n4,0.03\n")
    for curve in ({2: 0.01, 4: 0.03}, pd.Series([0.01, 0.03], [2, 4]), *tmp_path.iterdir()):
        assert annuity(constant(a=0.0), 50, curve, term=7).item() == pytest.approx(sum(discount))


def test_a_short_horizon_names_the_one_needed(forecast):
    assert annuity(forecast.select(years=(None, 2074)), 65, 0.02).equals(
        annuity(forecast, 65, 0.02)
    )
    with pytest.raises(bm.DataError, match="horizon of 55 years"):
        annuity(forecast.select(years=(None, 2073)), 65, 0.02)
    with pytest.raises(bm.DataError, match="horizon of 95 years"):
        annuity(forecast, 30, 0.02, year=2025)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"interest": 2}, "Write 2% as 0.02"),
        ({"interest": None}, "interest is None"),
        ({"interest": {1: 0.01, 2: 2}}, "row 2, column 'rate'"),
        ({"interest": {0: 0.01}}, "maturity"),
        ({"age": 20}, "start at 30"),
        ({"age": "65"}, "must be a number"),
        ({"age": 125}, "ends at age 120"),
        ({"term": 0}, "from above 0 to 150"),
        ({"multiplier": 0}, "write 0.85"),
        ({"causes": "cancr"}, "Did you mean 'cancer'"),
        ({"year": 2010}, "starts in 2020"),
        ({"year": 20260}, "from 2020 to 2220"),
        ({"forecast": "fit"}, "needs a Forecast"),
    ],
)
def test_bad_arguments_are_refused(forecast, arguments, message):
    with pytest.raises(bm.BayesmortError, match=message):
        assurance(**{"forecast": forecast, "age": 65, "interest": 0.02, **arguments})


@pytest.mark.parametrize(
    ("kind", "fields", "message"),
    [
        ("anuity", {}, "Did you mean 'annuity'"),
        ("term", {}, "needs a term"),
        ("whole-life", {"term": 5}, "has no term"),
        ("annuity", {"causes": ["cancer"]}, "cannot name causes"),
        ("endowment", {"term": 5, "deferral": 1}, "cannot be deferred"),
        ("term", {"term": 5, "premium_term": 6}, "longer than the contract"),
        ("annuity", {"amount": -1}, "not negative"),
    ],
)
def test_contradictory_contracts_are_refused(kind, fields, message):
    with pytest.raises(bm.SpecificationError, match=message):
        Contract(kind, 50, **fields)
