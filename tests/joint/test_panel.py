"""The priors that the panel of countries taught."""

from itertools import pairwise

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.dynamics.panel import panel_priors
from benchmarks import panel_priors as script


def test_a_fit_has_no_prior_from_after_its_data(population):
    for last, row in ((1988, 1984), (1989, 1989), (2019, 2019)):
        found = bm.LeeCarter.default_priors(population.select(years=(None, last)))
        assert found["long_term_drift"] == panel_priors("dynamics", row)["long_term_drift"]
    assert panel_priors("dynamics", 1984) != panel_priors("dynamics", 1989)


def test_the_filters_priors_are_for_all_causes_together(population):
    taught = panel_priors("dynamics", 2019)["transitory_share"]
    assert bm.VECM.default_priors(population.total())["transitory_share"] == taught
    assert bm.VECM.default_priors(population)["transitory_share"] == 0.2


@pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
@pytest.mark.parametrize("given", [{}, {"long_term_drift": -0.03}])
def test_the_fit_uses_them_unless_given_others(population, given):
    data = population.select(years=(None, 1975)).total()
    fit = bm.VECM(priors=given).fit(data, seed=1, draws=8, tune=20, chains=1)
    wanted = (panel_priors("dynamics", 1974) | given)["long_term_drift"]
    np.testing.assert_allclose(fit.posterior["base_drift"], wanted)


@pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
def test_each_ages_fall_turns_from_its_own_to_the_panels(population):
    """In these data only the young have improved, and the mean over ages is the long-term one."""
    data = population.select(years=(1980, None), ages=(50, 84)).total()
    young = xr.DataArray(np.linspace(-0.03, 0, 7), {"age": data.ages})
    rates = data.rates.mean("year") * np.exp(young * (data.deaths["year"] - 2000))
    deaths = data.deaths.copy(data=np.random.default_rng(0).poisson(data.exposure * rates))

    def log_rates(**options):
        fit = bm.LeeCarter(priors={"long_term_drift": -0.015}, **options).fit(
            data.replace(deaths=deaths), seed=1, draws=200, tune=100, chains=2
        )
        return np.log(fit.forecast(80, seed=1).rates).mean(("draw", "cause")).to_numpy()

    logs, unrotated = log_rates(), log_rates(misfit=False)
    wanted = -0.015 * np.array(panel_priors("ages", 2019)["fall"][11:18])
    ends = [0, -1]
    kept = ((logs[2] - logs[0]) / 2 - wanted)[ends] / (young.to_numpy() - wanted)[ends]
    assert ((kept > 0.5) & (kept < 1)).all()
    assert (logs[-1] - logs[-21]) / 20 == pytest.approx(wanted, abs=0.003)
    last = (unrotated[-1] - unrotated[-21]) / 20
    assert last / last[0] == pytest.approx(np.linspace(1, 0, 7), abs=0.1)


def test_the_script_recovers_known_dynamics():
    rng, series = np.random.default_rng(0), []
    for shocks in rng.normal(0, 0.02, (60, 81)):
        drift, changes = 0.0, []
        for before, shock in pairwise(shocks):
            changes.append(-0.02 + drift - 0.5 * before + shock)
            drift = 0.8 * drift + 0.3 * 0.5 * shock
        series.append(np.array(changes))
    found = script.dynamics(series)
    assert found["long_term_drift"] == pytest.approx(-0.02, abs=0.001)
    names = ("transitory_share", "drift_gain", "drift_persistence")
    assert [found[name] for name in names] == pytest.approx([0.5, 0.3, 0.8], abs=0.08)


@pytest.mark.slow
def test_the_shipped_table_is_the_scripts(real_data):
    for model, row in script.row(1974).items():
        for name, value in row.items():
            np.testing.assert_allclose(panel_priors(model, 1974)[name], value, rtol=0.05, atol=1e-5)
