"""The example's simulated scheme through its two year-ends, and the same from `reserve`."""

import runpy
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli.main import main

EXAMPLE = Path(__file__).parents[2] / "examples" / "simulated_scheme.py"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scheme")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", ["example", str(folder)])
        runpy.run_path(str(EXAMPLE))
    return folder


@pytest.fixture(scope="module")
def results(files):
    """On a classical model and few draws, which are quick."""
    text = (files / "scheme.toml").read_text().replace('"joint"', '"lee-carter-ml"')
    (files / "quick.toml").write_text(text.replace("draws = 2000", "draws = 250"))
    assert main(["scheme", str(files / "quick.toml"), "--out", str(files / "out")]) == 0
    return files / "out"


@pytest.mark.slow
def test_the_second_year_has_every_part(results, files):
    first, second = results / "2018-12-31", results / "2019-12-31"
    sheets = set(openpyxl.load_workbook(second / "reserve.xlsx", read_only=True).sheetnames)
    assert sheets >= {"experience_by_band", "change", "risk_margin", "economy_variance", "hedges"}
    page = (second / "report.html").read_text("utf-8")
    for title in ("Actual against expected", "Why the reserve moved", "Risk margin", "Hedges"):
        assert title in page
    change = pd.read_csv(second / "change.csv", index_col="step")["change"]
    before, after = (pd.read_csv(folder / "risk.csv")["value"][0] for folder in (first, second))
    assert change.sum() == pytest.approx(after - before)
    # Interest fell, prices rose by less than was assumed, and the records name those who left.
    assert change["discount curve"] > 0 > max(change["changes to benefits"], change["exits"])
    assert abs(change["other"]) < 0.001 * before
    deaths = pd.read_csv(second / "experience.csv").query("ages == 'all'")["actual"].sum()
    records = pd.read_csv(files / "records.csv", parse_dates=["birth", "death"])
    assert deaths == (records["death"] >= records["birth"] + pd.DateOffset(years=50)).sum()


@pytest.mark.slow
def test_reserve_takes_the_same_as_options(results, files, capsys):
    data = bm.read(files / "deaths.csv", sex="male", ages=(50, None), years=(1985, None))
    bm.baselines.LeeCarter().fit(data).save(files / "fit.nc")
    pd.read_csv(files / "members_2019.csv").query("sex == 'M'")[:40].to_csv(
        files / "few.csv", index=False
    )
    line = [
        *("reserve", files / "fit.nc", files / "few.csv", "--date=2019-12-31", "--draws=200"),
        *("--interest=2%", "--inflation=2%", "--set=frequency=12", "--baseline=none"),
        *("--records", files / "records.csv", "--records-start=2015-01-01"),
        *("--records-end=2020-01-01", "--bands=8000", "--weighting=lives", "--hedge=index"),
        *("--economy", files / "economy.csv", "--cost-of-capital=4%", "--capital-taper=0.9"),
        *("--shock=all=0.9,interest=-1%", "--previous", results / "2018-12-31", "--exits=M0000"),
    ]
    assert main([*map(str, line), "--out", str(files / "one")]) == 0
    said = " ".join(capsys.readouterr().out.split())
    for words in (
        "level by lives",
        "4% a year",
        "times 0.9",
        "and interest -1% adds",
        "index swap",
    ):
        assert words in said
    kept = (results / "2018-12-31" / "valuation.nc").read_bytes()
    assert main([*map(str, line), "--out", str(results / "2018-12-31")]) == 2
    assert (results / "2018-12-31" / "valuation.nc").read_bytes() == kept


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("hedges =", "hedgse =", "Did you mean 'hedges'"),
        ("records_start = 2013-01-01", "", "needs records_start"),
        ("date = 2018-12-31", "date = 2020-12-31", "order of their dates"),
    ],
)
def test_a_mistake_in_the_study_is_named(files, old, new, message):
    (files / "bad.toml").write_text((files / "scheme.toml").read_text().replace(old, new))
    with pytest.raises(bm.SpecificationError, match=message):
        bm.studies.scheme(files / "bad.toml", out=files / "none")


def test_a_study_needs_a_year_end(tmp_path):
    (study := tmp_path / "scheme.toml").write_text("year_end = []")
    with pytest.raises(bm.SpecificationError, match="Give each valuation a table"):
        bm.studies.scheme(study, out=tmp_path / "out")


@pytest.mark.parametrize("name", ["", "valuation.nc"])
def test_the_previous_valuation_is_never_replaced(tmp_path, name):
    data = bm.datasets.example_population().total().select(ages=(80, None))
    fit = bm.baselines.LeeCarter().fit(data)
    book = bm.actuarial.read_portfolio(
        pd.DataFrame({"contract": ["annuity"], "age": 90, "amount": 1})
    )
    options = {"out": tmp_path, "draws": 20, "baseline": "none"}
    bm.studies.reserve(fit, book, 0.02, **options)
    with pytest.raises(bm.errors.OutputError, match="would replace the input"):
        bm.studies.reserve(fit, book, 0.03, previous=tmp_path / name, **options)
