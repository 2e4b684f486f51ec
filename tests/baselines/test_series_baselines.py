"""What Johansen, ARIMA and NoChange all promise."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.baselines import ARIMA, Johansen, NoChange
from bayesmort.baselines.random_walk import RandomWalk, estimate_random_walk

COVARIANCE = np.array([[1.0, 0.6, 0], [0.6, 1, 0], [0, 0, 0.25]])
TABLE = bm.datasets.simulate_vecm(
    np.array([[-0.5], [0.1], [0]]),
    np.array([[1], [-1], [0]]),
    COVARIANCE,
    years=80,
    drift=-0.4,
    seed=0,
).set_axis(list("abc"), axis=1)
MODELS = [
    Johansen(),
    Johansen(rank=0),
    Johansen(rank=1, var_order=2, stationary=["c"]),
    ARIMA((0, 1, 0), "none"),
    ARIMA((1, 0, 0), "trend"),
    ARIMA((1, 2, 0), "none"),
    NoChange(),
]
every_model = pytest.mark.parametrize("model", MODELS, ids=repr)
with_a_search = pytest.mark.parametrize("model", [*MODELS, ARIMA()], ids=repr)


def paths(model, data):
    return model.fit(data).forecast(5, draws=50, seed=1).rates


@with_a_search
def test_a_loaded_fit_forecasts_the_same(model, tmp_path):
    fit = model.fit(bm.SeriesData(TABLE, icd_changes={"a": [30]}, exceptional_years=[79]))
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == model
    assert loaded.converged
    xr.testing.assert_equal(*(f.forecast(5, draws=9, seed=1).rates for f in (fit, loaded)))
    pd.testing.assert_frame_equal(fit.summary(), loaded.summary())


@every_model
@pytest.mark.parametrize("icd", ["dummies", "ratios"])
def test_the_size_of_a_break_changes_nothing(model, icd):
    broken = TABLE.copy()
    broken.loc[:29, "a"] += 40
    broken.loc[:78, "b"] -= 25
    plain, shifted = (
        paths(replace(model, icd=icd), bm.SeriesData(table, icd_changes={"a": [30], "b": [79]}))
        for table in (TABLE, broken)
    )
    np.testing.assert_allclose(shifted, plain, atol=2e-3)


@every_model
def test_breaks_can_be_ignored(model):
    data = bm.SeriesData(TABLE, icd_changes=[30])
    xr.testing.assert_equal(paths(replace(model, icd="none"), data), paths(model, TABLE))


@every_model
def test_exceptional_last_years_are_forecast_through(model):
    spiked = TABLE.copy()
    spiked.loc[78:] += 100
    through = model.fit(bm.SeriesData(spiked, exceptional_years=[78, 79])).forecast(3, seed=1)
    before = model.fit(TABLE.loc[:77]).forecast(5, seed=1).select(years=(80, None))
    np.testing.assert_allclose(through.rates, before.rates, atol=0.01)


@pytest.mark.parametrize("model", [Johansen(rank=0), ARIMA((0, 1, 0)), NoChange()], ids=repr)
def test_a_missing_last_value_widens_only_its_own_series(model):
    gappy = TABLE.copy()
    gappy.loc[[40, 77, 78, 79], "c"] = np.nan
    full, partial = (model.fit(t).forecast(1, seed=1).rates.std("draw")[0] for t in (TABLE, gappy))
    assert partial[2].item() == pytest.approx(2 * full[2].item(), rel=0.1)
    np.testing.assert_allclose(partial[:2], full[:2], rtol=0.12)


@with_a_search
def test_units_change_nothing(model):
    units = np.array([1e-7, 1, 1e5])
    np.testing.assert_allclose(paths(model, TABLE * units) / units, paths(model, TABLE), atol=2e-3)


@pytest.mark.filterwarnings("ignore::bayesmort.ExplosiveDynamicsWarning")
@pytest.mark.parametrize("model", [Johansen, ARIMA, NoChange])
@pytest.mark.parametrize("icd", ["dummies", "ratios"])
def test_rates_continue_from_the_latest_coding(model, icd, population):
    data = population.select(years=(None, 2002), causes=["infectious", "cancer", "circulatory"])
    first = model(icd=icd).fit(data).forecast(1, seed=1).rates.median("draw")[0]
    np.testing.assert_allclose(first, data.standardize()[-1], rtol=0.08)


@pytest.mark.parametrize("model", [Johansen(), ARIMA(), NoChange()], ids=repr)
@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE[:3], "Too few years"),
        (TABLE.assign(c=2.0), "constant"),
        (TABLE.assign(c=TABLE["a"]), "duplicates"),
        (TABLE.assign(c=np.nan), "Too few years|too few values"),
    ],
)
def test_unusable_data_are_explained(model, table, message):
    with pytest.raises(bm.DataError, match=message):
        model.fit(table)


@pytest.mark.slow
def test_forecasting_from_a_file_needs_no_statsmodels(tmp_path):
    for model in (Johansen(), ARIMA((1, 1, 0)), NoChange()):
        model.fit(TABLE).save(tmp_path / f"{model.name}.nc")
    script = (
        "import sys, bayesmort as bm\n"
        "for path in sys.argv[1:]: bm.load(path).forecast(3)\n"
        "assert not {'statsmodels', 'arch', 'pymc'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, *tmp_path.iterdir()], check=True)


def test_no_change_stays_put_and_spreads_like_a_random_walk():
    last = NoChange().fit(TABLE).forecast(9, draws=20_000, seed=1).rates[:, -1].to_numpy()
    steps = TABLE.diff().dropna().to_numpy()
    np.testing.assert_allclose(last.mean(axis=0), TABLE.iloc[-1], atol=0.1)
    np.testing.assert_allclose(np.cov(last.T) / 9, steps.T @ steps / len(steps), atol=0.05)


def test_random_walk_has_the_moments_of_the_steps():
    estimates = estimate_random_walk(bm.SeriesData(TABLE))
    np.testing.assert_allclose(estimates["drift"], TABLE.diff().mean())
    np.testing.assert_allclose(estimates["covariance"], TABLE.diff().cov())
    last = RandomWalk()._simulate(estimates, 4, 20_000, np.random.default_rng(0))[:, -1]
    np.testing.assert_allclose(
        last.mean(axis=0), TABLE.iloc[-1] + 4 * TABLE.diff().mean(), atol=0.06
    )


def test_random_walk_bridges_series_that_are_never_known_together():
    table = TABLE[["a", "b"]] + 1000
    table.loc[::2, "a"] = table.loc[1::2, "b"] = np.nan
    estimates = estimate_random_walk(bm.SeriesData(table))
    first = RandomWalk()._simulate(estimates, 1, 2000, np.random.default_rng(0))[:, 0]
    expected = table.ffill().iloc[-1] + estimates["drift"].to_numpy() * [1, 2]
    np.testing.assert_allclose(first.mean(axis=0), expected, atol=0.1)
