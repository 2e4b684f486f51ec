"""Rates by age from XTbML, the format of the Society of Actuaries' table library."""

import re
from typing import NamedTuple
from xml.etree import ElementTree

import pandas as pd

from bayesmort.errors import DataError
from bayesmort.readers.tables.files import File, decoded
from bayesmort.readers.tables.layout import Layout, unclear
from bayesmort.readers.tables.table import Table

#: What a table may be wanted as, and the content types that are that.
_CONTENTS = {
    "mortality": (
        "a table of mortality",
        r"^(?!generational).*mortality|cso|life table|group life",
    ),
    "scale": ("a scale of improvement", r"projection scale"),
    "incidence": ("a table of diagnosis rates", r"claim (incidence|cost)"),
}
_AS_CSV = "Save the rates that you need as CSV, with the columns age and rate"


class Rates(NamedTuple):
    """What a file holds.

    Attributes:
        table: `age` and `rate`, and for a scale perhaps `year`. Its title is the file's.
        select: Any rates by `age` at selection and `duration`, which counts from 0.
        scaled: Whether the file declares a scaling factor.
    """

    table: Table
    select: Table | None
    scaled: bool


def is_xml(file: File) -> bool:
    """Whether a file starts as XML does."""
    return re.match(rb"\s*<[?!\w]", re.sub(rb"[^\t-~]", b"", file.head()[:200])) is not None


def read_xtbml(file: File, layout: Layout, content: str) -> Rates:
    """The table of one of the `_CONTENTS`. Among several, the layout's `sheet` is its number."""
    root = _parse(file, layout)
    if not (root.tag.endswith("XTbML") and (parts := root.findall(".//{*}Table"))):
        raise DataError(f"{file.name} is XML, but not an XTbML table.")
    wanted, pattern = _CONTENTS[content]
    for stated in _texts(root, "ContentType"):
        if not re.search(pattern, stated, re.I):
            raise DataError(f"{file.name} has the content type {stated!r}, so it is not {wanted}.")
    title = _texts(root, "TableName") + _texts(root, "TableDescription")
    frames = {str(number): _cells(part) for number, part in enumerate(parts, 1)}
    select = [x for x in frames.values() if list(x) == ["age", "duration", "rate"]]
    shapes = [["age", "rate"], *[["age", "year", "rate"]] * (content == "scale")]
    by_age = {k: x for k, x in frames.items() if list(x) in shapes and layout.sheet in (k, None)}
    # One table may come in parts, each with ages of its own.
    if len(by_age) > 1 and (joined := pd.concat(by_age.values()))["age"].is_unique:
        by_age = {min(by_age): joined}
    if len(by_age) != 1:
        names = (
            f"{k}: {' '.join(_texts(parts[int(k) - 1], 'TableDescription'))[-80:]}" for k in by_age
        )
        raise unclear(
            f"{file.name} must hold one table of rates by age alone, and it has {len(by_age)}. "
            f"{'; '.join(names) or _AS_CSV}.",
            "sheet",
        )

    def table(frame: pd.DataFrame) -> Table:
        cells = frame.set_axis(list(frame["age"])).astype(object)
        if "Life Table" in _texts(root, "ContentType"):
            survivors = pd.to_numeric(cells["rate"], errors="coerce").max() > 1
            cells = cells.rename(columns={"rate": "lx"} if survivors else {})
        return Table(file.name, cells, Layout(decimal="."), title, is_xtbml=True)

    ((number, frame),) = by_age.items()
    scaled = any(x.strip("0.") for x in _texts(parts[int(number) - 1], "ScalingFactor"))
    for own in select:
        own["duration"] = own["duration"].astype(int) - own["duration"].astype(int).min()
    return Rates(table(frame), table(pd.concat(select)) if select else None, scaled)


def _cells(part: ElementTree.Element) -> pd.DataFrame:
    """A column for each axis, and `rate`. A duration that has one value is no axis."""
    axes = [_axis_name(axis) for axis in part.iterfind(".//{*}AxisDef")]
    outer = [axis for axis in part.iterfind(".//{*}Axis") if "t" in axis.attrib]
    rows = [
        (
            *([axis.attrib["t"].strip()] if outer else []),
            y.get("t", "").strip(),
            (y.text or "").strip(),
        )
        for axis in outer or [part]
        for y in axis.iterfind(".//{*}Y")
        if (y.text or "").strip()
    ]
    frame = pd.DataFrame(rows, columns=[*[*axes, "", ""][: 1 + bool(outer)], "rate"])
    said = " ".join(_texts(part, "TableDescription")).casefold()
    if not outer and re.search(r"select age|year select", said) and "ultimate age" not in said:
        return frame.assign(duration="0")[["age", "duration", "rate"]]
    # An ultimate table may declare the one duration at which it begins.
    lone = "duration" in frame and frame["duration"].nunique() == 1
    later = _texts(part, "MinScaleValue")[1:] not in (["0"], ["1"])
    return frame.drop(columns="duration") if lone and later else frame


def _axis_name(axis: ElementTree.Element) -> str:
    names = [*_texts(axis, "AxisName"), *_texts(axis, "ScaleType"), axis.get("id", "")]
    said = re.findall(r"[a-z]+", " ".join(names).casefold())
    return next((name for name in said if name in ("age", "duration", "year")), "")


def _texts(element: ElementTree.Element, tag: str) -> list[str]:
    return [
        text for each in element.iterfind(f".//{{*}}{tag}") if (text := (each.text or "").strip())
    ]


def _parse(file: File, layout: Layout) -> ElementTree.Element:
    text = decoded(file.content(), file.name, layout.encoding)[0]
    if "<!ENTITY" in text:
        raise DataError(f"{file.name} declares XML entities, which XTbML does not use.")
    try:
        return ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise DataError(f"{file.name}: the XML is damaged ({error}). Download it again.") from None
