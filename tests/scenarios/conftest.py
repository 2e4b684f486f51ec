"""Scenarios for the tests of this folder."""

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm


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
