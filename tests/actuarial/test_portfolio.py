from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import binom, norm

import bayesmort as bm
from bayesmort.actuarial import Contract, annuity, read_portfolio

CONTRACTS = [
    Contract("annuity", 70, amount=10, indexation=0.03),
    Contract("annuity", 70, amount=20, deferral=5, term=12, multiplier=0.7),
    Contract("annuity", 70, deferral=60),
    Contract("annuity-immediate", 117, amount=30),
    Contract("term", 70, amount=300, term=15, deferral=2, causes=["cancer", "other"]),
    Contract("term", 55, amount=500, term=30, causes=["circulatory"], indexation=0.02),
    Contract("whole-life", 88, amount=100, multiplier=1.5, premium_term=4),
    Contract("endowment", 70, amount=100, term=10, indexation=0.03),
    Contract("pure-endowment", 61, amount=100, term=25),
]


def portfolio_of(contracts, **columns):
    frame = pd.DataFrame(map(vars, contracts)).rename(columns={"kind": "contract"})
    frame["causes"] = frame["causes"].map(lambda causes: ", ".join(causes or []).upper())
    return read_portfolio(frame.assign(**columns))


def pensions(count, age=65, **columns):
    rows = {"contract": "annuity", "age": age, "amount": 1, "count": count, **columns}
    return read_portfolio(pd.DataFrame(rows, index=range(np.size(columns.get("sex", 1)))))


def repeated(forecast, draws):
    """The first scenario, many times."""
    return bm.Forecast.from_rates(forecast.rates.isel(draw=np.zeros(draws, int), year=slice(66)))


@pytest.fixture(scope="module")
def random_walk():
    """A log force that is the same at all ages, and moves by σ = 0.02 around a drift of sd 0.01."""
    rng, sets = np.random.default_rng(0), np.arange(6000) // 2
    steps = 0.01 * rng.standard_normal((3000, 1))[sets] + 0.02 * rng.standard_normal((6000, 10))
    coords = {"draw": np.arange(6000), "year": 2020 + np.arange(10)}
    rates = xr.DataArray(0.05 * np.exp(steps.cumsum(axis=1)), coords).expand_dims(age=[60])
    forecast = bm.Forecast.from_rates(rates)
    return replace(forecast, rates=forecast.rates.assign_coords(parameter_set=("draw", sets)))


def test_a_portfolio_is_the_sum_of_its_contracts(forecast):
    premiums = [0, 5, 0, 0, 7, 9, 11, 8, 2]
    curve = {1: 0.01, 20: 0.03}
    valuation = portfolio_of(CONTRACTS, premium=premiums, count=2).value(forecast, curve, year=2023)
    each = 2 * np.array(
        [
            contract.reserves(forecast, curve, premium=premium, year=2023)[:, 0]
            for contract, premium in zip(CONTRACTS, premiums, strict=True)
        ]
    )
    np.testing.assert_allclose(valuation.systematic, each.sum(axis=0), rtol=1e-10)
    np.testing.assert_allclose(valuation.policies["best_estimate"], each.mean(axis=1), atol=1e-9)
    assert valuation.cash_flows["year"][0] == 2023
    assert "18 policies at the start of 2023" in repr(valuation)


@pytest.mark.slow
def test_many_different_multipliers_are_interpolated_closely(forecast):
    contracts = [Contract("annuity", 80, multiplier=k) for k in np.geomspace(0.3, 5, 30)]
    exact = [contract.single_premium(forecast, 0.02).mean() for contract in contracts]
    values = portfolio_of(contracts).value(forecast, 0.02).policies["best_estimate"]
    np.testing.assert_allclose(values, exact, rtol=1e-6)


def test_simulated_lifetimes_agree_with_the_expected_values(forecast):
    portfolio = portfolio_of(CONTRACTS, premium=[0, 5, 0, 0, 7, 9, 11, 8, 2], count=2000)
    valuation = portfolio.value(repeated(forecast, 500), 0.02, seed=1)
    expected, flows = valuation.expected_cash_flows["net"], valuation.cash_flows
    assert (abs(flows.mean("draw") - expected) <= 4 * flows.std("draw") / 500**0.5 + 1)[:45].all()
    assert expected @ 1.02 ** -np.arange(expected.size) == pytest.approx(valuation.best_estimate)
    for view in (valuation.run_off, valuation.one_year):
        assert abs(view.mean() - valuation.best_estimate) < 3.5 * view.std() / 500**0.5


