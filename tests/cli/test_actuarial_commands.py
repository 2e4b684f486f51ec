import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.baselines.age_model import ClassicalAgeFit
from bayesmort.cli.main import main
from bayesmort.cli.parsing import parse_shock

# The fits here are of two causes, for speed. One test holds that the commands say so.
pytestmark = pytest.mark.filterwarnings("ignore:The input holds only")
IDS = ["=1+1", "@SUM(A1)", "-2+3", "a;=b"]
BOOK = f"""id,contract,sex,age,amount,term,causes,premium,count
{IDS[0]},annuity,F,90,1000,,,,200
{IDS[1]},annuity,M,85,2000,,,,100
{IDS[2]},term,M,60,50000,10,cancer,100,50
{IDS[3]},endowment,F,55,9000,10,,700,5
"""


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    for sex in ("female", "male"):
        data = bm.datasets.example_population(sex)
        data = data.select(ages=(55, None), causes=["cancer", "circulatory"])
        bm.baselines.LeeCarter().fit(data).save(folder / "some.nc")
        data = data.replace(every_cause=True)
        bm.baselines.LeeCarter().fit(data).save(folder / f"{sex}.nc")
    bm.baselines.NoChange().fit(data).save(folder / "series.nc")
    (folder / "<b>.csv").write_text(BOOK)
    (folder / "curve.csv").write_text("maturity,rate\n1,1%\n10,3%\n")
    (folder / "illness.csv").write_text("age,sex,rate\n55+,F,0.01\n55+,M,0.02\n")
    return folder


@pytest.fixture
def run(inputs, tmp_path, monkeypatch, capsys):
    """Run a command line, in which a name of `inputs` stands for that file."""
    monkeypatch.chdir(tmp_path)

    def command(line):
        words = [str(inputs / word) if (inputs / word).is_file() else word for word in line.split()]
        return main(words), *capsys.readouterr()

    return command


def test_scenarios_are_those_of_the_library(run, inputs):
    status, out, _ = run(
        "scenarios male.nc --horizon 3 --draws 30 --seed 5 --chunk-size 7 --shock cancer=0.5 "
        "--shock circulatory=1,1 --shock-ages 65- --phase-in 2 --single-ages --out s.nc"
    )
    assert status == 0
    assert "30 scenarios of 2020-2022" in out
    forecast = bm.load(inputs / "male.nc").forecast(3, draws=30, seed=5)
    shocked = forecast.shock({"cancer": 0.5, "circulatory": 1.1}, ages=(65, None), phase_in=2)
    stored = xr.load_dataset("s.nc", engine="h5netcdf")
    xr.testing.assert_equal(stored["rate"], shocked.ungroup().rates)
    assert stored.attrs["shock"] == shocked.attrs["shock"]


def test_a_shock_may_name_a_cause_with_commas():
    assert parse_shock("types 1, 2 and 3=0,5, b=2") == {"types 1, 2 and 3": 0.5, "b": 2}


@pytest.mark.slow
def test_reserve_writes_its_tables_and_report(run, inputs, tmp_path, browse):
    status, out, _ = run(
        "reserve female.nc male.nc <b>.csv --interest curve.csv --draws 300 --level 95% "
        "--shock cancer=0 --baseline cause-logit-ml --out r"
    )
    assert status == 0
    fits = [bm.load(inputs / f"{sex}.nc") for sex in ("female", "male")]
    valuation = bm.actuarial.read_portfolio(inputs / "<b>.csv").value(
        fits, inputs / "curve.csv", draws=300, seed=1
    )
    risk = pd.read_csv("r/risk.csv", index_col=[0, 1, 2])
    np.testing.assert_allclose(risk.loc["lee-carter-ml", ["value", "error"]], valuation.risk(0.95))
    assert risk.loc["cause-logit-ml"].notna().all(axis=None)
    policies = pd.read_csv("r/policies.csv")
    assert policies["id"].tolist() == ["'=1+1", "'@SUM(A1)", "'-2+3", "a;'=b"]
    assert policies["best_estimate"].sum() == pytest.approx(valuation.best_estimate)
    page = browse(tmp_path / "r" / "report.html")
    assert (page.headings[0], len(page.pictures)) == ("Findings", 3)
    assert "b" not in page.tags
    for text in (out, page.text):
        assert f"{valuation.best_estimate:,.0f}" in text
        assert "The shock cancer ×0 by odds adds" in text


