"""Two simulated sexes and a small portfolio, and their fit."""

import numpy as np
import pytest

import bayesmort as bm


@pytest.fixture(scope="session")
def sexes():
    """By cause, to 2019."""
    found = {}
    for sex in ("female", "male"):
        data = bm.datasets.example_population(sex).select(years=(2000, None), ages=(60, None))
        found[sex] = data.regroup(causes={"rest": [c for c in data.causes if c != "cancer"]})
    return found


@pytest.fixture(scope="session")
def three(sexes):
    """Women by cause, men as a total, and a portfolio that dies at 0.7 of men's rates to 2016."""
    men = sexes["male"].total()
    part = men.select(years=(2007, 2016))
    deaths = part.deaths.copy(data=np.random.default_rng(0).poisson(0.7 * part.deaths / 200))
    small = part.replace(deaths=deaths, exposure=part.exposure / 200, name="Portfolio")
    return {"women": sexes["female"], "men": men, "portfolio": small}


@pytest.fixture(scope="session")
def joint_fit(three):
    return bm.Joint().fit(three, seed=1)
