from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.data.ages import ABRIDGED_AGES
from bayesmort.fitting.curve import PARAMETERS, death_probability, group_rates

DRAWS = ("chain", "draw")
YEARS = np.arange(1990, 2015)


@pytest.fixture(scope="module")
def truth():
    walks = np.cumsum(
        0.02 * np.random.default_rng(0).standard_normal((3, YEARS.size)) - 0.02, axis=1
    )
    a, d, g = np.exp(walks) * [[1e-3], [8e-4], [5e-5]]
    return dict(zip(PARAMETERS, (a, 0.03, 0.11, d, 9.0, 21.0, g, 1.1, 0.8), strict=True))


@pytest.fixture(scope="module")
def data(truth):
    mean = 2e6 * group_rates(truth, ABRIDGED_AGES, None)
    cells = {"year": YEARS, "age": list(ABRIDGED_AGES)}
    deaths = xr.DataArray(
        np.random.default_rng(1).poisson(mean)[..., None], {**cells, "cause": ["all"]}
    )
    return bm.MortalityData(deaths, xr.DataArray(np.full(mean.shape, 2e6), cells))


@pytest.fixture(scope="module")
def fit(data):
    return bm.HeligmanPollard(constant="BCEFHK", likelihood="poisson").fit(data, seed=1)


@pytest.fixture(scope="module")
def rigid(fit, data):
    """The model that made the data, which have no departure."""
    return replace(fit.model, misfit=False).fit(data, seed=1)


def test_the_curve_is_the_papers_formula():
    values = dict(zip(PARAMETERS, (1e-3, 0.03, 0.11, 8e-4, 9, 21, 5e-5, 1.1, 0.8), strict=True))
    at_30 = 1e-3 ** (30.03**0.11) + 8e-4 * np.exp(-9 * np.log(30 / 21) ** 2)
    at_30 += 5e-5 * 1.1**30 / (1 + 0.8 * 5e-5 * 1.1**30)
    at_0 = 1e-3 ** (0.03**0.11) + 5e-5 / (1 + 0.8 * 5e-5)
    assert death_probability(values, [0, 30]) == pytest.approx([at_0, at_30])
    single = group_rates(values, range(30, 35), 35)
    assert group_rates(values, [30], 35) == pytest.approx(single.mean(), rel=1e-3)


@given(st.floats(-20, 0), st.floats(1.0, 1.4), st.floats(-100, 100))
def test_any_senescent_term_gives_probabilities(log_g, h, k):
    values = dict(zip(PARAMETERS, (0.01, 1, 0.1, 0.01, 5, 22, np.exp(log_g), h, k), strict=True))
    q = death_probability(values, np.arange(121))
    assert ((q > 0) & (q < 1)).all()


@pytest.mark.slow
def test_known_parameters_are_recovered(fit, rigid, truth):
    for name, value in truth.items():
        beside, alone = (each.posterior[name].squeeze("cause") for each in (fit, rigid))
        for draws in (beside, alone):
            assert ("year" in draws.dims) == (name in "ADG")
            assert abs((draws.mean(DRAWS) - value) / draws.std(DRAWS)).max() < 3.5, name
        # A departure can stand in for K, whose posterior beside it is therefore wide.
        for draws in (alone,) if name == "K" else (beside, alone):
            assert draws.mean(DRAWS).to_numpy() == pytest.approx(value, rel=0.15), name


def test_beside_a_departure_the_curves_are_true_within_their_doubt(fit, truth):
    ages = np.arange(0, 121)
    curves = fit.curves(ages, draws=400, seed=1).squeeze("cause")
    errors = curves.mean("draw") - death_probability(truth, ages)
    assert abs(errors / curves.std("draw")).max() < 3.5


def test_curves_can_be_read_at_any_age_and_stay_probabilities(rigid, truth):
    fit, ages = rigid, np.arange(0, 121)
    curves = fit.curves(ages, horizon=60, draws=100, seed=1)
    assert ((curves > 0) & (curves < 1)).all()
    median = curves.median("draw").squeeze("cause")
    assert median.sel(year=YEARS).to_numpy() == pytest.approx(
        death_probability(truth, ages), rel=0.1
    )
    assert median.sel(year=2015).to_numpy() == pytest.approx(median.sel(year=2014), rel=0.08)
    first = fit.forecast(1, seed=1).rates.median("draw")[0]
    assert first.to_numpy() == pytest.approx(fit.fitted().rates.median("draw")[-1], rel=0.1)
    with pytest.raises(bm.SpecificationError, match="from 0 up"):
        fit.curves([-1])


@pytest.mark.slow
def test_several_causes_give_one_forecast(adults, tmp_path):
    data = adults.select(years=(1995, None))
    fit = bm.HeligmanPollard(fixed={"K": 0}).fit(data, seed=1)
    assert [note[-14:] for note in fit.notes] == ["no child term.", "e has no hump."]
    assert not any(fit.posterior[name].any() for name in "ADK")
    assert fit.rank_probabilities.columns.tolist() == data.causes
    forecast = fit.forecast(2, seed=1)
    assert forecast.rates[:, 0].median("draw").to_numpy() == pytest.approx(data.rates[-1], rel=0.15)
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").forecast(2, seed=1).rates.equals(forecast.rates)


@pytest.mark.slow
def test_data_without_age_zero_converge(real_data):
    path = real_data / "causes" / "australia.csv"
    fit = bm.HeligmanPollard().fit(bm.read(path, sex="male", years=(1985, None)).total(), seed=1)
    assert fit.notes == ("Age 0 is not a group of its own, so the curve fixes B at 0.05.",)
    assert 18 < float(fit.posterior["F"].mean()) < 28


@pytest.mark.slow
def test_prior_draws_give_deaths_near_the_data(fit):
    deaths = bm.HeligmanPollard().prior_predictive(fit.data, draws=200, seed=1)["deaths"]
    lower, upper = deaths.quantile([0.05, 0.95], "draw")
    assert ((lower < fit.data.deaths) & (fit.data.deaths < upper)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constant": ["Z"]}, "Unknown parameter 'Z'"),
        ({"fixed": {"B": 0}}, "B must be positive"),
        ({"fixed": {"A": 1}}, "below 1"),
        ({"fixed": {"F": "median"}}, "must be a number"),
        ({"constant": PARAMETERS}, "left to move"),
    ],
)
def test_bad_options_get_a_clear_error(adults, options, message):
    with pytest.raises(bm.SpecificationError, match=message):
        bm.HeligmanPollard(**options).fit(adults)


def test_data_without_adults_are_refused(population):
    with pytest.raises(bm.DataError, match="three age groups from 30"):
        bm.HeligmanPollard().fit(population.select(ages=(0, 30)))
