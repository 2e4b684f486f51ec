"""The engine's coordinates, against dense linear algebra."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import bayesmort as bm
from bayesmort.engine.blocks import Block
from bayesmort.engine.patterns import Pinned, smooth_covariance
from bayesmort.terms.ages import BoundAges


@given(st.integers(2, 40), st.integers(0, 1000), st.sampled_from([None, 5.0, 1500.0]))
def test_the_local_basis_has_the_conditioned_prior(ages, seed, span):
    rng = np.random.default_rng(seed)
    weight = rng.standard_normal(ages) * np.append(rng.random(ages - 1) > 0.3, 1)
    covariance = smooth_covariance(np.arange(ages), 1.5, span)
    dense = Pinned.of(covariance, weight[None], 1.0)
    local, _ = dense.local()
    block = Block("", local.shape, to_graph=np.linalg.pinv(dense.basis) @ local.basis)
    half = local.basis[0] @ np.linalg.inv(block.prior_root().toarray())
    lean = covariance @ weight
    assert half @ half.T == pytest.approx(
        covariance - np.outer(lean, lean) / (weight @ lean), abs=1e-8
    )
    assert np.count_nonzero(local.basis, axis=1).max() <= 2


def target_of(data):
    return BoundAges.of(bm.LeeCarter(misfit=False), data).structure.target


@pytest.fixture(scope="module")
def target(population):
    return target_of(population.select(causes=["cancer", "infectious"]))


def test_the_panels_whiten_as_the_whole_factor_does(target):
    whitening, steps = target.whitening, np.eye(target.layout.size)
    assert whitening.cholesky.panels.places[-1] >= len(steps)  # Some couplings go through sums.
    slopes = (whitening.parameters(steps) - whitening.parameters(-steps)) / 2
    curvature = slopes @ whitening.cholesky.matrix() @ slopes.T
    assert linalg.eigvalsh(curvature) == pytest.approx(1, abs=0.04)


def test_the_graph_gets_the_same_mode_and_spread(target):
    other = target.for_graph()
    modes = [each.natural.matrix @ each.whitening.mode for each in (target, other)]
    spreads = [each.whitening.cholesky.covariance(each.natural.matrix) for each in (target, other)]
    assert modes[0] == pytest.approx(modes[1], abs=1e-9)
    assert np.allclose(*spreads, atol=1e-9)


def test_the_work_of_a_gradient_is_in_line_with_the_ages():
    def entries(ages):
        rng, years = np.random.default_rng(0), np.arange(1980, 2020)
        cells = {"year": years, "age": np.arange(ages), "cause": ["all"]}
        x, fall = np.linspace(0, 1, ages), 0.02 * (years - 1980) + rng.normal(0, 0.02, 40).cumsum()
        mean = 1e5 * np.exp(-8 + 6 * x - np.outer(fall, 1.5 - x))[..., None]
        deaths = xr.DataArray(rng.poisson(mean), cells)
        own = target_of(bm.MortalityData(deaths, 1e5 + 0 * deaths.sum("cause")))
        expansion = own.whitening.expansion(own.layout, own.natural)
        return (
            expansion.panels.entries.size
            + expansion.arrays.values.size
            + expansion.factors.values.size
        )

    assert entries(100) < 4.5 * entries(25)
