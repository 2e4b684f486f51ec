import numpy as np
import pytest
import xarray as xr

import bayesmort as bm


def true_effect(born):
    return -0.15 * np.exp(-(((born - 1932) / 4) ** 2))


@pytest.fixture(scope="session")
def favoured():
    """Simulated: two causes at ages 60-79. Those born near 1932 die less of the first."""
    rng, years, ages = np.random.default_rng(0), np.arange(1985, 2010), np.arange(60, 80)
    path = np.cumsum(rng.normal(-0.02, 0.015, (years.size, 1, 2)), axis=0)
    logs = path + (-5 + 0.1 * (ages - 60))[:, None]
    logs[..., 0] += true_effect(np.subtract.outer(years, ages))
    exposure = xr.DataArray(np.full(logs.shape[:2], 3e5), {"year": years, "age": ages})
    deaths = xr.DataArray(
        rng.poisson(3e5 * np.exp(logs)), {**exposure.coords, "cause": ["smoking", "other"]}
    )
    return bm.MortalityData(deaths, exposure, age_limit=80, every_cause=True, simulated=True)


@pytest.fixture(scope="session")
def english_men(real_data):
    return bm.read(real_data / "reference" / "england_wales_male_1x1.csv", ages=(55, 89))
