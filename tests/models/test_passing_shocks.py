"""Passing shocks: found, kept out of the trend, and left to fade."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.cli.main import main
from bayesmort.data.pandemic import pandemic_years
from bayesmort.terms.shocks import spread_over_years, weights, years_since
from benchmarks.pandemic import SHORT, coverage, simulated

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
DRAWS = ("chain", "draw")
FORMATS = Path(__file__).parent / "formats"
RISES = {2020: 0.15, 2021: 0.25, 2022: 0.2}


@pytest.fixture(scope="module")
def calm():
    """Simulated, to 2022, with no shock."""
    data = bm.datasets.simulate_population(seed=0, years=(1993, 2022), icd_changes=()).data
    return data.select(ages=(55, None), causes=["cancer", "circulatory"])


@pytest.fixture(scope="module")
def added(calm):
    """The deaths (year, age) of a pandemic."""
    rise = xr.DataArray([RISES.get(year, 0) for year in calm.years], {"year": calm.years})
    return calm.deaths.sum("cause") * rise


@pytest.fixture(scope="module")
def inside(calm, added):
    return calm.replace(deaths=calm.deaths + added * xr.DataArray([0, 1], dims="cause"))


@pytest.fixture(scope="module")
def apart(calm, added):
    return calm.replace(
        deaths=xr.concat([added.expand_dims(cause=["covid"]), calm.deaths], "cause")
    )


@pytest.fixture(scope="module")
def fit(inside):
    return bm.LeeCarter().fit(inside, seed=1)


def standardised(fit, horizon, **options):
    forecast = fit.forecast(horizon, seed=1, **options)
    if "age" in forecast.rates.dims:
        forecast = forecast.standardize(fit.data.standard_population())
    return np.log(forecast.rates.sum("cause"))


@given(st.lists(st.floats(-1, 1), min_size=3, max_size=3), st.floats(0, 1), st.floats(0, 1))
def test_the_excess_follows_its_recursion(sizes, fading, lasting):
    """J_t = a J_{t-1} + N_t Y_t, about a floor that each run of shock years raises."""
    years, shocks = np.arange(2000, 2012), [2002, 2006, 2007]
    passing, floor, expected = 0.0, 0.0, []
    for year in years:
        passing *= 1 - fading
        size = dict(zip(shocks, sizes, strict=True)).get(year, 0)
        expected.append(floor + passing + size)
        if year in (2002, 2007):
            passing, floor = passing + (1 - lasting) * size, floor + lasting * size
    since = years_since(shocks, years)
    ours = spread_over_years(
        np.reshape(sizes, (3, 1, 1)), weights(np.array([fading]), since, lasting)
    )
    assert ours.ravel() == pytest.approx(expected, abs=1e-12)


@pytest.mark.slow
def test_simulated_shocks_are_recovered_with_calibrated_intervals():
    """The simulation has no aftermath, and beside one the fading is hardly told from it."""
    model = bm.LeeCarter(priors={"aftermath_deficit": 0, "aftermath_scale": 0})
    found = pd.DataFrame(coverage(model, seed, 2027) for seed in range(16)).mean()
    assert found[["size inside", "fading inside"]].between(0.75, 1).all()
    assert abs(found["size error"]) < 0.01
    assert found["fading width"] < 0.5  # The prior's is 0.68.


def test_the_excess_deaths_and_their_cause_are_found(fit, added):
    assert fit.converged
    assert fit.shock_years == (2020, 2021, 2022)
    assert "passing shock: 2020-2022" in repr(fit)
    lower, upper = fit.excess_deaths().quantile([0.01, 0.99], "draw")
    truth = added.sum("age").sel(year=lower["year"]) * xr.DataArray([0, 1], dims="cause")
    assert ((lower < truth) & (truth < upper)).all()
    size = fit.posterior["shock_size"].median(DRAWS)
    assert size[-3:].to_numpy() == pytest.approx(np.log1p([*RISES.values()]), abs=0.04)
    assert not size[:-3].any()
    assert fit.posterior["shock_pattern"].dims == (*DRAWS, "age", "cause")
    assert float(fit.residuals()[-3:].std()) < 1.3
    assert fit.suspected_breaks().empty


@pytest.mark.parametrize(
    "model",
    [bm.VECM(), bm.LeeCarter(), bm.CauseLogit(), bm.HeligmanPollard()],
    ids=lambda m: m.name,
)
@pytest.mark.slow
def test_forecasts_start_from_the_excess_and_end_on_the_trend(model, inside):
    shocked = standardised(model.fit(inside, seed=1, **SHORT), 15).median("draw")
    blanked = inside.replace(exceptional_years=list(RISES))
    trend = standardised(model.fit(blanked, seed=1, **SHORT), 15).median("draw")
    assert 0.05 < shocked[0] - trend[0] < 0.15
    assert abs(shocked[-1] - trend[-1]) < 0.04


@pytest.mark.slow
def test_the_fading_and_a_lasting_share_can_be_chosen(inside):
    options = {"fading": 0.25, "dynamics": "random-walk"}
    fits = [bm.VECM(**options, lasting_share=s).fit(inside, seed=1) for s in (0, 0.4)]
    gone, kept = (np.log(f.forecast(6, seed=1).rates[..., 1]).mean("draw") for f in fits)
    last = float(fits[0].posterior["shock_excess"][..., -1, 1].mean())
    assert (kept - gone).to_numpy() == pytest.approx(
        0.4 * last * (1 - 0.75 ** np.arange(1, 7)), abs=0.01
    )


@pytest.mark.slow
def test_a_population_without_an_excess_is_fitted_as_if_shocks_were_off(calm):
    on, off = (bm.VECM(passing_shocks=flag).fit(calm, seed=1) for flag in (True, False))
    assert on.shock_years == ()
    assert on.notes == ("No shock in 2020-2022: death rates were not above their trend.",)
    assert on.forecast(5, seed=1).rates.equals(off.forecast(5, seed=1).rates)
    with pytest.raises(bm.SpecificationError, match="no passing shocks"):
        on.excess_deaths()


@pytest.mark.slow
def test_ordinary_years_are_seldom_taken_for_a_pandemic():
    moved = []
    for seed in range(60):
        data = simulated(seed, 2019)[0]
        later = {"year": data.years + 3}
        moved.append(
            data.replace(
                deaths=data.deaths.assign_coords(later), exposure=data.exposure.assign_coords(later)
            )
        )
    assert np.mean([bool(pandemic_years(data)) for data in moved]) < 0.3
    assert all(pandemic_years(simulated(seed, 2022)[0]) for seed in range(20))


def test_suppressed_counts_do_not_hide_a_pandemic(inside, calm):
    hidden = xr.DataArray(
        np.random.default_rng(0).random(calm.deaths.shape) < 0.1, calm.deaths.coords
    )
    found = [pandemic_years(x.replace(deaths=x.deaths.where(~hidden))) for x in (inside, calm)]
    assert found == [(2020, 2021, 2022), ()]


def test_exceptional_years_stay_blank_and_other_years_can_be_named(inside):
    deaths = inside.deaths * xr.where(inside.deaths["year"] == 2003, 1.3, 1)
    data = inside.replace(deaths=deaths, exceptional_years=list(RISES))
    fit = bm.VECM(shock_years=[1918, 2003]).fit(data, seed=1)
    assert fit.shock_years == (2003,)
    assert float(fit.posterior["shock_size"].sel(year=2003).median()) == pytest.approx(
        np.log(1.3), abs=0.04
    )
    assert abs(fit.posterior["shock_size"].sel(year=[2004, 2005]).median(DRAWS)).max() < 0.04


@pytest.mark.slow
def test_data_that_end_within_the_pandemic_allow_for_the_rest_of_it(calm):
    data = calm.select(years=(None, 2021))
    on, off = (bm.VECM(passing_shocks=flag).fit(data, seed=1) for flag in (True, False))
    assert "more of it in 2022" in on.notes[-1]
    wave = standardised(on, 12) - standardised(off, 12)
    assert float(wave[:, 0].mean()) == pytest.approx(0.053, abs=0.01)
    assert 0 <= float(wave[:, -1].median()) < 1e-3


@pytest.mark.parametrize("model", [bm.VECM(), bm.LeeCarter()], ids=lambda m: m.name)
@pytest.mark.slow
def test_covid_as_a_cause_of_its_own_gives_the_same_totals(model, apart, inside, added, tmp_path):
    model.fit(apart, seed=1, **SHORT).save(tmp_path / "fit.nc")
    fit, other = bm.load(tmp_path / "fit.nc"), model.fit(inside, seed=1, **SHORT)
    ours, theirs = (standardised(f, 15).median("draw").to_numpy() for f in (fit, other))
    assert ours == pytest.approx(theirs, abs=0.04)
    covid = fit.forecast(30, seed=1).rates.sel(cause="covid").median("draw")
    assert (covid[-1] < 1e-4 * covid[0]).all()
    assert fit.suspected_breaks().empty
    excess = fit.excess_deaths().sel(cause="covid")[0]
    assert excess.to_numpy() == pytest.approx(added.sum("age")[-3:])


def test_an_ensemble_leaves_out_the_members_that_cannot_follow_that_cause(apart):
    with pytest.warns(bm.DataWarning, match="cannot follow 'covid'"):
        fit = bm.Ensemble().fit(apart, seed=1, **SHORT)
    assert fit.weights.to_dict() == {"vecm": 1}


@pytest.mark.slow
def test_a_shocked_fit_goes_through_pymc_and_a_file(fit, tmp_path, interpreted):
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.forecast(3, seed=1).rates.equals(fit.forecast(3, seed=1).rates)
    graph, some = fit.model.build(fit.data, collapsed=False), loaded.idata.isel(draw=slice(10))
    deaths = pm.sample_posterior_predictive(some, graph, progressbar=False).posterior_predictive
    totals = deaths["deaths"].sum("age").mean(DRAWS)[-3:].to_numpy()
    assert totals == pytest.approx(fit.data.deaths.sum("age")[-3:], rel=0.03)


def test_a_fit_from_before_shocks_were_modelled_keeps_its_model():
    fit = bm.load(FORMATS / "version-1-pandemic.nc")
    assert (fit.model.passing_shocks, fit.shock_years, fit.notes) == (False, (), ())
    assert "shock_excess" not in fit.model.build(fit.data).named_vars


@pytest.mark.parametrize(
    "model", [bm.baselines.ARIMA(), bm.baselines.LeeCarter()], ids=lambda m: m.name
)
def test_a_classical_model_leaves_the_years_out_unless_told_to_keep_them(model, inside, calm):
    with pytest.warns(bm.DataWarning, match=r"leaves out 2020-2022.*keep_pandemic"):
        fit = model.fit(inside)
    assert fit.estimates.equals(model.fit(inside.replace(exceptional_years=list(RISES))).estimates)
    assert model.fit(calm).data.exceptional_years == ()
    assert replace(model, keep_pandemic=True).fit(inside).data.exceptional_years == ()


def test_held_out_scores_come_with_and_without_the_shock(apart):
    whole = apart.replace(every_cause=True)
    test = bm.backtest(bm.baselines.LeeCarter(), whole, origins=2016, horizon=6, jobs=1)
    calm = test.without_shocks()
    assert test.shock_years == (2020, 2021, 2022)
    assert sorted(set(calm.cells["year"])) == [2017, 2018, 2019]
    errors = (each.summary()["life_expectancy_error"].item() for each in (calm, test))
    assert 2 * next(errors) < next(errors)
    assert "Without the shock years 2020-2022" in repr(test)


def test_future_pandemics_have_their_frequency_and_severity(calm):
    fit, pandemics = bm.baselines.LeeCarter().fit(calm), bm.Pandemics(0.1, 0.2, fading=0.6)
    base, struck = (fit.forecast(20, draws=4000, seed=1, pandemics=p) for p in (None, pandemics))
    rise = (struck.rates / base.rates - 1)[..., 0, 0].to_numpy()
    new = rise[:, 1:] - 0.4 * rise[:, :-1]
    assert (new > 1e-9).mean() == pytest.approx(0.1, abs=0.005)
    assert new[new > 1e-9].mean() == pytest.approx(0.2, abs=0.01)
    assert "10.0% chance a year" in struck.attrs["pandemics"]
    one = fit.forecast(
        20, draws=4000, seed=1, pandemics=bm.Pandemics(0.1, 0.2, fading=0.6, cause="circulatory")
    )
    np.testing.assert_allclose(one.total().rates, struck.total().rates)
    np.testing.assert_allclose(one.rates[..., 0], base.rates[..., 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bm.LeeCarter(fading=25), "fading must be from 0 to 1"),
        (lambda: bm.LeeCarter(shock_years=["soon"]), "calendar years"),
        (lambda: bm.VECM(passing_shocks=False, shock_years=[1918]), "no effect"),
        (lambda: bm.Pandemics(4, 0.1), "frequency must be from 0 to 1"),
    ],
)
def test_bad_options_get_a_clear_error(call, message):
    with pytest.raises(bm.BayesmortError, match=message):
        call()


@pytest.mark.slow
def test_the_commands_say_what_was_treated_as_a_shock(apart, tmp_path, capsys):
    apart.to_frame().to_csv(deaths := tmp_path / "deaths.csv", index=False)
    assert main(["check", str(deaths)]) == 0
    assert "treat 2020-2022 as a shock" in capsys.readouterr().out
    sampler = [f"--{name}={value}" for name, value in SHORT.items()]
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        assert main(["run", str(deaths), "--fading", "25%", "--out", str(tmp_path), *sampler]) in (
            0,
            3,
        )
    printed = " ".join(capsys.readouterr().out.split())
    assert "excess of 2020-2022 is treated as a passing shock" in printed
    assert "The same without 2020-2022" in printed
    assert "as if the coding had changed" not in printed
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(
        text in page for text in ("Excess deaths by year", "deaths by cause", "fade by 25% a year")
    )
    scenarios = [
        "scenarios",
        str(tmp_path / "fit.nc"),
        "--out",
        str(tmp_path / "s.csv"),
        "--draws=5",
    ]
    main([*scenarios, "--pandemics", "4%,15%"])
    assert "a 4.0% chance a year" in capsys.readouterr().out
    assert main(["run", str(deaths), "--model", "arima", "--fading", "0.2"]) == 2


@pytest.mark.slow
def test_real_data_that_end_in_the_pandemic_keep_their_annuity(real_data):
    data = bm.read(
        real_data / "all_causes" / "bulgaria.csv", sex="male", years=(1970, None), ages=(50, None)
    )
    data = data.regroup(ages=range(50, 100, 5))
    fits = (bm.LeeCarter().fit(data.select(years=(None, last)), seed=1) for last in (2019, 2021))
    before, after = (
        bm.actuarial.annuity(fit.forecast(62, seed=1), age=65, interest=0.02, year=2024).median()
        for fit in fits
    )
    assert float(after / before) == pytest.approx(1, abs=0.03)
