"""Covariates in the dynamics, and a learned strength of the relations."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.cli.main import main
from benchmarks.ranks import planted

short_chains = pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
SHORT = {"draws": 200, "tune": 150, "chains": 2, "seed": 1}
YEARS = pd.RangeIndex(1955, 2020, name="year")
SMOKING = pd.Series(
    40 + np.random.default_rng(0).normal(-0.3, 1, 65).cumsum(), YEARS, name="smoking"
)


def ahead(change):
    return {"smoking": {2029: SMOKING[2019] + change}}


@pytest.fixture(scope="module")
def table():
    """A point of smoking adds 0.02 to the first series, and nothing to the second."""
    walks = np.random.default_rng(1).normal(-0.01, 0.01, (65, 2)).cumsum(axis=0)
    return pd.DataFrame(walks + np.outer(SMOKING, [0.02, 0]), YEARS, ["lung", "other"])


@pytest.fixture(scope="module")
def fit(table):
    return bm.VECM(dynamics="random-walk", covariates=SMOKING).fit(table, seed=1)


def test_the_effect_is_that_of_least_squares(fit, table):
    slopes = np.polyfit(SMOKING.diff()[1:], table.diff()[1:], 1)[0]
    effect = fit.posterior["Phi"].sel(term="smoking")
    assert effect.mean(("chain", "draw")).to_numpy() == pytest.approx(slopes, rel=0.08, abs=2e-4)


def test_a_forecast_follows_the_future_that_it_is_given(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    same, lower = (loaded.forecast(10, seed=1, covariates=ahead(x)).rates for x in (0, -10))
    change = (lower - same).mean("draw").sel(year=[2024, 2029]).to_numpy()
    assert change == pytest.approx(np.array([[-0.1, 0], [-0.2, 0]]), abs=0.025)


@pytest.mark.parametrize(
    ("future", "message"),
    [
        (None, "covers 1955-2019, and it is needed for 2019-2029"),
        ({"income": {2029: 1}}, "no covariate 'income'"),
        ({"smoking": {2000: 1, 2029: 1}}, "Give only the years after 2019"),
        ({"smoking": {2029: "low"}}, "finite numbers by year"),
        ([1, 2], "a row a year"),
    ],
)
def test_a_bad_future_is_named(fit, future, message):
    with pytest.raises(bm.DataError, match=message):
        fit.forecast(10, covariates=future)


def test_a_covariate_must_cover_the_data_and_be_no_trend(table):
    for covariate, message in (
        (SMOKING[5:], "covers 1960"),
        (YEARS.to_series(name="time"), "from the trend"),
    ):
        with pytest.raises(bm.DataError, match=message):
            bm.VECM(covariates=covariate).fit(table)


@short_chains
@pytest.mark.slow
def test_an_age_model_and_its_total_take_them_from_the_commands(population, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = population.select(years=(1999, None), ages=(70, None))
    data = data.regroup(causes={"rest": [c for c in data.causes if c != "cancer"]})
    factor = xr.DataArray(np.exp(0.03 * (SMOKING - 25))).sel(year=data.years)
    data.replace(deaths=data.deaths * factor).to_frame().to_csv("deaths.csv", index=False)
    SMOKING.reindex([*YEARS, 2029]).ffill().to_csv("smoking.csv")
    pd.DataFrame(ahead(-10)).rename_axis("year").to_csv("less.csv")
    run = "run deaths.csv --covariates smoking.csv --holdout 0 --horizon 10 --draws 100 --tune 100"
    assert main(run.split()) in (0, 3)
    totals = []
    for more in ("", "--covariates less.csv"):
        main(f"scenarios out/fit.nc --horizon 10 --draws 200 --total --out s.nc {more}".split())
        totals.append(np.log(xr.load_dataset("s.nc", engine="h5netcdf")["rate"][:, -1]).mean())
    assert totals[1] - totals[0] == pytest.approx(-0.3, abs=0.12)


@short_chains
def test_a_backtest_says_that_it_knew_their_future(table):
    with pytest.warns(bm.DataWarning, match="flattered"):
        bm.backtest(
            bm.VECM(covariates=SMOKING), table, origins=2015, horizon=2, sampling={"draws": 20}
        )


@short_chains
@pytest.mark.slow
def test_cointegrated_defaults_find_a_rank_whatever_the_scale_of_their_prior():
    walks = np.random.default_rng(0).standard_normal((60, 3)).cumsum(axis=0)
    walks[:, 2] = walks[:, 0] + np.random.default_rng(1).standard_normal(60)
    found = bm.VECM(dynamics="cointegrated").fit(walks, seed=1)
    assert found.rank_probabilities[1] > 0.6
    others = found.rank_sensitivity([5])
    assert abs(others - found.rank_probabilities).max(axis=None) < 0.2
    none = bm.VECM(dynamics="cointegrated").fit(planted(3, 0, 0), **SHORT)
    assert none.rank_probabilities.idxmax() == 0
