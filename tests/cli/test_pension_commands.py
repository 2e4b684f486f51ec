"""A member workbook to its capital, and tables for other systems."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort._spreadsheet import write_workbook
from bayesmort.cli.main import main

DATA = Path(__file__).parents[2] / "examples" / "data"
TABLE = ["--table", str(DATA / "illustrative_table.csv"), "--table-year", "2017"]


@pytest.fixture(scope="module")
def fit_file(tmp_path_factory):
    sexes = [bm.datasets.example_population(sex).total() for sex in ("female", "male")]
    fit = bm.baselines.LiLee().fit([own.select(ages=(50, None)) for own in sexes])
    fit.save(path := tmp_path_factory.mktemp("fit") / "fit.nc")
    return str(path)


@pytest.mark.slow
def test_a_workbook_of_members_goes_to_capital_and_a_scale(fit_file, tmp_path, capsys):
    (scale := tmp_path / "scale.csv").write_text("age,improvement\n50,0\n51,0\n")
    arguments = [
        *("reserve", fit_file, str(DATA / "illustrative_members.xlsx"), "--interest", "4%"),
        *("--date", "2022-12-31", "--set", "reversion=50%", "--set", "married=0.75"),
        *("--set", "age_gap=3", *TABLE, "--experience", str(DATA / "illustrative_experience.csv")),
        *("--scale", str(scale), "--draws", "400", "--out", str(tmp_path / "out")),
    ]
    assert main(arguments) == 0
    printed = " ".join(capsys.readouterr().out.split())
    for words in (
        "at 2022-12-31",
        "Unobserved capital",
        "credibility of",
        "On the published scale",
    ):
        assert words in printed
    sheets = pd.read_excel(tmp_path / "out" / "reserve.xlsx", None, engine="openpyxl")
    ours, no_improvement = sheets["scales"]["best_estimate"]
    assert sheets["policies"]["best_estimate"].sum() == pytest.approx(ours)
    assert 0.85 * ours < no_improvement < ours
    assert sheets["improvements"]["year"].min() == 2017
    pd.testing.assert_frame_equal(sheets["risk"], pd.read_csv(tmp_path / "out" / "risk.csv"))


def test_tables_start_at_the_base_and_compound_back_to_their_q(fit_file, tmp_path):
    options = ["--horizon", "5", "--draws", "300", "--percentiles", "5,95", "--out", str(tmp_path)]
    assert main(["tables", fit_file, *TABLE, *options]) == 0
    table = pd.read_excel(tmp_path / "tables.xlsx", engine="openpyxl")
    pd.testing.assert_frame_equal(table, pd.read_csv(tmp_path / "tables.csv"), atol=1e-7)
    cells = table.set_index(["population", "statistic", "year", "age"]).to_xarray()
    q, base = cells["q"].sel(age=70), pd.read_csv(TABLE[1], index_col="age").loc[70]
    np.testing.assert_allclose(q.sel(year=2017, statistic="best estimate"), base)
    np.testing.assert_allclose(
        (1 - cells["improvement"].sel(age=70)).prod("year") * q[..., 0], q[..., -1]
    )
    best, low, high = q[0, :, -1]
    assert low < best < high


def test_text_in_a_workbook_stays_text(tmp_path):
    texts = ["=1+1", "007", "http://example.org", "{=A1}"]
    write_workbook(
        {"a": pd.DataFrame({"=x": texts, "n": [1.5, np.nan, 2, 3]})}, tmp_path / "a.xlsx"
    )
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx").active["A"]
    assert [(x.value, x.data_type, x.hyperlink) for x in cells] == [
        (x, "s", None) for x in ["=x", *texts]
    ]
