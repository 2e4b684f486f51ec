"""Ages at which almost nobody lived stop no fit and no life table."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.data.thin_ages import without_thin_ages
from bayesmort.report import plots


def scheme(seed, size=3000):
    """Simulated pensioners at single ages from 50 to 110+, of whom none is under 55."""
    rng = np.random.default_rng(seed)
    cells = pd.MultiIndex.from_product([range(1995, 2020), range(50, 111)], names=["year", "age"])
    frame = cells.to_frame(index=False)
    force = 0.012 * np.exp(0.1 * (frame.age - 65) - 0.01 * (frame.year - 2005))
    exposure = rng.poisson(size * np.exp(-10 * force) * (frame.age >= 55))
    return frame.assign(deaths=rng.poisson(exposure * force), exposure=exposure, sex="male")


@pytest.mark.parametrize("seed", range(5))
def test_merging_keeps_every_death_and_needs_doing_once(seed):
    data = bm.read(scheme(seed, size=30 * 4**seed))
    merged = without_thin_ages(data)
    assert (merged.ages[0], merged.age_limit) == (55, None)
    assert (merged.deaths.sum(), merged.exposure.sum()) == (data.deaths.sum(), data.exposure.sum())
    assert merged.exposure[:, -1].mean() >= 2
    assert without_thin_ages(merged) is merged
    assert f"{merged.ages[-1]}+" in " ".join(merged.notes)


@pytest.mark.parametrize("nobody", ["zeros", "empty cells", "no rows"])
def test_however_nobody_is_written_every_year_has_the_same_life_expectancy(nobody):
    frame = scheme(0).query("age >= 55")
    expected, empty = bm.life_expectancy(bm.read(frame), 65), frame.exposure == 0
    if nobody == "empty cells":
        frame = frame.assign(deaths=frame.deaths.mask(empty), exposure=frame.exposure.mask(empty))
    data = bm.read(frame[~empty] if nobody == "no rows" else frame)
    np.testing.assert_allclose(bm.life_expectancy(data, 65), expected, atol=0.03, equal_nan=False)
    assert bm.baselines.LeeCarter().fit(data).converged


@pytest.mark.parametrize("name", ["LeeCarter", "CBD", "APC", "CauseLogit"])
def test_a_forecast_is_scored_and_drawn_against_the_data_as_they_came(name):
    data = bm.read(scheme(1))
    fit = getattr(bm.baselines, name)().fit(data.select(years=(None, 2014)))
    forecast = fit.forecast(5, draws=200, seed=1)
    assert forecast.ages.size < data.ages.size
    assert bm.score(forecast, data)["life_expectancy_error"].max() < 0.5
    assert plots.fan(forecast, data).lines


def test_a_backtest_scores_every_model_on_the_same_cells():
    models = [bm.baselines.LeeCarter(), bm.baselines.CauseLogit()]
    test = bm.backtest(models, bm.read(scheme(1)), origins=2014, horizon=2, draws=50, jobs=1)
    first, second = (own["age"].tolist() for _, own in test.cells.groupby("model"))
    assert first == second


def test_populations_are_merged_alike():
    data = {"large": bm.read(scheme(2, 100_000)), "small": bm.read(scheme(3, 1000))}
    fit = bm.baselines.LiLee().fit(data)
    assert fit["large"].data.ages.tolist() == fit["small"].data.ages.tolist()
    assert fit["large"].data.deaths.sum() == data["large"].deaths.sum()


@pytest.mark.parametrize(("country", "sex"), [("iceland", "male"), ("sweden", "female")])
@pytest.mark.slow
def test_single_ages_to_110_fit_as_they_are(real_data, country, sex):
    data = bm.read(real_data / "recent" / f"{country}.csv", sex=sex)
    fit = bm.LeeCarter().fit(data, seed=1)
    assert fit.converged
    observed, merged = (bm.life_expectancy(own, 65) for own in (data, fit.data))
    np.testing.assert_allclose(merged, observed, atol=0.1, equal_nan=False)