@pytest.mark.slow
def test_both_commands_take_conditions(run, inputs, tmp_path, browse):
    fit = bm.load(inputs / "male.nc")
    rates = fit.forecast(6, seed=1).standardize(fit.data.standard_population()).rates[:, -1]
    level = round(float((rates.quantile(0.1, "draw") / fit.data.standardize()[-1])[1]), 3)
    status, out, _ = run(
        f"scenarios some.nc --horizon 8 --draws 9 --given circulatory:2025={level} --out s.nc"
    )
    assert status == 0
    stored, given = xr.load_dataset("s.nc", engine="h5netcdf"), {"circulatory": {2025: level}}
    xr.testing.assert_equal(stored["rate"], fit.forecast(8, draws=9, seed=1, given=given).rates)
    assert stored.attrs["plausibility"] == pytest.approx(0.2, abs=0.04)
    base, plain, conditional = {x[0]: x[1:4] for x in map(str.split, out.splitlines()) if x}[
        "cancer"
    ]
    assert base == plain != conditional

    (tmp_path / "low.toml").write_text(f"[circulatory]\n2025 = {level}")
    (tmp_path / "men.csv").write_text("contract,age,amount,count\nannuity,85,1000,500")
    line = "reserve male.nc men.csv --interest 0.02 --draws 300 --given low.toml --baseline none"
    status, out, _ = run(line)
    book = bm.actuarial.read_portfolio("men.csv")
    lower, usual = (book.value(fit, 0.02, draws=300, seed=1, given=x) for x in (given, None))
    assert (status, lower.best_estimate > usual.best_estimate) == (0, True)
    assert f"{lower.best_estimate:,.0f}" in out
    assert "Every figure here is conditional" in out
    assert "a condition is news" in browse(tmp_path / "reserve" / "report.html").text


@pytest.mark.slow
def test_too_few_scenarios_and_a_late_valuation_are_flagged(run):
    line = "reserve female.nc male.nc <b>.csv --interest 0 --draws 1 --year 2024"
    status, out, _ = run(line)
    assert status == 0
    assert "too few for a 99.5% VaR" in out
    assert re.search(r"Unobserved capital +– ", out)
    assert "nan" not in out + Path("reserve/report.html").read_text().split("<main>")[1][:3000]


def test_loan_prices_every_cover_that_it_can(run, inputs):
    line = "loan male.nc --age 60 --term 10 --draws 50"
    _, out, _ = run(line)
    assert "SpeIL" not in out
    status, _, err = run(line.replace("male.nc", "some.nc"))
    assert status == 2
    assert "holds only cancer, circulatory" in err
    status, out, _ = run(f"{line} --causes cancer --diagnosis illness.csv --overlap 50% --out l")
    assert status == 0
    assert "198,511.21" in out
    premiums = pd.read_csv("l/premiums.csv", index_col="cover")
    assert premiums.index.tolist() == ["SIL", "SpeIL", "SCILsa", "SCILa", "SpeCILa"]
    price = bm.actuarial.Loan(200_000, 10, 0.07).price(
        *(bm.load(inputs / "male.nc").forecast(10, draws=50, seed=1), 60, 0.02, "SpeCILa"),
        causes="cancer",
        diagnosis=dict.fromkeys(range(60, 70), 0.02),
        overlap=0.5,
    )
    np.testing.assert_allclose(
        premiums.loc["SpeCILa", list(price)].tolist(), price.mean().to_dataarray(), rtol=1e-4
    )


@pytest.mark.parametrize(
    "line", ["scenarios male.nc --out s.csv", "loan male.nc --age 60 --term 5"]
)
def test_a_fit_that_did_not_converge_gives_status_3(run, monkeypatch, line):
    monkeypatch.setattr(ClassicalAgeFit, "converged", False)
    status, out, err = run(f"{line} --draws 2")
    assert (status, bool(out)) == (3, True)
    assert "did not converge" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("scenarios absent.nc", "absent.nc"),
        ("scenarios male.nc --out s.xls", "which format"),
        ("scenarios male.nc --out male.nc", "would replace the input"),
        ("scenarios male.nc --shock cancer", "CAUSE=FACTOR"),
        ("scenarios male.nc --shock cancer=20%", "CAUSE=FACTOR"),
        ("scenarios male.nc --shock cancer=0 --shock cancer=1", "once for each"),
        ("scenarios male.nc --shock cancer=-1", "not negative"),
        ("scenarios male.nc --shock all=0", "every cause"),
        ("scenarios male.nc --given cancer=0.5", "NAME:YEAR=LEVEL"),
        ("scenarios male.nc --given cancer:2030=1 --given cancer:2030=0.9", "twice"),
        ("scenarios male.nc --given absent.toml", "Cannot read the conditions"),
        ("scenarios male.nc --given cancer:2030=0.01", "impossible"),
        ("scenarios male.nc --phase-in 3", "need a --shock"),
        ("scenarios series.nc --shock cancer=0", "series model"),
        ("reserve female.nc <b>.csv --interest 0.02", "line 3, column 'sex'"),
        ("reserve male.nc <b>.csv --interest 2", "Write 2% as 0.02"),
        ("reserve male.nc <b>.csv --interest two", "--interest takes"),
        ("reserve male.nc <b>.csv --interest 0 --level 0.005", "is a confidence"),
        ("reserve male.nc <b>.csv --interest 0 --baseline arima", "Unknown baseline"),
        ("loan male.nc --age 40 --term 10", "start at 55"),
        ("loan series.nc --age 60 --term 10", "series model"),
        ("loan male.nc --age 60 --term 10 --cover scila", "--diagnosis"),
        ("loan male.nc --age 60 --term 10 --smoker", "--diagnosis"),
        ("loan male.nc --age 60 --term 10 --diagnosis illness.csv --sex female", "of males"),
    ],
)
def test_bad_input_gives_one_message_and_no_file(run, tmp_path, line, message):
    status, out, err = run(line)
    assert (status, out, list(tmp_path.iterdir())) == (2, "", [])
    assert message in err
