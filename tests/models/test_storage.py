import json
import shutil
import subprocess
import sys
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.fitting.storage import as_netcdf
from tests.models.long_run import FORMATS, quantiles


@pytest.fixture(scope="module")
def original(adult_fit, tmp_path_factory):
    adult_fit.save(path := tmp_path_factory.mktemp("original") / "fit.nc")
    return path


@pytest.fixture
def saved(original, tmp_path):
    return Path(shutil.copy(original, tmp_path))


@pytest.mark.slow
def test_a_loaded_fit_is_the_same_fit(adult_fit, saved):
    loaded = bm.load(saved)
    assert (loaded.model, loaded.diagnostics) == (adult_fit.model, adult_fit.diagnostics)
    xr.testing.assert_identical(loaded.posterior, adult_fit.posterior)
    xr.testing.assert_identical(loaded.data.deaths, adult_fit.data.deaths)
    assert loaded.data.icd_changes == adult_fit.data.icd_changes
    assert loaded.forecast(5, seed=3).rates.equals(adult_fit.forecast(5, seed=3).rates)
    assert float(az.rhat(loaded.idata, var_names=["beta"])["beta"].max()) == pytest.approx(
        loaded.summary("beta")["r_hat"].max()
    )


@pytest.mark.slow
def test_the_same_seed_gives_the_same_fit(adults, adult_fit):
    xr.testing.assert_identical(
        bm.LeeCarter().fit(adults, seed=1, cores=1).posterior, adult_fit.posterior
    )


@pytest.mark.slow
def test_loading_and_forecasting_import_no_sampler(saved):
    script = (
        "import sys, bayesmort as bm; bm.load(sys.argv[1]).forecast(2);"
        "print(sorted({'pymc', 'pytensor', 'nutpie', 'numba', 'arviz'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, saved], text=True) == "[]\n"


def third_year(fit):
    """The median log rates, of one population after another."""
    if isinstance(fit, Mapping):
        return np.concatenate([third_year(own) for own in fit.values()])
    rates = fit.forecast(3, draws=4000, seed=1).rates[:, -1]
    return np.log(rates).median("draw").to_numpy().ravel()


@pytest.mark.parametrize("path", sorted(FORMATS.glob("*.nc")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_every_format_version_opens_whole(path, tmp_path):
    """The files are short runs on simulated data; `forecasts.json` is what each gave when made."""
    fit = bm.load(path)
    expected = json.loads((FORMATS / "forecasts.json").read_text())[path.name]
    # Causes that add up to a total now share it out in another way.
    shared = path.stem in ("version-2-joint", "version-2-lee-carter")
    assert third_year(fit) == pytest.approx(expected, abs=0.03 if shared else 0.02)
    fit.save(tmp_path / "again.nc")
    with xr.open_datatree(path) as old, xr.open_datatree(tmp_path / "again.nc") as new:
        for group in (name for name in old.children if not name.endswith("misfit")):
            # Those became the departure, and took from the shocks what they had held of it.
            kept = old[group].to_dataset().drop_vars("shock_excess", errors="ignore")
            xr.testing.assert_equal(kept, new[group].to_dataset()[[*kept.variables]])
    assert third_year(bm.load(tmp_path / "again.nc")).tolist() == third_year(fit).tolist()


@pytest.mark.parametrize("path", sorted(FORMATS.glob("*.nc")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_saved_fit_keeps_its_forecasts_for_fifty_years(path):
    # That fit took the pandemic for a trend, and no ceiling hides its wildest paths.
    wild = path.stem == "version-1-pandemic"
    with pytest.warns(bm.ExplosiveDynamicsWarning, match="2072") if wild else nullcontext():
        now = quantiles(path)
    then = pd.read_csv(FORMATS / "long_run.csv", index_col=now.index.names).loc[[path.name]]
    assert now.index.equals(then.index)
    lives = now.index.get_level_values("measure").str.startswith("life expectancy")
    assert (abs(now["median"] - then["median"]) <= np.where(lives, 0.15, 0.05)).all()
    widths = (now["upper"] - now["lower"]) / (then["upper"] - then["lower"])
    assert (abs(widths - 1) <= np.where(lives, 0.15, 0.25)).all()


def test_a_failed_write_leaves_the_earlier_file(adult_fit, saved, monkeypatch):
    before, write = saved.read_bytes(), Path.write_bytes

    def until_the_disk_is_full(path, content):
        write(path, content[:1000])
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", until_the_disk_is_full)
    with pytest.raises(bm.OutputError, match="No space"):
        adult_fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def edited(edit):
    def damage(path):
        with h5py.File(path, "r+") as file:
            edit(file)

    return damage


def one_value_changed(file):
    file["posterior/alpha"][0, 0, 0, 0] = 1.0


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.unlink(), "is not a file"),
        (lambda path: path.write_text("year,deaths"), "not a bayesmort fit"),
        (lambda path: xr.Dataset({"x": 1}).to_netcdf(path), "not a bayesmort fit"),
        (lambda path: path.write_bytes(path.read_bytes()[:100_000]), "is damaged"),
        (edited(one_value_changed), "checksum"),
        (edited(lambda file: file["sample_stats"].attrs.update(seed="5")), "checksum"),
        (edited(lambda file: file["posterior/Sigma"].attrs.update(tail_scale=9.0)), "checksum"),
        (edited(lambda file: file.pop("departure")), "is damaged"),
        (edited(lambda file: file.attrs.update(format_version=99)), "version 99.*Upgrade"),
        (edited(lambda file: file.attrs.update(specification='{"model": "x"}')), "is damaged"),
        (edited(lambda file: file.create_dataset("x", (10**6, 10**6), "f8", chunks=True)), "limit"),
    ],
)
def test_a_bad_file_gets_a_clear_error(saved, damage, message):
    damage(saved)
    with pytest.raises(bm.FitFileError, match=message):
        bm.load(saved)


def test_a_long_vector_takes_no_more_room_than_its_values():
    values = np.random.default_rng(0).integers(256, size=300_000, dtype=np.uint8)
    assert len(as_netcdf({}, {"a": xr.Dataset({"x": ("byte", values)})})) < 1.1 * values.nbytes
