"""Revaluation, increases that follow inflation, tranches, spouses' multipliers and young lives."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.actuarial import BaseTable, annuity, assurance, read_portfolio

FORCE, INFLATION = 0.03, np.array([0.01, 0.08, -0.02, 0.04, 0.07, 0.03])
#: The spot rates that have those yearly ones, and then go on at the last.
CURVE = {n: np.prod(1 + INFLATION[:n]) ** (1 / n) - 1 for n in range(1, 7)}


@pytest.fixture(scope="module")
def flat(constant):
    return constant(all=FORCE)


def valued(rows, forecast, interest=0.04, **options):
    return read_portfolio(pd.DataFrame(rows)).value(forecast, interest, seed=1, **options)


def test_revaluation_compounds_through_the_deferment(flat):
    kept = np.exp(-FORCE) / 1.04
    expected = 1.025**15 * kept**15 * (1 - kept**20) / (1 - kept)
    terms = {"age": 50, "deferral": 15, "term": 20, "revaluation": 0.025}
    assert annuity(flat, interest=0.04, **terms).item() == pytest.approx(expected)
    book = valued([terms | {"contract": "annuity", "amount": 1}], flat)
    assert book.best_estimate == pytest.approx(expected)


@pytest.mark.parametrize("due", [True, False])
@pytest.mark.parametrize("cap", [0.02, 0.05])
def test_linked_benefits_follow_inflation_within_their_bounds(flat, cap, due):
    prices, start = np.append(INFLATION, [0.03] * 20), 3 + (not due)
    first = min(np.prod(1 + prices[:3]), (1 + cap) ** 3)
    amounts = first * np.cumprod([1, *(1 + np.clip(prices + 0.005, 0, cap))[start : start + 9]])
    expected = amounts @ (np.exp(-FORCE) / 1.04) ** np.arange(start, start + 10)
    terms = {"age": 60, "deferral": 3, "term": 10, "floor": 0, "cap": cap, "revaluation_cap": cap}
    terms |= {"indexation": "CPI + 0.5%", "revaluation": "inflation"}
    found = annuity(flat, interest=0.04, due=due, inflation=CURVE, **terms)
    assert found.item() == pytest.approx(expected)
    row = terms | {
        "contract": "annuity" if due else "annuity-immediate",
        "amount": 1,
        "count": 2000,
    }
    book = valued([row], flat, inflation=CURVE, draws=200)
    assert book.best_estimate == pytest.approx(2000 * expected)
    assert book.run_off.mean() == pytest.approx(2000 * expected, rel=0.003)


def test_a_members_tranches_are_paid_to_one_life(flat):
    rows = [
        {"id": "a", "tranche": name, "contract": "annuity", "age": 70, "amount": 1, "indexation": x}
        for name, x in (("old", 0.0), ("new", "inflation"))
    ]
    both = valued(rows, flat, inflation=0.0, draws=500)
    single = valued([rows[0] | {"amount": 2}], flat, draws=500)
    np.testing.assert_allclose(both.run_off, single.run_off)


@pytest.mark.parametrize("multipliers", [[1.5], np.linspace(0.5, 2, 40)])
def test_a_spouse_has_a_multiplier_of_her_own(flat, multipliers):
    def due(force):
        kept = np.exp(-force) / 1.04
        return (1 - kept**30) / (1 - kept)

    terms = {"age": 60.5, "term": 30, "spouse_age": 58.25, "reversion": 0.5, "multiplier": 0.8}
    own, theirs = 0.8 * FORCE, FORCE * np.array(multipliers)
    expected = due(own) + 0.5 * (due(theirs) - due(own + theirs))
    found = annuity(flat, interest=0.04, spouse=flat, spouse_multiplier=multipliers[0], **terms)
    assert found.item() == pytest.approx(expected[0])
    rows = [
        terms | {"contract": "annuity", "amount": 1, "spouse_multiplier": x} for x in multipliers
    ]
    book = valued(rows, flat, draws=4000)
    np.testing.assert_allclose(book.policies["best_estimate"], expected, rtol=1e-6)
    assert abs(book.run_off.mean() - expected.sum()) < 4 * book.run_off.std() / 4000**0.5


def test_a_pension_may_be_of_a_life_younger_than_the_rates():
    ages = np.arange(20, 121)
    rates = xr.DataArray(0.003 * np.exp(0.09 * (ages - 50)), {"age": ages})
    whole = bm.Forecast.from_rates(rates.expand_dims(year=np.arange(2020, 2121)))
    old, terms = whole.select(ages=(50, None)), {"deferral": 35, "term": 20}
    expected = annuity(whole, 30, 0.02, **terms).item()
    assert annuity(old, 30, 0.02, **terms).item() == pytest.approx(expected)
    rows = [terms | {"contract": "annuity", "age": 30, "amount": 1}]
    assert valued(rows, old, 0.02).best_estimate == pytest.approx(expected)
    base = BaseTable(pd.Series(0.004 + 0.0001 * np.exp(0.07 * ages), ages), year=2020)
    on_table = [valued(rows, own, 0.02, base=base).best_estimate for own in (old, whole)]
    assert on_table[0] == pytest.approx(on_table[1])
    with pytest.raises(bm.DataError, match="they start at 50"):
        assurance(old, 30, 0.02)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"indexation": ["CPI", "CPI"]}, "--inflation"),
        ({"indexation": ["CPI", "RPI"]}, "one curve of inflation"),
        ({"indexation": ["CPI + some", 0]}, "not a number"),
        ({"indexation": 0.03, "cap": 0.05}, "Give the indexation as 'inflation'"),
        ({"indexation": "CPI", "cap": 0.02, "floor": 0.03}, "floor is above the cap"),
        ({"indexation": "CPI", "cap": 5}, "Write 2% as 0.02"),
        ({"indexation": "CPI", "contract": "whole-life"}, "only an annuity"),
    ],
)
def test_unclear_increases_are_refused(flat, fields, message):
    with pytest.raises(bm.BayesmortError, match=message):
        valued({"contract": "annuity", "age": [60, 70], "amount": 1} | fields, flat)