@pytest.mark.slow
def test_individual_risk_has_its_closed_form(constant):
    """The variance of an annuity is (²A - A²) / d², and a first-year death frees its reserve."""
    forecast, p, d = constant(draws=4000, years=30, a=0.1), np.exp(-0.1), 0.03 / 1.03
    valuation = pensions(100, age=90).value(forecast, 0.03, seed=1)
    first, second = (bm.actuarial.assurance(forecast, 90, i)[0].item() for i in (0.03, 1.03**2 - 1))
    assert valuation.variance["individual"] == pytest.approx(
        100 * (second - first**2) / d**2, rel=0.07
    )
    assert valuation.variance["systematic"] == pytest.approx(0, abs=1e-12)
    reserve = (annuity(forecast, 90, 0.03)[0].item() - 1) / p
    survivors = (valuation.one_year - 100) / reserve
    np.testing.assert_allclose(survivors, survivors.round(), atol=1e-6)
    np.testing.assert_allclose(survivors, valuation.cash_flows[:, 1], atol=1e-6)
    assert survivors.quantile(0.95) == pytest.approx(binom.ppf(0.95, 100, p))


def test_one_years_term_cover_is_the_same_in_both_views(forecast):
    portfolio = portfolio_of([Contract("term", 80, term=1, causes=["cancer"])], count=500)
    valuation = portfolio.value(repeated(forecast, 50), 0.02, seed=1)
    assert valuation.run_off.std() > 1
    np.testing.assert_allclose(valuation.one_year, valuation.run_off, atol=1e-9)


def test_the_one_year_view_learns_the_drift_and_the_variance_is_split(random_walk):
    """To first order the loss is a weighted sum of the yearly steps, so all is Gaussian."""
    valuation = pensions(10_000, term=11).value(random_walk, 0, seed=1)
    alive = 10_000 * np.exp(-0.05 * np.arange(1, 11))
    weights = np.array([0.05 * alive[t:] @ np.arange(1, 11 - t) for t in range(10)])
    parameter, process = (0.01 * weights.sum()) ** 2, 0.02**2 * weights @ weights
    np.testing.assert_allclose(valuation.variance[:2], [parameter, process], rtol=0.12)
    learnt = 0.01**2 / (0.01**2 + 0.02**2)
    update = (weights[0] + learnt * weights[1:].sum()) ** 2 * (0.01**2 + 0.02**2)
    deaths = 10_000 * np.exp(-0.05) * -np.expm1(-0.05) * (alive.sum() / alive[0]) ** 2
    assert valuation.one_year.std() == pytest.approx(np.sqrt(update + deaths), rel=0.04)
    capital = valuation.risk(0.95).loc[("one-year", "capital")]
    assert abs(capital["value"] - norm.ppf(0.95) * np.sqrt(update + deaths)) < 3 * capital["error"]


@pytest.mark.parametrize("lag", [1, 3])
def test_a_later_valuation_has_one_years_news_and_the_earlier_years_apart(random_walk, lag):
    """After n years the drift's variance is 1 / (1 / 0.01² + n / 0.02²)."""
    valuation = pensions(10**4, term=8).value(random_walk, 0, draws=2000, seed=1, year=2020 + lag)
    alive = 10**4 * np.exp(-0.05 * np.arange(1, 8))
    weights = np.array([0.05 * alive[t:] @ np.arange(1, 8 - t) for t in range(7)])

    def drift(years):
        return 1 / (1 / 0.01**2 + years / 0.02**2)

    step = drift(lag) + 0.02**2
    update = (weights[0] + drift(lag) / step * weights[1:].sum()) ** 2 * step
    deaths = 10**4 * np.exp(-0.05) * -np.expm1(-0.05) * (alive.sum() / alive[0]) ** 2
    assert valuation.one_year.std() == pytest.approx(np.sqrt(update + deaths), rel=0.07)
    earlier = (weights[0] + weights.sum() * drift(lag) / 0.02**2) ** 2
    earlier *= lag * 0.02**2 + lag**2 * 0.01**2
    assert valuation.unobserved.std() == pytest.approx(np.sqrt(earlier), rel=0.07)


