"""The option --layout, which gives any file of a command its layout."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from bayesmort.cli.flags import layout_option
from bayesmort.errors import SpecificationError

LayoutFiles = Annotated[
    list[str] | None,
    layout_option(
        "[FILE=]TOML",
        "Where things are in the main table, or in another FILE of this command. `check "
        "--write-layout` drafts one. Repeat it for more.",
        "--layout",
    ),
]


class Layouts:
    """The layouts that were typed."""

    def __init__(self, texts: Sequence[str] | None) -> None:
        pairs = [("", x) if Path(x).is_file() else x.rpartition("=")[::2] for x in texts or ()]
        self._given = {Path(file).resolve() if file else None: Path(toml) for file, toml in pairs}
        self.files = list(self._given.values())
        if len(self._given) < len(pairs):
            raise SpecificationError(
                "A file has two layouts. Give --layout FILE=TOML for each file."
            )
        for file in (file for file in self._given if file and not file.exists()):
            raise SpecificationError(f"--layout is for {file}, which does not exist.")

    def on(self, given: Any, *, main: bool = False) -> Any:
        """`given` with the layout of each path in it. One without a FILE is of the `main` table."""
        from bayesmort.readers.tables.layout import with_layout

        if isinstance(given, Mapping):
            return {key: self.on(each, main=main) for key, each in given.items()}
        if isinstance(given, list):
            return [self.on(each, main=main) for each in given]
        if not isinstance(given, Path):
            if main and given is None and None in self._given:
                raise SpecificationError("Say which file --layout is for, as in FILE=layout.toml.")
            return given
        toml = self._given.get(given.resolve(), self._given.get(None) if main else None)
        return given if toml is None else with_layout(given, toml)
