"""The risk margin, economic scenarios, combined shocks and longevity hedges."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.actuarial import BaseTable, read_portfolio

PENSIONS = pd.DataFrame({"contract": "annuity", "age": [65, 75, 85], "amount": 1.0, "count": 300})
LINKED = PENSIONS.assign(indexation=["CPI", "CPI", 0], cap=0.03, frequency=12)


def valued(book, scenarios, interest=0.03, **options):
    return read_portfolio(book).value(scenarios, interest, seed=1, **options)


@pytest.fixture(scope="module")
def many(classical_fit):
    return classical_fit.forecast(56, draws=500, seed=1).total()


@pytest.mark.parametrize("taper", [1, 0.9])
def test_the_risk_margin_of_a_pension_that_runs_off_evenly(constant, taper):
    book = PENSIONS[:1].assign(age=0)
    valuation = valued(book, constant(all=0.2), 0.04, draws=400)
    capital = valuation.risk()["value"]["one-year", "capital"]
    expected = 0.06 * capital / (1.04 - taper * np.exp(-0.2))
    assert valuation.risk_margin(cost_of_capital=0.06, taper=taper) == pytest.approx(expected)
    assert valuation.risk_margin(capital=2 * capital, taper=taper) == pytest.approx(2 * expected)
    assert valuation.capital_run_off()["reserve"][2020] == pytest.approx(valuation.best_estimate)


def test_a_margin_needs_a_capital_and_a_rate(constant):
    valuation = valued(PENSIONS, constant(all=0.2))
    with pytest.raises(bm.DataError, match="needs 200 draws"):
        valuation.risk_margin()
    with pytest.raises(bm.SpecificationError, match="cost_of_capital"):
        valuation.risk_margin(6, capital=1)


def economy(**rates):
    return pd.DataFrame({"scenario": ["low", "high"], "year": 1, **rates})


@pytest.mark.slow
def test_each_draw_is_worth_what_its_own_economy_makes_it(many):
    rates = {"interest": [0.01, 0.05], "inflation": [0.0, 0.04]}
    central = valued(LINKED, many, inflation=0.02)
    found = central.under(economy(**rates))
    for first, (interest, inflation) in enumerate(zip(*rates.values(), strict=True)):
        own = valued(LINKED, many, interest, inflation=inflation).run_off[first::2]
        # That takes each year's mix of flat and linked pensions as expected. One rule is exact.
        assert (found.run_off[first::2] - own).std() < 0.1 * own.std()
        exact = valued(LINKED[:2], many, inflation=0.02).under(economy(**rates)).run_off
        own = valued(LINKED[:2], many, interest, inflation=inflation).run_off
        np.testing.assert_allclose(exact[first::2], own[first::2], rtol=1e-4)
    assert found.variance.sum() == pytest.approx(found.run_off.var())
    alone = [valued(LINKED, many, x, inflation=0.02).best_estimate for x in rates["interest"]]
    assert found.variance["interest"] == pytest.approx(np.var(alone))
    still = central.under(economy(interest=0.03, year=2020))
    np.testing.assert_allclose(still.run_off, central.run_off)
    assert still.variance["mortality"] == pytest.approx(still.variance.sum())


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (economy(), "no column 'interest' or 'inflation'"),
        (economy(interest=3), "Write 2% as 0.02"),
        (economy(interest=0.03, year=[1, 2]), "no gap"),
        (economy(interest=0.03, year=2024), "first year is 2020"),
        (economy(interest=0.03, scenario=["a", "a"]), "already has this year"),
    ],
)
def test_bad_economic_scenarios_are_refused(constant, table, message):
    with pytest.raises(bm.DataError, match=message):
        valued(PENSIONS, constant(all=0.2)).under(table)


def test_a_shock_may_move_mortality_and_the_curves_at_once(forecast):
    shock = {"cancer": 0.5, "interest": -0.01, "inflation": 0.005}
    plain = valued(LINKED, forecast, inflation=0.02, shocks=[shock])
    moved = valued(LINKED, forecast.shock({"cancer": 0.5}), 0.02, inflation=0.025)
    change = plain.stresses["change"]["cancer ×0.5 by odds and interest -1% and inflation +0.5%"]
    assert change == pytest.approx(moved.best_estimate - plain.best_estimate)


@pytest.mark.slow
def test_an_index_hedges_less_as_the_scheme_shrinks_or_its_level_is_in_doubt(many, population):
    def hedges(count, **options):
        kinds = ["indemnity", "index", "q-forward:2034:75-89"]
        valuation = valued(PENSIONS.assign(count=count), many, hedges=kinds, **options)
        table = valuation.hedges()
        np.testing.assert_allclose(table.iloc[:, -3:].sum(axis=1), 1 - table["variance_removed"])
        legs = valuation.fixed_legs.T @ valuation.curves.discount
        np.testing.assert_allclose(legs, table["fixed_leg"])
        assert table["variance_removed"]["indemnity swap"] == 1
        return valuation, table.iloc[1], table.iloc[2]

    _, swap, forward = hedges(50_000)
    assert swap["hedge_ratio"] == pytest.approx(1)
    assert 0.5 < forward["variance_removed"] < 0.98 < swap["variance_removed"]
    small, swap, _ = hedges(100)
    share = small.variance["individual"] / small.variance.sum()
    assert swap["chance"] == pytest.approx(share, abs=0.06)
    assert share > 0.5
    few = population.select(years=(2015, None), ages=(60, None)).total()
    few = few.replace(deaths=few.deaths / 500, exposure=few.exposure / 500)
    _, swap, _ = hedges(50_000, base=BaseTable(None, year=2020, experience=few))
    assert swap["level"] > 0.3 > 10 * swap["trend"]


def test_an_index_must_be_of_the_same_futures(many, forecast):
    with pytest.raises(bm.DataError, match="same joint fit"):
        valued(PENSIONS, many, hedges=["index"], index=forecast)
    with pytest.raises(bm.DataError, match="outside the scenarios"):
        valued(PENSIONS, many, hedges=["q-forward:2300"])
    with pytest.raises(bm.SpecificationError, match="has a year"):
        valued(PENSIONS, many, hedges=["q-forward"])
