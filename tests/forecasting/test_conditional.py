"""Conditional forecasts, against a closed form and against rejection sampling."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm

QUANTILES = [0.05, 0.25, 0.5, 0.75, 0.95]


@pytest.fixture(scope="module")
def old(population):
    return population.select(years=(1985, None), ages=(65, None))


@pytest.fixture(scope="module")
def classical(old):
    return bm.baselines.LeeCarter(jump_off="observed").fit(old)


@pytest.fixture(scope="module")
def table():
    steps = np.random.default_rng(0).multivariate_normal([-1, 0.5], [[1, 1.4], [1.4, 4]], 40)
    return pd.DataFrame(steps.cumsum(axis=0), pd.RangeIndex(1980, 2020, name="year"), ["a", "b"])


def levels(forecast, data):
    """Each cause's age-standardised rate over its last observed one."""
    by_age = "age" in forecast.rates.dims
    rates = (forecast.standardize(data.standard_population()) if by_age else forecast).rates
    return rates / data.standardize()[-1].drop_vars("year")


def assert_alike(ours, theirs, within):
    """Each quantile of `theirs` is one of `ours`, for every cause."""
    for quantile in QUANTILES:
        below = (ours < theirs.quantile(quantile, "draw")).mean("draw")
        assert below.to_numpy() == pytest.approx(quantile, abs=within)


def test_a_random_walk_gives_the_normal_conditional(table):
    fit = bm.baselines.Johansen(rank=0, trend="constant").fit(table)
    steps, last = table.diff().dropna(), table.iloc[-1]
    drift, sigma = steps.mean(), steps.cov(ddof=0)
    surprise = 2 * np.sqrt(10 * sigma.loc["a", "a"])
    level = last["a"] + 10 * drift["a"] + surprise
    forecast = fit.forecast(15, draws=8000, seed=1, given={"a": {2029: level}})
    np.testing.assert_allclose(forecast.rates.sel(year=2029, cause="a"), level)
    for name in table:
        for years in (4, 15):
            shared = min(years, 10) * sigma.loc[name, "a"]
            slope = shared / (10 * sigma.loc["a", "a"])
            mean = last[name] + years * drift[name] + slope * surprise
            spread = np.sqrt(years * sigma.loc[name, name] - slope * shared)
            draws = forecast.rates.sel(year=2019 + years, cause=name)
            assert draws.mean() == pytest.approx(mean, abs=0.06 * spread)
            assert draws.std() == pytest.approx(spread, rel=0.04)
    assert forecast.attrs["plausibility"] == pytest.approx(2 * stats.norm.sf(2), abs=0.012)


@pytest.mark.parametrize("model", [bm.VECM(), bm.LeeCarter()], ids=lambda model: model.name)
@pytest.mark.slow
def test_it_agrees_with_rejection_sampling(old, model):
    """The paths here have uncertain parameters and heavy tails, so they are not normal."""
    rest = [cause for cause in old.causes if cause != "circulatory"]
    data = old.select(ages=(75, None)).regroup(causes={"rest": rest})
    fit = model.fit(data, seed=1)
    plain = levels(fit.forecast(12, draws=80_000, seed=1), data)
    own = plain.sel(year=2027, cause="circulatory", drop=True)
    low, level, high = np.quantile(own, [0.085, 0.1, 0.115])
    kept = plain.sel(draw=(low < own) & (own < high))
    for wanted in (level, (low, high)):
        given = {"circulatory": {2027: wanted}}
        found = levels(fit.forecast(12, draws=3000, seed=2, given=given), data)
        assert_alike(found.sel(year=[2023, 2031]), kept.sel(year=[2023, 2031]), 0.045)
    assert_alike(*(x.sel(year=2027) for x in (found, kept)), 0.045)


def test_causes_the_total_and_life_expectancy_are_met_together(classical, old):
    plain = classical.forecast(20, draws=500, seed=1)
    e65 = float(plain.life_expectancy(65).sel(year=2039).quantile(0.8))
    last = old.standardize()[-1].drop_vars("year")

    def total(forecast):
        return (levels(forecast, old) * last).sum("cause").sel(year=2030) / last.sum()

    cancer = levels(plain, old).sel(cause="cancer", year=[2025, 2030]).median("draw").to_numpy()
    given = {
        "cancer": {2025: cancer[0], 2030: (cancer[1], 2)},
        "all": {2030: float(total(plain).median())},
        "e65": {2039: e65},
    }
    forecast = classical.forecast(20, draws=300, seed=1, given=given)
    found = levels(forecast, old).sel(cause="cancer")
    np.testing.assert_allclose(found.sel(year=2025), cancer[0], rtol=1e-6)
    assert found.sel(year=2030).min() >= cancer[1] * (1 - 1e-6)
    np.testing.assert_allclose(total(forecast), given["all"][2030], rtol=1e-6)
    np.testing.assert_allclose(forecast.life_expectancy(65).sel(year=2039), e65, rtol=1e-6)
    assert "e65 at" in repr(forecast)
    chunks = classical.forecast_chunks(20, draws=300, chunk_size=70, seed=1, given=given)
    xr.testing.assert_equal(xr.concat([x.rates for x in chunks], "draw"), forecast.rates)
    with pytest.raises(bm.DataError, match="draws of its own"):
        forecast.gain_over(classical.forecast(20, draws=300, seed=1), 65)


def test_an_unlikely_condition_gets_a_warning(classical, old):
    logs = np.log(levels(classical.forecast(5, seed=1), old).sel(cause="external"))[:, -1]
    with pytest.warns(bm.BayesmortWarning, match="unlikely"):
        classical.forecast(
            5, given={"external": {2024: float(np.exp(logs.mean() - 4 * logs.std()))}}
        )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "takes levels by year"),
        ({"cancer": 0.5}, "needs levels by year"),
        ({"cancer": {2025: (0.9, 0.8)}}, "lowest and the highest"),
        ({"cancer": {2025: np.nan}}, "lowest and the highest"),
        ({"cancr": {2025: 0.9}}, "Did you mean 'cancer'"),
        ({"cancer": {2019: 1}}, "covers 2020-2029"),
        ({"cancer": {2025: 0}}, "To eliminate a cause"),
        ({"cancer": {2025: 0.1}}, "impossible under this model to have cancer at 0.1 in 2025: 99%"),
        ({"e65": {2025: 0.9}}, "impossible under this model"),
    ],
)
def test_a_bad_condition_is_named(classical, given, message):
    with pytest.raises(bm.SpecificationError, match=message):
        classical.forecast(10, given=given)


def test_a_lower_total_with_a_shorter_life_is_a_contradiction(classical, old):
    plain = classical.forecast(10, seed=1)
    total = plain.total().standardize(old.standard_population()).rates[:, -1]
    given = {
        "all": {2029: float(total.quantile(0.01) / old.standardize()[-1].sum())},
        "e65": {2029: float(plain.life_expectancy(65)[:, -1].quantile(0.01))},
    }
    with pytest.raises(bm.SpecificationError, match="contradict each other"):
        classical.forecast(10, given=given)
