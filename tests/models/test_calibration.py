import pytest

from benchmarks.calibration import MODELS, p_values, ranks


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_true_values_rank_uniformly_among_their_draws(name):
    table, _ = ranks(name, simulations=15)
    tests = p_values(table)
    assert tests.min(axis=None) * tests.size > 0.001
    assert ((table - 0.5).abs() < 0.45).mean(axis=None) == pytest.approx(0.9, abs=0.08)
