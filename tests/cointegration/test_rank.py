from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.tsa.coint_tables import c_sja, c_sjt
from statsmodels.tsa.vector_ar.vecm import VECM

import bayesmort as bm
from bayesmort.cointegration import critical_values, johansen
from bayesmort.cointegration.limits import TESTS, p_value
from bayesmort.data.trends import TRENDS
from benchmarks.rank_tests import rejection_rates

# From R's urca, and from statsmodels' likelihoods where urca lacks the case.
REFERENCE = pd.read_csv(Path(__file__).with_name("uk_rank_statistics.csv"))
UK = bm.datasets.uk_indices("male")

# By number of common trends, at 10, 5, 2.5 and 1%. NT is from Gaille and Sherris (2011), TC from
# Gaille and Sherris (2013), and QT from Passannante (2013-14) and Arnold and Glushko (2021).
PUBLISHED = [
    ("constant", "trace", 2, (13.33, 15.41, 17.52, 20.04)),
    ("constant", "trace", 3, (26.79, 29.68, 32.56, 35.65)),
    ("constant", "trace", 4, (43.95, 47.21, 50.35, 54.46)),
    ("constant", "trace", 5, (64.84, 68.52, 71.80, 76.07)),
    ("constant", "trace", 6, (89.48, 94.15, 98.33, 103.18)),
    ("constant", "max-eigenvalue", 2, (12.07, 14.07, 16.05, 18.63)),
    ("constant", "max-eigenvalue", 3, (18.60, 20.97, 23.09, 25.52)),
    ("constant", "max-eigenvalue", 4, (24.73, 27.07, 28.98, 32.24)),
    ("constant", "max-eigenvalue", 5, (30.90, 33.46, 35.71, 38.77)),
    ("constant", "max-eigenvalue", 6, (36.76, 39.37, 41.86, 45.10)),
    ("restricted-trend", "trace", 1, (10.59, 12.49, 14.06, 16.42)),
    ("restricted-trend", "trace", 2, (22.95, 25.43, 27.82, 30.55)),
    ("restricted-trend", "trace", 3, (39.01, 42.35, 45.23, 48.99)),
    ("restricted-trend", "trace", 4, (58.98, 62.71, 66.36, 70.63)),
    ("restricted-trend", "trace", 5, (82.29, 86.71, 90.70, 95.19)),
    ("restricted-trend", "max-eigenvalue", 1, (10.59, 12.49, 14.06, 16.42)),
    ("restricted-trend", "max-eigenvalue", 2, (16.93, 19.16, 20.87, 23.66)),
    ("restricted-trend", "max-eigenvalue", 3, (23.11, 25.44, 27.67, 30.38)),
    ("restricted-trend", "max-eigenvalue", 4, (29.04, 31.53, 34.24, 37.15)),
    ("restricted-trend", "max-eigenvalue", 5, (34.82, 37.75, 40.05, 42.78)),
    ("trend", "trace", 2, (15.74, 18.08, 20.26, 22.40)),
    ("trend", "trace", 3, (31.67, 34.27, 36.98, 40.10)),
    ("trend", "trace", 4, (50.62, 54.02, 57.01, 61.03)),
    ("trend", "trace", 5, (73.73, 77.61, 81.29, 85.56)),
    ("trend", "max-eigenvalue", 2, (14.64, 16.69, 18.84)),  # The 1% value has its own test.
    ("trend", "max-eigenvalue", 3, (21.44, 23.75, 25.68, 28.31)),
    ("trend", "max-eigenvalue", 4, (27.39, 29.93, 32.22, 35.57)),
    ("trend", "max-eigenvalue", 5, (33.45, 36.46, 39.00, 41.87)),
    ("trend", "trace", 2, (16.06, 18.17, 20.13, 23.46)),
    ("trend", "trace", 3, (31.42, 34.55, 36.94, 40.49)),
    ("trend", "trace", 4, (50.74, 54.64, 57.79, 61.24)),
    ("trend", "trace", 5, (73.40, 77.74, 80.74, 85.78)),
    ("trend", "max-eigenvalue", 2, (14.84, 16.87, 18.57, 21.47)),
    ("trend", "max-eigenvalue", 3, (21.53, 23.78, 26.07, 28.83)),
    ("trend", "max-eigenvalue", 4, (27.76, 30.33, 32.56, 35.68)),
    ("trend", "max-eigenvalue", 5, (33.74, 36.41, 38.68, 41.58)),
]


@pytest.mark.parametrize(("case", "rows"), list(REFERENCE.groupby(["sex", "var_order", "trend"])))
def test_statistics_match_the_reference(case, rows):
    sex, var_order, trend = case
    result = johansen(bm.datasets.uk_indices(sex), int(var_order), trend)
    for name in ("trace", "max_eigenvalue"):
        found = getattr(result, name)[rows["null_rank"]]
        np.testing.assert_allclose(found, rows[name], rtol=0, atol=1e-4)


def test_dummies_match_statsmodels_likelihood_ratios():
    dummies = (UK.index.to_numpy()[:, None] == [1968, 1979]).astype(float)
    fits = [
        VECM(UK.to_numpy(), dummies, k_ar_diff=1, coint_rank=rank, deterministic="coli").fit()
        for rank in range(1, 7)
    ]
    result = johansen(bm.SeriesData(UK, icd_changes=[1968, 1979]), 2)
    np.testing.assert_allclose(result.max_eigenvalue[1:], 2 * np.diff([f.llf for f in fits]).real)


