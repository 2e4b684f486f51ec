"""Rates by age from XTbML, the format of the Society of Actuaries' table library."""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

import numpy as np
import pandas as pd

from bayesmort.errors import DataError
from bayesmort.readers.tables.files import File, decode
from bayesmort.readers.tables.table import Table

_ROOT = re.compile(r"\s*<[?!\w]")
#: What a table may be wanted as, and the content types that are that.
_CONTENTS = {
    "mortality": (
        "a table of mortality",
        r"^(?!generational).*mortality|cso|life table|group life",
    ),
    "scale": ("a scale of improvement", r"projection scale"),
    "incidence": ("a table of diagnosis rates", r"claim (incidence|cost)"),
}


@dataclass
class _Element:
    tag: str
    line: int
    attributes: dict[str, str]
    text: str = ""
    children: list["_Element"] = field(default_factory=list)

    def find(self, tag: str) -> list["_Element"]:
        """Every element below this one that has `tag`, in order."""
        found, waiting = [], self.children[::-1]
        while waiting:
            element = waiting.pop()
            found += [element] * (element.tag == tag)
            waiting += element.children[::-1]
        return found


def is_xml(file: File) -> bool:
    """Whether a file starts as XML does."""
    return _ROOT.match(re.sub(rb"[^\t-~]", b"", file.head()[:200]).decode()) is not None


def read_xtbml(
    file: File, encoding: str | None, content: str, ultimate: bool = True
) -> tuple[Table, bool]:
    """The columns `age` and `rate`, and whether the file declares a scaling factor.

    A scale may have `year` too. The table's `title` holds its name and description.

    Args:
        content: What it must be, among `_CONTENTS`.
        ultimate: Whether the ultimate rates of a select table will do.
    """
    root = _parse(file, encoding)
    tables = root.find("Table")
    if not root.find("XTbML") or not tables:
        raise DataError(f"{file.name} is XML, but not an XTbML table.")
    wanted, pattern = _CONTENTS[content]
    for stated in (each.text.strip() for each in root.find("ContentType")):
        if stated and not re.search(pattern, stated, re.I):
            raise DataError(f"{file.name} has the content type {stated!r}, so it is not {wanted}.")
    axes = [[_axis_name(axis) for axis in table.find("AxisDef")] for table in tables]
    if not ultimate and any("duration" in names for names in axes):
        raise DataError(
            f"{file.name} is a select table, whose select rates cannot be used. For its ultimate "
            "ones, say ultimate=True (--ultimate)."
        )
    shapes = [["age"], *[["age", "year"]] * (content == "scale")]
    by_age = [table for table, names in zip(tables, axes, strict=True) if names in shapes]
    if len(by_age) != 1 or not (cells := by_age[0].find("Y")):
        raise DataError(
            f"{file.name} must hold one table of rates by age alone, and it has {len(by_age)}. "
            "Save the rates that you need as CSV, with the columns age and rate."
        )
    frame = pd.DataFrame(
        [(cell.attributes.get("t", "").strip(), cell.text.strip()) for cell in cells],
        index=[cell.line for cell in cells],
        columns=["age", "rate"],
        dtype=object,
    )
    if len(by_age[0].find("AxisDef")) > 1:
        rows = [axis for axis in by_age[0].find("Axis") if "t" in axis.attributes]
        ages = [axis.attributes["t"].strip() for axis in rows for _ in axis.find("Y")]
        frame = frame.assign(year=frame["age"], age=np.array(ages, object))
    title = [each.text.strip() for each in root.find("TableName") + root.find("TableDescription")]
    notes = [f"{file.name} holds several tables. The one by age alone was read."] * (
        len(tables) > 1
    )
    scaled = any(each.text.strip(" \t\n0.") for each in by_age[0].find("ScalingFactor"))
    return Table(file.name, frame, title, delimiter="<", decimal=".", notes=notes), scaled


def _axis_name(axis: _Element) -> str:
    names = [each.text for each in axis.find("AxisName") + axis.find("ScaleType")]
    names = [name.strip().casefold() for name in (*names, axis.attributes.get("id", ""))]
    return next((name for name in ("age", "duration", "year") if name in names), "")


def _parse(file: File, encoding: str | None) -> _Element:
    """The tree, with line numbers, which ElementTree does not keep."""
    parser, path = expat.ParserCreate(), [_Element("", 0, {})]

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = _Element(tag.rpartition(":")[2], parser.CurrentLineNumber, attributes)
        path[-1].children.append(element)
        path.append(element)

    def add_text(text: str) -> None:
        path[-1].text += text

    def refuse_entity(*declaration: object) -> None:
        raise DataError(f"{file.name} declares XML entities, which XTbML does not use.")

    parser.buffer_text = True
    parser.StartElementHandler, parser.CharacterDataHandler = start, add_text
    parser.EndElementHandler = lambda tag: path.pop()
    parser.EntityDeclHandler = refuse_entity
    text = decode(file.content(), file.name, encoding)[0]
    try:
        parser.Parse(re.sub(r"^\s*<\?xml[^>]*\?>", lambda m: "\n" * m[0].count("\n"), text), True)
    except expat.ExpatError as error:
        raise DataError(
            f"{file.name}, line {error.lineno}, column {error.offset + 1}: the XML is damaged "
            f"({expat.ErrorString(error.code)}). Download it again."
        ) from None
    return path[0]
