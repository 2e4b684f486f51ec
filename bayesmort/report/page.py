"""One self-contained HTML page, built from sections of text, tables and figures.

Every string is plain text: the template escapes it.
"""

import os
import platform
import re
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from importlib import metadata
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from bayesmort._files import PathLike, atomic_path, without_folders
from bayesmort._version import __version__
from bayesmort.report.words import number

#: The libraries whose versions can change a result.
_LIBRARIES = ("numpy", "scipy", "pandas", "xarray", "statsmodels", "pymc", "nutpie", "arviz")

#: How many findings a report opens with.
HEADLINES = 3

Format: TypeAlias = str | Callable[[Any], str]


@dataclass(frozen=True)
class Heading:
    """A heading inside a section."""

    text: str


@dataclass(frozen=True)
class Notice:
    """A warning that the reader must not miss."""

    text: str


@dataclass(frozen=True)
class Bullets:
    """A list of sentences."""

    items: Sequence[str]


@dataclass(frozen=True)
class Facts:
    """Short values under their names."""

    items: Mapping[str, object]


@dataclass(frozen=True)
class Picture:
    """A drawing, as `report.figures` makes it. `source` is a data URI."""

    source: str
    alt: str
    caption: str


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of a frame, under their own names. Its index is not shown.

    Attributes:
        formats: By column, a format specification such as ".1%", or a function. Other numbers
            get four significant figures, and a missing value is a dash.
        strong: Positions of the rows to set in bold.
        folded: Whether the table stays closed until the reader opens it.
    """

    frame: pd.DataFrame
    caption: str
    _: KW_ONLY
    formats: Mapping[str, Format] = field(default_factory=dict)
    strong: Sequence[int] = ()
    folded: bool = False

    @property
    def rows(self) -> list[list[str]]:
        """Every cell as text."""
        formats = [self.formats.get(name) for name in self.frame.columns]
        return [
            [_cell(value, how) for value, how in zip(row, formats, strict=True)]
            for row in self.frame.itertuples(index=False)
        ]

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it holds figures, which are set flush right."""
        return [
            dtype.kind in "iuf" or name in self.formats for name, dtype in self.frame.dtypes.items()
        ]

    def as_text(self) -> str:
        """The table in aligned columns, for a terminal."""
        lines = [[str(name) for name in self.frame.columns], *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        pads = [str.rjust if numeric else str.ljust for numeric in self.numeric]
        return "\n".join(
            "  ".join(
                pad(text, n) for pad, text, n in zip(pads, line, widths, strict=True)
            ).rstrip()
            for line in lines
        )


#: A string is a paragraph. None is left out, so that a block can be conditional.
Block: TypeAlias = str | Heading | Notice | Bullets | Facts | Picture | Table | None


@dataclass(frozen=True)
class Section:
    """A titled part of a page, listed in its contents."""

    title: str
    blocks: Sequence[Block]


def opened(
    sections: Iterable[Section | None],
    findings: Sequence[str],
    *,
    cautions: Iterable[str] = (),
    chart_from: Sequence[str],
) -> list[Section]:
    """`sections`, after one with any `cautions`, the main chart and the first three `findings`.

    The chart is moved from the first section that has one, of those whose titles are `chart_from`.
    Further findings get a section of their own.
    """
    kept = [section for section in sections if section is not None]
    among = (x for title in chart_from for own in kept if own.title == title for x in own.blocks)
    chart = next((block for block in among if isinstance(block, Picture)), None)
    kept = [Section(own.title, [x for x in own.blocks if x is not chart]) for own in kept]
    first = Section("Findings", [*map(Notice, cautions), chart, Bullets(findings[:HEADLINES])])
    more = [Section("More findings", [Bullets(findings[HEADLINES:])])] * (len(findings) > HEADLINES)
    return [first, *more, *kept]


def write_page(
    path: PathLike,
    title: str,
    sections: Iterable[Section | None],
    *,
    subtitle: str = "",
    arguments: Sequence[str],
    seed: int | None = None,
    inputs: Mapping[str, str] | None = None,
) -> None:
    """Write a page, atomically. It closes with how to repeat it, and shows no folders.

    Args:
        arguments: The command line after `bayesmort`, if a command made the page.
        inputs: Text to show beside the command, by its name, such as that of a study file.
    """
    arguments, paths = _shareable(arguments)

    def shown(value: object) -> object:
        # Markup that the template made is a subclass, and must stay as it is.
        is_text = type(value) is str and not value.startswith("data:image")
        return without_folders(str(value), paths) if is_text else value

    environment = Environment(
        finalize=shown,
        loader=PackageLoader("bayesmort.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    versions = {"bayesmort": __version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    html = environment.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        sections=[section for section in sections if section is not None],
        command=shlex.join(["bayesmort", *arguments]) if arguments else "",
        seed=seed,
        inputs=inputs or {},
        versions=versions,
    )
    with atomic_path(path) as scratch:
        # A file name that is not valid Unicode can reach the page through the command line.
        scratch.write_text(html, encoding="utf-8", errors="replace")


def _shareable(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """A command line without its `--out` or any file's folders, and the paths that it had."""
    kept, paths = [], []
    for before, argument in zip(["", *arguments], arguments, strict=False):
        if "--out" in (before, argument.partition("=")[0]):
            continue
        # A path may follow an option or a sex, as in --table=male=FILE, or be one of a list.
        for part in (argument, *argument.split("=", 2)[1:], *re.split("[=,]", argument)):
            if part in argument and os.path.exists(os.path.expanduser(part)):  # noqa: PTH110, PTH111
                paths.append(part)
                argument = argument.replace(part, Path(part).name or part)
        kept.append(argument)
    return kept, paths


def _cell(value: Any, how: Format | None) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "–"
    if callable(how):
        return how(value)
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, Real):
        return str(value)
    if how is None:
        return str(value) if isinstance(value, Integral) else number(float(value))
    return format(value, how)
