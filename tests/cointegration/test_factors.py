import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg
from statsmodels.tsa.vector_ar.vecm import VECM

import bayesmort as bm
from bayesmort.cointegration import common_factors, impulse_responses
from bayesmort.data.trends import TRENDS

UK = bm.datasets.uk_indices("male")


@given(st.integers(0, 5), st.integers(1, 3), st.sampled_from(list(TRENDS)))
def test_weights_are_orthogonal_to_loadings_and_the_parts_add_up(rank, var_order, trend):
    parts = common_factors(UK, rank, var_order, trend)
    weight, loading = parts["weight"].to_numpy(), parts["loading"].to_numpy()
    np.testing.assert_allclose(weight.T @ loading, 0, atol=1e-8)
    np.testing.assert_allclose(parts["permanent"] + parts["transitory"], UK, atol=1e-8)
    np.testing.assert_allclose(parts["factor"], (UK - UK.mean()) @ weight, atol=1e-8)
    # The factors hold all of the permanent part, and the relations all of the transitory part.
    np.testing.assert_allclose(parts["transitory"].to_numpy() @ weight, 0, atol=1e-6)
    np.testing.assert_allclose(
        parts["transitory"].to_numpy() @ parts["relation"].to_numpy(),
        parts["equilibrium_error"],
        atol=1e-6,
    )


def test_weights_solve_the_eigenproblem_of_the_paper():
    levels, changes = (x - x.mean(axis=0) for x in (UK.to_numpy()[:-1], np.diff(UK, axis=0)))
    explained = changes.T @ levels @ np.linalg.solve(levels.T @ levels, levels.T @ changes)
    expected = linalg.eigh(explained / 59, changes.T @ changes / 59)[1][:, 3::-1]
    found = common_factors(UK, 2, trend="constant")["weight"]
    np.testing.assert_allclose(abs(found), abs(expected), rtol=1e-6)


def test_components_are_those_of_the_correlations_and_fall():
    parts = common_factors(UK, 1, 2, "trend")
    variances = np.linalg.eigvalsh(np.corrcoef(parts["factor"].T))[::-1]
    np.testing.assert_allclose(parts["variance_share"], variances / 5)
    np.testing.assert_allclose(np.cov(parts["component"].T), np.diag(variances), atol=1e-10)
    for name in ("factor", "component"):
        assert (np.polyfit(UK.index, parts[name], 1)[0] < 0).all()


def test_planted_common_trends_are_found(planted):
    table = planted.simulate(2000)
    parts = common_factors(table, 1, trend="constant")
    assert linalg.subspace_angles(parts["weight"], np.eye(3)[:, 1:]).max() < 0.05
    gap = table["a"] - 2 * table["b"]
    assert np.corrcoef(parts["transitory"].sel(cause="a"), gap)[0, 1] > 0.99
    assert (parts["transitory"].std("year")[1:] < 0.1 * gap.std()).all()


@settings(max_examples=8)
@given(st.permutations(range(6)), st.lists(st.integers(-4, 4), min_size=6, max_size=6))
def test_order_and_units_change_nothing(order, powers):
    changed = common_factors((UK * 10.0 ** np.array(powers)).iloc[:, order], 2)
    np.testing.assert_allclose(changed["factor"], common_factors(UK, 2)["factor"], atol=1e-5)


def test_any_series_can_carry_the_normalisation():
    plain, turned = (common_factors(UK, 2, normalize=n) for n in (None, ["other", "cancer"]))
    np.testing.assert_allclose(
        turned["relation"].sel(cause=["other", "cancer"]), np.eye(2), atol=1e-10
    )
    np.testing.assert_allclose(turned["transitory"], plain["transitory"], atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give the rank"),
        ({"rank": 6}, "no common trend"),
        ({"rank": 7}, "only 6 series"),
        ({"rank": 2, "normalize": ["cancer"]}, "needs 2 different"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(bm.SpecificationError, match=message):
        common_factors(UK, **options)


def test_classical_responses_match_statsmodels():
    analysis = bm.cointegration.analyze(UK, var_order=3, trend="constant", rank=2)
    other = VECM(UK.to_numpy(), k_ar_diff=2, coint_rank=2, deterministic="co").fit()
    unit, orthogonal, generalized = (
        impulse_responses(analysis, 8, shock=shock)
        for shock in ("unit", "orthogonal", "generalized")
    )
    correction = np.sqrt(analysis.estimates["covariance"][0, 0].item() / other.sigma_u[0, 0])
    np.testing.assert_allclose(unit, other.ma_rep(8), atol=1e-6)
    np.testing.assert_allclose(orthogonal, correction * other.orth_ma_rep(8), atol=1e-6)
    np.testing.assert_allclose(generalized[..., 0], orthogonal[..., 0])
