from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.forecasting import export

SUFFIXES = ["parquet", "nc", "csv"]


@pytest.fixture(scope="module")
def fit(population):
    return bm.baselines.LeeCarter().fit(
        population.select(ages=(70, None), causes=["other", "cancer"])
    )


def read(path):
    """The rates as a Series, and what the file records."""
    if path.suffix == ".nc":
        stored = xr.load_dataset(path, engine="h5netcdf")
        return stored["rate"].to_series(), stored.attrs
    if path.suffix == ".csv":
        table = pd.read_csv(path, engine="pyarrow")
        record = table.iloc[-1].to_dict()
    else:
        table = pd.read_parquet(path)
        record = table.attrs
    return table.set_index(list(table.loc[:, :"cause"]))["rate"], record


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_files_hold_the_forecast_whatever_the_chunk_size(fit, tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(export, "_BATCH_RATES", 2000)
    expected = fit.forecast(3, draws=300, seed=7).rates.to_series()
    paths = [tmp_path / f"{size}.{suffix}" for size in (37, 1000)]
    for path in paths:
        bm.write_scenarios(
            fit.forecast_chunks(3, draws=300, seed=7, chunk_size=int(path.stem)), path
        )
    assert paths[0].read_bytes() == paths[1].read_bytes()
    rates, record = read(paths[0])
    assert list(rates.items()) == list(expected.items())
    assert {
        "model": "lee-carter-ml",
        "seed": 7,
        "version": bm.__version__,
    }.items() <= record.items()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_scenarios_without_ages_or_a_seed_are_written(scenarios, tmp_path, suffix):
    forecast = bm.Forecast.from_rates(scenarios.rates.sum("age"))
    bm.write_scenarios(forecast, tmp_path / f"own.{suffix}")
    np.testing.assert_array_equal(read(tmp_path / f"own.{suffix}")[0], forecast.rates.to_series())


def test_a_label_does_not_become_a_formula(fit, tmp_path):
    forecast = fit.forecast(1, draws=1, seed=1)
    forecast = replace(forecast, rates=forecast.rates.assign_coords(cause=["=1+1", "b"]))
    bm.write_scenarios(forecast.shock({"=1+1": 0.5}), tmp_path / "s.csv")
    row = pd.read_csv(tmp_path / "s.csv").iloc[0]
    assert (row["cause"], row["shock"]) == ("'=1+1", "'=1+1 ×0.5 by odds")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failed_export_leaves_the_earlier_file(fit, tmp_path, suffix):
    path = tmp_path / f"s.{suffix}"
    path.write_text("earlier")
    with pytest.raises(bm.DataError, match="share their years"):
        bm.write_scenarios([fit.forecast(1, draws=2), fit.forecast(2, draws=2)], path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]


def test_bad_arguments_are_refused(fit, tmp_path):
    with pytest.raises(bm.SpecificationError, match="which format"):
        bm.write_scenarios(fit.forecast(1, draws=1), tmp_path / "s.xlsx")
    with pytest.raises(bm.DataError, match="needs a Forecast"):
        bm.write_scenarios(fit, tmp_path / "s.csv")
