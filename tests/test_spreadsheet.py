import numpy as np
import openpyxl
import pandas as pd
import pytest

from bayesmort._spreadsheet import inert, write_csv, write_workbook


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", '"=1'])
def test_text_that_could_be_a_formula_gets_an_apostrophe(text):
    assert inert(text).startswith("'")
    assert inert(f"a;{text}").startswith("a;'")


def test_only_such_text_differs_from_what_pandas_writes(tmp_path):
    table = pd.DataFrame(
        {"=a": ["=b", "c-d", None], "x": [-1 / 3, np.nan, 2], "n": [-1, 0, 1], "ok": True}
    )
    before = table.copy()
    write_csv(table, tmp_path / "t.csv")
    plain = table.to_csv(index=False, float_format="%.6g", lineterminator="\n")
    assert (tmp_path / "t.csv").read_text() == plain.replace("=", "'=")
    assert table.equals(before)


def test_text_stays_text_in_a_workbook(tmp_path):
    markup = '<r><t>x</t></r></is></c><c r="B9"><f>1+1</f></c><c t="inlineStr"><is><r><t>y</t></r>'
    texts = ["=1+1", "{=1+1}", "007", "<r>a & b</r>", markup]
    write_workbook({"sheet": pd.DataFrame({"id": texts})}, tmp_path / "t.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "t.xlsx").active)[1:]
    assert [(cell.value, cell.data_type) for (cell,) in rows] == [(text, "s") for text in texts]
