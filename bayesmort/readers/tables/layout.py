"""A layout says where things are in a table. It is plain data, which a TOML file can hold.

A publisher's reader, the guesser and the user all give layouts. Any key may be left out, and is
then guessed.
"""

import json
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from bayesmort._checks import one_of, whole_number
from bayesmort._files import PathLike
from bayesmort.data.grid import as_list
from bayesmort.errors import DataError, SpecificationError
from bayesmort.readers.tables.labels import text_of

#: What a heading may say of the values under it.
HEADING_KEYS = ("holds", "year", "part", "sex", "age", "cause", "unit")
DRAFTING = "bayesmort check FILE --write-layout layout.toml drafts one."
_CHOICES = {
    "decimal": (".", ","),
    "day_first": (True, False),
    "population_date": ("start", "middle", "end"),
    "initial_exposure": (True, False),
}


def _key(about: str, example: Any, kind: Any = None) -> Any:
    """A key of a layout, with the comment that a written one gives it."""
    return field(default_factory=kind or type(None), metadata={"about": about, "example": example})


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Where things are in one table. Make one with `Layout.of`, which checks it."""

    sheet: str | None = _key("The worksheet.", "Table 1")
    encoding: str | None = _key("How the text is encoded, unless it is Unicode.", "cp1250")
    delimiter: str | None = _key("What parts the cells. A space stands for any run of them.", ";")
    decimal: str | None = _key("The decimal mark.", ",")
    day_first: bool | None = _key("Whether 01/02/1950 is the first of February.", True)
    header: Sequence[int] | None = _key("The first and the last line of the header.", [3, 4])
    notes_start: str | None = _key("The text that begins the notes under the table.", "Source")
    population_date: str | None = _key("When it was counted: start, middle or end.", "start")
    initial_exposure: bool | None = _key("Whether those who die count for a whole year.", True)
    ignore: Sequence[str] = _key("Columns to leave out. * stands for any text.", ["Births"], tuple)
    columns: Mapping[str, str] = _key("The column that holds each thing.", {"age": "Alter"}, dict)
    headings: Mapping[str, Mapping[str, str]] = _key(
        f"In a wide table, what each column of values has: {', '.join(HEADING_KEYS)}.",
        {"M 2019": {"holds": "deaths", "sex": "male", "year": 2019}},
        dict,
    )
    fixed: Mapping[str, str] = _key("What is true of every row.", {"sex": "female"}, dict)
    units: Mapping[str, str] = _key(
        "Units, in place of what the file says.", {"exposure": "thousands"}, dict
    )
    where: Mapping[str, Sequence[str]] = _key(
        "Keep only the rows that have these labels. * stands for any text.",
        {"Region": ["North"]},
        dict,
    )
    skip: Mapping[str, Sequence[str]] = _key(
        "Leave out the rows that have these labels.", {"Age": ["Median age"]}, dict
    )
    labels: Mapping[str, Mapping[str, str]] = _key(
        "By column, labels to read as others.", {"Sex": {"1": "male", "2": "female"}}, dict
    )
    exposure: Any = _key("The layout of the table of exposure, if it is another.", None)  # noqa: RUF009

    @classmethod
    def of(cls, given: "LayoutLike") -> "Layout":
        """From a TOML file, or a mapping with the same keys."""
        if given is None or isinstance(given, Layout):
            return given or cls()
        if isinstance(given, str | os.PathLike):
            try:
                return cls.of(tomllib.loads(Path(given).expanduser().read_text("utf-8-sig")))
            except (OSError, ValueError, SpecificationError) as error:
                reason = getattr(error, "strerror", error)
                raise SpecificationError(f"The layout {given} cannot be used: {reason}") from error
        known = {each.name: each.metadata["example"] for each in fields(cls)}
        for name in _mapping("A layout", given, {"sheet": "Table 1"}):
            one_of("key of a layout", name, known)
        return cls(**{k: _checked(k, x, known[k]) for k, x in given.items() if x is not None})

    def plain(self) -> dict[str, Any]:
        """The keys that it has."""
        given = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: x for name, x in given.items() if x not in (None, (), {})}

    def over(self, other: "Layout") -> "Layout":
        """This layout, with whatever it leaves out taken from `other`."""
        theirs = other.plain()
        own: dict[str, Any] = {
            name: {**theirs.get(name, {}), **x} if isinstance(x, Mapping) else x
            for name, x in self.plain().items()
        }
        return replace(other, **own)

    def shared_with(self, other: "Layout") -> "Layout":
        """What both say alike."""
        theirs = other.plain()
        found: dict[str, Any] = {}
        for name, own in self.plain().items():
            if isinstance(own, Mapping):
                found[name] = {k: x for k, x in own.items() if theirs.get(name, {}).get(k) == x}
            elif theirs.get(name) == own:
                found[name] = own
        # A column that only `fixed` made goes with it.
        lost = self.fixed.keys() - found.get("fixed", {})
        found["columns"] = {k: x for k, x in found.get("columns", {}).items() if x not in lost}
        return Layout(**found)

    def as_toml(self, offered: Sequence[str] = (), within: str = "") -> str:
        """With a comment on each key. Those `offered` are shown as examples if it lacks them."""
        own, parts = self.plain(), []
        for each in fields(self)[:-1]:
            if each.name in own or each.name in offered:
                value = own.get(each.name, each.metadata["example"])
                lines = [f"{each.name} = {_toml(value)}"]
                if isinstance(value, Mapping):
                    lines = [f"[{within}{each.name}]", *_pairs(value)]
                # A table's heading stays, so that a line under it needs only its # taken away.
                for i in range(isinstance(value, Mapping), len(lines) * (each.name not in own)):
                    lines[i] = f"# {lines[i]}"
                parts.append("\n".join([f"# {each.metadata['about']}", *lines]))
        if self.exposure is not None:
            inner = self.exposure.as_toml(offered, "exposure.")
            parts.append(f"# {fields(self)[-1].metadata['about']}\n[exposure]\n\n{inner}")
        return "\n\n".join(parts).strip() + "\n"


LayoutLike = Layout | Mapping[str, Any] | PathLike | None


@dataclass(frozen=True)
class LaidOut(os.PathLike):
    """The path of a file, which carries its layout to whatever reads it."""

    path: PathLike
    layout: Layout

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    __str__ = __fspath__


def with_layout(path: PathLike, layout: LayoutLike) -> LaidOut:
    """A file with its layout, to give wherever a file is read: a curve, a scale, and so on.

    Args:
        layout: A TOML file, as `bayesmort check --write-layout` drafts it, or a mapping.
    """
    return LaidOut(path, layout_of(path, layout))


def layout_of(source: object, layout: LayoutLike = None, **keys: Any) -> Layout:
    """`keys`, over `layout`, over any that `source` carries."""
    carried = source.layout if isinstance(source, LaidOut) else Layout()
    return Layout.of(keys).over(Layout.of(layout)).over(carried)


def way_out(*keys: str) -> str:
    """The end of a message about a table that a layout could make clear."""
    named = f" ({', '.join(keys)})" * bool(keys)
    return f"A layout can settle this{named}: {DRAFTING}"


def unclear(problem: str, *keys: str) -> DataError:
    """The refusal of an ambiguous table, with the `keys` of a layout that would settle it."""
    return DataError(f"{problem} {way_out(*keys)}")


def _checked(name: str, value: Any, example: Any) -> Any:
    """`value` in the shape of the key's `example`, with its labels as text."""
    if name == "exposure":
        return Layout.of(_mapping(name, value, {"sheet": "Population"}))
    if name in _CHOICES:
        one_of("decimal mark" if name == "decimal" else name, value, _CHOICES[name])
        return value
    if name == "header":
        lines = [whole_number("A line of the header", x, 1) for x in as_list(value) or [0]]
        return min(lines), max(lines)
    if name == "delimiter":
        if not isinstance(value, str) or len(value) != 1 or value in '"\r\n':
            raise SpecificationError(
                f'delimiter is one character, as ";" or "\\t" is, not {value!r}.'
            )
        return value
    for heading in _mapping(name, value, example).values() if name == "headings" else ():
        for key in _mapping("A heading", heading, {"sex": "male"}):
            one_of("key of a heading", key, HEADING_KEYS)
        one_of("thing that a heading holds", heading.get("holds"), ("deaths", "exposure", None))
    return _as_text(name, value, example)


def _as_text(name: str, value: Any, example: Any) -> Any:
    if isinstance(example, Mapping):
        inner = next(iter(example.values()))
        return {str(k): _as_text(name, x, inner) for k, x in _mapping(name, value, example).items()}
    if isinstance(example, list) and as_list(value):
        return tuple(_as_text(name, x, "") for x in as_list(value))
    if isinstance(value, Mapping | list | tuple) and (value or name != "ignore"):
        raise SpecificationError(
            f"In {name}, {value!r} stands where a label such as {example!r} is due."
        )
    return () if isinstance(value, list | tuple) else text_of(value)


def _mapping(name: str, value: Any, example: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise SpecificationError(f"{name} must be a mapping such as {example}, not {value!r}.")
    return value


def _pairs(values: Mapping[str, Any]) -> list[str]:
    bare = re.compile(r"[A-Za-z_]+")
    return [f"{k if bare.fullmatch(k) else _toml(k)} = {_toml(x)}" for k, x in values.items()]


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pairs(value))} }}"
    # TOML writes text, numbers and lists as JSON does, but for one control character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
