"""The age-period-cohort baselines, against StMoMo, statsmodels and simulated truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import linalg

import bayesmort as bm
from bayesmort.baselines import APC, CBD, M7, LeeCarter, Plat, RenshawHaberman
from bayesmort.baselines.cohort_paths import continued

# Villegas et al. (2018): parameters, AIC, and the log-likelihoods by link.
STMOMO = {
    LeeCarter: (119, 29866, -14814.161, -14937.748),
    CBD: (102, 34698, -17246.912, -19881.684),
    APC: (162, 24469, -12072.618, -12436.746),
    RenshawHaberman: (197, 21779, -10692.472, -10781.928),
    M7: (229, 21406, -10474.092, -10559.190),
    Plat: (211, 21624, -10600.966, -10674.955),
}


@pytest.mark.parametrize("model", STMOMO)
def test_it_reproduces_stmomo(english_men, model):
    count, aic, *expected = STMOMO[model]
    fits = [model(link=link, clip=3).fit(english_men) for link in ("logit", "log")]
    assert [fit.log_likelihood for fit in fits] == pytest.approx(expected, abs=0.01)
    assert (fits[0].parameter_count, round(fits[0].aic)) == (count, aic)
    assert fits[0].bic - fits[0].aic == pytest.approx(count * (np.log(1773) - 2))


@pytest.mark.parametrize("link", ["log", "logit"])
@pytest.mark.parametrize(("model", "powers", "by_age"), [(APC, 1, 1), (M7, 3, 0), (Plat, 2, 1)])
@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_constraints_leave_the_fitted_rates_of_a_glm_without_any(
    favoured, model, powers, by_age, link
):
    data = favoured.select(years=(1995, None), ages=(65, 74)).total()
    fit, cells = model(link=link, clip=0).fit(data), data.to_frame().astype({"age": int})
    years, ages, born = (
        pd.get_dummies(x).to_numpy(float) for x in (cells.year, cells.age, cells.year - cells.age)
    )
    slopes = [years * (cells[["age"]].to_numpy() - 70) ** k for k in range(powers)]
    design, deaths = np.hstack([*slopes, born, *[ages] * by_age]), cells.deaths
    design = linalg.orth(design)  # statsmodels cannot be relied on where columns are collinear.
    if link == "log":
        glm = sm.GLM(deaths, design, sm.families.Poisson(), exposure=cells.exposure).fit()
        rates = glm.mu / cells.exposure
    else:
        outcomes = np.column_stack([deaths, cells.exposure - deaths / 2])
        glm = sm.GLM(outcomes, design, sm.families.Binomial()).fit()
        rates = glm.mu / (1 - glm.mu / 2)
    np.testing.assert_allclose(fit.fitted().rates.to_numpy().ravel(), rates, rtol=1e-6)
    assert fit.parameter_count == np.linalg.matrix_rank(design)
    gamma = fit.estimates["gamma"][:, 0]
    assert np.polyfit(gamma["cohort"] - 1935, gamma, min(powers, 2)) == pytest.approx(0, abs=1e-9)


def test_renshaw_haberman_gives_back_noiseless_rates(favoured):
    time, age = favoured.exposure["year"] - 2009, favoured.exposure["age"] - 60
    period = (1 - age / 30) * (np.sin(time) / 20 - time / 50)
    rates = np.exp(-5 + age / 10 + period + np.cos((time - age) / 3) / 10 + (time - age) / 100)
    data = favoured.total().replace(deaths=(rates * favoured.exposure).expand_dims(cause=["all"]))
    fit = RenshawHaberman(clip=0).fit(data)
    np.testing.assert_allclose(fit.fitted().rates[0], data.rates, rtol=1e-6)
    assert [fit.estimates[k].sum() for k in ("beta", "kappa", "gamma")] == pytest.approx([1, 0, 0])


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("model", [APC(), M7(), Plat(jump_off="observed")], ids=lambda x: x.name)
def test_a_saved_fit_forecasts_a_favoured_cohort_as_it_ages(favoured, model, width, tmp_path):
    data = favoured.regroup(ages=range(60, 80, width)).replace(exceptional_years=[1990])
    fit = model.fit(data.select(years=(None, 2002)))
    fit.save(tmp_path / "fit.nc")
    forecast = bm.load(tmp_path / "fit.nc").forecast(7, draws=300, seed=1)
    xr.testing.assert_allclose(forecast.rates, fit.forecast(7, draws=300, seed=1).rates)
    error = np.log(forecast.rates.median("draw") / data.rates).sel(year=2009, cause="smoking")
    assert np.ptp(error.sel(age=slice(70, None)).to_numpy()) < 0.09  # Without cohorts it is 0.15.


def test_forecasts_carry_the_error_of_the_drift_and_of_the_levels(favoured):
    data = favoured.total()
    fit = CBD(link="log").fit(data)
    steps, horizon = np.diff(fit.estimates["kappa"][:, 0, 0]), 40
    logs = np.log(fit.forecast(horizon, draws=4000, seed=1).rates[:, -1]).mean("age")
    variance = steps.var(ddof=1) * (horizon + horizon**2 / steps.size)
    assert logs.var() == pytest.approx(variance, rel=0.08)
    # The same rates from a hundredth of the lives: a log level's error is 1 / √deaths.
    few = data.replace(deaths=data.deaths / 100, exposure=data.exposure / 100)
    rates = APC().fit(few).forecast(1, draws=2000, seed=1).rates[:, 0, :, 0]
    least = np.sqrt((1 / few.deaths.sum("year")[[10, 11], 0]).sum())
    many = APC().fit(data).forecast(1, draws=2000, seed=1).rates[:, 0, :, 0]
    errors = [np.log(x[:, 10] / x[:, 11]).std() for x in (rates, many)]
    assert errors[0] > least
    assert errors[0] / errors[1] == pytest.approx(10, rel=0.2)


def test_a_cohort_series_continues_as_its_autoregression():
    rng, series = np.random.default_rng(0), [0.0]
    for noise in rng.standard_normal(5000):
        series.append(0.6 * series[-1] + noise)
    gamma = np.cumsum(np.add(series, 0.5))
    ahead = continued(gamma, np.tile(gamma, (2000, 1)), 1, rng, trends=True)[:, -1] - gamma[-1]
    assert (ahead.mean(), ahead.std()) == pytest.approx((0.5 + 0.6 * series[-1], 1), abs=0.1)


def test_what_cannot_be_fitted_is_refused(favoured, population):
    with pytest.raises(bm.DataError, match="Lower clip"):
        APC(clip=30).fit(favoured)
    with pytest.raises(bm.DataError, match="at least 5 age groups"):
        M7().fit(favoured.select(ages=(60, 62)))
    with pytest.raises(bm.SpecificationError, match="link"):
        LeeCarter("svd", link="logit")
    with pytest.raises(bm.DataError, match="is for older ages"):
        CBD().fit(population.total())
