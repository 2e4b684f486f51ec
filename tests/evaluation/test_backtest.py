from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal
from scipy import stats

import bayesmort as bm
from bayesmort.baselines import CauseLogit, Johansen, LeeCarter, NoChange
from bayesmort.evaluation.results import paired_difference

QUICK = {"horizon": 4, "draws": 100, "jobs": 1}


@pytest.fixture(scope="module")
def small(population):
    return population.select(years=(1980, None), ages=(70, None), causes=["cancer", "circulatory"])


@pytest.fixture(scope="module")
def result(small):
    models = {"trend": LeeCarter(), "still": NoChange()}
    return bm.backtest(models, small, origins=[2005, 2017], **QUICK)


def test_scores_are_those_of_a_fit_made_by_hand(small, result):
    forecast = LeeCarter().fit(small.select(years=(None, 2005))).forecast(4, draws=100, seed=0)
    expected = bm.score(forecast, small, standardize=True)
    assert result.standardized
    assert_frame_equal(result.scores.iloc[:4][expected.columns], expected)
    assert result.scores["horizon"].tolist() == [1, 2, 3, 4, 1, 2] * 2


def test_age_models_alone_are_scored_by_age(small):
    by_age = bm.backtest(LeeCarter(), small, origins=2010, **QUICK)
    assert not by_age.standardized
    assert by_age.summary("age")["age"].tolist() == [70, 75, 80, 85]


@pytest.mark.slow
def test_nothing_after_the_origin_reaches_a_forecast(small):
    """A change in the origin's own year tempts a comparability ratio to look a year ahead."""
    data = small.replace(icd_changes=[2010])
    later = data.deaths["year"] > 2010
    other = data.replace(
        deaths=data.deaths * xr.where(later, 3, 1),
        exposure=data.exposure * xr.where(later, data.deaths["age"] / 70, 1),
        icd_changes=[2010, 2012],
        exceptional_years=[2011],
    )
    models = [
        Johansen(rank=0, icd="ratios"),
        LeeCarter(jump_off="observed"),
        CauseLogit(),
        bm.Ensemble([NoChange(), Johansen(rank=0)]),
    ]
    one, two = (bm.backtest(models, each, origins=2010, **QUICK).cells for each in (data, other))
    assert_frame_equal(
        one[["predicted", "no_change"]], two[["predicted", "no_change"]], check_exact=True
    )
    assert (one["observed"] < two["observed"]).all()


def test_data_adjusted_beforehand_get_a_warning(small):
    with pytest.warns(bm.DataWarning, match="may use years after an origin"):
        bm.backtest(NoChange(), small.comparable(), origins=2010, **QUICK)


@pytest.mark.slow
def test_an_interrupted_run_resumes_and_a_changed_or_damaged_fit_is_made_again(small, tmp_path):
    @dataclass(frozen=True)
    class Interrupted(NoChange):
        def fit(self, data, **options):
            if data.years[-1] == 2010:
                raise KeyboardInterrupt
            return super().fit(data, **options)

    def run(model, data=small, out=tmp_path):
        return bm.backtest(model, data, origins=[2000, 2010], out=out, **QUICK)

    with pytest.raises(KeyboardInterrupt):
        run(Interrupted())
    (saved,) = tmp_path.iterdir()
    assert bm.load(saved).data.years[-1] == 2000
    resumed = run(NoChange())
    assert resumed.fits["status"].tolist() == ["resumed", "fitted"]
    assert_frame_equal(resumed.cells, run(NoChange(), out=None).cells, check_exact=True)

    revised = small.replace(deaths=small.deaths + (small.deaths["year"] == 2005))
    assert run(NoChange(), revised).fits["status"].tolist() == ["resumed", "fitted"]
    assert run(NoChange(icd="none")).fits["status"].tolist() == ["fitted", "fitted"]
    saved.write_bytes(saved.read_bytes()[:2000])
    assert run(NoChange()).fits["status"].tolist() == ["fitted", "resumed"]


def test_a_failed_fit_is_reported_and_means_stay_like_for_like(small):
    with pytest.warns(bm.BayesmortWarning, match="1 of 4 held-out fits failed.*up to 1985"):
        test = bm.backtest([Johansen(rank=0), NoChange()], small, origins=[1985, 2010], **QUICK)
    assert test.fits["status"].tolist() == ["failed", "fitted", "fitted", "fitted"]
    assert "Too few years" in test.fits["message"][0]
    assert test.summary()["cells"].tolist() == [8, 8]
    assert len(test.scores) == 12
    assert test.compare("johansen", "no-change")["cases"].item() == 1
    with pytest.raises(bm.FitError, match=r"Every held-out fit failed.*Too few years"):
        bm.backtest(Johansen(), small, origins=1985, **QUICK)


