"""Benefits as they are paid: against published values, closed forms and plain sums by month."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.actuarial import Contract, annuity, read_portfolio


def makeham_survival(age, years):
    return np.exp(-0.00022 * years - 2.7e-6 * 1.124**age * (1.124**years - 1) / np.log(1.124))


def standard_table(draws=1, sex=None):
    """The Standard Ultimate Life Table, in every year."""
    ages = np.arange(20, 121)
    rates = xr.DataArray(-np.log(makeham_survival(ages, 1)), {"age": ages})
    coords = {"draw": np.arange(draws), "year": 2020 + np.arange(102)}
    return bm.Forecast.from_rates(rates.expand_dims(coords), sex=sex)


SULT = standard_table()


def value(age, **terms):
    spouse = {"spouse": SULT} if "spouse_age" in terms else {}
    return annuity(SULT, age, 0.05, **terms, **spouse).item()


@pytest.mark.parametrize(
    ("age", "terms", "printed"),
    [
        (65, {}, "13.54979"),
        (65, {"frequency": 12}, "13.08595"),
        (80, {"frequency": 4}, "8.167"),
        (60, {"spouse_age": 60, "retained": 0}, "13.2497"),
        (65, {"spouse_age": 65, "retained": 0}, "11.6831"),
        (60, {"spouse_age": 70, "retained": 0}, "11.2220"),
        (65, {"spouse_age": 65, "reversion": 1}, "15.4165"),
    ],
)
def test_the_standard_table_gives_its_published_annuities(age, terms, printed):
    assert f"{value(age, **terms):.{len(printed.split('.')[1])}f}" == printed


def test_a_reversion_is_its_share_of_the_published_one():
    passed = value(65, spouse_age=65, reversion=0.5, married=0.8) - value(65)
    assert passed / 0.4 == pytest.approx(1.8667, abs=5e-5)


@pytest.mark.parametrize(("age", "m"), [(20, 4), (65, 12), (90, 52)])
def test_payments_within_a_year_have_the_textbook_form_for_even_deaths(age, m):
    i, d, often, early = 0.05, 0.05 / 1.05, m * (1.05 ** (1 / m) - 1), m * (1 - 1.05 ** (-1 / m))
    due = (i * d * value(age) - (i - often)) / (often * early)
    assert value(age, frequency=m) == pytest.approx(due, rel=1e-10)
    assert value(age, frequency=m, due=False) == pytest.approx(due - 1 / m, rel=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_any_pension_is_near_its_sum_month_by_month(seed):
    rng = np.random.default_rng(seed)
    age, other, deferral, sure, term = (
        np.round(12 * rng.uniform([50, 45, 0, 0, 12], [85, 80, 8, 10, 40])) / 12
    )
    deferral, due, share, married = deferral * (seed % 2), seed % 3 > 0, *rng.random(2)
    paid = deferral + (np.arange(round(12 * term)) + (not due)) / 12
    since = np.arange(paid.size) / 12
    needed = np.where(since < sure - 1e-9, deferral, paid)
    member, spouse = makeham_survival(age, needed), makeham_survival(other, needed)
    chance = member + share * married * spouse * (1 - member)
    expected = (1.02 ** np.floor(since + 1e-9) * 1.05**-paid * chance).sum() / 12
    terms = {"deferral": deferral, "guarantee": sure, "term": term, "due": due, "married": married}
    found = value(age, frequency=12, indexation=0.02, spouse_age=other, reversion=share, **terms)
    assert found == pytest.approx(expected, rel=2e-3)


def test_lapses_and_expenses_have_their_closed_forms(constant):
    forecast, (p, v, stay) = constant(a=0.02), (np.exp(-0.02), 1 / 1.03, 0.9)
    cover = Contract("term", 40, amount=1000, term=10, lapse=0.1, expense=5, expense_growth=0.03)
    in_force = (p * stay) ** np.arange(10)
    claims = 1000 * (1 - p) * v * in_force @ v ** np.arange(10)
    assert cover.single_premium(forecast, 0.03) == pytest.approx(claims + 5 * in_force.sum())
    last = cover.reserves(forecast, 0.03, premium=0).sel(duration=9)
    assert last == pytest.approx(1000 * (1 - p) * v + 5 * 1.03**9)


CONTRACTS = [
    Contract("annuity", 70.3, amount=10, frequency=12, spouse_age=66.8, reversion=0.5, married=0.7),
    Contract("annuity-immediate", 61.5, amount=9, deferral=3.5, guarantee=5, frequency=4),
    Contract("annuity-immediate", 117, amount=3, guarantee=8, indexation=0.02),
    Contract("annuity", 80, amount=7, spouse_age=84.5, retained=0.6, reversion=0.6, multiplier=1.2),
    Contract("term", 55.7, amount=300, term=20.2, spouse_age=50, retained=0, frequency=12),
    Contract("whole-life", 75, amount=80, spouse_age=75, reversion=1, expense=0.5),
    Contract("term", 68.4, amount=200, term=15, lapse=0.08, expense=1, causes=["cancer"]),
]


@pytest.fixture(scope="module")
def book():
    frame = pd.DataFrame(map(vars, CONTRACTS)).rename(columns={"kind": "contract"})
    frame["causes"] = frame["causes"].map(lambda causes: ";".join(causes or []))
    return frame.assign(premium=[0, 2, 0, 0, 3, 1, 2])


def test_a_portfolio_is_the_sum_of_its_contracts(book, forecast):
    curve = {1: 0.01, 20: 0.03}
    valuation = read_portfolio(book).value(forecast, curve, date="2021-03-31")
    each = [
        contract.reserves(forecast, curve, premium=premium, spouse=forecast, date="2021-03-31")[
            :, 0
        ]
        for contract, premium in zip(CONTRACTS, book["premium"], strict=True)
    ]
    np.testing.assert_allclose(valuation.systematic, np.sum(each, axis=0), rtol=1e-9)
    np.testing.assert_allclose(
        valuation.policies["best_estimate"], np.mean(each, axis=1), rtol=1e-9
    )
    assert "at 2021-03-31" in repr(valuation)


@pytest.mark.parametrize("row", range(len(CONTRACTS)))
def test_simulated_lifetimes_agree_with_the_expected_values(book, forecast, row):
    same = bm.Forecast.from_rates(forecast.rates.isel(draw=np.zeros(250, int), year=slice(72)))
    valuation = read_portfolio(book[row : row + 1].assign(count=2000)).value(same, 0.0, seed=1)
    expected, flows = valuation.expected_cash_flows["net"], valuation.cash_flows
    assert expected.sum() == pytest.approx(valuation.best_estimate)
    assert (abs(flows.mean("draw") - expected) <= 4 * flows.std("draw") / 250**0.5 + 1).all()
    for view in (valuation.run_off, valuation.one_year):
        assert abs(view.mean() - valuation.best_estimate) <= 3.5 * view.std() / 250**0.5 + 1e-6


@pytest.mark.parametrize("terms", [{"retained": 0}, {"reversion": 1}])
@pytest.mark.slow
def test_a_couples_variance_has_its_closed_form(terms):
    """That of an annuity on any status is (²A - A²) / d²."""
    sexes = [standard_table(2000, sex) for sex in ("female", "male")]
    row = {"contract": "annuity", "age": 70, "spouse_age": 66, "sex": "M", "amount": 1, **terms}
    valuation = read_portfolio(pd.DataFrame([row]).assign(count=50)).value(sexes, 0.05, seed=1)
    cover = Contract("whole-life", 70, spouse_age=66, **terms)
    first, second = (cover.single_premium(SULT, i, spouse=SULT).item() for i in (0.05, 0.1025))
    assert valuation.run_off.var() == pytest.approx(50 * (second - first**2) * 21**2, rel=0.1)


def test_a_life_with_several_rows_dies_once():
    rows = pd.DataFrame({"contract": ["annuity", "whole-life"], "age": 70, "amount": [1, 21]})
    # 1 = d ä + A, whenever the life ends.
    hedged, apart = (
        read_portfolio(rows.assign(life=lives)).value(standard_table(200), 0.05, seed=1).run_off
        for lives in ("a", ["a", "b"])
    )
    np.testing.assert_allclose(hedged, 21)
    assert apart.std() > 3


def test_a_date_within_a_year_meets_both_years_rates():
    rates = xr.DataArray([[0.1], [0.2], [0.4]], {"year": [2020, 2021, 2022], "age": [60]})
    survives = Contract("pure-endowment", 70, term=1).single_premium
    for date, force in {"2020-12-31": 0.2, "2021-01-01": 0.2, "2021-09-30": 0.35}.items():
        assert survives(bm.Forecast.from_rates(rates), 0, date=date) == pytest.approx(
            np.exp(-force)
        )


def test_a_spouse_must_have_a_forecast_an_age_and_a_benefit():
    for terms, message in [
        ({"spouse_age": 60, "reversion": 0.5}, "second's forecast"),
        ({"spouse": SULT, "reversion": 0.5}, "spouse's age"),
        ({"spouse": SULT, "spouse_age": 60}, "what the spouse changes"),
        ({"spouse": SULT, "spouse_age": 60, "reversion": 50}, "Write 50% as 0.5"),
    ]:
        with pytest.raises(bm.SpecificationError, match=message):
            annuity(SULT, 65, 0.05, **terms)
