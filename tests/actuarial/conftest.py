"""Scenarios whose values are known in closed form, and some that are like a population's."""

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm


@pytest.fixture(scope="session")
def constant():
    """Make scenarios in which each cause has one force at every age and in every year."""

    def make(draws=1, years=121, sex=None, **forces):
        coords = {"draw": np.arange(draws), "year": 2020 + np.arange(years), "age": [0, 40, 80]}
        rates = xr.DataArray(list(forces.values()), {"cause": list(forces)}).expand_dims(coords)
        return bm.Forecast.from_rates(rates, sex=sex)

    return make


@pytest.fixture(scope="session")
def classical_fit(population):
    return bm.baselines.LeeCarter().fit(population.select(ages=(30, None)))


@pytest.fixture(scope="session")
def forecast(classical_fit):
    return classical_fit.forecast(90, draws=20, seed=1)