def test_exceptional_years_have_no_say():
    spiked = UK.copy()
    spiked.loc[1990] += 50
    first, second = (johansen(bm.SeriesData(t, exceptional_years=[1990]), 2) for t in (UK, spiked))
    assert first.observations == 58 - 3
    pd.testing.assert_series_equal(first.trace, second.trace)


@settings(max_examples=8)
@given(st.permutations(range(6)), st.lists(st.integers(-9, 9), min_size=6, max_size=6))
def test_order_and_units_change_nothing(order, powers):
    changed = (UK * 10.0 ** np.array(powers)).iloc[:, order]
    np.testing.assert_allclose(johansen(changed, 2).trace, johansen(UK, 2).trace, rtol=1e-8)


@pytest.mark.parametrize(("trend", "test", "common_trends", "published"), PUBLISHED)
def test_critical_values_are_near_the_papers(trend, test, common_trends, published):
    found = critical_values(trend, test).loc[common_trends]
    np.testing.assert_allclose(found[: len(published)], published, 0.04)


def test_one_value_in_the_thesis_is_over_four_percent_from_the_limit():
    limit = c_sja(2, 1)[-1]
    assert limit / 20.88 > 1.04
    assert critical_values("trend", "max-eigenvalue").loc[2, "1%"] == pytest.approx(limit, 0.005)


@pytest.mark.parametrize(("trend", "degree"), [("none", -1), ("constant", 0), ("trend", 1)])
@pytest.mark.parametrize(("test", "tabled"), [("trace", c_sjt), ("max-eigenvalue", c_sja)])
def test_critical_values_match_statsmodels_tables(trend, degree, test, tabled):
    found = critical_values(trend, test).loc[:12, ["10%", "5%", "1%"]]
    np.testing.assert_allclose(found, [tabled(size, degree) for size in range(1, 13)], 0.015)


@pytest.mark.parametrize("trend", ["constant", "trend"])
def test_one_trend_with_drift_is_chi_squared(trend):
    for statistic in (0.01, 0.5, 2, 3.84, 8, 12):
        expected = stats.chi2.sf(statistic, 1)
        found = p_value(statistic, trend, "trace", 1)
        assert found == pytest.approx(expected, rel=0.02, abs=3e-4)


@pytest.mark.parametrize("trend", TRENDS)
@pytest.mark.parametrize("test", TESTS)
def test_p_values_fall_and_agree_with_critical_values(trend, test):
    table = critical_values(trend, test)
    assert table.index.tolist() == list(range(1, 21))
    assert (table.diff().dropna() > 0).all(axis=None)
    for size in (1, 7, 20):
        found = [p_value(x, trend, test, size) for x in table.loc[size]]
        np.testing.assert_allclose(found, [0.1, 0.05, 0.025, 0.01])
        grid = np.linspace(0.8, 1.5, 30) * table.loc[size, "5%"]
        assert (np.diff([p_value(x, trend, test, size) for x in grid]) < 0).all()


@pytest.mark.parametrize("trend", TRENDS)
def test_five_percent_tests_reject_five_percent_of_nulls(trend):
    assert rejection_rates(trend, series=3, years=400, trials=2000) == pytest.approx(
        [0.05, 0.05], abs=0.018
    )


def test_fourteen_random_walks_are_not_cointegrated():
    rng = np.random.default_rng(0)
    ranks = [johansen(rng.standard_normal((1000, 14)).cumsum(axis=0)).rank() for _ in range(30)]
    assert np.mean(np.equal(ranks, 0)) >= 0.85


def test_bootstrap_nears_the_limit_in_a_long_sample():
    table = bm.datasets.simulate_vecm(
        np.array([[-0.4], [0.1], [0]]), np.array([[1], [-1], [0]]), np.eye(3), years=400, seed=0
    )
    data = bm.SeriesData(table, icd_changes=[100, 201], exceptional_years=[200])
    result, limit = johansen(data, 2, bootstrap=499, seed=0), johansen(data, 2)
    np.testing.assert_allclose(
        result.table()["p_value"][:2], limit.table()["p_value"][:2], atol=0.02
    )
    np.testing.assert_allclose(result.table()["10%"][:2], limit.table()["10%"][:2], rtol=0.08)


def test_bootstrap_is_stricter_in_a_short_sample_and_repeats():
    first, second = (johansen(UK, 3, bootstrap=99, seed=1).table() for _ in range(2))
    pd.testing.assert_frame_equal(first, second)
    assert first.loc[0, "5%"] > 1.15 * johansen(UK, 3).table().loc[0, "5%"]


def test_more_than_twenty_series_need_the_bootstrap():
    with pytest.raises(bm.DataError, match="up to 20 series"):
        johansen(np.random.default_rng(0).standard_normal((100, 21)).cumsum(axis=0))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (UK[:12], {}, "Too few years"),
        (UK.assign(cancer=1.0), {}, "constant"),
        (UK.assign(copy=UK["cancer"]), {}, "duplicates"),
        (UK.assign(late=UK["cancer"].shift())[1:], {}, "exact function"),
        (UK.assign(cancer=UK["cancer"].where(UK.index > 2000)), {}, "missing or exceptional"),
        (UK, {"trend": "linear"}, "Unknown trend"),
        (UK, {"var_order": 0}, "var_order"),
        (UK, {"bootstrap": 5}, "at least 99"),
    ],
)
def test_bad_input_is_explained(table, options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        johansen(table, **options)
