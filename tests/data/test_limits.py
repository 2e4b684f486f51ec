"""Damaged and oversized input."""

import gzip
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.readers.tables import limits
from tests.data import writers

TIDY = writers.random_data().to_frame()
TEXT = TIDY.to_csv(index=False)


@pytest.mark.parametrize(
    "limit", ["FILE_BYTES", "FILES", "TABLE_BYTES", "TABLE_CELLS", "GRID_CELLS"]
)
def test_each_limit_is_kept(tmp_path, monkeypatch, limit):
    writers.saved(tmp_path / "a.csv", TEXT)
    writers.saved(tmp_path / "README.md", "Made up.")
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(bm.DataError, match="above the limit of 1"):
        bm.read(tmp_path)


@pytest.mark.parametrize("suffix", [".zip", ".gz"])
def test_the_unpacked_size_counts(tmp_path, monkeypatch, suffix):
    deaths, _ = writers.who_texts(writers.random_data(ages=writers.WHO_AGES["01"]))
    path = writers.zipped(tmp_path / f"a{suffix}", {"a": deaths * 20})
    if suffix == ".gz":
        path.write_bytes(gzip.compress(deaths.encode() * 20))
    monkeypatch.setattr(limits, "FILE_BYTES", 2 * path.stat().st_size)
    with pytest.raises(bm.DataError, match="bytes unpacked"):
        bm.read(path)


def test_cells_parted_by_spaces_count(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_CELLS", TIDY.size)
    with pytest.raises(bm.DataError, match="cells, above the limit"):
        bm.read(writers.saved(tmp_path / "a.txt", TEXT.replace(",", "   ")))


@pytest.mark.parametrize("prefix", ["", "x:"])
def test_a_stray_cell_far_out_in_a_sheet(tmp_path, prefix):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "year", 1
    book.save(tmp_path / "a.xlsx")
    with zipfile.ZipFile(tmp_path / "a.xlsx") as saved:
        parts = {name: saved.read(name).decode() for name in saved.namelist()}
    if prefix:
        sheet = re.sub(r"<(/?)(?=\w)", r"<\1x:", parts["xl/worksheets/sheet1.xml"])
        parts["xl/worksheets/sheet1.xml"] = sheet.replace("xmlns=", "xmlns:x=")
    writers.zipped(tmp_path / "a.xlsx", parts)
    with pytest.raises(bm.DataError, match=r"cells in its used range|a stray cell far out"):
        bm.read(tmp_path / "a.xlsx")


@pytest.mark.parametrize("suffix", [".zip", ".gz", ".xlsx", ".parquet"])
def test_a_download_cut_short(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    {".xlsx": TIDY.to_excel, ".parquet": TIDY.to_parquet}.get(suffix, TIDY.to_csv)(path)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(bm.DataError, match="damaged"):
        bm.read(path)


def test_a_damaged_table_among_good_ones_is_not_passed_over(tmp_path):
    writers.saved(tmp_path / "a.csv", TIDY[TIDY.year < 2002])
    writers.saved(tmp_path / "b.csv", TIDY[TIDY.year == 2002].to_csv(index=False)[:-25])
    with pytest.raises(bm.DataError, match=r"b\.csv, line 31"):
        bm.read(tmp_path)


def test_what_is_not_a_table(tmp_path):
    for source, message in ((tmp_path, "no files"), (tmp_path / "a", "Cannot read"), (7, "path")):
        with pytest.raises(bm.DataError, match=message):
            bm.read(source)
    (tmp_path / "a").write_bytes(bytes(range(256)))
    with pytest.raises(bm.DataError, match="not a table"):
        bm.read(tmp_path / "a")


def test_a_horizon_that_is_a_calendar_year():
    fit = bm.baselines.NoChange().fit(bm.datasets.example_population())
    with pytest.raises(bm.SpecificationError, match=r"mean the year 2050\? For that, use 31"):
        fit.forecast(2050)


@pytest.mark.slow
def test_short_rows_under_a_wide_header_count_in_full(tmp_path):
    header = ",".join(["year", "age", "exposure", *(f"cause {i}" for i in range(5000))])
    path = writers.saved(tmp_path / "a.csv", header + "\n2000,60,1000,5" * 4000 + "\n")
    with pytest.raises(bm.DataError, match="20,012,000 cells, above the limit"):
        bm.read(path)


def test_a_frame_has_the_same_limit():
    with pytest.raises(bm.DataError, match="20,000,000 cells, above the limit"):
        bm.read(pd.DataFrame(np.zeros((4_000_000, 5), np.int8)))