def test_the_sexes_move_together_unless_told_otherwise(random_walk):
    male = replace(random_walk, rates=random_walk.rates[3000:])
    portfolio, scenarios = (
        pensions(1, term=11, sex=["F", "M"]),
        {"female": random_walk, "male": male},
    )
    alone = annuity(random_walk, 65, 0, term=11).var().item()
    for correlation, factor in ((1, 4), (0, 2)):
        valuation = portfolio.value(scenarios, 0, draws=3000, correlation=correlation, seed=1)
        assert valuation.systematic.var() == pytest.approx(factor * alone, rel=0.1)


def test_each_sex_meets_its_own_rates(constant):
    forecasts = [constant(sex="male", a=0.2), constant(sex="female", a=0.1)]
    values = pensions(1, sex=["M", "F"]).value(forecasts, 0.02).policies["best_estimate"]
    np.testing.assert_allclose(values, [annuity(each, 65, 0.02).item() for each in forecasts])


def test_stresses_scale_probabilities_and_shocks_revalue(constant):
    forecast, q = constant(draws=3, a=0.04, b=0.06), -np.expm1(-0.1)
    contracts = [Contract("term", 50, term=1), Contract("pure-endowment", 60, term=1, amount=3)]
    stresses = (
        portfolio_of(contracts)
        .value(forecast, 0, shocks=[{"a": 0}], shock_options={"method": "hazard"})
        .stresses
    )
    saved = q + np.expm1(-0.06)
    assert stresses.index[2] == "a ×0 by hazard"
    np.testing.assert_allclose(
        stresses["change"], [0.4 * q, -0.3 * q, 2 * saved, -2 * 0.0015], rtol=1e-6
    )
    np.testing.assert_allclose(
        stresses["adverse"], [0.6 * q, 0.15 * q, 3 * saved, 0.0015], rtol=1e-6
    )


def test_the_catastrophe_strikes_in_the_first_year_alone(constant):
    forecast, p = constant(draws=3, a=0.04, b=0.06), np.exp(-0.1)
    stresses = portfolio_of([Contract("pure-endowment", 60, term=4)]).value(forecast, 0).stresses
    assert stresses.index[-1].startswith("catastrophe")
    assert stresses["change"].iloc[-1] == pytest.approx(-0.0015 * p**3)


def test_future_pandemics_make_cover_dearer(classical_fit):
    book, pandemics = portfolio_of([Contract("term", 60, term=1)]), bm.Pandemics(0.5, 0.2)
    calm, struck = (
        book.value(classical_fit, 0, draws=4000, seed=1, pandemics=p) for p in (None, pandemics)
    )
    assert struck.best_estimate / calm.best_estimate == pytest.approx(1.1, abs=0.01)
    with pytest.raises(bm.DataError, match="already made"):
        book.value(classical_fit.forecast(2), 0, pandemics=pandemics)


def test_a_fit_is_forecast_as_far_as_needed_and_cores_change_nothing(classical_fit):
    portfolio = pensions(50, age=100)
    forecast = classical_fit.forecast(20, draws=800, seed=3, paths_per_set=2)
    one = portfolio.value(classical_fit, 0.02, draws=800, seed=3, cores=1)
    assert one.run_off.equals(portfolio.value(forecast, 0.02, seed=3, cores=3).run_off)
    assert not one.run_off.equals(portfolio.value(forecast, 0.02, seed=4).run_off)
    assert one.variance["parameter"] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda f: {"scenarios": f.select(years=(None, 2050))}, "horizon of 55 years"),
        (lambda f: {"scenarios": [f, f]}, "one of females and one of males"),
        (lambda f: {"scenarios": {"male": f}}, "are of females"),
        (lambda f: {"scenarios": [f, replace(f, sex="male")]}, "needs a sex column"),
        (lambda f: {"scenarios": f.rates}, "not DataArray"),
        (lambda f: {"scenarios": bm.Forecast.from_rates(f.rates.sum("age"))}, "series model"),
        (lambda f: {"scenarios": f.select(ages=(None, 65))}, "beyond the rates' last age"),
        (lambda f: {"draws": 21}, "the forecast has 20"),
        (lambda f: {"correlation": 2}, "from 0 to 1"),
        (lambda f: {"shocks": [{"stroke": 0}]}, "Unknown cause"),
        (lambda f: {"shocks": ["cancer"]}, "maps causes"),
    ],
)
def test_bad_valuations_are_refused(forecast, arguments, message):
    with pytest.raises(bm.BayesmortError, match=message):
        pensions(1).value(**{"scenarios": forecast, "interest": 0.02, **arguments(forecast)})
