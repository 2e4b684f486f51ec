"""The Bayesian cohort term, and CBD."""

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.cli.main import main
from bayesmort.data.cohorts import cohort_shares, cohorts_of
from tests.cohorts.conftest import true_effect

SHORT = {"draws": 150, "tune": 150, "chains": 2, "seed": 1}
pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")


@pytest.fixture(scope="module")
def fit(favoured):
    return bm.LeeCarter(cohort=True).fit(favoured, **SHORT)


def bends(values, born):
    """What is left of `values` by year of birth, less their parabola."""
    return values - np.polyval(np.polyfit(born - 1930, values, 2), born - 1930)


def test_a_group_holds_each_of_its_cohorts_alike(favoured):
    data = favoured.regroup(ages=[60, 61, 65])
    born = cohorts_of(data)
    shares = cohort_shares(data, data.years, born.size)
    assert (born[0], born[-1]) == (1985 - 79, 2009 - 60)
    assert dict(zip(born[shares[0, 1] > 0], shares[0, 1][shares[0, 1] > 0], strict=True)) == (
        dict.fromkeys(range(1921, 1925), 0.25)
    )


@pytest.mark.parametrize(("model", "width", "error"), [(None, 1, 0.02), (bm.CBD, 5, 0.045)])
@pytest.mark.slow
def test_it_finds_the_effect_in_the_cause_that_has_it(favoured, fit, model, width, error):
    if model:
        fit = model(cohort=True).fit(favoured.regroup(ages=range(60, 80, width)), **SHORT)
    gamma = fit.posterior["gamma"].mean(("chain", "draw")).sel(cohort=slice(1915, 1945))
    born = gamma["cohort"].to_numpy()
    assert abs(bends(gamma[:, 0] - true_effect(born), born)).max() < error
    assert abs(bends(gamma[:, 1], born)).max() < error


def test_cohorts_to_come_return_to_their_prior(fit, favoured):
    past = fit.posterior.stack(sample=("chain", "draw")).transpose("sample", ...)
    past = past.isel(sample=np.arange(3000) % 300)
    ahead = fit.model.future(past, favoured, 100, np.random.default_rng(0))["gamma"][..., 0]
    known = past["gamma"].std("sample")[:, 0]
    assert known[20] < known[-1] < ahead[:, 0].std() < ahead[:, 10].std()
    assert np.corrcoef(past["gamma"][:, -1, 0], ahead[:, 0])[0, 1] > 0.1
    prior = fit.model.default_priors()
    assert abs(ahead[:, -1].mean()) < 0.004
    assert ahead[:, -1].std() == pytest.approx(
        np.hypot(prior["cohort_scale"], prior["cohort_noise"]), rel=0.05
    )


@pytest.mark.slow
def test_a_favoured_cohort_keeps_its_lead_as_it_ages(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    forecast = bm.load(tmp_path / "fit.nc").forecast(2, draws=300, seed=1)
    xr.testing.assert_identical(forecast.rates, fit.forecast(2, draws=300, seed=1).rates)
    logs = np.log(forecast.rates.median("draw")).sel(year=2011)
    lead = (logs.sel(cause="smoking") - logs.sel(cause="other")).sel(age=[65, 79])
    assert lead[1] - lead[0] == pytest.approx(true_effect(1932), abs=0.04)


def test_cbd_agrees_with_maximum_likelihood_where_the_data_are_many(favoured):
    data = favoured.select(causes="other")
    kappa = bm.CBD(likelihood="multinomial").fit(data, **SHORT).posterior["kappa"]
    classical = bm.baselines.CBD().fit(data).estimates["kappa"][..., 0]
    assert (
        abs(kappa.mean(("chain", "draw")) - classical) < 2.5 * kappa.std(("chain", "draw"))
    ).all()


@pytest.mark.parametrize("model", [bm.LeeCarter, bm.CBD])
@pytest.mark.slow
def test_english_men_born_around_1930_improved_fastest(english_men, model):
    gamma = model(cohort=True).fit(english_men, **SHORT).posterior["gamma"].mean(("chain", "draw"))
    gamma = gamma.to_series().droplevel("cause")
    # Births swung so fast in these years that their exposures are wrong (Cairns et al., 2016).
    gamma.loc[1919:1920] = np.nan
    falls = gamma.interpolate().rolling(7, center=True).mean().diff()
    assert 1922 <= falls.idxmin() <= 1936


@pytest.mark.slow
def test_run_suggests_the_term_and_then_shows_it(favoured, tmp_path, capsys):
    favoured.select(causes="smoking").total().to_frame().to_csv(
        file := tmp_path / "d.csv", index=False
    )
    common = ["run", str(file), "--paths", "100", "--horizon", "5", "--out", str(tmp_path / "out")]
    main([*common, "--model", "cbd-ml", "--holdout", "0"])
    assert "lee-carter --cohort" in " ".join(capsys.readouterr().out.split())
    main([*common, "--cohort", "--draws", "50", "--tune", "60", "--chains", "2"])
    printed = capsys.readouterr().out
    assert "--cohort," not in printed
    assert "lee-carter (no cohorts)" in printed
    assert "The cohort effect by year of birth" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.slow
def test_they_mix_in_an_ensemble_and_value_an_annuity(favoured):
    members = [bm.CBD(cohort=True), bm.baselines.Plat()]
    fit = bm.Ensemble(members, holdouts=[3]).fit(favoured.total(), **SHORT)
    values = bm.actuarial.annuity(fit.forecast(10, draws=200, seed=1), 65, 0.0, term=10)
    assert 9 < values.min() < values.max() < 9.7
