"""Numbers as people write them, with either decimal mark and any thousands separator."""

import math
import re
from collections.abc import Iterable
from numbers import Real

from bayesmort.readers.tables.labels import text_of, unmarked
from bayesmort.readers.tables.layout import way_out

_MISSING = {"", ".", "..", "...", "…", ":", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none"}
_MISSING |= {"x", "*", "missing", "suppressed", "not applicable", "not available"}
DASH = (
    "a dash means zero in some tables and missing in others. Write 0 or leave it empty; or, if "
    "every dash is a zero, use --absent zero."
)
# Offices put letters after a figure, or after the mark for none: p for provisional, and so on.
_FLAGS = re.compile(r"(?<=[\d:]) (?:[bcdefinprsuz]{1,3}|(?<=: )m|[bcdefimnpu]{0,3}[|@][A-Z])$")
_TYPOGRAPHY = str.maketrans("−０１２３４５６７８９．，", "-0123456789.,")
_PLAIN = re.compile(r"[0-9]+")
_POINTED = re.compile(r"[0-9]+(\.[0-9]+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}%?")
_GRAMMAR = {
    mark: re.compile(
        rf"[-+]?(\d+|[1-9]\d{{0,2}}(?:(?:[{other} '’]\d{{2}})*[{other} '’]\d{{3}})+|(?=[{mark}]\d))"
        rf"([{mark}]\d*)?([eE][-+]?\d+)?%?"
    )
    for mark, other in (".,", ",.")
}


def is_number(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if not isinstance(cell, str):
        return isinstance(cell, Real)
    return any(grammar.fullmatch(_bare(cell)) for grammar in _GRAMMAR.values())


def is_missing(cell: object) -> bool:
    """Whether a cell is empty or holds a mark for a missing value."""
    return _bare(cell).casefold() in _MISSING


def with_sign(cell: object) -> object:
    """A number in brackets as accounts mean it. Among counts, brackets may mark a doubtful one."""
    found = re.fullmatch(r"\(([\d.,]+ ?%?)\)", cell.strip()) if isinstance(cell, str) else None
    return f"-{found[1]}" if found else cell


def decimal_mark(cells: Iterable[object]) -> str | None:
    """The decimal mark that most of a column's distinct cells prove, or None if none does."""
    votes = dict.fromkeys(_GRAMMAR, 0)
    undecided, ungrouped = None, False
    for cell in cells:
        if not isinstance(cell, str):
            continue
        if _PLAIN.fullmatch(cell):
            ungrouped |= len(cell) > 4
            continue
        text = _bare(cell)
        marks = [mark for mark, grammar in _GRAMMAR.items() if grammar.fullmatch(text)]
        if len(marks) == 1:
            votes[marks[0]] += 1
            if votes[marks[0]] > 200:
                break
        elif _EITHER.fullmatch(text):
            undecided = "." if "." in text else ","
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    # A column that writes 27180 without a separator does not use one in 1,234.
    return undecided if ungrouped else None


def is_ambiguous(cell: object) -> bool:
    """Whether a cell, such as 1,234, is two different numbers under the two decimal marks."""
    return isinstance(cell, str) and _EITHER.fullmatch(_bare(cell)) is not None


def parse_number(cell: object, decimal: str | None, percent: bool = False) -> float:
    """The number in a cell, or NaN for a missing value. With `percent`, 2% is 0.02."""
    simple = _POINTED if decimal == "." else _PLAIN
    if (isinstance(cell, str) and simple.fullmatch(cell)) or (
        isinstance(cell, Real) and not isinstance(cell, bool)
    ):
        value = float(cell)
    else:
        value = _written_number(cell, decimal, percent)
    if math.isinf(value):
        raise ValueError(f"{text_of(cell)[:60]!r} is not a finite number.")
    return value


def _bare(cell: object) -> str:
    text = _FLAGS.sub("", unmarked(cell).translate(_TYPOGRAPHY))
    return re.sub(r"^(-?)[$€£¥] ?| ?[$€£¥]$| (?=%)", lambda found: found[1] or "", text)


def _written_number(cell: object, decimal: str | None, percent: bool) -> float:
    text = _bare(cell)
    if is_missing(cell):
        return math.nan
    if text in ("-", "–", "—"):
        raise ValueError(DASH)
    if decimal is None and _EITHER.fullmatch(text):
        raise ValueError(
            f"{text!r} may have a decimal mark or a thousands separator, and nothing in the file "
            "says which. Save it without thousands separators, or state the decimal mark. "
            + way_out("decimal")
        )
    mark = decimal or "."
    if not _GRAMMAR[mark].fullmatch(text) or (text.endswith("%") and not percent):
        reason = f" with the decimal mark {mark!r}" if is_number(text) and "%" not in text else ""
        raise ValueError(
            f"{text_of(cell)[:60]!r} is not a number{reason}. Correct it, or leave it empty if "
            "it is missing."
        )
    value = float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
    return value / 100 if text.endswith("%") else value
