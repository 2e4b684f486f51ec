"""CSV files and workbooks that are safe to open in a spreadsheet."""

import io
import math
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._files import PathLike

# Where the list separator is a semicolon or a tab, a spreadsheet starts a new cell after one.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[-=+@－＝＋＠])""")
_SHEET_ROWS = 1_000_000


def inert(cell: Any) -> Any:
    """Text with an apostrophe before whatever could start a formula. Other values are kept."""
    return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell


def write_csv(table: pd.DataFrame, path: PathLike, float_format: str = "%.6g") -> None:
    """Write the columns of a table, in which no text is taken for a formula."""
    safe = table.rename(columns=inert)
    for position, (_, column) in enumerate(table.items()):
        # Each distinct value is converted once, which is several times faster than pandas' way.
        codes, distinct = pd.factorize(column)
        convert = float_format.__mod__ if column.dtype.kind == "f" else inert
        safe.isetitem(position, np.array([*map(convert, distinct.tolist()), ""], object)[codes])
    safe.to_csv(path, index=False)


def write_workbook(sheets: Mapping[str, pd.DataFrame], path: PathLike) -> None:
    """Write the columns of each table to a sheet, or to several if it is too long for one.

    Text stays text, whether it looks like a formula, a number or a link.
    """
    import xlsxwriter

    try:
        # XlsxWriter leaves its working files behind if it is stopped, or cannot write.
        with tempfile.TemporaryDirectory(dir=Path(path).parent) as folder:
            options = {"constant_memory": True, "tmpdir": folder}
            with xlsxwriter.Workbook(content := io.BytesIO(), options) as book:
                _fill(book, sheets)
    except xlsxwriter.exceptions.FileCreateError as error:
        raise error.args[0] from None
    Path(path).write_bytes(content.getvalue())


def _fill(book: Any, sheets: Mapping[str, pd.DataFrame]) -> None:
    bold = book.add_format({"bold": True})
    for name, table in sheets.items():
        for part, start in enumerate(range(0, max(len(table), 1), _SHEET_ROWS), 1):
            sheet = book.add_worksheet(f"{name} {part}" if start else name)
            sheet.freeze_panes(1, 0)
            for place, column in enumerate(map(str, table.columns)):
                sheet.set_column(place, place, max(len(column) + 2, 14))
                sheet.write_string(0, place, column, bold)
            rows = table.iloc[start : start + _SHEET_ROWS].to_numpy(object).tolist()
            for number, row in enumerate(rows, 1):
                for place, cell in enumerate(row):
                    if isinstance(cell, str):
                        sheet.write_string(number, place, cell)
                    elif math.isfinite(cell):
                        sheet.write_number(number, place, cell)
