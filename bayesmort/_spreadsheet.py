"""CSV files that are safe to open in a spreadsheet."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._files import PathLike

# Where the list separator is a semicolon or a tab, a spreadsheet starts a new cell after one.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[-=+@－＝＋＠])""")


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