def test_a_sampler_that_does_not_converge_is_recorded_and_scored(small, tmp_path):
    for status in ("fitted", "resumed"):
        with pytest.warns(bm.ConvergenceWarning, match="1 of 2 held-out fits did not.*R-hat"):
            test = bm.backtest(
                [bm.VECM(), NoChange()],
                small,
                origins=2010,
                sampling={"draws": 20, "tune": 50, "chains": 2},
                out=tmp_path,
                **QUICK,
            )
        assert test.fits[["status", "converged"]].values.tolist() == [
            [status, False],
            [status, True],
        ]
        assert test.fits["min_ess_bulk"][0] < 400
        assert test.summary()["crps"].notna().all()


def test_an_origin_outside_one_population_is_left_out_there(small):
    data = {"long": small, "short": small.select(years=(None, 2008))}
    with pytest.warns(bm.DataWarning, match="short covers 1980-2008"):
        test = bm.backtest(NoChange(), data, origins=[2005, 2010], **QUICK)
    assert test.fits["population"].tolist() == ["long", "long", "short"]


def test_comparisons_and_histograms_agree_with_the_cells(result):
    crps = result.cells.groupby(["model", "cause"])["crps"].mean()
    table = result.compare("trend", "still", by="cause").set_index("cause")
    np.testing.assert_allclose(table["ratio"], crps["trend"] / crps["still"])
    np.testing.assert_allclose(table["difference"], crps["trend"] - crps["still"])
    energy = result.summary().set_index("model")["energy_score"]
    joint = result.compare("trend", "still", score="energy_score")
    assert joint["ratio"].item() == pytest.approx(energy["trend"] / energy["still"])
    lower_half = (result.cells["pit"] < 0.5).groupby(result.cells["model"], sort=False).mean()
    np.testing.assert_allclose(result.pit(2)["share"][::2], lower_half)


def differences(origins, yearly):
    """Ten years after each origin, from differences (place, year) that start in the year 1."""
    rows = [
        (place, origin, year, row[year - 1])
        for place, row in enumerate(yearly)
        for origin in origins
        for year in range(origin + 1, origin + 11)
    ]
    return pd.DataFrame(rows, columns=["place", "origin", "year", "difference"])


def test_origins_that_do_not_overlap_give_the_paired_t_test():
    yearly = np.random.default_rng(0).normal(0.2, size=(3, 20))
    found = paired_difference(differences([0, 10], yearly), 0.9, shared_era=0)
    reference = stats.ttest_1samp(yearly.reshape(6, 10).mean(axis=1), 0)
    assert found["p_value"] == pytest.approx(reference.pvalue)
    assert (found["lower"], found["upper"]) == pytest.approx(reference.confidence_interval(0.9))


@pytest.mark.slow
def test_overlapping_origins_keep_the_level_that_a_plain_t_test_loses():
    ours, plain = [], []
    for yearly in np.random.default_rng(1).normal(size=(200, 3, 19)):
        pairs = differences(range(10), yearly)
        ours.append(paired_difference(pairs, 0.9, shared_era=0)["p_value"] < 0.1)
        means = np.reshape(pairs["difference"].to_numpy(), (-1, 10)).mean(axis=1)
        plain.append(abs(means.mean()) > stats.t.ppf(0.95, 29) * stats.sem(means))
    assert 0.04 < np.mean(ours) < 0.16
    assert np.mean(plain) > 0.4


@pytest.mark.slow
def test_countries_that_share_an_era_keep_the_level_too():
    rng, rejected = np.random.default_rng(2), []
    for _ in range(200):
        era, own = rng.normal(size=20), rng.normal(size=(20, 20))
        pairs = differences([0, 10], np.sqrt(0.2) * era + np.sqrt(0.8) * own)
        found = [paired_difference(pairs, 0.9, shared_era=x) for x in (0.2, 0)]
        rejected.append([each["p_value"] < 0.1 for each in found])
    ours, independent = np.mean(rejected, axis=0)
    assert 0.04 < ours < 0.16
    assert independent > 0.25


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": NoChange}, "must be a model"),
        ({"models": {"a": "vecm"}}, "must be a model"),
        ({"models": []}, "at least one model"),
        ({"models": [NoChange(), NoChange()]}, "Two models are called"),
        ({"origins": []}, "at least one origin"),
        ({"origins": [2000, 2019]}, "origin 2019 needs years before and after"),
        ({"horizon": 0}, "horizon must be"),
        ({"sampling": {"chain": 2}}, "Did you mean 'chains'"),
        ({"sampling": {"target_accept": 2}}, "between 0 and 1"),
        ({"data": "deaths.csv"}, "bayesmort.read"),
    ],
)
def test_bad_arguments_are_refused_before_any_fit(small, arguments, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.backtest(**{"models": NoChange(), "data": small, "origins": 2000, **QUICK, **arguments})
