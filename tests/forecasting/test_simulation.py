import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.forecasting.simulation import Simulator, simulate_chunks

TABLE = bm.SeriesData(pd.DataFrame({"a": [1.0, 2, 4], "b": [0.0, 1, 0]}))


def noise(sets, rng):
    return rng.standard_normal((sets.size, 2, 2))


def simulate(simulator, data=TABLE, *, draws=600, chunk_size=600, paths_per_set=1, seed=1):
    sizes = {"draws": draws, "chunk_size": chunk_size, "paths_per_set": paths_per_set}
    years = np.array([2020, 2021])
    return list(simulate_chunks(simulator, data, years, model="test", seed=seed, **sizes))


@given(st.integers(20, 700))
def test_draws_do_not_depend_on_the_chunk_size(chunk_size):
    simulator = Simulator(noise, np.arange(7))
    chunks = simulate(simulator, chunk_size=chunk_size)
    assert max(chunk.rates.sizes["draw"] for chunk in chunks) <= chunk_size
    assert xr.concat([c.rates for c in chunks], "draw").identical(simulate(simulator)[0].rates)


def test_blocks_and_seeds_have_their_own_streams():
    first, second = (simulate(Simulator(noise), seed=seed)[0].rates for seed in (1, 2))
    assert np.unique([first, second]).size == 2 * first.size


def test_parameter_sets_are_used_evenly_and_in_runs():
    simulator = Simulator(
        lambda sets, rng: np.ones((1, 2, 2)) * sets[:, None, None], np.r_[3, 5, 8]
    )
    rates = simulate(simulator, paths_per_set=4)[0].rates
    sets = rates["parameter_set"].values
    np.testing.assert_array_equal(rates[:, 0, 0], sets)
    assert (sets.reshape(-1, 4).std(axis=1) == 0).all()
    assert [np.count_nonzero(sets == each) for each in (3, 5, 8)] == [200] * 3


def test_log_rates_become_rates_and_a_table_stays_as_it_is(population):
    simulator = Simulator(lambda sets, rng: np.full((sets.size, 2, 19, 6), -3.0), attrs={"x": 1})
    (forecast,) = simulate(simulator, population, draws=3)
    np.testing.assert_allclose(forecast.rates, np.exp(-3))
    assert (forecast.sex, forecast.is_mortality) == ("female", True)
    assert {"model": "test", "seed": 1, "version": bm.__version__, "x": 1}.items() <= (
        forecast.attrs.items()
    )
    (table,) = simulate(Simulator(noise))
    assert not table.is_mortality
    assert table.rates.min() < 0


def test_overflow_and_bad_sizes_are_refused(population):
    with pytest.raises(bm.FitError, match="overflow"):
        simulate(Simulator(lambda sets, rng: np.full((sets.size, 2, 6), 1e4)), population)
    with pytest.raises(bm.SpecificationError, match="draws"):
        simulate(Simulator(noise), draws=0)
