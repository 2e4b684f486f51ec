"""A user's own table, published scales, and a scheme's experience."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.actuarial import BaseTable, annuity, read_portfolio

AGES = np.arange(50, 111)
TABLE = pd.Series(-np.expm1(-4e-4 - 4.5e-6 * 1.118**AGES), AGES)
BOOK = pd.DataFrame({"contract": "annuity", "age": [75], "amount": 1, "count": 20_000})


def q_of(forecast):
    return -np.expm1(-forecast.rates.sum("cause"))


@pytest.fixture(scope="module")
def steady():
    """A population whose rates fall by exactly 2% a year, in its data and in its forecast."""
    cells = {"year": np.arange(1990, 2020), "age": np.arange(50, 100)}
    rates = np.outer(np.exp(-0.02 * np.arange(30)), 1e-5 * 1.11 ** cells["age"])
    exposure = xr.DataArray(np.full(rates.shape, 1e7), cells)
    deaths = (exposure * rates).expand_dims(cause=["all"])
    fit = bm.baselines.LeeCarter().fit(bm.MortalityData(deaths, exposure, age_limit=100))
    return fit.forecast(50, draws=1000, seed=1)


def test_improvements_are_the_falls_in_q(steady):
    found, q = steady.improvements(), q_of(steady)
    assert found.dims == ("draw", "year", "age")
    assert found.sel(year=2021, age=50)[0] == pytest.approx(1 - np.exp(-0.02), rel=2e-3)
    np.testing.assert_allclose((1 - found).prod("year"), q[:, -1] / q[:, 0])


def test_a_rebased_forecast_has_the_tables_mean_and_its_own_improvements_and_spread(forecast):
    single, rebased = forecast.ungroup(), forecast.rebase(TABLE, year=2024)
    ages = {"age": slice(50, 95)}
    np.testing.assert_allclose(q_of(rebased).sel(year=2024, **ages).mean("draw"), TABLE.loc[:95])
    xr.testing.assert_allclose(rebased.improvements().sel(ages), single.improvements().sel(ages))
    spreads = [np.log(q_of(x)).std("draw").sel(ages) for x in (single, rebased)]
    xr.testing.assert_allclose(*spreads)
    assert rebased.causes == forecast.causes
    assert "in 2024" in repr(rebased)


def test_a_table_from_before_the_forecast_takes_the_datas_improvements(steady):
    rebased = steady.rebase(TABLE, year=2008, age_rating=-2, multiplier=0.9)
    expected = 0.9 * TABLE[63] * np.exp(-0.02 * 12)
    assert q_of(rebased).sel(year=2020, age=65).mean() == pytest.approx(expected, rel=3e-3)


@pytest.mark.slow
def test_a_portfolio_on_a_table_keeps_its_one_year_capital(classical_fit):
    forecast, book = classical_fit.forecast(45, draws=500, seed=1), read_portfolio(BOOK)
    plain = book.value(forecast, 0.02, seed=1)
    based = book.value(forecast, 0.02, seed=1, base=BaseTable(TABLE, year=2020))
    direct = annuity(forecast.total().rebase(TABLE, year=2020), 75, 0.02)
    np.testing.assert_allclose(based.systematic, 20_000 * direct, rtol=1e-9)
    shares = [x.one_year.std() / x.best_estimate for x in (plain, based)]
    assert shares[1] / shares[0] == pytest.approx(1, abs=0.2)


@pytest.mark.slow
def test_experience_gets_buhlmanns_credibility_and_its_doubt_reaches_the_capital(steady):
    cells = {"year": [2015, 2016], "age": np.arange(70, 80)}
    exposure = xr.DataArray(np.full((2, 10), 200.0), cells)
    forces = np.outer(np.exp([0.02, 0]), -np.log1p(-TABLE.loc[70:79]))
    scheme = bm.MortalityData(
        (0.8 * exposure * forces).expand_dims(cause=["all"]), exposure, age_limit=80
    )
    base, expected = BaseTable(TABLE, year=2016, experience=scheme), 200 * forces.sum()
    table = base.actual_against_expected(steady)
    weight = expected / (expected + 1 / 0.2**2)
    assert table.loc["all", "ratio"] == pytest.approx(0.8, rel=1e-3)
    assert table.attrs["credibility"] == pytest.approx(weight, rel=1e-3)
    assert table.attrs["level"] == pytest.approx(0.8 * weight + 1 - weight, rel=1e-3)
    rebased, book = steady.rebase(TABLE, year=2016, experience=scheme), read_portfolio(BOOK)
    spread = 20_000 * annuity(rebased, 75, 0.02).std().item()
    middle = q_of(rebased).sel(year=2020, age=75)
    assert middle.std() / middle.mean() == pytest.approx(
        table.attrs["level_error"] / table.attrs["level"], rel=0.12
    )
    for valuation in (
        book.value(steady, 0.02, base=base, seed=1),
        book.value(rebased, 0.02, seed=1),
    ):
        assert valuation.one_year.std() == pytest.approx(spread, rel=0.12)


@pytest.mark.parametrize(("number", "left"), [(3610, 0.951373), (3609, 0.919725)])
def test_scale_mp_2020_compounds_to_its_published_factor(steady, number, left):
    scale = files("pymort") / "table_xml" / f"t{number}.xml"
    q = q_of(steady.rebase(TABLE, year=2012, scale=scale))
    assert q.sel(year=2030, age=65).item() / TABLE[65] == pytest.approx(left, abs=5e-7)


def test_a_scale_may_write_its_negative_rates_in_brackets(steady, tmp_path):
    rows = [f"{age},(0.0100),(2%),0.0300" for age in AGES]
    (tmp_path / "scale.csv").write_text("\n".join(["age,2020,2021,2022", *rows]))
    q = q_of(steady.rebase(TABLE, year=2019, scale=tmp_path / "scale.csv"))
    assert q.sel(year=2022, age=65).item() == pytest.approx(TABLE[65] * 1.01 * 1.02 * 0.97)


def test_the_2012_annuity_table_on_scale_g2(steady, real_data):
    table, scale, select = (real_data / "formats/tables" / f"t{n}.xml" for n in (2585, 2583, 1076))
    q = q_of(steady.rebase(table, year=2012, scale=scale)).sel(year=2020)
    assert q.sel(age=65).item() == pytest.approx(0.008106 * 0.985**8)
    assert q.sel(age=120).item() == pytest.approx(1)
    assert steady.rebase(select, year=2012, ultimate=True).ages[-1] == 120
    for source, message in [(select, "is a select table"), (scale, "'Projection Scale'")]:
        with pytest.raises(bm.DataError, match=message):
            steady.rebase(source, year=2012)
    with pytest.raises(bm.DataError, match="'Annuitant Mortality'"):
        bm.actuarial.read_diagnosis(table)


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"Age": AGES, "qx (per 1,000)": 1000 * TABLE}),
        pd.DataFrame({"x": AGES, "mx": -np.log1p(-TABLE)}),
        pd.DataFrame({"age": AGES, "Male": 2 * TABLE, "Female": TABLE}),
        pd.DataFrame(
            {"age": np.tile(AGES, 2), "sex": np.repeat(["M", "F"], 61), "q": [*TABLE / 2, *TABLE]}
        ),
    ],
)
def test_a_table_reads_the_same_in_any_layout(forecast, frame, tmp_path):
    frame.to_excel(tmp_path / "table.xlsx", index=False)
    short = forecast.select(years=(None, 2020)).total()
    found, expected = (short.rebase(x, year=2020) for x in (tmp_path / "table.xlsx", TABLE))
    xr.testing.assert_allclose(found.rates, expected.rates)


@pytest.mark.parametrize(
    ("table", "year", "message"),
    [
        (TABLE, 1900, "no improvements from 1900"),
        (TABLE / 1000, 2020, "times the forecast's rates"),
        (TABLE * 1000, 2020, "per 1,000"),
        (TABLE.drop(70), 2020, "no rate at age 70"),
        (pd.DataFrame({"age": AGES, "q": TABLE, "duration": 1}), 2020, "select table"),
        (pd.DataFrame({"age": AGES, "q male": TABLE}), 2020, "for males, not females"),
    ],
)
def test_a_table_that_cannot_be_right_is_refused(forecast, table, year, message):
    with pytest.raises(bm.DataError, match=message):
        forecast.rebase(table, year=year)
