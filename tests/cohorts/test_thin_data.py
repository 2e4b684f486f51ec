"""No model gives an absurd forecast in silence."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import bayesmort as bm
from bayesmort import baselines
from bayesmort.cli.main import main

NAMES = ("LeeCarter", "CauseLogit", "APC", "RenshawHaberman", "Plat")


@pytest.fixture(scope="module")
def thin():
    """Simulated: 400 deaths a year at single ages. Life expectancy will be 84 in 2041."""
    return bm.read(Path(__file__).parents[1] / "cases" / "sparse.csv")


@pytest.mark.filterwarnings("ignore:.*likelihood of", "ignore::bayesmort.ConvergenceWarning")
@pytest.mark.parametrize("name", NAMES)
def test_a_baseline_names_the_ages_that_it_cannot_estimate(thin, name):
    fit = getattr(baselines, name)().fit(thin)
    # Renshaw-Haberman alone goes astray at ages that have many of the deaths.
    main_ages = name == "RenshawHaberman"
    told = (
        partial(pytest.raises, bm.FitError) if main_ages else partial(pytest.warns, bm.DataWarning)
    )
    with told(match=r"at ages \d.*too few deaths.*--age-groups"):
        fit.forecast(20, draws=300, seed=1)


@pytest.mark.parametrize("name", NAMES[:2])
def test_the_remedy_works(thin, name):
    fit = getattr(baselines, name)().fit(thin.regroup(ages=[0, 40, 60, 70, 80, 90]))
    assert fit.forecast(20, seed=1).life_expectancy(0)[:, -1].median() == pytest.approx(84, abs=2)


@pytest.mark.parametrize("name", NAMES[:2])
def test_icelandic_men_are_forecast_soundly_or_with_a_warning(real_data, name):
    data = bm.read(real_data / "all_causes" / "iceland.csv", sex="male", years=(2000, 2019))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        forecast = getattr(baselines, name)().fit(data.select(ages=(0, 95))).forecast(30, seed=1)
    warned = any("Do not rely" in str(each.message) for each in caught)
    assert warned or forecast.rates.sel(age=slice(60)).max() < 0.1


@pytest.mark.filterwarnings("default::bayesmort.BayesmortWarning")
@pytest.mark.slow
def test_run_puts_the_warning_among_its_findings(thin, tmp_path, capsys):
    thin.to_frame().to_csv(file := tmp_path / "deaths.csv", index=False)
    options = ["--model", "lee-carter-ml", "--holdout", "0", "--paths", "100"]
    main(["run", str(file), *options, "--out", str(tmp_path / "out")])
    assert "- Do not rely on the lee-carter-ml forecast" in capsys.readouterr().out


def test_a_forecast_that_is_absurd_at_the_main_ages_is_refused_but_still_scored(population):
    data = population.total().select(ages=(60, None), years=(1990, None))
    growth = np.exp(0.12 * (data.deaths["year"].clip(max=2004) - 2004))
    data, model = data.replace(deaths=data.deaths * growth), baselines.LeeCarter()
    with pytest.raises(bm.FitError, match="far from anything in the data"):
        model.fit(data.select(years=(None, 2004))).forecast(15, seed=1)
    test = bm.backtest(model, data, origins=2004, horizon=15, jobs=1)
    assert test.summary()["crps"].item() > 0.5
    assert "Do not rely" in test.fits["message"].item()
