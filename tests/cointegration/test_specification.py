"""Lag order, likelihood-ratio tests and residual checks."""

import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.tsa.api import VAR
from statsmodels.tsa.vector_ar.vecm import VECM

import bayesmort as bm
from bayesmort.baselines import Johansen
from bayesmort.cointegration import exclusion_tests, lag_order, residual_tests, trend_tests

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ExplosiveDynamicsWarning")
UK = bm.datasets.uk_indices("female")


def vecm(rank, deterministic, table=UK):
    return VECM(table.to_numpy(), k_ar_diff=1, coint_rank=rank, deterministic=deterministic).fit()


@pytest.mark.parametrize(("trend", "code"), [("constant", "c"), ("trend", "ct")])
def test_criteria_match_statsmodels(trend, code):
    expected = VAR(UK.to_numpy()).select_order(4, code).ics
    found = lag_order(UK, 4, trend)
    for ours, theirs in {"AIC": "aic", "HQ": "hqic", "SC": "bic", "FPE": "fpe"}.items():
        np.testing.assert_allclose(found[ours], expected[theirs][1:])


def test_the_default_orders_shrink_to_fit_the_data():
    assert lag_order(UK).index.tolist() == [1, 2, 3, 4]
    assert lag_order(UK[:20]).index.tolist() == [1]
    with pytest.raises(bm.DataError, match=r"Too few years: a VAR\(9\)"):
        lag_order(UK, 9)


def test_trend_tests_match_statsmodels_likelihoods():
    nt, tc, qt = (vecm(2, code).llf for code in ("co", "coli", "colo"))
    found = trend_tests(UK, 2, 2)
    np.testing.assert_allclose(found["statistic"], 2 * np.array([tc - nt, qt - tc, qt - nt]))
    assert found["df"].tolist() == [2, 4, 6]


def test_trend_cases_that_coincide_have_no_p_value():
    assert trend_tests(UK, 0)["p_value"].isna().tolist() == [True, False, False]
    assert trend_tests(UK, 6)["p_value"].isna().tolist() == [False, True, False]


def test_exclusion_matches_a_numerical_maximum(planted):
    table = planted.simulate(80)
    levels, changes = table.to_numpy()[:-1], np.diff(table, axis=0)

    def deviance(relation):
        regressors = np.column_stack([levels @ relation, np.ones(len(levels))])
        residuals = changes - regressors @ np.linalg.lstsq(regressors, changes)[0]
        return len(levels) * np.linalg.slogdet(residuals.T @ residuals)[1]

    free = optimize.minimize(lambda b: deviance([1, *b]), [-2, 0]).fun
    without_c = optimize.minimize(lambda b: deviance([1, *b, 0]), [-2]).fun
    found = exclusion_tests(table, 1, trend="constant").set_index("series")
    assert found.loc["c", "statistic"] == pytest.approx(without_c - free, abs=1e-5)
    assert (found["p_value"] < 0.001).tolist() == [True, True, False]


@pytest.mark.slow
def test_true_restrictions_are_rejected_about_as_often_as_the_level(planted):
    p_values = [
        [
            *trend_tests(table, 1)["p_value"],
            *exclusion_tests(table, 1, trend="constant", exclude="c")["p_value"],
        ]
        for table in (planted.simulate(300, seed) for seed in range(100))
    ]
    assert np.mean(np.less(p_values, 0.2), axis=0) == pytest.approx([0.2] * 4, abs=0.12)


def test_series_can_be_left_out_together():
    found = exclusion_tests(UK, 2, exclude=[["infectious", "external"], "cancer"])
    assert found["series"].tolist() == ["infectious, external", "cancer"]
    assert found["df"].tolist() == [4, 2]
    with pytest.raises(bm.SpecificationError, match="not at rank 0"):
        exclusion_tests(UK, 0)


def test_portmanteau_matches_statsmodels():
    found = residual_tests(Johansen(2, 2, "constant").fit(UK).estimates, 15)
    for row, adjusted in enumerate((False, True)):
        expected = vecm(2, "co").test_whiteness(15, adjusted=adjusted)
        assert found.loc[row, ["statistic", "df", "p_value"]].tolist() == pytest.approx(
            [expected.test_statistic, expected.df, expected.pvalue]
        )


def test_normality_of_one_series_is_jarque_bera():
    estimates = Johansen(0, trend="constant").fit(UK["cancer"]).estimates
    found = residual_tests(estimates).set_index("test").loc["Both", ["statistic", "p_value"]]
    assert found.tolist() == pytest.approx(list(stats.jarque_bera(np.diff(UK["cancer"]))))


def test_residual_tests_ignore_order_and_units():
    changed = (UK * 10.0 ** np.arange(6)).iloc[:, ::-1]
    first, second = (residual_tests(Johansen(2).fit(t).estimates) for t in (UK, changed))
    np.testing.assert_allclose(first["statistic"], second["statistic"], rtol=1e-6)


def test_residual_tests_find_planted_faults():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((301, 2))

    def failed(steps):
        table = residual_tests(Johansen(0).fit(steps.cumsum(axis=0)).estimates, 10)
        return set(table.loc[table["p_value"] < 0.001, "test"])

    assert failed(noise) == set()
    assert failed(noise[1:] + noise[:-1]) == {
        "Portmanteau (10 lags)",
        "Adjusted Portmanteau (10 lags)",
    }
    assert failed(rng.exponential(size=(300, 2))) == {"Skewness", "Kurtosis", "Both"}


def test_residual_tests_explain_bad_input():
    estimates = Johansen(1, 2).fit(UK).estimates
    for given, lags, message in [(UK, 15, "estimates"), (estimates, 2, "at least 3")]:
        with pytest.raises(bm.SpecificationError, match=message):
            residual_tests(given, lags)
    with pytest.raises(bm.SpecificationError, match="fewer lags"):
        residual_tests(estimates, 58)
