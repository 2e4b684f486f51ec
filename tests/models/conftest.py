"""Small simulated populations, and fits that several files share."""

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.inference.interpreter import uncompiled


@pytest.fixture
def interpreted():
    """Graphs here run a few times each, so compiling them would be all of the wait."""
    with uncompiled():
        yield


@pytest.fixture(scope="session")
def untidy(population):
    """Few cells, with fractions, a zero, a gap, an exceptional year and a break in one cause."""
    data = population.select(years=(1990, 2009), causes=["cancer", "circulatory", "external"])
    data = data.regroup(ages=[0, 1, 5, 10, 15, 20, 25, 35, 50, 60, 70, 80])
    deaths = data.deaths * 0.37
    deaths[2, 2, 0], deaths[5, 7, 1] = 0, np.nan
    changes = {"all": [1999], "cancer": [2004]}
    return data.replace(deaths=deaths, icd_changes=changes, exceptional_years=[2002])


@pytest.fixture(scope="session")
def adults(population):
    return population.select(ages=(50, None), causes=["cancer", "circulatory"])


@pytest.fixture(scope="session")
def adult_fit(adults):
    return bm.LeeCarter().fit(adults, seed=1)
