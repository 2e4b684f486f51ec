"""An incomplete year, a census step and an unlisted change of coding are not read as mortality."""

import warnings

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.cli.main import main
from bayesmort.data.faults import allowed_for
from bayesmort.studies.study import read_study
from benchmarks.revisions import census, incomplete

CLASSICAL = bm.baselines.LeeCarter()


@pytest.fixture(scope="module")
def clean():
    data = bm.datasets.simulate_population(seed=0, years=(1980, 2019), icd_changes=()).data
    return data.select(ages=(50, None))


def test_clean_data_are_left_as_they_are(clean):
    assert allowed_for(clean) is clean


@pytest.mark.parametrize("folder", ["recent", "all_causes", "causes"])
@pytest.mark.slow
def test_no_clean_series_shows_a_fault(real_data, folder):
    for path in sorted((real_data / folder).glob("*.csv")):
        for sex in ("female", "male"):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", bm.DataWarning)
                data = bm.read(path, sex=sex)
            assert allowed_for(data) is data, data.label


def test_russias_turns_stay_turns(real_data):
    data = bm.read(real_data / "causes" / "russia.csv", sex="male")
    for last in (1993, 1994, 1995, 1996, 1999, 2006, 2007):
        assert allowed_for(own := data.select(years=(None, last))) is own


@pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
@pytest.mark.parametrize(
    "model", [CLASSICAL, bm.VECM(), bm.baselines.ARIMA()], ids=lambda x: x.name
)
def test_an_incomplete_last_year_is_left_out_with_a_warning(clean, model):
    with pytest.warns(bm.DataWarning, match="not yet registered.*--incomplete-years 2019=1"):
        fit = model.fit(incomplete(clean.total()), seed=1)
    without = model.fit(clean.total().replace(exceptional_years=[2019]), seed=1)
    ours, theirs = (x.forecast(10, seed=1).rates.median("draw") for x in (fit, without))
    np.testing.assert_allclose(ours, theirs, rtol=0.01)
    assert "2019 was left out" in fit.data.notes[-1]


def test_a_known_share_is_grossed_up_once_and_a_share_of_one_is_believed(clean):
    named = allowed_for(incomplete(clean, 0.8).replace(incomplete_years={2019: 0.8}))
    xr.testing.assert_allclose(named.deaths, clean.deaths)
    assert allowed_for(named) is named
    believed = incomplete(clean).replace(incomplete_years={2019: 1})
    assert allowed_for(believed) is believed


@pytest.mark.parametrize(("factor", "years"), [(1.05, 1), (1.05, 3), (0.95, 2), (1.08, 9)])
def test_a_step_in_the_exposures_is_refused_until_it_is_named(clean, factor, years):
    stepped, year = census(clean, factor, years), 2020 - years
    for fit in (CLASSICAL.fit, lambda x: bm.Joint().fit([x.total()])):
        with pytest.raises(bm.DataError, match=f"--exposure-steps {year}=1"):
            fit(stepped)
    for named, error in (([year], 0.015), ({year: factor}, 1e-12)):
        found = allowed_for(stepped.replace(exposure_steps=named))
        np.testing.assert_allclose(found.exposure, factor * clean.exposure, rtol=error)
        assert allowed_for(found) is found
    real = stepped.replace(exposure_steps={year: 1}, incomplete_years={2019: 1})
    assert allowed_for(real) is real


def test_a_population_that_really_grew_is_not_refused(clean):
    grown = census(clean, 1.2, 4)
    grown = grown.replace(deaths=clean.deaths * grown.exposure / clean.exposure)
    assert allowed_for(grown) is grown


@pytest.mark.parametrize("year", [2018, 2019])
def test_a_recent_change_of_coding_is_listed(clean, year):
    moved = 0.2 * clean.deaths.sel(cause="circulatory", drop=True) * (clean.deaths["year"] >= year)
    signs = [(cause == "other") - (cause == "circulatory") for cause in clean.causes]
    recoded = clean.replace(deaths=clean.deaths + moved * xr.DataArray(signs, dims="cause"))
    with pytest.warns(bm.DataWarning, match=f"In {year} the rates of .* change of coding"):
        breaks = CLASSICAL.fit(recoded).data.breaks
    assert {cause for cause in breaks if breaks[cause] == (year,)} == {"circulatory", "other"}


def test_a_backtest_scores_on_the_new_basis_and_believes_each_origin(clean):
    def crps(data):
        return bm.backtest([CLASSICAL], data, origins=[2009], horizon=10, seed=1).scores["crps"]

    stepped = census(clean.total(), 1.05, 4).replace(exposure_steps={2016: 1.05})
    np.testing.assert_allclose(crps(stepped), crps(clean.total()), rtol=0.02)


def test_faults_are_named_in_files_commands_and_saved_fits(clean, tmp_path, capsys):
    incomplete(census(clean.total()), 0.4).to_frame().to_csv(
        path := tmp_path / "a.csv", index=False
    )
    assert main(["check", str(path), "--incomplete-years", "2019=40%"]) == 0
    assert "--exposure-steps 2017" in " ".join(capsys.readouterr().out.split())
    (study := tmp_path / "a.toml").write_text(
        '[data]\nincomplete_years = "2019"\nexposure_steps = {2017 = 1.05}\n[model]\nname = "vecm"'
    )
    CLASSICAL.fit(bm.read(path, **read_study(str(study)).data)).save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc").data
    assert (loaded.incomplete_years, loaded.exceptional_years) == ({2019: None}, (2019,))
    with pytest.raises(bm.DataError, match="90 for 2019"):
        clean.replace(incomplete_years={2019: 90})
