"""The years after a passing shock, and forecasts without it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.actuarial import BaseTable, annuity, read_portfolio
from bayesmort.terms.aftermath import Aftermath
from benchmarks.populations import SHORT

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")]
RISES = {2020: 0.15, 2021: 0.25, 2022: 0.2}


def struck(data, rises):
    factors = [1 + rises.get(year, 0) for year in data.years]
    return data.replace(deaths=data.deaths * xr.DataArray(factors, {"year": data.years}))


def reserve(fit):
    return float(annuity(fit.forecast(62, seed=1), 65, 0.02, year=2026).mean())


@pytest.fixture(scope="module")
def calm():
    """Simulated, to 2023, with no shock."""
    data = bm.datasets.simulate_population(seed=0, years=(1985, 2023), icd_changes=()).data
    return data.total().select(ages=(55, None))


@pytest.fixture(scope="module")
def within(calm):
    """A fit to data that end in a shock year, whose excess fades slowly."""
    data = struck(calm, RISES).select(years=(None, 2022))
    return bm.LeeCarter(fading=0.25).fit(data, seed=1, **SHORT)


def test_the_deficit_is_a_share_of_each_runs_excess_that_shrinks_by_a_quarter():
    after, years = Aftermath([2003, 2020, 2021], 0.1, 0.4), np.arange(2002, 2024)
    weights = pd.DataFrame(after.deficits(years), after.shock_years, years)
    assert weights.loc[2003, 2003:2006].tolist() == pytest.approx([0, -0.1, -0.075, -0.05625])
    assert weights.loc[2020, 2020:].tolist() == pytest.approx([0, 0, -0.1, -0.075])
    assert after.sizes(years[-4:]) == pytest.approx([0, 0, 0.4, 0.3])


@pytest.mark.parametrize("model", [bm.LeeCarter, bm.Joint])
def test_a_rebound_moves_a_reserve_less_than_it_would_as_a_trend(calm, model):
    def move(**priors):
        values = []
        for last in (0.05, -0.05):
            data = struck(calm, RISES | {2023: last}).replace(incomplete_years={2023: 1})
            fit = model(priors=priors).fit([data] if model is bm.Joint else data, seed=1, **SHORT)
            values.append(reserve(next(iter(fit.values())) if model is bm.Joint else fit))
        return values[1] / values[0] - 1

    assert 0 < move() < 0.75 * move(aftermath_scale=0)


def test_without_passing_shocks_the_mean_is_that_of_the_other_terms(within):
    terms = within.components(8, draws=4000, seed=1)
    others = np.exp(terms.drop_sel(term="shocks").sum("term")).mean("draw")
    forecast = within.forecast(8, draws=4000, seed=1)
    assert (forecast.rates.mean("draw") / others).sel(year=2023).min() > 1.05
    calm = forecast.without_passing_shocks()
    np.testing.assert_allclose(calm.rates.mean("draw"), others, rtol=0.015)
    standard = within.data.standard_population()
    np.testing.assert_allclose(
        forecast.standardize(standard).without_passing_shocks().rates.mean("draw"),
        calm.standardize(standard).rates.mean("draw"),
        rtol=0.002,
    )


def test_an_excess_that_lasts_is_not_a_passing_one(calm):
    data = struck(calm, RISES).select(years=(None, 2022))
    model = bm.LeeCarter(lasting_share=1, priors={"aftermath_deficit": 0, "aftermath_scale": 0})
    np.testing.assert_allclose(model.fit(data, seed=1, **SHORT).forecast(3).unshocked, 1)


def test_the_fading_of_a_shock_is_in_no_scale_of_improvement(within):
    forecast = within.forecast(12, seed=1)
    raw = 1 - forecast.rates[:, 1, :, 0] / forecast.rates[:, 0, :, 0]
    ours = forecast.improvements().mean("draw")
    assert abs(ours[0] - ours[-1]).mean() < 0.005 < (raw.mean() - ours[-1].mean()) / 3
    table = bm.studies.tables(within, horizon=12, percentiles=[]).tables["tables"]
    at_70 = table[table["age"] == 70].set_index("year")["improvement"]
    assert at_70[2024] == pytest.approx(at_70[2034], abs=0.006)


def test_one_table_gives_one_reserve_whichever_year_it_is_dated(calm, within):
    """Each is the trend of its year, which a fit that never saw the shock gives."""
    trend = bm.LeeCarter().fit(calm.select(years=(None, 2019)), seed=1, **SHORT)
    single = trend.forecast(6, seed=1).ungroup().rates[..., 0].mean("draw")
    forecast = within.forecast(58, seed=1)
    book = read_portfolio(pd.DataFrame({"contract": "annuity", "age": [65], "amount": 1}))
    values = {}
    for year in (2020, 2023, 2024):
        table = -np.expm1(-single.sel(year=year).to_series())
        values[year] = float(annuity(forecast.rebase(table, year=year), 65, 0.02).mean())
    assert max(values.values()) / min(values.values()) < 1.006
    valued = book.value(forecast, 0.02, base=BaseTable(table, year=2024), seed=1)
    assert valued.best_estimate == pytest.approx(values[2024])


def test_a_pandemic_after_the_fit_is_not_a_schemes_lasting_level(calm):
    forecast = bm.baselines.LeeCarter().fit(calm.select(years=(None, 2019))).forecast(5, seed=1)

    def against(data):
        scheme = data.replace(deaths=data.deaths / 50, exposure=data.exposure / 50)
        return BaseTable(None, year=2019, experience=scheme).actual_against_expected(forecast)

    plain, shocked = (against(x.select(years=(2017, 2023))) for x in (calm, struck(calm, RISES)))
    assert shocked.attrs["level"] == plain.attrs["level"] == pytest.approx(1, abs=0.04)
    assert shocked.attrs["left_out"] == (2020, 2021, 2022)
    with pytest.raises(bm.DataError, match="has only 2020-2022"):
        against(struck(calm, RISES).select(years=(2020, 2022)))
