"""The joint model, and all that takes its fits."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.cli.main import main
from bayesmort.data.populations import Populations
from bayesmort.terms.sex_gap import kept_open

SHORT = {"draws": 60, "tune": 60, "chains": 2}
short_chains = pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
BOOK = pd.DataFrame(
    {"contract": "annuity", "age": [70, 75], "sex": ["F", "M"], "amount": 1000, "count": 500}
)


@pytest.fixture(scope="module")
def forecasts(joint_fit):
    return joint_fit.forecast(51, draws=1000, seed=1)


@pytest.mark.slow
def test_it_converges_and_says_what_it_assumed(joint_fit):
    assert joint_fit.converged
    assert "The data of portfolio end before 2019" in repr(joint_fit)
    assert "gap_life" in joint_fit.summary().index
    assert joint_fit.idata.posterior["common"].dims == ("chain", "draw", "year", "component")


def test_a_draw_is_one_future_for_all(forecasts):
    women, men = (forecasts[k].life_expectancy(65)[:, -1] for k in ("women", "men"))
    assert xr.corr(women, men) > 0.6
    assert (men > women).mean() < 0.01


def test_a_gap_narrows_in_proportion_to_what_is_left_of_it():
    last, gap = np.array([0.4, 0.4, 0.4, -0.1, 0.0]), np.array([0.5, 0.399, -0.4, -0.3, -0.3])
    expected = [0.5, 0.399, 0.4 * np.exp(-2), -0.3, -0.3]
    assert gap + kept_open(gap, last) == pytest.approx(expected, abs=1e-5)


def test_men_stay_behind_however_far_ahead(joint_fit):
    far = joint_fit.forecast(150, draws=500, seed=1)
    women, men = (far[k].select(years=(2169, None)).life_expectancy(65) for k in ("women", "men"))
    assert (men > women).mean() < 0.01


@pytest.mark.slow
def test_the_gap_between_the_sexes_stops_widening(joint_fit):
    far = joint_fit.forecast(200, draws=500, seed=1)
    women, men = (np.log(far[k].total().rates.sel(age=70)).squeeze() for k in ("women", "men"))
    assert (men - women).std("draw")[-1] < 1.25 * (men - women).std("draw")[99]
    assert men.std("draw")[-1] > 1.4 * men.std("draw")[99]


def test_a_portfolio_keeps_its_level_and_the_doubt_about_it(forecasts):
    ratio = np.log(forecasts["portfolio"].rates / forecasts["men"].rates).mean(("age", "cause"))
    assert forecasts["portfolio"].years[0] == 2020
    assert np.exp(ratio.median("draw")[[0, -1]].to_numpy()) == pytest.approx(0.7, rel=0.1)
    spreads = [np.log(forecasts[k].rates[:, 0]).mean("age").std() for k in ("portfolio", "men")]
    assert spreads[0] > 1.3 * spreads[1]


def test_causes_add_up_to_the_joint_total(joint_fit, forecasts):
    total = replace(
        joint_fit, causes={}, data=Populations({k: x.total() for k, x in joint_fit.data.items()})
    )
    assert forecasts["women"].causes == ["rest", "cancer"]
    np.testing.assert_allclose(
        forecasts["women"].total().rates, total["women"].forecast(51, draws=1000, seed=1).rates
    )


def test_fitted_rates_are_near_the_data(joint_fit):
    assert 0.5 < joint_fit["portfolio"].residuals().std() < 1.3
    ratio = joint_fit["men"].fitted().rates / joint_fit["men"].data.rates
    assert abs(np.log(ratio)).mean() < 0.03


@pytest.mark.slow
def test_a_saved_fit_gives_the_same_futures_in_any_chunks(joint_fit, tmp_path):
    joint_fit.save(tmp_path / "fit.nc")
    loaded, options = bm.load(tmp_path / "fit.nc"), {"draws": 300, "seed": 2}
    assert (loaded.model, loaded.diagnostics) == (joint_fit.model, joint_fit.diagnostics)
    chunks = list(loaded.forecast_chunks(4, chunk_size=70, **options))
    for label, whole in joint_fit.forecast(4, **options).items():
        xr.testing.assert_equal(xr.concat([x[label].rates for x in chunks], "draw"), whole.rates)
    with pytest.raises(bm.OutputError, match="part of a joint fit"):
        loaded["men"].save(tmp_path / "men.nc")


def test_future_pandemics_strike_all_together(joint_fit):
    base, struck = (
        joint_fit.forecast(5, draws=200, seed=1, pandemics=x)
        for x in (None, bm.Pandemics(0.2, 0.1))
    )
    women, men = (
        (struck[k].total().rates / base[k].total().rates)[:, :, 0] for k in ("women", "men")
    )
    assert women.max() > 1.1
    np.testing.assert_allclose(women, men)


@pytest.mark.slow
def test_a_reserve_adds_the_sexes_draw_by_draw(joint_fit, forecasts):
    book, pair = bm.actuarial.read_portfolio(BOOK), {k: forecasts[k] for k in ("women", "men")}
    each = (bm.actuarial.annuity(pair[k], age, 0.02) for k, age in (("women", 70), ("men", 75)))
    np.testing.assert_allclose(
        book.value(pair, 0.02, seed=1).systematic, 5e5 * sum(each), rtol=1e-5
    )
    fits = [joint_fit["women"], joint_fit["men"]]
    from_fits = book.value(fits, 0.02, draws=1000, seed=1).systematic.to_numpy()
    assert from_fits.std() == pytest.approx(
        book.value(pair, 0.02, seed=1).systematic.to_numpy().std(), rel=0.12
    )
    with pytest.raises(bm.SpecificationError, match="already ties"):
        book.value(fits, 0.02, correlation=0.5)
    with pytest.raises(bm.DataError, match="Say which population"):
        book.value(joint_fit, 0.02)
    with pytest.raises(bm.DataError, match="not the same futures"):
        book.value([pair["women"], joint_fit["men"].forecast(51, draws=1000, seed=2)], 0.02)


@short_chains
@pytest.mark.slow
def test_a_shared_shock_passes(sexes):
    def fit(rise):
        factor = xr.DataArray([1] * 18 + [rise] * 2, {"year": sexes["male"].years})
        data = {k: x.replace(deaths=x.deaths * factor).total() for k, x in sexes.items()}
        return bm.Joint(shock_years=[2018, 2019]).fit(data, seed=1, **SHORT)

    calm, struck = (
        fit(rise)["male"].forecast(20, seed=1).rates.median("draw") for rise in (1, 1.2)
    )
    ratio = (struck / calm).mean(("age", "cause"))
    assert 1.04 < ratio[0] < 1.16
    assert ratio[-1] == pytest.approx(1, abs=0.04)


@short_chains
@pytest.mark.slow
def test_a_backtest_fits_once_an_origin_and_resumes(three, tmp_path):
    data = {label: own.total() for label, own in three.items()}
    models = [bm.Joint(), bm.baselines.NoChange()]
    options = {
        "origins": 2016,
        "horizon": 3,
        "draws": 100,
        "sampling": SHORT,
        "out": tmp_path,
        "jobs": 1,
    }
    with pytest.warns(bm.DataWarning, match="portfolio covers"):
        first, again = (bm.backtest(models, data, **options) for _ in range(2))
    assert list(again.fits["status"]) == ["resumed"] * 3
    assert set(first.scores.query("model == 'joint'")["population"]) == {"women", "men"}
    pd.testing.assert_frame_equal(first.scores, again.scores)


@pytest.mark.slow
def test_the_commands_take_two_sexes_from_file_to_reserve(
    sexes, tmp_path, monkeypatch, capsys, browse
):
    monkeypatch.chdir(tmp_path)
    pd.concat([data.total().to_frame() for data in sexes.values()]).to_csv("land.csv", index=False)
    BOOK.to_csv("book.csv", index=False)
    assert (
        main(["run", "land.csv", "--sex", "female,male", "--paths", "200", "--holdout", "4"]) == 0
    )
    assert "women's life expectancy is above men's by" in capsys.readouterr().out
    assert set(pd.read_csv("out/scores.csv")["model"]) >= {"joint", "li-lee"}
    assert "What the populations share" in browse(tmp_path / "out" / "report.html").text
    assert (
        main(["scenarios", "out/fit.nc", "--draws", "20", "--horizon", "2", "--out", "s.nc"]) == 0
    )
    stored = xr.load_dataset("s-land-male.nc", engine="h5netcdf")["rate"]
    xr.testing.assert_equal(
        stored, bm.load("out/fit.nc").forecast(2, draws=20, seed=1)["land, male"].rates
    )
    assert main(["reserve", "out/fit.nc", "book.csv", "--interest", "2%", "--draws", "100"]) == 0
    page = (tmp_path / "reserve" / "report.html").read_text()
    assert "one future for both" in page
    shares = re.findall(r">(\d+)%<", page.split("Share, lee-carter-ml")[1].split("</table>")[0])
    assert sum(map(int, shares)) == pytest.approx(200, abs=3)  # Each model's add up.
    loan = ["loan", "out/fit.nc", "--age", "60", "--term", "5", "--draws", "20"]
    assert (main(loan), main([*loan, "--population", "land, male"])) == (2, 0)
    assert main(["run", "land.csv", "--sex", "female,male", "--model", "vecm"]) == 2
    assert "takes one population" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x["men"], "takes several populations"),
        (lambda x: x | {"men": x["men"].select(ages=(65, None))}, "same age groups. women has 6"),
        (lambda x: x | {"women": x["women"].select(causes=["cancer"])}, "all hold the same causes"),
        (lambda x: x | {"men": x["men"].replace(deaths=0 * x["men"].deaths)}, "men has no deaths"),
        (lambda x: {k: y.select(years=(2012, None)) for k, y in x.items()}, "Too few years"),
        (lambda x: x | {"women": x["women"].select(years=(2014, None))}, "causes of women cannot"),
    ],
)
def test_what_must_match_is_named(three, change, message):
    with pytest.raises(bm.DataError, match=message):
        bm.Joint().fit(change(three))


def test_an_unknown_label_is_named(three, joint_fit):
    assert "man" not in joint_fit
    with pytest.raises(KeyError, match="Did you mean 'men'"):
        joint_fit["man"]
    with pytest.raises(bm.SpecificationError, match="own_level"):
        bm.Joint(own_level="pensioners").fit(three)


@pytest.mark.slow
def test_an_index_hedge_of_a_portfolio_leaves_its_own_level_and_trend(joint_fit):
    book = bm.actuarial.read_portfolio(BOOK[1:].assign(count=20_000))
    options = {"draws": 500, "seed": 1, "hedges": ["index"], "index": joint_fit["men"]}
    own, nation = (
        book.value(joint_fit[label], 0.02, **options).hedges().iloc[0]
        for label in ("portfolio", "men")
    )
    assert nation["hedge_ratio"] == pytest.approx(1)
    assert nation["level"] + nation["trend"] == pytest.approx(0, abs=1e-9)
    assert 0.1 < own["variance_removed"] < nation["variance_removed"] - 0.1
    assert min(own["level"], own["trend"]) > 0.01
