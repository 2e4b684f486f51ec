import numpy as np
import pandas as pd
import pytest
import scoringrules
from matplotlib.figure import Figure

import bayesmort as bm
from bayesmort.cli.main import main

MODEL = bm.baselines.LeeCarter()


@pytest.fixture(scope="module")
def data(population):
    return population.select(years=(1980, None), ages=(60, None))


@pytest.fixture(scope="module")
def forecast(data):
    return MODEL.fit(data.select(years=(None, 2009))).forecast(10, seed=0)


def scored(data, table, **options):
    options = {"origins": 2009, "horizon": 10, "jobs": 1} | options
    return bm.backtest({"ours": MODEL}, data, outside={"theirs": pd.DataFrame(table)}, **options)


def test_a_median_is_scored_by_its_absolute_error_and_so_is_the_model(data, forecast):
    test = scored(data, {"year": [2015, 2019, 2030], "age": 65, "life_expectancy": [20.0, 30, 25]})
    seen = bm.life_expectancy(data, 65).sel(year=[2015, 2019]).to_numpy()
    ours = forecast.life_expectancy(65).sel(year=[2015, 2019]).median("draw").to_numpy()
    table = test.against_outside().set_index("model")
    assert table["targets"].tolist() == [2, 2]
    assert table["score"]["theirs"] == pytest.approx(abs([20, 30] - seen).mean())
    assert table["bias"]["ours"] == pytest.approx((ours - seen).mean())
    assert table["difference"]["ours"] == pytest.approx(table["score"].diff()["ours"])
    assert table["coverage"].isna().all()


def test_draws_are_scored_by_their_crps(data):
    draws = np.random.default_rng(0).normal(21, 0.8, 3000)
    table = {"year": 2019, "age": 65, "draw": range(draws.size), "life_expectancy": draws}
    row = scored(data, table).outside.iloc[0]
    assert row["score"] == pytest.approx(
        scoringrules.crps_ensemble(row["observed"], draws), rel=0.01
    )
    assert row["interval"] == pytest.approx(0.9)


@pytest.mark.slow
def test_bounds_and_quantiles_say_the_same(data):
    target = {"year": 2019, "age": 65}
    wide = target | {"life_expectancy": [21], "lower80": 5, "upper80": 40}
    long = target | {"quantile": ["10%", "50%", "90%"], "life_expectancy": [5, 21, 40]}
    first, second = (scored(data, table).outside for table in (wide, long))
    pd.testing.assert_frame_equal(first, second)
    row = first.iloc[0]
    expected = 2 * scoringrules.quantile_score(
        row["observed"], np.r_[5, 21, 40], np.r_[0.1, 0.5, 0.9]
    )
    assert (row["score"], row["covered"]) == pytest.approx((expected.mean(), 1))


def test_periods_that_touch_run_from_mid_year_to_mid_year(data):
    yearly = bm.life_expectancy(data, 65).sel(year=slice(2010, 2014)).to_numpy()
    for periods, weights in (
        (["2010-2014"], [1] * 5),
        (["2010-2014", "2014-2018"], [1, 2, 2, 2, 1]),
    ):
        rows = scored(data, {"period": periods, "age": 65, "life_expectancy": 20}).outside
        assert rows["observed"][0] == pytest.approx(np.average(yearly, weights=weights))


def test_rates_are_pooled_to_the_tables_own_groups(data, forecast):
    table = {"year": 2019, "age": ["70-79", "80+"], "cause": "cancer", "rate": [0.01, 0.02]}
    rows = scored(data, table).outside.set_index(["model", "age"])
    cells = {"year": 2019, "age": [70, 75]}
    lives = data.exposure.sel(cells)
    seen = float(data.deaths.sel(cells | {"cause": "cancer"}).sum() / lives.sum())
    ours = forecast.rates.sel(cells | {"cause": "cancer"}).weighted(lives).mean("age").median()
    assert rows["error"]["theirs", 70] == pytest.approx(np.log(0.01 / seen))
    assert rows["median"]["ours", 70] == pytest.approx(float(ours))


@pytest.mark.slow
def test_each_row_goes_to_its_sex_and_origin(data):
    men = bm.datasets.example_population("male").select(years=(1980, None), ages=(60, None))
    table = {"sex": ["F", "men", "men"], "origin": [2009, 2012, 1999], "year": 2015, "age": 65}
    test = scored([data, men], table | {"life_expectancy": 20}, origins=[2009, 2012])
    found = set(zip(test.outside["population"], test.outside["origin"], strict=True))
    assert found == {(data.label, 2009), (men.label, 2012)}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"year": [2015], "age": 65, "value": 20}, "called 'rate' or 'life_expectancy'"),
        ({"year": [2015, 2015], "age": 65, "rate": [0.1, 0.2]}, "row 2: an earlier row"),
        ({"year": [2015], "age": 65, "rate": 0.1, "lower95": 0.2}, "rise with their level"),
        ({"year": [2015], "age": 65, "rate": 0.1, "quantile": 95}, "between 0 and 1"),
        ({"year": 2015, "age": [60, 70], "rate": 0.1}, "Write each group in full"),
        ({"year": [2015], "age": 65, "rate": 0.1, "cause": "cancers"}, "cancer"),
        ({"year": [2050], "age": 65, "rate": 0.1}, "no forecast that this backtest can score"),
    ],
)
def test_a_table_that_cannot_be_scored_says_why(data, table, message):
    with pytest.raises(bm.BayesmortError, match=message):
        scored(data, table)


def test_the_same_table_is_drawn_on_a_fan_chart(data, forecast):
    table = pd.DataFrame(
        {"period": ["2010-2014", "2015-2019"], "age": 65, "lower95": [0.005, 0.004]}
    )
    rates, years = table.assign(rate=[0.01, 0.009]), table.assign(life_expectancy=[20, 21])
    left, right = Figure().subplots(1, 2)
    bm.plots.fan(forecast, data, age=65, outside={"official": rates}, ax=left)
    bm.plots.life_expectancy(forecast, data, age=65, outside={"official": years}, ax=right)
    for ax, values in ((left, [1000, 900]), (right, [20, 21])):
        (line,) = (line for line in ax.lines if line.get_label() == "official")
        np.testing.assert_allclose(line.get_data(), [[2012, 2017], values])


@pytest.mark.slow
def test_the_command_takes_a_file(data, tmp_path, capsys):
    data.to_frame().to_csv(deaths := tmp_path / "deaths.csv", index=False)
    (official := tmp_path / "official.csv").write_text("year;age;life expectancy\n2015;65;20,5\n")
    options = ["--models", "lee-carter-ml", "--origins", "2009", "--outside", str(official)]
    assert main(["backtest", str(deaths), *options, "--out", str(tmp_path / "out")]) == 0
    assert "Outside forecasts" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "out" / "outside.csv")["median"][0] == 20.5
