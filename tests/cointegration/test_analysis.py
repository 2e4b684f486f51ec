import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cointegration import analyze, common_trends
from benchmarks.common_trends import as_in_the_paper

UK = bm.datasets.uk_indices("female")
PAIR = UK[["cancer", "other"]]
NOISE = np.random.default_rng(0).standard_normal((300, 3))
TIME = np.arange(300)[:, None]


def choices(analysis):
    return analysis.model, analysis.var_order, analysis.trend, analysis.rank


def test_a_planted_relation_gives_a_vecm(planted):
    analysis = analyze(planted.simulate(300), level=0.01)
    assert choices(analysis) == ("VECM", 1, "constant", 1)
    np.testing.assert_allclose(analysis.estimates["relation"], planted.relation, atol=0.1)
    assert "could be left out of the long run: c." in repr(analysis)


def test_walks_give_a_var_in_differences_of_their_order():
    steps = NOISE.copy()
    for t in range(1, 300):
        steps[t] += 0.6 * steps[t - 1]
    analysis = analyze((steps - 0.5).cumsum(axis=0), level=0.01)
    assert choices(analysis) == ("VAR in differences", 2, "constant", 0)
    np.testing.assert_allclose(analysis.estimates["short_run"][0], 0.6 * np.eye(3), atol=0.15)


def test_stationary_series_give_a_var_in_levels():
    analysis = analyze(NOISE - 0.1 * TIME)
    assert (analysis.model, analysis.rank, len(analysis.stationary)) == ("VAR in levels", 3, 3)
    assert analysis.rank_tests is analysis.factors is None


@pytest.mark.parametrize(
    ("extra", "trend"), [([0.2, 0, 0] * TIME, "restricted-trend"), (0.005 * TIME**2, "trend")]
)
def test_a_planted_trend_case_is_found(planted, extra, trend):
    assert analyze(planted.simulate(300) + extra, level=0.01).trend == trend


def test_uk_females_get_the_order_the_stationary_cause_and_the_trend_of_the_thesis():
    analysis = analyze(UK)
    assert (analysis.var_order, analysis.trend) == (1, "trend")
    assert analysis.stationary == ("respiratory",)
    assert (analysis.estimates["relation"].sel(cause="respiratory") == 0).all()
    assert (analysis.estimates["loading"].sel(cause="respiratory") != 0).all()
    assert "respiratory" not in analysis.factors["cause"]
    assert [decision.step for decision in analysis.decisions if decision.evidence] == [
        *("Lag order", "Trend-stationary series", "Trend", "Rank", "Model", "Residuals")
    ]


def test_given_choices_are_kept_and_still_tested():
    analysis = analyze(UK, var_order=2, trend="constant", rank=3, stationary=["other"])
    assert choices(analysis) == ("VECM", 2, "constant", 3)
    assert repr(analysis).count("Fixed in advance") == 4
    pd.testing.assert_series_equal(
        analysis.rank_tests.trace,
        bm.cointegration.johansen(UK.drop(columns="other"), 2, "constant").trace,
    )


def test_a_series_that_needs_two_differences_is_named():
    table = pd.DataFrame(NOISE.cumsum(axis=0), columns=list("abc"))
    assert "differences of b," in repr(analyze(table.assign(b=table["b"].cumsum())))


@pytest.mark.parametrize("icd", ["ratios", "dummies", "none"])
def test_breaks_gaps_and_exceptional_years_are_ordinary(population, icd):
    data = population.select(causes=["infectious", "cancer", "circulatory"])
    deaths = data.deaths.where(data.deaths["year"] != 1990)
    data = data.replace(deaths=deaths, exceptional_years=[2019])
    analysis = analyze(data, rank=1, stationary=(), icd=icd)
    missing = analysis.factors["factor"].isnull().any("number")
    assert missing["year"][missing].to_numpy().tolist() == [1990, 2019]
    assert analysis.residual_tests["p_value"].between(0, 1).all()


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (UK[:12], {}, "Too few years"),
        (UK.assign(cancer=0.0), {}, "constant"),
        (UK.assign(twin=2 * UK["cancer"]), {}, "duplicates"),
        (UK, {"rank": 6}, "only 5 series with a unit root"),
        (UK, {"rank": 7, "stationary": ()}, "only 6 series"),
        (UK, {"stationary": ["cancr"]}, "Did you mean"),
    ],
)
def test_bad_input_is_explained(table, options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        analyze(table, **options)


def populations(trends, seed=0):
    """For each column of `trends`, three series that follow it with noise."""
    rng = np.random.default_rng(seed)
    return {
        f"p{i}": pd.DataFrame(np.outer(trend, [1, 2, 0.5]) + rng.standard_normal((300, 3)))
        for i, trend in enumerate(trends.T)
    }


def test_a_trend_planted_in_every_population_is_found():
    trend = (NOISE[:, 0] - 0.1).cumsum()
    tables = populations(np.outer(trend, [1, -1, 3]))
    tables["p0"], tables["p1"] = tables["p0"][20:], tables["p1"][:-30]
    result = common_trends(tables, level=0.01)
    assert [analysis.rank for analysis in result.populations.values()] == [2, 2, 2]
    assert (result.components.corrwith(pd.Series(trend)) > 0.99).all()
    assert result.components.count().tolist() == [280, 270, 300]
    assert result.analysis.series.years[[0, -1]].tolist() == [20, 269]
    assert result.analysis.rank == 2


def test_populations_with_their_own_trends_share_none():
    result = common_trends(populations((NOISE - 0.1).cumsum(axis=0)), level=0.01)
    assert result.analysis.rank == 0


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"one": UK}, "at least two"),
        ({"short": UK[:9], "uk": PAIR}, "short: Too few years"),
        ({"flat": NOISE, "uk": UK}, "flat has no stochastic trend"),
        ({"uk": PAIR, "later": PAIR.set_axis(UK.index + 60)}, "too few years in common"),
        ({"uk": PAIR, "copy": PAIR}, "Across populations.*duplicates"),
    ],
)
def test_populations_that_cannot_be_compared_are_explained(given, message):
    with pytest.raises(bm.DataError, match=message):
        common_trends(given)


@pytest.mark.slow
def test_real_countries_run_as_in_the_paper(real_data):
    result = common_trends(
        {name: as_in_the_paper(name, "female") for name in ("australia", "france")}
    )
    assert result.analysis.series.years[[0, -1]].tolist() == [1958, 2004]
    # Table 2 of Arnold and Glushko (2021), whose causes are mapped differently.
    np.testing.assert_allclose(result.variance_shares, [0.90, 0.76], atol=0.1)
