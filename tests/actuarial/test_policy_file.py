import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.actuarial import read_portfolio

HEADER = "id,contract,sex,age,amount,term,indexation,causes,multiplier,premium,count\n"
GOOD = "a,annuity,F,65,1200.5,,2%,,,,\nb,term,F,40,50000,20,,cancer;other,1.5,90,3\n"


@pytest.fixture
def read(tmp_path):
    def from_text(text, saved_as="utf-8"):
        (tmp_path / "book.csv").write_text(text, saved_as)
        return read_portfolio(tmp_path / "book.csv")

    return from_text


def test_empty_cells_take_their_defaults(read):
    portfolio = read(HEADER + GOOD)
    columns = ["amount", "indexation", "causes", "multiplier", "premium", "count"]
    assert portfolio.policies.loc[2, columns].tolist() == [1200.5, 0.02, (), 1, 0, 1]
    assert portfolio.policies.loc[3, columns].tolist() == [
        50000,
        0,
        ("cancer", "other"),
        1.5,
        90,
        3,
    ]
    assert "4 policies, ages 40 to 65" in repr(portfolio)


def test_a_european_export_a_workbook_and_a_frame_read_the_same(read, tmp_path):
    expected = read(HEADER + GOOD).policies
    frame = pd.read_csv(tmp_path / "book.csv")
    frame.to_excel(tmp_path / "book.xlsx", index=False)
    european = (
        "Bestand 2020\n\nPolicy No.;Type;Gender;Age;Sum assured (€);Term;Escalation (%);Cause;"
        "Multiplier;Premium;Lives\na;Annuity due;female;65;1.200,50;;2;all;;;\n"
        'b;Term Assurance;Female;40;50.000,00;20;;"other; cancer";150%;90;3\n'
    )
    for other in (read(european, "utf-16"), *map(read_portfolio, (tmp_path / "book.xlsx", frame))):
        pd.testing.assert_frame_equal(other.policies.set_axis(expected.index), expected)


@pytest.mark.parametrize(
    ("row", "column", "message"),
    [
        ("c,anuity,F,65,1,,,,,,", "contract", "Did you mean 'annuity'"),
        ("c,annuity,,65,1,,,,,,", "sex", "empty cell"),
        ("c,annuity,both,65,1,,,,,,", "sex", "female or a male"),
        ("c,annuity,F,,1,,,,,,", "age", "missing"),
        ("c,annuity,F,1955,1,,,,,,", "age", "from 0 to 150"),
        ("c,annuity,F,65,lots,,,,,,", "amount", "not a number"),
        ("c,annuity,F,65,-5,,,,,,", "amount", "not negative"),
        ("c,term,F,65,1,,,,,,", "term", "needs a term"),
        ("c,annuity,F,65,1,x,,,,,", "term", "not a number"),
        ("c,annuity,F,65,1,,2,,,,", "indexation", "Write 2% as 0.02"),
        ("c,annuity,F,65,1,,,cancer,,,", "causes", "cannot name causes"),
        ("c,annuity,F,65,1,,,,#N/A,,", "multiplier", "not a number"),
        ("c,annuity,F,65,1,,,,85,,", "multiplier", "write 0.85"),
        ("c,annuity,F,65,1,,,,,9,", "premium", "in payment"),
        ("c,annuity,F,65,1,,,,,,0", "count", "whole number"),
        ("Total,,,,51200,,,,,90,4", "contract", "if it is a total"),
    ],
)
def test_a_bad_row_is_reported_with_its_line_and_column(read, row, column, message):
    with pytest.raises(bm.DataError, match=f"book.csv, line 4, column '{column}': .*{message}"):
        read(f"{HEADER}{GOOD}{row}\n")


def test_all_bad_rows_are_counted(read):
    with pytest.raises(bm.DataError, match=r"(?s)25 policies cannot.*line 4,.*line 23,.*5 more"):
        read(HEADER + GOOD + "c,annuity,F,-1,1,,,,,,\n" * 25)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("contract,age,amount,town\nannuity,65,1,Ely\n", "not used: town"),
        (HEADER + GOOD + "Mrs Unfinished Row\n", "taken for notes.*Mrs Unfinished"),
    ],
)
def test_nothing_is_passed_over_in_silence(read, text, message):
    with pytest.warns(bm.DataWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("c,term,F,25,1,5,,,,,", "column 'age': the rates start at age 30"),
        ("c,annuity,F,120,1,,,,,,", "column 'age': the table ends"),
        ("c,term,F,50,1,5,,stroke,,,", "column 'causes': Unknown cause 'stroke'"),
        ("c,annuity,M,65,1,,,,,,", "column 'sex': this life is male"),
    ],
)
def test_a_row_that_the_scenarios_cannot_value_is_reported(read, forecast, row, message):
    with pytest.raises(bm.DataError, match=f"line 4, {message}"):
        read(f"{HEADER}{GOOD}{row}\n").value(forecast, 0.02)
