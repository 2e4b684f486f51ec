"""A layout completes what the guesser leaves open, for every kind of table."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.actuarial.interest import spot_rates
from bayesmort.cli.main import main
from bayesmort.readers.rate_tables import read_mortality_table
from bayesmort.readers.tables.layout import Layout

DEATHS = """\
Made-up figures
Kdy;Vek;Pohl;Kraj;Zemr;Obyv
2000;60;2;Praha;10;1,5
2000;61;2;Praha;12;1,4
2001;60;2;Praha;11;1,6
2001;61;2;Praha;13;1,3
2001;61;2;Plzeň;99;9,9
2001;61;1;Praha;99;9,9
Zdroj;2024;1;2;3;4
"""
LAYOUT = {
    "encoding": "cp1250",
    "header": 2,
    "notes_start": "Zdroj",
    "columns": {"year": "Kdy", "age": "Vek", "sex": "Pohl", "deaths": "Zemr", "exposure": "Obyv"},
    "units": {"exposure": "thousands"},
    "where": {"Kraj": "Praha"},
    "labels": {"Pohl": {"1": "male", "2": "female"}},
}


@pytest.fixture
def foreign(tmp_path):
    (path := tmp_path / "a.csv").write_bytes(DEATHS.encode("cp1250"))
    return path


def check(*line):
    return main(["check", *map(str, line)])


def test_a_table_that_is_refused_is_read_by_its_layout(foreign, tmp_path):
    with pytest.raises(bm.DataError, match="--write-layout"):
        bm.read(foreign, sex="female")
    data = bm.read(foreign, sex="female", layout=LAYOUT)
    np.testing.assert_array_equal(data.deaths[..., 0], [[10, 12], [11, 13]])
    np.testing.assert_array_equal(data.exposure, [[1500, 1400], [1600, 1300]])
    assert tomllib.loads(data.layout)["delimiter"] == ";"
    (toml := tmp_path / "a.toml").write_text(data.layout, "utf-8")
    assert check(foreign, "--sex=female", "--layout", toml) == 0


def test_a_draft_marks_what_is_open_and_shows_the_rows(foreign, tmp_path, capsys):
    check(foreign, "--write-layout", toml := tmp_path / "a.toml")
    assert "UNDECIDED" in toml.read_text("utf-8")
    assert Layout.of(toml).delimiter == ";"
    assert "Praha" in capsys.readouterr().out


def test_a_draft_does_not_replace_an_edited_layout(foreign, tmp_path):
    (toml := tmp_path / "a.toml").write_text("# mine")
    assert check(foreign, "--write-layout", toml) != 0
    assert toml.read_text() == "# mine"


def test_a_wide_table_by_its_headings():
    frame = pd.DataFrame({"v": [60, 61], "a": [1, 2], "b": [3, 4], "c": [90, 80], "d": [70, 60]})
    held = zip("abcd", ["deaths"] * 2 + ["exposure"] * 2, [2000, 2001] * 2, strict=True)
    headings = {name: {"holds": kind, "year": year} for name, kind, year in held}
    data = bm.read(frame, layout={"columns": {"age": "v"}, "headings": headings})
    np.testing.assert_array_equal(data.deaths[..., 0], [[1, 2], [3, 4]])
    np.testing.assert_array_equal(data.exposure, [[90, 80], [70, 60]])


def test_members_curves_and_base_tables_share_the_keys(tmp_path):
    def laid_out(text, **layout):
        (path := tmp_path / f"{len(text)}.csv").write_text(text)
        return bm.with_layout(path, layout)

    members = laid_out(
        "Leeftijd,Uitkering,G\n70,100,1\n80,200,2\n",
        columns={"age": "Leeftijd", "amount": "Uitkering", "sex": "G"},
        units={"amount": "monthly"},
        labels={"G": {"1": "male", "2": "female"}},
        fixed={"contract": "annuity"},
    )
    policies = bm.actuarial.read_portfolio(members).policies
    assert policies[["sex", "amount"]].to_numpy().tolist() == [["male", 1200], ["female", 2400]]
    curve = laid_out(
        "T,NL,DE\n1,2,9\n2,3,9\n", columns={"maturity": "T", "rate": "NL"}, units={"rate": "%"}
    )
    assert spot_rates(curve).to_dict() == {1: 0.02, 2: 0.03}
    table = laid_out("L,S\n60,5\n61,6\n", columns={"age": "L", "q": "S"}, units={"q": "per 1000"})
    assert read_mortality_table(table, None).to_dict() == {60: 0.005, 61: 0.006}


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("members", "id,age,sex,pension\n1,70,F,1000\n"),
        ("base-table", "age,qx\n60,0.01\n61,0.02\n"),
        ("scale", "age,improvement\n60,0.01\n61,0.02\n"),
        ("curve", "maturity,spot\n1,0.01\n2,0.02\n"),
        ("covariates", "year,smoking\n2000,0.3\n2001,0.2\n"),
    ],
)
def test_any_table_has_a_draft(tmp_path, kind, text):
    (path := tmp_path / "a.csv").write_text(text)
    assert check(path, "--write-layout", toml := tmp_path / "a.toml") == 0
    assert f"--kind {kind}." in toml.read_text()
    assert "UNDECIDED" not in toml.read_text()
    assert Layout.of(toml).columns


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ({"colums": {}}, "columns"),
        ({"columns": "age"}, "must be a mapping"),
        ({"columns": {"agee": "Vek"}}, "age"),
        ({"delimiter": "tab"}, "one character"),
        ({"header": 0}, "line of the header"),
        ({"units": {"exposure": "__import__('os')"}}, "The unit of"),
        (LAYOUT | {"where": {"Kraj": "Prague"}}, "Praha"),
        (LAYOUT | {"encoding": "klingon"}, "Unknown encoding"),
        ("absent.toml", "cannot be used"),
    ],
)
def test_a_mistake_in_a_layout_is_named(foreign, layout, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.read(foreign, layout=layout)


@given(st.dictionaries(st.text(), st.dictionaries(st.text(), st.text(), min_size=1), min_size=1))
@pytest.mark.slow
def test_any_labels_come_back_from_toml(labels):
    layout = Layout.of({"labels": labels})
    assert Layout.of(tomllib.loads(layout.as_toml())) == layout
