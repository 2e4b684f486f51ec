"""Fixtures that every test folder shares."""

import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import settings

import bayesmort as bm
from bayesmort._cores import collect_seldom
from tests.browser import browse  # noqa: F401

collect_seldom()
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data, which may not be redistributed."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("BAYESMORT_DATA", default))
    if not (folder / "causes").is_dir():
        pytest.skip(f"no real data in {folder}; set BAYESMORT_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def population():
    """The bundled simulated population."""
    return bm.datasets.example_population()


@pytest.fixture(scope="session")
def scenarios():
    """Eight noisy paths of the simulated population's true rates, 1955-2019."""
    truth = bm.datasets.simulate_population(seed=0).truth["rate"]
    noise = np.random.default_rng(0).normal(0, 0.05, (8, *truth.shape))
    rates = truth.expand_dims(draw=8) * np.exp(noise)
    return bm.Forecast.from_rates(rates, sex="female")


@pytest.fixture(scope="session")
def from_ages():
    """Make one scenario whose all-cause rates by age are the same in every year."""

    def make(rates, ages, years=1, **labels):
        values = np.broadcast_to(rates, (years, len(ages)))
        coords = {"year": 2020 + np.arange(years), "age": list(ages)}
        return bm.Forecast.from_rates(xr.DataArray(values, coords), **labels)

    return make
