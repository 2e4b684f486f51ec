"""The commands' work from Python: the same files, and clear errors."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli.main import main

CLASSICAL = bm.baselines.LeeCarter()
EXAMPLES = Path(__file__).parents[2] / "examples" / "data"


@pytest.fixture(scope="module")
def folder(population, tmp_path_factory):
    """With the data, a fit of them, and a book."""
    folder = tmp_path_factory.mktemp("private")
    part = population.select(years=(2000, None), ages=(50, None))
    part.to_frame().to_csv(folder / "deaths.csv", index=False)
    CLASSICAL.fit(bm.read(folder / "deaths.csv")).save(folder / "fit.nc")
    (folder / "book.csv").write_text("contract,age,amount,count\nannuity,70,1000,50\n")
    return folder


@pytest.fixture
def data(folder, monkeypatch):
    monkeypatch.chdir(folder)
    return bm.read("deaths.csv")


@pytest.fixture
def fit(data):
    return bm.load("fit.nc")


TWINS = {
    "run deaths.csv --model lee-carter-ml --paths 50 --horizon 5": lambda data, fit, out: (
        bm.studies.run(CLASSICAL, data, paths=50, horizon=5, out=out)
    ),
    "backtest deaths.csv --models no-change,lee-carter-ml --origins 2014 --paths 50 --jobs 1": (
        lambda data, fit, out: bm.studies.backtest(
            [bm.baselines.NoChange(), CLASSICAL], data, origins=[2014], paths=50, jobs=1, out=out
        )
    ),
    "cointegration --no-bayes": lambda data, fit, out: bm.studies.cointegration(
        bm.SeriesData(bm.datasets.uk_indices("female"), name="UK indices, female"),
        bayes=False,
        out=out,
    ),
    "tables fit.nc --draws 40 --horizon 5": lambda data, fit, out: bm.studies.tables(
        fit, draws=40, horizon=5, out=out
    ),
    "reserve fit.nc book.csv --interest 2% --draws 200": lambda data, fit, out: bm.studies.reserve(
        fit, bm.actuarial.read_portfolio("book.csv"), 0.02, draws=200, out=out
    ),
    "loan fit.nc --age 55 --term 5 --draws 40": lambda data, fit, out: bm.studies.loan(
        fit, bm.actuarial.Loan(200_000, 5, 0.07), 55, draws=40, out=out
    ),
}


@pytest.mark.parametrize("command", TWINS, ids=lambda command: command.split()[0])
@pytest.mark.slow
def test_a_study_writes_what_its_command_does_and_prints_nothing(
    command, data, fit, tmp_path, capsys
):
    ours, theirs = tmp_path / "python", tmp_path / "command"
    outcome = TWINS[command](data, fit, ours)
    assert capsys.readouterr() == ("", "")
    assert main([*command.split(), "--out", str(theirs)]) == 0
    assert capsys.readouterr().out == f"{outcome}\n".replace(str(ours), str(theirs))
    assert outcome.converged
    assert {file.name for file in outcome.files} == {x.name for x in theirs.glob("[!.]*.*")}
    assert set(outcome.tables) == {file.stem for file in theirs.glob("*.csv")}
    for name in outcome.tables:
        both = (pd.read_csv(x / f"{name}.csv") for x in (ours, theirs))
        pd.testing.assert_frame_equal(*(x.drop(columns="seconds", errors="ignore") for x in both))


def test_scenarios_are_the_fits_own_forecast(fit, tmp_path):
    outcome = bm.studies.scenarios(fit, horizon=3, draws=20, total=True, out=tmp_path / "s.csv")
    expected = fit.forecast(3, draws=20, seed=1).rates.sum("cause").to_numpy().ravel()
    np.testing.assert_allclose(pd.read_csv(*outcome.files)["rate"], expected, rtol=1e-5)


def test_tables_need_no_folder_and_are_the_mean_of_the_scenarios(fit):
    before = set(Path().iterdir())
    outcome = bm.studies.tables(fit, horizon=3, draws=40, percentiles=[])
    assert (set(Path().iterdir()), outcome.files) == (before, ())
    rates = fit.forecast(3, draws=40, seed=1).total().ungroup().rates.sel(age=70, year=2022)
    (q,) = outcome.tables["tables"].query("age == 70 and year == 2022")["q"]
    assert q == pytest.approx(float(-np.expm1(-rates).mean()), rel=1e-5)


@pytest.mark.slow
def test_a_study_file_reads_the_data_as_it_says(data, tmp_path):
    study = tmp_path / "study.toml"
    study.write_text('holdout = 0\n[data]\nages = "70-"\n[model]\nname = "lee-carter-ml"\n')
    outcome = bm.studies.run(study, "deaths.csv", paths=20, horizon=2, out=tmp_path)
    assert outcome.tables["forecast"]["age"].min() == 70
    with pytest.raises(bm.SpecificationError, match=r"how to read the data \(ages\)"):
        bm.studies.run(study, data, out=tmp_path)


@pytest.mark.slow
def test_a_report_from_python_names_no_folder_and_no_command(fit, folder, tmp_path):
    base = bm.actuarial.BaseTable(pd.read_csv(EXAMPLES / "illustrative_table.csv"), year=2017)
    (scale := folder / "scale.csv").write_text("age,2020,2021\n69,0.01,0.01\n70,0.01,0.01\n")
    book = bm.actuarial.read_portfolio(folder / "book.csv")
    bm.studies.reserve(fit, book, 0.02, draws=200, base=base, scale=scale, out=tmp_path / "reserve")
    bm.studies.run("no-change", folder / "deaths.csv", holdout=0, paths=20, out=tmp_path / "run")
    pages = "".join(page.read_text(encoding="utf-8") for page in tmp_path.glob("*/report.html"))
    assert [name for name in ("book.csv", "deaths.csv") if name not in pages] == []
    assert pages.count("made from Python") == 2
    assert str(folder) not in pages + (tmp_path / "reserve" / "scales.csv").read_text()


def test_a_study_replaces_nothing_of_the_users(fit, tmp_path):
    (tmp_path / "tables.csv").write_text("mine")
    with pytest.raises(bm.OutputError, match=r"tables\.csv, which bayesmort did not write"):
        bm.studies.tables(fit, out=tmp_path)
    assert (tmp_path / "tables.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data, fit: bm.studies.tables("fit.nc"), r"bayesmort\.load"),
        (lambda data, fit: bm.studies.tables([]), "starts from a fit"),
        (lambda data, fit: bm.studies.tables(fit, percentiles=[100]), "such as 5,50,95"),
        (lambda data, fit: bm.studies.run(bm.LeeCarter, data, out="x"), "must be a model"),
        (lambda data, fit: bm.studies.run(CLASSICAL, [data, data], out="x"), "one population"),
        (lambda data, fit: bm.studies.run(CLASSICAL, data, out=None), "out is the path"),
        (lambda data, fit: bm.studies.run(CLASSICAL, data, out="x", horizon=0), "horizon"),
        (lambda data, fit: bm.studies.run(CLASSICAL, data, out="x", baselines=[]), "maps labels"),
        (lambda data, fit: bm.studies.reserve(fit, "book.csv", 0.02, out="x"), "read_portfolio"),
        (lambda data, fit: bm.studies.cointegration(data, out="x", ranks=1), "'rank'"),
    ],
)
def test_a_wrong_argument_gets_a_clear_error(call, message, data, fit):
    with pytest.raises(bm.SpecificationError, match=message):
        call(data, fit)
    assert not Path("x").exists()
