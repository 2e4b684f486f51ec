"""A simulated system whose relation and common trends are known."""

from types import SimpleNamespace

import numpy as np
import pytest

import bayesmort as bm


@pytest.fixture(scope="session")
def planted():
    """Three series: `a` returns to twice `b`, and `b` and `c` are the common trends."""
    loading, relation = np.array([[-0.5], [0], [0]]), np.array([[1.0], [-2], [0]])
    covariance = np.array([[1, 0.3, 0], [0.3, 1, 0], [0, 0, 0.25]])

    def simulate(years, seed=0):
        table = bm.datasets.simulate_vecm(
            loading,
            relation,
            covariance,
            years=years,
            drift=np.array([-0.4, -0.2, -0.3]),
            seed=seed,
        )
        return table.set_axis(list("abc"), axis=1)

    return SimpleNamespace(
        loading=loading, relation=relation, covariance=covariance, simulate=simulate
    )
