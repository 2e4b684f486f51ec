"""Columns of a table of series that number or label its rows, and measure nothing."""

import re

import pandas as pd

from bayesmort.errors import DataError

#: What readers and other programs call a column that had no name.
_NAMELESS = re.compile(r"\(column \d+\)|unnamed: ?\d+|\.{3}\d+|")
_LABEL = re.compile(r"(.*[\W_])?(id|code)|row[\W_]*(num\w*|no|names?)?|rowid|no\.?|nr\.?|obs|#")
#: These name row numbers in some tables, and a real series in others.
_EITHER = re.compile(r"index|level_0|x|n|i|v1")


def without_row_labels(table: pd.DataFrame) -> pd.DataFrame:
    """The other columns. One without a name that does not number the rows is refused."""
    kept = []
    for place, (name, column) in enumerate(table.items()):
        said, values = str(name).strip().casefold(), pd.to_numeric(column, errors="coerce")
        whole = (values % 1 == 0).all()
        if _NAMELESS.fullmatch(said):
            if not (whole and values.is_unique):
                raise DataError(f"The column {name!r} has no name. Give it one, or delete it.")
        elif not (whole and _LABEL.fullmatch(said)):
            counts_up = whole and (values.diff()[1:] == 1).all() and table.shape[1] > 1
            kept += [] if counts_up and _EITHER.fullmatch(said) else [place]
    return table.iloc[:, kept]
